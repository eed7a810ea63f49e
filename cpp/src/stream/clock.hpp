// Gives each frame its time, from the anchors that pushes have carried.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "stream/stamps.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

class Clock {
public:
    struct Anchor {
        std::int64_t frame;  ///< As the stream counts them, with those that fill short gaps.
        std::int64_t index;  ///< As the caller counts them.
        std::int64_t time;
    };
    static constexpr std::size_t most_anchors = 1024;

    /// It can tell the times of the last `reach` frames. With a `reach` of 0 it keeps every anchor, and so allocates.
    Clock(double sampling_rate, std::int64_t start_time, std::int64_t reach)
        : sampling_rate_(sampling_rate),
          spacing_(2 * reach / static_cast<std::int64_t>(most_anchors)),
          keeps_all_(reach == 0) {
        anchors_.reserve(most_anchors);
        anchors_.push_back({0, 0, start_time});
    }

    [[nodiscard]] std::int64_t time_of(std::int64_t frame) const {
        const Anchor& anchor = anchor_of(frame);
        return time_after(anchor.time, frame - anchor.frame, sampling_rate_);
    }

    [[nodiscard]] std::int64_t index_of(std::int64_t frame) const {
        return anchor_of(frame).index + (frame - anchor_of(frame).frame);
    }

    /// A `slight` anchor only corrects drift. Of many such in a row some are thinned out, so the rest reach far enough.
    void anchor(const Anchor& next, bool slight) {
        const std::size_t n = anchors_.size();
        const bool crowded =
            slight && last_is_slight_ && n > 1 && anchors_[n - 1].frame - anchors_[n - 2].frame < spacing_;
        if (crowded || anchors_.back().frame == next.frame) {
            slight = crowded;
            anchors_.pop_back();
        } else if (n == most_anchors && !keeps_all_) {
            anchors_.erase(anchors_.begin(), anchors_.begin() + most_anchors / 16);
        }
        anchors_.push_back(next);
        last_is_slight_ = slight;
    }

    [[nodiscard]] const std::vector<Anchor>& anchors() const { return anchors_; }

    void transfer(StateArchive& archive) {
        std::size_t count = anchors_.size();
        archive.bounded(count, 1, most_anchors);
        anchors_.resize(count);
        std::int64_t earliest = 0;
        for (Anchor& anchor : anchors_) {
            archive.bounded(anchor.frame, earliest, StateArchive::largest_count);
            archive.counter(anchor.index);
            archive.bounded(anchor.time, -furthest_time, furthest_time);
            earliest = anchor.frame;
        }
        archive.bounded(last_is_slight_, 0, 1);
    }

private:
    [[nodiscard]] const Anchor& anchor_of(std::int64_t frame) const {
        const auto after = std::upper_bound(anchors_.begin() + 1, anchors_.end(), frame,
                                            [](std::int64_t wanted, const Anchor& one) { return wanted < one.frame; });
        return after[-1];
    }

    double sampling_rate_;
    std::int64_t spacing_;
    bool keeps_all_;
    std::vector<Anchor> anchors_;
    bool last_is_slight_ = false;
};

}  // namespace kalpick
