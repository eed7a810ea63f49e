// Turns evenly spaced raw frames into clean runs: it deals with gaps, padding and spikes, in each component by itself.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kalpick/picker.hpp"
#include "kernels/samples.hpp"
#include "stream/repair.hpp"
#include "stream/run.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

class RunMaker {
public:
    /// What the method that reads the runs asks of them.
    struct Needs {
        std::size_t components = 1;
        /// To wait less, and so bridge only shorter gaps.
        bool prompt = false;
        /// It can go on with the other components, so a gap in one is better left open than bridged.
        bool takes_masks = false;
        std::int64_t shortest_run = 0;
        /// It is handed many blocks at once, where the same components are there throughout.
        bool takes_batches = false;
    };

    /// One that `keeps_all_bridges` serves a method that reports only at the end of a run, and allocates.
    RunMaker(const Needs& needs, bool keeps_all_bridges);

    /// The most frames that wait here.
    static std::int64_t delay(bool prompt);
    [[nodiscard]] std::int64_t longest_bridge() const;

    /// How many frames complete the next batch of blocks. Write up to that many at `intake`, then commit.
    [[nodiscard]] std::size_t wanted() const {
        return static_cast<std::size_t>(batch_frames - grid_place(next_frame()) % batch_frames);
    }
    double* intake(std::size_t component) { return at_head(component) + look_ahead_ + waiting_; }
    /// A component's first `count` samples as doubles, with NaN for missing ones and for a null view.
    void widen(const Frames& frames, std::size_t component, std::size_t count, double* to) const;
    /// These will follow the next commit, which fetches them from memory as it goes.
    void expect(const Frames& frames);
    void commit(std::size_t frames, RunSink& sink, Notices& notices);
    /// Hands on all that waits and ends the run. What follows an interruption counts as a gap.
    void flush(RunSink& sink, Notices& notices);
    void interrupt(RunSink& sink, Notices& notices);
    /// With nothing waiting: the next frame has this number and this place on the UTC grid.
    void restart(std::int64_t frame, std::int64_t grid_place);

    /// Whether a frame lies in or within `margin` of a recent gap that was bridged.
    [[nodiscard]] bool was_bridged(std::size_t component, std::int64_t frame, std::int64_t margin) const;
    [[nodiscard]] std::int64_t next_frame() const { return head_frame_ + look_ahead_ + waiting_; }
    /// The first frame that has not been handed on.
    [[nodiscard]] std::int64_t head_frame() const { return head_frame_; }
    [[nodiscard]] std::int64_t grid_place(std::int64_t frame) const {
        return (frame + grid_shift_) & (grid_frames - 1);
    }
    [[nodiscard]] bool is_running() const { return live_ != 0; }
    [[nodiscard]] std::int64_t run_start() const { return run_start_; }
    [[nodiscard]] std::size_t memory_bytes() const {
        return samples_.size() * sizeof(Line) + bridged_.capacity() * sizeof(Bridge);
    }
    void transfer(StateArchive& archive);

private:
    /// Frames are taken in up to each multiple of this on the grid: few enough to stay in the nearest cache.
    static constexpr std::int64_t batch_frames = 1024;
    static constexpr std::size_t most_blocks = batch_frames / 16;

    /// Blocks begin at these, so that no vector straddles two.
    struct alignas(64) Line {
        double samples[8];
    };
    struct Bridge {
        std::int64_t first, end, component;
    };

    double* at_head(std::size_t component);
    /// `steps` are those of the block's components, if nothing has changed since they were summed.
    void take_block(const kernels::Steps* steps, RunSink& sink, Notices& notices);
    bool mend(std::size_t component, kernels::Steps steps, Notices& notices);
    void repair(std::size_t component, double suspicious, Notices& notices);
    [[nodiscard]] kernels::Steps steps_of(const double* block) const;
    void bridge(std::size_t component, std::ptrdiff_t first, Notices& notices);
    void change_mask(unsigned live, std::ptrdiff_t at, RunSink& sink, Notices& notices);
    double scale_at(unsigned live, std::ptrdiff_t at);
    /// The frames that have not been, up to this one from the head.
    void hand_on(std::ptrdiff_t end, RunSink& sink, Notices& notices);

    const kernels::SampleKernels* kernels_ = &kernels::sample_kernels();
    Needs needs_;
    std::ptrdiff_t block_, look_ahead_;
    std::vector<Line> samples_;
    std::ptrdiff_t head_ = 0, waiting_ = 0;
    std::ptrdiff_t unsent_ = 0;  // Frames before the head that have not been handed on. None, between commits.
    bool has_mended_ = false;    // A sample was changed in this commit.
    std::int64_t head_frame_ = 0, grid_shift_ = 0;
    std::array<std::uintptr_t, 3> upcoming_{};
    std::size_t upcoming_block_bytes_ = 0;
    std::array<PaddingMarker, 3> padding_{};
    std::array<ClipWatch, 3> clipping_{};
    std::array<double, 3> usual_step_{};
    std::vector<Bridge> bridged_;  // A ring, once it is full.
    bool keeps_all_bridges_;
    std::int64_t bridged_count_ = 0;
    unsigned live_ = 0;
    std::int64_t run_start_ = 0, mask_start_ = 0;
    bool has_run_ = false;  // Since the last flush.
};

}  // namespace kalpick
