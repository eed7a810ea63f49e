#include "auto/arbiter.hpp"

#include <algorithm>
#include <cmath>

#include "auto/onset_window.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr auto usual_score = static_cast<float>(default_min_score);
// A P this sure does not wait for the next octave. An S always does, since that octave looks further ahead.
constexpr float sure_log_odds = 1.7F;
// An S does not wait for a likelier P than one of 0.88.
constexpr float sure_p = 0.88F;
// The surer octave reports an arrival. The finer times a P better, so it keeps one whose log odds are up to 1 lower.
constexpr float outranking = 1.0F;
// An arrival gains these log odds if a second octave is sure of it too.
constexpr float twin_gain = 1.0F;
// A second octave helps to time an arrival, unless its log odds are over 4 lower.
constexpr float furthest_twin = 4.0F;
// How much a unit of log odds counts in weighing the two.
constexpr float twin_weight = 0.3F;
// An onset that is known to 2 frames needs no help from a coarser octave.
constexpr float sharp_frames = 2;
// Two peaks of one phase are one arrival within 40 frames of the coarser octave.
constexpr Frame same_phase_frames = 40;
// Two of different phases are one within 10.
constexpr Frame other_phase_frames = 10;
// Two onsets within 5 frames are one. So are those within `other_phase_frames` of the finer octave.
constexpr Frame same_onset_frames = 5;
// No peak is decided after one that lies 896 frames of the coarsest octave later.
constexpr Frame most_disorder = 896;
// An S is seldom more than ten times its P, which at this SNR would stand clear of the noise.
constexpr double loud_decibels = 24, least_vertical_share = 0.4;
constexpr float least_open_p = 0.15F;
// A rival a quarter as likely as the P leaves an S without one.
constexpr float rival_share = 0.25F;
// An earlier P is a rival within 1,024 frames of the S.
constexpr Frame rival_frames = 1024;
// A P gains log odds of 1.5 from 100 frames after a sure S. Sooner, it is often part of that S.
constexpr float swarm_gain = 1.5F;
constexpr Frame after_s_frames = 100;
// A P loses log odds of 2.5 within 400 frames after a sure P that has no S yet: it is that event's coda. Without
// horizontals it loses none, since an S cannot be told from a new P there, and nor can a knock from the first P.
constexpr float second_p_loss = 2.5F;
constexpr Frame p_coda_frames = 400;
// The same for an S after a sure S.
constexpr float second_s_loss = 1.5F;
constexpr Frame s_coda_frames = 400;

float s_score(const Peak& s, float open_p) {
    return probability_of(s.log_odds + paired_gain * open_p - lone_loss * (1 - open_p));
}

// An arrival adds power. Where that falls by 3 to 9 dB, an S is ever more surely the end of what came before.
float rise_share(double snr) { return within(static_cast<float>(snr + 9) / 6, 0, 1); }

bool is_within(Frame one, Frame other, Frame frames, int octave) { return std::abs(one - other) <= frames << octave; }

// Each list has room for 64 peaks. A peak that finds it full is decided on at once.
constexpr size_t most_waiting = 64;

template <class T>
T take(std::vector<T>& list, size_t place) {
    const T item = list[place];
    list.erase(list.begin() + static_cast<std::ptrdiff_t>(place));
    return item;
}

template <class T>
void transfer_size(StateArchive& archive, std::vector<T>& list) {
    size_t size = list.size();
    archive.bounded(size, 0, static_cast<std::int64_t>(std::min(list.capacity(), most_waiting)));
    list.resize(size);
}

constexpr RunPick untimed{-1, -1, {}};

RunPick timed(const Peak& lead, const std::optional<Peak>& twin, PeakTimer& timer) {
    std::optional<Onset> onset = timer.time(lead);
    if (!onset) return untimed;
    if (twin && twin->log_odds > lead.log_odds - furthest_twin &&
        (twin->octave < lead.octave || onset->uncertainty > sharp_frames)) {
        if (const std::optional<Onset> other = timer.time(*twin))
            onset = combined(*onset, *other, std::exp(twin_weight * (twin->log_odds - lead.log_odds)));
    }
    return timer.measure(twin && onset->octave == twin->octave ? *twin : lead, *onset);
}

}  // namespace

Arbiter::Arbiter(int finest, int coarsest, bool has_horizontals, double min_score)
    : finest_(finest),
      coarsest_(coarsest),
      has_horizontals_(has_horizontals),
      min_score_(static_cast<float>(given_or(min_score, default_min_score))) {
    undecided_.reserve(finest < coarsest ? most_waiting : 0);
    unpaired_.reserve(most_waiting);
}

size_t Arbiter::memory_bytes() const {
    return undecided_.capacity() * sizeof(Undecided) + unpaired_.capacity() * sizeof(Unpaired);
}

void Arbiter::Known::answer(float s_score) {
    answered = s_score;
    open = is_s == 0 ? score * (1 - answered) : 0;
    as_s = is_s != 0 ? score : 0;
}

void Arbiter::begin() {
    undecided_.clear(), unpaired_.clear();
    known_count_ = 0;
}

template <class Self, class Visit>
void Arbiter::each_known(Self& self, Frame frame, Frame reach, Visit visit) {
    const size_t kept = self.known_.size(), next = static_cast<size_t>(self.known_count_) % kept;
    const auto count = static_cast<size_t>(std::min<std::int64_t>(self.known_count_, kept));
    const Frame oldest = frame - ((most_disorder + reach) << self.coarsest_);
    for (size_t age = 1; age <= count; ++age) {
        auto& one = self.known_[(next - age) % kept];
        if (one.frame < oldest) break;
        visit(one);
    }
}

// A weak pick of a finer octave does not stand in the way of a good one.
bool Arbiter::is_known(const Peak& peak) const {
    if (finest_ == coarsest_) return false;
    const float least = std::min(probability_of(peak.log_odds), usual_score);
    const Frame frame = peak.input_frame();
    bool is_known = false;
    each_known(*this, frame, same_phase_frames, [&](const Known& one) {
        const Frame reach = one.is_s == peak.is_s ? same_phase_frames : other_phase_frames;
        is_known = is_known || (is_within(one.frame, frame, reach, std::max(one.octave, peak.octave)) &&
                                one.octave != peak.octave && one.score >= least);
    });
    return is_known;
}

void Arbiter::consider(const Peak& peak, PeakTimer& timer, RunPickSink& sink) {
    size_t twin = undecided_.size();
    for (size_t i = 0; i < undecided_.size(); ++i) {
        const Peak& finer = undecided_[i].peak;
        if (finer.octave + 1 == peak.octave && finer.is_s == peak.is_s &&
            is_within(finer.input_frame(), peak.input_frame(), match_frames, peak.octave) &&
            (twin == undecided_.size() || finer.log_odds > undecided_[twin].peak.log_odds)) {
            twin = i;
        }
    }
    Undecided arrival{peak, {}};
    if (twin < undecided_.size()) {
        const Undecided earlier = take(undecided_, twin);
        arrival.finer = earlier.peak;
        if (earlier.finer && earlier.finer->log_odds > peak.log_odds) return decide(earlier, timer, sink);
        if (earlier.peak.log_odds > peak.log_odds) return decide(arrival, timer, sink);
    }
    if (peak.octave == coarsest_ || undecided_.size() == most_waiting ||
        (peak.is_s == 0 && peak.log_odds > sure_log_odds))
        return decide(arrival, timer, sink);
    undecided_.push_back(arrival);
}

void Arbiter::pass(int octave, Frame until, PeakTimer& timer, RunPickSink& sink) {
    for (size_t i = 0; i < undecided_.size();) {
        const Peak& finer = undecided_[i].peak;
        if (finer.octave + 1 == octave && finer.input_frame() + (match_frames << octave) <= until) {
            decide(take(undecided_, i), timer, sink);
        } else {
            ++i;
        }
    }
    if (octave < coarsest_) return;
    for (size_t i = 0; i < unpaired_.size();) {
        if (pairing_frame(unpaired_[i].peak) <= until) {
            pair(take(unpaired_, i), sink);
        } else {
            ++i;
        }
    }
}

Frame Arbiter::pairing_frame(const Peak& s) const {
    return s.input_frame() + (finest_ < coarsest_ ? match_frames << coarsest_ : 0);
}

std::array<Frame, Arbiter::most_octaves> Arbiter::awaited() const {
    std::array<Frame, most_octaves> until{};
    until.fill(INT64_MAX);
    const auto await = [&](int octave, Frame frame) {
        Frame& own = until[static_cast<size_t>(octave - finest_)];
        own = std::min(own, frame);
    };
    for (const Undecided& one : undecided_)
        await(one.peak.octave + 1, one.peak.input_frame() + (match_frames << (one.peak.octave + 1)));
    for (const Unpaired& one : unpaired_) await(coarsest_, pairing_frame(one.peak));
    return until;
}

// So loud an S cannot have hidden its P. If it has none, and moves the vertical too, it is itself the first arrival.
bool Arbiter::may_be_misnamed(const Pick& across) const {
    if (across.component == 0 || !(across.snr > loud_decibels)) return false;
    return std::all_of(undecided_.begin(), undecided_.end(), [](const Undecided& one) { return one.peak.is_s != 0; });
}

// Two peaks may lead to one onset. The earlier was timed whatever min_score is, if it is as strong as this asks.
bool Arbiter::repeats(const Peak& peak, Frame onset, float score) const {
    const float least = std::min(score, usual_score);
    bool repeats = false;
    each_known(*this, peak.input_frame(), onset_early + onset_late, [&](const Known& one) {
        const auto [finer, coarser] = std::minmax(one.octave, peak.octave);
        const bool is_same = is_within(one.onset, onset, same_onset_frames, coarser) ||
                             is_within(one.onset, onset, other_phase_frames, finer);
        repeats = repeats || (one.onset >= 0 && one.score >= least && is_same);
    });
    return repeats;
}

void Arbiter::decide(const Undecided& undecided, PeakTimer& timer, RunPickSink& sink) {
    Peak lead = undecided.peak;
    std::optional<Peak> twin = undecided.finer;
    if (twin && twin->log_odds + (lead.is_s != 0 ? 0 : outranking) > lead.log_odds) std::swap(lead, *twin);
    Peak peak = lead;
    if (twin) {
        const auto [lower, higher] = std::minmax(lead.log_odds, twin->log_odds);
        peak.log_odds = higher + twin_gain * probability_of(lower);
    }
    if (is_known(peak)) return;
    peak.log_odds += context_gain(peak);
    const float score = probability_of(peak.log_odds);
    // With one octave, every P before an S is known by now.
    const float open = peak.is_s != 0 ? open_p(peak) : 0;
    const float best_score = peak.is_s == 0 ? score : s_score(peak, finest_ < coarsest_ ? 1 : open);
    // An S that is given may name a P that is not.
    const bool is_needed = score >= std::min(min_score_, usual_score) || best_score >= min_score_;
    RunPick arrival = is_needed ? timed(lead, twin, timer) : untimed;
    if (peak.is_s != 0 && score >= usual_score && open <= least_open_p && may_be_misnamed(arrival.pick)) {
        lead.is_s = 0;
        const RunPick vertical = timed(lead, {}, timer);
        if (vertical.pick.component == 0 && vertical.pick.amplitude > least_vertical_share * arrival.pick.amplitude)
            peak.is_s = 0, arrival = vertical;
    }
    // A weak one still counts, since with a higher min_score it would not have been timed.
    if (arrival.frame >= 0 && repeats(peak, arrival.frame, std::max(score, best_score))) {
        if (score >= usual_score) return;
        arrival = untimed;
    }
    Known& known = known_[static_cast<size_t>(known_count_++) % known_.size()];
    known = {peak.input_frame(), arrival.frame, score, 0, peak.octave, peak.is_s};
    known.answer(0);
    if (peak.is_s == 0) {
        arrival.pick.score = score;
        if (score >= min_score_ && arrival.frame >= 0) sink.report(arrival);
    } else if (unpaired_.size() == most_waiting || open > sure_p) {
        pair({peak, arrival}, sink);
    } else {
        unpaired_.push_back({peak, arrival});
    }
}

float Arbiter::open_p(const Peak& s) const {
    const Frame frame = s.input_frame();
    float best = 0;
    each_known(*this, frame, furthest_p, [&](const Known& p) {
        if (p.open > best && p.frame < frame && is_within(p.frame, frame, furthest_p, std::max(p.octave, s.octave)))
            best = p.open;
    });
    return best;
}

// The S may be another event's if a P or an S lies between the two, or if a P with no S came shortly before them.
bool Arbiter::is_in_doubt(const Known& p, const Peak& s) const {
    const Frame frame = s.input_frame(), margin = (frame - p.frame) / 6;
    float rival = 0;
    each_known(*this, frame, furthest_p, [&](const Known& one) {
        const Frame apart = std::max(margin, same_phase_frames << std::max(one.octave, p.octave));
        if (one.frame > p.frame + (one.is_s != 0 ? 0 : apart) && one.frame < frame - apart) {
            rival = std::max(rival, one.score);
        } else if (one.is_s == 0 && one.frame < p.frame - apart &&
                   is_within(one.frame, frame, rival_frames, p.octave)) {
            rival = std::max(rival, one.open);
        }
    });
    return rival > rival_share * p.score;
}

// An S that still waits for the next octave counts too, since a sure P does not wait.
float Arbiter::surest_s(const Peak& peak, Frame first, Frame end, Frame earliest) const {
    const Frame frame = peak.input_frame();
    float best = 0;
    const auto count = [&](Frame own, int octave, float score) {
        const Frame since = (frame - own - 1) >> std::max(octave, peak.octave);
        if (since >= first && since < end && own > earliest) best = std::max(best, score);
    };
    each_known(*this, frame, end, [&](const Known& one) {
        if (one.as_s > best) count(one.frame, one.octave, one.as_s);
    });
    for (const Undecided& one : undecided_) {
        if (peak.is_s == 0 && one.peak.is_s != 0)
            count(one.peak.input_frame(), one.peak.octave, probability_of(one.peak.log_odds));
    }
    return best;
}

// Events come in swarms, so a P is likelier after a sure S. But one event has only one P, and one S.
float Arbiter::context_gain(const Peak& peak) const {
    if (peak.is_s != 0) return -second_s_loss * surest_s(peak, 0, s_coda_frames);
    const Frame frame = peak.input_frame();
    float after_p = 0;
    each_known(*this, frame, p_coda_frames, [&](const Known& p) {
        if (p.open <= after_p || !has_horizontals_) return;
        const Frame since = (frame - p.frame - 1) >> std::max(p.octave, peak.octave);
        if (since < 0 || since >= p_coda_frames) return;
        // Its S may not yet have been paired with it.
        after_p = std::max(after_p, std::min(p.open, p.score * (1 - surest_s(peak, 0, p_coda_frames, p.frame))));
    });
    return swarm_gain * surest_s(peak, after_s_frames, furthest_p) - second_p_loss * after_p;
}

// Its P is the latest that is about as likely as any. That must not be weaker than both the S and the usual threshold,
// so that whoever is given the S is given its P too.
void Arbiter::pair(const Unpaired& s, RunPickSink& sink) {
    const Frame frame = s.peak.input_frame();
    const float open = open_p(s.peak), score = s_score(s.peak, open);
    Known* own = nullptr;
    each_known(*this, frame, furthest_p, [&](Known& p) {
        if (p.open >= open / 2 && p.is_s == 0 && p.frame < frame &&
            is_within(p.frame, frame, furthest_p, std::max(p.octave, s.peak.octave)) &&
            p.score >= std::min(score, usual_score) && p.answered < score && (own == nullptr || p.frame > own->frame)) {
            own = &p;
        }
    });
    if (own != nullptr) own->answer(score);
    RunPick arrival = s.arrival;
    const float own_score = score * rise_share(arrival.pick.snr);
    if (!(own_score >= min_score_) || arrival.frame < 0) return;
    arrival.pick.score = own_score;
    arrival.p_frame = own == nullptr || is_in_doubt(*own, s.peak) ? -1 : own->onset;
    if (own == nullptr || own->onset + (same_onset_frames << s.peak.octave) < arrival.frame) sink.report(arrival);
}

Frame Arbiter::earliest() const {
    Frame frame = INT64_MAX;
    const auto allow_for = [&](const Peak& peak) {
        frame = std::min(frame, peak.input_frame() - ((onset_early + 1) << peak.octave));
    };
    for (size_t i = 0; i < undecided_.size(); ++i) {
        allow_for(undecided_[i].peak);
        if (const std::optional<Peak>& finer = undecided_[i].finer) allow_for(*finer);
    }
    for (size_t i = 0; i < unpaired_.size(); ++i) {
        allow_for(unpaired_[i].peak);
        // Another octave may have helped to time it.
        if (const Frame onset = unpaired_[i].arrival.frame; onset >= 0) frame = std::min(frame, onset);
    }
    return frame;
}

Frame Arbiter::latest() const {
    Frame frame = 0;
    for (size_t i = 0; i < undecided_.size(); ++i) frame = std::max(frame, undecided_[i].peak.input_frame());
    for (size_t i = 0; i < unpaired_.size(); ++i) frame = std::max(frame, unpaired_[i].peak.input_frame());
    return frame;
}

void Arbiter::transfer(StateArchive& archive) {
    transfer_size(archive, undecided_);
    for (size_t i = 0; i < undecided_.size(); ++i) {
        auto& [peak, finer] = undecided_[i];
        peak.transfer(archive, finest_, coarsest_ - 1);
        bool has_finer = archive.version() > 2 && finer.has_value();
        if (archive.version() > 2) archive.bounded(has_finer, 0, peak.octave > finest_ ? 1 : 0);
        finer = has_finer ? std::optional(finer.value_or(peak)) : std::nullopt;
        if (finer) finer->transfer(archive, peak.octave - 1, peak.octave - 1);
        if (finer) archive.require(is_within(finer->input_frame(), peak.input_frame(), match_frames, peak.octave));
    }
    transfer_size(archive, unpaired_);
    for (size_t i = 0; i < unpaired_.size(); ++i) {
        unpaired_[i].peak.transfer(archive, finest_, coarsest_);
        archive.bounded(unpaired_[i].arrival.frame, -1, StateArchive::largest_count);
        transfer_pick(archive, unpaired_[i].arrival.pick);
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
        one.answer(one.answered);
    }
}

}  // namespace kalpick
