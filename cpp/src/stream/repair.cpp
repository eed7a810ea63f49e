#include "stream/repair.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace kalpick {
namespace {

using std::ptrdiff_t;

constexpr ptrdiff_t shortest_padding = 16;
constexpr ptrdiff_t padding_context = 64;
// A clipped swing is flat too, as is a coarse digitiser's quiet. They are padding after 512 and 4,096 samples.
constexpr std::int64_t longest_clip = 512;
constexpr std::int64_t longest_quiet = 4096;

// A line has 32 steps or more, and the steps before it changed 4 times as much as its own do.
constexpr ptrdiff_t shortest_line = 32, longest_line_sought = 128;
constexpr double line_contrast = 4;

// In smallest steps. Noise of a few counts repeats its extremes by chance.
constexpr double least_clipped_range = 64;
// Clipped swings within 2,048 frames of one another count once.
constexpr std::int64_t one_clipping = 2048;

// An anti-alias filter makes any real pulse ring, so no step of it is 8 times those around it.
constexpr double spike_factor = 8.0;
constexpr ptrdiff_t widest_spike = 3;

// How long the flat run that starts at `first` may last as data.
std::int64_t allowed_flat(const double* first) {
    ptrdiff_t known = 0;
    ptrdiff_t repeats = 0;
    double largest_step = 0.0;
    double low = HUGE_VAL;
    double high = -HUGE_VAL;
    for (const double* x = first - 1; known < padding_context && !std::isnan(*x - x[-1]); --x, ++known) {
        repeats += *x == x[-1] ? 1 : 0;
        largest_step = std::max(largest_step, std::abs(*x - x[-1]));
        low = std::min(low, *x);
        high = std::max(high, *x);
    }
    const double step_in = std::abs(*first - first[-1]);
    if (known < 2 || !(step_in <= 4 * largest_step)) return 0;
    if (*first != 0 && (*first >= high || *first <= low) && 4 * repeats <= known) return longest_clip;
    return 4 * repeats > known ? longest_quiet : 0;
}

// The mean change from step to step in the 32 samples before this one, or NaN.
double roughness_before(const double* first) {
    double total = 0;
    for (const double* x = first - 32; x < first; ++x) total += std::abs(*x - 2 * x[-1] + x[-2]);
    return total / 32;
}

// The mean of the samples from `first` on, going in `direction`, up to a missing one.
double local_mean(const double* first, ptrdiff_t direction, ptrdiff_t most) {
    double sum = 0.0;
    ptrdiff_t n = 0;
    for (; n < most && !std::isnan(first[n * direction]); ++n) sum += first[n * direction];
    return sum / static_cast<double>(n);
}

// In white noise a level is best told from many samples, and in smooth noise from the nearest alone.
ptrdiff_t level_samples(const double* last) {
    double near = 0.0;
    double far = 0.0;
    for (const double* x = last; x > last - 12 && !std::isnan(*x - x[-1] - x[-8]); --x) {
        near += (*x - x[-1]) * (*x - x[-1]);
        far += (*x - x[-8]) * (*x - x[-8]);
    }
    const double whiteness = near < far ? near / far : 1.0;
    return 1 + std::lround(15 * whiteness);
}

}  // namespace

bool PaddingMarker::Line::takes(double from, double to) {
    const double step = to - from, rounding = std::min(rounding_share * std::abs(to) + widest / 1e4, widest / 4);
    if (std::abs(step - low) <= rounding || std::abs(step - high) <= rounding) return true;
    if (!(std::max(high, step) - std::min(low, step) <= widest)) return false;
    // Cutting off fractions rounds the other way below zero, which makes one odd step there.
    if (high - low > rounding) return from * to <= 0 && low * high > 0;
    low = std::min(low, step), high = std::max(high, step);
    return true;
}

unsigned PaddingMarker::search(double* samples, ptrdiff_t count, ptrdiff_t reach) {
    unsigned runs = 0;
    for (double *first = samples, *end = samples + count; first < end; first += 16) {
        // A run of 16 equal samples that ends with either 8 of these has all of the first 8.
        if (!std::isnan(padding_) || may_be_flat(first)) {
            runs += mark_group(first);
            runs += mark_group(first + 8);
        } else {
            flat_ = 0;
        }
    }
    double* const last = samples + count - 1;
    if (std::isnan(padding_) && flat_ == 0 && may_be_straight(last, 0, 8) && may_be_straight(last, 16, 24))
        runs += marks_line(last, samples - reach) ? 1 : 0;
    return runs;
}

bool PaddingMarker::marks_line(double* last, const double* earliest) {
    // Any line that is first seen here begins after those samples.
    Line line{*last - last[-1], *last - last[-1], 2 * roughness_before(last - longest_line_sought) / line_contrast};
    double* first = last;
    int moves = 0;
    for (; last - first < longest_line_sought && line.takes(first[-1], *first); --first)
        moves += first[-1] != *first ? 1 : 0;
    // A flat run may be clipping, and has rules of its own.
    if (last - first < shortest_line || moves < 3) return false;
    const double roughness = roughness_before(first);
    if (!(line_contrast * (line.high - line.low) < roughness)) return false;
    padding_ = *last, line_ = {line.low, line.high, roughness / line_contrast}, has_marked_ = true;
    for (double* x = last; x > first && x >= earliest; --x) *x = unset;
    return true;
}

unsigned PaddingMarker::mark_group(double* group) {
    double* const last = group + 7;
    if (!std::isnan(padding_)) {
        double* x = group;
        for (; x <= last && (*x == padding_ || line_.widest > 0) && line_.takes(padding_, *x); ++x)
            padding_ = std::exchange(*x, unset);
        if (x <= last) padding_ = unset;
        has_marked_ = true;
        return 0;
    }
    double* first = last;
    while (last - first < shortest_padding + 8 && first[-1] == *last) --first;
    if (last - first + 1 < shortest_padding) {
        flat_ = 0;
        return 0;
    }
    if (flat_ == 0) allowed_ = allowed_flat(first);
    if (flat_ >= 0 && flat_ < std::min(allowed_, longest_quiet)) {
        flat_ += 8;
        return 0;
    }
    // It may be the start of a line that rises by less than a count in 16 samples.
    line_ = {0, 0, flat_ == 0 ? std::fmax(roughness_before(first) / line_contrast, 0) : 0};
    padding_ = *last, flat_ = 0, has_marked_ = true;
    std::fill(first, last + 1, unset);
    return 1;
}

void PaddingMarker::transfer(StateArchive& archive) {
    archive.value(padding_);
    archive.counter(flat_);
    archive.counter(allowed_);
    if (archive.version() > 2) archive.value(line_);
}

bool ClipWatch::sees_clipping(const double* samples, ptrdiff_t count, std::int64_t frame) {
    const double *first = samples - padding_context, *end = samples + count;
    double low = HUGE_VAL, high = -HUGE_VAL, least_step = HUGE_VAL;
    for (const double* x = first; x < end; ++x) {
        low = std::min(low, *x), high = std::max(high, *x);
        if (*x != x[-1]) least_step = std::min(least_step, std::abs(*x - x[-1]));
    }
    if (!(high - low > least_clipped_range * least_step)) return false;
    // A smooth crest of whole counts may be flat for two samples, but for three only if it is reached by small steps.
    const auto is_limit = [&](double limit) {
        int flats = 0;
        bool is_abrupt = false, is_long = false;
        for (const double* x = samples; x < end; ++x) {
            if (*x != x[-1] || *x != limit) continue;
            ++flats;
            is_abrupt = is_abrupt || std::abs(*x - x[-2]) > 4 * least_step;
            is_long = is_long || (*x == x[-2] && std::abs(*x - x[-3]) > 4 * least_step);
        }
        return is_long || (is_abrupt && flats >= 3);
    };
    if (!is_limit(low) && !is_limit(high)) return false;
    return frame >= std::exchange(quiet_from_, frame + one_clipping);
}

void ClipWatch::transfer(StateArchive& archive) {
    archive.value(quiet_from_);
    archive.value(usual_steps_);
}

bool remove_spike(double* sample) {
    // Most samples fail at once, on the three steps before their own.
    const auto step = [sample](ptrdiff_t k) { return std::abs(sample[k] - sample[k - 1]); };
    if (spike_factor * std::max(std::max(step(-1), step(-2)), step(-3)) >= step(0)) return false;
    const bool has_before = !std::isnan(sample[-1]);
    for (ptrdiff_t width = 1; width <= widest_spike && !std::isnan(sample[width - 1]); ++width) {
        const double before = has_before ? sample[-1] : sample[width];
        const double after = std::isnan(sample[width]) ? before : sample[width];
        const double height = std::min(std::abs(*sample - before), std::abs(sample[width - 1] - after));
        double around = std::abs(after - before) / static_cast<double>(width + 1);
        for (ptrdiff_t k = 1; k + widest_spike < repair_context && spike_factor * around < height; ++k) {
            // With NaN second, the greater is the first.
            around = std::max(around, std::abs(sample[-k] - sample[-k - 1]));
            around = std::max(around, std::abs(sample[width + k] - sample[width + k - 1]));
        }
        if (!(spike_factor * around < height) || around == 0) continue;
        for (ptrdiff_t k = 0; k < width; ++k) {
            sample[k] = before + (after - before) * static_cast<double>(k + 1) / static_cast<double>(width + 1);
        }
        return true;
    }
    return false;
}

void bridge_gap(double* gap, ptrdiff_t length) {
    const ptrdiff_t averaged = level_samples(gap - 1);
    // The image turns round wherever the data before it runs out.
    const double* source = gap - 1;
    ptrdiff_t direction = -1;
    for (ptrdiff_t k = 0; k < length; ++k) {
        if (std::isnan(source[direction]) || source + direction == gap) direction = -direction;
        if (!std::isnan(source[direction]) && source + direction != gap) source += direction;
        gap[k] = *source;
    }
    if (std::isnan(gap[length])) return;
    const double mismatch = local_mean(gap + length, 1, averaged) - local_mean(gap + length - 1, -1, averaged);
    for (ptrdiff_t k = 0; k < length; ++k)
        gap[k] += mismatch * static_cast<double>(k + 1) / static_cast<double>(length + 1);
}

}  // namespace kalpick
