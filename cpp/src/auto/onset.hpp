// Times an arrival: a posterior over its first frame, from changes in variance of the filtered and whitened frames.
#pragma once

#include "auto/model.hpp"

namespace kalpick {

/// A P lies from this many frames before its candidate to this many after, and is timed on frames up to the last.
constexpr Frame onset_early = 56, onset_late = 40, onset_horizon = 96;

struct Onset {
    Frame frame = 0;
    float fraction = 0;  ///< Of a frame, to add.
    float spread = 0;    ///< The posterior's mean distance from it, in frames.
    /// ln(1 + the best likelihood ratio) of the change in all components, and in the whitened vertical.
    float change = 0, white_change = 0;
    std::int64_t polarity = 0;  ///< Wide, so that no padding goes into a checkpoint.
};

/// The dominant period, in frames, of what arrives at a frame: on the vertical, or on the horizontals.
float period_at(const History& history, Frame frame, bool horizontal);

Onset time_p(const Octave& octave, Frame candidate, float period);
/// `rough` is where the search put the S, with windows of `scale` times the shortest.
Onset time_s(const Octave& octave, Frame p, Frame rough, float period, float scale);

}  // namespace kalpick
