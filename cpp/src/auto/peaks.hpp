// Searches one octave: features in, the network's probabilities of P and S, and their peaks out.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "auto/features.hpp"
#include "auto/network.hpp"

namespace kalpick {

/// A peak is the highest probability of its phase within 5 rows either side.
constexpr Frame peak_rows = 5;
/// An S gains these log odds after a sure P, and loses these with none.
constexpr float paired_gain = 1.2F, lone_loss = 1.3F;

struct Peak {
    Frame row = 0;
    std::int32_t octave = 0, is_s = 0;
    float log_odds = 0;  ///< That it is an arrival.
    std::array<float, 2 * peak_rows + 1> probabilities{};

    /// Its middle, in frames of its own octave and of the input.
    [[nodiscard]] Frame centre() const { return row * row_frames + row_frames / 2; }
    [[nodiscard]] Frame input_frame() const { return centre() * (Frame{1} << octave); }
    void transfer(StateArchive& archive, int finest, int coarsest);
};

/// Is shown the log odds of P and of S, in `output_unit`, for the rows in which the network was awake.
class OddsSink {
public:
    virtual ~OddsSink() = default;
    virtual void see(int octave, Frame row, const std::array<std::int16_t, 2>& log_odds) = 0;
};

class PeakFinder {
public:
    /// No peak lies within 80 frames of the start of a run, or within 12 of its end.
    static constexpr Frame least_lead = 80, least_tail = 12;
    /// How many frames before a peak bear on it.
    static constexpr Frame memory = 17 * span_frames + Features::memory;

    /// A `prompt` one looks less far ahead.
    /// `low` and `high` are the band in cycles a frame, if there is one.
    PeakFinder(int octave, bool prompt, double low, double high);

    /// The frames in each step by which the input is taken.
    static constexpr Frame step(bool prompt) { return prompt ? cell_frames : block_frames; }
    /// The frames before the last whole step in which peaks are not yet known.
    static constexpr Frame look_ahead(bool prompt) {
        return Features::lag(prompt) + (prompt ? 64 : 560) + peak_rows * row_frames;
    }

    void begin(const Level& level);
    /// Takes the whole steps that the pyramid has ready.
    void scan(const Pyramid& pyramid);
    /// Takes all that is left, once the pyramid is finished. `end` is where the octave's data ends.
    void finish(const Pyramid& pyramid, Frame end);
    /// The end of the input that it has taken.
    [[nodiscard]] Frame taken() const { return scanned_ + Features::lag(prompt_); }
    /// Of the oldest peak that has not been taken, or INT64_MAX if there is none.
    [[nodiscard]] Frame next_centre() const { return waiting_ == 0 ? INT64_MAX : peaks_[first_waiting_].centre(); }
    Peak take_next();
    void show_odds_to(OddsSink* sink) { odds_sink_ = sink; }

    [[nodiscard]] std::size_t memory_bytes() const { return network_.memory_bytes() + peaks_.size() * sizeof(Peak); }
    /// The peaks that wait, and how far they were sought. After loading those, scan the level's past again.
    void transfer_portable(StateArchive& archive, const Level& level);
    void transfer_exact(StateArchive& archive);

private:
    using Odds = std::array<std::int16_t, 2>;
    static constexpr std::size_t kept_rows = 512;

    void start_at(Frame first);
    /// Up to this frame of the features, and for peaks up to that one.
    void advance(const Pyramid& pyramid, Frame end, Frame last_peak);
    void decode(Row first, Row end, bool is_awake);
    void find_peaks(const Level& level, Frame end_row);
    [[nodiscard]] unsigned crests(Frame first, Frame end) const;
    /// Of a crest.
    [[nodiscard]] bool is_peak(Frame row, bool is_s) const;
    [[nodiscard]] Peak peak_at(const Level& level, Frame row, bool is_s) const;
    [[nodiscard]] std::int16_t odds(Frame row, bool is_s) const {
        return odds_[static_cast<std::size_t>(row) % kept_rows][is_s ? 1 : 0];
    }

    int octave_;
    bool prompt_;
    Frame batch_;
    Features features_;
    int rises_, shape_, wake_, phases_;
    Network network_;
    OddsSink* odds_sink_ = nullptr;
    Frame first_ = 0, scanned_ = 0;
    Frame next_row_ = 0;  // The first that has not been searched for a peak.
    std::array<Odds, kept_rows> odds_{};
    std::array<std::uint8_t, kept_rows * row_frames / block_frames> was_awake_{};  // For each block.
    std::vector<Peak> peaks_;
    std::size_t first_waiting_ = 0, waiting_ = 0;
};

}  // namespace kalpick
