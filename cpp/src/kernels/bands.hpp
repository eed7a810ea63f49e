// The hot loops of the default picker.
#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

constexpr std::size_t bands = 8;
/// Band energies are kept as sums over this many frames.
constexpr std::size_t energy_frames = 4;
/// Added to every mean energy, in units of the run's scale squared, so that silence has a logarithm.
constexpr float energy_floor = 1e-12F;

/// A past level is at most this many times its own later part, so that a decaying coda does not hide what rises from
/// it.
constexpr float decay_margin = 1.25F;

/// A value for each band of the vertical, and then for each band of the horizontals' mean.
struct alignas(64) BandRow {
    float lanes[2 * bands];
};

/// Running sums of rows, in double precision so that a quiet stretch after a loud one is not lost.
struct alignas(64) BandSums {
    double lanes[2 * bands];
};

/// Rows from `first` up to `middle` lie before a place, and those from there up to `end` after it.
struct RiseWindow {
    int first, middle, end;
};

/// Two equal resonators in series for each band: y = gain (x - x[-2]) + feedback y[-1] - damping y[-2].
struct alignas(64) Resonators {
    float gain[bands], feedback[bands], damping[bands];
    float first[2][3][bands], second[2][3][bands];  ///< The last two outputs of each, by component.
    float input[2][4];
};

/// How far the energy of 32 frames lies above that of the 128 before: a weighted sum over bands of the log ratio,
/// where that is positive.
struct Rise {
    float vertical, horizontal;
};

struct BandKernels {
    /// `frames` holds Z, N, E and a spare for each frame. Gives a row for every `energy_frames` of them.
    /// Indexed by whether there are three components.
    void (*scan[2])(Resonators& filters, const float* frames, std::size_t rows, BandRow* energies);
    /// For `steps` steps of two rows, from `first_step`. `energies` is a ring with `mask` + 1 rows; `sums` is a ring
    /// of 32 that this keeps. A step's rise is that of the 32 frames that end with it.
    void (*rises)(const BandRow* energies, std::size_t mask, BandRow* sums, const float* weights,
                  std::size_t first_step, std::size_t steps, Rise* rises);
    /// For each of `windows` runs of `count` rows from `first` in a ring: the mean energy a frame, or its logarithm.
    void (*means)(const BandRow* ring, std::size_t mask, std::size_t first, std::size_t count, std::size_t windows,
                  bool logarithm, BandRow* out);
    /// For `count` rows from `first` in a ring: sums[i + 1] = sums[i] + row i.
    void (*accumulate)(const BandRow* ring, std::size_t mask, std::size_t first, std::size_t count, BandSums* sums);
    /// Likewise: the sum of each half of a row, under `weights` for eight bands.
    void (*weigh)(const BandRow* ring, std::size_t mask, std::size_t first, std::size_t count, const float* weights,
                  float* vertical, float* horizontal);
    /// As `rises`, from the rows before each of `count` places to those after, with `weights` for eight bands.
    void (*rises_at)(const BandSums* sums, const RiseWindow* windows, std::size_t count, const float* weights,
                     float* vertical, float* horizontal);
    /// Natural logarithms in place, of `count` values rounded up to 16.
    void (*logs)(float* values, std::size_t count);
    /// The log-likelihood ratio of a rise in variance at each k from `first`, for `count` rounded up to 16.
    /// `before[k]` and `after[k]` sum the `n` energies before k and from it; `floor` is added to their means.
    void (*split)(const float* before, const float* after, std::size_t n, float floor, std::size_t first,
                  std::size_t count, float* ratios);
    /// exp(values - shift) in place, of `count` values rounded up to 16.
    void (*exps)(float* values, float shift, std::size_t count);
};

KALPICK_DISPATCH(BandKernels, band_kernels)

}  // namespace kalpick::kernels
