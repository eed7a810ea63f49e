// Seeded records for the tests, and the loop that pushes them.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <random>
#include <vector>

#include "kalpick/picker.hpp"

constexpr std::size_t first_p = 1000, s_delay = 180;

inline std::vector<double> white_noise(std::size_t count, unsigned seed) {
    // The standard's distributions differ between libraries, but its generator does not.
    std::mt19937 random(seed);
    std::vector<double> noise(count, -2.0);
    for (double& value : noise) {
        for (int draw = 0; draw < 4; ++draw) value += static_cast<double>(random()) / 4294967296.0;
        value *= std::sqrt(3.0);
    }
    return noise;
}

/// Interleaved Z, N, E in whole counts, with a P every `spacing` frames from `first_p`, and its S.
inline std::vector<double> events(std::size_t frames, std::size_t spacing = 2500, unsigned seed = 1,
                                  double period = 10) {
    std::vector<double> samples = white_noise(3 * frames, seed);
    const auto wavelet = [](double since, double cycle) {
        return since < 0 ? 0 : std::exp(-0.4 * since / cycle) * std::sin(6.283185307 * since / cycle);
    };
    for (std::size_t k = 0; k < frames; ++k) {
        const double since = k < first_p ? -1.0 : static_cast<double>((k - first_p) % spacing);
        const double p = 30 * wavelet(since, period), s = 70 * wavelet(since - s_delay * period / 10, 1.5 * period);
        for (std::size_t c = 0; c < 3; ++c)
            samples[3 * k + c] = std::round(50 * (samples[3 * k + c] + (c == 0 ? p : 0.3 * p + s)));
    }
    return samples;
}

inline kalpick::PickerSettings three_components(double rate = 100,
                                                kalpick::Method method = kalpick::Method::automatic) {
    kalpick::PickerSettings settings;
    settings.sampling_rate = rate;
    settings.components = 3;
    settings.method = method;
    return settings;
}

inline void drain(kalpick::Picker& picker, std::vector<kalpick::Pick>& picks) {
    while (const auto pick = picker.pop()) picks.push_back(*pick);
}

/// Pushes the frames from `first` to `end`, `chunk` at a time.
inline void push(kalpick::Picker& picker, const std::vector<double>& samples, std::size_t first, std::size_t end,
                 std::size_t chunk, std::vector<kalpick::Pick>& picks) {
    while (first < end) {
        first += picker.push(kalpick::Frames::interleaved(&samples[3 * first], 3, std::min(chunk, end - first)));
        drain(picker, picks);
    }
}

inline std::vector<kalpick::Pick> pick_all(const kalpick::PickerSettings& settings, const std::vector<double>& samples,
                                           std::size_t chunk = SIZE_MAX) {
    kalpick::Picker picker(settings);
    std::vector<kalpick::Pick> picks;
    push(picker, samples, 0, samples.size() / 3, chunk, picks);
    picker.flush();
    drain(picker, picks);
    return picks;
}

inline bool identical(const std::vector<kalpick::Pick>& a, const std::vector<kalpick::Pick>& b) {
    return std::equal(a.begin(), a.end(), b.begin(), b.end(), [](const kalpick::Pick& x, const kalpick::Pick& y) {
        return x.time == y.time && x.index == y.index && x.p_index == y.p_index && x.phase == y.phase &&
               x.score == y.score && x.snr == y.snr && x.frequency == y.frequency && x.amplitude == y.amplitude;
    });
}
