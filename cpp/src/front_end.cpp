#include "front_end.hpp"

#include <algorithm>
#include <cmath>

namespace kalpick {
namespace {

using std::ptrdiff_t;
using std::size_t;

constexpr ptrdiff_t usual_block = detector_block_frames, prompt_block = 16;
constexpr ptrdiff_t usual_look_ahead = 256, prompt_look_ahead = 24;
// Each component's buffer: the past that repairs look at, and room to slide along before it must be moved back.
constexpr ptrdiff_t kept_past = 288;
constexpr ptrdiff_t buffer_frames = 2040;
// Only a block with a step this many times the last one's mean is searched for spikes.
constexpr double suspicious_step = 8.0;
// The offset follows the data with this time constant, in frames: far below any band, yet it tracks months of drift.
constexpr double offset_frames = 65536.0;
// A component that starts a little late is not dead.
constexpr std::int64_t dead_after_frames = 256;

}  // namespace

FrontEnd::FrontEnd(size_t components, bool prompt, std::int64_t shortest_run)
    : components_(components),
      block_(prompt ? prompt_block : usual_block),
      look_ahead_(prompt ? prompt_look_ahead : usual_look_ahead),
      shortest_run_(shortest_run),
      samples_(components * buffer_frames) {
    restart(0);
}

std::int64_t FrontEnd::delay(bool prompt) {
    return prompt ? prompt_block + prompt_look_ahead : usual_block + usual_look_ahead;
}

double* FrontEnd::at_head(size_t component) { return samples_.data() + component * buffer_frames + head_; }

void FrontEnd::restart(std::int64_t frame) {
    head_ = kept_past;
    waiting_ = 0;
    head_frame_ = frame - look_ahead_;
    for (size_t c = 0; c < components_; ++c) std::fill(at_head(c) - kept_past, intake(c), unset);
    padding_ = {};
    usual_step_ = {};
    bridged_count_ = 0;
    run_ = {};
    stretch_start_ = -1;
}

void FrontEnd::commit(size_t frames, RunSink& sink, Notices& notices) {
    waiting_ += static_cast<ptrdiff_t>(frames);
    if (waiting_ < block_) return;
    waiting_ = 0;
    unsigned whole = 0, empty = 0;
    for (size_t c = 0; c < components_; ++c) notices.constant_runs += padding_[c].mark(intake(c), block_);
    for (size_t c = 0; c < components_; ++c) {
        const bool is_empty = std::all_of(at_head(c) - 1, at_head(c) + block_, [](double x) { return std::isnan(x); });
        if (is_empty) {
            usual_step_[c] = 0;
            empty |= 1U << c;
        } else if (mend(c, notices)) {
            whole |= 1U << c;
        }
    }

    ptrdiff_t first = 0;
    if (whole != run_.live || (whole | empty) + 1 != 1U << components_) {
        for (ptrdiff_t k = 0; k < block_; ++k) {
            unsigned live = 0;
            for (size_t c = 0; c < components_; ++c) live |= std::isnan(at_head(c)[k]) ? 0U : 1U << c;
            if (live == run_.live) continue;
            hand_on(first, k, sink, notices);
            switch_run(live, k, sink, notices);
            first = k;
        }
    }
    hand_on(first, block_, sink, notices);

    head_ += block_;
    head_frame_ += block_;
    if (head_ + look_ahead_ + block_ + repair_context <= buffer_frames) return;
    for (size_t c = 0; c < components_; ++c) std::copy(at_head(c) - kept_past, intake(c), at_head(c) - head_);
    head_ = kept_past;
}

// Returns whether the block is known to have no missing sample.
bool FrontEnd::mend(size_t component, Notices& notices) {
    double* x = at_head(component);
    kernels::Steps steps = kernels_->steps(x, static_cast<size_t>(block_));
    const double next_step = std::abs(x[block_] - x[block_ - 1]);
    const double suspicious = suspicious_step * usual_step_[component];
    if (std::isnan(steps.sum) || steps.largest > suspicious || next_step > suspicious) {
        for (ptrdiff_t k = 0; k < block_; ++k) {
            if (std::isnan(x[k])) {
                if (!std::isnan(x[k - 1])) bridge(component, k, notices);
            } else if (!(std::abs(x[k] - x[k - 1]) <= suspicious) && remove_spike(x + k)) {
                ++notices.spikes;
            }
        }
        steps = kernels_->steps(x, static_cast<size_t>(block_));
    }
    usual_step_[component] = std::isnan(steps.sum) ? 0.0 : steps.sum / static_cast<double>(block_);
    return !std::isnan(steps.sum);
}

void FrontEnd::bridge(size_t component, ptrdiff_t first, Notices& notices) {
    double* gap = at_head(component) + first;
    const ptrdiff_t longest = std::max(look_ahead_ - repair_context, repair_context);
    ptrdiff_t length = 1;
    while (length <= longest && std::isnan(gap[length])) ++length;
    if (length > longest) {
        // If the others end soon too, this one is only a little short, and the run can go on to their end.
        length = 0;
        for (size_t other = 0; other < components_; ++other) {
            for (ptrdiff_t k = length; k <= longest; ++k)
                length = std::isnan(at_head(other)[first + k]) ? length : k + 1;
        }
        if (length == 0 || length > longest) return;
    } else {
        ++notices.bridged_gaps;
    }
    // What lies beyond the look-ahead has not arrived, and must not be taken for data.
    std::fill_n(intake(component) + block_, repair_context, unset);
    bridge_gap(gap, length);
    const Span span{head_frame_ + first, head_frame_ + first + length};
    if (keeps_all_bridges_ && static_cast<size_t>(bridged_count_) == bridged_.size())
        bridged_.resize(2 * bridged_.size());
    bridged_[static_cast<size_t>(bridged_count_++) % bridged_.size()] = span;
}

void FrontEnd::switch_run(unsigned live, ptrdiff_t at, RunSink& sink, Notices& notices) {
    const std::int64_t frame = head_frame_ + at;
    if (run_.live != 0) {
        sink.end_run();
        if (live == 0 && frame - stretch_start_ < shortest_run_) ++notices.short_runs;
    } else {
        if (stretch_start_ >= 0) ++notices.gaps;
        stretch_start_ = frame;
    }
    run_ = {live, 0.0, {}};
    run_start_ = frame;
    if (live == 0) return;
    for (size_t c = 0; c < components_; ++c) {
        if (!run_.has(c)) continue;
        const double* x = at_head(c) + at;
        run_.offsets[c] = *x;
        // A median, since spikes further on are still there.
        std::array<double, prompt_look_ahead> steps{};
        size_t n = 0;
        for (ptrdiff_t k = 1; k < look_ahead_ && n < steps.size() && !std::isnan(x[k]); ++k) {
            if (x[k] != x[k - 1]) steps[n++] = std::abs(x[k] - x[k - 1]);
        }
        std::nth_element(steps.begin(), steps.begin() + n / 2, steps.begin() + n);
        run_.scale = std::max(run_.scale, steps[n / 2]);
    }
    if (run_.scale < 1e-300) run_.scale = 1.0;
    sink.begin_run(run_);
}

void FrontEnd::hand_on(ptrdiff_t first, ptrdiff_t end, RunSink& sink, Notices& notices) {
    if (run_.live == 0 || first == end) return;
    const int frames = static_cast<int>(end - first);
    std::array<std::array<float, detector_block_frames>, 3> scaled;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    ComponentPointers pointers{};
    const double gain = 1 / run_.scale;
    for (size_t c = 0; c < components_; ++c) {
        if (!run_.has(c)) continue;
        const double* x = at_head(c) + first;
        const double offset = run_.offsets[c];
        const double drift = (*x - offset) / offset_frames;
        kernels_->narrow(x, offset, drift, gain, largest_clean_sample, frames, scaled[c].data());
        run_.offsets[c] += drift * frames;
        pointers[c] = scaled[c].data();
    }
    sink.take(pointers, static_cast<size_t>(frames));
    const std::int64_t age = head_frame_ + end - run_start_;
    if (run_.live + 1 != 1U << components_ && age >= dead_after_frames && age - frames < dead_after_frames) {
        ++notices.dead_components;
    }
}

void FrontEnd::flush(RunSink& sink, Notices& notices) {
    const std::int64_t end = next_frame();
    while (head_frame_ <= end) {
        for (size_t c = 0; c < components_; ++c) std::fill_n(intake(c), wanted(), unset);
        commit(wanted(), sink, notices);
    }
    restart(end);
}

std::int64_t FrontEnd::stand_in_for_gap(std::int64_t frames) const {
    const std::int64_t draining = look_ahead_ + 2 * block_;
    return frames <= draining ? frames : draining + (frames - draining) % block_;
}

bool FrontEnd::was_bridged(std::int64_t frame, std::int64_t margin) const {
    const auto* end = bridged_.data() + std::min(static_cast<size_t>(bridged_count_), bridged_.size());
    return std::any_of(bridged_.data(), end,
                       [&](const Span& span) { return frame + margin >= span.first && frame - margin < span.end; });
}

void FrontEnd::transfer(StateArchive& archive) {
    archive.bounded(head_, kept_past, buffer_frames - look_ahead_ - block_ - repair_context);
    archive.bounded(waiting_, 0, block_ - 1);
    archive.bounded(head_frame_, -look_ahead_, StateArchive::largest_count);
    for (size_t c = 0; c < components_; ++c) {
        archive.values(at_head(c) - kept_past, static_cast<size_t>(kept_past + look_ahead_ + waiting_));
    }
    archive.value(padding_);
    archive.value(usual_step_);
    archive.counter(bridged_count_);
    archive.values(bridged_.data(), std::min(static_cast<size_t>(bridged_count_), bridged_.size()));
    archive.bounded(run_.live, 0, (1 << components_) - 1);
    archive.value(run_.scale);
    archive.value(run_.offsets);
    archive.counter(run_start_);
    archive.bounded(stretch_start_, -1, StateArchive::largest_count);
}

}  // namespace kalpick
