// The seam between the front end and a streaming method. A detector sees runs: unbroken stretches of finite
// frames with the offset removed and the noise scaled to about one. It knows nothing of clocks or units.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>

#include "state_archive.hpp"

namespace kalpick {

/// No sample of a run is larger, so that sums of squares fit in a float.
constexpr float largest_clean_sample = 1e12F;

/// The most frames in one push to a detector, and the most arrivals that one push or finish may report.
constexpr std::size_t detector_block_frames = 1024;
constexpr std::size_t detector_block_arrivals = 128;

/// An arrival as a detector sees it. Frames count from the first of the run; unknown is NaN.
struct Arrival {
    std::int64_t frame = 0;
    std::int64_t p_frame = -1;  ///< For an S, the frame of its P; -1 for a P, and for an S whose P was not found.
    bool is_s = false;
    int component = 0;  ///< 0, 1, 2 for Z, N, E: where amplitude was measured.
    int polarity = 0;   ///< 1 up, -1 down, 0 unknown.
    double uncertainty_frames = std::numeric_limits<double>::quiet_NaN();
    double score = std::numeric_limits<double>::quiet_NaN();
    double snr = std::numeric_limits<double>::quiet_NaN();        ///< dB
    double frequency = std::numeric_limits<double>::quiet_NaN();  ///< Hz
    double amplitude = std::numeric_limits<double>::quiet_NaN();  ///< In the run's scaled units.
};

class ArrivalSink {
public:
    virtual ~ArrivalSink() = default;
    virtual void report(const Arrival& arrival) = 0;
};

/// Which of Z, N and E carry data throughout a run. The others' samples are zero.
using LiveComponents = std::array<bool, 3>;
using ComponentPointers = std::array<const float*, 3>;

/// Allocates only when made, and reports the same arrivals however a run is cut into pushes.
/// Arrivals come as they become final, which need not be in order of time. The caller flushes denormals.
class Detector {
public:
    virtual ~Detector() = default;

    /// Starts a run and forgets the last. It is cheap, since a triggered record may be a few hundred frames.
    virtual void begin(LiveComponents live) = 0;
    /// Pointers of components that are not live may be null.
    virtual void push(const ComponentPointers& samples, std::size_t frames, ArrivalSink& sink) = 0;
    /// Ends the run and reports what was waiting for more data.
    virtual void finish(ArrivalSink& sink) = 0;

    /// No later arrival of this run will lie before this frame.
    [[nodiscard]] virtual std::int64_t final_until() const = 0;
    /// The most frames that may be pushed after an arrival's own before it is reported.
    [[nodiscard]] virtual std::int64_t worst_p_delay() const = 0;
    [[nodiscard]] virtual std::int64_t worst_s_delay() const = 0;
    /// The fewest frames of a run in which anything can be picked.
    [[nodiscard]] virtual std::int64_t shortest_run() const = 0;
    /// How many frames before an arrival bear on it: what an archive piece or a replay must read first.
    [[nodiscard]] virtual std::int64_t memory_frames() const = 0;
    /// Runs that start a multiple of this many frames apart share their block grids.
    [[nodiscard]] virtual std::int64_t grid_frames() const = 0;
    [[nodiscard]] virtual std::size_t memory_bytes() const = 0;

    virtual void transfer(StateArchive& archive) = 0;
};

/// What every streaming method is told. NaN leaves a setting to the method.
struct DetectorSettings {
    double sampling_rate = std::numeric_limits<double>::quiet_NaN();  ///< Hz
    int components = 1;
    double band_low = std::numeric_limits<double>::quiet_NaN();   ///< Hz
    double band_high = std::numeric_limits<double>::quiet_NaN();  ///< Hz
    double min_score = std::numeric_limits<double>::quiet_NaN();
    /// The most that a P may wait, in seconds, of which the front end has used `front_end_delay` frames.
    double max_delay = std::numeric_limits<double>::quiet_NaN();
    std::int64_t front_end_delay = 0;
};

/// Throws std::invalid_argument, naming the setting, its value and the allowed range.
std::unique_ptr<Detector> make_auto_detector(const DetectorSettings& settings);

}  // namespace kalpick
