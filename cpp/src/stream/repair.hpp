// Mends one component's samples in place. Missing samples are NaN. Each function may look `repair_context` samples
// either side of those it is given.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "kalpick/noise.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

constexpr std::ptrdiff_t repair_context = 20;

/// Marks as missing the runs of one value, and the straight lines, with which loggers, archives and programs fill their
/// gaps. It looks back up to 192 samples, and never ahead.
class PaddingMarker {
public:
    /// `count` is a multiple of 16, up to 64. It may mark `reach` samples before the first. Returns how many runs
    /// began.
    unsigned mark(double* samples, std::ptrdiff_t count, std::ptrdiff_t reach) {
        has_marked_ = false;
        // With few branches, since ties among small counts are too common to be foreseen.
        int signs = may_be_straight(samples + count - 1, 0, 8) ? 1 : 0;
        for (std::ptrdiff_t k = 0; k < count; k += 16) signs |= may_be_flat(samples + k) ? 1 : 0;
        if (signs != 0 || !std::isnan(padding_)) return search(samples, count, reach);
        flat_ = 0;
        return 0;
    }
    /// Whether the last call marked any.
    [[nodiscard]] bool has_marked() const { return has_marked_; }
    void transfer(StateArchive& archive);

private:
    /// A straight line that was rounded has steps of at most two sizes.
    struct Line {
        double low = 0, high = 0;
        double widest = 0;  ///< They are at most this far apart, and differ by far less from what they stand for.

        /// Whether the step from one sample to the next fits, and then counts it in.
        bool takes(double from, double to);
    };

    /// A few times the precision of a 32-bit float.
    static constexpr double rounding_share = 5e-7;

    /// Whether two of three steps may be equal, as those of a line are, at both these distances before a sample.
    static bool may_be_straight(const double* x, std::ptrdiff_t near, std::ptrdiff_t far) {
        const auto least_change = [](const double* at) {
            const double a = at[0] - at[-1], b = at[-1] - at[-2], c = at[-2] - at[-3];
            return std::min(std::min(std::abs(a - b), std::abs(b - c)), std::abs(a - c));
        };
        return std::max(least_change(x - near), least_change(x - far)) <= rounding_share * std::abs(*x);
    }
    /// Whether three of the 8 samples from this one equal the last, in all but the sign.
    static bool may_be_flat(const double* first) {
        const auto bits = [first](int k) {
            std::uint64_t own = 0;
            std::memcpy(&own, first + k, sizeof own);
            return own;
        };
        return ((bits(7) ^ bits(0)) | (bits(7) ^ bits(3)) | (bits(7) ^ bits(5))) << 1U == 0 && !std::isnan(*first);
    }

    unsigned search(double* samples, std::ptrdiff_t count, std::ptrdiff_t reach);
    unsigned mark_group(double* group);
    bool marks_line(double* last, const double* earliest);

    double padding_ = unset;    // The last value of a run that is still going,
    Line line_;                 // and its steps.
    std::int64_t flat_ = 0;     // How long a run that is taken as data has lasted,
    std::int64_t allowed_ = 0;  // and how long it may.
    bool has_marked_ = false;
};

/// Tells when a digitiser has reached its limit.
class ClipWatch {
public:
    /// Follows the sum of each block's steps, and tells whether this one is far above the usual.
    bool is_loud(double steps) {
        usual_steps_ = steps < 1.01 * usual_steps_ && steps > 0 ? steps : 1.01 * usual_steps_;
        return steps > 3 * usual_steps_;
    }
    /// Whether clipping begins among these samples, the first of which is this `frame`, after a good while without.
    bool sees_clipping(const double* samples, std::ptrdiff_t count, std::int64_t frame);
    void transfer(StateArchive& archive);

private:
    std::int64_t quiet_from_ = -StateArchive::largest_count;
    double usual_steps_ = HUGE_VAL;
};

/// Replaces up to three samples from this one with a line, if they stand far out from all around them.
bool remove_spike(double* sample);

/// Fills a gap with the mirror image of what came before it, which keeps the noise's level and colour.
/// It looks back as far as the gap is long.
void bridge_gap(double* gap, std::ptrdiff_t length);

}  // namespace kalpick
