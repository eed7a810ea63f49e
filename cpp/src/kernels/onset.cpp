#include "kernels/onset.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

constexpr size_t frame_lanes = float_lanes < 4 ? float_lanes : 4;
using Components = Vector<float, frame_lanes>;
constexpr size_t whitening_order = 4;
// Each of the high-pass's two poles, for a corner of 1/128 cycles a frame.
constexpr float high_pass_pole = 0.952F;
constexpr float tiny = 1e-24F;
// Energy this far under the window's peak is silence to the AIC: analysts pass over such precursors.
constexpr float silence = 1e-5F;

void whiten(float* frames, size_t count, size_t noise, float* filtered) {
    if (count <= whitening_order + 2 || noise <= whitening_order + 2) {
        std::memcpy(filtered, frames, 4 * count * sizeof(float));
        return;
    }
    for (size_t lane = 0; lane < 4; lane += frame_lanes) {
        const auto at = [&](size_t k) { return load<Components>(frames + 4 * k + lane); };
        // The slope of swell at the start is taken out, or the filter would ring with it.
        const size_t lead = min<size_t>(noise, 32);
        Components slope{}, once{}, twice{}, backward[longest_onset_window];
        for (size_t k = 0; k < lead; ++k) slope += at(k) * (1 / static_cast<float>(lead));
        const auto pole = broadcast<Components>(high_pass_pole);
        for (size_t k = 0; k < count; ++k) {
            const Components next = fma(pole, once, at(k) - slope);
            backward[k] = twice = fma(pole, twice, next - once);
            once = next;
            store(filtered + 4 * k + lane, twice), store(frames + 4 * k + lane, twice);
        }
        for (size_t order = 1; order <= whitening_order; ++order) {
            // backward[k - order] is the backward error that pairs with frame k.
            Components cross[2]{}, forward_power[2]{}, backward_power[2]{};
            for (size_t k = order; k + 1 < noise; k += 2) {
                for (size_t way = 0; way < 2; ++way) {
                    const Components forward = at(k + way), back = backward[k + way - order];
                    cross[way] = fma(forward, back, cross[way]);
                    forward_power[way] = fma(forward, forward, forward_power[way]);
                    backward_power[way] = fma(back, back, backward_power[way]);
                }
            }
            const Components power = (forward_power[0] + forward_power[1]) + (backward_power[0] + backward_power[1]);
            const Components reflection = (cross[0] + cross[1]) * -2.0F / (power + tiny);
            for (size_t k = order; k < count; ++k) {
                const Components forward = at(k);
                store(frames + 4 * k + lane, fma(reflection, backward[k - order], forward));
                backward[k - order] = fma(reflection, forward, backward[k - order]);
            }
        }
        for (size_t k = 0; k < whitening_order; ++k) store(frames + 4 * k + lane, Components{});
    }
}

using Series = float[onset_frames];

// The mean square of each component's noise.
void noise_power(const float* frames, size_t noise, float* power) {
    for (size_t lane = 0; lane < 4; lane += frame_lanes) {
        Components total{};
        for (size_t k = 0; k < noise; ++k)
            total += load<Components>(frames + 4 * k + lane) * load<Components>(frames + 4 * k + lane);
        store(power + lane, total * (1 / static_cast<float>(noise)) + tiny);
    }
}

// The trace along `direction`, and the energy under `weights`, each over its noise.
void project(const float* frames, size_t count, const float* power, const float* direction, Series& trace) {
    float noise = tiny;
    for (size_t c = 0; c < 3; ++c) noise += direction[c] * direction[c] * power[c];
    const float gain = 1 / ::sqrtf(noise), z = direction[0] * gain, n = direction[1] * gain, e = direction[2] * gain;
    for (size_t k = 0; k < count; ++k) {
        const float value = z * frames[4 * k] + n * frames[4 * k + 1] + e * frames[4 * k + 2];
        trace[k] = max(min(value, 1e9F), -1e9F);
    }
}

void weigh(const float* frames, size_t count, const float* power, const float* weights, Series& energy) {
    const float z = weights[0] / power[0], n = weights[1] / power[1], e = weights[2] / power[2];
    for (size_t k = 0; k < count; ++k) {
        const float* x = frames + 4 * k;
        energy[k] = min(z * (x[0] * x[0]) + n * (x[1] * x[1]) + e * (x[2] * x[2]), 1e18F);
    }
}

template <class Map>
void map(Series& values, Map function) {
    for (size_t k = 0; k < onset_frames; k += float_lanes) store(values + k, function(load<Floats>(values + k)));
}

float largest(const Series& values) {
    auto top = load<Floats>(values);
    for (size_t k = 0; k < onset_frames; k += float_lanes) top = max(top, load<Floats>(values + k));
    return greatest<float>(top);
}

// The log-likelihood ratio L of a rise in variance at each frame (Maeda 1985), as 1 - log2(1 + max L - L) / 8.
void change_points(const Series& energy, size_t count, Series& out) {
    Series before{}, after{}, place;
    float early = 0, late = 0;
    for (size_t k = 0; k < count; ++k) {
        before[k] = early, early += energy[k];
        after[count - 1 - k] = late += energy[count - 1 - k];
    }
    for (int k = 0; k < static_cast<int>(onset_frames); ++k) place[k] = static_cast<float>(k);
    const float floor = silence * largest(energy) + tiny, all = static_cast<float>(count);
    const Floats whole = log2(floats(early / all + floor));
    for (size_t k = 0; k < onset_frames; k += float_lanes) {
        const Floats n = load<Floats>(place + k), rest = all - n;
        const Floats low = log2(load<Floats>(before + k) / max(n, floats(1.0F)) + floor);
        const Floats high = log2(load<Floats>(after + k) / max(rest, floats(1.0F)) + floor);
        const Floats ratio = max((n * (whole - low) + rest * (whole - high)) * 0.3465736F, Floats{});
        store(out + k, min(n, rest) > 3.0F ? (high > low ? ratio : Floats{}) : Floats{});
    }
    const float best = largest(out);
    map(out, [&](Floats ratio) { return 1.0F - log2((best - ratio) + 1.0F) * 0.125F; });
}

float series(const OnsetView& view, float* features, size_t stride) {
    const size_t count = view.count - view.first;
    const float *filtered = view.filtered + 4 * view.first, *white = view.white + 4 * view.first;
    float power[4], white_power[4];
    noise_power(view.filtered, view.noise, power);
    noise_power(view.white, view.noise, white_power);
    Series made[onset_series]{};
    project(filtered, count, power, view.direction, made[1]);
    project(white, count, white_power, view.direction, made[2]);
    weigh(filtered, count, power, view.own, made[3]);
    weigh(white, count, white_power, view.own, made[4]);
    weigh(white, count, white_power, view.other, made[5]);
    change_points(made[3], count, made[6]);
    change_points(made[4], count, made[7]);

    for (size_t k = 0; k < onset_frames; ++k) made[0][k] = -made[1][k];
    const float up = largest(made[1]), down = largest(made[0]), sign = up >= down ? 1.0F : -1.0F;
    const float gain = -2 * sign / (max(up, down) + tiny);
    map(made[0], [&](Floats x) { return x * gain; });
    for (size_t i = 1; i < 3; ++i) {
        map(made[i], [&](Floats x) { return log2(abs(x) + 1.0F) * (x < 0.0F ? floats(-sign / 3) : floats(sign / 3)); });
    }
    for (size_t i = 3; i < 6; ++i) map(made[i], [](Floats energy) { return log2(energy + 1.0F) * (1.0F / 6); });
    for (size_t k = 0; k < count; ++k) {
        for (size_t i = 0; i < onset_series; ++i) features[k * stride + i] = made[i][k];
    }
    return sign;
}

}  // namespace

const OnsetKernels& onset_kernels() {
    static constexpr OnsetKernels table{whiten, series};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
