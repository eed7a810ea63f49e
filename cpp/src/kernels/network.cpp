#include "kernels/network.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::int64_t;
using std::size_t;

// How many sums fit in registers beside the weights that they share.
constexpr size_t most_sums = float_lanes == 16 ? 24 : 12;

float* row_of(const Ring& ring, int64_t row) {
    return ring.values + (static_cast<size_t>(row) & ring.mask) * ring.channels;
}

// A tile of results, `Rows` by `Width` vectors, is summed in registers.
template <size_t Rows, size_t Width>
void tile(const Convolution& layer, int64_t first, size_t channel) {
    const size_t inputs = layer.source.channels, channels = layer.result.channels;
    Floats sums[Rows][Width];
    KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) sums[r][v] =
            load<Floats>(layer.biases + channel + v * float_lanes);
    }
    const float* weights = layer.weights + channel;
    for (size_t tap = 0; tap < layer.taps; ++tap) {
        const int64_t from = layer.stride * first + layer.offset + layer.dilation * static_cast<int64_t>(tap);
        const float* x[Rows];
        KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) x[r] =
            row_of(layer.source, from + layer.stride * static_cast<int64_t>(r));
        for (size_t i = 0; i < inputs; ++i, weights += channels) {
            Floats w[Width];
            KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) w[v] = load<Floats>(weights + v * float_lanes);
            KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
                const Floats value = floats(x[r][i]);
                KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) sums[r][v] = fma(value, w[v], sums[r][v]);
            }
        }
    }
    const Floats least = floats(layer.relu ? 0.0F : -HUGE_VALF);
    KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
        const int64_t row = first + static_cast<int64_t>(r);
        const float* added = layer.added.values == nullptr ? nullptr : row_of(layer.added, row) + channel;
        const float* kept = layer.kept.values == nullptr ? nullptr : row_of(layer.kept, row) + channel;
        float* to = row_of(layer.result, row) + channel;
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) {
            Floats y = sums[r][v];
            if (added != nullptr) y += load<Floats>(added + v * float_lanes);
            y = max(y, least);
            if (kept != nullptr) y += load<Floats>(kept + v * float_lanes);
            store(to + v * float_lanes, y);
        }
    }
}

template <size_t Width>
void columns(const Convolution& layer, int64_t row, int64_t end) {
    constexpr size_t tallest = most_sums / Width < 8 ? most_sums / Width : 8;
    const auto run = [&](auto height) {
        for (; row + static_cast<int64_t>(height()) <= end; row += static_cast<int64_t>(height())) {
            for (size_t channel = 0; channel < layer.result.channels; channel += Width * float_lanes)
                tile<height(), Width>(layer, row, channel);
        }
    };
    run(std::integral_constant<size_t, tallest>{});
    if constexpr (tallest > 4) run(std::integral_constant<size_t, 4>{});
    run(std::integral_constant<size_t, 2>{});
    run(std::integral_constant<size_t, 1>{});
}

void convolve(const Convolution& layer, int64_t first_row, size_t rows) {
    const size_t vectors = layer.result.channels / float_lanes;
    const int64_t end = first_row + static_cast<int64_t>(rows);
    if (vectors % 3 == 0) return columns<3>(layer, first_row, end);
    if constexpr (float_lanes == channel_multiple) {
        if (vectors % 2 == 1) return columns<1>(layer, first_row, end);
    }
    columns<2>(layer, first_row, end);
}

}  // namespace

const NetworkKernels& network_kernels() {
    static constexpr NetworkKernels table{convolve};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
