#include "auto/peaks.hpp"

#include <algorithm>
#include <cmath>

#include "auto/weights.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr float least_height = 0.03F;
// The last layers sleep through a block unless its largest probability is expected to pass 1%.
constexpr float waking_log_odds = -4.6F;
// A finer octave has more rows in a second than the next, and so more chances to be wrong. Its log odds are lower by
// this, for each of the next few octaves. Beyond those, events too come faster, as they do in a mine or a laboratory.
constexpr float octave_rarity = 0.25F;
constexpr int rarer_octaves = 2;
// The network's last layers have a row for this many of the features'.
constexpr Frame rows_a_cell = 2, cell_frames = rows_a_cell * row_frames, block_cells = block_frames / cell_frames;
// It was taught bells of these standard deviations, in frames, so that their area is the probability of an arrival.
constexpr std::array<double, 2> bell_widths{8, 11};

}  // namespace

void Peak::transfer(StateArchive& archive, int finest, int coarsest) {
    archive.bounded(octave, finest, coarsest);
    archive.bounded(row, 0, StateArchive::largest_count >> octave);
    archive.bounded(is_s, 0, 1);
    archive.value(log_odds);
    archive.value(probabilities);
}

PeakFinder::PeakFinder(int octave, int coarser, bool prompt, Frame batch_frames, double low, double high)
    : octave_(octave),
      rarity_(octave_rarity * static_cast<float>(std::min(coarser, rarer_octaves))),
      prompt_(prompt),
      batch_frames_(batch_frames),
      features_(octave, low, high),
      rises_(detector_graph().find("rises")),
      shape_(detector_graph().find("shape")),
      wake_(detector_graph().find(prompt ? "past5" : "wake")),
      phases_(detector_graph().find(prompt ? "prompt_phases" : "phases")),
      network_(detector_graph(), wake_, phases_, batch_frames) {}

void PeakFinder::begin(const Octave& octave) {
    start_at(octave.start());
    first_waiting_ = waiting_ = 0;
}

void PeakFinder::start_at(Frame first) {
    first_ = scanned_ = first;
    features_.begin();
    network_.begin(first);
    probabilities_ = {};
    last_awake_row_ = INT64_MIN;
}

void PeakFinder::scan(const Octave& octave, Frame end) {
    const Frame ready = octave.ready() - octave.ready() % step(prompt_);
    while (scanned_ < ready) {
        const Frame first_row = std::max(known_until(), octave.first() + least_lead + row_frames - 1) / row_frames;
        run_network(octave, std::min(ready, scanned_ + batch_frames_));
        find_peaks(octave, first_row, std::min(known_until(), end - least_tail) / row_frames);
    }
}

void PeakFinder::run_network(const Octave& octave, Frame end) {
    while (scanned_ < end) {
        const Frame block = scanned_ / block_frames, row = scanned_ / row_frames;
        scanned_ = std::min(end, (block + 1) * block_frames);
        // NOLINTBEGIN(cppcoreguidelines-pro-type-member-init)
        std::array<float, block_rows * row_features> rises;
        std::array<float, shape_features> shape;
        // NOLINTEND(cppcoreguidelines-pro-type-member-init)
        features_.make(octave, row, scanned_ / row_frames - row, rises.data(), shape.data());
        network_.write(rises_, row, scanned_ / row_frames - row, rises.data());
        if (scanned_ % block_frames == 0) network_.write(shape_, block, 1, shape.data());
    }
    Row cell = std::max(network_.allowed(phases_), first_ / cell_frames);
    network_.advance(scanned_);
    const auto is_awake = [&](Row one) { return prompt_ || *network_.row(wake_, one / block_cells) > waking_log_odds; };
    for (const Row allowed = network_.allowed(phases_); cell < allowed;) {
        Row next = cell + 1;
        while (next < allowed && is_awake(next) == is_awake(cell)) ++next;
        decode(cell, next, is_awake(cell));
        cell = next;
    }
}

void PeakFinder::decode(Row first, Row end, bool is_awake) {
    if (is_awake) {
        network_.make(phases_, first, end);
        last_awake_row_ = end * rows_a_cell;
    }
    for (Frame row = first * rows_a_cell; row < end * rows_a_cell; ++row) {
        const float* log_odds = network_.row(phases_, row / rows_a_cell) + 2 * (row % rows_a_cell);
        auto& both = probabilities_[static_cast<size_t>(row) % probabilities_.size()];
        for (size_t phase = 0; phase < 2; ++phase) both[phase] = is_awake ? probability_of(log_odds[phase]) : 0.0F;
    }
}

bool PeakFinder::is_peak(Frame row, bool is_s) const {
    const float height = probability(row, is_s);
    if (!(height > least_height)) return false;
    for (Frame away = 1; away <= peak_rows; ++away) {
        if (probability(row - away, is_s) >= height || probability(row + away, is_s) > height) return false;
    }
    // One onset has one name.
    const float other = probability(row, !is_s);
    return other < height || other < probability(row + (is_s ? -2 : 2), !is_s);
}

void PeakFinder::find_peaks(const Octave& octave, Frame first_row, Frame end_row) {
    for (Frame row = first_row; row < std::min(end_row, last_awake_row_); ++row) {
        for (const bool is_s : {false, true}) {
            if (!is_peak(row, is_s) || waiting_ == peaks_.size()) continue;
            Peak& peak = peaks_[(first_waiting_ + waiting_++) % peaks_.size()];
            peak = {row, octave_, is_s ? 1 : 0};
            float mass = 0;
            for (size_t k = 0; k < peak.probabilities.size(); ++k)
                mass += peak.probabilities[k] = probability(row - peak_rows + static_cast<Frame>(k), is_s);
            mass *= static_cast<float>(row_frames / (std::sqrt(2 * pi) * bell_widths[is_s ? 1 : 0]));
            const Calibration& weights = calibration(prompt_, is_s);
            peak.log_odds = weights[0] - rarity_ + weights[1] * std::log(mass) + weights[2] * mass +
                            weights[3] * -std::log(1.001F - probability(row, is_s));
            // With no vertical to show its P, an S is none the less likely for lacking one.
            if (is_s && (octave.live(row) & 1U) == 0) peak.log_odds += lone_loss;
        }
    }
}

void PeakFinder::take_next() {
    first_waiting_ = (first_waiting_ + 1) % peaks_.size();
    --waiting_;
}

Frame PeakFinder::latest() const {
    Frame frame = 0;
    for (size_t i = 0; i < waiting_; ++i)
        frame = std::max(frame, peaks_[(first_waiting_ + i) % peaks_.size()].input_frame());
    return frame;
}

void PeakFinder::transfer_peaks(StateArchive& archive, const Octave& octave) {
    scanned_ = octave.ready() - octave.ready() % step(prompt_);
    archive.bounded(waiting_, 0, static_cast<std::int64_t>(peaks_.size()));
    for (size_t i = 0; i < waiting_; ++i)
        peaks_[(first_waiting_ + i) % peaks_.size()].transfer(archive, octave_, octave_);
}

void PeakFinder::transfer_state(StateArchive& archive) {
    archive.bounded(first_, 0, scanned_);
    archive.require(first_ % block_frames == 0);
    if (!archive.sound()) return;
    features_.transfer(archive);
    network_.transfer(archive, first_, scanned_);
    archive.value(probabilities_);
    archive.value(last_awake_row_);
}

void PeakFinder::rebuild(const Octave& octave) {
    const Frame end = scanned_;
    start_at(std::min(octave.oldest(), end - end % block_frames));
    while (scanned_ < end) run_network(octave, std::min(end, scanned_ + batch_frames_));
}

}  // namespace kalpick
