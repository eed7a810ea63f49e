#include "auto/model.hpp"

namespace kalpick {

using std::size_t;

float largest(const float* values, size_t count) {
    Quad most = Quad::all(values[0]);
    size_t i = 0;
    for (; i + 4 <= count; i += 4) most = greater(most, {{values[i], values[i + 1], values[i + 2], values[i + 3]}});
    for (; i < count; ++i) most = greater(most, Quad::all(values[i]));
    return std::max(std::max(most[0], most[1]), std::max(most[2], most[3]));
}

size_t place_of_largest(const float* values, size_t count) {
    return static_cast<size_t>(std::find(values, values + count - 1, largest(values, count)) - values);
}

void Octave::temper(float* values, size_t count) const {
    Series sizes;
    for (size_t i = 0; i < count; ++i) sizes[i] = 1 + std::abs(values[i]);
    kernels().logs(sizes.data(), count);
    for (size_t i = 0; i < count; ++i) values[i] = std::copysign(sizes[i], values[i]);
}

void Octave::soften(float* values, size_t count) const {
    const float most = largest(values, count);
    for (size_t i = 0; i < count; ++i) values[i] = 1 / (1 + (most - values[i]));
    kernels().logs(values, count);
}

void Octave::split(const float* energies, size_t n, float floor_share, size_t first, size_t count,
                   float* ratios) const {
    // Summed from both ends, since a difference of sums would lose the quiet side.
    Series before, after;
    float early = 0, late = 0;
    for (size_t k = 0; k < n; ++k) {
        before[k] = early;
        early += energies[k];
        after[n - 1 - k] = late += energies[n - 1 - k];
    }
    for (size_t k = n; k < first + count + 16; ++k) before[k] = after[k] = 0;
    kernels().split(before.data(), after.data(), n, floor_share * largest(energies, n) + energy_floor, first, count,
                    ratios);
}

void Choice::add(Term term, const float* values) {
    const float weight = octave_.weights[static_cast<size_t>(term)];
    for (size_t i = 0; i < options_; ++i) sums_[i] += weight * values[i];
    if (octave_.witness != nullptr) octave_.witness->see(term, values, options_);
}

const Series& Choice::decide(Frame subject, const std::int32_t* offsets) {
    if (octave_.witness != nullptr) octave_.witness->decided(octave_.number, subject, offsets, options_);
    octave_.kernels().exps(sums_.data(), largest(sums_.data(), options_), options_);
    float total = 0;
    for (size_t i = 0; i < options_; ++i) total += sums_[i];
    const float share = 1 / total;
    for (size_t i = 0; i < options_; ++i) sums_[i] *= share;
    return sums_;
}

}  // namespace kalpick
