#include "events/locator.hpp"

#include <tuple>

#include "checks.hpp"
#include "events/fit.hpp"

namespace kalpick::events {
namespace {

using Observations = std::vector<Observation>;

constexpr int most_steps = 20;
// How wrong the model may be, as shares of the travel time. The residuals choose among them.
constexpr std::array<double, 7> model_errors{0.0005, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08};
// Few picks say little of it, and matching has left out those that fit worst, so the choice errs on the high side.
constexpr double model_error_quantile = 0.75;
// A place whose cost is within this of the best, two standard deviations, fits as well.
constexpr double as_good = 2;
// Stations this narrow for their length are a line or a plane.
constexpr double thin = 0.1;
constexpr int depths_each_way = 5;

Fit fit_from(const Network& network, const Place& start, Observations& observations) {
    Fit fit{network.volume.nearest(start)};
    const auto source = network.times.source(fit.place);
    std::vector<double> origins;
    for (const Observation& one : observations)
        origins.push_back(one.time - network.times.rays(source, one.station)[index_of(one.phase)].time);
    std::nth_element(origins.begin(), origins.begin() + origins.size() / 2, origins.end());
    fit.origin = origins[origins.size() / 2];
    improve(network, network.volume, most_steps, observations, fit);
    return fit;
}

// Refits with one of the model errors, each weighed by how well it explains the residuals.
void weigh_model(const Network& network, Observations& observations, Fit& fit) {
    std::array<Fit, model_errors.size()> fits;
    std::array<double, model_errors.size()> weights{};
    const Place place = fit.place;
    for (std::size_t k = model_errors.size(); k-- > 0;) {
        set_variances(network, place, model_errors[k], observations);
        improve(network, network.volume, 3, observations, fit);
        fits[k] = fit;
        weights[k] = fit.log_volume - fit.cost;
        for (const Observation& one : observations) weights[k] -= 0.5 * std::log(one.variance);
    }
    const double most = *std::max_element(weights.begin(), weights.end());
    double total = 0;
    for (double& weight : weights) weight = total += std::exp(weight - most);
    const std::size_t chosen =
        std::lower_bound(weights.begin(), weights.end() - 1, model_error_quantile * total) - weights.begin();
    set_variances(network, place, model_errors[chosen], observations);
    fit = fits[chosen];
    improve(network, network.volume, most_steps, observations, fit);
}

Fit fit_at_depth(const Network& network, double depth, Fit fit, Observations& observations) {
    Box level = network.volume;
    level.low[down] = level.high[down] = depth;
    improve(network, level, 4, observations, fit);
    return fit;
}

// The best fits at even steps of depth round a fit. Layers and the surface make the cost far from a parabola there.
std::vector<Fit> depth_profile(const Network& network, const Fit& fit, Observations& observations) {
    const Box& volume = network.volume;
    const double linear = std::sqrt(std::max(fit.covariance[down][down], 0.0));
    const double depth = fit.place[down], top = volume.low[down], bottom = volume.high[down];
    std::vector<Fit> profile;
    double step = std::min(0.7 * linear, (bottom - top) / (2 * depths_each_way));
    for (int attempt = 0; attempt < 4 && step > 0; ++attempt, step /= 4) {
        profile.clear();
        for (const double way : {-step, step}) {
            Fit last = fit;
            for (int k = 1; k <= 3 * depths_each_way && last.cost < fit.cost + 3 * as_good; ++k) {
                if (depth + k * way < top || depth + k * way > bottom) break;
                profile.push_back(last = fit_at_depth(network, depth + k * way, last, observations));
            }
        }
        const auto fits = [&](const Fit& one) { return one.cost < fit.cost + as_good; };
        if (std::count_if(profile.begin(), profile.end(), fits) >= 2) break;
    }
    profile.push_back(fit);
    return profile;
}

// The places that the symmetry of the stations makes alike: round their line, or mirrored in their plane.
std::vector<Place> images_of(const Place& place, const Shape& shape) {
    if (shape.extents[1] > thin * shape.extents[0])
        return {place - 2 * dot(place - shape.centre, shape.axes[2]) * shape.axes[2]};
    std::vector<Place> images;
    const Place arm = shape.off_axis(place), side = cross(shape.axes[0], arm);
    for (int eighth = 1; eighth < 8; ++eighth)
        images.push_back(place - arm + std::cos(eighth * pi / 4) * arm + std::sin(eighth * pi / 4) * side);
    return images;
}

std::vector<Fit> rivals_of(const Network& network, const Fit& fit, Observations& observations) {
    std::vector<Place> stations;
    for (const Observation& one : observations) stations.push_back(network.settings.stations[one.station]);
    std::vector<Fit> rivals;
    for (const Place& image : images_of(fit.place, Shape(stations))) {
        const double moved = length(image - fit.place);
        if (length(network.volume.nearest(image) - image) > 0.1 * moved) continue;
        const Fit rival = fit_from(network, image, observations);
        if (length(rival.place - fit.place) > moved / 2) rivals.push_back(rival);
    }
    return rivals;
}

// The mean square distance of the truth from a place along each axis, if it is near one of these fits.
Place spread_about(const Place& place, const std::vector<Fit>& fits, bool depth_is_held) {
    double total = 0, least = HUGE_VAL;
    for (const Fit& fit : fits) least = std::min(least, fit.cost);
    Place spread{};
    for (const Fit& fit : fits) {
        const double weight = std::exp(least - fit.cost);
        const Matrix& c = fit.covariance;
        total += weight;
        for (std::size_t axis = 0; axis < 3; ++axis) {
            const double own = c[axis][axis] - (depth_is_held ? square(c[axis][down]) / c[down][down] : 0);
            spread[axis] += weight * (square(fit.place[axis] - place[axis]) + std::max(own, 0.0));
        }
    }
    return (1 / total) * spread;
}

double gap_of(const Network& network, const Place& place, const Observations& observations) {
    std::vector<double> azimuths;
    for (const Observation& one : observations) {
        const Place offset = network.settings.stations[one.station] - place;
        azimuths.push_back(std::atan2(offset[0], offset[1]) * 180 / pi);
    }
    std::sort(azimuths.begin(), azimuths.end());
    double gap = 360 + azimuths.front() - azimuths.back();
    for (std::size_t k = 1; k < azimuths.size(); ++k) gap = std::max(gap, azimuths[k] - azimuths[k - 1]);
    return gap;
}

const Fit& best_of(const std::vector<Fit>& fits) {
    return *std::min_element(fits.begin(), fits.end(), [](const Fit& a, const Fit& b) { return a.cost < b.cost; });
}

// On a plate, times say next to nothing of how far a source near the sensors' plane is from it.
bool may_be_in_plane(const Network& network, Fit& fit, Observations& observations) {
    const double level = network.shape.centre[down];
    const bool flat =
        network.shape.extents[2] < 1e-4 * network.aperture && std::abs(network.shape.axes[2][down]) > 0.999;
    const double slack = 1e-4 * network.aperture;
    if (!flat || !network.times.is_uniform() || level < network.volume.low[down] - slack) return false;
    if (network.volume.high[down] <= std::max(level + slack, network.volume.low[down])) return false;
    const Fit in_plane = fit_at_depth(network, network.volume.low[down], fit, observations);
    if (in_plane.cost > fit.cost + as_good) return false;
    fit = in_plane;
    return true;
}

void free_by_symmetry(const Network& network, const Fit& fit, const std::vector<Fit>& rivals, Event& event) {
    if (network.shape.extents[2] > thin * network.aperture) return;
    const bool is_line = network.shape.extents[1] <= thin * network.aperture;
    if (!is_line && std::abs(network.shape.axes[2][down]) < 0.5 && network.shape.extents[2] > 0.01 * network.aperture)
        return;
    for (const Fit& rival : rivals) {
        const Place shift = rival.place - fit.place;
        if (rival.cost > fit.cost + as_good || length(shift) < 0.05 * network.aperture) continue;
        // A surface network has no mirror of its own, so a rival there only widens the errors.
        if (!is_line && std::abs(dot(shift, network.shape.axes[2])) < 0.9 * length(shift)) continue;
        for (std::size_t axis = 0; axis < 3; ++axis) {
            if (std::abs(is_line ? shift[axis] / length(shift) : network.shape.axes[2][axis]) > 0.2)
                event.fixed[axis] = false;
        }
    }
    if (is_line) event.axis_distance = length(network.shape.off_axis(fit.place));
}

bool is_at_edge(const Network& network, const Place& place) {
    const Box& volume = network.volume;
    const bool at_side = place[0] == volume.low[0] || place[0] == volume.high[0] || place[1] == volume.low[1] ||
                         place[1] == volume.high[1];
    // Limits that the user set are knowledge, and a source may well lie on them.
    return (at_side && std::isnan(network.settings.search_margin)) ||
           (place[down] == volume.high[down] && std::isnan(network.settings.max_depth));
}

}  // namespace

std::vector<Place> starts_for(const Network& network, const std::vector<Arrival>& arrivals) {
    const auto earlier = [](const Arrival& a, const Arrival& b) { return a.pick.time < b.pick.time; };
    const Place first =
        network.settings.stations[std::min_element(arrivals.begin(), arrivals.end(), earlier)->pick.station];
    std::vector<Place> starts;
    for (const double reach : {network.spacing / 2, network.aperture}) {
        for (const Place& way : {Place{0, 0, 1}, {1, 0, 0.3}, {0, 1, 0.3}, {-1, 0, 0.3}, {0, -1, 0.3}})
            starts.push_back(first + reach * way);
    }
    return starts;
}

Event locate(const Network& network, std::vector<Arrival> arrivals, const std::vector<Place>& starts) {
    const auto key = [](const Arrival& one) { return std::tie(one.pick.time, one.pick.station, one.phase); };
    std::sort(arrivals.begin(), arrivals.end(), [&](const Arrival& a, const Arrival& b) { return key(a) < key(b); });
    const std::int64_t first = arrivals.front().pick.time;
    Observations observations;
    for (const Arrival& one : arrivals) {
        observations.push_back({seconds_between(first, one.pick.time), variance_of(one.pick), one.pick.station,
                                one.phase, observations.size()});
    }
    std::stable_sort(observations.begin(), observations.end(),
                     [](const Observation& a, const Observation& b) { return a.station < b.station; });

    set_variances(network, network.volume.nearest(starts.front()), usual_model_error, observations);
    std::vector<Fit> fits;
    fits.reserve(starts.size());
    for (const Place& start : starts) fits.push_back(fit_from(network, start, observations));
    Fit fit = best_of(fits);
    std::vector<Fit> profile, rivals;
    for (int round = 0; round < 3; ++round) {
        weigh_model(network, observations, fit);
        profile = depth_profile(network, fit, observations);
        rivals = rivals_of(network, fit, observations);
        rivals.push_back(fit);
        const Fit better = best_of({best_of(profile), best_of(rivals)});
        if (better.cost > fit.cost - 0.25) break;
        if (round < 2) fit = better;
    }

    Event event;
    event.fixed = {true, true, true};
    free_by_symmetry(network, fit, rivals, event);
    if (may_be_in_plane(network, fit, observations)) event.fixed[down] = false;
    event.at_edge = is_at_edge(network, fit.place);
    Place spread = spread_about(fit.place, profile, profile.size() > 2);
    if (rivals.size() > 1) {
        const Place wider = spread_about(fit.place, rivals, false);
        for (std::size_t axis = 0; axis < 3; ++axis) spread[axis] = std::max(spread[axis], wider[axis]);
    }
    if (event.fixed[0] || event.fixed[1])
        event.horizontal_error = std::sqrt((event.fixed[0] ? spread[0] : 0) + (event.fixed[1] ? spread[1] : 0));
    if (event.fixed[down] && network.volume.size()[down] > 0) event.depth_error = std::sqrt(spread[down]);
    if (event.fixed[0] && event.fixed[1]) event.gap = gap_of(network, fit.place, observations);

    improve(network, network.volume, 0, observations, fit);
    double squares = 0;
    for (const Observation& one : observations) squares += square(arrivals[one.id].residual = one.residual);
    event.rms = std::sqrt(squares / observations.size());
    event.origin_time = first + std::llround(1e9 * fit.origin);
    event.place = fit.place;
    event.covariance = fit.covariance;
    event.arrivals = std::move(arrivals);
    return event;
}

}  // namespace kalpick::events
