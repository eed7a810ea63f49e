// The microseismic event detection Kalman filter of Baziw and Weir-Jones (2002), in double precision.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "kalpick/export.h"
#include "kalpick/noise.hpp"

namespace kalpick {

struct MedkfSettings {
    double sampling_rate = unset;     ///< Hz
    double frequency = unset;         ///< Hz
    double second_frequency = unset;  ///< Hz. If set, the joint five-state filter follows both.
    bool as_printed = false;          ///< The paper's form, which sees one phase only, in place of the quadrature form.
    double memory = 1.0;              ///< In periods. It sets the process variance, if that is unset.
    double process_variance = unset;  ///< A sample, in the input's units squared; the next two likewise.
    double initial_variance = unset;
    double measurement_variance = unset;  ///< By default a thousandth of the noise's.
};

/// The caller's arrays for one trace, a value a sample. Index 1 is for the second frequency. Any may be null.
struct MedkfOutput {
    double* wavelet[2] = {};
    double* amplitude[2] = {};
    double* amplitude_variance[2] = {};
};

/// Filters up to `most_traces` side by side. It allocates only when made, and the output does not depend on how the
/// input is cut, nor on the other traces. A trace whose noise is not yet fitted gives zeros.
class KALPICK_API Medkf {
public:
    static constexpr std::size_t most_traces = 8;

    /// `noises` has an entry a trace, or is null to fit them as data comes. Throws std::invalid_argument.
    Medkf(const MedkfSettings& settings, std::size_t traces, const Noise* noises = nullptr);
    ~Medkf();
    Medkf(Medkf&&) noexcept;
    Medkf& operator=(Medkf&&) noexcept;

    /// `samples` and `outputs` have an entry a trace. Samples must be finite.
    void push(const double* const* samples, std::size_t count, const MedkfOutput* outputs) noexcept;

private:
    struct KALPICK_PRIVATE State;
    std::unique_ptr<State> state_;
};

}  // namespace kalpick
