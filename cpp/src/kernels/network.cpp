#include "kernels/network.hpp"

#include <type_traits>

#include "kernels/bytes.hpp"

#if defined(KALPICK_VNNI)
#include <cpuid.h>
#endif

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::int64_t;
using std::size_t;
using std::uint8_t;

// So many vectors hold `channel_multiple` sums.
constexpr size_t slice_vectors = channel_multiple / float_lanes;
// How many sums fit in registers beside the weights that they share.
constexpr size_t most_sums = float_lanes == 8 ? 8 : float_lanes == 4 ? 12 : 16;
// The most bytes of a ring that are laid out straight at once.
constexpr size_t most_unwrapped = 8192;

uint8_t* row_of(const Ring& ring, int64_t row) {
    return ring.values + (static_cast<size_t>(row) & ring.mask) * ring.row_bytes;
}

// Before the ring wraps round.
size_t rows_left(const Ring& ring, int64_t row) { return ring.mask + 1 - (static_cast<size_t>(row) & ring.mask); }

// Rows that lie together in every tensor.
struct Stretch {
    const Convolution& layer;
    const uint8_t *source, *added, *kept;
    uint8_t* result;
    size_t row_pitch, tap_pitch;  // In the source.
    size_t taps, inputs;          // Taps that lie side by side are taken as one.
};

template <class Total, size_t Rows, size_t Width>
void finish_tile(const Stretch& stretch, const Total (&sums)[Rows][Width], size_t at) {
    const size_t width = stretch.layer.channels;
    if (!stretch.layer.relu) {
        KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
            KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) {
                store_shorts(stretch.result + 2 * (at + r * width + v * float_lanes),
                             total(sums[r][v]) >> (value_places + weight_places - output_places));
            }
        }
        return;
    }
    if constexpr (Width % slice_vectors == 0) {
        const auto activate = [&, to = stretch.result](auto added, auto kept) {
            KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
                KALPICK_UNROLL for (size_t first = 0; first < Width; first += slice_vectors) {
                    Ints y[slice_vectors];
                    KALPICK_UNROLL for (size_t v = 0; v < slice_vectors; ++v) y[v] = total(sums[r][first + v]);
                    store_activations<weight_places>(to, at + r * width + first * float_lanes, y, added, kept);
                }
            }
        };
        if (stretch.added == nullptr) {
            stretch.kept == nullptr ? activate(nullptr, nullptr) : activate(nullptr, stretch.kept);
        } else {
            stretch.kept == nullptr ? activate(stretch.added, nullptr) : activate(stretch.added, stretch.kept);
        }
    }
}

// Tiles of `Rows` by `Width` vectors are summed in registers. `Total` is Sums, or Ints with VNNI.
template <class Total, size_t Rows, size_t Width>
KALPICK_APART void sum_tiles(const Stretch& stretch, size_t first, size_t end) {
    const Convolution& layer = stretch.layer;
    const size_t group_bytes = channel_group * layer.channels, pitch = stretch.row_pitch, inputs = stretch.inputs;
    // Each slice of the channels is taken through all the rows, so that its weights stay in the nearest cache.
    for (size_t channel = 0; channel < layer.wanted_channels; channel += Width * float_lanes) {
        for (size_t row = first; row < end; row += Rows) {
            Total sums[Rows][Width];
            KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) {
                const auto bias = load<Sums>(layer.biases + channel_group * (channel + v * float_lanes));
                KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
                    if constexpr (std::is_same_v<Total, Sums>) sums[r][v] = bias;
                    if constexpr (std::is_same_v<Total, Ints>) sums[r][v] = total(bias);
                }
            }
            const uint8_t *weights = layer.weights + channel_group * channel, *tap = stretch.source + row * pitch;
            size_t taps = stretch.taps;
            do {
                const uint8_t* x = tap;
                do {
                    Groups w[Width][2];
                    KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) {
                        w[v][0] = load<Groups>(weights + v * sizeof(Groups));
                        w[v][1] = load<Groups>(weights + v * sizeof(Groups) + group_bytes);
                    }
                    KALPICK_UNROLL for (size_t r = 0; r < Rows; ++r) {
                        const Groups values[] = {repeated(x + r * pitch), repeated(x + r * pitch + channel_group)};
                        KALPICK_UNROLL for (size_t v = 0; v < Width; ++v) sums[r][v] =
                            add_products(sums[r][v], values, w[v]);
                    }
                    weights += 2 * group_bytes;
                } while ((x += 2 * channel_group) < tap + inputs);
                tap += stretch.tap_pitch;
            } while (--taps > 0);
            finish_tile(stretch, sums, row * layer.channels + channel);
        }
    }
}

// In the widest tiles of this height that the layer's channels fill and the registers hold.
template <class Total, size_t Rows>
void sum_rows(const Stretch& stretch, size_t first, size_t end) {
    if (first == end) return;
    if constexpr (float_lanes == 8) {
        if (stretch.layer.wanted_channels <= float_lanes && !stretch.layer.relu)
            return sum_tiles<Total, Rows, 1>(stretch, first, end);
    }
    // VNNI needs no registers for its products.
    constexpr size_t room = std::is_same_v<Total, Ints> && float_lanes == 16 ? 24 : most_sums;
    if constexpr (float_lanes >= 8 && 3 * slice_vectors * Rows <= room) {
        if (stretch.layer.channels % (3 * channel_multiple) == 0)
            return sum_tiles<Total, Rows, 3 * slice_vectors>(stretch, first, end);
    }
    if constexpr (float_lanes >= 8 && 2 * slice_vectors * Rows <= most_sums) {
        if (stretch.layer.channels % (2 * channel_multiple) == 0)
            return sum_tiles<Total, Rows, 2 * slice_vectors>(stretch, first, end);
    }
    sum_tiles<Total, Rows, slice_vectors>(stretch, first, end);
}

template <class Total, size_t Rows = (most_sums / slice_vectors < 8 ? most_sums / slice_vectors : 8)>
void sum_stretch(const Stretch& stretch, size_t first, size_t end) {
    const size_t whole = end - (end - first) % Rows;
    sum_rows<Total, Rows>(stretch, first, whole);
    if constexpr (Rows > 1) {
        if (whole < end) sum_stretch<Total, (Rows > 4 ? 4 : Rows - 1)>(stretch, whole, end);
    }
}

template <class Total>
void convolve(const Convolution& layer, int64_t row, size_t rows) {
    const size_t bytes = layer.source.row_bytes, stride = static_cast<size_t>(layer.stride),
                 reach = static_cast<size_t>(layer.dilation) * (layer.taps - 1) + 1;
    const bool are_joined = layer.dilation == 1;
    alignas(64) uint8_t unwrapped[most_unwrapped];
    for (size_t count = 0; rows > 0; rows -= count, row += static_cast<int64_t>(count)) {
        count = min(rows, rows_left(layer.result, row));
        if (layer.added.values != nullptr) count = min(count, rows_left(layer.added, row));
        if (layer.kept.values != nullptr) count = min(count, rows_left(layer.kept, row));
        const int64_t from = layer.stride * row + layer.offset;
        const uint8_t* source = row_of(layer.source, from);
        if (const size_t left = rows_left(layer.source, from); left < stride * (count - 1) + reach) {
            while ((stride * (count - 1) + reach) * bytes > most_unwrapped) count /= 2;
            const size_t span = stride * (count - 1) + reach, early = min(left, span);
            std::memcpy(unwrapped, source, early * bytes);
            std::memcpy(unwrapped + early * bytes, layer.source.values, (span - early) * bytes);
            source = unwrapped;
        }
        sum_stretch<Total>({layer, source, layer.added.values == nullptr ? nullptr : row_of(layer.added, row),
                            layer.kept.values == nullptr ? nullptr : row_of(layer.kept, row), row_of(layer.result, row),
                            stride * bytes, static_cast<size_t>(layer.dilation) * bytes, are_joined ? 1 : layer.taps,
                            are_joined ? layer.taps * bytes : bytes},
                           0, count);
    }
}

Convolve with_vnni() {
#if defined(KALPICK_VNNI)
    unsigned a = 0, b = 0, c = 0, d = 0;
    __cpuid_count(7, 0, a, b, c, d);
    if (float_lanes == 16) return (c >> 11U & 1U) != 0 ? convolve<Ints> : nullptr;
    if (a >= 1) __cpuid_count(7, 1, a, b, c, d);
    if ((a >> 4U & 1U) != 0) return convolve<Ints>;
#endif
    return nullptr;
}

}  // namespace

const NetworkKernels& network_kernels() {
    static const NetworkKernels table{convolve<Sums>, with_vnni()};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
