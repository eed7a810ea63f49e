// Searches one octave: features in, the network's probabilities of P and S, and their peaks out.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "auto/features.hpp"
#include "auto/network.hpp"
#include "auto/octave.hpp"

namespace kalpick {

/// A peak is the highest probability of its phase within this many rows either side.
constexpr Frame peak_rows = 5;
/// An S gains these log odds after a sure P, and loses these with none.
constexpr float paired_gain = 0.7F, lone_loss = 1.5F;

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

class PeakFinder {
public:
    /// No peak lies within this many frames of the start of a run, or of its end.
    static constexpr Frame least_lead = 80, least_tail = 12;
    /// How many frames before a peak bear on it.
    static constexpr Frame memory = 52 * block_frames + Features::memory;

    /// So many `coarser` octaves are searched too. A `prompt` one looks less far ahead.
    /// `low` and `high` are the band in cycles a frame, if there is one.
    PeakFinder(int octave, int coarser, bool prompt, Frame batch_frames, double low, double high);

    /// The input is taken in steps of so many frames.
    static constexpr Frame step(bool prompt) { return prompt ? 16 : block_frames; }
    /// The peaks are known up to so many frames before the last whole step.
    static constexpr Frame look_ahead(bool prompt) { return (prompt ? 64 : 480) + peak_rows * row_frames; }

    void begin(const Octave& octave);
    /// Takes the octave's whole steps. `end` is where its data ends, if that is known.
    void scan(const Octave& octave, Frame end = INT64_MAX);
    /// How many frames wait to be scanned, and how many are best scanned at once.
    [[nodiscard]] Frame backlog(const Octave& octave) const { return octave.ready() - scanned_; }
    [[nodiscard]] Frame batch_frames() const { return batch_frames_; }
    /// Every peak whose row begins before this frame has been found.
    [[nodiscard]] Frame known_until() const { return scanned_ - look_ahead(prompt_); }
    /// The oldest peak that has not been taken, if there is one.
    [[nodiscard]] const Peak* next() const { return waiting_ == 0 ? nullptr : &peaks_[first_waiting_]; }
    void take_next();
    /// The frame of the input at which the last of them lies.
    [[nodiscard]] Frame latest() const;

    [[nodiscard]] const Features& features() const { return features_; }
    /// Of P and of S, for a row that was scanned lately.
    [[nodiscard]] float probability(Frame row, bool is_s) const {
        return probabilities_[static_cast<std::size_t>(row) % probabilities_.size()][is_s ? 1 : 0];
    }
    [[nodiscard]] std::size_t memory_bytes() const { return network_.memory_bytes(); }
    /// What any release can go on from, given the octave; then either the rest, or `rebuild`.
    void transfer_peaks(StateArchive& archive, const Octave& octave);
    void transfer_state(StateArchive& archive);
    void rebuild(const Octave& octave);

private:
    void start_at(Frame first);
    void run_network(const Octave& octave, Frame end);
    void decode(Row first, Row end, bool is_awake);
    void find_peaks(const Octave& octave, Frame first_row, Frame end_row);
    [[nodiscard]] bool is_peak(Frame row, bool is_s) const;

    int octave_;
    float rarity_;
    bool prompt_;
    Frame batch_frames_;
    Features features_;
    int rises_, shape_, wake_, phases_;
    Network network_;
    Frame first_ = 0, scanned_ = 0;
    std::array<std::array<float, 2>, 128> probabilities_{};
    Frame last_awake_row_ = 0;
    std::array<Peak, 48> peaks_{};
    std::size_t first_waiting_ = 0, waiting_ = 0;
};

}  // namespace kalpick
