// What the network sees of an octave: how far each band's energy lies above its background, and the backgrounds' shape.
// Units, gains and offsets drop out.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "auto/octave.hpp"
#include "kernels/bands.hpp"

namespace kalpick {

using kernels::bands;
using kernels::row_features;
/// For each block: the backgrounds of the vertical's bands and of the horizontals', less their overall level.
constexpr std::size_t shape_features = 2 * bands;

/// A band's centre in cycles a frame.
double band_frequency(std::size_t band);

class Features {
public:
    /// How many frames bear on a row: the background's, and those in which the slowest filter forgets.
    static constexpr Frame memory = 2 * kernels::background_rows * row_frames + 512;

    /// For the octave of so many `halvings`. Bands outside `low` to `high` cycles a frame, if given, are left out.
    Features(int halvings, double low, double high);

    void begin();
    /// Makes `rows` rows from `first_row`, all of one block, and the block's `shape` if they end it.
    void make(const Octave& octave, Frame first_row, Frame rows, float* features, float* shape);
    [[nodiscard]] const kernels::BandDesign& design() const { return design_; }
    void transfer(StateArchive& archive);

private:
    static constexpr std::size_t background_blocks = kernels::background_rows / block_rows;

    /// A row of the `live` components enters the backgrounds, and one of those `leaving` goes.
    void count_row(unsigned live, unsigned leaving);
    void make_shape(unsigned live, Frame last_row, float* shape) const;

    const kernels::BandKernels* kernels_ = &kernels::band_kernels();
    bool has_horizontals_ = false;  // So far in this run.
    float floor_share_;
    kernels::BandDesign design_;
    kernels::BandFilters filters_{};
    kernels::Backgrounds backgrounds_{};
    std::array<std::uint8_t, kernels::background_rows> live_{};
    std::array<std::int32_t, 4> live_rows_{};
    Quad shares_{};  // One over those, for the components of `counted_live_`.
    unsigned counted_live_ = 0, has_moved_ = 0;
    /// The smallest step of each recent block, and of them all: one count of a coarse digitiser.
    std::array<Quad, background_blocks> least_steps_{};
    Quad quantum_{};
};

}  // namespace kalpick
