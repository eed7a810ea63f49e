// What the picker and the bare stream layer share: frames in, and notices out.
#pragma once

#include <cstdint>
#include <stdexcept>

#include "arrays.hpp"
#include "kalpick/picker.hpp"
#include "stream/notices.hpp"

namespace kalpick::bindings {

/// A view of an array of shape (components, frames), with any strides.
inline Frames frames_of(const py::array& samples, int components) {
    const auto is = [&](auto sample) { return samples.dtype().equal(py::dtype::of<decltype(sample)>()); };
    if (samples.ndim() != 2 || samples.shape(0) != components ||
        !(is(std::int16_t{}) || is(std::int32_t{}) || is(0.0F) || is(0.0))) {
        throw std::invalid_argument("samples must be (components, frames) of int16, int32, float32 or float64.");
    }
    Frames frames{is(0.0)              ? SampleType::float64
                  : is(0.0F)           ? SampleType::float32
                  : is(std::int32_t{}) ? SampleType::int32
                                       : SampleType::int16,
                  {},
                  samples.strides(1),
                  static_cast<std::size_t>(samples.shape(1))};
    for (int c = 0; c < components; ++c) {
        frames.first[static_cast<std::size_t>(c)] = static_cast<const char*>(samples.data()) + c * samples.strides(0);
    }
    return frames;
}

/// The counters that are not zero, by name.
inline py::dict counts_of(const Notices& notices) {
    py::dict counts;
    for (const NoticeCounter& counter : notice_counters) {
        if (notices.*counter.count > 0) counts[counter.name] = notices.*counter.count;
    }
    return counts;
}

}  // namespace kalpick::bindings
