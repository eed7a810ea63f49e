// The stream layer by itself: whole runs for the methods that need them, and its rule on stamps for the assembler.
#include "stream/stream.hpp"

#include <pybind11/stl.h>

#include <utility>
#include <vector>

#include "checks.hpp"
#include "frames.hpp"
#include "topic.hpp"

namespace kalpick::bindings {
namespace {

using std::int64_t;
using std::size_t;

constexpr int64_t shortest_run = 64;

struct WholeRun {
    int64_t start = 0;
    double scale = 1;
    std::array<std::vector<double>, 3> samples;
};

class Runs final : RunSink {
public:
    Runs(double sampling_rate, int components)
        : components_(components),
          stream_((check_sampling_rate(sampling_rate), sampling_rate), 0,
                  {static_cast<size_t>(components), false, false, shortest_run}, 0) {}

    /// The runs that have ended.
    std::vector<WholeRun> push(const py::array& samples, std::optional<int64_t> time, bool flush) {
        const Frames frames = frames_of(samples, components_);
        const py::gil_scoped_release release;
        stream_.push(frames, time, *this);
        if (flush) stream_.flush(*this);
        return std::exchange(ended_, {});
    }

    [[nodiscard]] const Stream& stream() const { return stream_; }

private:
    void begin_run(const Run& run) override { open_ = {stream_.runs().run_start(), run.scale, {}}; }

    void take(const ComponentPointers& samples, size_t frames) override {
        for (size_t c = 0; c < static_cast<size_t>(components_); ++c) {
            std::vector<double>& own = open_.samples[c];
            if (samples[c] == nullptr) own.insert(own.end(), frames, unset);
            if (samples[c] != nullptr) own.insert(own.end(), samples[c], samples[c] + frames);
        }
    }

    void end_run() override {
        if (static_cast<int64_t>(open_.samples[0].size()) >= shortest_run) ended_.push_back(std::move(open_));
    }

    int components_;
    Stream stream_;
    WholeRun open_;
    std::vector<WholeRun> ended_;
};

const Topic stream_topic("stream", [](py::module_& module) {
    py::class_<WholeRun>(module, "Run")
        .def_readonly("scale", &WholeRun::scale)
        .def("samples", [](const py::object& self, size_t component) {
            const std::vector<double>& own = self.cast<const WholeRun&>().samples.at(component);
            return py::array_t<double>(static_cast<py::ssize_t>(own.size()), own.data(), self);
        });
    py::class_<Runs>(module, "Runs")
        .def(py::init<double, int>())
        .def("push", &Runs::push)
        .def("place",
             [](const Runs& self, const WholeRun& run, int64_t frame, int64_t p_frame, const Pick& pick) {
                 return self.stream().place({frame, p_frame, pick}, run.start);
             })
        .def("notices", [](const Runs& self) { return counts_of(self.stream().notices()); })
        .def_static("shortest_run", [] { return shortest_run; });

    py::class_<Stamps>(module, "Stamps")
        .def(py::init<double>())
        .def_readonly_static("jitter_frames", &Stamps::jitter_frames)
        .def_readonly_static("longest_overlap", &Stream::longest_overlap)
        .def("restart", [](Stamps& self, int64_t time) { self.restart(time); })
        .def("advance", &Stamps::advance)
        .def("time_if_following", [](Stamps& self, int64_t time, int64_t frames) -> std::optional<int64_t> {
            const Stamps::Verdict verdict = self.judge(time, frames);
            if (verdict.kind == Stamps::Kind::jump || verdict.kind == Stamps::Kind::slip) return {};
            return verdict.time;
        });
});

}  // namespace
}  // namespace kalpick::bindings
