// Is a candidate a P? A first look uses the frames that timed it; the verdict waits to see what follows.
#pragma once

#include "auto/model.hpp"
#include "auto/onset.hpp"
#include "auto/s_search.hpp"

namespace kalpick {

/// The verdict uses frames up to this many after a candidate.
constexpr Frame verdict_horizon = 576;

/// A buried P is taken to lie this many frames before the candidate that its S makes.
constexpr Frame buried_p_lead = 96;

struct Candidate {
    Frame frame = 0;  ///< Where the rise peaked.
    float rise = 0, period = 0;
    Onset onset;
    float glance = 0, first_look = 0;  ///< Log odds.
};

/// How a candidate stands to the last P, if that is recent. The chances are 0 if not.
struct Context {
    float in_event = 0;  ///< That the last P was real, fading with the time since.
    float is_its_s = 0, s_is_to_come = 0;
};

inline float combined(Rise rise) { return 0.65F * rise.vertical + 0.35F * rise.horizontal; }

/// From the band energies alone, to spare the timing of most candidates: could this be an arrival at all?
float glance(const Octave& octave, const Candidate& candidate);
float first_look(const Octave& octave, const Candidate& candidate);

class Verdict {
public:
    /// `rival` is how far the first look of a candidate just before comes up to this one's.
    /// A `hasty` verdict is for when a P cannot wait to see what follows.
    Verdict(const Octave& octave, const Candidate& candidate, float rival, bool hasty);

    /// The log odds before the context, which is costly and counts only against.
    [[nodiscard]] float alone() const { return odds_.sum(); }
    float given(const Context& context);

private:
    Odds odds_;
    Frame subject_;
    bool hasty_;
};

/// For a candidate that is no P: is `s`, which was sought from a little before it, an S whose P is buried in noise?
float lone_s_verdict(const Octave& octave, const Candidate& candidate, const SSearch::Found& s);

}  // namespace kalpick
