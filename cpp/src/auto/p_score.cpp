#include "auto/p_score.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr Frame past_reach = 1280;

// Compares windows after an onset with the noise before it.
class Contrast {
public:
    Contrast(const History& history, Frame onset, Frame end)
        : history_(history), onset_(onset), end_(end), noise_(history.level_before(onset, 256)) {
        history.kernels().logs(noise_.lanes, 2 * bands);
    }

    // The weighted log ratio: all of it, or only in the bands where it is positive.
    [[nodiscard]] Rise over(Frame first, Frame end, bool only_positive = true) const {
        const Frame last = std::min({onset_ + end, end_, history_.frames()});
        const BandRow signal = history_.log_energy(std::min(onset_ + first, last - 16), last);
        Rise sum{};
        for (size_t lane = 0; lane < 2 * bands; ++lane) {
            const float ratio = signal.lanes[lane] - noise_.lanes[lane];
            (lane < bands ? sum.vertical : sum.horizontal) +=
                history_.weights().lanes[lane] * (only_positive ? positive(ratio) : ratio);
        }
        return sum;
    }

    // The log of the vertical's greatest energy to come, over its energy at the start.
    [[nodiscard]] float peak_over_start() const {
        const auto total = [&](Frame first) {
            const BandRow energy = history_.energy(first, first + 64);
            float sum = 0;
            for (size_t band = 0; band < bands; ++band) {
                sum += history_.weights().lanes[band] * energy.lanes[band] * history_.weights().lanes[band];
            }
            return sum;
        };
        float peak = total(onset_);
        for (Frame first = onset_ + 64; first + 64 <= std::min(end_, history_.frames()); first += 64)
            peak = std::max(peak, total(first));
        return std::log(peak / total(onset_));
    }

private:
    const History& history_;
    Frame onset_, end_;
    BandRow noise_;
};

float compressed(float rise) { return std::log(0.2F + rise); }

// How the start of an arrival stands against the ups and downs of the past.
struct Past {
    float unusual;    // In standard deviations.
    float best_band;  // The most that one band of the vertical stands out, in its own standard deviations.
};

Past past_of(const History& history, Frame onset, Frame end) {
    constexpr Frame width = 32;
    std::array<BandRow, past_reach / width + 2> logs;
    const auto before = static_cast<size_t>(std::clamp<Frame>(onset - settling_frames, width, past_reach) / width);
    const auto first_row = static_cast<size_t>((onset - static_cast<Frame>(before) * width) / row_frames);
    history.kernels().means(history.rows(), History::row_mask, first_row, width / row_frames, before, true,
                            logs.data());
    logs[before] = history.log_energy(onset, std::min(onset + width, end));
    logs[before + 1] = history.log_energy(onset + width, std::min(onset + 2 * width, end));
    BandRow mean{};
    for (size_t block = 0; block < before; ++block) {
        for (size_t lane = 0; lane < 2 * bands; ++lane) mean.lanes[lane] += logs[block].lanes[lane];
    }
    for (float& lane : mean.lanes) lane /= static_cast<float>(before);
    BandRow scatter{};
    for (size_t block = 0; block < before; ++block) {
        for (size_t lane = 0; lane < 2 * bands; ++lane) {
            const float away = logs[block].lanes[lane] - mean.lanes[lane];
            scatter.lanes[lane] += away * away;
        }
    }
    float best_band = 0;
    for (size_t band = 0; band < bands; ++band) {
        const float lift = (2 * logs[before].lanes[band] + logs[before + 1].lanes[band]) / 3 - mean.lanes[band];
        const float deviations = lift / std::sqrt((scatter.lanes[band] + 1) / static_cast<float>(before + 2));
        best_band = std::max(best_band, history.weights().lanes[band] > 0 ? deviations : 0);
    }
    std::array<float, logs.size()> excess{};
    for (size_t block = 0; block < before + 2; ++block) {
        Quad sum{};
        for (size_t lane = 0; lane < 2 * bands; lane += 4) {
            const auto quad = [lane](const BandRow& row) {
                return Quad{{row.lanes[lane], row.lanes[lane + 1], row.lanes[lane + 2], row.lanes[lane + 3]}};
            };
            sum = sum + quad(history.weights()) * greater(quad(logs[block]) - quad(mean), Quad{});
        }
        excess[block] = (sum[0] + sum[1] + sum[2] + sum[3]) / 2;
    }
    float sum = 0, squares = 0;
    for (size_t block = 0; block < before; ++block) sum += excess[block], squares += excess[block] * excess[block];
    const float usual = sum / static_cast<float>(before);
    const float spread = std::sqrt(positive(squares / static_cast<float>(before) - usual * usual));
    const float after = (excess[before] + excess[before + 1]) / 2;
    return {(after - usual) / (spread + 0.05F), best_band};
}

// How far the steepest rise in a window beats the candidate's.
template <class Part>
float steeper(const History& history, const Candidate& candidate, Frame first, Frame end, Part part) {
    float most = 0;
    const Frame last = std::min(candidate.frame + end, history.frames() - rise_frames);
    for (Frame frame = candidate.frame + first; frame <= last; frame += step_frames)
        most = std::max(most, part(history.rise(frame)));
    return positive(0.7F + std::log((most + 0.1F) / candidate.rise));
}

}  // namespace

float glance(const Octave& octave, const Candidate& candidate) {
    const History& history = octave.history;
    const Frame at = candidate.frame;
    // A short wavelet lifts one band for a couple of its periods, and hardly shows in the sum over all.
    const BandRow level = history.level_before(at - 16, 400);
    std::array<BandRow, 12> steps;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    const auto count = static_cast<size_t>(std::min<Frame>(history.frames() - at, onset_horizon) / step_frames);
    history.kernels().means(history.rows(), History::row_mask, static_cast<size_t>(at / row_frames),
                            step_frames / row_frames, count, false, steps.data());
    constexpr std::array<size_t, 5> steps_of_band{2, 2, 3, 5, 8};
    float burst = 1, sustained = 0;
    for (size_t band = 0; band < steps_of_band.size(); ++band) {
        float sum = 0;
        for (size_t step = 0; step < count && history.weights().lanes[band] > 0; ++step) {
            sum += steps[step].lanes[band] -
                   (step >= steps_of_band[band] ? steps[step - steps_of_band[band]].lanes[band] : 0);
            burst = std::max(burst, sum / (static_cast<float>(steps_of_band[band]) * level.lanes[band]));
        }
    }
    const BandRow after = history.energy(at, at + onset_horizon);
    for (size_t lane = 0; lane < 2 * bands; ++lane)
        sustained += history.weights().lanes[lane] * after.lanes[lane] / level.lanes[lane] / 2;
    Odds odds(octave);
    odds.add(Term::glance_bias, 1);
    odds.add(Term::glance_rise, std::log(candidate.rise));
    odds.add(Term::glance_burst, tempered(std::log(burst)));
    odds.add(Term::glance_sustained, tempered(std::log(sustained)));
    odds.add(Term::glance_steeper_before, steeper(history, candidate, -160, -32, combined));
    return odds.decide(at);
}

float first_look(const Octave& octave, const Candidate& candidate) {
    const History& history = octave.history;
    const Onset& onset = candidate.onset;
    const Frame end = candidate.frame + onset_horizon;
    const Contrast contrast(history, onset.frame, end);
    const Rise start = contrast.over(0, 20), soon = contrast.over(0, 64);
    const Past past = past_of(history, onset.frame, end);
    const BandRow before = history.log_energy(onset.frame - 64, onset.frame),
                  after = history.log_energy(onset.frame, onset.frame + 32);
    float step = 0;
    for (size_t band = 0; band < bands; ++band) {
        step = std::max(step, std::sqrt(history.weights().lanes[band]) * (after.lanes[band] - before.lanes[band]));
    }
    Odds odds(octave);
    odds.add(Term::look_bias, 1);
    odds.add(Term::look_glance, candidate.glance);
    odds.add(Term::look_rise, std::log(candidate.rise));
    odds.add(Term::look_starts_upright, compressed(start.vertical) - compressed(start.horizontal));
    odds.add(Term::look_flat, positive(compressed(soon.horizontal) - compressed(soon.vertical)));
    odds.add(Term::look_unusual, tempered(past.unusual));
    odds.add(Term::look_best_band, tempered(past.best_band));
    odds.add(Term::look_band_step, tempered(step));
    odds.add(Term::look_young, positive(1 - static_cast<float>(onset.frame - 72) / 140));
    odds.add(Term::look_spread, std::log(onset.spread + 0.5F));
    odds.add(Term::look_change, onset.change / 2);
    odds.add(Term::look_white_change, onset.white_change / 2);
    return odds.decide(onset.frame);
}

Verdict::Verdict(const Octave& octave, const Candidate& candidate, float rival, bool hasty)
    : odds_(octave), subject_(candidate.onset.frame), hasty_(hasty) {
    odds_.add(hasty ? Term::hasty_bias : Term::p_bias, 1);
    odds_.add(hasty ? Term::hasty_first_look : Term::p_first_look, candidate.first_look);
    odds_.add(hasty ? Term::hasty_rival : Term::p_rival, tempered(rival));
    if (hasty) return;
    const History& history = octave.history;
    const Contrast contrast(history, candidate.onset.frame, candidate.frame + verdict_horizon);
    const Rise soon = contrast.over(0, 64), next = contrast.over(64, 192), late = contrast.over(192, 512, false);
    const auto follows = [&](auto part) {
        return steeper(history, candidate, 64, verdict_horizon - rise_frames, part);
    };
    const float growth = contrast.peak_over_start();
    odds_.add(Term::p_rise, compressed(combined(soon)));
    odds_.add(Term::p_turns_horizontal, compressed(next.horizontal) - compressed(next.vertical));
    odds_.add(Term::p_lasts, tempered((late.vertical + late.horizontal) / 2));
    odds_.add(Term::p_vertical_rise_follows, follows([](Rise rise) { return rise.vertical; }));
    odds_.add(Term::p_horizontal_rise_follows, follows([](Rise rise) { return rise.horizontal; }));
    odds_.add(Term::p_dwarfed, positive(growth - 4));
    odds_.add(Term::p_dwarfed_unpolarised, octave.polarised ? 0 : positive(growth - 3));
}

float Verdict::given(const Context& context) {
    odds_.add(hasty_ ? Term::hasty_is_an_s : Term::p_is_an_s, context.is_its_s);
    odds_.add(hasty_ ? Term::hasty_in_event : Term::p_before_an_s, hasty_ ? context.in_event : context.s_is_to_come);
    return odds_.decide(subject_);
}

float lone_s_verdict(const Octave& octave, const Candidate& candidate, const SSearch::Found& s) {
    const History& history = octave.history;
    const Frame end = candidate.frame + verdict_horizon;
    const Contrast contrast(history, candidate.onset.frame - buried_p_lead, end);
    const Frame at = s.frame - (candidate.onset.frame - buried_p_lead);
    const Rise own = contrast.over(at, at + 64), before = contrast.over(at - 64, at, false),
               later = contrast.over(at + 64, at + 192, false);
    Odds odds(octave);
    odds.add(Term::lone_bias, 1);
    odds.add(Term::lone_first_look, candidate.first_look);
    odds.add(Term::lone_search, tempered(std::log((s.probability + 1e-3F) / (1.001F - s.probability))));

    odds.add(Term::lone_rise, compressed(own.horizontal));
    odds.add(Term::lone_flat, compressed(own.horizontal) - compressed(own.vertical));
    odds.add(Term::lone_led_in, tempered(2 * before.vertical));
    odds.add(Term::lone_lasts, tempered(later.vertical + later.horizontal));
    odds.add(Term::lone_slow, std::log(period_at(history, s.frame, true) / 10));
    return odds.decide(s.frame);
}

}  // namespace kalpick
