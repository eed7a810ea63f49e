// Method `auto`: the same tracker at each octave of the sampling rate, so that every arrival meets one whose windows
// suit its period. The finest octave in which an arrival is not oversampled reports it.
#include "auto/pyramid.hpp"

#include <vector>

#include "auto/tracker.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr int most_searched = 7;
constexpr int most_skipped = 20;
// With no band, halving stops above this rate. Further down lies ocean swell, which rises and falls like an arrival.
constexpr double lowest_rate = 70.0;
// An arrival of longer period, in frames, is left to the next octave, if that has enough frames on both sides of it.
constexpr float longest_period = 11.0F;
constexpr Frame least_lead = 208, least_tail = 96;
// Onsets in two octaves that are this close, in frames of the coarser, are one arrival.
constexpr Frame same_arrival = 16;
constexpr double default_min_score = 0.4;
// An octave's frames trail the input's by up to this many of its own: each halving waits for a step and a frame.
constexpr Frame halving_lag = 2 * step_frames;

class Pyramid final : public Detector, Arbiter {
public:
    Pyramid(const PickerSettings& settings, std::int64_t front_end_delay, const Weights& weights, Witness* witness);

    void begin(const Run& run) override;
    void push(const ComponentPointers& samples, size_t frames, ArrivalSink& sink) override;
    void finish(ArrivalSink& sink) override;

    [[nodiscard]] Frame final_until() const override;
    [[nodiscard]] Frame worst_delay(Phase phase) const override {
        return delay_of(trackers_.back(), coarsest(), phase);
    }
    [[nodiscard]] Frame shortest_run() const override { return (rise_past + rise_frames + step_frames) << finest_; }
    [[nodiscard]] Frame look_back() const override { return (s_reach + s_horizon + 1400) << coarsest(); }
    [[nodiscard]] size_t memory_bytes() const override;
    void transfer(StateArchive& archive) override;

private:
    struct Reported {
        Frame frame = 0;
        std::int32_t octave = -1, is_s = 0;
    };

    static Frame delay_of(const Tracker& tracker, int octave, Phase phase) {
        return (tracker.worst_delay(phase) + (octave > 0 ? halving_lag : 0)) << octave;
    }

    bool is_mine(int number, Frame onset, float period, float log_odds) override;
    void report(int number, const Onset& onset, const Onset* p, const Pick& pick) override;
    void assign_lanes();

    [[nodiscard]] int coarsest() const { return static_cast<int>(histories_.size()) - 1; }
    Tracker& tracker(int octave) { return trackers_[static_cast<size_t>(octave - finest_)]; }
    [[nodiscard]] Octave octave(int number) const {
        return {histories_[static_cast<size_t>(number)], weights_, witness_, number, run_.has(0) && run_.live != 1};
    }

    double sampling_rate_;
    Weights weights_;
    Witness* witness_;
    int finest_ = 0;
    std::vector<History> histories_;
    std::vector<Tracker> trackers_;
    Workbench bench_;
    Run run_;
    std::array<size_t, 3> component_of_lane_{};
    std::array<Reported, 32> reported_{};
    ArrivalSink* sink_ = nullptr;
};

Pyramid::Pyramid(const PickerSettings& settings, std::int64_t front_end_delay, const Weights& weights, Witness* witness)
    : sampling_rate_(settings.sampling_rate), weights_(weights), witness_(witness) {
    const auto rate_of = [&](int number) { return std::ldexp(sampling_rate_, -number); };
    const bool banded = !std::isnan(settings.band_low);
    while (banded && finest_ < most_skipped && rate_of(finest_ + 1) > 4 * settings.band_high) ++finest_;
    int last = finest_;
    while (last + 1 < finest_ + most_searched &&
           (banded ? rate_of(last) > longest_period * settings.band_low : rate_of(last + 1) >= lowest_rate)) {
        ++last;
    }

    const double score = std::clamp(given_or(settings.min_score, default_min_score), 1e-9, 1 - 1e-9);
    const auto least_log_odds = static_cast<float>(std::log(score / (1 - score)));
    const auto delay = [&](bool hasty, int number) {
        return static_cast<double>(front_end_delay + delay_of(Tracker(hasty, 0), number, Phase::p)) / sampling_rate_;
    };
    const double allowed = given_or(settings.max_delay, HUGE_VAL) * (1 + 1e-9);
    const bool hasty = delay(false, last) > allowed;
    if (delay(true, finest_) > allowed) check_range("max_delay", settings.max_delay, delay(true, finest_), 1e9, "s");
    while (delay(hasty, last) > allowed) --last;

    histories_.reserve(static_cast<size_t>(last) + 1);
    for (int number = 0; number <= last; ++number) {
        histories_.emplace_back(number >= finest_, rate_of(number), settings.band_low, settings.band_high);
    }
    trackers_.assign(static_cast<size_t>(last - finest_) + 1, Tracker(hasty, least_log_odds));
}

// A dead component's lane is filled by a live one.
void Pyramid::assign_lanes() {
    const size_t first = run_.has(0) ? 0 : run_.has(1) ? 1 : 2;
    const size_t north = run_.has(1) ? 1 : run_.has(2) ? 2 : first;
    component_of_lane_ = {first, north, run_.has(2) ? 2 : north};
}

void Pyramid::begin(const Run& run) {
    run_ = run;
    reported_ = {};
    assign_lanes();
    for (History& history : histories_) history.begin(component_of_lane_[0] != component_of_lane_[2]);
    for (Tracker& one : trackers_) one.begin();
}

void Pyramid::push(const ComponentPointers& samples, size_t frames, ArrivalSink& sink) {
    sink_ = &sink;
    const auto& lanes = component_of_lane_;
    if (samples[lanes[0]] == nullptr || samples[lanes[1]] == nullptr || samples[lanes[2]] == nullptr) return;
    for (size_t number = 0; number < histories_.size(); ++number) {
        History& history = histories_[number];
        const Frame before = history.frames();
        if (number == 0) {
            history.append({samples[lanes[0]], samples[lanes[1]], samples[lanes[2]]}, frames);
        } else {
            history.append_halved(histories_[number - 1]);
        }
        if (history.frames() == before) break;
        const int n = static_cast<int>(number);
        if (n >= finest_) tracker(n).advance(octave(n), bench_, *this, false);
    }
}

void Pyramid::finish(ArrivalSink& sink) {
    sink_ = &sink;
    for (int number = finest_; number <= coarsest(); ++number)
        tracker(number).advance(octave(number), bench_, *this, true);
}

bool Pyramid::is_mine(int number, Frame onset, float period, float log_odds) {
    const Frame tail = octave(number).history.frames() - onset;
    const bool ended = tail < onset_horizon - onset_late;
    const bool next_can =
        onset / 2 >= least_lead && (tracker(number).horizon() == onset_horizon ? !ended : tail / 2 >= least_tail);
    if (number < coarsest() && period > longest_period && next_can) return false;
    for (int finer = number - 1; finer >= finest_; --finer) {
        const int shift = number - finer;
        if (tracker(finer).claims(octave(finer), bench_, onset << shift, same_arrival << shift, log_odds)) return false;
    }
    return true;
}

void Pyramid::report(int number, const Onset& onset, const Onset* p, const Pick& pick) {
    const auto input_frame = [&](const Onset& one) {
        return (one.frame << number) + std::lround(std::ldexp(within(one.fraction, -0.499F, 0.499F), number));
    };
    Arrival arrival{input_frame(onset), p == nullptr ? -1 : input_frame(*p), pick};
    const auto repeats = [&](const Reported& one) {
        const int coarser = std::clamp(std::max(one.octave, number), 0, coarsest());
        return one.octave >= 0 && one.octave != number && one.is_s == (pick.phase == Phase::s ? 1 : 0) &&
               one.frame >= arrival.frame - (same_arrival << coarser) &&
               one.frame <= arrival.frame + (same_arrival << coarser);
    };
    if (std::any_of(reported_.begin(), reported_.end(), repeats)) return;
    std::rotate(reported_.begin(), reported_.begin() + 1, reported_.end());
    reported_.back() = {arrival.frame, number, pick.phase == Phase::s ? 1 : 0};
    const double rate = std::ldexp(sampling_rate_, -number);
    arrival.pick.uncertainty /= rate;
    arrival.pick.frequency *= rate;
    arrival.pick.component = static_cast<int>(component_of_lane_[static_cast<size_t>(pick.component)]);
    arrival.pick.polarity = run_.has(0) ? std::clamp(pick.polarity, -1, 1) : 0;
    sink_->report(arrival);
}

Frame Pyramid::final_until() const {
    Frame until = histories_[0].frames();
    for (size_t i = 0; i < trackers_.size(); ++i)
        until = std::min(until, trackers_[i].final_until() * (Frame{1} << (finest_ + static_cast<int>(i))));
    return until;
}

size_t Pyramid::memory_bytes() const {
    size_t bytes = sizeof *this + bench_.describer.memory_bytes() + trackers_.size() * sizeof(Tracker);
    for (const History& history : histories_) bytes += sizeof history + history.memory_bytes();
    return bytes;
}

void Pyramid::transfer(StateArchive& archive) {
    archive.bounded(run_.live, 1, 7);
    archive.value(reported_);
    assign_lanes();
    for (int number = 0; number <= coarsest() && archive.sound(); ++number) {
        History& history = histories_[static_cast<size_t>(number)];
        history.transfer(archive);
        const Frame lag = number == 0 ? 1 : octave(number - 1).history.frames() - 2 * history.frames();
        archive.require(lag >= 0 && lag <= 2 * step_frames);
        if (number >= finest_) tracker(number).transfer(archive, history.frames());
    }
}

}  // namespace

std::unique_ptr<Detector> make_witnessed_detector(const PickerSettings& settings, std::int64_t front_end_delay,
                                                  const Weights& weights, Witness* witness) {
    return std::make_unique<Pyramid>(settings, front_end_delay, weights, witness);
}

std::unique_ptr<Detector> make_auto_detector(const PickerSettings& settings, std::int64_t front_end_delay) {
    return make_witnessed_detector(settings, front_end_delay, fitted_weights, nullptr);
}

}  // namespace kalpick
