#include "kalpick/picker.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"
#include "picker_parts.hpp"
#include "platform.hpp"

namespace kalpick {
namespace {

using std::int64_t;
using std::size_t;

// A push's time within a microsecond and a hundredth of a sample of the clock's is rounding, and is passed over.
constexpr double rounding_nanoseconds = 1000.0;
constexpr double rounding_frames = 0.01;
// A replay may time an arrival this many frames from where the original did.
constexpr int64_t same_pick_frames = 48;

const PickerSettings& checked(const PickerSettings& settings) {
    check_sampling_rate(settings.sampling_rate);
    if (settings.components != 1 && settings.components != 3) {
        throw std::invalid_argument("components (" + std::to_string(settings.components) + ") must be 1 or 3.");
    }
    if (!std::isnan(settings.band_low) || !std::isnan(settings.band_high)) {
        check_band("band", settings.band_low, settings.band_high, settings.sampling_rate);
    }
    check_range("min_score", given_or(settings.min_score, 0), 0, 1);
    check_range("max_delay", given_or(settings.max_delay, 0), 0, 1e9, "s");
    check_range("start_time", static_cast<double>(settings.start_time), -9e18, 9e18, "ns");
    return settings;
}

// A P can wait for the usual front end only if its limit leaves the detector room too.
bool is_prompt(const PickerSettings& settings) { return settings.max_delay * settings.sampling_rate < 1200; }

std::unique_ptr<Detector> make_detector(const PickerSettings& settings, int64_t front_end_delay) {
    if (settings.method == Method::automatic) return make_auto_detector(settings, front_end_delay);
    if (settings.method == Method::bank) return make_bank_detector(settings, front_end_delay);
    throw std::invalid_argument("method must be auto or bank.");
}

}  // namespace

Picker::Parts::Parts(const PickerSettings& wanted)
    : settings(checked(wanted)),
      components(static_cast<size_t>(settings.components)),
      front_end_delay(FrontEnd::delay(is_prompt(settings))),
      detector(make_detector(settings, front_end_delay)),
      front_end(components, is_prompt(settings), detector->shortest_run()),
      clock(settings.sampling_rate, settings.start_time, front_end_delay + detector->worst_delay(Phase::s)),
      history(components * history_frames),
      queue(queue_capacity) {}

size_t Picker::Parts::feed(const Frames& frames) {
    const size_t slot = static_cast<size_t>(front_end.next_frame()) % history_frames;
    const size_t count = std::min({frames.count, front_end.wanted(), history_frames - slot});
    for (size_t c = 0; c < components; ++c) {
        const bool missing = frames.first[c] == nullptr;
        const void* from = missing ? &unset : frames.first[c];
        const auto widen =
            front_end.kernels().widen[static_cast<size_t>(missing ? SampleType::float64 : frames.type) % 4];
        widen(static_cast<const char*>(from), missing ? 0 : frames.stride, count, front_end.intake(c),
              &history[c * history_frames + slot]);
    }
    front_end.commit(count, *this, notices);
    return count;
}

size_t Picker::Parts::follow(int64_t time, size_t frames) {
    time = std::clamp(time, -furthest_time, furthest_time);
    const double lateness = clock.lateness(front_end.next_frame(), time);
    const double late_frames = std::clamp(lateness * settings.sampling_rate / 1e9, -1e18, 1e18);
    const bool fresh = front_end.next_frame() == segment_start;
    if (!fresh && late_frames < -0.5) {
        const size_t overlap = std::min(frames, static_cast<size_t>(std::llround(-late_frames)));
        ++notices.steps_back;
        notices.dropped_frames += overlap;
        clock.anchor(
            {front_end.next_frame(), taken + static_cast<int64_t>(overlap), clock.time_of(front_end.next_frame())},
            false);
        return overlap;
    }
    if (!fresh && std::abs(lateness) <= rounding_nanoseconds && std::abs(late_frames) <= rounding_frames) return 0;
    Frames gap;
    gap.count =
        fresh || late_frames <= 0.5 ? 0 : static_cast<size_t>(front_end.stand_in_for_gap(std::llround(late_frames)));
    const bool slight = !fresh && gap.count == 0;
    while (gap.count > 0) gap.count -= feed(gap);
    clock.anchor({front_end.next_frame(), taken, time}, slight);
    return 0;
}

bool Picker::Parts::repeats(int64_t frame, Phase phase) const {
    if (frame >= replay_end + same_pick_frames || replay_end == 0) return false;
    return frame < replay_floor || std::any_of(given.begin(), given.end(), [&](const Given& one) {
               return one.frame >= 0 && one.phase == phase && std::abs(one.frame - frame) <= same_pick_frames;
           });
}

void Picker::Parts::report(const Arrival& arrival) {
    const int64_t frame = front_end.run_start() + arrival.frame;
    const int64_t p_frame = arrival.p_frame < 0 ? frame : front_end.run_start() + arrival.p_frame;
    // An onset in made-up samples is not known, and the seams of a bridge can look like one.
    const double doubt = std::fmin(3 * given_or(arrival.pick.uncertainty, 0) * settings.sampling_rate, 1e6);
    const int64_t margin = 8 + static_cast<int64_t>(std::fmax(doubt, 0));
    if (front_end.was_bridged(frame, margin) || front_end.was_bridged(p_frame, 8)) return;
    if (repeats(frame, arrival.pick.phase) || queue_size == queue.size()) return;
    given[static_cast<size_t>(given_count++) % given.size()] = {frame, arrival.pick.phase};

    Pick& pick = queue[(queue_first + queue_size++) % queue.size()] = arrival.pick;
    pick.time = clock.time_of(frame);
    pick.index = clock.index_of(frame);
    pick.p_time = clock.time_of(p_frame);
    pick.p_index = arrival.p_frame < 0 ? -1 : clock.index_of(p_frame);
    const double scale = front_end.run().scale;
    pick.amplitude *= scale;
    pick.noise_variance *= scale * scale;
}

int64_t Picker::Parts::final_frame() const {
    const int64_t frame = front_end.run().live == 0
                              ? front_end.head_frame()
                              : front_end.run_start() + std::max<int64_t>(0, detector->final_until());
    return std::max({frame, segment_start, replay_floor});
}

Picker::Picker(const PickerSettings& settings) : parts_(std::make_unique<Parts>(settings)) {}
Picker::~Picker() = default;
Picker::Picker(Picker&&) noexcept = default;
Picker& Picker::operator=(Picker&&) noexcept = default;

size_t Picker::push(const Frames& frames, std::optional<int64_t> time) noexcept {
    Parts& parts = *parts_;
    if (parts.queue_size >= Parts::full_queue) return 0;
    const FlushDenormals flush;
    size_t done = time ? parts.follow(*time, frames.count) : 0;
    // At least one step is taken, or the caller would give the time again.
    for (bool first = true; done < frames.count && (first || parts.queue_size < Parts::full_queue); first = false) {
        done += parts.feed(frames.after(done));
    }
    parts.taken += static_cast<int64_t>(done);
    return done;
}

void Picker::flush() noexcept {
    const FlushDenormals flush;
    parts_->front_end.flush(*parts_, parts_->notices);
    parts_->segment_start = parts_->front_end.next_frame();
    parts_->replay_end = 0;
}

std::optional<Pick> Picker::pop() noexcept {
    Parts& parts = *parts_;
    if (parts.queue_size == 0) return {};
    const Pick& pick = parts.queue[parts.queue_first];
    parts.queue_first = (parts.queue_first + 1) % parts.queue.size();
    --parts.queue_size;
    return pick;
}

int64_t Picker::final_until() const noexcept { return parts_->clock.time_of(parts_->final_frame()); }

int64_t Picker::next_time() const noexcept { return parts_->clock.time_of(parts_->front_end.next_frame()); }

double Picker::worst_delay(Phase phase) const noexcept {
    return static_cast<double>(parts_->front_end_delay + parts_->detector->worst_delay(phase)) /
           parts_->settings.sampling_rate;
}

double Picker::look_back() const noexcept {
    return static_cast<double>(parts_->detector->look_back()) / parts_->settings.sampling_rate;
}

int64_t Picker::shortest_run() const noexcept { return parts_->detector->shortest_run(); }

size_t Picker::memory_bytes() const noexcept {
    const Parts& parts = *parts_;
    return sizeof(Parts) + parts.detector->memory_bytes() + parts.front_end.memory_bytes() +
           parts.history.size() * sizeof(double) + parts.queue.size() * sizeof(Pick) +
           Clock::most_anchors * sizeof(Clock::Anchor);
}

const Notices& Picker::notices() const noexcept { return parts_->notices; }

const PickerSettings& Picker::settings() const noexcept { return parts_->settings; }

}  // namespace kalpick
