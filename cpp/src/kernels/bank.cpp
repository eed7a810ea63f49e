#include "kernels/bank.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

constexpr float half_in_bits = 0.72134752F;  // 1 / (2 ln 2)
// No likelihood falls further below the best, so the weights never all vanish and none sticks at zero.
constexpr float worst_misfit = 80.0F;

// One Kalman step of every member. Returns the least misfit.
template <bool Printed>
float filter_members(const BankModel& model, BankGroup* groups, size_t group_count, float sample) {
    const Floats a2 = floats(model.slope_memory), a3 = floats(model.correlation);
    const Floats a22 = a2 * a2, a23 = a2 * a3, a33 = a3 * a3;
    const Floats q2 = floats(model.slope_drive), q3 = floats(model.noise_drive);
    const Floats r = floats(model.measurement_variance), z = floats(sample);
    Floats best = floats(HUGE_VALF);
    for (BankGroup* g = groups; g != groups + group_count; ++g) {
        for (size_t lane = 0; lane < bank_lanes; lane += float_lanes) {
            const auto get = [lane](const float* lanes) { return load<Floats>(lanes + lane); };
            const Floats cross = get(g->p12) + get(g->p22);
            const Floats p11 = get(g->p11) + get(g->p12) + cross;
            const Floats p12 = a2 * cross;
            const Floats p13 = a3 * (get(g->p13) + get(g->p23));
            const Floats p22 = fma(a22, get(g->p22), q2);
            const Floats p23 = a23 * get(g->p23);
            const Floats p33 = fma(a33, get(g->p33), q3);
            const Floats x1 = Printed ? abs(get(g->x1) + get(g->x2)) : get(g->x1) + get(g->x2);
            const Floats x2 = a2 * get(g->x2);
            const Floats x3 = a3 * get(g->x3);

            // P H', where H = (sin, 0, 1); as printed it lacks the noise.
            const Floats s = get(g->sine), c = get(g->cosine);
            const Floats h1 = Printed ? s * p11 : fma(s, p11, p13);
            const Floats h2 = Printed ? s * p12 : fma(s, p12, p23);
            const Floats h3 = Printed ? s * p13 : fma(s, p13, p33);
            const Floats evidence = inverse_sqrt(fma(s, h1, Printed ? r : h3 + r));
            const Floats precision = evidence * evidence;
            const Floats e = fma(-s, x1, Printed ? z : z - x3);
            const Floats k1 = h1 * precision, k2 = h2 * precision, k3 = h3 * precision;
            store(g->x1 + lane, fma(k1, e, x1));
            store(g->x2 + lane, fma(k2, e, x2));
            store(g->x3 + lane, fma(k3, e, x3));
            store(g->p11 + lane, fma(-k1, h1, p11));
            store(g->p12 + lane, fma(-k1, h2, p12));
            store(g->p13 + lane, fma(-k1, h3, p13));
            store(g->p22 + lane, fma(-k2, h2, p22));
            store(g->p23 + lane, fma(-k2, h3, p23));
            store(g->p33 + lane, fma(-k3, h3, p33));
            store(g->sine + lane, fma(s, get(g->turn_cosine), c * get(g->turn_sine)));
            store(g->cosine + lane, fma(c, get(g->turn_cosine), -s * get(g->turn_sine)));

            const Floats misfit = fma(e * e * half_in_bits, precision, get(g->absent));
            store(g->misfit + lane, misfit);
            store(g->evidence + lane, get(g->absent) > 0.0F ? Floats{} : evidence);
            best = min(best, misfit);
        }
    }
    return least<float>(best);
}

// Baziw and Verbeek (2012), eq. 17, kept to three neighbours: a frequency drifts but does not jump, so it is O(n).
BankSums weigh_members(const BankModel& model, const BankGroup* groups, size_t group_count, const float* before,
                       float* after, const BankTotals& totals, float best) {
    const float scale = 1 / (totals.event_weight + totals.noise_weight);
    const Floats from_noise = floats(totals.noise_weight * scale * model.onset_each);
    const Floats drift = floats(model.drift);
    Floats amplitude{}, frequency{}, total{};
    for (size_t group = 0; group < group_count; ++group) {
        const BankGroup& g = groups[group];
        for (size_t lane = 0; lane < bank_lanes; lane += float_lanes) {
            const auto get = [lane](const float* lanes) { return load<Floats>(lanes + lane); };
            const float* here = before + group * bank_lanes;
            const Floats moved = fma(drift, get(here - 1) + get(here + 1), get(g.stay) * get(here));
            const Floats likelihood = get(g.evidence) * exp2(max(best - get(g.misfit), floats(-worst_misfit)));
            const Floats weight = fma(moved, floats(scale), from_noise) * likelihood;
            store(after + group * bank_lanes + lane, weight);
            total += weight;
            amplitude = fma(weight, abs(get(g.x1)), amplitude);
            frequency = fma(weight, get(g.frequency), frequency);
        }
    }
    const float predicted_noise = scale * ((1 - model.onset) * totals.noise_weight + model.end * totals.event_weight);
    return {sum<float>(amplitude), sum<float>(frequency), sum<float>(total), predicted_noise};
}

template <bool Printed>
void step(const BankModel& model, BankGroup* groups, size_t group_count, float* weights, float* spare,
          BankTotals& totals, const float* samples, size_t count, BankSums* sums) {
    const float a = model.correlation;
    for (size_t k = 0; k < count; ++k) {
        const float predicted = Printed ? 0.0F : a * a * totals.noise_variance + model.noise_drive;
        const float precision = 1 / (predicted + model.measurement_variance);
        const float e = samples[k] - a * totals.noise_state;
        totals.noise_state = a * totals.noise_state + predicted * precision * e;
        totals.noise_variance = predicted * precision * model.measurement_variance;
        const float misfit = e * e * half_in_bits * precision;

        const float best = min(filter_members<Printed>(model, groups, group_count, samples[k]), misfit);
        sums[k] = weigh_members(model, groups, group_count, k % 2 == 0 ? weights : spare, k % 2 == 0 ? spare : weights,
                                totals, best);
        const Floats likelihood = exp2(floats(max(best - misfit, -worst_misfit)));
        sums[k].noise_weight *= ::sqrtf(precision) * load<float>(&likelihood);
        totals.event_weight = sums[k].event_weight;
        totals.noise_weight = sums[k].noise_weight;
    }
    if (count % 2 == 1) std::memcpy(weights, spare, group_count * bank_lanes * sizeof(float));
}

}  // namespace

const BankKernels& bank() {
    static constexpr BankKernels table{{step<false>, step<true>}};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
