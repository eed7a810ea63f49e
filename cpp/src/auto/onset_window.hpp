// What the onset timer sees: the frames round an arrival, filtered and whitened, and where their variance changes.
#pragma once

#include <array>
#include <cstddef>

#include "auto/octave.hpp"
#include "kernels/onset.hpp"

namespace kalpick {

/// An onset lies from this many frames before the centre of its window to this many after.
constexpr Frame onset_early = 56, onset_late = 40;
constexpr Frame window_before = 112, window_after = kernels::onset_frames - window_before;
/// The whitening filter is fitted from this many frames before the centre up to the earliest onset.
constexpr Frame noise_reach = 288;
/// The kernel's series, then the network's probability of the phase, and then 1 for an S.
constexpr std::size_t onset_features = kernels::onset_series + 2;

/// Which components a window was made of.
struct WindowSource {
    unsigned live;
    /// The signed series were multiplied by this, so that they do not depend on the sensor's polarity.
    float sign;
};

/// Fills the kernel's series and the last feature of each frame. `end` is where the octave's data ends.
WindowSource make_onset_window(const kernels::OnsetKernels& kernels, const Octave& octave, Frame centre, Frame end,
                               bool is_s, float* features);

}  // namespace kalpick
