#include "auto/peaks.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "auto/weights.hpp"
#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr auto in_output_units(float log_odds) { return static_cast<std::int16_t>(log_odds / output_unit); }

// A peak's probability is over 3%.
constexpr auto least_height = in_output_units(-3.476F);
// The last layers sleep through a block unless its largest probability is expected to pass 1.3%.
constexpr auto waking_height = in_output_units(-4.3F);
// No peak is kept that would score under 2%.
constexpr float least_log_odds = -3.9F;
constexpr std::int16_t asleep = INT16_MIN;
// A P loses these log odds where no horizontal can bear it out. Real noise then gives about as many as on three
// components.
constexpr float vertical_loss = 0.35F;
// It was taught bells of these standard deviations, in frames, so that their area is the probability of an arrival.
constexpr std::array<double, 2> bell_widths{8, 11};
constexpr Frame block_rows = block_frames / row_frames;

}  // namespace

void Peak::transfer(StateArchive& archive, int finest, int coarsest) {
    archive.bounded(octave, finest, coarsest);
    archive.bounded(row, 0, StateArchive::largest_count >> octave);
    archive.bounded(is_s, 0, 1);
    archive.value(log_odds);
    archive.value(probabilities);
}

PeakFinder::PeakFinder(int octave, bool prompt, double low, double high)
    : octave_(octave),
      prompt_(prompt),
      batch_(std::max(batch_frames >> octave, span_frames)),
      features_(octave, prompt, low, high),
      rises_(detector_graph(prompt).find("rises")),
      shape_(detector_graph(prompt).find("shape")),
      wake_(detector_graph(prompt).find(prompt ? "context" : "wake")),
      phases_(detector_graph(prompt).find("phases")),
      network_(detector_graph(prompt), wake_, phases_, batch_),
      // Enough for a peak of each phase every sixth row, through a batch and the end of a run.
      peaks_(static_cast<size_t>(2 * (batch_ + 6 * span_frames) / ((peak_rows + 1) * row_frames))) {}

void PeakFinder::begin(const Level& level) {
    start_at(rounded_down(level.first(), span_frames));
    next_row_ = rounded_up(level.first() + least_lead, row_frames) / row_frames;
    first_waiting_ = waiting_ = 0;
}

void PeakFinder::start_at(Frame first) {
    first_ = scanned_ = first;
    features_.begin();
    network_.begin(first);
}

void PeakFinder::scan(const Pyramid& pyramid) {
    advance(pyramid, rounded_down(features_.ready(pyramid) * cell_frames, step(prompt_)), INT64_MAX);
}

void PeakFinder::finish(const Pyramid& pyramid, Frame end) {
    const Frame ahead = look_ahead(prompt_) - Features::lag(prompt_);
    advance(pyramid, rounded_up(end - least_tail + ahead, step(prompt_)), end - least_tail);
}

void PeakFinder::advance(const Pyramid& pyramid, Frame end, Frame last_peak) {
    while (scanned_ < end) {
        for (const Frame stop = std::min(end, scanned_ + batch_); scanned_ < stop;) {
            constexpr Frame most = Features::most_cells * cell_frames;
            const Frame cell = scanned_ / cell_frames;
            scanned_ = std::min(stop, rounded_down(scanned_, most) + most);
            features_.make(pyramid, cell, scanned_ / cell_frames - cell, network_.input(rises_, cell),
                           network_.input(shape_, cell / block_cells));
        }
        Row cell = std::max(network_.allowed(phases_), first_ / cell_frames);
        network_.advance(scanned_);
        const auto is_awake = [&](Row one) {
            return prompt_ || *network_.row(wake_, one / block_cells) > waking_height;
        };
        for (const Row allowed = network_.allowed(phases_); cell < allowed;) {
            const bool awake = is_awake(cell);
            Row next = rounded_down(cell, block_cells) + block_cells;
            while (next < allowed && is_awake(next) == awake) next += block_cells;
            decode(cell, std::min(next, allowed), awake);
            cell = next;
        }
        find_peaks(pyramid[octave_], std::min(taken() - look_ahead(prompt_), last_peak) / row_frames);
    }
}

void PeakFinder::decode(Row first, Row end, bool is_awake) {
    for (Row block = first / block_cells; block * block_cells < end; ++block) {
        was_awake_[static_cast<size_t>(block) % was_awake_.size()] = is_awake ? 1 : 0;
        if (!is_awake)
            std::fill_n(&odds_[static_cast<size_t>(block * block_rows) % kept_rows], block_rows, Odds{asleep, asleep});
    }
    if (!is_awake) return;
    network_.make(phases_, first, end);
    for (Row cell = first; cell < end; ++cell)
        std::memcpy(&odds_[static_cast<size_t>(cell * cell_rows) % kept_rows], network_.row(phases_, cell),
                    cell_rows * sizeof(Odds));
    for (Frame row = first * cell_rows; row < end * cell_rows && odds_sink_ != nullptr; ++row)
        odds_sink_->see(octave_, row, odds_[static_cast<size_t>(row) % kept_rows]);
}

bool PeakFinder::is_peak(Frame row, bool is_s) const {
    const std::int16_t height = odds(row, is_s);
    for (Frame away = 2; away <= peak_rows; ++away) {
        if (odds(row - away, is_s) >= height || odds(row + away, is_s) > height) return false;
    }
    // One onset has one name.
    const std::int16_t other = odds(row, !is_s);
    return other < height || other < odds(row + (is_s ? -2 : 2), !is_s);
}

Peak PeakFinder::peak_at(const Level& level, Frame row, bool is_s) const {
    Peak peak{row, octave_, is_s ? 1 : 0};
    float mass = 0;
    for (size_t k = 0; k < peak.probabilities.size(); ++k)
        mass += peak.probabilities[k] =
            probability_of(odds(row - peak_rows + static_cast<Frame>(k), is_s) * output_unit);
    mass *= static_cast<float>(row_frames / (std::sqrt(2 * pi) * bell_widths[is_s ? 1 : 0]));
    const Calibration& weights = calibration(prompt_, is_s);
    peak.log_odds = weights[0] + weights[1] * std::log(mass) + weights[2] * mass +
                    weights[3] * -std::log(1.001F - peak.probabilities[peak_rows]);
    // With no vertical to show its P, an S is none the less likely for lacking one.
    const unsigned live = level.live(row / cell_rows);
    if (is_s && live != 0 && (live & 1U) == 0) peak.log_odds += lone_loss;
    if (!is_s && live == 1) peak.log_odds -= vertical_loss;
    return peak;
}

// Bit 2 k is set if row `first` + k is high enough for a P and above the rows beside it, and the next bit for an S.
unsigned PeakFinder::crests(Frame first, Frame end) const {
    unsigned found = 0;
    for (Frame row = end; row-- > first;) {
        for (const bool is_s : {true, false}) {
            const int least = std::max<int>(std::max(least_height, odds(row - 1, is_s)), odds(row + 1, is_s) - 1);
            found = 2 * found + (odds(row, is_s) > least ? 1 : 0);
        }
    }
    return found;
}

void PeakFinder::find_peaks(const Level& level, Frame end_row) {
    while (next_row_ < end_row) {
        const Frame block = next_row_ / block_rows, end = std::min(end_row, (block + 1) * block_rows);
        const bool was_awake = was_awake_[static_cast<size_t>(block) % was_awake_.size()] != 0;
        for (unsigned left = was_awake ? crests(next_row_, end) : 0; left != 0; left &= left - 1) {
            const int bit = log2_of(left & (0 - left));
            const Frame row = next_row_ + bit / 2;
            if (!is_peak(row, bit % 2 != 0) || waiting_ == peaks_.size()) continue;
            const Peak peak = peak_at(level, row, bit % 2 != 0);
            if (peak.log_odds > least_log_odds) peaks_[(first_waiting_ + waiting_++) % peaks_.size()] = peak;
        }
        next_row_ = end;
    }
}

Peak PeakFinder::take_next() {
    --waiting_;
    return peaks_[std::exchange(first_waiting_, first_waiting_ + 1 < peaks_.size() ? first_waiting_ + 1 : 0)];
}

void PeakFinder::transfer_portable(StateArchive& archive, const Level& level) {
    if (archive.is_loading()) begin(level);
    const Frame earliest = next_row_;
    if (archive.version() > 2) {
        archive.bounded(next_row_, level.first() / row_frames, (level.appended() + span_frames) / row_frames);
    } else {
        // Format 2 had sought peaks this far. Its network placed them a little differently, so the last rows are
        // searched again.
        const Frame sought = rounded_down(level.ready(), step(prompt_)) - (prompt_ ? 104 : 520);
        next_row_ = sought / row_frames - 2;
    }
    archive.bounded(waiting_, 0, static_cast<std::int64_t>(peaks_.size()));
    for (size_t i = 0; i < waiting_; ++i) {
        Peak& peak = peaks_[(first_waiting_ + i) % peaks_.size()];
        peak.transfer(archive, octave_, octave_);
        archive.require(peak.centre() < level.appended());
    }
    if (!archive.is_loading() || !archive.sound()) return;
    if (level.oldest() > level.first()) start_at(rounded_up(level.oldest(), span_frames) + span_frames);
    next_row_ = std::max({next_row_, earliest, first_ / row_frames + peak_rows});
}

void PeakFinder::transfer_exact(StateArchive& archive) {
    features_.transfer(archive);
    network_.transfer(archive);
    archive.value(odds_);
    archive.value(was_awake_);
}

}  // namespace kalpick
