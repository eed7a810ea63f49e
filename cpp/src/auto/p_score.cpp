#include "auto/p_score.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr Frame past_reach = 1280;

// Compares windows after an onset with the noise before it.
class Contrast {
public:
    Contrast(const History& history, Frame onset, Frame end)
        : history_(history),
          onset_(onset),
          end_(end),
          noise_(history.log_energy(std::max(onset - 256, settling_frames), onset)) {}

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

private:
    const History& history_;
    Frame onset_, end_;
    BandRow noise_;
};

float compressed(float rise) { return std::log(0.2F + rise); }

// How the start of an arrival stands against the ups and downs of the past.
struct Past {
    float unusual;  // In standard deviations.
    float raised;   // How far the moments before the onset were above the past's level.
};

Past past_of(const History& history, Frame onset, Frame end) {
    constexpr Frame width = 32;
    std::array<BandRow, past_reach / width + 2> logs;
    const auto before = static_cast<size_t>(std::clamp<Frame>(onset - settling_frames, width, past_reach) / width);
    for (size_t block = 0; block < before + 2; ++block) {
        const Frame first = onset + (static_cast<Frame>(block) - static_cast<Frame>(before)) * width;
        logs[block] = history.energy(first, std::min(first + width, end));
        history.kernels().logs(logs[block].lanes, 2 * bands);
    }
    BandRow mean{};
    history.kernels().add_rows(logs.data(), before, mean);
    for (float& lane : mean.lanes) lane /= static_cast<float>(before);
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
    return {(after - usual) / (spread + 0.05F), (excess[before - 1] + excess[std::max<size_t>(before, 2) - 2]) / 2};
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

float first_look(const Octave& octave, const Candidate& candidate) {
    const History& history = octave.history;
    const Onset& onset = candidate.onset;
    const Frame end = candidate.frame + onset_horizon;
    const Contrast contrast(history, onset.frame, end);
    const Rise start = contrast.over(0, 20), soon = contrast.over(0, 64);
    const Past past = past_of(history, onset.frame, end);
    Odds odds(octave);
    odds.add(Term::look_bias, 1);
    odds.add(Term::look_rise, std::log(candidate.rise));
    odds.add(Term::look_vertical_rise, compressed(soon.vertical));
    odds.add(Term::look_upright, compressed(soon.vertical) - compressed(soon.horizontal));
    odds.add(Term::look_starts_upright, compressed(start.vertical) - compressed(start.horizontal));
    odds.add(Term::look_unusual, tempered(past.unusual));
    odds.add(Term::look_already_raised, tempered(past.raised));
    odds.add(Term::look_steeper_before, steeper(history, candidate, -160, -32, combined));
    odds.add(Term::look_sharpness, onset.sharpness);
    odds.add(Term::look_change, onset.change / 2);
    odds.add(Term::look_white_change, onset.white_change / 2);
    odds.add(Term::look_white_vertical_change, onset.white_vertical_change / 2);
    return odds.decide(onset.frame);
}

float verdict(const Octave& octave, const Candidate& candidate, const Rivals& rivals, const Context& context) {
    const History& history = octave.history;
    const Contrast contrast(history, candidate.onset.frame, candidate.frame + verdict_horizon);
    const Rise soon = contrast.over(0, 64), next = contrast.over(64, 192), late = contrast.over(192, 512, false);
    Odds odds(octave);
    odds.add(Term::p_bias, 1);
    odds.add(Term::p_first_look, candidate.first_look);
    odds.add(Term::p_rise, compressed(combined(soon)));
    odds.add(Term::p_goes_on, compressed(next.vertical));
    odds.add(Term::p_turns_horizontal, compressed(next.horizontal) - compressed(next.vertical));
    odds.add(Term::p_lasts, tempered((late.vertical + late.horizontal) / 2));
    odds.add(Term::p_ends_horizontal, tempered(late.horizontal) - tempered(late.vertical));
    constexpr Frame last_rise = verdict_horizon - rise_frames;
    odds.add(Term::p_vertical_rise_follows,
             steeper(history, candidate, 64, last_rise, [](Rise r) { return r.vertical; }));
    odds.add(Term::p_horizontal_rise_follows,
             steeper(history, candidate, 64, last_rise, [](Rise r) { return r.horizontal; }));
    odds.add(Term::p_rival_just_before, tempered(rivals.just_before));
    odds.add(Term::p_rival_just_after, tempered(rivals.just_after));
    odds.add(Term::p_rival_later, tempered(rivals.later));
    odds.add(Term::p_in_event, context.in_event);
    odds.add(Term::p_is_an_s, context.is_its_s);
    odds.add(Term::p_after_an_s, context.s_has_passed);
    odds.add(Term::p_before_an_s, context.s_is_to_come);
    odds.add(Term::p_larger_than_last, context.larger);
    return odds.decide(candidate.onset.frame);
}

float hasty_verdict(const Octave& octave, const Candidate& candidate, const Rivals& rivals, const Context& context) {
    Odds odds(octave);
    odds.add(Term::hasty_bias, 1);
    odds.add(Term::hasty_first_look, candidate.first_look);
    odds.add(Term::hasty_rival_just_before, tempered(rivals.just_before));
    odds.add(Term::hasty_in_event, context.in_event);
    odds.add(Term::hasty_is_an_s, context.is_its_s);
    odds.add(Term::hasty_after_an_s, context.s_has_passed);
    return odds.decide(candidate.onset.frame);
}

}  // namespace kalpick
