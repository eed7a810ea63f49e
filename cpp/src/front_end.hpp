// Turns raw frames into clean runs, for every method: it deals with gaps, padding, spikes, offset and scale.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "detector.hpp"
#include "kernels/front_end.hpp"
#include "repair.hpp"

namespace kalpick {

/// Is given each run in turn.
class RunSink {
public:
    virtual ~RunSink() = default;
    virtual void begin_run(const Run& run) = 0;
    virtual void take(const ComponentPointers& samples, std::size_t frames) = 0;
    virtual void end_run() = 0;
};

class FrontEnd {
public:
    /// A `prompt` one waits less, and so can bridge only shorter gaps.
    FrontEnd(std::size_t components, bool prompt, std::int64_t shortest_run);

    /// The most frames that wait here.
    static std::int64_t delay(bool prompt);

    /// How many frames complete the next block. Write up to that many at `intake`, missing ones as NaN, then commit.
    [[nodiscard]] std::size_t wanted() const { return static_cast<std::size_t>(block_ - waiting_); }
    double* intake(std::size_t component) { return at_head(component) + look_ahead_ + waiting_; }
    void commit(std::size_t frames, RunSink& sink, Notices& notices);
    /// Hands on all that waits and ends the run.
    void flush(RunSink& sink, Notices& notices);
    /// Starts afresh, with this as the number of the next frame.
    void restart(std::int64_t frame);

    /// How many missing frames have the same effect as a gap of so many.
    [[nodiscard]] std::int64_t stand_in_for_gap(std::int64_t frames) const;
    /// Whether a frame lies in or within `margin` of a recent gap that was bridged.
    [[nodiscard]] bool was_bridged(std::int64_t frame, std::int64_t margin) const;

    /// For a method that reports only at the end of a run. From then on the front end allocates.
    void keep_all_bridges() { keeps_all_bridges_ = true; }

    [[nodiscard]] std::int64_t next_frame() const { return head_frame_ + look_ahead_ + waiting_; }
    /// The first frame that has not been handed on.
    [[nodiscard]] std::int64_t head_frame() const { return head_frame_; }
    [[nodiscard]] const kernels::FrontEndKernels& kernels() const { return *kernels_; }
    [[nodiscard]] const Run& run() const { return run_; }
    [[nodiscard]] std::int64_t run_start() const { return run_start_; }
    [[nodiscard]] std::size_t memory_bytes() const {
        return samples_.size() * sizeof(double) + bridged_.size() * sizeof(Span);
    }
    void transfer(StateArchive& archive);

private:
    struct Span {
        std::int64_t first, end;
    };

    double* at_head(std::size_t component);
    bool mend(std::size_t component, Notices& notices);
    void bridge(std::size_t component, std::ptrdiff_t first, Notices& notices);
    void switch_run(unsigned live, std::ptrdiff_t at, RunSink& sink, Notices& notices);
    void hand_on(std::ptrdiff_t first, std::ptrdiff_t end, RunSink& sink, Notices& notices);

    const kernels::FrontEndKernels* kernels_ = &kernels::front_end();
    std::size_t components_;
    std::ptrdiff_t block_, look_ahead_;
    std::int64_t shortest_run_;
    std::vector<double> samples_;
    std::ptrdiff_t head_ = 0, waiting_ = 0;
    std::int64_t head_frame_ = 0;
    std::array<PaddingMarker, 3> padding_{};
    std::array<double, 3> usual_step_{};
    std::vector<Span> bridged_ = std::vector<Span>(256);
    bool keeps_all_bridges_ = false;
    std::int64_t bridged_count_ = 0;
    Run run_;
    std::int64_t run_start_ = 0;
    std::int64_t stretch_start_ = -1;  // Where data last resumed; -1 before any.
};

}  // namespace kalpick
