#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

/// The most doubles in a vector. Arrays of sums have this much slack at both ends.
constexpr std::size_t widest_doubles = 8;

struct RatioKernels {
    /// Returns whether every square is finite and far from overflow.
    bool (*squares)(const double* samples, std::size_t count, double* energies);
    /// For i from `first` to `last`: sums[i - first] = block[0] + ... + block[i] + tails[i].
    /// `carry` is the sum of the block's whole vectors before `first`; the new one is returned.
    double (*window_sums)(const double* block, const double* tails, std::size_t first, std::size_t last, double carry,
                          double* sums);
    /// tails[i] = block[i + 1] + ... + block[count - 1]. It reads on to the end of a vector.
    void (*tail_sums)(const double* block, std::size_t count, double* tails);
    /// gain above / max(below, floor), or 0 where that divisor is.
    void (*quotients)(const double* above, const double* below, double gain, double floor, std::size_t count,
                      double* ratios);
    /// ratios <- |samples|^m ratios^n
    void (*raise)(const double* samples, double m, double n, std::size_t count, double* ratios);
};

KALPICK_DISPATCH(RatioKernels, ratios)

}  // namespace kalpick::kernels
