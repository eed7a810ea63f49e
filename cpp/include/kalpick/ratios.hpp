// Sliding energy ratios, at a cost per sample that does not depend on the windows. Windows are in samples.
// Each object allocates only when made, and gives the same output however its input is cut.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "kalpick/export.h"

namespace kalpick {

class StateArchive;

/// No window may be longer, which keeps a ratio's memory under 3 GB.
constexpr std::size_t longest_window = std::size_t{1} << 26;

/// The sum of the last `window` values. Nothing is ever subtracted, so a spike leaves no residue.
class KALPICK_API SlidingSum {
public:
    static constexpr std::size_t most_values = 256;

    explicit SlidingSum(std::size_t window);
    ~SlidingSum();
    SlidingSum(const SlidingSum&);
    SlidingSum(SlidingSum&&) noexcept;
    SlidingSum& operator=(const SlidingSum&);
    SlidingSum& operator=(SlidingSum&&) noexcept;

    /// Takes at most `most_values`. The sums that it returns last until the next push.
    const double* push(const double* values, std::size_t count) noexcept;
    void reset() noexcept;
    [[nodiscard]] std::size_t window() const noexcept;
    [[nodiscard]] std::size_t memory_bytes() const noexcept;
    /// For the library's own checkpoints.
    void transfer(StateArchive& archive);

private:
    struct KALPICK_PRIVATE State;
    std::unique_ptr<State> state_;
};

/// Mean energy in a short trailing window over that in a long one; 0 until the long one is full.
class KALPICK_API StaLta {
public:
    /// Throws std::invalid_argument.
    StaLta(std::size_t short_window, std::size_t long_window);
    ~StaLta();
    StaLta(const StaLta&);
    StaLta(StaLta&&) noexcept;
    StaLta& operator=(const StaLta&);
    StaLta& operator=(StaLta&&) noexcept;

    /// False if a sample was not finite or its square overflowed.
    bool push(const double* samples, std::size_t count, double* ratios) noexcept;
    void reset() noexcept;

private:
    struct KALPICK_PRIVATE State;
    std::unique_ptr<State> state_;
};

/// As StaLta, with exponential averages in place of windows.
class KALPICK_API RecursiveStaLta {
public:
    RecursiveStaLta(std::size_t short_window, std::size_t long_window);
    bool push(const double* samples, std::size_t count, double* ratios) noexcept;
    void reset() noexcept;

private:
    struct KALPICK_PRIVATE State;
    alignas(double) unsigned char state_[64]{};
};

/// |x_i|^m (gain E[i, i + after] / max(E[i - before, i], floor))^n, where E sums the squares, both ends included.
/// This covers er to er3 of Han, Wong and Bancroft, and the modified STA/LTA of Qiao and Bancroft.
struct EnergyRatioSettings {
    std::size_t before = 1, after = 1;
    double amplitude_power = 3;  ///< m
    double ratio_power = 3;      ///< n
    double gain = 1;
    double floor = 0;
};

/// The output lags the input by `after` samples, and is 0 until both windows are full.
class KALPICK_API EnergyRatio {
public:
    explicit EnergyRatio(const EnergyRatioSettings& settings);
    ~EnergyRatio();
    EnergyRatio(const EnergyRatio&);
    EnergyRatio(EnergyRatio&&) noexcept;
    EnergyRatio& operator=(const EnergyRatio&);
    EnergyRatio& operator=(EnergyRatio&&) noexcept;

    bool push(const double* samples, std::size_t count, double* ratios) noexcept;
    void reset() noexcept;

private:
    struct KALPICK_PRIVATE State;
    std::unique_ptr<State> state_;
};

}  // namespace kalpick
