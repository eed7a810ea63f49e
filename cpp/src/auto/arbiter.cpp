#include "auto/arbiter.hpp"

#include <algorithm>
#include <cmath>

#include "auto/onset_window.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr auto usual_score = static_cast<float>(default_min_score);
// A peak this sure does not wait for the next octave.
constexpr float sure_log_odds = 2.0F;
// The finer octave times an arrival better, so it keeps it unless its log odds are lower by this much.
constexpr float outranking = 2.0F;
// In frames of the coarser octave: two peaks this close are one arrival, if they are of one phase, or if they are not.
constexpr Frame same_phase_frames = 40, other_phase_frames = 10;
// In frames of the coarsest octave: no peak is decided on after one that lies this much later.
constexpr Frame most_disorder = 768;
// An S is seldom more than ten times its P, which at this SNR would stand clear of the noise.
constexpr double loud_decibels = 24, least_vertical_share = 0.4;
constexpr float least_open_p = 0.15F;

float s_score(const Peak& s, float open_p) {
    return probability_of(s.log_odds + paired_gain * open_p - lone_loss * (1 - open_p));
}

// An arrival adds power. Where that falls by 3 to 9 dB, an S is ever more surely the end of what came before.
float rise_share(double snr) { return within(static_cast<float>(snr + 9) / 6, 0, 1); }

bool is_within(Frame one, Frame other, Frame frames, int octave) { return std::abs(one - other) <= frames << octave; }

}  // namespace

Arbiter::Arbiter(int finest, int coarsest, double min_score)
    : finest_(finest), coarsest_(coarsest), min_score_(static_cast<float>(given_or(min_score, default_min_score))) {}

void Arbiter::begin() {
    undecided_.count = unpaired_.count = 0;
    known_count_ = 0;
}

// A weak pick of a finer octave does not stand in the way of a good one.
bool Arbiter::is_known(const Peak& peak) const {
    const float least = std::min(probability_of(peak.log_odds), usual_score);
    const Frame frame = peak.input_frame();
    const std::int64_t oldest = std::max<std::int64_t>(known_count_ - static_cast<std::int64_t>(known_.size()), 0);
    for (std::int64_t number = known_count_ - 1; number >= oldest && finest_ < coarsest_; --number) {
        const Known& one = known_[static_cast<size_t>(number) % known_.size()];
        if (one.frame + (most_disorder << coarsest_) < frame) break;
        const Frame reach = one.is_s == peak.is_s ? same_phase_frames : other_phase_frames;
        if (is_within(one.frame, frame, reach, std::max(one.octave, peak.octave)) && one.octave != peak.octave &&
            one.score >= least)
            return true;
    }
    return false;
}

void Arbiter::consider(const Peak& peak, PeakTimer& timer, ArrivalSink& sink) {
    size_t twin = undecided_.count;
    for (size_t i = 0; i < undecided_.count; ++i) {
        const Peak& finer = undecided_.items[i];
        if (finer.octave + 1 == peak.octave && finer.is_s == peak.is_s &&
            is_within(finer.input_frame(), peak.input_frame(), match_frames, peak.octave) &&
            (twin == undecided_.count || finer.log_odds > undecided_.items[twin].log_odds)) {
            twin = i;
        }
    }
    if (twin < undecided_.count) {
        Peak finer = undecided_.take(twin);
        if (finer.log_odds + outranking > peak.log_odds) {
            finer.log_odds = std::max(finer.log_odds, peak.log_odds);
            return decide(finer, timer, sink);
        }
    }
    if (peak.octave == coarsest_ || peak.log_odds > sure_log_odds || undecided_.is_full())
        return decide(peak, timer, sink);
    undecided_.add(peak);
}

void Arbiter::pass(int octave, Frame until, PeakTimer& timer, ArrivalSink& sink) {
    for (size_t i = 0; i < undecided_.count;) {
        const Peak& finer = undecided_.items[i];
        if (finer.octave + 1 == octave && finer.input_frame() + (match_frames << octave) <= until) {
            decide(undecided_.take(i), timer, sink);
        } else {
            ++i;
        }
    }
    if (octave < coarsest_) return;
    for (size_t i = 0; i < unpaired_.count;) {
        if (unpaired_.items[i].peak.input_frame() + (match_frames << octave) * (finest_ < coarsest_ ? 1 : 0) <= until) {
            pair(unpaired_.take(i), sink);
        } else {
            ++i;
        }
    }
}

// So loud an S cannot have hidden its P. If it has none, and moves the vertical too, it is itself the first arrival.
bool Arbiter::is_misnamed_p(const Peak& s, PeakTimer& timer) const {
    if (s.is_s == 0 || probability_of(s.log_odds) < usual_score || open_p(s) > least_open_p) return false;
    for (size_t i = 0; i < undecided_.count; ++i) {
        if (undecided_.items[i].is_s == 0) return false;
    }
    const Pick across = timer.time(s).pick;
    if (across.component == 0 || !(across.snr > loud_decibels)) return false;
    Peak p = s;
    p.is_s = 0;
    const Pick vertical = timer.time(p).pick;
    return vertical.component == 0 && vertical.amplitude > least_vertical_share * across.amplitude;
}

void Arbiter::decide(Peak peak, PeakTimer& timer, ArrivalSink& sink) {
    if (is_known(peak)) return;
    if (is_misnamed_p(peak, timer)) peak.is_s = 0;
    const float score = probability_of(peak.log_odds);
    // An S that is given may name a P that is not.
    const bool is_needed = peak.is_s != 0 ? s_score(peak, 1) >= min_score_ : score >= std::min(min_score_, usual_score);
    Arrival arrival = is_needed ? timer.time(peak) : Arrival{-1, -1, {}};
    known_[static_cast<size_t>(known_count_++) % known_.size()] = {peak.input_frame(), arrival.frame, score, 0,
                                                                   peak.octave,        peak.is_s};
    if (peak.is_s == 0) {
        arrival.pick.score = score;
        if (score >= min_score_) sink.report(arrival);
    } else if (unpaired_.is_full() || open_p(peak) > probability_of(sure_log_odds)) {
        pair({peak, arrival}, sink);
    } else {
        unpaired_.add({peak, arrival});
    }
}

float Arbiter::open_p(const Peak& s) const {
    float best = 0;
    for (size_t i = 0; i < std::min(static_cast<size_t>(known_count_), known_.size()); ++i) {
        const Known& p = known_[i];
        if (p.is_s == 0 && p.frame < s.input_frame() &&
            is_within(p.frame, s.input_frame(), furthest_p, std::max(p.octave, s.octave)))
            best = std::max(best, p.score * (1 - p.answered));
    }
    return best;
}

// Its P is the latest that is about as likely as any. That must not be weaker than both the S and the usual threshold,
// so that whoever is given the S is given its P too.
void Arbiter::pair(const Unpaired& s, ArrivalSink& sink) {
    const Frame frame = s.peak.input_frame();
    const float open = open_p(s.peak), score = s_score(s.peak, open);
    Known* own = nullptr;
    for (size_t i = 0; i < std::min(static_cast<size_t>(known_count_), known_.size()); ++i) {
        Known& p = known_[i];
        if (p.is_s == 0 && p.frame < frame &&
            is_within(p.frame, frame, furthest_p, std::max(p.octave, s.peak.octave)) &&
            p.score >= std::min(score, usual_score) && p.score * (1 - p.answered) >= open / 2 && p.answered < score &&
            (own == nullptr || p.frame > own->frame)) {
            own = &p;
        }
    }
    if (own != nullptr) own->answered = score;
    Arrival arrival = s.arrival;
    const float own_score = score * rise_share(arrival.pick.snr);
    if (!(own_score >= min_score_) || arrival.frame < 0) return;
    arrival.pick.score = own_score;
    arrival.p_frame = own == nullptr ? -1 : own->onset;
    if (arrival.p_frame < arrival.frame) sink.report(arrival);
}

Frame Arbiter::earliest() const {
    Frame frame = INT64_MAX;
    const auto allow_for = [&](const Peak& peak) {
        frame = std::min(frame, peak.input_frame() - ((onset_early + 1) << peak.octave));
    };
    for (size_t i = 0; i < undecided_.count; ++i) allow_for(undecided_.items[i]);
    for (size_t i = 0; i < unpaired_.count; ++i) allow_for(unpaired_.items[i].peak);
    return frame;
}

Frame Arbiter::latest() const {
    Frame frame = 0;
    for (size_t i = 0; i < undecided_.count; ++i) frame = std::max(frame, undecided_.items[i].input_frame());
    for (size_t i = 0; i < unpaired_.count; ++i) frame = std::max(frame, unpaired_.items[i].peak.input_frame());
    return frame;
}

void Arbiter::transfer(StateArchive& archive) {
    archive.bounded(undecided_.count, 0, static_cast<std::int64_t>(undecided_.items.size()));
    for (size_t i = 0; i < undecided_.count; ++i) undecided_.items[i].transfer(archive, finest_, coarsest_ - 1);
    archive.bounded(unpaired_.count, 0, static_cast<std::int64_t>(unpaired_.items.size()));
    for (size_t i = 0; i < unpaired_.count; ++i) {
        unpaired_.items[i].peak.transfer(archive, finest_, coarsest_);
        archive.bounded(unpaired_.items[i].arrival.frame, -1, StateArchive::largest_count);
        transfer_pick(archive, unpaired_.items[i].arrival.pick);
    }
    archive.counter(known_count_);
    for (size_t i = 0; i < std::min(static_cast<size_t>(known_count_), known_.size()); ++i) {
        Known& one = known_[i];
        archive.counter(one.frame);
        archive.bounded(one.onset, -1, StateArchive::largest_count);
        archive.value(one.score);
        archive.value(one.answered);
        archive.bounded(one.octave, finest_, coarsest_);
        archive.bounded(one.is_s, 0, 1);
    }
}

}  // namespace kalpick
