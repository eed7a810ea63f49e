#include "events/assignment.hpp"

#include <queue>
#include <tuple>

#include "checks.hpp"

namespace kalpick::events {
namespace {

constexpr double usual_min_score = 0.5;
// A seed is followed up if the log odds of its best cell, which count no silent station, are 6 above those that
// an event needs.
constexpr double worth_growing = 6;
// It is tried on further stations if among its neighbours its log odds are at most 2 too low.
constexpr double worth_settling = -2;
// Log odds 8 above those needed are beyond doubt.
constexpr double sure = 8;
// A pick that 2 sure hypotheses share seeds no more, which keeps a large event from costing its size squared. It takes
// 8 doubtful ones, since a few of those, made of an event's strongest picks and some strays, would hide that event.
constexpr int sure_claim = 4, most_claims = 2 * sure_claim;
// Nor is a hypothesis pursued if 60% of its picks are so shared.
constexpr double claimed_share = 0.6;
// Rivals are seeded at least 1.2 times as far ahead as the time that is decided.
constexpr double least_ahead = 1.2;
// An event's coda makes about 0.1 picks at a station in each S-P time.
constexpr double coda_picks = 0.1;
// Below this score it makes more, in proportion. On a dense network they line up well enough to pass for an event.
constexpr double weak_score = 0.5;
// On a dense array, weak picks go on lining up for 3 S-P times after the S of an event with 40 picks or more.
constexpr double late_coda_lags = 3, large_event_picks = 40;
// An arrival that a sure event lacks may be among the picks that miss it, as if the model were wrong by 8%.
constexpr double worst_model_error = 0.08;

double first_time(const Hypothesis& hypothesis) {
    double first = HUGE_VAL;
    for (const Observation& member : hypothesis.members) first = std::min(first, member.time);
    return first;
}

// A weak pick or two can draw a later event's S waves into a time at which that event is not yet there to claim them.
bool is_early_by_strays(const Window& window, const Hypothesis& hypothesis, double rivals_until) {
    constexpr std::size_t most_strays = 2;
    std::size_t early = 0;
    for (const Observation& member : hypothesis.members) {
        if (member.time >= rivals_until) continue;
        if (window.picks[member.id].score >= strong_score || ++early > most_strays) return false;
    }
    return 2 * early < hypothesis.members.size();
}

double log_odds_of(double score) { return std::log(std::clamp(score, 1e-3, 1 - 1e-15) / std::max(1 - score, 1e-15)); }

}  // namespace

GreedyAssignment::GreedyAssignment(const Network& network, Window& window, FarSearch& far)
    : network_(network),
      window_(window),
      far_(far),
      least_log_odds_(log_odds_of(given_or(network.settings.min_score, usual_min_score))),
      matcher_(network, window),
      grids_(network.settings.stations.size()) {}

Guess GreedyAssignment::search(std::size_t seed) {
    const std::size_t station = window_.picks[seed].station;
    std::optional<Grid>& grid = grids_[station];
    const std::vector<std::size_t>& nearest = matcher_.nearest(station, grid_neighbours);
    const auto end = nearest.begin() + std::min(nearest.size(), grid_neighbours);
    if (!grid || !std::equal(nearest.begin(), end, grid->neighbours().begin(), grid->neighbours().end()))
        grid.emplace(network_, std::vector(nearest.begin(), end));
    return grid->search(window_, seed, std::min(network_.settings.min_stations, 3), scratch_);
}

std::vector<Winner> GreedyAssignment::run(double until, double rivals_until) {
    std::vector<Winner> winners;
    tried_.assign(window_.picks.size(), false);
    const auto is_late = [&](const Hypothesis& one) {
        return first_time(one) >= until || is_early_by_strays(window_, one, rivals_until);
    };
    do {
        proposed_.clear();
        claims_.assign(window_.picks.size(), 0);
        propose(0, until);
        double last = 0;
        for (const Hypothesis& one : proposed_) {
            if (is_late(one)) continue;
            for (const Observation& member : one.members) last = std::max(last, member.time);
        }
        propose(until, std::min(std::max(last, least_ahead * until), rivals_until));
    } while (!std::all_of(proposed_.begin(), proposed_.end(), is_late) && award(winners));
    const auto late = [&](const Winner& one) { return is_late(one.hypothesis); };
    winners.erase(std::remove_if(winners.begin(), winners.end(), late), winners.end());
    return winners;
}

void GreedyAssignment::propose(double from, double to) {
    std::vector<std::size_t> seeds;
    for (std::size_t seed = 0; seed < window_.picks.size(); ++seed) {
        const Candidate& pick = window_.picks[seed];
        if (!pick.spent && !tried_[seed] && from <= pick.time && pick.time < to) seeds.push_back(seed);
    }
    std::stable_sort(seeds.begin(), seeds.end(), [&](std::size_t a, std::size_t b) {
        return window_.picks[a].log_odds > window_.picks[b].log_odds;
    });
    for (const std::size_t seed : seeds) {
        if (claims_[seed] >= most_claims) continue;
        tried_[seed] = true;
        const Guess guess = search(seed);
        if (guess.log_odds < std::min(least_log_odds_, 0.0) + worth_growing) continue;
        Hypothesis hypothesis = matcher_.narrow(guess, window_.picks[seed]);
        if (!(hypothesis.log_odds >= std::min(least_log_odds_, 0.0) + worth_settling)) continue;
        const auto is_claimed = [&](const Observation& member) { return claims_[member.id] >= most_claims; };
        const std::size_t claimed = std::count_if(hypothesis.members.begin(), hypothesis.members.end(), is_claimed);
        if (claimed >= claimed_share * hypothesis.members.size()) {
            tried_[seed] = false;
            continue;
        }
        matcher_.settle(hypothesis);
        if (!(hypothesis.log_odds >= least_log_odds_)) continue;
        const int claim = hypothesis.log_odds >= least_log_odds_ + sure ? sure_claim : 1;
        for (const Observation& member : hypothesis.members) claims_[member.id] += claim;
        // If the hypothesis loses, its seed may yet belong to another.
        tried_[seed] = false;
        proposed_.push_back(std::move(hypothesis));
    }
}

// False if nothing won.
bool GreedyAssignment::award(std::vector<Winner>& winners) {
    bool has_won = false;
    const auto rarity_of = [&](const Hypothesis& hypothesis) {
        double sum = 0;
        for (const Observation& member : hypothesis.members) sum += window_.picks[member.id].log_odds;
        return sum;
    };
    // For each hypothesis, its log odds, its index, and the rarity of its picks when those odds were computed.
    std::priority_queue<std::tuple<double, std::size_t, double>> queue;
    for (std::size_t k = 0; k < proposed_.size(); ++k) queue.emplace(proposed_[k].log_odds, k, rarity_of(proposed_[k]));
    while (!queue.empty()) {
        const auto [log_odds, index, reckoned] = queue.top();
        queue.pop();
        Hypothesis& hypothesis = proposed_[index];
        const auto is_free = [&](const Observation& member) { return !window_.picks[member.id].spent; };
        const std::size_t left = std::count_if(hypothesis.members.begin(), hypothesis.members.end(), is_free);
        // What has lost most of its picks was another view of a winner. Its seed will be tried again.
        if (left < 3 || 3 * left < hypothesis.members.size()) continue;
        const double rarity = rarity_of(hypothesis);
        if (left == hypothesis.members.size() && rarity == reckoned) {
            spend(winners.emplace_back(winner_of(hypothesis)));
            has_won = true;
            continue;
        }
        // Picks in a winner's coda count for less, which for a sure event changes its odds alone.
        hypothesis.log_odds += rarity - reckoned;
        if (left < hypothesis.members.size() || hypothesis.log_odds < least_log_odds_ + sure)
            matcher_.settle(hypothesis);
        if (hypothesis.log_odds >= least_log_odds_) queue.emplace(hypothesis.log_odds, index, rarity_of(hypothesis));
    }
    return has_won;
}

Winner GreedyAssignment::winner_of(const Hypothesis& hypothesis) {
    if (std::vector<std::size_t> picks = pulse_of(network_, window_, hypothesis); !picks.empty())
        return {Winner::Kind::pulse, hypothesis, {std::move(picks), {}}};
    if (const std::optional<Hypothesis> far = far_.rival_of(hypothesis)) {
        Aftermath aftermath = aftermath_of(far_.wide(), *far);
        for (const Observation& member : hypothesis.members) aftermath.repeats.push_back(member.id);
        return {Winner::Kind::distant, *far, std::move(aftermath)};
    }
    return {Winner::Kind::local, hypothesis, aftermath_of(network_, hypothesis)};
}

Aftermath GreedyAssignment::aftermath_of(const Network& network, const Hypothesis& hypothesis) const {
    Aftermath aftermath;
    const auto source = network.times.source(hypothesis.fit.place);
    const bool is_sure = hypothesis.log_odds >= least_log_odds_ + sure;
    const std::vector<Observation>& members = hypothesis.members;
    for (std::size_t k = 0; k < members.size(); ++k) {
        const Observation& member = members[k];
        // As when its S was also taken for a P.
        const double reach = std::sqrt(member.variance);
        window_.each_free(member.station, member.time - reach, member.time + reach,
                          [&](std::size_t pick) { aftermath.repeats.push_back(pick); });
        if (k > 0 && members[k - 1].station == member.station) continue;
        const auto rays = network.times.rays(source, member.station);
        const Ray &p = rays[0], &s = rays[1];
        const double lag = s.time - p.time + network_.neighbour_time / 2, origin = hypothesis.fit.origin;
        window_.each_free(member.station, origin + p.time - lag / 8, origin + s.time + lag, [&](std::size_t pick) {
            const double weakness = std::max(weak_score / window_.picks[pick].score, 1.0);
            aftermath.coda_rates.emplace_back(pick, weakness * coda_picks / lag);
        });
        window_.each_free(member.station, origin + s.time + lag, origin + s.time + late_coda_lags * lag,
                          [&](std::size_t pick) {
                              const double weakness = weak_score / window_.picks[pick].score;
                              if (members.size() >= large_event_picks && weakness > 1)
                                  aftermath.coda_rates.emplace_back(pick, (weakness - 1) * coda_picks / (2 * lag));
                          });
        if (!is_sure || (k + 1 < members.size() && members[k + 1].station == member.station)) continue;
        const std::size_t lacking = 1 - index_of(member.phase);
        const double predicted = origin + rays[lacking].time;
        const double variance = network.model_variance(rays[lacking].time, worst_model_error);
        window_.each_free(member.station, predicted - lag / 2, predicted + lag / 2, [&](std::size_t pick) {
            if (index_of(window_.picks[pick].phase) == lacking)
                aftermath.coda_rates.emplace_back(pick, density(window_.picks[pick].time - predicted, variance));
        });
    }
    return aftermath;
}

void GreedyAssignment::spend(const Winner& winner) {
    for (const Observation& member : winner.hypothesis.members) window_.picks[member.id].spent = true;
    for (const std::size_t pick : winner.aftermath.repeats) window_.picks[pick].spent = true;
    for (const auto& [index, rate] : winner.aftermath.coda_rates) {
        Candidate& pick = window_.picks[index];
        pick.chance_rate += rate;
        pick.log_odds = -std::log(pick.chance_rate);
    }
}

}  // namespace kalpick::events
