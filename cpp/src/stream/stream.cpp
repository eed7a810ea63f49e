#include "stream/stream.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"
#include "stream/notices.hpp"

namespace kalpick {
namespace {

using std::int64_t;
using std::size_t;

// A stamp within a microsecond and a hundredth of a frame of the clock is rounding, and is passed over.
constexpr double rounding_nanoseconds = 1000.0;
constexpr double rounding_frames = 0.01;
// The grid is set off by 0.118 of a frame, so that no round time lies on the edge between two places.
constexpr double grid_offset = 0.118;
// The seams of a bridge can look like an onset for 8 frames.
constexpr int64_t seam_frames = 8;

struct GridPlace {
    int64_t frame;
    double late;  // From -0.5 to 0.5 frames.
};

GridPlace grid_place_of(int64_t time, double sampling_rate) {
    // In parts, since a double cannot count the frames of a fast stream since 1970.
    const int64_t whole_seconds = time / 1'000'000'000;
    const auto seconds = static_cast<double>(whole_seconds), rough = seconds * sampling_rate, whole = std::floor(rough);
    const double rest = (rough - whole) + std::fma(seconds, sampling_rate, -rough) +
                        static_cast<double>(time % 1'000'000'000) * sampling_rate / 1e9 - grid_offset;
    const int64_t frame = static_cast<int64_t>(std::fmod(whole, static_cast<double>(grid_frames))) + std::llround(rest);
    return {frame & (grid_frames - 1), rest - std::round(rest)};
}

Frames missing(int64_t frames) { return {SampleType::float64, {}, 0, static_cast<size_t>(frames)}; }

}  // namespace

Stream::Stream(double sampling_rate, int64_t start_time, const RunMaker::Needs& needs, int64_t reach)
    : sampling_rate_(sampling_rate),
      components_(needs.components),
      runs_(needs, reach == 0),
      clock_(sampling_rate, start_time, reach),
      stamps_(sampling_rate),
      held_samples_(new double[components_ * Stamps::confirming_frames]) {}

size_t Stream::push(const Frames& frames, std::optional<int64_t> time, RunSink& sink) {
    if (time) time = std::clamp(*time, -furthest_time, furthest_time);
    size_t done = 0;
    if (is_fresh_) {
        start_at(time.value_or(next_time()), taken_);
        is_fresh_ = frames.count == 0;
    } else if (time) {
        done = follow(frames, *time, sink);
    } else if (held_.is_open && frames.count > 0) {
        // With no stamp they follow on from the held frames, and no better evidence will come.
        done = hold(frames, sink);
        if (held_.is_open && !held_steps_back()) confirm(sink);
    }
    // At least one step is taken, or the caller would give the time again.
    for (bool first = true; done < frames.count && (first || !sink.is_full()); first = false)
        done += feed(frames.after(done), sink);
    taken_ += static_cast<int64_t>(done);
    return done;
}

size_t Stream::follow(const Frames& frames, int64_t time, RunSink& sink) {
    if (held_.is_open && follows(time, held_.time, held_.count)) {
        if (held_steps_back() || held_.count == 0) return hold(frames, sink);
        confirm(sink);
    } else if (held_.is_open) {
        settle(time, sink);
    }
    const auto [kind, late, steady_time] = stamps_.judge(time, static_cast<int64_t>(frames.count));
    const int64_t whole = std::llround(late);
    if (kind == Stamps::Kind::jump) {
        const bool is_repeat = repeat_time_ && follows(time, *repeat_time_, 0);
        notices_.steps_back += whole < 0 ? 1 : 0;
        if (whole < 0 && (is_repeat || -whole <= longest_overlap)) return drop_overlap(frames, time, -whole);
        if (held_.is_open) drop_held();
        ++notices_.time_jumps;
        held_ = {time, taken_, 0, true};
        return hold(frames, sink);
    }
    repeat_time_.reset();
    notices_.unsteady_stamps += kind == Stamps::Kind::jitter ? 1 : 0;
    notices_.leap_seconds += kind == Stamps::Kind::leap_second ? 1 : 0;
    if (kind == Stamps::Kind::slip && whole < 0) {
        ++notices_.steps_back;
        const size_t dropped = drop_overlap(frames, time, -whole);
        stamps_.advance(static_cast<int64_t>(dropped));
        return dropped;
    }
    if (kind == Stamps::Kind::slip) {
        skip(whole, sink);
        stamps_.restart(time, late - static_cast<double>(whole));
    }
    const double off = std::abs(nanoseconds_between(clock_.time_of(runs_.next_frame()), steady_time));
    if (off > rounding_nanoseconds || off * sampling_rate_ > 1e9 * rounding_frames ||
        clock_.index_of(runs_.next_frame()) != taken_) {
        const bool is_slight = kind == Stamps::Kind::on_time || kind == Stamps::Kind::jitter;
        clock_.anchor({runs_.next_frame(), taken_, steady_time}, is_slight);
    }
    return 0;
}

size_t Stream::drop_overlap(const Frames& frames, int64_t time, int64_t overlap) {
    const int64_t dropped = std::min(static_cast<int64_t>(frames.count), overlap);
    notices_.dropped_frames += static_cast<std::uint64_t>(dropped);
    repeat_time_ = time_after(time, dropped, sampling_rate_);
    const int64_t next = dropped == overlap ? *repeat_time_ : clock_.time_of(runs_.next_frame());
    clock_.anchor({runs_.next_frame(), taken_ + dropped, next}, false);
    return static_cast<size_t>(dropped);
}

size_t Stream::hold(const Frames& frames, RunSink& sink) {
    const int64_t count = std::min(static_cast<int64_t>(frames.count), Stamps::confirming_frames - held_.count);
    for (size_t c = 0; c < components_; ++c)
        runs_.widen(frames, c, static_cast<size_t>(count), held_samples(c) + held_.count);
    held_.count += count;
    const auto used = static_cast<size_t>(count);
    // A step back is believed only once a second push, or a very long one, has gone on from it for a while.
    const bool has_lasted = held_.count > count && held_.count > longest_overlap && held_steps_back();
    if ((held_.count < Stamps::confirming_frames && !has_lasted) || confirm(sink)) return used;
    const int64_t time = repeat_time_.value_or(0), overlap = std::llround(-stamps_.lateness(time));
    taken_ += count;
    const size_t dropped = drop_overlap(frames.after(used), time, std::max<int64_t>(overlap, 0));
    taken_ -= count;
    return used + dropped;
}

void Stream::settle(int64_t time, RunSink& sink) {
    const double late = stamps_.lateness(time), held_late = stamps_.lateness(held_.time);
    const auto count = static_cast<double>(held_.count);
    if (held_.count > 0 && std::abs(late - count) <= Stamps::jitter_frames && count > 2 * Stamps::jitter_frames) {
        // The new frames leave just the room for the held ones, so only their stamp was wrong.
        ++notices_.wrong_stamps;
        clock_.anchor({runs_.next_frame(), held_.index, clock_.time_of(runs_.next_frame())}, false);
        release(0, sink);
    } else if (held_late > -Stamps::jitter_frames && late > held_late) {
        confirm(sink);
    } else if (held_late < 0 || late > Stamps::jitter_frames) {
        drop_held();
    }
    // Otherwise they may only have come early, and wait for the frames before them.
}

bool Stream::confirm(RunSink& sink) {
    const int64_t late = std::llround(stamps_.lateness(held_.time));
    const GridPlace place = grid_place_of(held_.time, sampling_rate_);
    bool is_repeat = false;
    for (size_t c = 0; c < components_ && late < -longest_overlap; ++c)
        is_repeat = is_repeat || landmarks_.recognise(place.frame, held_samples(c), held_.count);
    if (is_repeat || (late < 0 && -late <= longest_overlap)) {
        const int64_t dropped = std::min(-late, held_.count);
        notices_.dropped_frames += static_cast<std::uint64_t>(dropped);
        repeat_time_ = time_after(held_.time, dropped, sampling_rate_);
        const bool has_new = dropped < held_.count;
        if (has_new) clock_.anchor({runs_.next_frame(), held_.index + dropped, *repeat_time_}, false);
        release(dropped, sink);
        return has_new;
    }
    if (late >= 0 && late <= runs_.longest_bridge()) {
        skip(late, sink);
        stamps_.restart(held_.time, place.late);
        clock_.anchor({runs_.next_frame(), held_.index, held_.time}, false);
    } else {
        notices_.clock_resets += late < 0 ? 1 : 0;
        runs_.interrupt(sink, notices_);
        start_at(held_.time, held_.index);
    }
    release(0, sink);
    return true;
}

void Stream::release(int64_t skipped, RunSink& sink) {
    const bool three = components_ == 3;
    Frames frames = Frames::planar<double>(held_samples(0), three ? held_samples(1) : nullptr,
                                           three ? held_samples(2) : nullptr, static_cast<size_t>(held_.count));
    held_ = {};
    for (frames = frames.after(static_cast<size_t>(skipped)); frames.count > 0;)
        frames = frames.after(feed(frames, sink));
}

void Stream::drop_held() {
    notices_.wrong_stamps += held_.count > 0 && !held_steps_back() ? 1 : 0;
    notices_.dropped_frames += static_cast<std::uint64_t>(held_.count);
    held_ = {};
}

bool Stream::follows(int64_t time, int64_t first, int64_t frames) const {
    const double late = nanoseconds_between(time_after(first, frames, sampling_rate_), time) * sampling_rate_ / 1e9;
    return std::abs(late) <= Stamps::jitter_frames;
}

void Stream::start_at(int64_t time, int64_t index) {
    const GridPlace place = grid_place_of(time, sampling_rate_);
    runs_.restart(runs_.next_frame(), place.frame);
    stamps_.restart(time, place.late);
    clock_.anchor({runs_.next_frame(), index, time}, false);
    repeat_time_.reset();
}

void Stream::skip(int64_t frames, RunSink& sink) {
    while (frames > 0) frames -= static_cast<int64_t>(feed(missing(frames), sink));
}

size_t Stream::feed(const Frames& frames, RunSink& sink) {
    const size_t count = std::min(frames.count, runs_.wanted());
    for (size_t c = 0; c < components_; ++c) runs_.widen(frames, c, count, runs_.intake(c));
    // No batch crosses a landmark.
    const int64_t place = runs_.grid_place(runs_.next_frame()), into = place % Landmarks::spacing;
    if (into < Landmarks::width && into + static_cast<int64_t>(count) >= Landmarks::width) {
        size_t c = 0;
        while (c + 1 < components_ && std::isnan(*runs_.intake(c))) ++c;
        landmarks_.mark(place, runs_.intake(c) - into);
    }
    stamps_.advance(static_cast<int64_t>(count));
    runs_.expect(frames.after(count));
    runs_.commit(count, sink, notices_);
    return count;
}

void Stream::flush(RunSink& sink) {
    if (held_.is_open && stamps_.lateness(held_.time) < -longest_overlap && held_.count <= longest_overlap) drop_held();
    if (held_.is_open) confirm(sink);
    runs_.flush(sink, notices_);
    segment_start_ = runs_.next_frame();
    is_fresh_ = true;
}

std::optional<Pick> Stream::place(const RunPick& arrival, int64_t run_start) const {
    Pick pick = arrival.pick;
    const int64_t frame = run_start + arrival.frame,
                  p_frame = arrival.p_frame < 0 ? frame : run_start + arrival.p_frame;
    const double spread = std::fmin(std::fmax(given_or(pick.uncertainty, 0) * sampling_rate_, 0), 1e6);
    if (runs_.was_bridged(static_cast<size_t>(pick.component), frame, seam_frames + static_cast<int64_t>(spread)))
        return {};
    pick.time = clock_.time_of(frame);
    pick.index = clock_.index_of(frame);
    pick.p_time = clock_.time_of(p_frame);
    pick.p_index = arrival.p_frame < 0 ? -1 : clock_.index_of(p_frame);
    return pick;
}

int64_t Stream::next_time() const {
    return held_.is_open ? time_after(held_.time, held_.count, sampling_rate_) : clock_.time_of(runs_.next_frame());
}

size_t Stream::memory_bytes() const {
    return runs_.memory_bytes() + components_ * Stamps::confirming_frames * sizeof(double) +
           Clock::most_anchors * sizeof(Clock::Anchor);
}

void Stream::replay(const Past& past, RunSink& sink) {
    const size_t count = past.samples.size() / components_;
    const int64_t first = past.next_frame - static_cast<int64_t>(count);
    for (const Clock::Anchor& anchor : past.clock.anchors()) clock_.anchor(anchor, false);
    const GridPlace end = grid_place_of(clock_.time_of(past.next_frame), sampling_rate_);
    runs_.restart(first, (end.frame - static_cast<int64_t>(count)) & (grid_frames - 1));
    const double* z = past.samples.data();
    const bool three = components_ == 3;
    for (Frames frames = Frames::planar(z, three ? z + count : nullptr, three ? z + 2 * count : nullptr, count);
         frames.count > 0;)
        frames = frames.after(feed(frames, sink));
    stamps_.restart(clock_.time_of(past.next_frame), end.late);
    notices_ = past.notices;
    taken_ = past.taken;
    segment_start_ = past.segment_start;
    is_fresh_ = past.segment_start == past.next_frame;
}

void Stream::transfer(StateArchive& archive) {
    runs_.transfer(archive);
    clock_.transfer(archive);
    stamps_.transfer(archive);
    landmarks_.transfer(archive);
    for (const auto& counter : notice_counters) archive.value(notices_.*counter.count);
    archive.bounded(held_.time, -furthest_time, furthest_time);
    archive.counter(held_.index);
    archive.bounded(held_.count, 0, Stamps::confirming_frames - 1);
    archive.bounded(held_.is_open, 0, 1);
    for (size_t c = 0; c < components_; ++c) archive.values(held_samples(c), static_cast<size_t>(held_.count));
    int64_t repeat_time = repeat_time_.value_or(INT64_MIN);
    archive.bounded(repeat_time, INT64_MIN, furthest_time);
    if (repeat_time >= -furthest_time) repeat_time_ = repeat_time;
    archive.counter(taken_);
    archive.counter(segment_start_);
    archive.bounded(is_fresh_, 0, 1);
}

}  // namespace kalpick
