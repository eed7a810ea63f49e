#include "auto/measure.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

// An arrival is measured over four periods, held to these frames, against the frames before it.
constexpr float measured_periods = 4;
constexpr Frame fewest_frames = 16, most_frames = 96, frames_before = 64;
// Its period is first told roughly, from the bands' energies in this many frames after it and before it.
constexpr Frame compared_frames = 48, settling_frames = 64,
                lead_frames = settling_frames + compared_frames + row_frames;
// The bank is told that the noise is this share of the arrival's power, so that it is as nimble for any size.
constexpr Noise assumed_noise{0.5, 0, 0};
constexpr float least_energy = 1e-24F;

BankSettings frequency_bank() {
    BankSettings settings;
    settings.sampling_rate = 1;
    settings.frequencies = logarithmic_grid(0.008, 0.45, 32);
    settings.noise = assumed_noise;
    settings.memory = 16;
    // The window is known to hold one arrival, of one pitch.
    settings.onset_probability = 0.3;
    settings.end_probability = 0.001;
    settings.drift_probability = 0.002;
    return settings;
}

// From the bands in which the components gain energy. The onset lies `lead_frames` into the steps.
float rough_period(const kernels::BandKernels& kernels, const kernels::BandDesign& design, const Quad* steps,
                   unsigned components) {
    constexpr size_t rows = (lead_frames + compared_frames) / row_frames, compared = compared_frames / row_frames;
    kernels::BandFilters filters{};
    std::array<std::array<std::array<float, bands>, 3>, rows>
        energies;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    kernels.energies(design, filters, steps->lanes, rows, components != 1, energies[0][0].data());
    float total = least_energy, octaves = 0, weight = 1;
    for (size_t band = 0; band < bands; ++band) {
        float before = 0, after = 0;
        for (size_t c = 0; c < 3; ++c) {
            for (size_t row = 0; row < compared && (components >> c & 1U) != 0; ++row)
                after += energies[rows - 1 - row][c][band], before += energies[rows - 2 - compared - row][c][band];
        }
        // Energies are per unit of bandwidth, and each band is narrower than the last.
        const float added =
            (std::max(after - 3 * before, 0.0F) + 1e-6F * after) * (weight *= 0.42F) * design.wanted[band];
        total += added;
        octaves += added * static_cast<float>(band);
    }
    return within(std::exp2(0.85F * octaves / total) / static_cast<float>(band_frequency(0)), 2.5F, 180.0F);
}

// The largest swing of the unfiltered input from its mean before the onset, over whole rows.
Quad swing_of(const Octave& octave, Frame onset, Frame end) {
    const Frame onset_row = onset / row_frames;
    const Frame first_row = std::max(onset_row - frames_before / row_frames, octave.first() / row_frames);
    Quad level{}, mean{}, swing{};
    for (Frame row = first_row; row * row_frames < end; ++row) {
        const kernels::RowSwing& own = octave.swing(row);
        if (row < onset_row) {
            mean = mean + (level + Quad::from(own.mean)) * (1 / static_cast<float>(onset_row - first_row));
        } else {
            swing = greater(swing, greater(level + Quad::from(own.high) - mean, mean - (level + Quad::from(own.low))));
        }
        level = level + Quad::from(own.last);
    }
    return swing;
}

// In decibels: the power of the `count` frames after the onset over that of the `lead` before, about the latter's mean.
double snr_of(const Quad* steps, Frame lead, Frame count, size_t component) {
    double level = 0, sum = 0, before = 0, after = 0;
    for (Frame k = -lead; k < 0; ++k) sum += level += steps[k][component], before += level * level;
    const double mean = sum / static_cast<double>(lead);
    for (Frame k = 0; k < count; ++k) level += steps[k][component], after += (level - mean) * (level - mean);
    before = std::max(before / static_cast<double>(lead) - mean * mean, 0.0);
    return 10 * std::log10((after / static_cast<double>(count) + least_energy) / (before + least_energy));
}

}  // namespace

Meter::Meter() : bank_(frequency_bank()) {}

double Meter::frequency_of(const Quad* steps, Frame lead, Frame count, size_t component, float period) {
    // Swell far below the arrival's own band would draw the estimate down.
    std::array<double, most_frames> x{}, amplitude{}, frequency{};
    const double keep = std::exp(-2 * pi / (6 * period));
    const auto n = static_cast<size_t>(count);
    double filtered = 0, power = 1e-30;
    for (Frame k = -lead; k < 0; ++k) filtered = keep * filtered + steps[k][component];
    for (size_t k = 0; k < n; ++k) {
        x[k] = filtered = keep * filtered + steps[k][component];
        power += filtered * filtered;
    }
    const double gain = std::sqrt(static_cast<double>(n) / power);
    for (size_t k = 0; k < n; ++k) x[k] *= gain;
    bank_.reset(assumed_noise);
    bank_.push(x.data(), n, {amplitude.data(), frequency.data()});
    // The bank needs a period or so to tell the members apart, so the first third does not count.
    double weight = 0, weighted = 0;
    for (size_t k = n / 3; k < n; ++k) {
        weight += amplitude[k] * amplitude[k];
        weighted += amplitude[k] * amplitude[k] * frequency[k];
    }
    return weighted / weight;
}

Pick Meter::measure(const Octave& octave, const kernels::BandDesign& design, const Onset& onset, Phase phase,
                    Frame end) {
    std::array<Quad, lead_frames + most_frames> window{};
    Quad* const steps = window.data() + lead_frames;
    const Frame lead = std::clamp<Frame>(onset.frame - octave.first(), 1, lead_frames);
    const Frame tail = std::clamp<Frame>(end - onset.frame, 1, most_frames);
    octave.copy(onset.frame - lead, lead + tail, steps - lead);
    const bool on_vertical = (onset.live & 1U) != 0 && (phase == Phase::p || onset.live == 1);
    const unsigned components = on_vertical ? 1U : onset.live & 6U;

    const float period = rough_period(*kernels_, design, window.data(), components);
    const Frame count = std::min(tail, std::max(static_cast<Frame>(measured_periods * period), fewest_frames));
    const Quad swing = swing_of(octave, onset.frame, onset.frame + count);
    const size_t component = on_vertical ? 0 : components == 2 || (components == 6 && swing[1] >= swing[2]) ? 1 : 2;

    Pick pick;
    pick.phase = phase;
    pick.component = static_cast<int>(component);
    pick.polarity = onset.polarity;
    pick.uncertainty = onset.uncertainty;
    pick.amplitude = swing[component];
    pick.snr = snr_of(steps, std::min(lead, frames_before), count, component);
    pick.frequency = frequency_of(steps, std::min<Frame>(lead, 32), count, component, period);
    return pick;
}

}  // namespace kalpick
