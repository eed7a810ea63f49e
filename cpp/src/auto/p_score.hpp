// Is a candidate a P? A first look uses the frames that timed it; the verdict waits to see what follows.
#pragma once

#include "auto/model.hpp"
#include "auto/onset.hpp"

namespace kalpick {

/// The verdict uses frames up to this many after a candidate.
constexpr Frame verdict_horizon = 576;

struct Candidate {
    Frame frame = 0;  ///< Where the rise peaked.
    float rise = 0, period = 0;
    Onset onset;
    float first_look = 0;  ///< Log odds.
};

/// The other candidates' first looks, as far as they beat this one's.
struct Rivals {
    float just_before = 0, just_after = 0, later = 0;
};

/// How a candidate stands to the last P, if that is recent. The chances are 0 if not.
struct Context {
    float in_event = 0;  ///< That the last P was real, fading with the time since.
    float is_its_s = 0, s_has_passed = 0, s_is_to_come = 0;
    float larger = 0;  ///< The log of this candidate's energy over that P's.
};

inline float combined(Rise rise) { return 0.65F * rise.vertical + 0.35F * rise.horizontal; }

float first_look(const Octave& octave, const Candidate& candidate);
float verdict(const Octave& octave, const Candidate& candidate, const Rivals& rivals, const Context& context);
/// For when a P cannot wait for the verdict.
float hasty_verdict(const Octave& octave, const Candidate& candidate, const Rivals& rivals, const Context& context);

}  // namespace kalpick
