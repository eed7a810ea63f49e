#include "auto/tracker.hpp"

namespace kalpick {
namespace {

using std::size_t;

// A candidate is a rise above this that is the steepest within so many frames either side.
constexpr float least_rise = 0.6F;
constexpr Frame candidate_spacing = 24;
// A candidate whose first look is this far under the threshold cannot make it up.
constexpr float hopeless = 6.0F;
// Two P are never closer.
constexpr Frame least_p_spacing = 40;
constexpr Frame near_rival = 100;
constexpr float least_s_probability = 0.25F;

float energy_at(const History& history, Frame onset) {
    const BandRow logs = history.log_energy(onset, onset + 48);
    float sum = 0;
    for (size_t band = 0; band < bands; ++band) sum += history.weights().lanes[band] * logs.lanes[band];
    return sum;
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
    Candidate& next = candidate(proposed_++);
    next.frame = frame;
    next.rise = rise;
    next.period = period_at(history, frame, false);
    next.onset = time_p(octave, frame, next.period);
    next.first_look = first_look(octave, next);
}

Rivals Tracker::rivals_of(std::int64_t number) {
    const Candidate& own = candidate(number);
    Rivals rivals;
    for (std::int64_t other = std::max<std::int64_t>(number - 4, 0); other < proposed_; ++other) {
        const Frame after = candidate(other).frame - own.frame;
        if (after < -near_rival) continue;
        float& lead = after < 0 ? rivals.just_before : after <= near_rival ? rivals.just_after : rivals.later;
        lead = std::max(lead, other == number ? 0.0F : candidate(other).first_look - own.first_look + 1);
    }
    return rivals;
}

Context Tracker::context_of(const Octave& octave, Workbench& bench, const Candidate& own) const {
    if (event_.open == 0) return {};
    const Frame onset = own.onset.frame;
    const float real = probability_of(event_.lead.log_odds);
    Context context;
    context.in_event = real / (1 + static_cast<float>(onset - event_.lead.frame) / 400);
    context.larger = context.in_event * tempered(energy_at(octave.history, onset) - event_.energy);
    const float passed = bench.search.run(octave, event_.lead, onset - step_frames).exists;
    bench.search.run(octave, event_.lead, own.frame + horizon());
    const Frame reach = 32 + (onset - event_.lead.frame) / 16;
    context.is_its_s = real * bench.search.mass(onset - reach, onset + reach);
    context.s_has_passed = real * passed;
    context.s_is_to_come = real * (1 - passed) * bench.search.mass(onset + reach + 1, INT64_MAX);
    return context;
}

void Tracker::judge(const Octave& octave, Workbench& bench, Arbiter& arbiter) {
    const std::int64_t number = judged_++;
    const Candidate& own = candidate(number);
    const Onset& onset = own.onset;
    if (own.first_look < std::min(least_log_odds_, 0.0F) - hopeless) return;
    if (event_.open != 0 && onset.frame < event_.lead.frame + least_p_spacing) return;
    const float log_odds =
        (hasty_ ? hasty_verdict : verdict)(octave, own, rivals_of(number), context_of(octave, bench, own));
    if (!(log_odds > least_log_odds_)) return;

    close_event(octave, bench, arbiter, onset.frame - step_frames);
    const History& history = octave.history;
    const Frame noise_start = std::max(onset.frame - 400, settling_frames);
    event_.lead = {history.energy(noise_start, onset.frame - step_frames), onset.frame, own.period, log_odds};
    event_.onset = onset;
    event_.energy = energy_at(history, onset.frame);
    event_.open = 1;
    event_.reported = arbiter.is_mine(octave.number, onset.frame, own.period) ? 1 : 0;
    if (event_.reported == 0) return;
    Pick pick = bench.describer.describe(octave, onset, own.period, Phase::p, own.frame + horizon());
    pick.score = probability_of(log_odds);
    arbiter.report(octave.number, onset, nullptr, pick);
}

// An event lasts until as long after its S as that came after its P, and a little more.
Tracker::Claim Tracker::claim_of(const SSearch::Found& s) const {
    const Frame p = event_.lead.frame;
    return {p, 200 + (s.probability > least_s_probability ? s.frame + std::min<Frame>(s.frame - p, 400) : p)};
}

void Tracker::close_event(const Octave& octave, Workbench& bench, Arbiter& arbiter, Frame end) {
    const bool reported = event_.open != 0 && event_.reported != 0;
    event_.open = 0;
    if (!reported) return;
    const SSearch::Found s = bench.search.run(octave, event_.lead, end);
    claims_[static_cast<size_t>(claimed_++) % claims_.size()] = claim_of(s);
    if (!(s.probability > least_s_probability)) return;
    const float period = period_at(octave.history, s.frame, true);
    const Onset onset = time_s(octave, event_.lead.frame, s.frame, period, s.scale);
    Pick pick = bench.describer.describe(octave, onset, period, Phase::s, octave.history.frames());
    pick.score = s.probability * std::sqrt(probability_of(event_.lead.log_odds));
    arbiter.report(octave.number, onset, &event_.onset, pick);
}

bool Tracker::claims(const Octave& octave, Workbench& bench, Frame frame, Frame margin) const {
    const auto holds = [&](const Claim& claim) { return frame + margin >= claim.first && frame <= claim.last; };
    const size_t held = std::min(static_cast<size_t>(claimed_), claims_.size());
    if (std::any_of(claims_.data(), claims_.data() + held, holds)) return true;
    if (event_.open == 0 || event_.reported == 0 || frame + margin < event_.lead.frame) return false;
    return holds(claim_of({})) || holds(claim_of(bench.search.run(octave, event_.lead, frame + verdict_horizon)));
}

Frame Tracker::final_until() const {
    if (event_.open != 0 && event_.reported != 0) return event_.lead.frame;
    const Frame next =
        judged_ < proposed_ ? candidates_[static_cast<size_t>(judged_) % candidates_.size()].frame : next_step_;
    return next - onset_early - 1;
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
