// The hot loops of the onset timer. A frame is four floats: Z, N, E and a spare.
#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

constexpr std::size_t onset_frames = 192;
constexpr std::size_t onset_series = 8;
constexpr std::size_t longest_onset_window = 384;

struct OnsetView {
    const float *filtered, *white;  ///< `count` frames, of which the first `noise` come before the onset.
    std::size_t count, noise;
    std::size_t first;         ///< The first frame to describe; at most `onset_frames` follow.
    const float* direction;    ///< Weighs the components into the signed trace.
    const float *own, *other;  ///< Weigh their energies: of those that the phase is timed on, and of the rest.
};

struct OnsetKernels {
    /// From `count` steps in `frames`: `filtered` gets the high-passed samples, and `frames` the same after Burg's
    /// prediction-error filter, fitted to the first `noise`.
    void (*whiten)(float* frames, std::size_t count, std::size_t noise, float* filtered);
    /// Writes, `stride` apart for each frame: the signed trace over its peak; it and its whitened twin over their
    /// noise, compressed; the log energies of own, whitened own and whitened other; and the AIC of a rise in each of
    /// the first two energies. Returns the sign that made the trace's peak positive.
    float (*series)(const OnsetView& view, float* features, std::size_t stride);
};

KALPICK_DISPATCH(OnsetKernels, onset_kernels)

}  // namespace kalpick::kernels
