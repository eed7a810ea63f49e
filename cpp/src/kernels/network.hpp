// The hot loop of the default picker's networks: one layer, over a run of rows.
#pragma once

#include <cstddef>
#include <cstdint>

#include "dispatch.hpp"

namespace kalpick::kernels {

/// A layer's channels are a multiple of this.
constexpr std::size_t channel_multiple = 16;

/// A tensor's rows, in a ring of a power of two of them.
struct Ring {
    float* values = nullptr;
    std::size_t mask = 0, channels = 0;
};

/// Row r is relu(biases + weights . taps + added[r]) + kept[r], where tap k is source[stride r + offset + dilation k].
struct Convolution {
    const float* weights;  ///< In the order of tap, source channel, channel.
    const float* biases;
    Ring source, added, kept, result;  ///< `added` and `kept` may have no values.
    std::int64_t offset, dilation, stride;
    std::size_t taps;
    bool relu;
};

struct NetworkKernels {
    /// A row's result does not depend on which others are made with it.
    void (*convolve)(const Convolution& layer, std::int64_t first_row, std::size_t rows);
};

KALPICK_DISPATCH(NetworkKernels, network_kernels)

}  // namespace kalpick::kernels
