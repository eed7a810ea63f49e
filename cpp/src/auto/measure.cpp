#include "auto/measure.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"

namespace kalpick {
namespace {

using kernels::periodogram_bins;
using std::size_t;

// An arrival is measured over four periods, held to these frames, against the frames before it.
constexpr float measured_periods = 4;
constexpr Frame fewest_frames = 16, most_frames = 96, frames_before = 64;
// An untimed peak's rise is from the 160 frames before it, less the last 24, where the onset may lie.
constexpr Frame rise_lead = 160;
constexpr size_t rise_margin = 24;
// Until the period is known, the high-pass has its corner at about 90 frames.
constexpr float usual_pole = 0.93F;
// Its period is first told roughly, from the spectra of 48 frames after it and before it.
constexpr Frame compared_frames = 48;
// The spectra's bins are even in their logarithm, from 0.008 cycles a frame to 0.45.
constexpr float lowest_cycles = 0.008F, bin_doublings = 0.18754F;
constexpr float least_energy = 1e-24F;
// Enough for the input's frames under those of the next octave, and for a vector's overrun.
using Samples = std::array<float, 2 * (frames_before + most_frames) + 32>;

float cycles_at(float bin) { return lowest_cycles * std::exp2(bin_doublings * bin); }

// The samples after two poles, which leave nothing of swell's slope.
void high_pass(const kernels::OnsetKernels& kernels, const float* steps, size_t count, float pole, Samples& x) {
    Samples bends;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    const size_t lead = std::min<size_t>(count, 8);
    bends[0] = steps[0] - kernels.moments(steps, lead, 0).sum / static_cast<float>(lead);
    for (size_t k = 1; k < count; ++k) bends[k] = steps[k] - steps[k - 1];
    kernels.integrate(bends.data(), count, 0, pole, x.data());
    kernels.integrate(x.data(), count, 0, pole, x.data());
}

// A P is measured on the vertical and an S on the horizontals, as far as there are any.
unsigned components_for(const Level& level, const Peak& peak) {
    const unsigned live = level.live(peak.centre() / cell_frames);
    return (live & 6U) != 0 && (peak.is_s != 0 || (live & 1U) == 0) ? live & 6U : 1U;
}

}  // namespace

Meter::Meter(double low, double high) : low_(given_or(low, 0) / 1.35), high_(given_or(high, 1) * 1.35) {
    for (size_t bin = 0; bin < periodogram_bins; ++bin) {
        cycles_[bin] = cycles_at(static_cast<float>(bin));
        turns_[bin] = static_cast<float>(2 * std::cos(2 * pi * cycles_[bin]));
    }
}

// From the frequencies at which the components gain energy.
float Meter::rough_period(const Stretch& stretch, unsigned components, int octave) const {
    const auto lead = static_cast<size_t>(stretch.lead);
    const size_t before = std::min<size_t>(lead, compared_frames);
    const auto after = static_cast<size_t>(std::min(stretch.count, compared_frames));
    Spectrum added{};
    for (size_t c = 0; c < 3; ++c) {
        if ((components >> c & 1U) == 0) continue;
        const float* steps = stretch.level.steps.at(c, stretch.onset - stretch.lead);
        Samples x;          // NOLINT(cppcoreguidelines-pro-type-member-init)
        Spectrum old, now;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        high_pass(*kernels_, steps, lead + after, usual_pole, x);
        kernels_->periodogram(&x[lead - before], before, turns_.data(), old.data());
        kernels_->periodogram(&x[lead], after, turns_.data(), now.data());
        for (size_t bin = 0; bin < periodogram_bins; ++bin)
            added[bin] += std::max(now[bin] - 3 * old[bin], 0.0F) + 1e-6F * now[bin];
    }
    const auto halvings = static_cast<double>(Frame{1} << octave);
    const double low = low_ * halvings, high = high_ * halvings;
    double total = 1e-60, bins = 0;
    for (size_t bin = 0; bin < periodogram_bins; ++bin) {
        // The energy in a bin's own width, squared so that the noise in the many others counts for little.
        const double energy = cycles_[bin] >= low && cycles_[bin] <= high ? added[bin] * cycles_[bin] : 0;
        total += energy * energy, bins += energy * energy * static_cast<double>(bin);
    }
    return within(1 / cycles_at(static_cast<float>(bins / total)), 2.5F, 125.0F);
}

float Meter::period_at(const Level& level, const Peak& peak, Frame end) const {
    const Stretch stretch{level, peak.centre(), frames_before, end - peak.centre()};
    return rough_period(stretch, components_for(level, peak), peak.octave);
}

float Meter::rise_at(const Level& level, const Peak& peak, Frame end) const {
    const Frame first = std::max(peak.centre() - rise_lead, level.first() + 1);
    const auto lead = static_cast<size_t>(peak.centre() - first), count = static_cast<size_t>(end - peak.centre());
    const size_t quiet = lead - rise_margin;
    float before = least_energy, after = least_energy;
    for (size_t c = 0; c < 3; ++c) {
        if ((components_for(level, peak) >> c & 1U) == 0) continue;
        Samples x;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        high_pass(*kernels_, level.steps.at(c, first), lead + count, usual_pole, x);
        before += kernels_->moments(x.data(), quiet, 0).squares / static_cast<float>(quiet);
        after += kernels_->moments(&x[lead], count, 0).squares / static_cast<float>(count);
    }
    return 10 * std::log10(after / before);
}

// The peak of the spectrum.
float Meter::frequency_of(const Stretch& stretch, size_t component, float period) const {
    const auto lead = static_cast<size_t>(stretch.lead), count = static_cast<size_t>(stretch.count);
    const float* steps = stretch.level.steps.at(component, stretch.onset - stretch.lead);
    Samples x;       // NOLINT(cppcoreguidelines-pro-type-member-init)
    Spectrum power;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    // Swell far below the arrival's own band would draw the estimate down.
    high_pass(*kernels_, steps, lead + count, std::exp(static_cast<float>(-2 * pi / 8) / period), x);
    kernels_->periodogram(&x[lead], count, turns_.data(), power.data());
    // What is left of swell would still outweigh a faint arrival.
    const float lowest = within(std::log2(0.4F / (period * lowest_cycles)) / bin_doublings, 1, periodogram_bins - 2);
    const auto peak = static_cast<size_t>(std::max_element(power.begin() + static_cast<int>(lowest), power.end() - 1) -
                                          power.begin());
    const float below = std::sqrt(power[peak - 1]), top = std::sqrt(power[peak]), above = std::sqrt(power[peak + 1]);
    const float bend = std::max(2 * top - below - above, 1e-6F * top);
    return cycles_at(static_cast<float>(peak) + within((above - below) / (2 * bend), -1, 1));
}

std::array<kernels::Moments, 2> Meter::moments_of(const Stretch& stretch, size_t component) const {
    const auto lead = static_cast<size_t>(stretch.lead), count = static_cast<size_t>(stretch.count);
    Samples x;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    kernels_->integrate(stretch.level.steps.at(component, stretch.onset - stretch.lead), lead + count, 0, 1, x.data());
    const float mean = kernels_->moments(x.data(), lead, 0).sum / static_cast<float>(lead);
    return {kernels_->moments(&x[lead], count, mean), kernels_->moments(x.data(), lead, mean)};
}

// The largest swing of the unfiltered input from its mean before the onset.
double Meter::swing_of(const Pyramid& pyramid, int octave, Frame oldest, const Stretch& stretch, size_t component,
                       double scale) const {
    const auto from_steps = [&](const Stretch& own) {
        const kernels::Moments after = moments_of(own, component)[0];
        return scale * std::max(after.high, -after.low);
    };
    if (octave == 0) return from_steps(stretch);
    if (octave < Pyramid::first_swing_level) {
        const Stretch input{pyramid[0], 2 * stretch.onset, 2 * stretch.lead, 2 * stretch.count};
        const bool is_held = input.onset - input.lead >= std::max(oldest, input.level.steps.origin());
        return from_steps(is_held ? input : stretch);
    }
    const Track<kernels::Swing>& swings = stretch.level.swings;
    const Frame onset = stretch.onset / cell_frames,
                end = std::min(rounded_up(stretch.onset + stretch.count, cell_frames) / cell_frames, swings.end());
    double sum = 0, cells = 0, low = HUGE_VAL, high = -HUGE_VAL;
    for (Frame cell = std::max(onset - frames_before / cell_frames, swings.origin()); cell < end; ++cell) {
        const kernels::Swing& own = *swings.at(component, cell);
        if (std::isnan(own.mean)) continue;
        if (cell < onset) sum += own.mean, ++cells;
        if (cell >= onset) low = std::min(low, own.low), high = std::max(high, own.high);
    }
    // A portable checkpoint holds no swings.
    return cells > 0 && low <= high ? std::max(high - sum / cells, sum / cells - low) : from_steps(stretch);
}

Pick Meter::measure(const Pyramid& pyramid, const Onset& onset, Phase phase, Frame oldest, Frame end,
                    double scale) const {
    const int octave = onset.octave;
    const Level& level = pyramid[octave];
    Stretch stretch{level, onset.frame, std::clamp<Frame>(onset.frame - level.first() - 1, 1, frames_before),
                    std::clamp<Frame>(end - onset.frame, 1, most_frames)};
    const bool on_vertical = (onset.live & 1U) != 0 && (phase == Phase::p || onset.live == 1);
    const unsigned components = on_vertical ? 1U : onset.live & 6U;
    const float period = rough_period(stretch, components, octave);
    stretch.count = std::min(stretch.count, std::max(static_cast<Frame>(measured_periods * period), fewest_frames));

    Pick pick;
    pick.phase = phase;
    pick.polarity = onset.polarity;
    pick.uncertainty = onset.uncertainty;
    for (size_t c = 0; c < 3; ++c) {
        if ((components >> c & 1U) == 0) continue;
        const double swing = swing_of(pyramid, octave, oldest, stretch, c, scale);
        if (!(swing <= pick.amplitude)) pick.amplitude = swing, pick.component = static_cast<int>(c);
    }
    const auto [after, before] = moments_of(stretch, static_cast<size_t>(pick.component));
    pick.snr = 10 * std::log10((after.squares / static_cast<double>(stretch.count) + least_energy) /
                               (before.squares / static_cast<double>(stretch.lead) + least_energy));
    pick.frequency = frequency_of(stretch, static_cast<size_t>(pick.component), period);
    return pick;
}

}  // namespace kalpick
