#include "picker.hpp"

#include <pybind11/stl.h>

#include <mutex>
#include <string_view>

#include "topic.hpp"
#include "whole_record.hpp"

namespace kalpick::bindings {

Frames frames_of(const py::array& samples, int components) {
    const auto is = [&](auto sample) { return samples.dtype().equal(py::dtype::of<decltype(sample)>()); };
    if (samples.ndim() != 2 || samples.shape(0) != components ||
        !(is(int16_t{}) || is(int32_t{}) || is(0.0F) || is(0.0))) {
        throw std::invalid_argument("samples must be (components, frames) of int16, int32, float32 or float64.");
    }
    Frames frames{is(0.0)         ? SampleType::float64
                  : is(0.0F)      ? SampleType::float32
                  : is(int32_t{}) ? SampleType::int32
                                  : SampleType::int16,
                  {},
                  samples.strides(1),
                  static_cast<std::size_t>(samples.shape(1))};
    for (int c = 0; c < components; ++c) {
        frames.first[static_cast<std::size_t>(c)] = static_cast<const char*>(samples.data()) + c * samples.strides(0);
    }
    return frames;
}

py::list as_list(const std::vector<Pick>& picks) {
    py::list list;
    for (const Pick& p : picks) {
        list.append(py::make_tuple(p.time, p.index, p.p_index, p.p_time, p.phase == Phase::p ? "P" : "S", p.component,
                                   p.polarity, p.uncertainty, p.score, p.snr, p.frequency, p.amplitude, p.trigger_start,
                                   p.trigger_end, p.noise_variance, p.noise_time_constant));
    }
    return list;
}

namespace {

// Python threads may share a picker by mistake, and the GIL no longer keeps them apart.
struct Shared {
    explicit Shared(Picker made) : picker(std::move(made)) {}

    template <class Work>
    auto alone(Work work) {
        const py::gil_scoped_release release;
        const std::lock_guard<std::mutex> guard(mutex);
        return work();
    }

    void collect(std::vector<Pick>& picks) {
        while (const auto pick = picker.pop()) picks.push_back(*pick);
        if (whole_record != nullptr) whole_record->collect(picks);
    }

    Picker picker;
    WholeRecord* whole_record = nullptr;
    std::mutex mutex;
};

py::list push(Shared& self, const py::array& samples, std::optional<std::int64_t> time, bool flush) {
    Frames frames = frames_of(samples, self.picker.settings().components);
    std::vector<Pick> picks;
    self.alone([&] {
        self.collect(picks);
        do {
            frames = frames.after(self.picker.push(frames, std::exchange(time, std::nullopt)));
            self.collect(picks);
        } while (frames.count > 0);
        if (flush) self.picker.flush();
        self.collect(picks);
    });
    return as_list(picks);
}

PickerSettings settings_of(double sampling_rate, int components, bool bank, std::int64_t start_time,
                           const std::array<double, 4>& shared, const std::array<double, 16>& own, bool as_printed) {
    const BankOptions options{own[0],
                              {own[1], own[2], own[3], own[4], own[5]},
                              {own[6], own[7], own[8], own[9], own[10]},
                              own[11],
                              own[12],
                              {own[13], own[14], own[15]},
                              as_printed};
    return {sampling_rate, components, bank ? Method::bank : Method::automatic,
            shared[0],     shared[1],  shared[2],
            shared[3],     start_time, options};
}

const Topic topic("picker", [](py::module_& module) {
    py::register_exception<CheckpointError>(module, "CheckpointError");
    py::class_<PickerSettings>(module, "Settings")
        .def(py::init(&settings_of))
        .def_readonly("sampling_rate", &PickerSettings::sampling_rate)
        .def_readonly("components", &PickerSettings::components);
    py::class_<Shared>(module, "Picker")
        .def(py::init([](const PickerSettings& settings) { return std::make_unique<Shared>(Picker(settings)); }))
        .def(
            "use_finder",
            [](Shared& self, const py::function& find) { self.whole_record = WholeRecord::install(self.picker, find); })
        .def_static("restore",
                    [](const py::bytes& bytes) {
                        const std::string_view view = bytes;
                        return std::make_unique<Shared>(
                            Picker::restore(reinterpret_cast<const std::uint8_t*>(view.data()), view.size()));
                    })
        .def("push", &push, py::arg("samples"), py::arg("time") = py::none(), py::arg("flush") = false)
        .def("state",
             [](Shared& self, bool portable) {
                 const auto bytes = self.alone([&] { return self.picker.state(portable); });
                 return py::bytes(reinterpret_cast<const char*>(bytes.data()), bytes.size());
             })
        .def("notices",
             [](Shared& self) {
                 const Notices& n = self.picker.notices();
                 return py::make_tuple(n.gaps, n.bridged_gaps, n.constant_runs, n.spikes, n.dead_components,
                                       n.short_runs, n.steps_back, n.dropped_frames);
             })
        .def("settings", [](Shared& self) { return self.picker.settings(); })
        .def("final_until", [](Shared& self) { return self.alone([&] { return self.picker.final_until(); }); })
        .def("next_time", [](Shared& self) { return self.alone([&] { return self.picker.next_time(); }); })
        .def("worst_delay", [](Shared& self, bool s) { return self.picker.worst_delay(s ? Phase::s : Phase::p); })
        .def("look_back", [](Shared& self) { return self.picker.look_back(); })
        .def("shortest_run", [](Shared& self) { return self.picker.shortest_run(); })
        .def("memory_bytes", [](Shared& self) { return self.picker.memory_bytes(); });
});

}  // namespace
}  // namespace kalpick::bindings
