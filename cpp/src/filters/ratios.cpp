#include "kalpick/ratios.hpp"

#include <algorithm>
#include <array>

#include "checks.hpp"
#include "filters/hidden_state.hpp"
#include "filters/sliding.hpp"

namespace kalpick {
namespace {

using kernels::RatioKernels;
using kernels::SlidingState;
using std::size_t;

size_t checked_window(size_t window) {
    check_range("a window", static_cast<double>(window), 1, longest_window, "samples");
    return window;
}

size_t checked_long(size_t short_window, size_t long_window) {
    check_range("the long window", static_cast<double>(long_window),
                static_cast<double>(checked_window(short_window) + 1), longest_window, "samples");
    return long_window;
}

Sliding sums_over(size_t window) {
    SlidingState wanted{};
    wanted.above.length = checked_window(window);
    return {&RatioKernels::sums, wanted, 0};
}

Sliding sta_lta_over(size_t short_window, size_t long_window) {
    SlidingState wanted{};
    wanted.above.length = short_window;
    wanted.below.length = checked_long(short_window, long_window);
    wanted.gain = static_cast<double>(long_window) / static_cast<double>(short_window);
    return {&RatioKernels::sta_lta, wanted, long_window - 1};
}

Sliding energy_ratio_of(const EnergyRatioSettings& settings) {
    SlidingState wanted{};
    wanted.below.length = checked_window(settings.before) + 1;
    wanted.above.length = checked_window(settings.after) + 1;
    check_range("the amplitude's exponent", settings.amplitude_power, 0, 16);
    check_range("the ratio's exponent", settings.ratio_power, 0, 16);
    check_range("gain", settings.gain, 0, 1e300);
    check_range("floor", settings.floor, 0, 1e300);
    wanted.amplitude_power = settings.amplitude_power;
    wanted.ratio_power = settings.ratio_power;
    wanted.gain = settings.gain;
    wanted.floor = settings.floor;
    return {&RatioKernels::energy_ratio, wanted, settings.before + settings.after};
}

}  // namespace

struct SlidingSum::State {
    Sliding sliding;
    std::array<double, most_values> sums{};
};

SlidingSum::SlidingSum(size_t window) : state_(std::make_unique<State>(State{sums_over(window)})) {}

KALPICK_COPYABLE(SlidingSum)

const double* SlidingSum::push(const double* values, size_t count) noexcept {
    state_->sliding.push(values, count, state_->sums.data());
    return state_->sums.data();
}

void SlidingSum::reset() noexcept { state_->sliding.reset(); }

size_t SlidingSum::window() const noexcept { return state_->sliding.window(); }

size_t SlidingSum::memory_bytes() const noexcept { return sizeof(State) + state_->sliding.allocated_bytes(); }

void SlidingSum::transfer(StateArchive& archive) { state_->sliding.transfer(archive); }

struct StaLta::State {
    Sliding sliding;
};

StaLta::StaLta(size_t short_window, size_t long_window)
    : state_(std::make_unique<State>(State{sta_lta_over(short_window, long_window)})) {}

KALPICK_COPYABLE(StaLta)

bool StaLta::push(const double* samples, size_t count, double* ratios) noexcept {
    const FlushDenormals flush;
    return state_->sliding.push(samples, count, ratios);
}

void StaLta::reset() noexcept { state_->sliding.reset(); }

struct RecursiveStaLta::State {
    size_t short_window, long_window, to_blank;
    double short_mean = 0.0, long_mean = 0.0;
};

RecursiveStaLta::RecursiveStaLta(size_t short_window, size_t long_window) {
    place_state<State>(state_, short_window, checked_long(short_window, long_window), long_window);
}

bool RecursiveStaLta::push(const double* samples, size_t count, double* ratios) noexcept {
    const FlushDenormals flush;
    auto& s = placed_state<State>(state_);
    const double fast = 1 / static_cast<double>(s.short_window);
    const double slow = 1 / static_cast<double>(s.long_window);
    double short_mean = s.short_mean;
    double long_mean = s.long_mean;
    for (size_t k = 0; k < count; ++k) {
        const double energy = samples[k] * samples[k];
        short_mean = fast * energy + (1 - fast) * short_mean;
        long_mean = slow * energy + (1 - slow) * long_mean;
        ratios[k] = long_mean > 0 ? short_mean / long_mean : 0.0;
    }
    s.short_mean = short_mean;
    s.long_mean = long_mean;
    const size_t blanked = std::min(s.to_blank, count);
    std::fill_n(ratios, blanked, 0.0);
    s.to_blank -= blanked;
    return std::isfinite(long_mean);
}

void RecursiveStaLta::reset() noexcept {
    auto& s = placed_state<State>(state_);
    s = {s.short_window, s.long_window, s.long_window};
}

struct EnergyRatio::State {
    Sliding sliding;
};

EnergyRatio::EnergyRatio(const EnergyRatioSettings& settings)
    : state_(std::make_unique<State>(State{energy_ratio_of(settings)})) {}

KALPICK_COPYABLE(EnergyRatio)

bool EnergyRatio::push(const double* samples, size_t count, double* ratios) noexcept {
    const FlushDenormals flush;
    return state_->sliding.push(samples, count, ratios);
}

void EnergyRatio::reset() noexcept { state_->sliding.reset(); }

}  // namespace kalpick
