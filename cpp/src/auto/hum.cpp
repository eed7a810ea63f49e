#include "auto/hum.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"

namespace kalpick {
namespace {

constexpr std::array<double, 2> mains_hertz{50, 60};
// Wide enough for a grid whose frequency wanders by a tenth of a hertz.
constexpr double notch_hertz = 1.5;
// Slower hum, in cycles a frame, is left to the next octave.
constexpr double slowest_tone = 0.03;
constexpr float least_share = 0.6F;
// An event may ring at the same pitch, but not with the same power in both halves of a look.
constexpr float most_change = 1.5F;

}  // namespace

HumCanceller::HumCanceller(double sampling_rate)
    : gain_(static_cast<float>(std::clamp(2 * pi * notch_hertz / sampling_rate, 0.005, 0.1))) {
    for (std::size_t i = 0; i < tones_.size(); ++i) {
        const double cycles = mains_hertz[i] / sampling_rate;
        const bool usable = cycles < 0.7 && cycles >= slowest_tone;
        tones_[i] = {static_cast<float>(std::cos(2 * pi * cycles)), static_cast<float>(std::sin(2 * pi * cycles)),
                     usable};
    }
}

bool HumCanceller::dominates(const Tone& tone, const Quad* frames, std::int64_t count) {
    std::array<Quad, 2> power{};
    Quad total{};
    for (std::int64_t half = 0; half < 2; ++half) {
        // Goertzel's recursion, on the steps, which have no swell in them.
        Quad last{}, before{};
        for (std::int64_t k = half * count / 2 + 1; k < (half + 1) * count / 2; ++k) {
            const Quad change = frames[k] - frames[k - 1];
            const Quad next = (change - before) + last * (2 * tone.cosine);
            before = last, last = next;
            total = total + change * change;
        }
        const Quad real = last - before * tone.cosine, imaginary = before * tone.sine;
        power[static_cast<std::size_t>(half)] = (real * real + imaginary * imaginary) * (4 / static_cast<float>(count));
    }
    const Quad low = lesser(power[0], power[1]), high = greater(power[0], power[1]);
    for (std::size_t lane = 0; lane < 3; ++lane) {
        if (low[lane] + high[lane] > least_share * total[lane] && high[lane] < most_change * low[lane]) return true;
    }
    return false;
}

void HumCanceller::look(const Quad* frames, std::int64_t count) {
    for (std::size_t i = 0; i < tones_.size() && active_ < 0; ++i) {
        if (tones_[i].usable && dominates(tones_[i], frames, count)) active_ = static_cast<int>(i);
    }
    if (active_ < 0) return;
    in_phase_ = quadrature_ = {};
    // A gain that falls as 2 / k makes a least-squares fit, so the hum is already known when cleaning starts.
    for (std::int64_t k = 0; k < count; ++k) step(frames[k], std::max(gain_, 2 / static_cast<float>(k + 2)));
}

Quad HumCanceller::step(const Quad& frame, float gain) {
    const Tone& tone = tones_[static_cast<std::size_t>(active_)];
    const Quad rest = frame - in_phase_;
    const Quad corrected = in_phase_ + rest * gain;
    in_phase_ = corrected * tone.cosine - quadrature_ * tone.sine;
    quadrature_ = corrected * tone.sine + quadrature_ * tone.cosine;
    return rest;
}

void HumCanceller::transfer(StateArchive& archive) {
    archive.bounded(active_, -1, 1);
    archive.value(in_phase_);
    archive.value(quadrature_);
}

}  // namespace kalpick
