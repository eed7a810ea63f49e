#include "auto/onset.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "auto/weights.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr Frame cell_frames = 4;
constexpr size_t candidates = onset_early + onset_late;
using Posterior = std::array<float, candidates>;

// A bell whose standard deviation is 3 frames.
constexpr size_t bell_reach = 6;
constexpr std::array<float, 2 * bell_reach + 1> bell{0.14F, 0.25F, 0.41F, 0.61F, 0.8F,  0.95F, 1.0F,
                                                     0.95F, 0.8F,  0.61F, 0.41F, 0.25F, 0.14F};
// A first motion is given if its odds are 20 to 1.
constexpr float sure_polarity = 3.0F;
constexpr float covered_share = 0.68F;
// Errors are this much larger at a site that the timer has not seen.
constexpr float unseen_site = 1.25F;

// The densest neighbourhood is found first, and then the mean within it.
float likeliest_place(const Posterior& posterior) {
    std::array<float, candidates + 2 * bell_reach> padded{};
    std::copy(posterior.begin(), posterior.end(), padded.begin() + bell_reach);
    Posterior density{};
    for (size_t tap = 0; tap < bell.size(); ++tap) {
        for (size_t k = 0; k < candidates; ++k) density[k] += bell[tap] * padded[k + tap];
    }
    const auto peak = static_cast<size_t>(std::max_element(density.begin(), density.end()) - density.begin());
    float shift = 0;
    for (size_t tap = 0; tap < bell.size(); ++tap)
        shift += bell[tap] * padded[peak + tap] * (static_cast<float>(tap) - bell_reach);
    return within(static_cast<float>(peak) + shift / density[peak], 0, candidates - 1);
}

// Each frame's probability is taken as spread evenly over it.
float half_width(const Posterior& posterior, size_t middle) {
    float covered = 0;
    for (size_t away = 0; away < candidates; ++away) {
        const float more = (middle >= away ? posterior[middle - away] : 0) +
                           (away > 0 && middle + away < candidates ? posterior[middle + away] : 0);
        const float share = (covered_share - covered) / more;
        if (share <= 1) return away == 0 ? share / 2 : static_cast<float>(away) - 0.5F + share;
        covered += more;
    }
    return candidates;
}

}  // namespace

OnsetTimer::OnsetTimer()
    : window_(timer_graph().find("window")),
      output_(timer_graph().find("onset")),
      network_(timer_graph(), -1, output_, kernels::onset_frames) {}

Onset OnsetTimer::time(const Octave& octave, const Peak& peak, Frame end) {
    const Frame centre = peak.centre(), earliest = centre - onset_early;
    std::array<float, kernels::onset_frames * onset_features>
        features;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    const WindowSource source = make_onset_window(*kernels_, octave, centre, end, peak.is_s != 0, features.data());
    constexpr size_t first_shown = window_before - row_frames / 2 - peak_rows * row_frames;
    for (size_t k = 0; k < peak.probabilities.size() * kernels::row_frames; ++k)
        features[(first_shown + k) * onset_features + kernels::onset_series] =
            peak.probabilities[k / kernels::row_frames];
    constexpr Row first_cell = (window_before - onset_early) / cell_frames;
    network_.begin_window(kernels::onset_frames);
    network_.write(window_, 0, network_.allowed(window_), features.data());
    network_.make(output_, first_cell, first_cell + candidates / cell_frames);
    const auto output = [&](size_t k) {
        return network_.row(output_, first_cell + static_cast<Row>(k) / cell_frames) + k % cell_frames;
    };

    const auto count = static_cast<size_t>(std::clamp<Frame>(end - 2 - earliest, 1, candidates));
    Posterior posterior{};
    float largest = -HUGE_VALF, total = 0, upward = 0;
    for (size_t k = 0; k < count; ++k) largest = std::max(largest, *output(k));
    for (size_t k = 0; k < count; ++k) total += posterior[k] = std::exp(*output(k) - largest);
    for (size_t k = 0; k < count; ++k) upward += (posterior[k] /= total) * output(k)[cell_frames] * source.sign;

    const float place = likeliest_place(posterior), whole = std::round(place);
    const bool has_polarity = peak.is_s == 0 && (source.live & 1U) != 0 && std::abs(upward) > sure_polarity;
    return {earliest + static_cast<Frame>(whole), place - whole,
            unseen_site * half_width(posterior, static_cast<size_t>(whole)), has_polarity ? (upward > 0 ? 1 : -1) : 0,
            source.live};
}

}  // namespace kalpick
