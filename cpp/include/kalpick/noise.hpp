// The first-order Gauss-Markov noise model of Baziw and Weir-Jones (2002), and its running fit.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>

#include "kalpick/export.h"

namespace kalpick {

/// Leaves a setting to the library, and stands for a result that is not known.
constexpr double unset = std::numeric_limits<double>::quiet_NaN();

class StateArchive;

/// Noise whose autocorrelation is variance exp(-|lag| / time_constant).
struct Noise {
    double variance = unset;
    double time_constant = 0.0;  ///< Seconds; 0 is white.
    double mean = 0.0;
};

/// Fits the quietest third of the last 9,000 samples (Baziw and Verbeek 2012). The first fit comes after 200 samples.
class KALPICK_API NoiseTracker {
public:
    /// With a `given` noise it fits nothing and always gives that. Throws std::invalid_argument.
    explicit NoiseTracker(double sampling_rate, Noise given = {});

    /// Takes finite samples. The fit changes only at fixed sample counts.
    void push(const double* samples, std::size_t count) noexcept;
    /// How many more samples the present fit holds for.
    [[nodiscard]] std::size_t holds_for() const noexcept;
    /// False until a stretch that is not constant has been seen.
    [[nodiscard]] bool ready() const noexcept;
    [[nodiscard]] const Noise& noise() const noexcept;
    /// The correlation of one sample with the next.
    [[nodiscard]] double correlation() const noexcept;
    void reset() noexcept;
    /// For the library's own checkpoints.
    void transfer(StateArchive& archive);

private:
    struct KALPICK_PRIVATE State;
    // In the object itself, so that making or copying one allocates nothing.
    alignas(double) unsigned char state_[3072];
};

}  // namespace kalpick
