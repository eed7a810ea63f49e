#include "kernels/bands.hpp"

#include "kernels/bytes.hpp"
#include "kernels/network.hpp"
#include "kernels/series.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

// The taps are symmetric, and are listed from the middle out.
// Maximally flat and half-band. Its gain of 2 makes steps of the halved samples.
constexpr float halving[] = {1, 150 / 256.0F, 0, -25 / 256.0F, 0, 3 / 256.0F, 0, 0};
// From 1/8 to 1/4 of the rate, and above. They sum to zero, and are 53 dB down under 1/30, so swell does not leak in.
constexpr float band_pass[] = {0.387484F, 0.139545F, -0.222553F, -0.218689F, 0, 0.079779F, 0.028176F, 0};
constexpr float high_pass[] = {0.285506F, -0.17666F, 0, 0.047222F, 0, -0.017623F, 0, 0.004308F};

constexpr int log_places = 16;
// A byte's steps for a doubling of energy: in a rise, and in a shape.
constexpr float rise_steps = 5, shape_steps = 10 / 3.0F;
// As bytes, less `input_zero`.
constexpr float lowest_rise = -60, highest_rise = 120, widest_shape = 60, presence = 40;

Floats narrowed(const double* x, double gain) {
    const auto half = [&](size_t k) {
        return convert<Vector<float, double_lanes>>((load<Doubles>(x + k) - load<Doubles>(x + k - 1)) * gain);
    };
#if defined(KALPICK_ISA_SCALAR)
    return half(0);
#elif defined(KALPICK_ISA_AVX512)
    return _mm512_maskz_insertf32x8(0xffff, _mm512_castps256_ps512(half(0)), half(8), 1);
#elif defined(KALPICK_ISA_AVX2)
    return _mm256_set_m128(half(4), half(0));
#else
    const auto early = half(0), late = half(2);
    return Floats{early[0], early[1], late[0], late[1]};
#endif
}

void steps(const double* samples, size_t count, double gain, float* to, Grain* grains) {
    using Bits = Vector<std::uint32_t, float_lanes>;
    for (size_t k = 0; k < count;) {
        const bool follows_gap = k == 0 && samples[-1] != samples[-1];  // NOLINT(misc-redundant-expression): NaN
        Grain grain{largest_step, largest_step};
        if (k + block_frames <= count && !follows_gap) {
            Floats low = floats(largest_step);
            // Less one, the bits of 0 wrap round to the largest.
            Bits nonzero = bit_cast<Bits>(low) - 1;
            KALPICK_UNROLL for (size_t i = 0; i < block_frames; i += float_lanes) {
                const Floats step = held(narrowed(samples + k + i, gain), -largest_step, largest_step),
                             size = magnitude(step);
                store(to + k + i, step);
                low = min(low, size), nonzero = min(nonzero, bit_cast<Bits>(size) - 1);
            }
            grain = {least<float>(low), bit_cast<float>(least<std::uint32_t>(nonzero) + 1)};
            k += block_frames;
        } else {
            if (follows_gap) to[k++] = 0;
            for (const size_t end = min(count, (k / block_frames + 1) * block_frames); k < end; ++k) {
                const auto step = static_cast<float>((samples[k] - *(samples + k - 1)) * gain);
                const float size = abs(to[k] = min(max(step, -largest_step), largest_step));
                grain = {min(grain.least, size), min(grain.least_nonzero, size == 0 ? largest_step : size)};
            }
        }
        *grains++ = grain;
    }
}

Swing swing(const double* samples) {
    auto low = load<Doubles>(samples), high = low, total = low;
    KALPICK_UNROLL for (size_t k = double_lanes; k < block_frames; k += double_lanes) {
        const auto x = load<Doubles>(samples + k);
        low = min(low, x), high = max(high, x), total += x;
    }
    return {least<double>(low), greatest<double>(high), sum<double>(total) / block_frames};
}

constexpr size_t lead_pairs = (filter_reach + 1) / 2, most_pairs = 512;

#if defined(KALPICK_ISA_AVX512)
// Every unaligned load would straddle two lines, so the frames are shifted in registers.
class Pairs {
public:
    Pairs(const float* steps, size_t /*count*/) : next_(steps - 2 * lead_pairs) { advance(); }

    void advance() {
        const auto early = load<Floats>(next_), late = load<Floats>(next_ + float_lanes);
        now_[0] = then_[0], now_[1] = then_[1];
        then_[0] = evens(early, late), then_[1] = odds(early, late);
        next_ += 2 * float_lanes;
    }
    template <int At>
    [[nodiscard]] Floats frame() const {
        return Floats(_mm512_maskz_alignr_epi32(0xffff, __m512i(then_[At & 1]), __m512i(now_[At & 1]), (At + 8) / 2));
    }

private:
    const float* next_;
    Floats now_[2]{}, then_[2]{};
};
#else
// The frames that lie so far from the even ones of a vector of pairs.
class Pairs {
public:
    Pairs(const float* steps, size_t count) {  // NOLINT(cppcoreguidelines-pro-type-member-init)
        const float* x = steps - 2 * lead_pairs;
        for (size_t k = 0; k < count + float_lanes - 1 + 2 * lead_pairs; k += float_lanes) {
            const auto early = load<Floats>(x + 2 * k), late = load<Floats>(x + 2 * k + float_lanes);
            store(halves_[0] + k, evens(early, late)), store(halves_[1] + k, odds(early, late));
        }
    }

    void advance() { end_ += float_lanes; }
    template <int At>
    [[nodiscard]] Floats frame() const {
        auto frames = load<Floats>(halves_[At & 1] + (end_ - float_lanes) + (At + 8) / 2);
#if defined(KALPICK_ISA_AVX2)
        asm("" : "+x"(frames));  // Or GCC loads them again for each use, and loads are the limit here.
#endif
        return frames;
    }

private:
    alignas(64) float halves_[2][most_pairs + 48];
    size_t end_ = 0;
};
#endif

// Even and odd frames are filtered side by side. They share their loads, and a pair's energy needs no shuffle.
template <bool Band, bool Top, int... Away>
void filter_pairs(const float* steps, size_t count, const Filtered to, std::integer_sequence<int, Away...> /*taps*/) {
    Pairs pairs(steps, count);
    for (size_t k = 0; k < count; k += float_lanes) {
        pairs.advance();
        Floats before = pairs.frame<0>(), after = pairs.frame<1>(), low = before;
        Floats passed[] = {before * band_pass[0], after * band_pass[0]};
        Floats high[] = {before * high_pass[0], after * high_pass[0]};
        const auto add = [&](auto away) {
            const Floats earlier = pairs.frame<-away()>(), later = pairs.frame<1 + away()>();
            const Floats sums[] = {earlier + after, before + later};
            before = earlier, after = later;
            if constexpr (halving[away()] != 0) low = fma(sums[0], floats(halving[away()]), low);
            KALPICK_UNROLL for (size_t i = 0; i < 2; ++i) {
                if constexpr (band_pass[away()] != 0) passed[i] = fma(sums[i], floats(band_pass[away()]), passed[i]);
                if constexpr (high_pass[away()] != 0) high[i] = fma(sums[i], floats(high_pass[away()]), high[i]);
            }
        };
        (add(std::integral_constant<int, Away + 1>{}), ...);
        store(to.halved + k, low);
        [[maybe_unused]] const auto put = [&](float* energy, const Floats(&pair)[2]) {
            store(energy + k,
                  fma(pair[1], pair[1], fma(pair[0], pair[0], to.adds ? load<Floats>(energy + k) : Floats{})));
        };
        if constexpr (Band) put(to.band, passed);
        if constexpr (Top) put(to.top, high);
    }
}

void filter(const float* steps, size_t pairs, const Filtered& to) {
    constexpr std::make_integer_sequence<int, filter_reach> taps;
    for (size_t done = 0; done < pairs; done += most_pairs) {
        const float* from = steps + 2 * done;
        const size_t count = min(most_pairs, pairs - done);
        if (to.top != nullptr) {
            filter_pairs<true, true>(from, count, {to.halved + done, to.band + done, to.top + done, to.adds}, taps);
        } else if (to.band != nullptr) {
            filter_pairs<true, false>(from, count, {to.halved + done, to.band + done, nullptr, to.adds}, taps);
        } else {
            filter_pairs<false, false>(from, count, {to.halved + done, nullptr, nullptr, false}, taps);
        }
    }
}

template <size_t Count>
Floats pooled(const float* x) {
    if constexpr (Count == 1) {
        return load<Floats>(x);
    } else {
        const Floats early = pooled<Count / 2>(x), late = pooled<Count / 2>(x + Count / 2 * float_lanes);
        return evens(early, late) + odds(early, late);
    }
}

template <size_t Count>
void pool(const float* x, size_t count, float* to) {
    for (size_t k = 0; k < count; k += float_lanes) store(to + k, pooled<Count>(x + Count * k));
}

void gather(const BandView& view, size_t cells, float* energies) {
    cells += -cells % 4;
    for (size_t group = 0; group < groups; ++group) {
        const float* const* from = view.energies[group];
        float* to = energies + 8 * group;
        if (from[0] == nullptr) {
            for (size_t cell = 0; cell < cells; ++cell) {
                KALPICK_UNROLL for (size_t k = 0; k < 8; ++k) to[cell * cell_features + k] = -HUGE_VALF;
            }
            continue;
        }
        alignas(64) float halves[2][2 * background_cells], wholes[2][background_cells];
        pool<4>(from[0], 2 * cells, halves[0]), pool<4>(from[1], 2 * cells, halves[1]);
        pool<4>(from[2], cells, wholes[0]), pool<2>(from[3], cells, wholes[1]);
#if defined(KALPICK_ISA_SCALAR)
        for (size_t cell = 0; cell < cells; ++cell, to += cell_features) {
            // NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): it takes 2 cells to be 0.
            for (size_t k = 0; k < 4; ++k) to[k] = halves[k / 2][2 * cell + k % 2];
            to[4] = wholes[0][cell], to[5] = wholes[1][cell], to[6] = from[4][cell];
            to[7] = from[5][(cell + (view.begins_late ? 1 : 0)) / 2];
        }
#else
        using Four = Vector<float, 4>;
        for (size_t cell = 0; cell < cells; cell += 4) {
            const auto a = load<Four>(wholes[0] + cell), b = load<Four>(wholes[1] + cell);
            const auto c = load<Four>(from[4] + cell), slow = load<Four>(from[5] + cell / 2);
            const Four d = view.begins_late ? pick_lanes<0, 1, 1, 2>(slow, slow) : pick_lanes<0, 0, 1, 1>(slow, slow);
            const Four ab[] = {pick_lanes<0, 4, 1, 5>(a, b), pick_lanes<2, 6, 3, 7>(a, b)};
            const Four cd[] = {pick_lanes<0, 4, 1, 5>(c, d), pick_lanes<2, 6, 3, 7>(c, d)};
            KALPICK_UNROLL for (size_t two = 0; two < 2; ++two, to += 2 * cell_features) {
                const auto top = load<Four>(halves[0] + 2 * cell + 4 * two);
                const auto next = load<Four>(halves[1] + 2 * cell + 4 * two);
                store(to, pick_lanes<0, 1, 4, 5>(top, next));
                store(to + 4, pick_lanes<0, 1, 4, 5>(ab[two], cd[two]));
                store(to + cell_features, pick_lanes<2, 3, 6, 7>(top, next));
                store(to + cell_features + 4, pick_lanes<2, 3, 6, 7>(ab[two], cd[two]));
            }
        }
#endif
    }
}

// Unsigned, so that the sums of a damaged checkpoint wrap round.
using Logs = Vector<std::uint32_t, float_lanes>;
constexpr size_t parts = cell_features / float_lanes, block_cells = block_frames / cell_frames;

void store_input(std::uint8_t* to, Floats steps, float low, float high) {
    store_bytes(to, convert<Ints>(held(steps, low, high) + (input_zero + 0.5F)));
}

struct Background {
    Logs log, sum, count;

    // The mean of the logs that are counted, less `origin`, in doublings.
    [[nodiscard]] Floats mean_over(Logs origin) const {
        const auto units = convert<Floats>(bit_cast<Ints>(max(count, broadcast<Logs>(1U)) << log_places));
        return convert<Floats>(bit_cast<Ints>(sum - origin * count)) / units;
    }
};

// Each step is taken for all blocks before the next, since one block alone would only wait for its own results.
void shapes(const Background (*cells)[parts], size_t blocks, std::uint8_t* to) {
    // The overall level is that of the middle bands, which neither an anti-alias filter nor swell decides.
    static constexpr float middle[] = {0, 0, 0.5F, 0.5F, 1, 1, 0, 0, 0, 0, 0.5F, 0.5F, 1, 1, 0, 0};
    Floats levels[background_cells / block_cells][parts];
    float overall[background_cells / block_cells];
    for (size_t block = 0; block < blocks; ++block) {
        const Background* own = cells[block * block_cells];
        // Counted from one of them, so that the units leave no trace even in the rounding.
        const auto log_of = [own](size_t k) {
            return load<std::uint32_t>(reinterpret_cast<const char*>(&own[k / float_lanes].log) +
                                       4 * (k % float_lanes));
        };
        const auto origin = broadcast<Logs>(log_of(0) != 0 ? log_of(0) : log_of(8));
        KALPICK_UNROLL for (size_t i = 0; i < parts; ++i) levels[block][i] = own[i].mean_over(origin);
    }
    for (size_t block = 0; block < blocks; ++block) {
        Floats weighted{}, weights{};
        KALPICK_UNROLL for (size_t i = 0; i < parts; ++i) {
            const Floats weight =
                cells[block * block_cells][i].log != 0 ? load<Floats>(middle + i * float_lanes) : Floats{};
            weighted = fma(weight, levels[block][i], weighted), weights += weight;
        }
        overall[block] = sum<float>(weighted) / max(sum<float>(weights), 0.5F);
    }
    for (size_t block = 0; block < blocks; ++block) {
        KALPICK_UNROLL for (size_t i = 0; i < parts; ++i, to += float_lanes) {
            // The top band's second half would only repeat its first, so it tells that the group is there.
            const Ints place = (convert<Ints>(lane_numbers()) + static_cast<int>(i * float_lanes)) & 7;
            const Floats value = place == 1 ? floats(presence) : (levels[block][i] - overall[block]) * shape_steps;
            store_input(to, cells[block * block_cells][i].log != 0 ? value : Floats{}, -widest_shape, widest_shape);
        }
    }
}

void rises(const BandDesign& design, Backgrounds& backgrounds, const Cells& given) {
    // A copy, since for all that the compiler knows, a byte that is stored could change the original.
    const Cells cells = given;
    const size_t into = cells.first % block_cells;
    Background found[background_cells][parts];
    for (size_t i = 0; i < parts; ++i) {
        const size_t lane = i * float_lanes;
        const auto gain = load<Floats>(design.gain + lane);
        auto total = load<Logs>(backgrounds.sums + lane), count = load<Logs>(backgrounds.counts + lane);
        for (size_t k = 0; k < cells.count; ++k) {
            const size_t block = (into + k) / block_cells;
            Floats floor = floats(cells.floors[lane / 8][block]);
            if constexpr (parts == 1) floor = lane_numbers() < 8 ? floor : floats(cells.floors[1][block]);
            const Floats energy = fma(load<Floats>(cells.energies + k * cell_features + lane), gain, floor);
            found[k][i].log = energy > 0 ? bit_cast<Logs>(fixed_log2<log_places>(magnitude(energy))) | 1U : Logs{};
        }
        for (size_t k = 0; k < cells.count; ++k) {
            std::uint32_t* kept = backgrounds.logs[(cells.first + k) % background_cells] + lane;
            const Logs log = found[k][i].log, leaving = load<Logs>(kept);
            store(kept, log);
            found[k][i].sum = total += log - leaving, found[k][i].count = count += (log & 1U) - (leaving & 1U);
        }
        store(backgrounds.sums + lane, total), store(backgrounds.counts + lane, count);
        const Floats steps = load<Floats>(design.wanted + lane) * -rise_steps;
        for (size_t k = 0; k < cells.count; ++k) {
            const Background& own = found[k][i];
            store_input(cells.rises + k * cell_features + lane,
                        own.log != 0 ? own.mean_over(own.log) * steps : Floats{}, lowest_rise, highest_rise);
        }
    }
    shapes(found + (block_cells - 1 - into), (into + cells.count) / block_cells, cells.shapes);
}

}  // namespace

const BandKernels& band_kernels() {
    static constexpr BandKernels table{steps, swing, filter, gather, rises};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
