#include "kalpick/kalman.hpp"

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>
#include <stdexcept>

#include "topic.hpp"

namespace py = pybind11;

namespace kalpick::bindings {
namespace {

using Array = py::array_t<double, py::array::c_style>;
using MaybeArray = std::optional<Array>;

void check_size(const Array& array, std::size_t size) {
    if (static_cast<std::size_t>(array.size()) != size) throw std::invalid_argument("an array has the wrong size.");
}

const double* readable(const MaybeArray& array, std::size_t size) {
    if (!array) return nullptr;
    check_size(*array, size);
    return array->data();
}

double* writable(MaybeArray& array, std::size_t size) {
    if (!array) return nullptr;
    check_size(*array, size);
    return array->mutable_data();
}

double estimate(const StateSpace& model, const Array& measurements, bool smooth, const MaybeArray& inputs,
                const MaybeArray& process_scales, MaybeArray states, MaybeArray covariances, MaybeArray drive_found,
                MaybeArray drive_expected) {
    const auto samples = static_cast<std::size_t>(measurements.size());
    const std::size_t n = model.observation.size();
    const KalmanRecord record{samples, measurements.data(), readable(inputs, samples),
                              readable(process_scales, samples)};
    const KalmanEstimates out{writable(states, n * samples), writable(covariances, n * n * samples),
                              writable(drive_found, samples), writable(drive_expected, samples)};
    const py::gil_scoped_release release;
    return smooth ? kalman_smooth(model, record, out) : kalman_filter(model, record, out);
}

const Topic kalman_topic("kalman", [](py::module_& kalman) {
    using Values = std::vector<double>;
    py::class_<StateSpace>(kalman, "StateSpace")
        .def(py::init<Values, Values, Values, Values, double, Values, Values>(), py::arg("transition"),
             py::arg("control"), py::arg("observation"), py::arg("process_covariance"), py::arg("measurement_variance"),
             py::arg("initial_state"), py::arg("initial_covariance"));
    // A converted copy of an output would take the results with it.
    const auto output = [](const char* name) { return py::arg(name).noconvert() = py::none(); };
    kalman.def("estimate", &estimate, py::arg("model"), py::arg("measurements"), py::kw_only(),
               py::arg("smooth") = false, py::arg("inputs") = py::none(), py::arg("process_scales") = py::none(),
               output("states"), output("covariances"), output("drive_found"), output("drive_expected"));
});

}  // namespace
}  // namespace kalpick::bindings
