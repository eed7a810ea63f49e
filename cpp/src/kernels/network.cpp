#include "kernels/network.hpp"

#include "kernels/bytes.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::int32_t;
using std::int64_t;
using std::size_t;
using std::uint8_t;

// How many sums fit in registers beside the weights that they share.
constexpr size_t most_sums = float_lanes == 16 ? 24 : 12;

void quantise(const float* values, size_t count, float gain, uint8_t* bytes) {
    const auto rounded = [gain](auto x) {
        using V = decltype(x);
        // Adding this leaves the nearest integer in the low bits.
        constexpr float rounder = 12582912.0F + input_zero;
        return min(max(x * gain, broadcast<V>(-1.0F * input_zero)), broadcast<V>(255.0F - input_zero)) + rounder;
    };
    size_t k = 0;
    for (; k + float_lanes <= count; k += float_lanes)
        store_bytes(bytes + k, bit_cast<Ints>(rounded(load<Floats>(values + k))) & 0xff);
    for (; k < count; ++k) bytes[k] = static_cast<uint8_t>(bit_cast<int32_t>(rounded(values[k])));
}

uint8_t* row_of(const Ring& ring, int64_t row) {
    return ring.values + (static_cast<size_t>(row) & ring.mask) * ring.row_bytes;
}

// A tile of `Rows` by `Width` vectors is summed in registers. It is kept apart from the rest, whose constants would
// push some of the sums out.
template <size_t Rows, size_t Width>
KALPICK_APART void sum_tile(const Convolution& layer, int64_t first, size_t channel, Sums (&result)[Rows][Width]) {
    const size_t inputs = layer.source.row_bytes, group_bytes = channel_group * layer.channels;
    Sums sums[Rows][Width];
    KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) sums[r][v] =
            load<Sums>(layer.biases + channel_group * (channel + v * float_lanes));
    }
    const uint8_t* weights = layer.weights + channel_group * channel;
    int64_t from = layer.stride * first + layer.offset;
    size_t tap = 0;
    do {
        const uint8_t* x[Rows];
        KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) x[r] =
            row_of(layer.source, from + layer.stride * static_cast<int64_t>(r));
        size_t i = 0;
        do {
            Groups w[Width];
            KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) w[v] = load<Groups>(weights + v * sizeof(Groups));
            KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
                const Groups values = repeated(x[r] + i);
                KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) sums[r][v] = add_products(sums[r][v], values, w[v]);
            }
            weights += group_bytes;
        } while ((i += channel_group) < inputs);
        from += layer.dilation;
    } while (++tap < layer.taps);
    KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) result[r][v] = sums[r][v];
    }
}

template <size_t Width>
void finish_rows(const Convolution& layer, const Sums (*sums)[Width], int64_t row, int64_t end, size_t channel) {
    // Copies, since for all that the compiler knows, a byte that is stored could change the originals.
    const Ring added = layer.added, kept = layer.kept, result = layer.result;
    for (const bool relu = layer.relu; row < end; ++row, ++sums) {
        uint8_t* to = row_of(result, row);
        Ints y[Width];
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) y[v] = total((*sums)[v]);
        if (!relu) {
            constexpr float unit = 1.0F / (1 << (value_places + weight_places));
            KALPICK_UNROLL for (size_t v = 0; v < Width; ++v)
                store(to + sizeof(float) * (channel + v * float_lanes), convert<Floats>(y[v]) * unit);
            continue;
        }
        const auto add = [&](const Ring& ring) {
            if (ring.values == nullptr) return;
            const uint8_t* from = row_of(ring, row) + channel;
            KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) y[v] += load_bytes(from + v * float_lanes);
        };
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) y[v] = (y[v] + (1 << (weight_places - 1))) >> weight_places;
        add(added);
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) y[v] = max(y[v], Ints{});
        add(kept);
        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) store_bytes(to + channel + v * float_lanes, y[v]);
    }
}

template <size_t Width>
void columns(const Convolution& layer, int64_t row, int64_t end) {
    constexpr size_t tallest = most_sums / Width < 8 ? most_sums / Width : 8;
    const auto run = [&](auto height) {
        for (constexpr auto rows = static_cast<int64_t>(height()); row + rows <= end; row += rows) {
            for (size_t channel = 0; channel < layer.channels; channel += Width * float_lanes) {
                Sums sums[height()][Width];
                sum_tile(layer, row, channel, sums);
                finish_rows(layer, sums, row, row + rows, channel);
            }
        }
    };
    run(std::integral_constant<size_t, tallest>{});
    if constexpr (tallest > 4) run(std::integral_constant<size_t, 4>{});
    run(std::integral_constant<size_t, 2>{});
    run(std::integral_constant<size_t, 1>{});
}

void convolve(const Convolution& layer, int64_t first_row, size_t rows) {
    const size_t vectors = layer.channels / float_lanes;
    const int64_t end = first_row + static_cast<int64_t>(rows);
    if (vectors % 3 == 0) return columns<3>(layer, first_row, end);
    if constexpr (float_lanes == channel_multiple) {
        if (vectors % 2 == 1) return columns<1>(layer, first_row, end);
    }
    columns<2>(layer, first_row, end);
}

}  // namespace

const NetworkKernels& network_kernels() {
    static constexpr NetworkKernels table{quantise, convolve};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
