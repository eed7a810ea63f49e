// The recent past of the signal at one halving of its rate. It is held as steps from sample to sample, so that it has
// no offset, and a component that is missing simply stands still.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "auto/quad.hpp"
#include "auto/tones.hpp"
#include "kernels/bands.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

constexpr Frame row_frames = kernels::row_frames;
/// The network's coarsest step.
constexpr Frame block_frames = 64;
constexpr Frame block_rows = block_frames / row_frames;

class Octave {
public:
    /// Enough to rebuild the network's state from, and to time an arrival that has waited for the next octave.
    static constexpr Frame kept_frames = 6144;
    /// Of the rows' swings, which only measure an arrival.
    static constexpr Frame kept_swing_frames = 2048;
    /// The most frames that may be appended before the next octave takes them.
    static constexpr Frame batch_frames = 512;

    /// One that is not `searched` only feeds the next, and keeps little.
    explicit Octave(bool searched);

    /// Starts a run whose data begins at this frame. Frames are appended from the start of its block.
    void begin(Frame first);
    /// A component whose pointer is null is missing. The sample before each pointer is read, and may be NaN.
    void append(const std::array<const double*, 3>& samples, std::size_t count, double gain);
    /// Takes what is new in the octave above, at half the rate and with nothing moved in time.
    void append_halved(const Octave& finer);
    void append_missing(Frame end);
    /// Appends missing frames up to a multiple of `row_frames`, and ends the wait for the first look for tones.
    void pad_to(Frame end);

    /// The first frame of the first block, and the first with data.
    [[nodiscard]] Frame start() const { return first_ - first_ % block_frames; }
    [[nodiscard]] Frame first() const { return first_; }
    [[nodiscard]] Frame appended() const { return appended_; }
    /// The end of the whole rows that are ready; the members below speak of these alone.
    [[nodiscard]] Frame ready() const { return ready_; }
    /// The first frame that is still held.
    [[nodiscard]] Frame oldest() const;
    [[nodiscard]] const Quad& step(Frame frame) const { return steps_[slot(frame)]; }
    /// How many frames from this one lie together in memory.
    [[nodiscard]] Frame contiguous(Frame frame) const { return static_cast<Frame>(steps_.size() - slot(frame)); }
    void copy(Frame first, Frame count, Quad* to) const;
    [[nodiscard]] const kernels::RowSwing& swing(Frame row) const { return swings_[swing_slot(row)]; }
    /// Each component's smallest step that is not zero, and then the largest share of steps that are.
    [[nodiscard]] const Quad& grain(Frame row) const { return grains_[row_slot(row)]; }
    /// Which of Z, N and E have data in a row: bits 0, 1 and 2.
    [[nodiscard]] unsigned live(Frame row) const { return live_[row_slot(row)]; }
    /// The same for the rows from this one to the end of its block.
    [[nodiscard]] const std::uint8_t* lives(Frame row) const { return &live_[row_slot(row)]; }

    [[nodiscard]] std::size_t memory_bytes() const;
    void transfer(StateArchive& archive);

private:
    static constexpr std::size_t feeding_frames = 2 * batch_frames;

    /// Frames are never more than a block below 0.
    [[nodiscard]] std::size_t slot(Frame frame) const {
        const auto place = static_cast<std::size_t>(frame + kept_frames);
        return searched_ ? place % kept_frames : place % feeding_frames;
    }
    [[nodiscard]] std::size_t row_slot(Frame row) const { return slot(row * row_frames) / kernels::row_frames; }
    [[nodiscard]] std::size_t swing_slot(Frame row) const { return row_slot(row) & (swings_.size() - 1); }
    void release(bool ended);

    const kernels::BandKernels* kernels_ = &kernels::band_kernels();
    bool searched_;
    std::vector<Quad> steps_;
    std::vector<kernels::RowSwing> swings_;
    std::vector<Quad> grains_;
    std::vector<std::uint8_t> live_;
    std::vector<ToneCanceller> tones_;  // One, if it is searched.
    Frame first_ = 0, appended_ = 0, ready_ = 0;
};

/// Starts a run in each of a series of octaves, finest first, whose data begins at this frame of the finest.
void begin_octaves(std::vector<Octave>& octaves, Frame first);
/// At the end of a run, hands each octave's last frames on to the next.
void drain_octaves(std::vector<Octave>& octaves);

}  // namespace kalpick
