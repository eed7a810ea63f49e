// Opens the default picker to the program that fits its weights, and its kernels to their tests.
#include <pybind11/stl.h>

#include <string>

#include "auto/pyramid.hpp"
#include "picker.hpp"
#include "picker_parts.hpp"
#include "topic.hpp"

namespace kalpick::bindings {
namespace {

using std::size_t;

// Each term's model, name and weight.
const auto& all_terms() {
    static const std::vector<std::tuple<std::string, std::string, float>> terms{
#define KALPICK_TERM(model, name, weight) {#model, #name, weight},
#include "auto/weights.inc"
#undef KALPICK_TERM
    };
    return terms;
}

class Recorder final : public Witness {
public:
    explicit Recorder(const FrontEnd& front_end) : front_end_(front_end) {}

    void see(Term term, const float* values, size_t options) override {
        terms_.emplace_back(static_cast<size_t>(term), std::vector<float>(values, values + options));
    }

    void decided(int octave, Frame subject, const std::int32_t* offsets, size_t options) override {
        // A verdict may wait on an S search, whose terms then lie on top of its own.
        const auto is_other = [&](const auto& term) {
            return std::get<0>(all_terms()[term.first]) != std::get<0>(all_terms()[terms_.back().first]);
        };
        const auto first = std::find_if(terms_.rbegin(), terms_.rend(), is_other).base();
        decltype(terms_) own(first, terms_.end());
        terms_.erase(first, terms_.end());
        std::sort(own.begin(), own.end());
        Contiguous<float> values({options, own.size()});
        for (size_t term = 0; term < own.size(); ++term) {
            for (size_t option = 0; option < options; ++option)
                values.mutable_at(option, term) = own[term].second[option];
        }
        decisions.append(py::make_tuple(own[0].first, octave, front_end_.run_start() + (subject << octave),
                                        Contiguous<std::int32_t>(static_cast<py::ssize_t>(options), offsets), values));
    }

    py::list decisions;

private:
    const FrontEnd& front_end_;
    std::vector<std::pair<size_t, std::vector<float>>> terms_;
};

// Returns the picks, and each decision as (its model's first term, octave, subject, offsets, terms).
py::tuple trace(const PickerSettings& settings, const py::array& samples, const Weights& weights, bool witnessed) {
    const FlushDenormals flush;
    Picker::Parts parts(settings);
    Recorder recorder(parts.front_end);
    parts.detector = make_witnessed_detector(settings, parts.front_end_delay, weights, witnessed ? &recorder : nullptr);
    for (Frames frames = frames_of(samples, settings.components); frames.count > 0;)
        frames = frames.after(parts.feed(frames));
    parts.front_end.flush(parts, parts.notices);
    parts.queue.resize(parts.queue_size);
    return py::make_tuple(as_list(parts.queue), recorder.decisions);
}

// Returns the band energies of (3, n), the rises, and the frames of the next octave.
py::tuple scan(const Contiguous<float>& x) {
    const auto n = static_cast<size_t>(x.shape(1));
    if (x.shape(0) != 3 || n > History::kept_frames || n < 256)
        throw std::invalid_argument("x must be (3, 256 to 4096).");
    History history(true, 1), halved(true, 1);
    history.begin(true);
    halved.begin(true);
    history.append({x.data(0), x.data(1), x.data(2)}, n);
    halved.append_halved(history);
    std::vector<Rise> rises;
    for (Frame frame = rise_past; frame + rise_frames <= history.frames(); frame += step_frames)
        rises.push_back(history.rise(frame));
    return py::make_tuple(
        Contiguous<float>({static_cast<size_t>(history.frames() / row_frames), 2 * bands}, history.rows()->lanes),
        Contiguous<float>({rises.size(), size_t{2}}, &rises[0].vertical),
        Contiguous<float>({static_cast<size_t>(halved.frames()), size_t{4}}, halved.raw(0).lanes),
        Contiguous<float>(2 * bands, history.log_energy(0, history.frames()).lanes));
}

// Returns the likelihood ratio of a change at each energy, and exp(ratio - the largest).
py::tuple split(const std::vector<float>& energies, float floor_share) {
    const size_t n = energies.size();
    if (n == 0 || n + 32 > longest_series) throw std::invalid_argument("there are too many energies, or none.");
    const History history(false, 1);
    Series ratios{};
    Octave{history, fitted_weights, nullptr, 0, false}.split(energies.data(), n, floor_share, 0, n, ratios.data());
    Series exponentials = ratios;
    history.kernels().exps(exponentials.data(), largest(ratios.data(), n), n);
    return py::make_tuple(Contiguous<float>(static_cast<py::ssize_t>(n), ratios.data()),
                          Contiguous<float>(static_cast<py::ssize_t>(n), exponentials.data()));
}

// The vertical's and the horizontals' weighted sum of each row, and their rise in each window.
py::tuple weigh(const std::vector<std::array<float, 2 * bands>>& energies, const std::array<float, bands>& weights,
                const std::vector<std::array<int, 3>>& edges) {
    const std::size_t n = energies.size();
    std::vector<BandRow> rows(n);
    for (std::size_t row = 0; row < n; ++row) std::copy(energies[row].begin(), energies[row].end(), rows[row].lanes);
    std::vector<kernels::RiseWindow> windows;
    for (const auto& [first, middle, end] : edges) {
        if (first < 0 || middle <= first || end <= middle || static_cast<std::size_t>(end) > n)
            throw std::invalid_argument("A window's edges must rise, and lie within the rows.");
        windows.push_back({first, middle, end});
    }
    const kernels::BandKernels& band = kernels::band_kernels();
    std::vector<kernels::BandSums> sums(n + 1);
    std::array<std::vector<float>, 2> totals, rises;
    totals.fill(std::vector<float>(n));
    rises.fill(std::vector<float>(windows.size()));
    band.weigh(rows.data(), SIZE_MAX, 0, n, weights.data(), totals[0].data(), totals[1].data());
    band.accumulate(rows.data(), SIZE_MAX, 0, n, sums.data());
    band.rises_at(sums.data(), windows.data(), windows.size(), weights.data(), rises[0].data(), rises[1].data());
    return py::make_tuple(totals, rises);
}

template <class T, SampleType type>
std::vector<double> widen(const py::array_t<T>& x) {
    std::vector<double> wide(static_cast<std::size_t>(x.shape(0))), copy(wide.size());
    kernels::front_end().widen[static_cast<std::size_t>(type)](reinterpret_cast<const char*>(x.data()), x.strides(0),
                                                               wide.size(), wide.data(), copy.data());
    return wide;
}

std::vector<float> narrow(const std::vector<double>& x, double offset, double drift, double gain, float limit) {
    std::vector<float> narrowed(x.size());
    kernels::front_end().narrow(x.data(), offset, drift, gain, limit, static_cast<int>(x.size()), narrowed.data());
    return narrowed;
}

const Topic topic("inspection", [](py::module_& inspection) {
    inspection.def("terms", &all_terms);
    inspection.def("trace", &trace);
    inspection.def("scan", &scan);
    inspection.def("split", &split);
    inspection.def("weigh", &weigh);
    inspection.def("widen", &widen<std::int16_t, SampleType::int16>);
    inspection.def("widen", &widen<std::int32_t, SampleType::int32>);
    inspection.def("widen", &widen<float, SampleType::float32>);
    inspection.def("widen", &widen<double, SampleType::float64>);
    inspection.def("narrow", &narrow);
    inspection.def("steps", [](const std::vector<double>& x) {
        if (x.size() % 8 != 1) throw std::invalid_argument("x must hold a multiple of 8 steps.");
        const kernels::Steps steps = kernels::front_end().steps(x.data() + 1, x.size() - 1);
        return std::pair{steps.sum, steps.largest};
    });
});

}  // namespace
}  // namespace kalpick::bindings
