#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

/// Of the absolute steps from each sample's predecessor to it. The sum is NaN if a sample is.
struct Steps {
    double sum, largest;
};

struct FrontEndKernels {
    /// `count` is a multiple of 8, and samples[-1] is read.
    Steps (*steps)(const double* samples, std::size_t count);
};

KALPICK_DISPATCH(FrontEndKernels, front_end)

}  // namespace kalpick::kernels
