#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

/// Of the absolute steps from each sample's predecessor to it. The sum is NaN if a sample is.
struct Steps {
    double sum, largest;
    double flats;  ///< How many are zero.
};

struct SampleKernels {
    /// `count` is a multiple of 8, and samples[-1] is read.
    Steps (*steps)(const double* samples, std::size_t count);
    /// Samples `stride` bytes apart, as doubles; missing ones as NaN. Indexed by SampleType.
    void (*widen[4])(const char* from, std::ptrdiff_t stride, std::size_t count, double* to);
    /// (samples[k] - offset - drift k) gain, held within plus or minus `limit`.
    void (*narrow)(const double* samples, double offset, double drift, double gain, float limit, int count, float* to);
};

KALPICK_DISPATCH(SampleKernels, sample_kernels)

}  // namespace kalpick::kernels
