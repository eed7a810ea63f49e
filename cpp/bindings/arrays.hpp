// What the topics share: array types, and spreading traces over threads.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <exception>
#include <future>
#include <vector>

namespace kalpick::bindings {

namespace py = pybind11;

template <class T>
using Contiguous = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// Traces, one to a row.
struct Rows {
    explicit Rows(const Contiguous<double>& array)
        : first(array.data()),
          count(static_cast<std::size_t>(array.shape(0))),
          length(static_cast<std::size_t>(array.shape(1))) {}

    const double* operator[](std::size_t row) const { return first + row * length; }
    [[nodiscard]] Contiguous<double> alike() const { return Contiguous<double>({count, length}); }

    const double* first;
    std::size_t count, length;
};

/// Calls `work(task)` for each task below `tasks`, without the GIL.
template <class Work>
void spread(std::size_t tasks, std::size_t threads, Work work) {
    const py::gil_scoped_release release;
    std::atomic<std::size_t> next{0};
    const auto loop = [&] {
        for (std::size_t task = next++; task < tasks; task = next++) work(task);
    };
    std::vector<std::future<void>> helpers;
    for (std::size_t thread = 1; thread < std::min(threads, tasks); ++thread) {
        helpers.push_back(std::async(std::launch::async, loop));
    }
    loop();
    for (auto& helper : helpers) helper.get();
}

}  // namespace kalpick::bindings
