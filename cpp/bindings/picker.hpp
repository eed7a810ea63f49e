// The conversions that the picker's topic shares with the topic that fits its weights.
#pragma once

#include <vector>

#include "arrays.hpp"
#include "kalpick/picker.hpp"

namespace kalpick::bindings {

/// A view of (components, frames) in one of the core's four sample types.
Frames frames_of(const py::array& samples, int components);
py::list as_list(const std::vector<Pick>& picks);

}  // namespace kalpick::bindings
