// Lets a method that needs a whole record, written in Python, stand behind the picker's front end and clock.
#pragma once

#include <pybind11/stl.h>

#include <exception>
#include <utility>
#include <vector>

#include "arrays.hpp"
#include "picker_parts.hpp"

namespace kalpick::bindings {

class WholeRecord final : public Detector {
public:
    /// `find` takes a run's live components as rows, and gives a list of records.Arrival.
    static WholeRecord* install(Picker& picker, const py::function& find) {
        Picker::Parts& parts = picker.parts();
        auto made = std::make_unique<WholeRecord>(picker, find);
        WholeRecord* whole_record = made.get();
        parts.detector = std::move(made);
        parts.clock = Clock(parts.settings.sampling_rate, parts.settings.start_time, 0);
        parts.front_end = FrontEnd(parts.components, false, whole_record->shortest_run());
        parts.front_end.keep_all_bridges();
        return whole_record;
    }

    WholeRecord(Picker& picker, py::function find) : picker_(picker), find_(std::move(find)) {}

    /// A push cannot throw, so whatever went wrong in one is thrown from here.
    void collect(std::vector<Pick>& picks) {
        if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
        picks.insert(picks.end(), picks_.begin(), picks_.end());
        picks_.clear();
    }

    void begin(const Run& run) override { run_ = run; }

    void push(const ComponentPointers& samples, std::size_t frames, ArrivalSink& /*sink*/) override {
        guarded([&] {
            for (std::size_t c = 0; c < 3; ++c) {
                if (run_.has(c)) samples_[c].insert(samples_[c].end(), samples[c], samples[c] + frames);
            }
        });
    }

    void finish(ArrivalSink& sink) override {
        guarded([&] { find_arrivals(sink); });
        samples_ = {};
    }

    [[nodiscard]] std::int64_t final_until() const override { return 0; }
    [[nodiscard]] std::int64_t worst_delay(Phase /*phase*/) const override { return 0; }
    [[nodiscard]] std::int64_t shortest_run() const override { return 64; }
    [[nodiscard]] std::int64_t look_back() const override { return 0; }
    [[nodiscard]] std::size_t memory_bytes() const override { return sizeof *this; }
    void transfer(StateArchive& archive) override { archive.require(false); }

private:
    template <class Work>
    void guarded(Work work) {
        try {
            if (!failure_) work();
        } catch (...) {
            failure_ = std::current_exception();
        }
    }

    void find_arrivals(ArrivalSink& sink) {
        std::vector<int> live;
        for (int c = 0; c < 3; ++c) {
            if (run_.has(static_cast<std::size_t>(c))) live.push_back(c);
        }
        const std::size_t frames = samples_[static_cast<std::size_t>(live[0])].size();
        if (static_cast<std::int64_t>(frames) < shortest_run()) return;
        const py::gil_scoped_acquire acquire;
        Contiguous<double> rows({live.size(), frames});
        for (std::size_t row = 0; row < live.size(); ++row) {
            std::copy_n(samples_[static_cast<std::size_t>(live[row])].begin(), frames, rows.mutable_data(row));
        }
        using Found = std::tuple<std::int64_t, std::string, std::size_t, std::int64_t, double, double, double, double>;
        for (const auto& [frame, phase, row, p_frame, score, snr, frequency, amplitude] :
             find_(rows).cast<std::vector<Found>>()) {
            Arrival arrival{frame, p_frame, {}};
            arrival.pick.phase = phase == "S" ? Phase::s : Phase::p;
            arrival.pick.component = live.at(row);
            arrival.pick.score = score;
            arrival.pick.snr = snr;
            arrival.pick.frequency = frequency;
            arrival.pick.amplitude = amplitude;
            sink.report(arrival);
            while (const auto pick = picker_.pop()) picks_.push_back(*pick);
        }
    }

    Picker& picker_;
    py::function find_;
    Run run_;
    std::array<std::vector<float>, 3> samples_;
    std::vector<Pick> picks_;
    std::exception_ptr failure_;
};

}  // namespace kalpick::bindings
