// Settings are refused when an object is made, in words that name the setting, its value and what is allowed.
#pragma once

#include <array>
#include <cmath>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <string_view>

namespace kalpick {

constexpr double pi = 3.141592653589793;

inline std::string shown(double value) {
    std::array<char, 32> text{};
    std::snprintf(text.data(), text.size(), "%g", value);
    return text.data();
}

inline void check_range(std::string_view name, double value, double low, double high, std::string_view unit = "") {
    if (low <= value && value <= high) return;
    const std::string suffix = unit.empty() ? "" : " " + std::string(unit);
    throw std::invalid_argument(std::string(name) + " (" + shown(value) + suffix + ") must be from " + shown(low) +
                                " to " + shown(high) + suffix + ".");
}

inline void check_sampling_rate(double hertz) { check_range("sampling_rate", hertz, 1e-3, 1e9, "Hz"); }

inline void check_frequency(std::string_view name, double hertz, double sampling_rate) {
    if (hertz > 0 && hertz <= sampling_rate / 2) return;
    throw std::invalid_argument(std::string(name) + " (" + shown(hertz) +
                                " Hz) must be above 0 and at most the Nyquist frequency, " + shown(sampling_rate / 2) +
                                " Hz.");
}

inline void check_band(std::string_view name, double low, double high, double sampling_rate) {
    check_frequency(name, low, sampling_rate);
    check_frequency(name, high, sampling_rate);
    if (low < high) return;
    throw std::invalid_argument(std::string(name) + " (" + shown(low) + " to " + shown(high) +
                                " Hz) must give the low edge first.");
}

/// A setting that is NaN was left to the library.
inline double given_or(double setting, double otherwise) { return std::isnan(setting) ? otherwise : setting; }

inline float probability_of(float log_odds) { return 1 / (1 + std::exp(-log_odds)); }
/// Also for NaN, which gives `low`.
inline float within(float x, float low, float high) { return x > low ? (x < high ? x : high) : low; }

}  // namespace kalpick
