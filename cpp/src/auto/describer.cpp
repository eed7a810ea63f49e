#include "auto/describer.hpp"

#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

// An arrival is measured over four periods, held to these frames, against the frames before it.
constexpr float measured_periods = 4, fewest_frames = 16, most_frames = 96;
constexpr Frame frames_before = 64;
// The bank is told that the noise is this share of the arrival's power, so that it is as nimble for any size.
constexpr Noise assumed_noise{0.5, 0, 0};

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

}  // namespace

Describer::Describer() : bank_(frequency_bank()) {}

double Describer::frequency_of(const History& history, Frame first, Frame end, size_t lane, float period) {
    // Swell far below the arrival's own band would draw the estimate down.
    std::array<double, static_cast<size_t>(most_frames)> x{}, amplitude{}, frequency{};
    const double keep = std::exp(-2 * pi / (6 * period));
    const auto count = static_cast<size_t>(end - first);
    double filtered = 0, power = 1e-30;
    for (Frame frame = std::max<Frame>(first - 32, 1); frame < end; ++frame) {
        filtered = keep * filtered + (history.raw(frame)[lane] - history.raw(frame - 1)[lane]);
        if (frame < first) continue;
        x[static_cast<size_t>(frame - first)] = filtered;
        power += filtered * filtered / static_cast<double>(count);
    }
    const double gain = 1 / std::sqrt(power);
    for (size_t k = 0; k < count; ++k) x[k] *= gain;
    bank_.reset(assumed_noise);
    bank_.push(x.data(), count, {amplitude.data(), frequency.data()});
    // The bank needs a period or so to tell the members apart, so the first third does not count.
    double weight = 0, weighted = 0;
    for (size_t k = count / 3; k < count; ++k) {
        weight += amplitude[k] * amplitude[k];
        weighted += amplitude[k] * amplitude[k] * frequency[k];
    }
    return weighted / weight;
}

Pick Describer::describe(const Octave& octave, const Onset& onset, float period, Phase phase, Frame end) {
    const History& history = octave.history;
    const auto length = static_cast<Frame>(within(measured_periods * period, fewest_frames, most_frames));
    end = std::max(std::min({end, onset.frame + length, history.frames()}), onset.frame + 1);
    const Frame first = std::max<Frame>(onset.frame - frames_before, 0);
    const auto mean_of = [&](Frame from, Frame to, auto value) {
        Quad sum{};
        for (Frame frame = from; frame < to; ++frame) sum = sum + value(history.raw(frame));
        return sum * (1 / static_cast<float>(to - from));
    };
    const Quad mean = mean_of(first, onset.frame, [](const Quad& x) { return x; });
    const auto squared = [&](const Quad& x) { return (x - mean) * (x - mean); };
    const Quad before = mean_of(first, onset.frame, squared), after = mean_of(onset.frame, end, squared);
    const auto [low, high] = history.extent(onset.frame, end);
    const Quad swing = greater(high - mean, mean - low);
    const size_t lane = phase == Phase::p ? 0 : swing[1] >= swing[2] ? 1 : 2;

    Pick pick;
    pick.phase = phase;
    pick.component = static_cast<int>(lane);
    pick.polarity = static_cast<int>(onset.polarity);
    pick.amplitude = swing[lane];
    pick.snr = 10 * std::log10((after[lane] + energy_floor) / (before[lane] + energy_floor));
    pick.frequency = frequency_of(history, onset.frame, end, lane, period);
    Odds doubt(octave);
    doubt.add(Term::doubt_bias, 1);
    doubt.add(Term::doubt_s, phase == Phase::s ? 1.0F : 0.0F);
    doubt.add(Term::doubt_spread, std::log(onset.spread + 0.1F));
    doubt.add(Term::doubt_period, std::log(period / 10));
    doubt.add(Term::doubt_snr, within(static_cast<float>(pick.snr), 0, 40) / 20);
    pick.uncertainty = within(std::exp(doubt.decide(onset.frame)), 0.1F, 100);
    return pick;
}

}  // namespace kalpick
