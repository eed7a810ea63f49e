// The lengths that the default picker counts in, in frames of one octave.
#pragma once

#include <array>
#include <cstdint>

#include "kernels/bands.hpp"

namespace kalpick {

/// A frame's number in one octave. Numbers keep the phase of the UTC grid, and are never negative.
using Frame = std::int64_t;

/// Probabilities come in rows, and features in cells. The network's deeper layers step by blocks, and by spans.
constexpr Frame row_frames = 8, cell_frames = kernels::cell_frames, block_frames = kernels::block_frames,
                span_frames = 256;
constexpr Frame cell_rows = cell_frames / row_frames, block_cells = block_frames / cell_frames;
/// The input is worked on 2,048 frames at a time, unless the caller brings fewer.
constexpr Frame batch_frames = 2048;

/// `to` is a power of two.
constexpr Frame rounded_down(Frame frame, Frame to) { return frame & -to; }
constexpr Frame rounded_up(Frame frame, Frame to) { return rounded_down(frame + to - 1, to); }

/// Of a power of two under 2^32, by a de Bruijn sequence.
constexpr int log2_of(std::uint32_t power) {
    constexpr std::array<std::uint8_t, 32> places{0,  1,  28, 2,  29, 14, 24, 3, 30, 22, 20, 15, 25, 17, 4,  8,
                                                  31, 27, 13, 23, 21, 19, 16, 7, 26, 12, 18, 6,  11, 5,  10, 9};
    return places[power * 0x077CB531U >> 27U];
}

/// Memory that vectors load from without straddling.
struct alignas(64) CacheLine {
    std::uint8_t bytes[64];
};

}  // namespace kalpick
