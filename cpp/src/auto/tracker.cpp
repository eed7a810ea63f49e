#include "auto/tracker.hpp"

namespace kalpick {
namespace {

using std::size_t;

// A candidate is a rise above this that is the steepest within so many frames either side.
constexpr float least_rise = 0.5F;
constexpr Frame candidate_spacing = 24;
constexpr Frame window_edge = 5;
// A candidate whose first look, or glance, is this far under the threshold cannot make it up.
constexpr float hopeless = 6.0F, hopeless_glance = 2.5F, lone_s_glance = 1.5F;
// Two P are never closer.
constexpr Frame least_p_spacing = 40;
constexpr Frame near_rival = 100;
// A lone S is sought only where the last event's hold has fallen under this.
constexpr float faded = 0.25F;
// With no P to vouch for it, an S must be this much likelier, in log odds.
constexpr float lone_s_doubt = 0.6F;
// A slower arrival within an event is another event if its log odds are this much higher.
constexpr float outranking = 0.7F;
constexpr float least_s_probability = 0.3F;

Lead lead_at(const History& history, Frame onset, float period, float log_odds) {
    return {history.level_before(onset - step_frames, 400), onset, period, log_odds};
}

}  // namespace

void Tracker::begin() {
    next_step_ = rise_past;
    proposed_ = judged_ = claimed_ = 0;
    event_ = {};
}

void Tracker::advance(const Octave& octave, Workbench& bench, Arbiter& arbiter, bool last) {
    const Frame frames = octave.history.frames();
    // Every decision is made at a fixed distance from its subject, in order, so none depends on how frames arrive.
    for (; next_step_ + (last ? rise_frames : onset_horizon) <= frames; next_step_ += step_frames) {
        if (combined(octave.history.rise(next_step_)) > least_rise) propose(octave, next_step_);
        const Frame now = next_step_ + onset_horizon;
        if (judged_ < proposed_ && candidate(judged_).frame + horizon() <= now) judge(octave, bench, arbiter);
        if (event_.open != 0 && event_.lead.frame + s_reach + s_horizon + horizon() <= now) {
            close_event(octave, bench, arbiter, now);
        }
    }
    if (!last) return;
    while (judged_ < proposed_) judge(octave, bench, arbiter);
    close_event(octave, bench, arbiter, frames);
}

void Tracker::propose(const Octave& octave, Frame frame) {
    const History& history = octave.history;
    const float rise = combined(history.rise(frame));
    for (Frame away = step_frames; away <= candidate_spacing; away += step_frames) {
        if (combined(history.rise(frame - away)) >= rise) return;
        if (frame + away + rise_frames <= history.frames() && combined(history.rise(frame + away)) > rise) return;
    }
    Candidate& next = candidate(proposed_);
    next.frame = frame;
    next.rise = rise;
    next.glance = glance(octave, next);
    if (!(next.glance > std::min(least_log_odds_, 0.0F) - hopeless_glance)) return;
    next.period = period_at(history, frame, false);
    next.onset = time_p(octave, frame, next.period);
    // An onset pressed against the end of its window belongs to an arrival beyond it, which has its own candidate.
    if (next.onset.frame >= frame + onset_late - window_edge) return;
    ++proposed_;
    next.first_look = first_look(octave, next);
}

float Tracker::rival_of(std::int64_t number) {
    const Candidate& own = candidate(number);
    float lead = 0;
    for (std::int64_t other = std::max<std::int64_t>(number - 4, 0); other < number; ++other) {
        if (own.frame - candidate(other).frame > near_rival) continue;
        lead = std::max(lead, candidate(other).first_look - own.first_look + 1);
    }
    return lead;
}

Context Tracker::context_of(const Octave& octave, Workbench& bench, const Candidate& own, bool in_full) const {
    if (event_.open == 0) return {};
    const Frame onset = own.onset.frame;
    const float real = probability_of(event_.lead.log_odds);
    Context context;
    context.in_event = real / (1 + static_cast<float>(onset - event_.lead.frame) / 400);

    if (!in_full) return context;
    bench.search.run(octave, event_.lead, own.frame + horizon());
    const Frame reach = 32 + (onset - event_.lead.frame) / 16;
    context.is_its_s = real * bench.search.mass(onset - reach, onset + reach);

    context.s_is_to_come = real * bench.search.mass(onset + reach + 1, INT64_MAX);
    // The S of a second event may outshine the first one's, which shows only when the search stops short.
    if (context.s_is_to_come > 0.02F)
        context.s_is_to_come *= 1 - bench.search.run(octave, event_.lead, onset - step_frames).exists;
    return context;
}

void Tracker::judge(const Octave& octave, Workbench& bench, Arbiter& arbiter) {
    const std::int64_t number = judged_++;
    const Candidate& own = candidate(number);
    const Onset& onset = own.onset;
    if (own.first_look < std::min(least_log_odds_, 0.0F) - hopeless) return;
    if (event_.open != 0 && onset.frame < event_.lead.frame + least_p_spacing) return;
    Verdict verdict(octave, own, rival_of(number), hasty_);
    const Context context =
        context_of(octave, bench, own, verdict.alone() > least_log_odds_ - (octave.witness != nullptr ? 2 : 0));
    const float log_odds = verdict.given(context);
    if (!(log_odds > least_log_odds_)) {
        if (context.in_event < faded) seek_lone_s(octave, bench, arbiter, own);
        return;
    }
    open_event(octave, bench, arbiter, lead_at(octave.history, onset.frame, own.period, log_odds), onset, onset.frame);
    if (event_.reported == 0) return;
    Pick pick = bench.describer.describe(octave, onset, own.period, Phase::p, own.frame + horizon());
    pick.score = probability_of(log_odds);
    arbiter.report(octave.number, onset, nullptr, pick);
}

void Tracker::seek_lone_s(const Octave& octave, Workbench& bench, Arbiter& arbiter, const Candidate& own) {
    const Frame buried = own.onset.frame - buried_p_lead;
    if (hasty_ || !octave.polarised || buried < rise_past || (event_.open != 0 && buried <= event_.lead.frame)) return;
    if (own.glance < least_log_odds_ - lone_s_glance) return;
    Lead lead = lead_at(octave.history, buried, own.period, 0);
    const Octave unseen{octave.history, octave.weights, nullptr, octave.number, octave.polarised};
    const SSearch::Found s = bench.search.run(unseen, lead, own.frame + verdict_horizon - s_horizon);
    if (!(s.probability > least_s_probability)) return;
    if (event_.open != 0) {
        // It may be the S of the open event, or come before that.
        bench.search.run(unseen, event_.lead, own.frame + verdict_horizon);
        if (probability_of(event_.lead.log_odds) * bench.search.mass(buried, INT64_MAX) > faded) return;
    }
    lead.log_odds = lone_s_verdict(octave, own, s) - lone_s_doubt;
    if (!(lead.log_odds > least_log_odds_)) return;
    Onset nominal;
    nominal.frame = buried;
    open_event(octave, bench, arbiter, lead, nominal, s.frame);
    event_.p_is_buried = 1;
}

void Tracker::open_event(const Octave& octave, Workbench& bench, Arbiter& arbiter, const Lead& lead, const Onset& onset,
                         Frame arrival) {
    close_event(octave, bench, arbiter, lead.frame - step_frames);
    const bool mine = arbiter.is_mine(octave.number, arrival, lead.period, lead.log_odds);
    event_ = {lead, onset, 1, mine ? 1 : 0, 0};
}

// An event lasts until as long after its S as that came after its P, and a little more.
Tracker::Claim Tracker::claim_of(const SSearch::Found& s) const {
    const Frame p = event_.lead.frame;
    return {p, 200 + (s.probability > least_s_probability ? s.frame + std::min<Frame>(s.frame - p, 400) : p),
            event_.lead.log_odds};
}

void Tracker::close_event(const Octave& octave, Workbench& bench, Arbiter& arbiter, Frame end) {
    const bool reported = event_.open != 0 && event_.reported != 0;
    event_.open = 0;
    if (!reported) return;
    const SSearch::Found s = bench.search.run(octave, event_.lead, end);
    claims_[static_cast<size_t>(claimed_++) % claims_.size()] = {
        event_.lead.frame, std::min(claim_of(s).last, end - 48), event_.lead.log_odds};
    const float score = std::sqrt(s.probability * probability_of(event_.lead.log_odds));
    if (!(s.probability > least_s_probability && score > probability_of(least_log_odds_))) return;
    const float period = period_at(octave.history, s.frame, true);
    const Onset onset = time_s(octave, event_.lead.frame, s.frame, period, s.scale);
    Pick pick = bench.describer.describe(octave, onset, period, Phase::s, octave.history.frames());
    pick.score = score;
    arbiter.report(octave.number, onset, event_.p_is_buried != 0 ? nullptr : &event_.onset, pick);
}

bool Tracker::claims(const Octave& octave, Workbench& bench, Frame frame, Frame margin, float log_odds) const {
    const auto holds = [&](const Claim& claim) {
        // A coarser octave may put the same onset well early, but hardly late.
        const bool same_arrival = frame + 4 * margin >= claim.first && frame - margin <= claim.first;
        return same_arrival || (frame > claim.first && frame <= claim.last && log_odds < claim.log_odds + outranking);
    };
    const size_t held = std::min(static_cast<size_t>(claimed_), claims_.size());
    if (std::any_of(claims_.data(), claims_.data() + held, holds)) return true;
    if (event_.open == 0 || event_.reported == 0 || frame + 4 * margin < event_.lead.frame) return false;
    return holds(claim_of({})) || holds(claim_of(bench.search.run(octave, event_.lead, frame + verdict_horizon)));
}

Frame Tracker::final_until() const {
    if (event_.open != 0 && event_.reported != 0) return event_.lead.frame;
    const Frame next =
        judged_ < proposed_ ? candidates_[static_cast<size_t>(judged_) % candidates_.size()].frame : next_step_;
    return next - onset_early - (hasty_ ? 1 : buried_p_lead);
}

Frame Tracker::worst_delay(Phase phase) const {
    return horizon() + step_frames + (phase == Phase::p ? onset_early : s_reach + s_horizon);
}

void Tracker::transfer(StateArchive& archive, Frame frames) {
    archive.bounded(next_step_, std::max(rise_past, frames - onset_horizon), std::max(rise_past, frames));
    archive.counter(proposed_);
    archive.bounded(judged_, std::max<std::int64_t>(proposed_ - 24, 0), proposed_);
    archive.counter(claimed_);
    archive.value(candidates_);
    archive.value(event_);
    archive.value(claims_);
    const auto is_recent = [&](Frame frame) {
        return frame >= rise_past - onset_early && frame < frames && frame > frames - History::kept_frames;
    };
    const auto is_sound = [&](const Onset& onset, float period) {
        return is_recent(onset.frame) && std::abs(onset.fraction) <= 1 && period >= 2 && period <= 200;
    };
    for (std::int64_t number = std::max<std::int64_t>(judged_ - 4, 0); archive.sound() && number < proposed_;
         ++number) {
        const Candidate& one = candidate(number);
        archive.require(one.frame >= 0 && one.frame < frames);
        archive.require(number < judged_ || (is_recent(one.frame) && is_sound(one.onset, one.period)));
    }
    archive.require(event_.open == 0 ||
                    (is_sound(event_.onset, event_.lead.period) && event_.lead.frame == event_.onset.frame));
}

}  // namespace kalpick
