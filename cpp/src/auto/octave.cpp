#include "auto/octave.hpp"

#include <algorithm>
#include <cstring>

namespace kalpick {
namespace {

using kernels::RowGrain;
using kernels::RowSwing;
using std::size_t;

// The low-pass of a halving reads this many frames before the first.
constexpr Frame halving_reach = 3;

RowSwing joined(const RowSwing& a, const RowSwing& b) {
    const Quad middle = Quad::from(a.last);
    RowSwing both;
    (middle + Quad::from(b.last)).put(both.last);
    (lesser(Quad::from(a.low), middle + Quad::from(b.low))).put(both.low);
    (greater(Quad::from(a.high), middle + Quad::from(b.high))).put(both.high);
    ((Quad::from(a.mean) + (middle + Quad::from(b.mean))) * 0.5F).put(both.mean);
    return both;
}

Quad joined(const Quad& a, const Quad& b) {
    Quad both = lesser(a, b);
    both.lanes[3] = (a[3] + b[3]) / 2;
    return both;
}

Quad grain_of(const RowGrain& grain, unsigned live) {
    Quad own = Quad::from(grain.least_step);
    const auto flat = [&](unsigned c) { return (live >> c & 1U) != 0 ? grain.flat[c] : 0.0F; };
    own.lanes[3] = std::max({flat(0), flat(1), flat(2)});
    return own;
}

}  // namespace

Octave::Octave(bool searched)
    : searched_(searched),
      steps_(searched ? kept_frames : feeding_frames),
      swings_((searched ? kept_swing_frames : feeding_frames) / kernels::row_frames),
      grains_(steps_.size() / kernels::row_frames),
      live_(grains_.size()),
      tones_(searched ? 1 : 0) {}

void Octave::begin(Frame first) {
    first_ = first;
    ready_ = appended_ = start();
    for (Frame frame = start() - halving_reach; frame < start(); ++frame) steps_[slot(frame)] = {};
}

void Octave::append_missing(Frame end) {
    while (appended_ < end) append({}, static_cast<size_t>(std::min(end - appended_, batch_frames)), 0);
}

void Octave::append(const std::array<const double*, 3>& samples, size_t count, double gain) {
    std::array<const double*, 3> from = samples;
    unsigned live = 0;
    for (size_t c = 0; c < 3; ++c) live |= samples[c] == nullptr ? 0U : 1U << c;
    for (auto left = static_cast<Frame>(count); left > 0;) {
        // Every ring wraps round at a multiple of the batch.
        const Frame n = std::min(left, batch_frames - appended_ % batch_frames), row = appended_ / row_frames;
        kernels_->steps(from.data(), static_cast<size_t>(n), gain, steps_[slot(appended_)].lanes);
        const unsigned begun = appended_ % row_frames == 0 ? 0 : live_[row_slot(row)];
        appended_ += n, left -= n;
        std::fill_n(&live_[row_slot(row)], (appended_ + row_frames - 1) / row_frames - row, live);
        live_[row_slot(row)] |= begun;
        const auto rows = static_cast<size_t>(appended_ / row_frames - row), to = row_slot(row);
        std::array<RowGrain, batch_frames / row_frames> grains;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        kernels_->summarise(step(row * row_frames).lanes, rows, &swings_[swing_slot(row)], grains.data());
        for (size_t i = 0; i < rows; ++i) grains_[to + i] = grain_of(grains[i], live_[to + i]);
        for (const double*& sample : from) sample += sample == nullptr ? 0 : n;
    }
    release(false);
}

void Octave::append_halved(const Octave& finer) {
    for (const Frame end = (finer.ready_ - 1) / (2 * row_frames) * row_frames; appended_ < end;) {
        // A row whose frames wrap round the finer ring, or a run of those that do not.
        constexpr Frame span = 2 * row_frames + halving_reach + 1;
        const Frame row = appended_ / row_frames, from = 2 * appended_ - halving_reach;
        const Frame whole = (finer.contiguous(from) - halving_reach - 1) / (2 * row_frames);
        const Frame rows = std::clamp<Frame>(
            whole, 1, std::min(end - appended_, block_frames - appended_ % block_frames) / row_frames);
        const Quad* frames = &finer.step(from);
        std::array<Quad, span> unwrapped;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        if (whole < 1) {
            finer.copy(from, span, unwrapped.data());
            frames = unwrapped.data();
        }
        kernels_->halve(frames[halving_reach].lanes, static_cast<size_t>(rows * row_frames),
                        steps_[slot(appended_)].lanes);
        const size_t to = row_slot(row), swing_to = swing_slot(row);
        const RowSwing* swings = &finer.swing(2 * row);
        const Quad* grains = &finer.grain(2 * row);
        const std::uint8_t* lives = finer.lives(2 * row);
        for (size_t i = 0; i < static_cast<size_t>(rows); ++i) {
            swings_[swing_to + i] = joined(swings[2 * i], swings[2 * i + 1]);
            grains_[to + i] = joined(grains[2 * i], grains[2 * i + 1]);
            live_[to + i] = lives[2 * i] | lives[2 * i + 1];
        }
        appended_ += rows * row_frames;
    }
    release(false);
}

void Octave::pad_to(Frame end) {
    append_missing(end);
    release(true);
}

void Octave::release(bool ended) {
    const Frame end = appended_ - appended_ % row_frames;
    const Frame whole = (first_ + row_frames - 1) / row_frames * row_frames;
    if (!searched_) ready_ = end;
    if (ready_ <= whole && searched_) {
        if (end <= whole || (end < whole + ToneCanceller::first_look && !ended)) return;
        std::array<Quad, ToneCanceller::first_look> frames{};
        copy(whole, std::min(end - whole, ToneCanceller::first_look), frames.data());
        tones_[0].begin(whole, frames.data());
        ready_ = whole;
    }
    while (ready_ < end) {
        const Frame n = std::min(end - ready_, contiguous(ready_));
        tones_[0].clean(ready_, &steps_[slot(ready_)], n);
        ready_ += n;
    }
}

Frame Octave::oldest() const {
    const Frame blocks = (appended_ + block_frames - 1) / block_frames;
    return std::max(start(), blocks * block_frames - static_cast<Frame>(steps_.size()));
}

void Octave::copy(Frame first, Frame count, Quad* to) const {
    const Frame before_wrap = std::min(count, contiguous(first));
    std::copy_n(steps_.data(), count - before_wrap, std::copy_n(&step(first), before_wrap, to));
}

size_t Octave::memory_bytes() const {
    return steps_.size() * sizeof(Quad) + swings_.size() * sizeof(RowSwing) + grains_.size() * sizeof(Quad) +
           live_.size() + tones_.size() * sizeof(ToneCanceller);
}

void begin_octaves(std::vector<Octave>& octaves, Frame first) {
    for (Octave& octave : octaves) {
        octave.begin(first);
        // A halving makes whole rows, and so brings its own missing frames.
        octave.append_missing(&octave == octaves.data() ? first : first - first % row_frames);
        first /= 2;
    }
}

void drain_octaves(std::vector<Octave>& octaves) {
    for (size_t i = 0; i < octaves.size(); ++i) {
        if (i > 0) octaves[i].append_halved(octaves[i - 1]);
        const Frame pairs = (octaves[i].appended() + 2 * row_frames - 1) / (2 * row_frames);
        octaves[i].pad_to((2 * pairs + 1) * row_frames);
    }
}

void Octave::transfer(StateArchive& archive) {
    archive.counter(first_);
    archive.bounded(appended_, start(), StateArchive::largest_count);
    archive.bounded(ready_, std::max(start(), appended_ - batch_frames), appended_);
    archive.require(ready_ % row_frames == 0);
    if (!archive.sound()) return;
    for (Frame frame = oldest(); frame < appended_; ++frame) archive.values(steps_[slot(frame)].lanes, 3);
    const Frame rows = (appended_ + row_frames - 1) / row_frames;
    for (Frame row = oldest() / row_frames; row < rows; ++row) {
        archive.value(grains_[row_slot(row)]);
        archive.value(live_[row_slot(row)]);
        live_[row_slot(row)] &= 7U;
        if (row + static_cast<Frame>(swings_.size()) >= rows) archive.value(swings_[swing_slot(row)]);
    }
    if (searched_ && ready_ > start()) tones_[0].transfer(archive, ready_);
}

}  // namespace kalpick
