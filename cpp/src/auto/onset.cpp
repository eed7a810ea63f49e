#include "auto/onset.hpp"

#include <numeric>

#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr Frame noise_reach = 288;
constexpr Frame split_reach = 128;
constexpr size_t longest_window = noise_reach + onset_horizon;
constexpr int whitening_order = 4;
// Energy this far under the window's peak is silence: analysts pass over such precursors, and filters make them.
constexpr float silence = 1e-4F;

// The frames round an arrival, smoothed and filtered to suit its period, and also whitened by the noise before it.
// The spare lane holds the vertical with a gentler filter.
class Window {
public:
    Window(const History& history, Frame first, Frame noise_end, Frame end, float period)
        : first_(first), size_(static_cast<size_t>(end - first)), noise_(static_cast<size_t>(noise_end - first)) {
        for (size_t k = 0; k < size_; ++k) white[k] = history.raw(first + static_cast<Frame>(k));
        smooth(static_cast<size_t>(period / 10));
        high_pass(period);
        whiten();
    }

    // Energies from one frame up to another, as `energy` finds them at each index.
    template <class Energy>
    size_t energies(Frame from, Frame to, float* out, Energy energy) const {
        const size_t end = std::min(size_, index(to));
        for (size_t k = index(from); k < end; ++k) *out++ = energy(k);
        return end - index(from);
    }

    [[nodiscard]] size_t index(Frame frame) const { return static_cast<size_t>(frame - first_); }
    [[nodiscard]] size_t size() const { return size_; }

    std::array<Quad, longest_window> smoothed, filtered, white;
    /// One over the noise's energy.
    Quad filtered_gain{}, white_gain{};

private:
    [[nodiscard]] Quad gain_of(const std::array<Quad, longest_window>& frames, size_t from) const {
        Quad even{}, odd{};
        for (size_t k = from; k + 1 < noise_; k += 2) {
            even = even + frames[k] * frames[k];
            odd = odd + frames[k + 1] * frames[k + 1];
        }
        return Quad::all(static_cast<float>(noise_ - from)) / (even + odd + Quad::all(1e-9F));
    }

    void smooth(size_t half) {
        std::copy_n(white.begin(), size_, smoothed.begin());
        if (half == 0) return;
        const auto at = [&](size_t k) { return white[std::clamp(k, half, size_ - 1 + half) - half]; };
        Quad sum{};
        for (size_t k = 0; k < 2 * half; ++k) sum = sum + (at(k) - white[0]);
        const float share = 1 / static_cast<float>(2 * half + 1);
        for (size_t k = 0; k < size_; ++k) {
            smoothed[k] = (sum + (at(k + 2 * half) - white[0])) * share;
            sum = sum + (at(k + 2 * half) - at(k));
        }
    }

    void high_pass(float period) {
        const float keep = std::exp(static_cast<float>(-2 * pi) / (6 * period));
        const Quad memory{{keep, keep, keep, std::sqrt(std::sqrt(keep))}};
        Quad once{}, twice{};
        filtered[0] = twice;
        for (size_t k = 1; k < size_; ++k) {
            const Quad next = memory * once + (smoothed[k] - smoothed[k - 1]);
            filtered[k] = twice = memory * twice + (next - once);
            once = next;
        }
        filtered_gain = gain_of(filtered, 0);
    }

    // Burg's lattice, fitted to the noise and run on through the arrival.
    void whiten() {
        Quad mean{};
        for (size_t k = 0; k < noise_; ++k) mean = mean + white[k];
        mean = mean * (1 / static_cast<float>(noise_));
        std::array<Quad, longest_window> backward;
        for (size_t k = 0; k < size_; ++k) backward[k] = white[k] = white[k] - mean;
        for (size_t order = 1; order <= whitening_order; ++order) {
            // backward[k - order] is the backward error that pairs with white[k].
            std::array<Quad, 2> cross{}, power{Quad::all(1e-9F)};
            for (size_t k = order; k + 1 < noise_; k += 2) {
                for (size_t way = 0; way < 2; ++way) {
                    const Quad forward = white[k + way], back = backward[k + way - order];
                    cross[way] = cross[way] + forward * back;
                    power[way] = power[way] + (forward * forward + back * back);
                }
            }
            const Quad reflection = (cross[0] + cross[1]) / (power[0] + power[1]) * 2;
            for (size_t k = order; k < size_; ++k) {
                const Quad forward = white[k];
                white[k] = forward - reflection * backward[k - order];
                backward[k - order] = backward[k - order] - reflection * forward;
            }
        }
        std::fill_n(white.begin(), whitening_order, white[whitening_order]);
        white_gain = gain_of(white, whitening_order);
    }

    Frame first_;
    size_t size_, noise_;
};

// The options of one onset, and the terms that any onset has.
class Timing {
public:
    Timing(const Octave& octave, const Window& window, Frame split_start, Frame first, Frame end)
        : octave_(octave),
          window_(window),
          split_start_(split_start),
          first_(first),
          count_(static_cast<size_t>(end - first)),
          choice_(octave, count_) {}

    // The likelihood ratio of a change at each option, for the energies up to `end`. Returns ln(1 + the best).
    template <class Energy>
    float split(Frame end, float floor_share, Series& ratios, Energy energy) {
        const size_t n = window_.energies(split_start_, end, energies_.data(), energy);
        octave_.split(energies_.data(), n, floor_share, static_cast<size_t>(first_ - split_start_), count_,
                      ratios.data());
        const float best = std::log(1 + largest(ratios.data(), count_));
        octave_.soften(ratios.data(), count_);
        return best;
    }

    // The evidence that the energy leaves the noise's, which is one, at each option. However large it then grows
    // counts for no more, so this finds a faint start that a change in variance passes over.
    template <class Energy>
    void departure(Frame end, Series& evidence, Energy energy) {
        constexpr float doubtful = 2.5F, certain = 9.0F;
        const size_t n = window_.energies(first_, end, energies_.data(), energy);
        std::fill_n(evidence.begin(), count_, 0.0F);
        float sum = 0;
        for (size_t k = n; k-- > 0;) evidence[k] = sum += (std::min(energies_[k], certain) - doubtful) / 2;
        octave_.soften(evidence.data(), count_);
    }

    void add_prior(Term linear, Term square, Frame centre, float width) {
        Series distance;
        const auto start = static_cast<float>(first_ - centre);
        for (int k = 0; k < static_cast<int>(count_); ++k)
            distance[static_cast<size_t>(k)] = (start + static_cast<float>(k)) / width;
        choice_.add(linear, distance.data());
        for (size_t k = 0; k < count_; ++k) distance[k] *= distance[k];
        choice_.add(square, distance.data());
    }

    void add(Term term, const Series& values, float gain = 1) {
        for (size_t k = 0; k < count_; ++k) energies_[k] = gain * values[k];
        choice_.add(term, energies_.data());
    }

    [[nodiscard]] Frame best_of(const Series& one, const Series& other) const {
        Series both;
        for (size_t k = 0; k < count_; ++k) both[k] = one[k] + other[k];
        return first_ + static_cast<Frame>(place_of_largest(both.data(), count_));
    }

    Onset decide() {
        std::array<std::int32_t, onset_early + onset_late> offsets{};
        std::iota(offsets.begin(), offsets.end(), 0);
        const Series& posterior = choice_.decide(first_, offsets.data());
        // The densest neighbourhood is found first, and then the likeliest frame in it.
        constexpr std::array<float, 9> bell{0.14F, 0.32F, 0.61F, 0.88F, 1.0F, 0.88F, 0.61F, 0.32F, 0.14F};
        std::array<float, onset_early + onset_late + 8> padded{}, density{};
        std::copy_n(posterior.begin(), count_, padded.begin() + 4);
        for (size_t tap = 0; tap < bell.size(); ++tap) {
            for (size_t k = 0; k < count_; ++k) density[k] += bell[tap] * padded[k + tap];
        }
        const size_t peak = place_of_largest(density.data(), count_);
        float shift = 0;
        for (size_t tap = 0; tap < bell.size(); ++tap)
            shift += bell[tap] * padded[peak + tap] * (static_cast<float>(tap) - 4);
        const float place = within(static_cast<float>(peak) + shift / density[peak], 0, static_cast<float>(count_ - 1));
        Onset onset;
        onset.frame = first_ + std::lround(place);
        onset.fraction = place - std::round(place);
        for (size_t k = 0; k < count_; ++k) {
            const float distance = std::abs(static_cast<float>(k) - place);
            onset.spread += posterior[k] * std::min(distance, 24.0F);
        }
        return onset;
    }

private:
    const Octave& octave_;
    const Window& window_;
    Frame split_start_, first_;
    size_t count_;
    Choice choice_;
    Series energies_;
};

float weighed(const Quad& frame, const Quad& gain, size_t first_lane) {
    const Quad energy = frame * frame * gain;
    return (first_lane == 0 ? energy[0] : 0) + (energy[1] + energy[2]);
}

// The sign of the vertical's first swing, if that stands clear of the noise.
std::int32_t first_motion(const Window& window, Frame onset, float period) {
    constexpr float clear = 3.2F;
    const size_t first = window.index(onset) - 2;
    const size_t end = std::min(window.size(), first + 5 + static_cast<size_t>(period / 2));
    float peak = 0;
    for (size_t k = first; k < end; ++k) peak = std::max(peak, std::abs(window.filtered[k][0]));
    const float level = std::max(clear / std::sqrt(window.filtered_gain[0]), 0.1F * peak);
    if (!(peak > 1.3F * level)) return 0;
    for (size_t k = first; k < end; ++k) {
        if (std::abs(window.filtered[k][0]) > level) return window.filtered[k][0] > 0 ? 1 : -1;
    }
    return 0;
}

}  // namespace

float period_at(const History& history, Frame frame, bool horizontal) {
    const BandRow after = history.energy(frame, frame + 64);
    const BandRow before = history.level_before(frame - 32, 160);
    float total = 0, octaves = 0;
    for (size_t band = 0; band < bands; ++band) {
        const size_t lane = band + (horizontal ? bands : 0);
        const float added = (positive(after.lanes[lane] - 3 * before.lanes[lane]) + 1e-6F * after.lanes[lane]) *
                            history.weights().lanes[band];
        total += added;
        octaves += added * static_cast<float>(band);
    }
    return within(std::exp2(0.85F * octaves / total) / band_frequency(0), 2.5F, 180.0F);
}

Onset time_p(const Octave& octave, Frame candidate, float period) {
    const Frame end = std::min(candidate + onset_horizon, octave.history.frames());
    const Window w(octave.history, std::max<Frame>(candidate - noise_reach, 0), candidate - onset_early, end, period);
    Timing timing(octave, w, candidate - split_reach, candidate - onset_early,
                  std::min(candidate + onset_late, end - 4));
    const auto vertical = [&](size_t k) { return w.filtered[k][3] * w.filtered[k][3]; };
    const auto all = [&](size_t k) { return weighed(w.filtered[k], w.filtered_gain, 0); };

    const auto white_vertical = [&](size_t k) { return w.white[k][0] * w.white[k][0] * w.white_gain[0]; };
    const auto slope = [&](size_t k) {
        const float step = w.smoothed[std::min(k + 1, w.size() - 1)][0] - w.smoothed[std::max<size_t>(k, 1) - 1][0];
        return step * step;
    };

    // A first pass finds the rise; the second ends just after it, so that later and larger swings cannot draw it on.
    Series long_all, ratios;
    const float change = timing.split(end, silence, long_all, all);
    timing.split(end, silence, ratios, vertical);
    const Frame rough = timing.best_of(long_all, ratios);
    const auto periods = [&](float count) { return static_cast<Frame>(count * period); };
    timing.add(Term::p_onset_long_change, long_all);

    timing.split(rough + 16 + periods(1), silence, ratios, vertical);
    timing.add(Term::p_onset_vertical_change, ratios);
    timing.split(rough + 8 + periods(0.25F), silence / 100, ratios, slope);
    timing.add(Term::p_onset_slope_change, ratios);

    const Frame soon = std::max(candidate, rough) + 24;

    const float white_change = timing.split(soon, silence, ratios, white_vertical);
    // Before a slow arrival, whitening mostly brings out fast precursors that are no part of it.
    const float brisk = within(std::log2(28 / period), 0, 1);

    timing.departure(soon, ratios, white_vertical);
    timing.add(Term::p_onset_white_departure, ratios, brisk);
    timing.departure(soon, ratios, [&](size_t k) { return vertical(k) * w.filtered_gain[3]; });

    timing.add(Term::p_onset_slow_departure, ratios, 1 - brisk);

    timing.add_prior(Term::p_onset_lateness, Term::p_onset_distance, candidate, 32);

    Onset onset = timing.decide();
    onset.change = change;
    onset.white_change = white_change;

    onset.polarity = first_motion(w, onset.frame, period);
    return onset;
}

Onset time_s(const Octave& octave, Frame p, Frame rough, float period, float scale) {
    const auto frames = [&](float count) { return static_cast<Frame>(count * scale); };
    const Frame end = std::min(rough + std::min(frames(32), onset_horizon), octave.history.frames());
    const Frame first = std::max(rough - std::min(frames(20), onset_early), p + 8);
    const Frame split_start = std::max(first - frames(40), p + std::min<Frame>(frames(16), (first - p) / 2));
    const Window w(octave.history, std::max(first - 200, p - 16), first, end, period);
    Timing timing(octave, w, split_start, first, std::min({rough + frames(12), rough + onset_late, end - 4}));
    const auto horizontal = [&](size_t k) { return weighed(w.filtered[k], Quad::all(1), 1); };
    Series ratios;
    timing.split(end, silence, ratios, horizontal);
    timing.add(Term::s_onset_long_change, ratios);
    timing.split(rough + frames(8) + static_cast<Frame>(period / 2), silence, ratios, horizontal);
    timing.add(Term::s_onset_short_change, ratios);
    timing.split(end, silence, ratios, [&](size_t k) { return weighed(w.white[k], w.white_gain, 1); });
    timing.add(Term::s_onset_white_change, ratios);
    timing.add_prior(Term::s_onset_lateness, Term::s_onset_distance, rough, 8 * scale);
    return timing.decide();
}

}  // namespace kalpick
