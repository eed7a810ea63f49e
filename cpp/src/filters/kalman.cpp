#include "kalpick/kalman.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "filters/hidden_state.hpp"
#include "platform.hpp"

namespace kalpick {
namespace {

using std::size_t;
using Doubles = std::vector<double>;

// Calls `step` with the number of states, as a constant for the sizes whose loops are worth unrolling.
template <class Step>
auto with_size(size_t states, Step step) {
    if (states == 2) return step(std::integral_constant<size_t, 2>{});
    if (states == 3) return step(std::integral_constant<size_t, 3>{});
    return step(states);
}

template <class Size>
double dot(Size n, const double* a, const double* b) {
    double sum = 0.0;
    for (size_t i = 0; i < n; ++i) sum += a[i] * b[i];
    return sum;
}

// out = M v
template <class Size>
void multiply(Size n, const double* matrix, const double* vector, double* out) {
    for (size_t i = 0; i < n; ++i) out[i] = dot(n, matrix + i * n, vector);
}

// S <- M S M' for a symmetric S, which stays exactly symmetric.
template <class Size>
void transform(Size n, const double* matrix, double* symmetric, double* scratch) {
    for (size_t i = 0; i < n; ++i) multiply(n, symmetric, matrix + i * n, scratch + i * n);
    for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j <= i; ++j) {
            symmetric[i * n + j] = symmetric[j * n + i] = dot(n, scratch + i * n, matrix + j * n);
        }
    }
}

void store_sample(const Doubles& values, double* out, size_t sample, size_t samples) {
    if (out == nullptr) return;
    for (size_t i = 0; i < values.size(); ++i) out[i * samples + sample] = values[i];
}

// Runs the filter over a record, calling `before(k)` and `after(k, innovation)` round each update.
template <class Before, class After>
double run_forward(KalmanFilter& filter, const KalmanRecord& record, Before before, After after) {
    constexpr double log_two_pi = 1.8378770664093453;
    double deviance = 0.0;
    // The precision soon settles, so its logarithm is seldom worked out anew.
    double last_precision = 1.0;
    double log_precision = 0.0;
    for (size_t k = 0; k < record.samples; ++k) {
        before(k);
        const Innovation innovation = filter.update(record.measurements[k]);
        after(k, innovation);
        if (innovation.precision > 0.0) {
            if (innovation.precision != last_precision) log_precision = std::log(innovation.precision);
            last_precision = innovation.precision;
            deviance += log_two_pi - log_precision + innovation.value * innovation.value * innovation.precision;
        }
        filter.predict(record.inputs != nullptr ? record.inputs[k] : 0.0,
                       record.process_scales != nullptr ? record.process_scales[k] : 1.0);
    }
    return -0.5 * deviance;
}

// The backward recursion of de Jong (1989). Unlike Rauch, Tung and Striebel's it inverts no matrix, so it also
// serves where the covariance is singular, as it is for a model that one noise drives.
class BackwardPass {
public:
    explicit BackwardPass(const StateSpace& model)
        : model_(model),
          states_(model.observation.size()),
          score_(states_),
          information_(states_ * states_),
          vector_(states_),
          gain_(states_),
          matrix_(states_ * states_),
          scratch_(states_ * states_) {}

    // r' Q r
    double drive_found() {
        multiply(states_, model_.process_covariance.data(), score_.data(), vector_.data());
        return dot(states_, score_.data(), vector_.data());
    }

    // trace(Q N)
    [[nodiscard]] double drive_expected() const {
        return dot(information_.size(), model_.process_covariance.data(), information_.data());
    }

    // With K = F P H' / S and L = F - K H:  r <- H' e / S + L' r  and  N <- H' H / S + L' N L.
    void absorb(const double* predicted_covariance, Innovation innovation) {
        with_size(states_, [&](auto n) {
            const double* f = model_.transition.data();
            const double* h = model_.observation.data();
            multiply(n, predicted_covariance, h, vector_.data());
            multiply(n, f, vector_.data(), gain_.data());
            for (size_t i = 0; i < n; ++i) {
                for (size_t j = 0; j < n; ++j)
                    matrix_[i * n + j] = f[j * n + i] - gain_[j] * innovation.precision * h[i];
            }
            multiply(n, matrix_.data(), score_.data(), vector_.data());
            transform(n, matrix_.data(), information_.data(), scratch_.data());
            for (size_t i = 0; i < n; ++i) {
                score_[i] = vector_[i] + h[i] * innovation.value * innovation.precision;
                for (size_t j = 0; j < n; ++j) information_[i * n + j] += h[i] * h[j] * innovation.precision;
            }
        });
    }

    // x + P r
    const Doubles& smoothed_state(const double* predicted_state, const double* predicted_covariance) {
        multiply(states_, predicted_covariance, score_.data(), vector_.data());
        for (size_t i = 0; i < states_; ++i) vector_[i] += predicted_state[i];
        return vector_;
    }

    // P - P N P
    const Doubles& smoothed_covariance(const double* predicted_covariance) {
        matrix_ = information_;
        transform(states_, predicted_covariance, matrix_.data(), scratch_.data());
        for (size_t i = 0; i < matrix_.size(); ++i) matrix_[i] = predicted_covariance[i] - matrix_[i];
        return matrix_;
    }

private:
    const StateSpace& model_;
    size_t states_;
    Doubles score_, information_;  // r and N
    Doubles vector_, gain_, matrix_, scratch_;
};

}  // namespace

struct KalmanFilter::State {
    StateSpace model;
    Doubles state, covariance, scratch_vector, scratch_matrix;
};

KalmanFilter::KalmanFilter(StateSpace model) : state_(std::make_unique<State>()) {
    State& s = *state_;
    s.model = std::move(model);
    s.state = s.scratch_vector = s.model.initial_state;
    s.covariance = s.scratch_matrix = s.model.initial_covariance;
    const size_t n = s.model.observation.size();
    if (n == 0 || s.state.size() != n || s.model.control.size() != n || s.covariance.size() != n * n ||
        s.model.transition.size() != n * n || s.model.process_covariance.size() != n * n) {
        throw std::invalid_argument("a model of n states needs vectors of n values and matrices of n by n.");
    }
}

KALPICK_COPYABLE(KalmanFilter)

const Doubles& KalmanFilter::state() const noexcept { return state_->state; }

const Doubles& KalmanFilter::covariance() const noexcept { return state_->covariance; }

Innovation KalmanFilter::update(double measurement) noexcept {
    State& s = *state_;
    return with_size(s.state.size(), [&](auto n) -> Innovation {
        const double* h = s.model.observation.data();
        double* p_h = s.scratch_vector.data();
        multiply(n, s.covariance.data(), h, p_h);
        const double variance = dot(n, h, p_h) + s.model.measurement_variance;
        if (!std::isfinite(measurement) || variance <= 0.0) return {};
        const Innovation innovation{measurement - dot(n, h, s.state.data()), 1.0 / variance};
        for (size_t i = 0; i < n; ++i) {
            const double gain = p_h[i] * innovation.precision;
            s.state[i] += gain * innovation.value;
            for (size_t j = 0; j <= i; ++j) s.covariance[j * n + i] = s.covariance[i * n + j] -= gain * p_h[j];
        }
        return innovation;
    });
}

void KalmanFilter::predict(double input, double process_scale) noexcept {
    State& s = *state_;
    with_size(s.state.size(), [&](auto n) {
        multiply(n, s.model.transition.data(), s.state.data(), s.scratch_vector.data());
        for (size_t i = 0; i < n; ++i) s.state[i] = s.scratch_vector[i] + s.model.control[i] * input;
        transform(n, s.model.transition.data(), s.covariance.data(), s.scratch_matrix.data());
        for (size_t i = 0; i < n * n; ++i) s.covariance[i] += process_scale * s.model.process_covariance[i];
    });
}

double kalman_filter(const StateSpace& model, const KalmanRecord& record, const KalmanEstimates& out) {
    KalmanFilter filter(model);
    const FlushDenormals flush;
    return run_forward(
        filter, record, [](size_t) {},
        [&](size_t k, Innovation) {
            store_sample(filter.state(), out.states, k, record.samples);
            store_sample(filter.covariance(), out.covariances, k, record.samples);
        });
}

double kalman_smooth(const StateSpace& model, const KalmanRecord& record, const KalmanEstimates& out) {
    KalmanFilter filter(model);
    const FlushDenormals flush;
    const size_t n = model.observation.size();
    Doubles states(record.samples * n);
    Doubles covariances(record.samples * n * n);
    std::vector<Innovation> innovations(record.samples);
    const double log_likelihood = run_forward(
        filter, record,
        [&](size_t k) {
            std::copy_n(filter.state().data(), n, &states[k * n]);
            std::copy_n(filter.covariance().data(), n * n, &covariances[k * n * n]);
        },
        [&](size_t k, Innovation innovation) { innovations[k] = innovation; });

    BackwardPass pass(model);
    for (size_t k = record.samples; k-- > 0;) {
        const double* covariance = &covariances[k * n * n];
        if (out.drive_found != nullptr) out.drive_found[k] = pass.drive_found();
        if (out.drive_expected != nullptr) out.drive_expected[k] = pass.drive_expected();
        pass.absorb(covariance, innovations[k]);
        store_sample(pass.smoothed_state(&states[k * n], covariance), out.states, k, record.samples);
        if (out.covariances != nullptr) {
            store_sample(pass.smoothed_covariance(covariance), out.covariances, k, record.samples);
        }
    }
    return log_likelihood;
}

}  // namespace kalpick
