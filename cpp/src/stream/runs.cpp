#include "stream/runs.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "platform.hpp"

namespace kalpick {
namespace {

using std::ptrdiff_t;
using std::size_t;

constexpr ptrdiff_t usual_block = run_block_frames, prompt_block = 16;
constexpr ptrdiff_t usual_look_ahead = 256, prompt_look_ahead = 24;
// Each component's buffer: the past that repairs look at, and room to slide along before it must be moved back.
constexpr ptrdiff_t kept_past = 288;
constexpr ptrdiff_t buffer_frames = 2712;
// Only a block with a step 8 times the last one's mean is searched for spikes.
constexpr double suspicious_step = 8.0;
// The mirror image fills a gap of 3 samples as well as any mask could, and hides no onset.
constexpr ptrdiff_t trivial_gap = 3;
// A component that starts a little late is not dead.
constexpr std::int64_t dead_after_frames = 256;
// A stream remembers its last 512 bridges.
constexpr size_t kept_bridges = 512;

}  // namespace

RunMaker::RunMaker(const Needs& needs, bool keeps_all_bridges)
    : needs_(needs),
      block_(needs.prompt ? prompt_block : usual_block),
      look_ahead_(needs.prompt ? prompt_look_ahead : usual_look_ahead),
      samples_(needs.components * buffer_frames / 8),
      keeps_all_bridges_(keeps_all_bridges) {
    bridged_.reserve(kept_bridges);
    restart(0, 0);
}

std::int64_t RunMaker::longest_bridge() const { return std::max(look_ahead_ - repair_context, repair_context); }

std::int64_t RunMaker::delay(bool prompt) {
    return prompt ? prompt_block + prompt_look_ahead : usual_block + usual_look_ahead;
}

double* RunMaker::at_head(size_t component) {
    return reinterpret_cast<double*>(samples_.data()) + component * buffer_frames + head_;
}

void RunMaker::restart(std::int64_t frame, std::int64_t grid_place) {
    head_ = kept_past;
    waiting_ = grid_place % block_;
    head_frame_ = frame - look_ahead_ - waiting_;
    grid_shift_ = (grid_place - frame) & (grid_frames - 1);
    for (size_t c = 0; c < needs_.components; ++c) std::fill(at_head(c) - kept_past, intake(c), unset);
    padding_ = {};
    clipping_ = {};
    usual_step_ = {};
}

void RunMaker::widen(const Frames& frames, size_t component, size_t count, double* to) const {
    if (frames.first[component] == nullptr) {
        std::fill_n(to, count, unset);
        return;
    }
    kernels_->widen[static_cast<size_t>(frames.type) % 4](static_cast<const char*>(frames.first[component]),
                                                          frames.stride, count, to);
}

void RunMaker::expect(const Frames& frames) {
    const bool is_worth_it = frames.count >= batch_frames && frames.stride > 0 && frames.stride <= 8;
    upcoming_block_bytes_ = is_worth_it ? static_cast<size_t>(block_ * frames.stride) : 0;
    for (size_t c = 0; c < needs_.components; ++c) upcoming_[c] = reinterpret_cast<std::uintptr_t>(frames.first[c]);
}

void RunMaker::commit(size_t frames, RunSink& sink, Notices& notices) {
    waiting_ += static_cast<ptrdiff_t>(frames);
    const auto blocks = static_cast<size_t>(waiting_ / block_);
    if (blocks == 0) return;
    std::array<kernels::Steps, 3 * most_blocks> steps;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    for (size_t c = 0; c < needs_.components; ++c)
        kernels_->steps(at_head(c), static_cast<size_t>(block_), blocks, &steps[c * most_blocks]);
    has_mended_ = false;
    for (size_t block = 0; block < blocks; ++block) {
        waiting_ -= block_;
        take_block(&steps[block], sink, notices);
        head_ += block_, head_frame_ += block_, unsent_ += block_;
    }
    hand_on(0, sink, notices);
    if (head_ + look_ahead_ + batch_frames + repair_context <= buffer_frames) return;
    for (size_t c = 0; c < needs_.components; ++c) std::copy(at_head(c) - kept_past, intake(c), at_head(c) - head_);
    head_ = kept_past;
}

void RunMaker::take_block(const kernels::Steps* steps, RunSink& sink, Notices& notices) {
    for (size_t c = 0; c < needs_.components; ++c) {
        for (size_t byte = 0; byte < upcoming_block_bytes_; byte += sizeof(Line)) prefetch(upcoming_[c] + byte);
        upcoming_[c] += upcoming_block_bytes_;
        notices.constant_runs += padding_[c].mark(at_head(c) + look_ahead_, block_, look_ahead_ - 7);
        has_mended_ = has_mended_ || padding_[c].has_marked();
    }
    unsigned whole = 0, empty = 0;
    for (size_t c = 0; c < needs_.components; ++c) {
        const double* x = at_head(c);
        if (std::isnan(x[-1]) && std::all_of(x, x + block_, [](double one) { return std::isnan(one); })) {
            usual_step_[c] = 0;
            empty |= 1U << c;
        } else if (mend(c, has_mended_ ? steps_of(x) : steps[c * most_blocks], notices)) {
            whole |= 1U << c;
        }
    }
    if (whole != live_ || (whole | empty) + 1 != 1U << needs_.components) {
        for (ptrdiff_t k = 0; k < block_; ++k) {
            unsigned live = 0;
            for (size_t c = 0; c < needs_.components; ++c) live |= std::isnan(at_head(c)[k]) ? 0U : 1U << c;
            if (live == live_) continue;
            hand_on(k, sink, notices);
            change_mask(live, k, sink, notices);
        }
    }
    if (!needs_.takes_batches) hand_on(block_, sink, notices);
}

kernels::Steps RunMaker::steps_of(const double* block) const {
    kernels::Steps steps{};
    kernels_->steps(block, static_cast<size_t>(block_), 1, &steps);
    return steps;
}

void RunMaker::repair(size_t component, double suspicious, Notices& notices) {
    double* x = at_head(component);
    for (ptrdiff_t k = 0; k < block_; ++k) {
        if (std::abs(x[k] - x[k - 1]) <= suspicious) continue;
        if (std::isnan(x[k])) {
            if (!std::isnan(x[k - 1])) bridge(component, k, notices);
        } else if (remove_spike(x + k)) {
            ++notices.spikes, has_mended_ = true;
        }
    }
}

// Returns whether the block is known to have no missing sample.
inline bool RunMaker::mend(size_t component, kernels::Steps steps, Notices& notices) {
    double* x = at_head(component);
    const double next_step = std::abs(x[block_] - x[block_ - 1]);
    const double suspicious = suspicious_step * usual_step_[component];
    if (std::isnan(steps.sum) || steps.largest > suspicious || next_step > suspicious) {
        repair(component, suspicious, notices);
        steps = steps_of(x);
    }
    if (clipping_[component].is_loud(steps.sum) && kernels_->flats(x, static_cast<size_t>(block_)) > 1 &&
        clipping_[component].sees_clipping(x, block_, head_frame_))
        ++notices.clippings;
    usual_step_[component] =
        std::isnan(steps.sum) ? 0.0 : steps.sum * (block_ == usual_block ? 1.0 / usual_block : 1.0 / prompt_block);
    return !std::isnan(steps.sum);
}

void RunMaker::bridge(size_t component, ptrdiff_t first, Notices& notices) {
    double* gap = at_head(component) + first;
    ptrdiff_t length = 1;
    while (length <= longest_bridge() && std::isnan(gap[length])) ++length;
    if (length > longest_bridge()) return;
    ++notices.bridged_gaps;
    const auto carries_on = [&](size_t other) {
        const double* x = at_head(other) + first;
        return other != component && std::none_of(x, x + length, [](double one) { return std::isnan(one); }) &&
               !was_bridged(other, head_frame_ + first + length / 2, length / 2);
    };
    if (needs_.takes_masks && length > trivial_gap && needs_.components == 3 &&
        (carries_on(0) || carries_on(1) || carries_on(2)))
        return;
    // What lies beyond the look-ahead may not have arrived, and so is never taken for data.
    std::array<double, repair_context> hidden{};
    hidden.fill(unset);
    double* const beyond = at_head(component) + look_ahead_ + block_;
    std::swap_ranges(hidden.begin(), hidden.end(), beyond);
    bridge_gap(gap, length);
    std::swap_ranges(hidden.begin(), hidden.end(), beyond);
    has_mended_ = true;
    if (length <= trivial_gap) return;
    if (keeps_all_bridges_ || bridged_.size() < kept_bridges) bridged_.emplace_back();
    bridged_[static_cast<size_t>(bridged_count_++) % bridged_.size()] = {
        head_frame_ + first, head_frame_ + first + length, static_cast<std::int64_t>(component)};
}

void RunMaker::change_mask(unsigned live, ptrdiff_t at, RunSink& sink, Notices& notices) {
    const std::int64_t frame = head_frame_ + at;
    if (live == 0) {
        sink.end_run();
        if (frame - run_start_ < needs_.shortest_run) ++notices.short_runs;
    } else if (live_ == 0) {
        if (has_run_) ++notices.gaps;
        has_run_ = true;
        run_start_ = frame;
        sink.begin_run({grid_place(frame), scale_at(live, at)});
    }
    live_ = live;
    mask_start_ = frame;
}

double RunMaker::scale_at(unsigned live, ptrdiff_t at) {
    double scale = 0;
    for (size_t c = 0; c < needs_.components; ++c) {
        const double* x = at_head(c) + at;
        // A median, since spikes further on are still there.
        std::array<double, prompt_look_ahead> steps{};
        size_t n = 0;
        for (ptrdiff_t k = 1; (live >> c & 1U) != 0 && k < look_ahead_ && n < steps.size() && !std::isnan(x[k]); ++k) {
            if (x[k] != x[k - 1]) steps[n++] = std::abs(x[k] - x[k - 1]);
        }
        std::nth_element(steps.begin(), steps.begin() + n / 2, steps.begin() + n);
        scale = std::max(scale, steps[n / 2]);
    }
    return scale > 1e-300 && scale < 1e300 ? std::ldexp(1.0, std::ilogb(scale)) : 1.0;
}

void RunMaker::hand_on(ptrdiff_t end, RunSink& sink, Notices& notices) {
    const ptrdiff_t first = -std::exchange(unsent_, -end);
    if (live_ == 0 || first == end) return;
    ComponentPointers pointers{};
    for (size_t c = 0; c < needs_.components; ++c) pointers[c] = (live_ >> c & 1U) != 0 ? at_head(c) + first : nullptr;
    sink.take(pointers, static_cast<size_t>(end - first));
    const std::int64_t age = head_frame_ + end - mask_start_;
    if (live_ + 1 != 1U << needs_.components && age >= dead_after_frames && age - (end - first) < dead_after_frames)
        ++notices.dead_components;
}

void RunMaker::interrupt(RunSink& sink, Notices& notices) {
    const std::int64_t end = next_frame();
    while (head_frame_ <= end) {
        const auto count = static_cast<size_t>(block_ - waiting_);
        for (size_t c = 0; c < needs_.components; ++c) std::fill_n(intake(c), count, unset);
        commit(count, sink, notices);
    }
    restart(end, grid_place(end));
}

void RunMaker::flush(RunSink& sink, Notices& notices) {
    interrupt(sink, notices);
    has_run_ = false;
}

bool RunMaker::was_bridged(size_t component, std::int64_t frame, std::int64_t margin) const {
    // Newest first, back to those that end too early to matter.
    const auto kept = std::min(bridged_count_, static_cast<std::int64_t>(bridged_.size()));
    for (std::int64_t age = 1; age <= kept; ++age) {
        const Bridge& one = bridged_[static_cast<size_t>(bridged_count_ - age) % bridged_.size()];
        if (one.end < frame - margin - 2 * usual_look_ahead) break;
        if (one.component == static_cast<std::int64_t>(component) && frame + margin >= one.first &&
            frame - margin < one.end)
            return true;
    }
    return false;
}

void RunMaker::transfer(StateArchive& archive) {
    archive.bounded(waiting_, 0, block_ - 1);
    archive.bounded(head_frame_, -look_ahead_ - block_, StateArchive::largest_count);
    archive.bounded(grid_shift_, 0, grid_frames - 1);
    archive.require(next_frame() >= 0 && grid_place(next_frame()) % block_ == waiting_);
    for (size_t c = 0; c < needs_.components; ++c) {
        archive.values(at_head(c) - kept_past, static_cast<size_t>(kept_past + look_ahead_ + waiting_));
        padding_[c].transfer(archive);
        clipping_[c].transfer(archive);
    }
    archive.value(usual_step_);
    archive.counter(bridged_count_);
    if (archive.is_loading())
        bridged_.resize(static_cast<size_t>(std::min<std::int64_t>(bridged_count_, kept_bridges)));
    archive.values(bridged_.data(), bridged_.size());
    archive.bounded(live_, 0, (1 << needs_.components) - 1);
    archive.counter(run_start_);
    archive.counter(mask_start_);
    archive.bounded(has_run_, 0, 1);
}

}  // namespace kalpick
