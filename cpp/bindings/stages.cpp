// The default picker's stages one by one: training makes its examples with them, and tests hold them to references.
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "arrays.hpp"
#include "auto/features.hpp"
#include "auto/onset_window.hpp"
#include "auto/peaks.hpp"
#include "auto/weights.hpp"
#include "frames.hpp"
#include "kernels/samples.hpp"
#include "topic.hpp"

namespace kalpick::bindings {
namespace {

using std::size_t;

/// Runs samples of shape (3, n), with NaN where missing, through so many halvings, and then `tail` missing frames.
/// `visit` sees the last octave whenever it has grown, and where its data ends.
template <class Visit>
void run_octaves(const Contiguous<double>& samples, int halvings, Frame tail, Visit visit) {
    if (samples.ndim() != 2 || samples.shape(0) != 3)
        throw std::invalid_argument("samples must have the shape (3, n).");
    const FlushDenormals flush;
    const auto count = static_cast<size_t>(samples.shape(1));
    std::vector<double> rows(3 * (count + 1), NAN);
    const auto row = [&](size_t c) { return &rows[c * (count + 1) + 1]; };
    for (size_t c = 0; c < 3; ++c) std::copy_n(samples.data() + c * count, count, row(c));
    const auto live_at = [&](size_t k) {
        return (std::isnan(row(0)[k]) ? 0U : 1U) | (std::isnan(row(1)[k]) ? 0U : 2U) |
               (std::isnan(row(2)[k]) ? 0U : 4U);
    };
    size_t done = 0;
    while (done < count && live_at(done) == 0) ++done;
    std::vector<Octave> octaves(static_cast<size_t>(halvings) + 1, Octave(true));
    begin_octaves(octaves, static_cast<Frame>(done));
    const Frame end = static_cast<Frame>(count) >> halvings;
    while (done < count) {
        const unsigned live = live_at(done);
        size_t n = 1;
        while (n < block_frames && done + n < count && live_at(done + n) == live) ++n;
        std::array<const double*, 3> from{};
        for (size_t c = 0; c < 3; ++c) from[c] = (live >> c & 1U) != 0 ? row(c) + done : nullptr;
        octaves[0].append(from, n, 1.0);
        for (size_t i = 1; i < octaves.size(); ++i) octaves[i].append_halved(octaves[i - 1]);
        visit(octaves.back(), end);
        done += n;
    }
    drain_octaves(octaves);
    octaves.back().pad_to((end + tail + block_frames - 1) / block_frames * block_frames + block_frames);
    visit(octaves.back(), end);
}

py::tuple features(const Contiguous<double>& samples, int halvings, double low, double high) {
    const Frame blocks = ((samples.shape(samples.ndim() - 1) >> halvings) + block_frames - 1) / block_frames;
    Contiguous<float> rows({static_cast<size_t>(blocks * block_rows), row_features});
    Contiguous<float> shapes({static_cast<size_t>(blocks), shape_features});
    std::fill_n(rows.mutable_data(), rows.size(), 0.0F);
    std::fill_n(shapes.mutable_data(), shapes.size(), 0.0F);
    Features maker(halvings, low, high);
    maker.begin();
    Frame block = 0;
    run_octaves(samples, halvings, 0, [&](const Octave& octave, Frame /*end*/) {
        block = std::max(block, octave.start() / block_frames);
        for (; block < std::min(blocks, octave.ready() / block_frames); ++block)
            maker.make(octave, block * block_rows, block_rows, rows.mutable_data(block * block_rows),
                       shapes.mutable_data(block));
    });
    return py::make_tuple(rows, shapes);
}

py::tuple onset_windows(const Contiguous<double>& samples, int halvings, const std::vector<Frame>& centres,
                        const std::vector<bool>& is_s) {
    Contiguous<float> windows({centres.size(), kernels::onset_frames, onset_features}), signs(centres.size());
    if (!std::is_sorted(centres.begin(), centres.end()) || is_s.size() != centres.size())
        throw std::invalid_argument("centres must rise, and each needs its phase.");
    size_t next = 0;
    run_octaves(samples, halvings, window_after, [&](const Octave& octave, Frame end) {
        for (; next < centres.size() && centres[next] + window_after <= octave.ready(); ++next) {
            signs.mutable_at(next) = make_onset_window(kernels::onset_kernels(), octave, centres[next], end, is_s[next],
                                                       windows.mutable_data(next))
                                         .sign;
        }
    });
    if (next < centres.size()) throw std::invalid_argument("centres must lie within the samples.");
    return py::make_tuple(windows, signs);
}

// The steps of a short record's octave, and for each row its swing and its grain.
py::dict octave(const Contiguous<double>& samples, int halvings) {
    const auto rows = static_cast<size_t>((samples.shape(samples.ndim() - 1) >> halvings) / row_frames);
    Contiguous<float> steps({rows * kernels::row_frames, size_t{4}}), swings({rows, size_t{4}, size_t{4}}),
        grains({rows, size_t{4}});
    size_t row = 0;
    run_octaves(samples, halvings, 0, [&](const Octave& own, Frame /*end*/) {
        for (; row < std::min(rows, static_cast<size_t>(own.ready() / row_frames)); ++row) {
            std::memcpy(steps.mutable_data(row * row_frames), &own.step(static_cast<Frame>(row) * row_frames),
                        row_frames * sizeof(Quad));
            std::memcpy(swings.mutable_data(row), &own.swing(static_cast<Frame>(row)), sizeof(kernels::RowSwing));
            own.grain(static_cast<Frame>(row)).put(grains.mutable_data(row));
        }
    });
    return py::dict(py::arg("steps") = steps, py::arg("swings") = swings, py::arg("grains") = grains);
}

// Of P and of S for each row, and 0 where the network slept.
Contiguous<float> probabilities(const Contiguous<double>& samples, int halvings, bool prompt) {
    const Frame rows = (samples.shape(samples.ndim() - 1) >> halvings) / row_frames;
    Contiguous<float> found({static_cast<size_t>(rows), size_t{2}});
    std::fill_n(found.mutable_data(), found.size(), 0.0F);
    PeakFinder finder(halvings, 0, prompt, Octave::batch_frames, NAN, NAN);
    Frame row = -1;
    run_octaves(samples, halvings, PeakFinder::look_ahead(prompt), [&](const Octave& own, Frame /*end*/) {
        if (row < 0) finder.begin(own), row = own.start() / row_frames;
        finder.scan(own);
        for (; row < std::min(rows, finder.known_until() / row_frames); ++row) {
            for (const bool is_s : {false, true}) found.mutable_at(row, is_s ? 1 : 0) = finder.probability(row, is_s);
        }
    });
    return found;
}

py::list layers(bool timer) {
    const Graph& graph = timer ? timer_graph() : detector_graph();
    py::list all;
    for (int i = 0; i < static_cast<int>(graph.size()); ++i) {
        const Layer& layer = graph[i];
        if (layer.source < 0) continue;
        const auto name = [&](int other) { return other < 0 ? "" : graph[other].name; };
        py::dict own;
        for (const auto& [key, other] :
             {std::pair{"name", i}, {"source", layer.source}, {"added", layer.added}, {"kept", layer.kept}})
            own[key] = name(other);
        for (const auto& [key, value] : {std::pair{"channels", layer.channels},
                                         {"taps", layer.taps},
                                         {"offset", layer.offset},
                                         {"dilation", layer.dilation},
                                         {"stride", layer.stride},
                                         {"split", layer.split},
                                         {"relu", layer.relu ? 1 : 0}}) {
            own[key] = value;
        }
        own["values"] =
            Contiguous<std::int16_t>({graph.inputs(i) + 1, static_cast<size_t>(layer.channels)}, layer.values);
        own["gain"] = graph[layer.source].gain;
        all.append(own);
    }
    return all;
}

Contiguous<float> timer_output(const Contiguous<float>& window) {
    if (static_cast<size_t>(window.size()) != kernels::onset_frames * onset_features)
        throw std::invalid_argument("window must be one of onset_windows.");
    const int output = timer_graph().find("onset"),
              cells = static_cast<int>(kernels::onset_frames) / timer_graph()[output].frames;
    Network network(timer_graph(), -1, output, kernels::onset_frames);
    network.begin_window(kernels::onset_frames);
    const int input = timer_graph().find("window");
    network.write(input, 0, network.allowed(input), window.data());
    network.make(output, 0, cells);
    return Contiguous<float>({static_cast<size_t>(cells), timer_graph().width(output)}, network.row(output, 0));
}

std::vector<double> widen(const py::array& x) {
    const Frames frames = frames_of(x, 1);
    std::vector<double> wide(frames.count);
    kernels::sample_kernels().widen[static_cast<size_t>(frames.type)](static_cast<const char*>(frames.first[0]),
                                                                      frames.stride, wide.size(), wide.data());
    return wide;
}

std::vector<float> narrow(const std::vector<double>& x, double offset, double drift, double gain, float limit) {
    std::vector<float> narrowed(x.size());
    kernels::sample_kernels().narrow(x.data(), offset, drift, gain, limit, static_cast<int>(x.size()), narrowed.data());
    return narrowed;
}

std::array<double, 3> steps(const std::vector<double>& x) {
    if (x.size() % 8 != 1) throw std::invalid_argument("x must hold a multiple of 8 steps.");
    const kernels::Steps found = kernels::sample_kernels().steps(x.data() + 1, x.size() - 1);
    return {found.sum, found.largest, found.flats};
}

const Topic stages_topic("stages", [](py::module_& module) {
    module.def("features", &features, py::arg("samples"), py::arg("halvings") = 0, py::arg("low") = NAN,
               py::arg("high") = NAN);
    module.def("onset_windows", &onset_windows);
    module.def("octave", &octave);
    module.def("probabilities", &probabilities);
    module.def("layers", &layers);
    module.def("timer_output", &timer_output);
    module.def("widen", &widen);
    module.def("narrow", &narrow);
    module.def("steps", &steps);
});

}  // namespace
}  // namespace kalpick::bindings
