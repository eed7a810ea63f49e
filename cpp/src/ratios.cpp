#include "kalpick/ratios.hpp"

#include <algorithm>

#include "checks.hpp"
#include "kernels/ratios.hpp"
#include "state_archive.hpp"

namespace kalpick {
namespace {

using kernels::widest_doubles;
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

// Zeroes the outputs that come before the windows are full.
void blank(size_t& warming, double* ratios, size_t count) {
    const size_t blanked = std::min(warming, count);
    std::fill_n(ratios, blanked, 0.0);
    warming -= blanked;
}

}  // namespace

// The stream is cut into blocks of one window, and any window is the tail of one block and the head of the next.
SlidingSum::SlidingSum(size_t window)
    : kernels_(&kernels::ratios()),
      window_(checked_window(window)),
      block_(window + widest_doubles),
      tails_(window + 2 * widest_doubles),
      sums_(most_values + 2 * widest_doubles) {}

const double* SlidingSum::push(const double* values, size_t count) noexcept {
    double* sums = &sums_[widest_doubles];
    for (size_t done = 0; done < count;) {
        const size_t taken = std::min(count - done, window_ - position_);
        // A whole block can be read where it lies, if a vector may overrun it.
        const bool in_place = taken == window_ && done + taken + widest_doubles <= count;
        const double* block = in_place ? values + done : block_.data();
        if (!in_place) std::copy_n(values + done, taken, &block_[position_]);
        carry_ = kernels_->window_sums(block, tails_.data(), position_, position_ + taken, carry_, sums + done);
        position_ += taken;
        done += taken;
        if (position_ == window_) {
            kernels_->tail_sums(block, window_, tails_.data());
            position_ = 0;
            carry_ = 0.0;
        }
    }
    return sums;
}

void SlidingSum::reset() noexcept {
    std::fill(tails_.begin(), tails_.end(), 0.0);
    position_ = 0;
    carry_ = 0.0;
}

size_t SlidingSum::memory_bytes() const noexcept {
    return sizeof(double) * (block_.size() + tails_.size() + sums_.size());
}

void SlidingSum::transfer(StateArchive& archive) {
    archive.bounded(position_, 0, static_cast<std::int64_t>(window_) - 1);
    archive.value(carry_);
    archive.values(block_.data(), window_);
    archive.values(tails_.data(), window_);
}

StaLta::StaLta(size_t short_window, size_t long_window)
    : kernels_(&kernels::ratios()),
      short_(short_window),
      long_(checked_long(short_window, long_window)),
      warming_(long_window - 1),
      energies_(SlidingSum::most_values) {}

bool StaLta::push(const double* samples, size_t count, double* ratios) noexcept {
    const FlushDenormals flush;
    const double gain = static_cast<double>(long_.window()) / static_cast<double>(short_.window());
    bool finite = true;
    for (size_t done = 0; done < count; done += energies_.size()) {
        const size_t n = std::min(count - done, energies_.size());
        finite = kernels_->squares(samples + done, n, energies_.data()) && finite;
        kernels_->quotients(short_.push(energies_.data(), n), long_.push(energies_.data(), n), gain, 0, n,
                            ratios + done);
    }
    blank(warming_, ratios, count);
    return finite;
}

void StaLta::reset() noexcept {
    short_.reset();
    long_.reset();
    warming_ = long_.window() - 1;
}

RecursiveStaLta::RecursiveStaLta(size_t short_window, size_t long_window)
    : short_window_(short_window), long_window_(checked_long(short_window, long_window)), warming_(long_window) {}

bool RecursiveStaLta::push(const double* samples, size_t count, double* ratios) noexcept {
    const FlushDenormals flush;
    const double fast = 1 / static_cast<double>(short_window_);
    const double slow = 1 / static_cast<double>(long_window_);
    double short_mean = short_mean_;
    double long_mean = long_mean_;
    for (size_t k = 0; k < count; ++k) {
        const double energy = samples[k] * samples[k];
        short_mean = fast * energy + (1 - fast) * short_mean;
        long_mean = slow * energy + (1 - slow) * long_mean;
        ratios[k] = long_mean > 0 ? short_mean / long_mean : 0.0;
    }
    short_mean_ = short_mean;
    long_mean_ = long_mean;
    blank(warming_, ratios, count);
    return std::isfinite(long_mean);
}

void RecursiveStaLta::reset() noexcept { *this = RecursiveStaLta(short_window_, long_window_); }

EnergyRatio::EnergyRatio(const EnergyRatioSettings& settings)
    : kernels_(&kernels::ratios()),
      settings_(settings),
      before_(checked_window(settings.before) + 1),
      after_(checked_window(settings.after) + 1),
      warming_(settings.before + settings.after),
      delay_(settings.after),
      delayed_(SlidingSum::most_values),
      energies_(SlidingSum::most_values) {
    check_range("the amplitude's exponent", settings.amplitude_power, 0, 16);
    check_range("the ratio's exponent", settings.ratio_power, 0, 16);
    check_range("gain", settings.gain, 0, 1e300);
    check_range("floor", settings.floor, 0, 1e300);
}

bool EnergyRatio::push(const double* samples, size_t count, double* ratios) noexcept {
    const FlushDenormals flush;
    bool finite = true;
    for (size_t done = 0; done < count; done += energies_.size()) {
        const size_t n = std::min(count - done, energies_.size());
        for (size_t k = 0; k < n;) {
            const size_t taken = std::min(n - k, delay_.size() - delay_position_);
            std::copy_n(&delay_[delay_position_], taken, &delayed_[k]);
            std::copy_n(samples + done + k, taken, &delay_[delay_position_]);
            delay_position_ = (delay_position_ + taken) % delay_.size();
            k += taken;
        }
        finite = kernels_->squares(samples + done, n, energies_.data()) && finite;
        const double* after = after_.push(energies_.data(), n);
        kernels_->squares(delayed_.data(), n, energies_.data());
        kernels_->quotients(after, before_.push(energies_.data(), n), settings_.gain, settings_.floor, n,
                            ratios + done);
        kernels_->raise(delayed_.data(), settings_.amplitude_power, settings_.ratio_power, n, ratios + done);
    }
    blank(warming_, ratios, count);
    return finite;
}

void EnergyRatio::reset() noexcept {
    before_.reset();
    after_.reset();
    std::fill(delay_.begin(), delay_.end(), 0.0);
    delay_position_ = 0;
    warming_ = settings_.before + settings_.after;
}

}  // namespace kalpick
