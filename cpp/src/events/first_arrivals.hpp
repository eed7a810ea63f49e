// The time of the first arrival between two depths of a flat, layered earth.
#pragma once

#include <cstddef>
#include <vector>

#include "kalpick/associator.hpp"

namespace kalpick::events {

/// A ray of horizontal slowness p takes tau(p) + p r to go a distance r, where tau sums over the layers crossed.
class FirstArrivals {
public:
    /// `depths` ascend, and include those of the model that lie between their ends.
    FirstArrivals(const std::vector<VelocityRow>& model, Phase phase, const std::vector<double>& depths);

    /// Between two of the depths, at each of the ascending horizontal distances.
    void times(std::size_t from, std::size_t to, const std::vector<double>& distances, std::vector<double>& out) const;
    /// The greater of the velocities just above and just below.
    [[nodiscard]] double velocity(std::size_t depth) const { return fastest_[depth]; }

private:
    [[nodiscard]] std::size_t ray_of(double velocity) const;
    [[nodiscard]] double between(const std::vector<double>& sums, std::size_t upper, std::size_t lower,
                                 std::size_t ray) const {
        return sums[lower * slownesses_.size() + ray] - sums[upper * slownesses_.size() + ray];
    }

    std::vector<double> fastest_, layer_fastest_, slownesses_;
    std::vector<std::size_t> grazing_;      ///< The ray that runs level at each depth.
    std::vector<double> delays_, reaches_;  ///< Tau, and the distance covered, from the top down to each depth.
};

/// Just below a depth, or just above it.
double velocity_at(const std::vector<VelocityRow>& model, Phase phase, double depth, bool below);

}  // namespace kalpick::events
