// The streaming associator: the picks of a network in, located events out. See docs/locating.md.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <vector>

#include "kalpick/export.h"
#include "kalpick/picker.hpp"

namespace kalpick {

/// Metres east, north and down.
using Place = std::array<double, 3>;

/// Velocities are linear between rows and constant beyond the ends. A step is two rows at one depth.
struct VelocityRow {
    double depth = 0;               ///< Metres.
    double vp = unset, vs = unset;  ///< Metres a second.
};

/// What is unset follows from the stations and the picks.
struct NetworkSettings {
    std::vector<Place> stations;
    std::vector<VelocityRow> velocity;
    double search_margin = unset;                 ///< Metres beyond the outermost stations.
    double min_depth = unset, max_depth = unset;  ///< Metres.
    double max_residual = unset;                  ///< Seconds by which an event's pick may miss its predicted time.
    double min_score = unset;                     ///< Of an event, from 0 to 1.
    int min_stations = 3;
};

struct StationPick {
    std::int64_t time = 0;  ///< Nanoseconds since 1970-01-01 UTC.
    std::size_t station = 0;
    Phase phase = Phase::p;
    double uncertainty = unset;  ///< Seconds, one standard deviation.
    double score = unset;        ///< The probability that it is real; 1 if unset.
    std::uint64_t tag = 0;       ///< The caller's own, handed back with the pick.
};

struct Arrival {
    StationPick pick;
    Phase phase = Phase::p;   ///< The one that fits, which need not be the pick's.
    double residual = unset;  ///< Seconds after the predicted time.
};

struct Event {
    std::int64_t origin_time = 0;
    /// It fits the picks, but where `fixed` is false so do quite other values of that coordinate.
    Place place{};
    std::array<bool, 3> fixed{};
    bool at_edge = false;  ///< It lies on a side or the floor of the search volume, and so perhaps beyond.
    double horizontal_error = unset, depth_error = unset;  ///< Metres that hold the truth 68% of the time.
    double axis_distance = unset;                          ///< Metres from the stations' line, if they form one.
    double rms = unset;                                    ///< Of the residuals, in seconds.
    double gap = unset;                                    ///< The widest azimuth with no station, in degrees.
    double score = unset;                                  ///< 0 to 1: how much likelier it is than chance.
    /// Of place and origin time, in metres and seconds.
    std::array<std::array<double, 4>, 4> covariance{};
    std::vector<Arrival> arrivals;  ///< In order of time.
};

struct Prediction {
    std::int64_t time = 0;
    double deviation = unset;  ///< Seconds: one standard deviation, from the location's and the model's errors.
};

/// All that an associator remembers, as plain data.
struct AssociatorState {
    struct Waiting {
        StationPick pick;
        bool spent = false;    ///< It belongs to an event that is already final.
        double coda_rate = 0;  ///< How many false picks a second the final events cause at its time and station.
    };
    struct Background {
        double scores = 0;  ///< The fading sum of the scores of picks that joined no event.
        std::int64_t last_pick = std::numeric_limits<std::int64_t>::min();
    };
    struct Source {
        Place place{};
        double weight = 0;  ///< Its event's score, fading.
    };

    std::int64_t watermark = std::numeric_limits<std::int64_t>::min();
    std::int64_t decided_until = std::numeric_limits<std::int64_t>::min();
    double exposure = 0;                 ///< The seconds that `background` spans, fading alike.
    std::vector<Background> background;  ///< For P and then S of each station.
    std::vector<Source> recent;          ///< Of the latest events, near which the next are likely.
    std::vector<Waiting> waiting;
};

/// Groups picks into events by their travel times, and locates those. Its events do not depend on the order of the
/// picks, nor on when the watermark is advanced. Use each associator from one thread at a time.
class KALPICK_API Associator {
public:
    /// Throws std::invalid_argument, naming the setting, its value and the allowed range.
    explicit Associator(const NetworkSettings& settings);
    ~Associator();
    Associator(Associator&&) noexcept;
    Associator& operator=(Associator&&) noexcept;

    /// False, and the pick is dropped, if it lies before the watermark. Throws if there is no such station.
    bool push(const StationPick& pick);
    /// Promises that no pick will come before this time.
    void advance(std::int64_t watermark);
    /// Makes every event final, and moves the watermark past the last pick.
    void flush();
    /// The next final event, in order of first arrival.
    std::optional<Event> pop();

    /// Every event whose first pick lies before this time is final.
    [[nodiscard]] std::int64_t final_until() const noexcept;
    /// The most seconds by which the watermark can pass an event's first pick before the event is final.
    [[nodiscard]] double worst_delay() const noexcept;

    /// Leaves out the final events, so pop those first.
    [[nodiscard]] AssociatorState state() const;
    /// Carries on from the state of an associator with as many stations.
    void restore(const AssociatorState& state);

    /// Locates picks that are known to be one event's. The result has no score. Throws if there are none.
    [[nodiscard]] Event locate(const std::vector<StationPick>& picks, const std::optional<Place>& start = {}) const;
    [[nodiscard]] Prediction predict(const Event& event, std::size_t station, Phase phase) const;

private:
    struct KALPICK_PRIVATE Parts;
    std::unique_ptr<Parts> parts_;
};

}  // namespace kalpick
