// Makes one list of arrivals from the peaks of all octaves: which octave reports each, and which P an S belongs to.
// Nothing here depends on min_score, which only spares the timing of picks that will not be given.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "auto/onset.hpp"
#include "auto/peaks.hpp"
#include "detector.hpp"

namespace kalpick {

constexpr double default_min_score = 0.4;

/// Times and measures a peak. Only a forged checkpoint has one that cannot be timed.
class PeakTimer {
public:
    virtual ~PeakTimer() = default;
    virtual std::optional<Onset> time(const Peak& peak) = 0;
    virtual RunPick measure(const Peak& peak, const Onset& onset) = 0;
};

class Arbiter {
public:
    static constexpr int most_octaves = 7;
    /// The next octave shows the same arrival within 24 of its frames.
    static constexpr Frame match_frames = 24;
    /// An S is given a P up to 4,096 frames before it, in the coarser of their octaves.
    static constexpr Frame furthest_p = 4096;

    Arbiter(int finest, int coarsest, bool has_horizontals, double min_score);

    void begin();
    /// Each octave's peaks come in order, and before those of the next that lie at the same time.
    void consider(const Peak& peak, PeakTimer& timer, RunPickSink& sink);
    /// An octave has shown all its peaks before this frame of the input.
    void pass(int octave, Frame until, PeakTimer& timer, RunPickSink& sink);
    /// For each octave from the finest, the least `until` at which its passing decides anything, or INT64_MAX.
    [[nodiscard]] std::array<Frame, most_octaves> awaited() const;
    /// The earliest frame of the input that an arrival waiting here may have.
    [[nodiscard]] Frame earliest() const;
    /// The frame of the last peak that waits here.
    [[nodiscard]] Frame latest() const;
    [[nodiscard]] std::size_t memory_bytes() const;
    void transfer(StateArchive& archive);

private:
    /// A peak that waits for the next octave, with the last octave's peak of the same arrival, if that had one.
    struct Undecided {
        Peak peak;
        std::optional<Peak> finer;
    };
    /// A peak that has been decided on.
    struct Known {
        Frame frame = -1, onset = -1;  // The onset is -1 if it was not timed.
        float score = 0;
        float answered = 0;  // For a P, the score of its best S so far.
        std::int32_t octave = 0, is_s = 0;
        float open = 0, as_s = 0;  // The probabilities that it is a P with no S yet, and that it is an S.

        void answer(float s_score);
    };
    /// An S whose P a coarser octave may yet show.
    struct Unpaired {
        Peak peak;
        RunPick arrival;  // Its frame is -1 if it was not timed.
    };

    [[nodiscard]] bool is_known(const Peak& peak) const;
    /// Calls `visit` with the recent peaks that may lie within the given frames before this one, newest first.
    template <class Self, class Visit>
    static void each_known(Self& self, Frame frame, Frame reach, Visit visit);
    [[nodiscard]] Frame pairing_frame(const Peak& s) const;
    [[nodiscard]] bool may_be_misnamed(const Pick& across) const;
    void decide(const Undecided& undecided, PeakTimer& timer, RunPickSink& sink);
    /// The probability that a P without an S comes before this one.
    [[nodiscard]] float open_p(const Peak& s) const;
    /// The best score of an S from `first` up to `end` frames before the peak, and after the input's frame `earliest`.
    [[nodiscard]] float surest_s(const Peak& peak, Frame first, Frame end, Frame earliest = -1) const;
    /// The log odds that a peak gains from the arrivals before it.
    [[nodiscard]] float context_gain(const Peak& peak) const;
    [[nodiscard]] bool repeats(const Peak& peak, Frame onset, float score) const;
    [[nodiscard]] bool is_in_doubt(const Known& p, const Peak& s) const;
    void pair(const Unpaired& s, RunPickSink& sink);

    int finest_, coarsest_;
    bool has_horizontals_;
    float min_score_;
    std::vector<Undecided> undecided_;
    std::vector<Unpaired> unpaired_;
    std::array<Known, 256> known_{};
    std::int64_t known_count_ = 0;
};

}  // namespace kalpick
