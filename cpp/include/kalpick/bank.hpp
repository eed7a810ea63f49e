// The filter bank of Baziw and Verbeek (2012): a Kalman filter for each frequency and one for noise alone, weighed
// against one another by a hidden Markov model. It computes in single precision, on input scaled by the noise.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "kalpick/export.h"
#include "kalpick/noise.hpp"

namespace kalpick {

struct BankSettings {
    double sampling_rate = unset;     ///< Hz
    std::vector<double> frequencies;  ///< Hz, rising; one a member.
    Noise noise;                      ///< Fitted as data comes, if its variance is unset.
    /// How long an amplitude keeps its slope, in seconds. By default 2.25 periods of the grid's geometric middle.
    double memory = unset;
    double onset_probability = 0.01;  ///< A sample, of going from noise to an event,
    double end_probability = 0.03;    ///< back again,
    double drift_probability = 0.05;  ///< and to each neighbouring frequency.
    bool as_printed = false;          ///< The paper's equations, without our corrections.
};

/// The caller's arrays, a value a sample. Any may be null.
struct BankOutput {
    double* amplitude = nullptr;           ///< In the input's units.
    double* frequency = nullptr;           ///< Hz, given that there is an event.
    double* probability = nullptr;         ///< That there is one.
    double* amplitude_variance = nullptr;  ///< Posterior.
    float* weights = nullptr;              ///< A row of the members' weights for each sample.
};

/// It allocates only when made, and the output does not depend on how the input is cut.
/// Until the noise is fitted, amplitude and probability are 0 and the frequency is the grid's mean.
class KALPICK_API Bank {
public:
    static constexpr std::size_t most_members = 65536;

    /// Throws std::invalid_argument.
    explicit Bank(const BankSettings& settings);
    ~Bank();
    Bank(Bank&&) noexcept;
    Bank& operator=(Bank&&) noexcept;

    /// Samples must be finite.
    void push(const double* samples, std::size_t count, const BankOutput& output) noexcept;
    /// Forgets all data, and from now on takes the noise as given, or fits it if its variance is unset.
    void reset(const Noise& noise = {});
    [[nodiscard]] const Noise& noise() const noexcept;
    [[nodiscard]] std::size_t memory_bytes() const noexcept;
    /// For the library's own checkpoints.
    void transfer(StateArchive& archive);

private:
    struct KALPICK_PRIVATE State;
    std::unique_ptr<State> state_;
};

/// `members` frequencies from `low` to `high`, each a fixed ratio above the last.
KALPICK_API std::vector<double> logarithmic_grid(double low, double high, std::size_t members);

}  // namespace kalpick
