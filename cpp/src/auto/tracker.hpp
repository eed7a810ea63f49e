// Follows one octave: finds candidates, decides which are P, and gives each P its S.
#pragma once

#include <array>

#include "auto/describer.hpp"
#include "auto/p_score.hpp"
#include "auto/s_search.hpp"

namespace kalpick {

/// What the tracker of an octave may ask of the others, and tell. Frames are its own.
class Arbiter {
public:
    virtual ~Arbiter() = default;
    /// Whether a P is this octave's to report. If not, it is still followed, so that its coda is not picked.
    virtual bool is_mine(int octave, Frame onset, float period, float log_odds) = 0;
    virtual void report(int octave, const Onset& onset, const Onset* p, const Pick& pick) = 0;
};

/// The tools that all octaves take turns with.
struct Workbench {
    SSearch search;
    Describer describer;
};

class Tracker {
public:
    Tracker(bool hasty, float least_log_odds) : hasty_(hasty), least_log_odds_(least_log_odds) {}

    void begin();
    /// Does all that the frames so far allow; at the `last`, all that is left.
    void advance(const Octave& octave, Workbench& bench, Arbiter& arbiter, bool last);
    /// Whether a frame lies in an event that this octave reported, or up to `margin` before one.
    bool claims(const Octave& octave, Workbench& bench, Frame frame, Frame margin, float log_odds) const;

    [[nodiscard]] Frame final_until() const;
    [[nodiscard]] Frame horizon() const { return hasty_ ? onset_horizon : verdict_horizon; }
    [[nodiscard]] Frame worst_delay(Phase phase) const;
    void transfer(StateArchive& archive, Frame frames);

private:
    struct Event {
        Lead lead;
        Onset onset;

        std::int32_t open = 0, reported = 0, p_is_buried = 0;
    };
    struct Claim {
        Frame first = -1, last = -1;
        float log_odds = 0;
    };

    Candidate& candidate(std::int64_t number) {
        return candidates_[static_cast<std::size_t>(number) % candidates_.size()];
    }
    void propose(const Octave& octave, Frame frame);
    void judge(const Octave& octave, Workbench& bench, Arbiter& arbiter);
    void seek_lone_s(const Octave& octave, Workbench& bench, Arbiter& arbiter, const Candidate& own);
    void open_event(const Octave& octave, Workbench& bench, Arbiter& arbiter, const Lead& lead, const Onset& onset,
                    Frame arrival);
    float rival_of(std::int64_t number);
    Context context_of(const Octave& octave, Workbench& bench, const Candidate& own, bool in_full) const;
    void close_event(const Octave& octave, Workbench& bench, Arbiter& arbiter, Frame end);
    [[nodiscard]] Claim claim_of(const SSearch::Found& s) const;

    bool hasty_;
    float least_log_odds_;
    Frame next_step_ = 0;
    std::array<Candidate, 32> candidates_{};
    std::int64_t proposed_ = 0, judged_ = 0;
    Event event_;
    std::array<Claim, 32> claims_{};
    std::int64_t claimed_ = 0;
};

}  // namespace kalpick
