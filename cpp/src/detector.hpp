// The seam between the front end and a streaming method. A detector sees runs: unbroken stretches of finite
// frames with the offset removed and the noise scaled to about one. It knows nothing of clocks.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "kalpick/picker.hpp"
#include "state_archive.hpp"

namespace kalpick {

/// No sample of a run is larger, so that sums of squares fit in a float.
constexpr float largest_clean_sample = 1e12F;

/// The most frames in one push to a detector. The front end cuts them on its own grid, whatever the caller's chunks.
constexpr std::size_t detector_block_frames = 64;

/// An arrival, in frames from the first of the run. The pick's times and indices are not yet set,
/// and its amplitude and noise are in the run's scaled units.
struct Arrival {
    std::int64_t frame = 0;
    std::int64_t p_frame = -1;  ///< For an S, the frame of its P.
    Pick pick;
};

class ArrivalSink {
public:
    virtual ~ArrivalSink() = default;
    virtual void report(const Arrival& arrival) = 0;
};

/// What holds throughout a run.
struct Run {
    /// Which of Z, N and E carry data: bits 0, 1 and 2.
    unsigned live = 0;
    /// A scaled sample is (input - offset) / scale.
    double scale = 1.0;
    std::array<double, 3> offsets{};

    [[nodiscard]] bool has(std::size_t component) const { return (live >> component & 1U) != 0; }
};

using ComponentPointers = std::array<const float*, 3>;

/// Allocates only when made. Arrivals come as they become final. The caller flushes denormals.
class Detector {
public:
    virtual ~Detector() = default;

    /// Starts a run and forgets the last. It is cheap, since a triggered record may be a few hundred frames.
    virtual void begin(const Run& run) = 0;
    virtual void push(const ComponentPointers& samples, std::size_t frames, ArrivalSink& sink) = 0;
    /// Ends the run and reports what was waiting for more data.
    virtual void finish(ArrivalSink& sink) = 0;

    /// No later arrival of this run will lie before this frame.
    [[nodiscard]] virtual std::int64_t final_until() const = 0;
    /// The most frames that may be pushed after an arrival's own before it is reported.
    [[nodiscard]] virtual std::int64_t worst_delay(Phase phase) const = 0;
    [[nodiscard]] virtual std::int64_t shortest_run() const = 0;
    /// How many frames before an arrival bear on it.
    [[nodiscard]] virtual std::int64_t look_back() const = 0;
    [[nodiscard]] virtual std::size_t memory_bytes() const = 0;

    virtual void transfer(StateArchive& archive) = 0;
};

/// `front_end_delay` is how many frames of `max_delay` are already spent. They throw std::invalid_argument.
std::unique_ptr<Detector> make_auto_detector(const PickerSettings& settings, std::int64_t front_end_delay);
std::unique_ptr<Detector> make_bank_detector(const PickerSettings& settings, std::int64_t front_end_delay);

}  // namespace kalpick
