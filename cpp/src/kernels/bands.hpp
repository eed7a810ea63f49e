// The hot loops that turn samples into the default picker's features. A frame is four floats: Z, N, E and a spare.
#pragma once

#include <cstddef>
#include <cstdint>

#include "dispatch.hpp"

namespace kalpick::kernels {

constexpr std::size_t bands = 8;
/// Features come in rows, one for this many frames.
constexpr std::size_t row_frames = 8;
/// A band's background is its mean log energy over this many rows.
constexpr std::size_t background_rows = 128;
/// The bands of the vertical, of the horizontal that stands out more and of the other, and then four flags.
constexpr std::size_t row_features = 3 * bands + 4;
/// No step is larger, so that sums of squares fit in a float.
constexpr float largest_step = 1e12F;

/// How the unfiltered input moved during a row, by component. Levels count from the sample before it.
struct alignas(16) RowSwing {
    float last[4], low[4], high[4], mean[4];
};

/// The signs of a coarse or a saturated digitiser in a row, by component.
struct alignas(16) RowGrain {
    float least_step[4];  ///< The smallest that is not zero; `largest_step` if there is none.
    float flat[4];        ///< The share of steps that are zero.
};

/// A high-pass against swell, and then two equal resonators in series for each band.
struct alignas(64) BandDesign {
    float feedback[bands], damping[bands];
    float quadrature[bands];  ///< Weighs the square of a slow band's change over a row, which fills its zero crossings.
    float gain[bands];        ///< Gives white noise of unit variance an energy of one.
    float wanted[bands];      ///< 1, or 0 for a band that the user left out.
    float high_pass[2];
};

struct alignas(64) BandFilters {
    float first[2][3][bands], second[2][3][bands];  ///< The last two outputs of each resonator, by component.
    float step[4], passed[2][4];                    ///< The high-pass's last input, and its last two outputs.
};

/// Logarithms are integers in these units, so that their sums are exact, and keep nothing of a row that has left.
constexpr int log_places = 16;
constexpr float log_unit = 1.0F / (1 << log_places);

struct alignas(64) Backgrounds {
    std::int32_t logs[background_rows][3][bands];
    std::int32_t sums[3][bands];
};

/// How a row's energies become features.
struct RowContext {
    float floor[4];        ///< Added to each band's energy.
    std::int32_t rows[4];  ///< In the background.
    float share[4];        ///< One over those; 0 for a component that is missing in this row.
};

struct BandKernels {
    /// (x[k] - x[k - 1]) gain of each component, as frames. It is 0 where the pointer is null or x[-1] is NaN.
    void (*steps)(const double* const* samples, std::size_t count, double gain, float* frames);
    void (*summarise)(const float* frames, std::size_t rows, RowSwing* swings, RowGrain* grains);
    /// The steps of every second sample after a binomial low-pass. Reads from frame -3 to frame 2 `count`.
    void (*halve)(const float* frames, std::size_t count, float* halved);
    /// 3 `bands` energies a row. Only the vertical's are made unless there are `three` components.
    void (*energies)(const BandDesign& design, BandFilters& filters, const float* frames, std::size_t rows, bool three,
                     float* energies);
    /// The first 3 `bands` features of each row: how far the log energies lie above their backgrounds.
    void (*rises)(const BandDesign& design, Backgrounds& backgrounds, const float* energies, const RowContext* contexts,
                  std::size_t first_row, std::size_t rows, float* features);
};

KALPICK_DISPATCH(BandKernels, band_kernels)

}  // namespace kalpick::kernels
