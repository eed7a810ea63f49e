// Sums over sliding windows, and their ratios, in one pass. Nothing is subtracted, so a spike leaves no residue.
//
// The stream is cut into tiles of a few vectors. A window that ends in a tile is a head, which lies in that tile, a
// middle of whole tiles, and a tail. A term is a sample or its square, and a bundle is the sum of the last vector's
// length of terms: adding bundles a vector apart gives a running sum in every lane, with no shuffling.
#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

/// In samples, on any instruction set.
constexpr std::size_t longest_tile = 32;
/// Far enough from overflow for any sum of such terms.
constexpr double largest_term = 1e300;

struct SlidingWindow {
    std::size_t length;        ///< In samples.
    std::size_t middle_tiles;  ///< With what is left over, they make the length less one tile.
    /// Where its `middle_tiles` totals lie in the memory. Each before `next_total` is of one new tile, and the vector
    /// before them all is their sum. Each of the rest is of an old tile and all the old ones after it.
    std::size_t totals, next_total;
};

/// The memory begins with rings of samples, of bundles and, for an energy ratio, of the divisors that wait their turn.
/// After each ring its first two tiles are repeated, so that no read has to wrap.
struct SlidingState {
    std::size_t ring_length, position;
    SlidingWindow above, below;
    double gain, floor, amplitude_power, ratio_power;
};

struct RatioKernels {
    /// Reads and writes whole tiles. Without `advance` it takes one, and the next call takes that tile again.
    /// Returns whether every term is finite and far from overflow.
    using Slide = bool (*)(SlidingState& state, double* memory, const double* samples, std::size_t tiles, bool advance,
                           double* results);

    std::size_t lanes, tile;
    Slide sums;     ///< Of the samples themselves, in the window above.
    Slide sta_lta;  ///< gain above / below, of squares, where the window below holds the one above.
    /// |x|^amplitude_power (gain above / max(below, floor))^ratio_power, where below ends and above begins at x.
    Slide energy_ratio;
};

KALPICK_DISPATCH(RatioKernels, ratios)

}  // namespace kalpick::kernels
