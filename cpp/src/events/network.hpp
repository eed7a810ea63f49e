// What follows from the stations and the velocities alone: the search volume, and the scales of space and time.
#pragma once

#include <cstddef>
#include <vector>

#include "events/geometry.hpp"
#include "events/travel_times.hpp"

namespace kalpick::events {

/// The share of a travel time by which a velocity model is usually wrong.
constexpr double usual_model_error = 0.02;
/// A pick more standard deviations than this from its predicted time is not the event's.
constexpr double gate = 3.5;

inline std::size_t index_of(Phase phase) { return static_cast<std::size_t>(phase); }

struct Network {
    /// Throws std::invalid_argument.
    explicit Network(const NetworkSettings& given);

    /// Of a predicted time, if the model is wrong by that share.
    [[nodiscard]] double model_variance(double travel_time, double share = usual_model_error) const {
        const double usual =
            std::isnan(settings.max_residual)
                ? square(usual_model_error) * (square(std::min(travel_time, longest_own_path)) + square(neighbour_time))
                : square(settings.max_residual / gate);
        return usual * square(share / usual_model_error);
    }
    /// The sides of a box which, filled evenly, is as likely to have a source here as the whole volume is.
    [[nodiscard]] Place prior_sides(const Place& place) const;
    /// The stations nearest to one, itself first.
    [[nodiscard]] std::vector<std::size_t> nearest(std::size_t station, std::size_t most) const;

    NetworkSettings settings;
    Shape shape;
    double aperture;
    Box volume;
    TravelTimes times;
    double spacing;         ///< The usual distance to a station's few nearest.
    double neighbour_time;  ///< Half what P takes to go that far.
    /// Rays to one network from further than this many seconds share most of their path, and so of their error.
    double longest_own_path;
    double longest_event;  ///< Seconds from a first P to a last S.
};

}  // namespace kalpick::events
