// Mends one component's samples in place. Missing samples are NaN. Each function may look `repair_context` samples
// either side of those it is given.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>

#include "kalpick/noise.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

constexpr std::ptrdiff_t repair_context = 20;

/// Marks as missing the runs of one value with which loggers and archives pad their gaps.
/// It looks back up to 96 samples, and never ahead.
class PaddingMarker {
public:
    /// `count` is a multiple of 8. Returns how many runs began.
    unsigned mark(double* samples, std::ptrdiff_t count);
    void transfer(StateArchive& archive);

private:
    double padding_ = unset;    // The value of a run that is still going.
    std::int64_t flat_ = 0;     // How long a run that is taken as data has lasted,
    std::int64_t allowed_ = 0;  // and how long it may.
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
