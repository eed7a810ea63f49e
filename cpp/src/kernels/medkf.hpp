#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

constexpr std::size_t medkf_lanes = 8;
constexpr std::size_t medkf_block = 64;

/// The filters of several traces, one to a lane, with a block of their input and output.
/// The states are two for each wave, and then the noise. Only the covariance's upper triangle is kept.
struct alignas(64) MedkfLanes {
    using Lanes = double[medkf_lanes];

    Lanes state[5], covariance[5][5];
    Lanes wave_drive[2], noise_drive, correlation, measurement_variance;
    Lanes samples[medkf_block];
    Lanes wavelet[2][medkf_block], amplitude[2][medkf_block], amplitude_variance[2][medkf_block];
    /// Quadrature form: the sine and cosine of each sample's phase. As printed: `cosine` is F's entry w dt cos(w t).
    double sine[2][medkf_block], cosine[2][medkf_block];
};

struct MedkfKernels {
    /// Indexed by whether the form is the printed one, and by the number of waves less one.
    void (*filter[2][2])(MedkfLanes& lanes, std::size_t traces, std::size_t count);
};

KALPICK_DISPATCH(MedkfKernels, medkf)

}  // namespace kalpick::kernels
