// An event's final place, its errors, and which of its coordinates the stations can fix.
#pragma once

#include <cstdint>
#include <vector>

#include "events/network.hpp"

namespace kalpick::events {

/// Starts from each of the places, and keeps the best. The arrivals need their picks and phases.
Event locate(const Network& network, std::vector<Arrival> arrivals, const std::vector<Place>& starts);

/// Places from which one or another should lead to the source: at a few depths under and round the first station.
std::vector<Place> starts_for(const Network& network, const std::vector<Arrival>& arrivals);

inline double seconds_between(std::int64_t from, std::int64_t to) {
    // Unsigned, since the difference of far times may overflow.
    const auto a = static_cast<std::uint64_t>(from), b = static_cast<std::uint64_t>(to);
    return to >= from ? 1e-9 * static_cast<double>(b - a) : -1e-9 * static_cast<double>(a - b);
}

inline double variance_of(const StationPick& pick) {
    return pick.uncertainty > 0 && pick.uncertainty < 1e6 ? square(pick.uncertainty) : unset;
}

}  // namespace kalpick::events
