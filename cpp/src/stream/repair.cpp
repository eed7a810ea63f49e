#include "stream/repair.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace kalpick {
namespace {

using std::ptrdiff_t;

constexpr ptrdiff_t shortest_padding = 16;
constexpr ptrdiff_t padding_context = 64;
// A clipped swing, and the quiet of a coarse digitiser, are flat too. After this many samples they count as padding.
constexpr std::int64_t longest_clip = 512;
constexpr std::int64_t longest_quiet = 4096;

// In smallest steps. Noise of a few counts repeats its extremes by chance.
constexpr double least_clipped_range = 64;
// Clipped swings within this many frames of one another count once.
constexpr std::int64_t one_clipping = 2048;

// An anti-alias filter makes any real pulse ring, so no step of it is this many times those around it.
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

unsigned PaddingMarker::mark(double* samples, ptrdiff_t count) {
    unsigned runs = 0;
    for (double* group = samples; group < samples + count; group += 8) {
        double* const last = group + 7;
        if (!std::isnan(padding_)) {
            double* x = group;
            for (; x <= last && *x == padding_; ++x) *x = unset;
            if (x <= last) padding_ = unset;
            continue;
        }
        // One branch, since in small counts either test alone often fails, at random.
        if (std::abs(*last - last[-1]) + std::abs(*last - last[-4]) + std::abs(*last - last[-8]) != 0) {
            flat_ = 0;
            continue;
        }
        double* first = last;
        while (last - first < shortest_padding + 8 && first[-1] == *last) --first;
        if (last - first + 1 < shortest_padding) {
            flat_ = 0;
            continue;
        }
        if (flat_ == 0) allowed_ = allowed_flat(first);
        if (flat_ >= 0 && flat_ < std::min(allowed_, longest_quiet)) {
            flat_ += 8;
            continue;
        }
        padding_ = *last;
        std::fill(first, last + 1, unset);
        flat_ = 0;
        ++runs;
    }
    return runs;
}

void PaddingMarker::transfer(StateArchive& archive) {
    archive.value(padding_);
    archive.counter(flat_);
    archive.counter(allowed_);
}

bool ClipWatch::sees_clipping(const double* samples, ptrdiff_t count, std::int64_t frame) {
    const double *first = samples - padding_context, *end = samples + count;
    double low = HUGE_VAL, high = -HUGE_VAL, least_step = HUGE_VAL;
    for (const double* x = first; x < end; ++x) {
        low = std::min(low, *x), high = std::max(high, *x);
        if (*x != x[-1]) least_step = std::min(least_step, std::abs(*x - x[-1]));
    }
    if (!(high - low > least_clipped_range * least_step)) return false;
    // A smooth crest of whole counts is flat too, but is reached by small steps.
    int flats = 0;
    bool is_abrupt = false;
    for (const double* x = samples; x < end; ++x) {
        if (*x != x[-1] || (*x != low && *x != high)) continue;
        ++flats;
        is_abrupt = is_abrupt || std::abs(*x - x[-2]) > 4 * least_step;
    }
    if (flats < 2 || !is_abrupt) return false;
    return frame >= std::exchange(quiet_from_, frame + one_clipping);
}

void ClipWatch::transfer(StateArchive& archive) {
    archive.value(quiet_from_);
    archive.value(usual_steps_);
}

bool remove_spike(double* sample) {
    const bool has_before = !std::isnan(sample[-1]);
    for (ptrdiff_t width = 1; width <= widest_spike && !std::isnan(sample[width - 1]); ++width) {
        const double before = has_before ? sample[-1] : sample[width];
        const double after = std::isnan(sample[width]) ? before : sample[width];
        const double height = std::min(std::abs(*sample - before), std::abs(sample[width - 1] - after));
        double around = std::abs(after - before) / static_cast<double>(width + 1);
        for (ptrdiff_t k = 1; k + widest_spike < repair_context && spike_factor * around < height; ++k) {
            around = std::fmax(around, std::abs(sample[-k] - sample[-k - 1]));
            around = std::fmax(around, std::abs(sample[width + k] - sample[width + k - 1]));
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
