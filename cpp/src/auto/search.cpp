// Method `auto`: the same network searches each octave of the sampling rate, so that every arrival meets one whose
// windows suit its period. docs/methods.md describes the stages.
#include "auto/search.hpp"

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "auto/arbiter.hpp"
#include "auto/measure.hpp"
#include "auto/onset.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr int most_skipped = 20;
// With no band, halving stops above this rate. Further down lies ocean swell, which rises and falls like an arrival.
constexpr double lowest_rate = 70.0;
// The longest period, in frames, that suits an octave. With a band, halving stops where that is the band's longest.
constexpr float longest_period = 11;
// A peak loses these log odds for each doubling of its period beyond that, if a coarser octave can take it over.
constexpr float slow_loss = 2;
// A prompt network cannot wait for the slow bands. So a P gains 0.2 in log odds, and an S 0.1, for each decibel by
// which its power rises more than 6 dB. The rise is held between 4 and 21 dB.
constexpr std::array rise_gains{0.2F, 0.1F};
constexpr float least_rise = 4, usual_rise = 6, most_rise = 21;
// An octave sees an arrival well from 130 frames after the start of a run.
constexpr Frame seen_lead = 130;
// A run is searched in an octave if it has 168 frames there.
constexpr Frame least_frames = 168;
// An arrival is measured up to 100 frames after its peak, which even a prompt finder has waited for.
constexpr Frame measured_reach = 100;

// The frames from an onset until its octave has shown its peak.
Frame delay_of(bool prompt, int octave) {
    const Frame own = PeakFinder::look_ahead(prompt) + onset_early;
    return octave <= 0 ? own : (own + PeakFinder::step(prompt)) << octave;
}

/// The octaves that are searched, and whether promptly.
struct Plan {
    int finest = 0, coarsest = 0;
    bool prompt = false;
};

Plan plan_for(const PickerSettings& settings, std::int64_t stream_delay) {
    const auto rate_of = [&](int octave) { return std::ldexp(settings.sampling_rate, -octave); };
    const bool banded = !std::isnan(settings.band_low);
    Plan plan;
    while (banded && plan.finest < most_skipped && rate_of(plan.finest + 1) > 4 * settings.band_high) ++plan.finest;
    int& last = plan.coarsest = plan.finest;
    while (last + 1 < plan.finest + Arbiter::most_octaves &&
           (banded ? rate_of(last) > longest_period * settings.band_low : rate_of(last + 1) >= lowest_rate)) {
        ++last;
    }
    const auto delay = [&](bool prompt, int octave) {
        return static_cast<double>(stream_delay + delay_of(prompt, octave)) / settings.sampling_rate;
    };
    const double allowed = given_or(settings.max_delay, HUGE_VAL) * (1 + 1e-9);
    plan.prompt = delay(false, last) > allowed;
    if (delay(true, plan.finest) > allowed)
        check_range("max_delay", settings.max_delay, delay(true, plan.finest), 1e9, "s");
    while (delay(plan.prompt, last) > allowed) --last;
    return plan;
}

class OctaveSearch final : public Search, PeakTimer, RunPickSink {
public:
    OctaveSearch(const PickerSettings& settings, const Plan& plan);

    void begin(const Run& run) override;
    void push(const ComponentPointers& samples, size_t frames, RunPickSink& sink) override;
    void settle(RunPickSink& sink) override;
    void finish(RunPickSink& sink) override;
    void show_odds_to(OddsSink* sink) override;

    [[nodiscard]] Frame first() const override { return first_; }
    [[nodiscard]] Frame final_until() const override;
    [[nodiscard]] Frame worst_delay(Phase phase) const override;
    [[nodiscard]] Frame shortest_run() const override { return least_frames << plan_.finest; }
    [[nodiscard]] Frame look_back() const override {
        return (ToneCanceller::memory + PeakFinder::memory + Arbiter::furthest_p) << plan_.coarsest;
    }
    [[nodiscard]] size_t memory_bytes() const override;
    void transfer_portable(StateArchive& archive) override;
    void transfer_exact(StateArchive& archive) override;
    void rebuild(RunPickSink& sink) override;

private:
    using Awaited = std::array<Frame, Arbiter::most_octaves>;

    std::optional<Onset> time(const Peak& peak) override;
    RunPick measure(const Peak& peak, const Onset& onset) override;
    void report(const RunPick& arrival) override;

    /// With its odds corrected for waves that are too slow for its network.
    [[nodiscard]] Peak corrected(Peak peak) const;
    /// Makes the decisions that fall due until the input has reached `last_tick`.
    void decide(Frame last_tick, RunPickSink& sink);
    /// The frame of an octave up to which its peaks are looked at, once the input has reached `tick`.
    [[nodiscard]] Frame horizon(int octave, Frame tick) const;
    /// The first tick at which that has reached `frame`.
    [[nodiscard]] Frame tick_for(int octave, Frame frame) const;
    [[nodiscard]] Frame next_due(const Awaited& awaited);
    [[nodiscard]] Frame data_end(int octave) const { return end_ == INT64_MAX ? end_ : end_ >> octave; }
    [[nodiscard]] Frame measured_end(const Peak& peak) const {
        return std::min(data_end(peak.octave), peak.centre() + measured_reach);
    }
    /// Only a forged checkpoint has a peak whose frames are not.
    [[nodiscard]] bool is_held(const Peak& peak) const;
    PeakFinder& finder(int octave) { return finders_[static_cast<size_t>(octave - plan_.finest)]; }

    double sampling_rate_;
    Plan plan_;
    Pyramid pyramid_;
    std::vector<PeakFinder> finders_;
    Arbiter arbiter_;
    OnsetTimer timer_;
    Meter meter_;
    double scale_ = 1;
    Frame first_ = 0, end_ = INT64_MAX;
    // Each decision falls due at a step of the input, so their order does not depend on how frames arrive.
    Frame tick_ = 0;
    bool is_settled_ = true;
    RunPickSink* sink_ = nullptr;
};

OctaveSearch::OctaveSearch(const PickerSettings& settings, const Plan& plan)
    : sampling_rate_(settings.sampling_rate),
      plan_(plan),
      pyramid_(static_cast<size_t>(settings.components), plan.finest, plan.coarsest),
      arbiter_(plan.finest, plan.coarsest, settings.components > 1, settings.min_score),
      meter_(settings.band_low / sampling_rate_, settings.band_high / sampling_rate_) {
    finders_.reserve(static_cast<size_t>(plan.coarsest - plan.finest) + 1);
    for (int octave = plan.finest; octave <= plan.coarsest; ++octave) {
        const double rate = std::ldexp(sampling_rate_, -octave);
        finders_.emplace_back(octave, plan.prompt, settings.band_low / rate, settings.band_high / rate);
    }
}

void OctaveSearch::show_odds_to(OddsSink* sink) {
    for (PeakFinder& one : finders_) one.show_odds_to(sink);
}

void OctaveSearch::begin(const Run& run) {
    scale_ = run.scale;
    first_ = pyramid_.grid() + run.grid_place % pyramid_.grid();
    end_ = INT64_MAX;
    tick_ = rounded_down(first_, block_frames);
    pyramid_.begin(first_);
    for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) finder(octave).begin(pyramid_[octave]);
    arbiter_.begin();
}

void OctaveSearch::push(const ComponentPointers& samples, size_t frames, RunPickSink& sink) {
    ComponentPointers rest = samples;
    for (auto left = static_cast<Frame>(frames); left > 0;) {
        const Frame count = std::min(left, batch_frames - pyramid_.appended() % batch_frames);
        pyramid_.append(rest, count, 1 / scale_);
        is_settled_ = false;
        if (pyramid_.appended() % batch_frames == 0) settle(sink);
        for (const double*& own : rest) own += own == nullptr ? 0 : count;
        left -= count;
    }
}

void OctaveSearch::settle(RunPickSink& sink) {
    if (std::exchange(is_settled_, true)) return;
    pyramid_.hand_on();
    const Frame step = PeakFinder::step(plan_.prompt);
    Frame last_tick = pyramid_.appended();
    for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) {
        finder(octave).scan(pyramid_);
        // At the start of a run, an octave may still wait for a look for tones.
        last_tick = std::min(last_tick, ((finder(octave).taken() + step) << octave) - 1);
    }
    decide(rounded_down(last_tick, step), sink);
}

Frame OctaveSearch::horizon(int octave, Frame tick) const {
    return rounded_down(tick >> octave, PeakFinder::step(plan_.prompt)) - PeakFinder::look_ahead(plan_.prompt);
}

Frame OctaveSearch::tick_for(int octave, Frame frame) const {
    return rounded_up(frame + PeakFinder::look_ahead(plan_.prompt), PeakFinder::step(plan_.prompt)) << octave;
}

Frame OctaveSearch::next_due(const Awaited& awaited) {
    // With no branches, which could not be foreseen. Every true frame is far less.
    constexpr Frame never = INT64_MAX / 4;
    Frame tick = never;
    for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) {
        const Frame until = std::min(awaited[static_cast<size_t>(octave - plan_.finest)], never);
        const Frame frame = std::min((until - 1) >> octave, finder(octave).next_centre()) + 1;
        tick = std::min(tick, tick_for(octave, frame));
    }
    return tick < never ? tick : INT64_MAX;
}

void OctaveSearch::decide(Frame last_tick, RunPickSink& sink) {
    sink_ = &sink;
    for (;;) {
        const Awaited awaited = arbiter_.awaited();
        const Frame due = std::max(next_due(awaited), tick_ + PeakFinder::step(plan_.prompt));
        if (due > last_tick || due == INT64_MAX) break;
        tick_ = due;
        bool has_changed = false;
        for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) {
            const Frame until = horizon(octave, tick_), passed = until * (Frame{1} << octave);
            for (PeakFinder& own = finder(octave); own.next_centre() < until; has_changed = true)
                arbiter_.consider(corrected(own.take_next()), *this, *this);
            if (!has_changed && passed < awaited[static_cast<size_t>(octave - plan_.finest)]) continue;
            arbiter_.pass(octave, passed, *this, *this);
            has_changed = true;
        }
    }
    if (last_tick < INT64_MAX) tick_ = std::max(tick_, last_tick);
}

void OctaveSearch::finish(RunPickSink& sink) {
    if (pyramid_.appended() - first_ > batch_frames) settle(sink);
    end_ = pyramid_.appended();
    is_settled_ = true;
    if (end_ - first_ < shortest_run()) return;
    pyramid_.finish();
    for (int octave = plan_.finest; octave <= plan_.coarsest && (end_ - first_) >> octave >= least_frames; ++octave)
        finder(octave).finish(pyramid_, data_end(octave));
    decide(INT64_MAX, sink);
}

Peak OctaveSearch::corrected(Peak peak) const {
    const Level& level = pyramid_[peak.octave];
    const Frame lead = peak.centre() - level.first();
    if (!is_held(peak)) return peak;
    if (plan_.prompt) {
        const float rise = within(meter_.rise_at(level, peak, measured_end(peak)), least_rise, most_rise);
        peak.log_odds += rise_gains[peak.is_s != 0 ? 1 : 0] * (rise - usual_rise);
    }
    int coarser = 0;
    while (peak.octave + coarser < plan_.coarsest && lead >> (coarser + 1) >= seen_lead) ++coarser;
    if (coarser == 0) return peak;
    const float period = meter_.period_at(level, peak, measured_end(peak));
    peak.log_odds -= slow_loss * within(std::log2(period / longest_period), 0, static_cast<float>(coarser));
    return peak;
}

bool OctaveSearch::is_held(const Peak& peak) const {
    const Level& level = pyramid_[peak.octave];
    const Frame first = std::max(peak.centre() - Frame{kernels::window_frames}, level.first());
    return first >= level.steps.origin() && first + PeakFinder::least_lead <= peak.centre() &&
           measured_end(peak) > peak.centre();
}

std::optional<Onset> OctaveSearch::time(const Peak& peak) {
    if (!is_held(peak)) return {};
    return timer_.time(pyramid_[peak.octave], peak, measured_end(peak));
}

RunPick OctaveSearch::measure(const Peak& peak, const Onset& onset) {
    // So much of the input is held however it came, since a decision is made within a batch of its tick.
    const Frame oldest = tick_ + batch_frames - Level::kept_frames;
    Pick pick =
        meter_.measure(pyramid_, onset, peak.is_s != 0 ? Phase::s : Phase::p, oldest, measured_end(peak), scale_);
    pick.uncertainty *= std::ldexp(1 / sampling_rate_, peak.octave);
    pick.frequency *= std::ldexp(sampling_rate_, -peak.octave);
    return {std::max(static_cast<Frame>(onset.input_place()), first_), -1, pick};
}

void OctaveSearch::report(const RunPick& arrival) {
    sink_->report({arrival.frame - first_, arrival.p_frame < 0 ? -1 : arrival.p_frame - first_, arrival.pick});
}

Frame OctaveSearch::final_until() const {
    const Frame unseen =
        (horizon(plan_.coarsest, tick_) + row_frames / 2 - onset_early - 1) * (Frame{1} << plan_.coarsest);
    return std::min(unseen, arbiter_.earliest()) - first_;
}

Frame OctaveSearch::worst_delay(Phase phase) const {
    const bool waits_for_p = phase == Phase::s && plan_.finest < plan_.coarsest;
    return delay_of(plan_.prompt, plan_.coarsest) + (waits_for_p ? Arbiter::match_frames << plan_.coarsest : 0);
}

size_t OctaveSearch::memory_bytes() const {
    size_t bytes = sizeof *this + pyramid_.memory_bytes() + arbiter_.memory_bytes() + timer_.memory_bytes();
    for (const PeakFinder& one : finders_) bytes += sizeof one + one.memory_bytes();
    return bytes;
}

void OctaveSearch::transfer_portable(StateArchive& archive) {
    archive.value(scale_);
    archive.bounded(first_, pyramid_.grid() / 2, 2 * pyramid_.grid());
    for (int octave = 0; octave <= plan_.coarsest && archive.sound(); ++octave) {
        pyramid_.transfer_level(archive, octave, first_);
        if (octave >= plan_.finest && archive.sound()) finder(octave).transfer_portable(archive, pyramid_[octave]);
    }
    if (archive.version() > 2) pyramid_.transfer_input(archive);
    archive.bounded(tick_, first_ - block_frames, pyramid_.appended());
    arbiter_.transfer(archive);
    archive.require(arbiter_.latest() < pyramid_.appended());
}

void OctaveSearch::transfer_exact(StateArchive& archive) {
    // That puts every track and ring at its place, and then only their values are loaded.
    if (archive.is_loading()) rebuild(*this);
    pyramid_.transfer_exact(archive);
    for (PeakFinder& one : finders_) one.transfer_exact(archive);
}

void OctaveSearch::rebuild(RunPickSink& /*sink*/) {
    pyramid_.rebuild([this] {
        for (PeakFinder& one : finders_) one.scan(pyramid_);
    });
}

}  // namespace

std::unique_ptr<Search> make_search(const PickerSettings& settings, std::int64_t stream_delay) {
    return std::make_unique<OctaveSearch>(settings, plan_for(settings, stream_delay));
}

}  // namespace kalpick
