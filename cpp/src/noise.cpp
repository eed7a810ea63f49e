#include "kalpick/noise.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"
#include "state_archive.hpp"

namespace kalpick {
namespace {

// Beyond this the model is a random walk, and the filters' process noise would vanish.
constexpr double highest_correlation = 0.9999;
// The fit is renewed after every block up to this many, and from then on after every so many.
constexpr std::int64_t renewal_blocks = 10;

}  // namespace

NoiseTracker::NoiseTracker(double sampling_rate, Noise given)
    : sampling_rate_(sampling_rate), fixed_(!std::isnan(given.variance)), noise_(fixed_ ? given : Noise{}) {
    check_sampling_rate(sampling_rate);
    if (!fixed_) return;
    check_range("the noise's variance", given.variance, 1e-300, 1e300);
    check_range("the noise's time_constant", given.time_constant, 0, 1e300, "s");
    check_range("the noise's mean", given.mean, -1e150, 1e150);
    if (given.time_constant > 0) {
        correlation_ = std::min(std::exp(-1 / (sampling_rate * given.time_constant)), highest_correlation);
    }
}

void NoiseTracker::reset() noexcept {
    if (fixed_) return;
    noise_ = {};
    correlation_ = 0.0;
    blocks_ = 0;
    waiting_ = 0;
}

std::size_t NoiseTracker::holds_for() const noexcept {
    if (fixed_) return SIZE_MAX;
    const std::int64_t blocks = blocks_ < renewal_blocks ? 1 : renewal_blocks - blocks_ % renewal_blocks;
    return static_cast<std::size_t>(blocks) * block_samples - waiting_;
}

void NoiseTracker::push(const double* samples, std::size_t count) noexcept {
    while (!fixed_ && count > 0) {
        const std::size_t taken = std::min(count, block_samples - waiting_);
        if (taken == block_samples) {
            add_block(samples);
        } else {
            std::copy_n(samples, taken, &block_[waiting_]);
            waiting_ = (waiting_ + taken) % block_samples;
            if (waiting_ == 0) add_block(block_.data());
        }
        samples += taken;
        count -= taken;
    }
}

void NoiseTracker::add_block(const double* samples) noexcept {
    // Measured from the first sample, so that an offset costs no precision; nine sums side by side, for speed.
    constexpr std::size_t ways = 9;
    static_assert((block_samples - 1) % ways == 0);
    std::array<double, ways> sums{}, squares{}, steps{};
    for (std::size_t k = 1; k < block_samples; k += ways) {
        for (std::size_t way = 0; way < ways; ++way) {
            const double value = samples[k + way] - samples[0];
            const double step = samples[k + way] - samples[k + way - 1];
            sums[way] += value;
            squares[way] += value * value;
            steps[way] += step * step;
        }
    }
    for (std::size_t way = 1; way < ways; ++way) {
        sums[0] += sums[way];
        squares[0] += squares[way];
        steps[0] += steps[way];
    }
    const double shift = sums[0] / block_samples;
    moments_[static_cast<std::size_t>(blocks_++) % kept_blocks] = {
        samples[0] + shift, squares[0] / block_samples - shift * shift, steps[0] / (block_samples - 1)};
    if (blocks_ >= 2 && (blocks_ <= renewal_blocks || blocks_ % renewal_blocks == 0)) renew();
}

void NoiseTracker::renew() noexcept {
    const std::int64_t held = std::min<std::int64_t>(blocks_, kept_blocks);
    const std::int64_t width = std::max<std::int64_t>(2, held / 3);
    const auto at = [&](std::int64_t block) { return moments_[static_cast<std::size_t>(block) % kept_blocks]; };
    Moments quietest{0, HUGE_VAL, 0};
    for (std::int64_t third = 0; third < 3; ++third) {
        const std::int64_t first = blocks_ - held + third * (held - width) / 2;
        const double origin = at(first).mean;
        Moments all{};
        bool has_silence = false;
        for (std::int64_t block = first; block < first + width; ++block) {
            const Moments one = at(block);
            all.mean += one.mean - origin;
            all.squares += one.squares + (one.mean - origin) * (one.mean - origin);
            all.squared_steps += one.squared_steps;
            has_silence = has_silence || one.squared_steps == 0;
        }
        const auto n = static_cast<double>(width);
        const double variance = all.squares / n - (all.mean / n) * (all.mean / n);
        // Padding is not noise, so a third that holds any serves only when there is no fit at all.
        if (variance > 0 && variance < quietest.squares && !(has_silence && ready())) {
            quietest = {origin + all.mean / n, variance, all.squared_steps / n};
        }
    }
    if (quietest.squares == HUGE_VAL) return;
    // E (x_k - x_k-1)^2 = 2 variance (1 - a). Unlike the lag-1 ratio, this keeps the spectrum right on short windows.
    correlation_ = std::clamp(1 - quietest.squared_steps / (2 * quietest.squares), 0.0, highest_correlation);
    noise_ = {quietest.squares, correlation_ > 0 ? -1 / (sampling_rate_ * std::log(correlation_)) : 0.0, quietest.mean};
}

void NoiseTracker::transfer(StateArchive& archive) {
    archive.value(noise_);
    archive.value(correlation_);
    archive.counter(blocks_);
    archive.bounded(waiting_, 0, block_samples - 1);
    archive.value(block_);
    archive.value(moments_);
}

}  // namespace kalpick
