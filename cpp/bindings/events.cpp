// Records cross as NumPy arrays and tuples, whose fields python/kalpick/_core/events.pyi names.
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "kalpick/associator.hpp"
#include "kernels/stack.hpp"
#include "topic.hpp"

namespace kalpick::bindings {
namespace {

using Wholes = Contiguous<std::int64_t>;
using Numbers = Contiguous<double>;

template <class T>
std::size_t rows_of(const Contiguous<T>& table, py::ssize_t columns) {
    if (table.ndim() != 2 || table.shape(1) != columns) throw py::value_error("a table has the wrong shape");
    return table.shape(0);
}

// A row of `wholes` is time, station, phase and tag; one of `numbers` is uncertainty and score.
std::vector<StationPick> picks_of(const Wholes& wholes, const Numbers& numbers) {
    std::vector<StationPick> picks(std::min(rows_of(wholes, 4), rows_of(numbers, 2)));
    for (std::size_t k = 0; k < picks.size(); ++k) {
        const std::int64_t* whole = wholes.data() + 4 * k;
        picks[k] = {whole[0],
                    static_cast<std::size_t>(whole[1]),
                    whole[2] != 0 ? Phase::s : Phase::p,
                    numbers.data()[2 * k],
                    numbers.data()[2 * k + 1],
                    static_cast<std::uint64_t>(whole[3])};
    }
    return picks;
}

py::tuple as_tuple(const Event& event) {
    py::list arrivals;
    for (const Arrival& one : event.arrivals)
        arrivals.append(
            py::make_tuple(one.pick.tag, one.pick.station, one.phase == Phase::s ? "S" : "P", one.residual));
    return py::make_tuple(event.origin_time, event.place, event.fixed, event.at_edge, event.horizontal_error,
                          event.depth_error, event.axis_distance, event.rms, event.gap, event.score,
                          Numbers({4, 4}, event.covariance[0].data()), arrivals);
}

Associator make(const Numbers& stations, const Numbers& velocity, const std::array<double, 5>& limits,
                int min_stations) {
    NetworkSettings settings{{}, {}, limits[0], limits[1], limits[2], limits[3], limits[4], min_stations};
    for (std::size_t k = 0; k < rows_of(stations, 3); ++k)
        settings.stations.push_back({stations.at(k, 0), stations.at(k, 1), stations.at(k, 2)});
    for (std::size_t k = 0; k < rows_of(velocity, 3); ++k)
        settings.velocity.push_back({velocity.at(k, 0), velocity.at(k, 1), velocity.at(k, 2)});
    return Associator(settings);
}

py::tuple state_of(const Associator& associator) {
    const AssociatorState state = associator.state();
    py::list background, recent, waiting;
    for (const auto& [place, weight] : state.recent)
        recent.append(py::make_tuple(place[0], place[1], place[2], weight));
    for (const auto& own : state.background) background.append(py::make_tuple(own.scores, own.last_pick));
    for (const auto& one : state.waiting) waiting.append(py::make_tuple(one.pick.tag, one.spent, one.coda_rate));
    return py::make_tuple(state.watermark, state.decided_until, state.exposure, background, recent, waiting);
}

void restore(Associator& associator, std::int64_t watermark, std::int64_t decided_until, double exposure,
             const py::list& background, const Numbers& recent, const Wholes& wholes, const Numbers& numbers,
             const Numbers& marks) {
    AssociatorState state{watermark, decided_until, exposure, {}, {}, {}};
    for (std::size_t k = 0; k < rows_of(recent, 4); ++k)
        state.recent.push_back({{recent.at(k, 0), recent.at(k, 1), recent.at(k, 2)}, recent.at(k, 3)});
    for (const py::handle own : background) {
        const auto [scores, last_pick] = own.cast<std::pair<double, std::int64_t>>();
        state.background.push_back({scores, last_pick});
    }
    for (const StationPick& pick : picks_of(wholes, numbers)) {
        const std::size_t row = state.waiting.size();
        state.waiting.push_back({pick, marks.at(row, 0) != 0, marks.at(row, 1)});
    }
    associator.restore(state);
}

py::tuple predict(const Associator& associator, std::int64_t origin_time, const Place& place, const Numbers& covariance,
                  std::size_t stations) {
    Event event;
    event.origin_time = origin_time;
    event.place = place;
    for (std::size_t k = 0; k < 16; ++k) event.covariance[k / 4][k % 4] = covariance.at(k / 4, k % 4);
    Wholes times({stations, std::size_t{2}});
    Numbers deviations({stations, std::size_t{2}});
    for (std::size_t k = 0; k < 2 * stations; ++k) {
        const Prediction prediction = associator.predict(event, k / 2, static_cast<Phase>(k % 2));
        times.mutable_data()[k] = prediction.time;
        deviations.mutable_data()[k] = prediction.deviation;
    }
    return py::make_tuple(times, deviations);
}

// For the tests. Every row has the same number of picks.
py::tuple stack(const Contiguous<float>& travel_times, const Contiguous<float>& lags, const Contiguous<float>& log_odds,
                const Contiguous<float>& seed_times, const Contiguous<float>& variances, float variance) {
    const auto nodes = static_cast<std::size_t>(seed_times.size()), picks = static_cast<std::size_t>(lags.shape(1));
    std::vector<kernels::StackRow> rows(rows_of(travel_times, variances.size()));
    if (nodes == 0 || nodes % kernels::node_multiple != 0 || variances.size() != seed_times.size() ||
        rows_of(log_odds, lags.shape(1)) != rows.size() || lags.size() != log_odds.size())
        throw py::value_error("the shapes do not agree");
    for (std::size_t k = 0; k < rows.size(); ++k)
        rows[k] = {travel_times.data(k), lags.data(k), log_odds.data(k), picks};
    Contiguous<float> sums(seed_times.size());
    std::fill_n(sums.mutable_data(), nodes, 0.0F);
    kernels::stack().stack(rows.data(), rows.size(), seed_times.data(), variances.data(), variance, nodes,
                           sums.mutable_data());
    return py::make_tuple(sums, kernels::stack().best(sums.data(), nodes));
}

const Topic events_topic("events", [](py::module_& events) {
    py::class_<Associator>(events, "Associator")
        .def(py::init(&make))
        .def("push",
             [](Associator& self, const Wholes& wholes, const Numbers& numbers) {
                 for (const StationPick& pick : picks_of(wholes, numbers)) self.push(pick);
             })
        .def("advance", &Associator::advance, py::call_guard<py::gil_scoped_release>())
        .def("flush", &Associator::flush, py::call_guard<py::gil_scoped_release>())
        .def("pop",
             [](Associator& self) {
                 py::list found;
                 while (const auto event = self.pop()) found.append(as_tuple(*event));
                 return found;
             })
        .def("final_until", &Associator::final_until)
        .def("worst_delay", &Associator::worst_delay)
        .def("state", &state_of)
        .def("restore", &restore)
        .def("locate",
             [](const Associator& self, const Wholes& wholes, const Numbers& numbers,
                const std::optional<Place>& start) { return as_tuple(self.locate(picks_of(wholes, numbers), start)); })
        .def("predict", &predict);
    events.def("stack", &stack);
});

}  // namespace
}  // namespace kalpick::bindings
