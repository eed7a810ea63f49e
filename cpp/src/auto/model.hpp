// The default picker's decisions are linear models over named terms. Their weights are in weights.inc.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "auto/history.hpp"

namespace kalpick {

enum class Term : std::uint8_t {
#define KALPICK_TERM(model, name, weight) model##_##name,
#include "auto/weights.inc"
#undef KALPICK_TERM
    count
};

using Weights = std::array<float, static_cast<std::size_t>(Term::count)>;

constexpr Weights fitted_weights{
#define KALPICK_TERM(model, name, weight) static_cast<float>(weight),
#include "auto/weights.inc"
#undef KALPICK_TERM
};

/// Sees the terms of every decision, so that the weights can be fitted to the core's own features.
class Witness {
public:
    virtual ~Witness() = default;
    /// One term's value for each option of the decision under way.
    virtual void see(Term term, const float* values, std::size_t options) = 0;
    /// Ends a decision. `subject` is the frame that it is about, and an option at frame -1 is "none".
    virtual void decided(int octave, Frame subject, const std::int32_t* offsets, std::size_t options) = 0;
};

/// The longest array of options or energies that any stage needs, with room for a vector to overrun.
constexpr std::size_t longest_series = 896;
using Series = std::array<float, longest_series>;

/// What the stages of one octave share.
struct Octave {
    const History& history;
    const Weights& weights;
    Witness* witness;
    int number;
    /// Whether the vertical and the horizontals are different channels, so that their ratio means something.
    bool polarised;

    [[nodiscard]] const kernels::BandKernels& kernels() const { return history.kernels(); }

    /// x <- sign(x) ln(1 + |x|), which keeps one wild value from outvoting all other terms.
    void temper(float* values, std::size_t count) const;
    /// x <- -ln(1 + max x - x)
    void soften(float* values, std::size_t count) const;
    /// The likelihood ratio of a rise in variance at `count` places from `first`, among `n` energies.
    /// Means below `floor_share` of the largest energy count as silence.
    void split(const float* energies, std::size_t n, float floor_share, std::size_t first, std::size_t count,
               float* ratios) const;
};

/// A yes or no: the log odds are the weighted sum of its terms.
class Odds {
public:
    explicit Odds(const Octave& octave) : octave_(octave) {}

    void add(Term term, float value) {
        sum_ += octave_.weights[static_cast<std::size_t>(term)] * value;
        if (octave_.witness != nullptr) octave_.witness->see(term, &value, 1);
    }

    [[nodiscard]] float sum() const { return sum_; }

    [[nodiscard]] float decide(Frame subject) const {
        const std::int32_t here = 0;
        if (octave_.witness != nullptr) octave_.witness->decided(octave_.number, subject, &here, 1);
        return sum_;
    }

private:
    const Octave& octave_;
    float sum_ = 0;
};

/// One option among many: their probabilities are the softmax of the weighted sums.
class Choice {
public:
    Choice(const Octave& octave, std::size_t options) : octave_(octave), options_(options) {
        std::fill_n(sums_.begin(), options + 16, 0.0F);
    }

    void add(Term term, const float* values);
    /// `offsets` are the options' frames from the subject.
    const Series& decide(Frame subject, const std::int32_t* offsets);

private:
    const Octave& octave_;
    std::size_t options_;
    Series sums_;
};

inline float tempered(float x) { return std::copysign(std::log(1 + std::abs(x)), x); }
inline float positive(float x) { return x > 0 ? x : 0.0F; }
inline float probability_of(float log_odds) { return 1 / (1 + std::exp(-log_odds)); }
/// Also for NaN, which gives `low`.
inline float within(float x, float low, float high) { return x > low ? (x < high ? x : high) : low; }

float largest(const float* values, std::size_t count);
std::size_t place_of_largest(const float* values, std::size_t count);

}  // namespace kalpick
