// Method `auto`: the same network searches each octave of the sampling rate, so that every arrival meets one whose
// windows suit its period. docs/methods.md describes the stages.
#include <algorithm>
#include <vector>

#include "auto/arbiter.hpp"
#include "auto/measure.hpp"
#include "auto/onset.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr int most_searched = 7;
constexpr int most_skipped = 20;
// With no band, halving stops above this rate. Further down lies ocean swell, which rises and falls like an arrival.
constexpr double lowest_rate = 70.0;
// With a band, it stops where the band's longest period is this many frames.
constexpr double longest_period = 11.0;
// An octave's frames trail the input's by up to this many of its own: each halving waits for a row.
constexpr Frame halving_lag = 2 * row_frames;
// A run is searched in an octave if it has this many frames there.
constexpr Frame least_frames = 168;
// An arrival is measured up to this many frames after its peak, which even a prompt finder has waited for.
constexpr Frame measured_reach = 100;

// The frames from an onset until its octave has shown its peak.
Frame delay_of(bool prompt, int octave) {
    const Frame own = PeakFinder::look_ahead(prompt) + onset_early;
    return octave <= 0 ? own : (own + PeakFinder::step(prompt) + halving_lag) << octave;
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
    while (last + 1 < plan.finest + most_searched &&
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

class Pyramid final : public Detector, PeakTimer, ArrivalSink {
public:
    Pyramid(const PickerSettings& settings, const Plan& plan);

    void begin(const Run& run) override;
    void push(const ComponentPointers& samples, size_t frames, ArrivalSink& sink) override;
    void settle(ArrivalSink& sink) override { search(0, sink); }
    void finish(ArrivalSink& sink) override;

    [[nodiscard]] Frame final_until() const override;
    [[nodiscard]] Frame worst_delay(Phase phase) const override;
    [[nodiscard]] Frame shortest_run() const override { return least_frames << plan_.finest; }
    [[nodiscard]] Frame look_back() const override {
        return (ToneCanceller::memory + PeakFinder::memory + Arbiter::furthest_p) << plan_.coarsest;
    }
    [[nodiscard]] size_t memory_bytes() const override;
    void transfer_portable(StateArchive& archive) override;
    void transfer_exact(StateArchive& archive) override;
    void rebuild(ArrivalSink& sink) override;

private:
    Arrival time(const Peak& peak) override;
    void report(const Arrival& arrival) override;

    /// Scans the octaves that have at least so many of their batches waiting, and decides what that allows.
    void search(Frame batches, ArrivalSink& sink);
    void decide(ArrivalSink& sink);
    /// The frame of an octave up to which its peaks are looked at, once the input has reached `tick`.
    [[nodiscard]] Frame horizon(int octave, Frame tick) const;
    [[nodiscard]] Frame data_end(int octave) const { return end_ == INT64_MAX ? end_ : end_ >> octave; }
    Octave& octave_at(int octave) { return octaves_[static_cast<size_t>(octave)]; }
    PeakFinder& finder(int octave) { return finders_[static_cast<size_t>(octave - plan_.finest)]; }

    double sampling_rate_;
    Plan plan_;
    std::vector<Octave> octaves_;
    std::vector<PeakFinder> finders_;
    Arbiter arbiter_;
    OnsetTimer timer_;
    Meter meter_;
    double scale_ = 1;
    // Frames are numbered so that they keep the phase of the UTC grid.
    Frame first_ = 0, end_ = INT64_MAX;
    // Decisions are made step by step of the input, in a fixed order, so that none depends on how frames arrive.
    Frame tick_ = 0;
    ArrivalSink* sink_ = nullptr;
};

Pyramid::Pyramid(const PickerSettings& settings, const Plan& plan)
    : sampling_rate_(settings.sampling_rate), plan_(plan), arbiter_(plan.finest, plan.coarsest, settings.min_score) {
    octaves_.reserve(static_cast<size_t>(plan.coarsest) + 1);
    finders_.reserve(static_cast<size_t>(plan.coarsest - plan.finest) + 1);
    for (int octave = 0; octave <= plan.coarsest; ++octave) {
        octaves_.emplace_back(octave >= plan.finest);
        if (octave < plan.finest) continue;
        const double rate = std::ldexp(sampling_rate_, -octave);
        // Long batches are faster, and the coarse octaves, which cost little, do without to save memory.
        const Frame batch = std::max(Octave::batch_frames >> (octave - plan.finest), block_frames);
        finders_.emplace_back(octave, plan.coarsest - octave, plan.prompt, batch, settings.band_low / rate,
                              settings.band_high / rate);
    }
}

void Pyramid::begin(const Run& run) {
    const Frame grid = ToneCanceller::look_interval << plan_.coarsest;
    scale_ = run.scale;
    first_ = grid + run.grid_place % grid;
    end_ = INT64_MAX;
    tick_ = first_ - first_ % block_frames;
    begin_octaves(octaves_, first_);
    for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) finder(octave).begin(octave_at(octave));
    arbiter_.begin();
}

void Pyramid::push(const ComponentPointers& samples, size_t frames, ArrivalSink& sink) {
    octaves_[0].append(samples, frames, 1 / scale_);
    const Frame appended = octaves_[0].appended();
    if (appended % Octave::batch_frames < static_cast<Frame>(frames)) search(1, sink);
}

void Pyramid::search(Frame batches, ArrivalSink& sink) {
    for (int octave = 0; octave <= plan_.coarsest; ++octave) {
        if (octave > 0) octave_at(octave).append_halved(octave_at(octave - 1));
        if (octave >= plan_.finest &&
            finder(octave).backlog(octave_at(octave)) >= batches * finder(octave).batch_frames())
            finder(octave).scan(octave_at(octave));
    }
    decide(sink);
}

Frame Pyramid::horizon(int octave, Frame tick) const {
    const Frame ready = (tick >> octave) - (octave > 0 ? halving_lag : 0);
    return ready - ready % PeakFinder::step(plan_.prompt) - PeakFinder::look_ahead(plan_.prompt);
}

void Pyramid::decide(ArrivalSink& sink) {
    sink_ = &sink;
    const Frame step = PeakFinder::step(plan_.prompt);
    for (;; tick_ += step) {
        bool is_idle = !arbiter_.is_waiting();
        for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) {
            if (end_ == INT64_MAX && finder(octave).known_until() < horizon(octave, tick_ + step)) return;
            is_idle = is_idle && finder(octave).next() == nullptr;
        }
        if (end_ == INT64_MAX ? tick_ + step > octaves_[0].appended() : is_idle) return;
        for (int octave = plan_.finest; octave <= plan_.coarsest && !is_idle; ++octave) {
            const Frame until = horizon(octave, tick_ + step);
            for (PeakFinder& own = finder(octave); own.next() != nullptr && own.next()->centre() < until;
                 own.take_next())
                arbiter_.consider(*own.next(), *this, *this);
            arbiter_.pass(octave, until * (Frame{1} << octave), *this, *this);
        }
    }
}

void Pyramid::finish(ArrivalSink& sink) {
    search(0, sink);
    end_ = octaves_[0].appended();
    drain_octaves(octaves_);
    for (int octave = plan_.finest; octave <= plan_.coarsest && (end_ - first_) >> octave >= least_frames; ++octave) {
        const Frame end = data_end(octave) + PeakFinder::look_ahead(plan_.prompt) + block_frames;
        octave_at(octave).pad_to(end - end % row_frames);
        finder(octave).scan(octave_at(octave), data_end(octave));
    }
    decide(sink);
}

Arrival Pyramid::time(const Peak& peak) {
    const Octave& octave = octave_at(peak.octave);
    const Frame end = std::min(data_end(peak.octave), peak.centre() + measured_reach);
    const Onset onset = timer_.time(octave, peak, end);
    Pick pick = meter_.measure(octave, finder(peak.octave).features().design(), onset,
                               peak.is_s != 0 ? Phase::s : Phase::p, end);
    const double rate = std::ldexp(sampling_rate_, -peak.octave);
    pick.uncertainty /= rate;
    pick.frequency *= rate;
    pick.amplitude *= scale_;
    const Frame frame = onset.frame * (Frame{1} << peak.octave) +
                        std::lround(std::ldexp(within(onset.fraction, -0.499F, 0.499F), peak.octave));
    return {std::max(frame, first_), -1, pick};
}

void Pyramid::report(const Arrival& arrival) {
    sink_->report({arrival.frame - first_, arrival.p_frame < 0 ? -1 : arrival.p_frame - first_, arrival.pick});
}

Frame Pyramid::final_until() const {
    const Frame unseen =
        (horizon(plan_.coarsest, tick_) + row_frames / 2 - onset_early - 1) * (Frame{1} << plan_.coarsest);
    return std::min(unseen, arbiter_.earliest()) - first_;
}

Frame Pyramid::worst_delay(Phase phase) const {
    const bool waits_for_p = phase == Phase::s && plan_.finest < plan_.coarsest;
    return delay_of(plan_.prompt, plan_.coarsest) + (waits_for_p ? Arbiter::match_frames << plan_.coarsest : 0);
}

size_t Pyramid::memory_bytes() const {
    size_t bytes = sizeof *this + timer_.memory_bytes() + meter_.memory_bytes();
    for (const Octave& octave : octaves_) bytes += sizeof octave + octave.memory_bytes();
    for (const PeakFinder& one : finders_) bytes += sizeof one + one.memory_bytes();
    return bytes;
}

void Pyramid::transfer_portable(StateArchive& archive) {
    archive.value(scale_);
    archive.bounded(first_, ToneCanceller::look_interval << plan_.coarsest,
                    2 * ToneCanceller::look_interval << plan_.coarsest);
    for (int octave = 0; octave <= plan_.coarsest && archive.sound(); ++octave) {
        Octave& own = octave_at(octave);
        own.transfer(archive);
        archive.require(own.first() == first_ >> octave);
        if (octave > 0)
            archive.require(std::abs(octave_at(octave - 1).ready() - 2 * own.appended()) <= 4 * block_frames);
        if (octave >= plan_.finest && archive.sound()) finder(octave).transfer_peaks(archive, own);
    }
    archive.bounded(tick_,
                    std::max(first_ - block_frames, octaves_[0].appended() - (Octave::batch_frames << plan_.coarsest)),
                    octaves_[0].appended());
    arbiter_.transfer(archive);
    // At the end of the run, the ticks go on until they have passed every peak.
    for (int octave = plan_.finest; octave <= plan_.coarsest && archive.sound(); ++octave)
        archive.require(finder(octave).latest() < octaves_[0].appended());
    archive.require(arbiter_.latest() < octaves_[0].appended());
}

void Pyramid::transfer_exact(StateArchive& archive) {
    for (PeakFinder& one : finders_) one.transfer_state(archive);
}

void Pyramid::rebuild(ArrivalSink& /*sink*/) {
    for (int octave = plan_.finest; octave <= plan_.coarsest; ++octave) finder(octave).rebuild(octave_at(octave));
}

}  // namespace

std::unique_ptr<Detector> make_auto_detector(const PickerSettings& settings, std::int64_t stream_delay) {
    return std::make_unique<Pyramid>(settings, plan_for(settings, stream_delay));
}

}  // namespace kalpick
