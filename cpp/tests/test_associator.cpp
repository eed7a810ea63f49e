#include <algorithm>
#include <cmath>
#include <random>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "kalpick/associator.hpp"

namespace {

using namespace kalpick;

constexpr double vp = 5000, vs = 2900;

NetworkSettings ring() {
    NetworkSettings settings;
    for (int k = 0; k < 9; ++k)
        settings.stations.push_back({600.0 * k * std::cos(2.4 * k), 600.0 * k * std::sin(2.4 * k), -20.0 * k});
    settings.velocity = {{0, vp, vs}};
    return settings;
}

double distance(const Place& a, const Place& b) { return std::hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]); }

Place source(int number) { return {2000 * std::sin(number), 2000 * std::cos(3.0 * number), 2000 + 100.0 * number}; }

// Twelve events in overlapping pairs, from before 1970 to after it, among stray picks.
std::vector<StationPick> picks_of(const NetworkSettings& settings) {
    std::mt19937 random(1);
    const auto uniform = [&] { return random() / 4294967296.0; };
    std::vector<StationPick> picks;
    const auto add = [&](double seconds, std::size_t station, Phase phase, double score, std::uint64_t tag) {
        picks.push_back({std::llround(1e9 * (seconds + 0.02 * (uniform() - 0.5))), station, phase, 0.006, score, tag});
    };
    for (std::size_t station = 0; station < settings.stations.size(); ++station) {
        for (int event = 0; event < 12; ++event) {
            const int pair = event / 2;
            const double origin = 40.0 * pair - 100 + 0.7 * (event % 2),
                         path = distance(source(event), settings.stations[station]);
            add(origin + path / vp, station, Phase::p, 0.9, event);
            add(origin + path / vs, station, Phase::s, 0.9, event);
        }
        for (int stray = 0; stray < 10; ++stray)
            add(240 * uniform() - 120, station, stray % 2 ? Phase::p : Phase::s, 0.3, 99);
    }
    std::sort(picks.begin(), picks.end(), [](const StationPick& a, const StationPick& b) { return a.time < b.time; });
    return picks;
}

void collect(Associator& associator, std::vector<Event>& events) {
    while (auto event = associator.pop()) events.push_back(*event);
}

std::vector<Event> at_once(const NetworkSettings& settings, const std::vector<StationPick>& picks) {
    Associator associator(settings);
    std::for_each(picks.rbegin(), picks.rend(), [&](const StationPick& pick) { CHECK(associator.push(pick)); });
    associator.flush();
    CHECK(!associator.push(picks.back()));
    std::vector<Event> events;
    collect(associator, events);
    return events;
}

void overlapping_events_are_told_apart() {
    const auto events = at_once(ring(), picks_of(ring()));
    CHECK(events.size() == 12);
    for (const Event& event : events) {
        CHECK(event.arrivals.size() >= 16);
        CHECK(distance(event.place, source(static_cast<int>(event.arrivals[8].pick.tag))) < 150);
    }
}

void a_stream_that_is_resumed_after_each_pick_gives_the_same_events_in_time() {
    const auto picks = picks_of(ring());
    const auto whole = at_once(ring(), picks);
    Associator associator(ring());
    std::vector<Event> events;
    for (const StationPick& pick : picks) {
        associator.advance(pick.time);
        collect(associator, events);
        const auto due = [&](const Event& one) {
            return 1e-9 * (pick.time - one.arrivals[0].pick.time) >= associator.worst_delay();
        };
        CHECK(static_cast<std::ptrdiff_t>(events.size()) >= std::count_if(whole.begin(), whole.end(), due));
        const AssociatorState state = associator.state();
        CHECK(state.waiting.size() < 80);
        associator = Associator(ring());
        associator.restore(state);
        associator.push(pick);
    }
    associator.flush();
    collect(associator, events);
    CHECK(events.size() == whole.size());
    for (std::size_t k = 0; k < whole.size(); ++k)
        CHECK(events[k].place == whole[k].place && events[k].score == whole[k].score);
}

// With velocity linear in depth, rays are arcs, and the time is known in closed form.
void times_in_a_gradient_are_those_of_arcs() {
    NetworkSettings settings = ring();
    constexpr double gradient = 0.1;
    const auto velocity = [](double depth) { return 4000 + gradient * depth; };
    settings.velocity = {{-1000, velocity(-1000), velocity(-1000) / 2}, {60e3, velocity(60e3), velocity(60e3) / 2}};
    const Associator associator(settings);
    Event event;
    for (int k = 0; k < 200; ++k) {
        event.place = {130.0 * k - 9000, 40.0 * k, 61.0 * (k * 37 % 200)};
        const Place& station = settings.stations[k % 9];
        const double bend = gradient * distance(event.place, station);
        const double exact =
            std::acosh(1 + bend * bend / (2 * velocity(event.place[2]) * velocity(station[2]))) / gradient;
        CHECK(std::abs(1e-9 * associator.predict(event, k % 9, Phase::p).time / exact - 1) < 1e-3);
        CHECK(std::abs(1e-9 * associator.predict(event, k % 9, Phase::s).time / exact - 2) < 2e-3);
    }
}

void a_head_wave_overtakes_the_direct_one() {
    NetworkSettings settings = ring();
    settings.velocity = {{3000, 4000, 2000}, {3000, 6000, 3000}};
    const Associator associator(settings);
    Event event;
    for (int k = 0; k < 100; ++k) {
        event.place = {300.0 * k, 0, 1000};
        const double direct = distance(event.place, settings.stations[0]) / 4000;
        const double head = event.place[0] / 6000 + 5000 * std::sqrt(1 / 16e6 - 1 / 36e6);
        // The table rounds off the corner where the two cross.
        const double allowed = std::abs(direct / head - 1) < 0.05 ? 1e-2 : 1e-3;
        CHECK(std::abs(1e-9 * associator.predict(event, 0, Phase::p).time / std::min(direct, head) - 1) < allowed);
    }
}

void odd_picks_and_settings_do_no_harm() {
    const auto is_refused = [](auto work) {
        try {
            work();
        } catch (const std::invalid_argument&) {
            return true;
        }
        return false;
    };
    CHECK(is_refused([] { Associator{NetworkSettings{}}; }));
    CHECK(is_refused([] { Associator(ring()).push({0, 9}); }));
    CHECK(is_refused([] { Associator(ring()).restore({}); }));
    std::mt19937 random(2);
    for (int trial = 0; trial < 40; ++trial) {
        NetworkSettings settings = ring();
        for (Place& station : settings.stations)
            station = {station[0] * (trial % 2), station[1] * (trial % 3 > 0), station[2]};
        if (trial % 4 == 0) settings.min_depth = settings.max_depth = 500;
        if (trial % 5 == 0) settings.search_margin = 0;
        if (trial % 7 < 3) settings.velocity = {{0, 5000, 3000}, {100, 2000, 1000}, {100, 6000, 6000}};
        settings.min_score = 0;
        std::vector<StationPick> picks;
        for (int k = 0; k < 1 + trial; ++k) {
            const double odd[] = {unset, 0, -1, 1e-12, HUGE_VAL, 0.01, 1e5};
            picks.push_back({static_cast<std::int64_t>(random() % 4) * 500'000'000, random() % 9,
                             static_cast<Phase>(random() % 2), odd[random() % 7], odd[random() % 7]});
        }
        std::vector<Event> events = at_once(settings, picks);
        events.push_back(Associator(settings).locate(picks));
        for (const Event& event : events)
            CHECK(std::isfinite(event.place[0] + event.place[1] + event.place[2] + event.rms));
    }
}

}  // namespace

int main() {
    for_each_instruction_set(overlapping_events_are_told_apart);
    a_stream_that_is_resumed_after_each_pick_gives_the_same_events_in_time();
    times_in_a_gradient_are_those_of_arcs();
    a_head_wave_overtakes_the_direct_one();
    odd_picks_and_settings_do_no_harm();
}
