#include "kernels/bank.hpp"

#include "kernels/lanes.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

// No likelihood falls further below the best, so the weights never all vanish and none sticks at zero.
constexpr float worst_misfit = 80 * bank_bit;
// While noise alone fits this well, the weights cannot underflow, and the best misfit need not be found.
constexpr float fair_misfit = 16 * bank_bit;
constexpr float least_total = bank_total_weight * 0x1p-24F, most_total = bank_total_weight * 0x1p8F;

// Some groups, with their fits at the last sample and at this one, which may be the same memory.
struct Tile {
    size_t group_count;
    BankGroup* groups;
    const BankFits* before;
    BankFits* now;
};

// One vector of a group's members.
struct Members {
    [[nodiscard]] Floats get(const float* lanes) const { return load<Floats>(lanes + lane); }
    void set(float* lanes, Floats values) const { store(lanes + lane, values); }

    BankGroup& g;
    const BankFits& before;
    BankFits& now;
    size_t lane;
};

template <class Step>
void for_each_vector(const Tile& tile, Step step) {
    KALPICK_UNROLL_TWICE
    for (size_t i = 0; i < tile.group_count; ++i) {
        KALPICK_UNROLL_VECTORS
        for (size_t lane = 0; lane < bank_lanes; lane += float_lanes)
            step(Members{tile.groups[i], tile.before[i], tile.now[i], lane});
    }
}

// As for_each_vector, with `finish` one vector behind `begin`, whose result it takes.
template <class Begin, class Finish>
void for_each_vector(const Tile& tile, Begin begin, Finish finish) {
    constexpr size_t last_lane = bank_lanes - float_lanes;
    const auto at = [&](size_t i, size_t lane) { return Members{tile.groups[i], tile.before[i], tile.now[i], lane}; };
    Floats begun = begin(at(0, 0));
    const auto overlap = [&](Members ahead, Members behind) {
        const Floats next = begin(ahead);
        finish(behind, begun);
        begun = next;
    };
    const size_t last = tile.group_count - 1;
    for (size_t i = 0;; ++i) {
        KALPICK_UNROLL_VECTORS
        for (size_t lane = 0; lane != last_lane; lane += float_lanes) overlap(at(i, lane + float_lanes), at(i, lane));
        if (i == last) break;
        overlap(at(i + 1, 0), at(i, last_lane));
    }
    finish(at(last, last_lane), begun);
}

// 2^-misfit, from -16 to 120 bits, to 8e-5. Taking the misfit from the bits of 1.0 joins the powers of two by straight
// lines, and a polynomial in its fraction bends them.
Floats likelihood_of(Floats misfit) {
    using Bits = Vector<std::uint32_t, float_lanes>;
#if defined(KALPICK_ISA_SCALAR)
    // A damaged checkpoint could give a number that the cast is not defined for.
    misfit = max(misfit, -16 * bank_bit);
#endif
    const auto whole = bit_cast<Bits>(convert<Ints>(misfit));
    const auto u = bit_cast<Floats>((whole & 0x7fffffU) | 0x3f800000U);
    Floats p = fma(floats(-0.039012715F), u, floats(0.347108657F));
    p = fma(p, u, floats(-0.768199589F));
    p = fma(p, u, floats(1.460028773F));
    return bit_cast<Floats>(bit_cast<Bits>(p) - whole);
}

void begin_stretch(const Tile& tile) {
    for_each_vector(tile, [](Members m) {
        BankGroup& g = m.g;
        const Floats s = m.get(g.sine), c = m.get(g.cosine);
        m.set(g.odd_sine, s);
        m.set(g.even_sine, fms(s * 0.5F, m.get(g.twice_turn_cosine), c * m.get(g.turn_sine)));
        m.set(g.sine, fma(s, m.get(g.stretch_cosine), c * m.get(g.stretch_sine)));
        m.set(g.cosine, fms(c, m.get(g.stretch_cosine), s * m.get(g.stretch_sine)));
    });
}

// Finds each member's innovation and precision, for `whitened`, which is z' - a3 z. In place of the gain it leaves h,
// the covariance of the last sample's states with this measurement.
template <bool Printed, bool Odd>
void measure(const BankModel& model, const Tile& tile, float whitened) {
    const Floats a3 = floats(model.correlation);
    const Floats white = a3 + (model.noise_drive + model.measurement_variance);
    for_each_vector(tile, [&](Members m) {
        BankGroup& g = m.g;
        // sin(a + w) = 2 cos w sin a - sin(a - w)
        float* const sine = Odd ? g.odd_sine : g.even_sine;
        const Floats last = m.get(Odd ? g.even_sine : g.odd_sine);
        const Floats s = fms(last, m.get(g.twice_turn_cosine), m.get(sine));
        const Floats d = fnma(a3, last, s);
        m.set(sine, s);

        const Floats precision = m.get(m.before.precision);
        const Floats y = fma(precision, m.get(g.innovation), floats(whitened));
        m.set(g.innovation, Printed ? fnma(s, magnitude(m.get(m.before.x1) + m.get(g.x2)), y)
                                    : fnma(d, m.get(m.before.x1), fnma(s, m.get(g.x2), y)));

        const Floats k1 = m.get(g.k1), k2 = m.get(g.k2);
        const Floats h1 = fma(d, m.get(g.p11), fma(s, m.get(g.p12), k1));
        const Floats h2 = fma(d, m.get(g.p12), fma(s, m.get(g.p22), k2));
        m.set(g.k1, h1);
        m.set(g.k2, h2);
        m.set(m.now.precision, 1.0F / fma(s, h2 + k2, fma(d, h1 + k1, white - precision)));
    });
    // With no precision, padding has no weight.
    const size_t last = tile.group_count - 1;
    for_each_vector({1, tile.groups + last, tile.before + last, tile.now + last},
                    [](Members m) { m.set(m.now.precision, m.get(m.now.precision) * m.get(m.g.present)); });
}

// Updates the last sample's states, and steps them on to this one.
template <bool Printed>
void update(const BankModel& model, const Tile& tile) {
    const Floats a2 = floats(model.slope_memory), a22 = a2 * a2, q2 = floats(model.slope_drive);
    for_each_vector(tile, [&](Members m) {
        BankGroup& g = m.g;
        const Floats precision = m.get(m.now.precision), h1 = m.get(g.k1), h2 = m.get(g.k2);
        const Floats g1 = h1 * precision, g2 = h2 * precision;
        const Floats p11 = fnma(g1, h1, m.get(g.p11));
        const Floats p12 = fnma(g1, h2, m.get(g.p12));
        const Floats p22 = fnma(g2, h2, m.get(g.p22));
        const Floats k1 = g1 + g2, k2 = a2 * g2, cross = p12 + p22;
        const Floats x1 = m.get(m.before.x1) + m.get(g.x2), x2 = a2 * m.get(g.x2), e = m.get(g.innovation);
        m.set(g.k1, k1);
        m.set(g.k2, k2);
        m.set(g.p11, p11 + p12 + cross);
        m.set(g.p12, a2 * cross);
        m.set(g.p22, fma(a22, p22, q2));
        m.set(m.now.x1, fma(k1, e, Printed ? magnitude(x1) : x1));
        m.set(g.x2, fma(k2, e, x2));
        m.set(m.now.misfit, fms(e * precision, e, floats(model.headroom)));
    });
}

// Lowers all misfits alike, so that the least is that of a perfect fit. Returns the noise's.
float discount_best(const Tile& tile, float noise_misfit, float headroom) {
    Floats lowest = floats(noise_misfit);
    for_each_vector(tile,
                    [&](Members m) { lowest = min(m.get(m.g.present) > 0.0F ? m.get(m.now.misfit) : lowest, lowest); });
    const auto best = least<float>(lowest);
    for_each_vector(tile,
                    [&](Members m) { m.set(m.now.misfit, greater(m.get(m.now.misfit) - best, Floats{}) - headroom); });
    return noise_misfit - best - headroom;
}

// Baziw and Verbeek (2012), eq. 17, kept to three neighbours: a frequency drifts but does not jump, so it is O(n).
BankSums weigh_members(const BankModel& model, const BankArrays& arrays, const Tile& tile, float noise_weight,
                       float worst) {
    const Floats from_noise = floats(noise_weight * model.onset_each), drift = floats(model.drift);
    Floats amplitude{}, frequency{}, total{};
    const float* before = arrays.weights;
    float* after = arrays.spare;
    const auto likelihood = [&](Members m) {
        return quick_sqrt(m.get(m.now.precision)) * likelihood_of(min(m.get(m.now.misfit), floats(worst)));
    };
    for_each_vector(tile, likelihood, [&](Members m, Floats fit) {
        const Floats kept = fma(m.get(m.g.stay), load<Floats>(before), from_noise);
        const Floats predicted = fma(drift, load<Floats>(before - 1) + load<Floats>(before + 1), kept);
        const Floats weight = predicted * fit;
        store(after, weight);
        total += weight;
        amplitude = fma(weight, magnitude(m.get(m.now.x1)), amplitude);
        frequency = fma(weight, m.get(m.g.frequency), frequency);
        before += float_lanes, after += float_lanes;
    });
    return {sum<float>(amplitude), sum<float>(frequency), sum<float>(total), 0};
}

// Steps the filter for noise alone, and then all the weights, from `arrays.weights` into `arrays.spare`.
BankSums weigh(const BankModel& model, const BankArrays& arrays, const Tile& tile, float sample, BankTotals& totals) {
    const float a = model.correlation;
    const float variance = a * a * totals.noise_variance + model.noise_drive;
    const float precision = 1 / (variance + model.measurement_variance);
    const float e = sample - a * totals.noise_state;
    totals.noise_state = a * totals.noise_state + variance * precision * e;
    totals.noise_variance = variance * precision * model.measurement_variance;

    float misfit = e * precision * e - model.headroom, worst = misfit + worst_misfit;
    if (!(misfit <= fair_misfit - model.headroom)) {
        worst = worst_misfit - model.headroom;
        misfit = min(discount_best(tile, misfit, model.headroom), worst);
    }
    BankSums sums = weigh_members(model, arrays, tile, totals.noise_weight, worst);
    const Floats likelihood = likelihood_of(floats(misfit)) * ::sqrtf(precision);
    sums.noise_weight =
        ((1 - model.onset) * totals.noise_weight + model.end * totals.event_weight) * load<float>(&likelihood);

    totals.event_weight = sums.event_weight;
    totals.noise_weight = sums.noise_weight;
    if (const float total = sums.event_weight + sums.noise_weight; total < least_total || total > most_total) {
        const float scale = bank_total_weight / total;
        for (size_t i = 0; i < arrays.group_count * bank_lanes; i += float_lanes)
            store(arrays.spare + i, load<Floats>(arrays.spare + i) * scale);
        totals.event_weight *= scale;
        totals.noise_weight *= scale;
    }
    return sums;
}

// Steps every member's filter through a block of samples, a tile at a time. The fits of each sample go to the next row,
// and those of the last to the first row. The loops over the members are short, because the processor does not look
// far enough ahead to overlap one long chain of operations with the next.
template <bool Printed>
void filter(const BankModel& model, const BankArrays& arrays, size_t place, float last_sample, const float* samples,
            size_t block) {
    const size_t groups = arrays.group_count;
    for (size_t first = 0; first < groups; first += bank_tile) {
        BankFits* const fits = arrays.fits + first;
        for (size_t k = 0; k < block; ++k) {
            const Tile tile{min(bank_tile, groups - first), arrays.groups + first, fits + k * groups,
                            k + 1 < block ? fits + (k + 1) * groups : fits};
            if ((place + k) % bank_stretch == 0) begin_stretch(tile);
            const float whitened = samples[k] - model.correlation * (k == 0 ? last_sample : samples[k - 1]);
            if ((place + k) % 2 == 1) {
                measure<Printed, true>(model, tile, whitened);
            } else {
                measure<Printed, false>(model, tile, whitened);
            }
            update<Printed>(model, tile);
        }
    }
}

// Only the weights tie the members together, so the filters can run ahead of them.
template <bool Printed>
KALPICK_INLINE_ALL_CALLS void step(const BankModel& given, const BankArrays& callers, BankTotals& kept, size_t place,
                                   const float* samples, size_t count, BankSums* sums) {
    // Copies, which the compiler knows that no store to the arrays changes.
    const BankModel model = given;
    BankArrays arrays = callers;
    BankTotals totals = kept;
    for (size_t done = 0; done < count;) {
        const size_t block = min(count - done, arrays.fit_rows);
        filter<Printed>(model, arrays, place + done, totals.last_sample, samples + done, block);
        for (size_t row = 1; row <= block; ++row, ++done) {
            BankFits* const fits = row < block ? arrays.fits + row * arrays.group_count : arrays.fits;
            sums[done] = weigh(model, arrays, {arrays.group_count, arrays.groups, fits, fits}, samples[done], totals);
            float* const newest = arrays.spare;
            arrays.spare = arrays.weights;
            arrays.weights = newest;
        }
        totals.last_sample = samples[done - 1];
    }
    if (count % 2 == 1) std::memcpy(callers.weights, callers.spare, arrays.group_count * sizeof(BankGroup::Lanes));
    kept = totals;
}

}  // namespace

const BankKernels& bank() {
    static constexpr BankKernels table{{step<false>, step<true>}};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
