// Picks are decided a block of time at once, on a grid tied to UTC, when all that can bear on the block have come.
#include "kalpick/associator.hpp"

#include <deque>
#include <map>
#include <stdexcept>
#include <tuple>

#include "checks.hpp"
#include "events/contest.hpp"
#include "events/locator.hpp"

namespace kalpick {
namespace {

using namespace events;
using Waiting = AssociatorState::Waiting;

constexpr std::int64_t never = std::numeric_limits<std::int64_t>::min();
// Picks lie within this of 1970, which leaves room to add a window to any.
constexpr std::int64_t furthest = 9'000'000'000'000'000'000;
// A block lasts as long as the longest event. These count blocks from its start.
constexpr double rivals_blocks = 1.6, window_blocks = 2.2;
// The rate of chance picks is remembered for so many blocks, and a station that gives none counts as dead after so
// many.
constexpr double memory_blocks = 30, live_blocks = 200;
// Even a station with no stray pick so far is taken to have had this much of one, and at most so many more.
constexpr double least_strays = 0.05, most_unseen = 1;
// Stray picks come in bursts, so this share of their rate is taken from the window alone.
constexpr double burst_share = 0.2;
constexpr std::size_t most_recent = 64;

double score_of(const StationPick& pick) { return std::clamp(given_or(pick.score, 1), 1e-3, 1.0); }
std::size_t slot_of(const StationPick& pick) { return 2 * pick.station + index_of(pick.phase); }

// Every field that bears on the result, so that the order in which picks came does not.
using Order = std::tuple<std::int64_t, std::size_t, double, double>;
Order order_of(const StationPick& pick) {
    return {pick.time, slot_of(pick), -score_of(pick), given_or(variance_of(pick), 0)};
}

std::int64_t whole_nanoseconds(double seconds) { return std::llround(std::clamp(1e9 * seconds, 1.0, 1e16)); }

}  // namespace

struct Associator::Parts {
    explicit Parts(const NetworkSettings& settings)
        : network(settings),
          contest(network, window),
          block(whole_nanoseconds(network.longest_event)),
          span(whole_nanoseconds(window_blocks * 1e-9 * block)) {
        kept.background.resize(2 * settings.stations.size());
    }

    void check(const StationPick& pick) const {
        check_range("a pick's station", pick.station, 0, network.settings.stations.size() - 1);
        if (pick.time < -furthest || pick.time > furthest)
            throw std::invalid_argument("a pick's time must lie in the years 1685 to 2254.");
    }

    [[nodiscard]] std::int64_t block_of(std::int64_t time) const { return time - (time % block + block) % block; }

    void decide_until(std::int64_t watermark) {
        while (!waiting.empty()) {
            const std::int64_t start = block_of(waiting.begin()->second.pick.time);
            if (start + span > watermark) break;
            forget_until(start);
            fill_window(start);
            if (held.size() >= 4) take(contest.run(1e-9 * block, rivals_blocks * 1e-9 * block));
            retire_until(start + block);
        }
    }

    // Lets the background fade as time passes, and counts that time as watched.
    void forget_until(std::int64_t time) {
        if (kept.decided_until != never && time > kept.decided_until) {
            const double memory = memory_blocks * 1e-9 * block;
            const double left = std::exp(-seconds_between(kept.decided_until, time) / memory);
            kept.exposure = left * kept.exposure + (1 - left) * memory;
            for (auto& own : kept.background) own.scores *= left;
            for (auto& source : kept.recent) source.weight *= left;
        }
        kept.decided_until = std::max(kept.decided_until, time);
    }

    void retire_until(std::int64_t end) {
        forget_until(end);
        for (; !waiting.empty() && waiting.begin()->second.pick.time < end; waiting.erase(waiting.begin())) {
            const Waiting& one = waiting.begin()->second;
            auto& background = kept.background[slot_of(one.pick)];
            background.last_pick = one.pick.time;
            if (!one.spent) background.scores += score_of(one.pick);
        }
    }

    void fill_window(std::int64_t start) {
        ++window.number;
        held.clear();
        for (auto one = waiting.begin(); one != waiting.end() && one->second.pick.time < start + span; ++one)
            held.push_back(&one->second);
        std::stable_sort(held.begin(), held.end(),
                         [](Waiting* a, Waiting* b) { return a->pick.station < b->pick.station; });
        const std::size_t slots = kept.background.size();
        std::vector<double> scores(slots), best(slots);
        window.starts.assign(slots / 2 + 1, 0);
        for (const Waiting* one : held) {
            scores[slot_of(one->pick)] += score_of(one->pick);
            best[slot_of(one->pick)] = std::max(best[slot_of(one->pick)], score_of(one->pick));
            ++window.starts[one->pick.station + 1];
        }
        window.length = 1e-9 * span;
        // While the counts are small, a station is taken to be somewhat like the others. Its best pick may be an
        // event's.
        double strays = 0, with_picks = 1;
        for (std::size_t slot = 0; slot < slots; ++slot) {
            if (scores[slot] == 0) continue;
            strays += kept.background[slot].scores + scores[slot] - best[slot];
            ++with_picks;
        }
        const double unseen = least_strays + std::min(strays / with_picks, most_unseen);
        const auto rate = [&](std::size_t slot, double here) {
            const double lately = (kept.background[slot].scores + here + unseen) / (kept.exposure + window.length);
            return (1 - burst_share) * lately + burst_share * here / window.length;
        };
        window.live.resize(slots);
        window.total_rate = window.widest_pick = 0;
        for (std::size_t slot = 0; slot < slots; ++slot) {
            const double silence = seconds_between(kept.background[slot].last_pick, start);
            window.live[slot] = scores[slot] > 0 || silence < live_blocks * 1e-9 * block;
            if (window.live[slot]) window.total_rate += rate(slot, scores[slot]);
            if (slot % 2 == 0) window.starts[slot / 2 + 1] += window.starts[slot / 2];
        }
        window.recent = kept.recent;
        for (auto& source : window.recent) source.weight /= kept.exposure + window.length;
        window.picks.clear();
        for (const Waiting* one : held) {
            const StationPick& pick = one->pick;
            const double others = std::max(scores[slot_of(pick)] - score_of(pick), 0.0);
            const double chance = rate(slot_of(pick), others) / score_of(pick) + one->coda_rate;
            window.picks.push_back({seconds_between(start, pick.time), variance_of(pick), pick.station, pick.phase,
                                    one->spent, score_of(pick), chance, -std::log(chance)});
            window.widest_pick = std::max(window.widest_pick, std::sqrt(given_or(variance_of(pick), 0)));
        }
    }

    void take(const std::vector<Winner>& winners) {
        const std::size_t before = final_events.size();
        for (const auto& [hypothesis, aftermath] : winners) {
            std::vector<Arrival> arrivals;
            for (const Observation& member : hypothesis.members) {
                held[member.id]->spent = true;
                arrivals.push_back({held[member.id]->pick, member.phase});
            }
            for (const std::size_t pick : aftermath.repeats) held[pick]->spent = true;
            for (const auto& [pick, rate] : aftermath.coda_rates) held[pick]->coda_rate += rate;
            final_events.push_back(events::locate(network, std::move(arrivals), {hypothesis.fit.place}));
            final_events.back().score = 1 / (1 + std::exp(-hypothesis.log_odds));
            kept.recent.push_back({final_events.back().place, final_events.back().score});
        }
        // Those that are kept stand for those that go.
        for (; kept.recent.size() > most_recent; kept.recent.erase(kept.recent.begin())) {
            const double share = kept.recent.front().weight / (kept.recent.size() - 1);
            for (auto& source : kept.recent) source.weight += share;
        }
        std::sort(final_events.begin() + before, final_events.end(), [](const Event& a, const Event& b) {
            return order_of(a.arrivals.front().pick) < order_of(b.arrivals.front().pick);
        });
    }

    Network network;
    Window window;
    Contest contest;
    std::int64_t block, span;  ///< Nanoseconds.
    AssociatorState kept;      ///< All but its waiting picks.
    std::multimap<Order, Waiting> waiting;
    std::vector<Waiting*> held;  ///< Those of the window, in its order.
    std::deque<Event> final_events;
};

Associator::Associator(const NetworkSettings& settings) : parts_(std::make_unique<Parts>(settings)) {}
Associator::~Associator() = default;
Associator::Associator(Associator&&) noexcept = default;
Associator& Associator::operator=(Associator&&) noexcept = default;

bool Associator::push(const StationPick& pick) {
    parts_->check(pick);
    if (pick.time < parts_->kept.watermark) return false;
    parts_->waiting.emplace_hint(parts_->waiting.end(), order_of(pick), Waiting{pick});
    return true;
}

void Associator::advance(std::int64_t watermark) {
    parts_->kept.watermark = std::max(parts_->kept.watermark, watermark);
    parts_->decide_until(parts_->kept.watermark);
}

void Associator::flush() {
    parts_->decide_until(std::numeric_limits<std::int64_t>::max());
    advance(parts_->kept.decided_until);
}

std::optional<Event> Associator::pop() {
    if (parts_->final_events.empty()) return {};
    Event event = std::move(parts_->final_events.front());
    parts_->final_events.pop_front();
    return event;
}

std::int64_t Associator::final_until() const noexcept {
    const AssociatorState& kept = parts_->kept;
    if (kept.watermark < -furthest) return kept.decided_until;
    return std::max(kept.decided_until, parts_->block_of(kept.watermark - parts_->span) + parts_->block);
}

double Associator::worst_delay() const noexcept { return 1e-9 * parts_->span; }

AssociatorState Associator::state() const {
    AssociatorState state = parts_->kept;
    for (const auto& [order, one] : parts_->waiting) state.waiting.push_back(one);
    return state;
}

void Associator::restore(const AssociatorState& state) {
    const auto slots = static_cast<double>(parts_->kept.background.size());
    check_range("the length of the state's background", state.background.size(), slots, slots);
    check_range("the state's exposure", state.exposure, 0, 1e12, "s");
    for (const auto& own : state.background) check_range("the state's scores", own.scores, 0, 1e18);
    for (const auto& source : state.recent) {
        check_range("the state's weight", source.weight, 0, 1e18);
        for (const double metres : source.place) check_range("the state's coordinate", metres, -1e9, 1e9, "m");
    }
    for (const Waiting& one : state.waiting) {
        parts_->check(one.pick);
        check_range("the state's coda rate", one.coda_rate, 0, 1e18);
    }
    parts_->kept = state;
    parts_->kept.waiting.clear();
    parts_->waiting.clear();
    parts_->final_events.clear();
    for (const Waiting& one : state.waiting) parts_->waiting.emplace(order_of(one.pick), one);
}

Event Associator::locate(const std::vector<StationPick>& picks, const std::optional<Place>& start) const {
    if (picks.empty()) throw std::invalid_argument("there are no picks to locate.");
    std::vector<Arrival> arrivals;
    for (const StationPick& pick : picks) {
        parts_->check(pick);
        arrivals.push_back({pick, pick.phase});
    }
    std::vector<Place> starts;
    if (start) {
        for (const double metres : *start) check_range("a starting coordinate", metres, -1e9, 1e9, "m");
        starts.push_back(*start);
    } else {
        starts = starts_for(parts_->network, arrivals);
    }
    return events::locate(parts_->network, std::move(arrivals), starts);
}

Prediction Associator::predict(const Event& event, std::size_t station, Phase phase) const {
    parts_->check({event.origin_time, station});
    for (const double metres : event.place) check_range("an event's coordinate", metres, -1e9, 1e9, "m");
    const Network& network = parts_->network;
    const Ray ray = network.times.rays(network.times.source(event.place), station)[index_of(phase)];
    return {event.origin_time + std::llround(1e9 * ray.time),
            std::sqrt(network.model_variance(ray.time) + prediction_variance(event.covariance, ray))};
}

}  // namespace kalpick
