// The recent past of one octave: its frames, their energy in eight bands, and how steeply that rises.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "auto/hum.hpp"
#include "auto/quad.hpp"
#include "detector.hpp"
#include "kernels/bands.hpp"

namespace kalpick {

using Frame = std::int64_t;
using kernels::BandRow;
using kernels::bands;
using kernels::energy_floor;
using kernels::Rise;

/// Frames are scanned, and rises measured, in steps of this many.
constexpr Frame step_frames = 8;
constexpr Frame row_frames = kernels::energy_frames;
/// A rise compares this many frames with the `rise_past` before them.
constexpr Frame rise_frames = 32, rise_past = 128;
/// The filters are still settling for this long after a start.
constexpr Frame settling_frames = 32;

/// A band's centre in cycles a frame.
float band_frequency(std::size_t band);

class History {
public:
    static constexpr Frame kept_frames = 4096;
    static constexpr std::size_t row_mask = kept_frames / row_frames - 1;

    /// Bands outside `low` to `high` Hz, if given, get no weight. An octave that is not `searched` only feeds the
    /// next.
    History(bool searched, double sampling_rate, double low = unset, double high = unset);

    void begin(bool three_components);
    void append(const ComponentPointers& samples, std::size_t count);
    /// Takes every second frame of the octave above, after a binomial low-pass that moves nothing in time.
    void append_halved(const History& finer);

    /// How many frames have been scanned; the other members speak of these alone.
    [[nodiscard]] Frame frames() const { return scanned_; }
    [[nodiscard]] const Quad& raw(Frame frame) const { return raw_[static_cast<std::size_t>(frame) & mask_]; }
    /// The ring of band energies, which `row_mask` indexes.
    [[nodiscard]] const BandRow* rows() const { return energies_.data(); }
    /// The rise at a multiple of `step_frames`, up to `frames() - rise_frames`.
    [[nodiscard]] Rise rise(Frame frame) const {
        return frame < rise_past
                   ? Rise{}
                   : rises_[static_cast<std::size_t>((frame + rise_frames) / step_frames - 1) & (mask_ / step_frames)];
    }
    /// The mean energy a frame over whole rows. A window that holds none gets the last row before its end.
    [[nodiscard]] BandRow energy(Frame first, Frame end) const { return mean(first, end, false); }
    [[nodiscard]] BandRow log_energy(Frame first, Frame end) const { return mean(first, end, true); }
    /// The mean energy of up to `reach` frames before one, but no more than the last of them allow.
    [[nodiscard]] BandRow level_before(Frame frame, Frame reach) const;
    /// The least and greatest of the input's own samples, unfiltered, over whole steps.
    [[nodiscard]] std::array<Quad, 2> extent(Frame first, Frame end) const;

    /// Each band's share of the evidence, in both halves.
    [[nodiscard]] const BandRow& weights() const { return weights_; }
    [[nodiscard]] const kernels::BandKernels& kernels() const { return *kernels_; }
    [[nodiscard]] std::size_t memory_bytes() const;
    void transfer(StateArchive& archive);

private:
    [[nodiscard]] BandRow mean(Frame first, Frame end, bool logarithm) const;
    void scan();
    void cancel_hum(Frame end);
    std::array<Quad, 2>& extent_of(Frame step) {
        return extents_[static_cast<std::size_t>(step) & (mask_ / step_frames)];
    }

    const kernels::BandKernels* kernels_ = &kernels::band_kernels();
    std::size_t mask_;
    HumCanceller hum_;
    BandRow weights_{};
    kernels::Resonators filters_{};
    std::array<BandRow, 32> sums_{};
    std::vector<Quad> raw_;
    std::vector<std::array<Quad, 2>> extents_;
    std::vector<BandRow> energies_;
    std::vector<Rise> rises_;
    bool three_components_ = false;
    Frame appended_ = 0, scanned_ = 0;
};

}  // namespace kalpick
