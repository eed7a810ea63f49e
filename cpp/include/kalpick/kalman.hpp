// A Kalman filter and smoother for any number of states, with one measurement and one known input a sample.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "kalpick/export.h"

namespace kalpick {

/// x(k+1) = F x(k) + B u(k) + w(k) and z(k) = H x(k) + v(k). Matrices are stored row by row.
struct StateSpace {
    std::vector<double> transition;          ///< F
    std::vector<double> control;             ///< B
    std::vector<double> observation;         ///< H, whose length is the number of states
    std::vector<double> process_covariance;  ///< Q, of w
    double measurement_variance = 1.0;       ///< R, of v
    std::vector<double> initial_state;       ///< What is expected at the first sample, before it is measured.
    std::vector<double> initial_covariance;
};

/// How far a measurement lay from its prediction.
struct Innovation {
    double value = 0.0;
    double precision = 0.0;  ///< One over its variance; 0 if the measurement was not used.
};

/// For each sample call update(), read the estimate, then call predict(). Allocates only when made.
class KALPICK_API KalmanFilter {
public:
    /// Throws std::invalid_argument if the sizes disagree.
    explicit KalmanFilter(StateSpace model);
    ~KalmanFilter();
    KalmanFilter(const KalmanFilter&);
    KalmanFilter(KalmanFilter&&) noexcept;
    KalmanFilter& operator=(const KalmanFilter&);
    KalmanFilter& operator=(KalmanFilter&&) noexcept;

    /// A measurement that is not finite is missing, and leaves the estimate as it was.
    Innovation update(double measurement) noexcept;
    /// Steps to the next sample, with Q multiplied by `process_scale`.
    void predict(double input = 0.0, double process_scale = 1.0) noexcept;

    [[nodiscard]] const std::vector<double>& state() const noexcept;
    [[nodiscard]] const std::vector<double>& covariance() const noexcept;

private:
    struct KALPICK_PRIVATE State;
    std::unique_ptr<State> state_;
};

/// A whole record. The arrays are the caller's; `inputs` and `process_scales` may be null, meaning 0 and 1.
struct KalmanRecord {
    std::size_t samples = 0;
    const double* measurements = nullptr;
    const double* inputs = nullptr;
    const double* process_scales = nullptr;
};

/// The caller's arrays for the results, with time on the last axis. Any may be null.
struct KalmanEstimates {
    double* states = nullptr;       ///< (states, samples)
    double* covariances = nullptr;  ///< (states, states, samples)
    /// Smoother only: the energy that the data show in w(k), and what the model expects of it, in the same units.
    /// Where the first is larger, a larger process scale is more likely.
    double* drive_found = nullptr;
    double* drive_expected = nullptr;
};

/// Estimates each state from the samples up to its own. Returns the record's log-likelihood.
KALPICK_API double kalman_filter(const StateSpace& model, const KalmanRecord& record, const KalmanEstimates& out);

/// Estimates each state from the whole record. Returns the record's log-likelihood.
KALPICK_API double kalman_smooth(const StateSpace& model, const KalmanRecord& record, const KalmanEstimates& out);

}  // namespace kalpick
