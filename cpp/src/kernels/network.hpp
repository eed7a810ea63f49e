// The hot loop of the default picker's networks: one layer, over a run of rows. Its arithmetic is of 8-bit integers,
// which is four times as fast as that of floats.
#pragma once

#include <cstddef>
#include <cstdint>

#include "dispatch.hpp"

namespace kalpick::kernels {

/// A layer's channels are a multiple of 16, an input's of 4, and the values that a row is made from of 8.
constexpr std::size_t channel_multiple = 16, channel_group = 4;
/// A tensor's values are unsigned bytes with 4 binary places, and weights are signed bytes with 6.
constexpr int value_places = 4, weight_places = 6;
/// An output's values are signed, of 16 bits.
constexpr int output_places = 8;
/// The byte that stands for 0 in an input, which may be negative.
constexpr std::uint8_t input_zero = 64;

/// A tensor's rows, in a ring of a power of two of them.
struct Ring {
    std::uint8_t* values = nullptr;
    std::size_t mask = 0, row_bytes = 0;
};

/// Row r is relu(biases + weights . taps + added[r]) + kept[r], where tap k is source[stride r + offset + dilation k].
struct Convolution {
    const std::uint8_t* weights;       ///< In the order of tap, group of source channels, channel, place in the group.
    const std::uint8_t* biases;        ///< Two parts of 16 bits for each channel, with half a step for rounding.
    Ring source, added, kept, result;  ///< `added` and `kept` may have no values.
    std::int64_t offset, dilation, stride;
    std::size_t taps, channels;
    std::size_t wanted_channels;  ///< The rest only pad them to a multiple, and may be left unwritten.
    bool relu;                    ///< A layer without is an output.
};

using Convolve = void (*)(const Convolution& layer, std::int64_t first_row, std::size_t rows);

struct NetworkKernels {
    /// Each channel has two sums of 16 bits, which saturate: one for each half of a group of source channels. Two
    /// groups are added at once, so a half's four products must fit in 16 bits, which training sees to.
    Convolve convolve;
    /// With one sum of 32 bits, and so the same unless those saturate. It is null if the processor has no VNNI.
    Convolve convolve_with_vnni;
};

KALPICK_DISPATCH(NetworkKernels, network_kernels)

}  // namespace kalpick::kernels
