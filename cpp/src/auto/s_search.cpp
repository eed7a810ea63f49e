#include "auto/s_search.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr int first_row = 3;
constexpr int rows_after_last = 3;

// Fills `out` with a value for each place, and with 0 for the last option, which is "no S".
template <class Value>
const float* each(size_t places, Series& out, Value value) {
    for (size_t i = 0; i < places; ++i) out[i] = value(i);
    out[places] = 0;
    return out.data();
}

}  // namespace

// One series for the horizontals and one for the vertical, from the bands in which this event stands out.
void SSearch::weigh_bands(const Octave& octave, const Lead& p) {
    const History& history = octave.history;
    const auto rows = static_cast<size_t>(rows_);
    const auto first = static_cast<size_t>(origin_ / row_frames);
    octave.kernels().accumulate(history.rows(), History::row_mask, first, rows, band_sums_.data());
    std::array<double, bands> loudest{};
    const size_t width = std::min<size_t>(16, rows);
    for (size_t row = 0; row + width <= rows; row += 4) {
        for (size_t band = 0; band < bands; ++band) {
            loudest[band] = std::max(loudest[band],
                                     band_sums_[row + width].lanes[bands + band] - band_sums_[row].lanes[bands + band]);
        }
    }
    std::array<float, bands> weights{};
    float total = 0;
    horizontal_noise_ = vertical_noise_ = energy_floor;
    for (size_t band = 0; band < bands; ++band) {
        const float noise = p.noise.lanes[bands + band];
        const float clear = positive(1 - 4 * noise * static_cast<float>(width * row_frames) /
                                             static_cast<float>(loudest[band] + energy_floor));
        const float gain = history.weights().lanes[band] > 0 ? clear * clear + 1e-4F : 0.0F;
        weights[band] = gain * std::pow(noise, -0.35F);
        total += rise_weights_[band] = gain * std::sqrt(history.weights().lanes[band]);
        horizontal_noise_ += weights[band] * noise;
        vertical_noise_ += weights[band] * p.noise.lanes[band];
    }
    for (float& weight : rise_weights_) weight /= total;
    for (float& weight : weights) weight /= row_frames;
    Series vertical;
    octave.kernels().weigh(history.rows(), History::row_mask, first, rows, weights.data(), vertical.data(),
                           horizontal_.data());
    double horizontal_sum = 0, vertical_sum = 0;
    for (size_t row = 0; row < rows; ++row) {
        horizontal_sums_[row + 1] = horizontal_sum += horizontal_[row];
        vertical_sums_[row + 1] = vertical_sum += vertical[row];
    }
}

// A late S, and one of long period, builds up more slowly, so windows and the spacing of places grow with both.
void SSearch::lay_places(const Lead& p) {
    places_ = 0;
    const int last = std::min(rows_ - rows_after_last, static_cast<int>(s_reach / row_frames));
    Series scales;
    for (int row = 0; row <= last; ++row) {
        const auto since = static_cast<float>(row * row_frames);
        scales[static_cast<size_t>(row)] =
            within(std::max(std::min(p.period / 12, since / 48), std::sqrt(since / 150)), 0.75F, 4);
    }
    for (int row = first_row; row <= last;) {
        const float scale = scales[static_cast<size_t>(row)];
        row_of_[places_] = row;
        offsets_[places_] = static_cast<std::int32_t>(origin_ + row * row_frames - p.frame);
        scale_of_[places_++] = scale;
        row += static_cast<int>(scale + 0.25F);
    }
    offsets_[places_] = -1;
}

// The log of the mean from `first` to `end` frames after each place, before scaling.
void SSearch::log_means(const Octave& octave, const Sums& sums, int first, int end, Series& out) const {
    const float from = static_cast<float>(first) / row_frames, to = static_cast<float>(end) / row_frames;
    for (size_t i = 0; i < places_; ++i) {
        const int low = std::clamp(row_of_[i] + static_cast<int>(from * scale_of_[i]), 0, rows_ - 1);
        const int high = std::clamp(row_of_[i] + static_cast<int>(to * scale_of_[i]), low + 1, rows_);
        const auto sum = static_cast<float>(sums[static_cast<size_t>(high)] - sums[static_cast<size_t>(low)]);
        out[i] = sum / static_cast<float>(high - low) + energy_floor;
    }
    octave.kernels().logs(out.data(), places_);
}

// Each band's rise from twice `width` frames before a place to `width` after, summed where it is positive.
void SSearch::band_rises(const Octave& octave, int width, Series& horizontal, Series& vertical) const {
    std::array<kernels::RiseWindow, longest_series> windows;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    for (size_t i = 0; i < places_; ++i) {
        const int rows = static_cast<int>(static_cast<float>(width) / row_frames * scale_of_[i]);
        windows[i] = {std::max(row_of_[i] - 2 * rows, 0), row_of_[i], std::min(row_of_[i] + rows, rows_)};
    }
    octave.kernels().rises_at(band_sums_.data(), windows.data(), places_, rise_weights_.data(), vertical.data(),
                              horizontal.data());
    for (size_t i = 0; i < places_; ++i) vertical[i] += 0.3F, horizontal[i] += 0.3F;
    octave.kernels().logs(horizontal.data(), places_);
    octave.kernels().logs(vertical.data(), places_);
}

// How loud and how horizontal it is round each place.
void SSearch::add_levels(const Octave& octave, Choice& choice) {
    Series soon, later, before, vertical, vertical_before, term;
    log_means(octave, horizontal_sums_, 0, 32, soon);
    log_means(octave, horizontal_sums_, 0, 96, later);
    log_means(octave, horizontal_sums_, -32, 0, before);
    log_means(octave, vertical_sums_, 0, 32, vertical);
    log_means(octave, vertical_sums_, -32, 0, vertical_before);
    const size_t loudest = place_of_largest(soon.data(), places_);
    const float top = soon[loudest];
    loudest_row_ = row_of_[loudest];
    const auto add_tempered = [&](Term name, auto value) {
        each(places_, term, value);
        octave.temper(term.data(), places_);
        choice.add(name, term.data());
    };
    add_tempered(Term::s_near_loudest, [&](size_t i) { return soon[i] - top; });
    add_tempered(Term::s_stays_loud, [&](size_t i) { return later[i] - top; });

    add_tempered(Term::s_turns_horizontal,
                 [&](size_t i) { return soon[i] - before[i] - (vertical[i] - vertical_before[i]); });
    const float noise = std::log(horizontal_noise_);
    add_tempered(Term::s_above_noise, [&](size_t i) { return std::min(soon[i] - noise, 3.0F); });
    const double p_ratio = (horizontal_sums_[first_row] + energy_floor) / (vertical_sums_[first_row] + energy_floor);
    const auto p_tilt = static_cast<float>(std::log(p_ratio));
    add_tempered(Term::s_flatter_than_p, [&](size_t i) { return soon[i] - vertical[i] - p_tilt; });

    // An S rides on the coda of its P: the more that has died away, the likelier this is another event.
    const float quiet_level = std::log(vertical_noise_) + 0.6F, horizontal_quiet = noise + 0.6F;
    float quiet_frames = 0;
    add_tempered(Term::s_after_quiet, [&](size_t i) {
        const bool quiet = vertical_before[i] < quiet_level && before[i] < horizontal_quiet;
        if (quiet && i > 0) quiet_frames += static_cast<float>(offsets_[i] - offsets_[i - 1]);
        return quiet_frames / 100;
    });
    float highest = before[0], deepest_fall = 0;
    add_tempered(Term::s_after_decay, [&](size_t i) {
        highest = std::max(highest, before[i]);
        return deepest_fall = std::max(deepest_fall, highest - before[i]);
    });
    highest = before[0];
    add_tempered(Term::s_louder_than_all_before, [&](size_t i) {
        highest = std::max(highest, before[i]);
        return soon[i] - highest;
    });
}

// How sharply things change at each place.
void SSearch::add_changes(const Octave& octave, Choice& choice) {
    Series horizontal, vertical, term;
    const int first = std::max(1, loudest_row_ / 3), end = std::min(rows_, loudest_row_ + 6 + loudest_row_ / 24);
    const auto n = static_cast<size_t>(end - first);
    octave.split(&horizontal_[static_cast<size_t>(first)], n, 1e-9F, 0, n, horizontal.data());
    each(places_, term, [&](size_t i) {
        return row_of_[i] > first && row_of_[i] < end ? row_frames * horizontal[static_cast<size_t>(row_of_[i] - first)]
                                                      : 0.0F;
    });

    octave.soften(term.data(), places_);
    term[places_] = 0;
    choice.add(Term::s_change, term.data());

    band_rises(octave, 16, horizontal, vertical);
    choice.add(Term::s_quick_rise, each(places_, term, [&](size_t i) { return horizontal[i]; }));
    choice.add(Term::s_quick_vertical_rise, each(places_, term, [&](size_t i) { return vertical[i] - horizontal[i]; }));
    band_rises(octave, 48, horizontal, vertical);
    choice.add(Term::s_slow_rise, each(places_, term, [&](size_t i) { return horizontal[i]; }));
}

void SSearch::add_priors(const Octave& octave, const Lead& p, Choice& choice) {
    Series since, term;
    each(places_, since, [&](size_t i) { return static_cast<float>(offsets_[i]) / 200; });
    octave.kernels().logs(since.data(), places_);
    choice.add(Term::s_lateness, each(places_, term, [&](size_t i) { return since[i]; }));
    choice.add(Term::s_distance, each(places_, term, [&](size_t i) { return since[i] * since[i]; }));
    choice.add(Term::s_within_p, each(places_, term, [&](size_t i) {
                   return positive(1 - static_cast<float>(offsets_[i]) / (3 * p.period));
               }));
    std::fill_n(term.begin(), places_, 0.0F);
    const auto add_none = [&](Term name, float value) {
        term[places_] = value;
        choice.add(name, term.data());
    };
    add_none(Term::s_none, 1);
    add_none(Term::s_none_unpolarised, octave.polarised ? 0.0F : 1.0F);
    add_none(Term::s_none_sure_p, probability_of(p.log_odds));
}

SSearch::Found SSearch::run(const Octave& octave, const Lead& p, Frame end) {
    origin_ = p.frame - p.frame % row_frames;
    end = std::min({end, octave.history.frames(), origin_ + s_reach + s_horizon});
    rows_ = static_cast<int>(std::max<Frame>(end - origin_, 0) / row_frames);
    lay_places(p);
    if (places_ == 0) return {};
    weigh_bands(octave, p);
    Choice choice(octave, places_ + 1);
    add_levels(octave, choice);
    add_changes(octave, choice);
    add_priors(octave, p, choice);
    std::copy_n(choice.decide(p.frame, offsets_.data()).begin(), places_ + 1, posterior_.begin());

    Series density;
    const auto at = [&](size_t shifted) { return shifted - 2 < places_ ? posterior_[shifted - 2] : 0.0F; };
    for (size_t i = 0; i < places_; ++i)
        density[i] = at(i + 2) + 0.8F * (at(i + 1) + at(i + 3)) + 0.4F * (at(i) + at(i + 4));
    const size_t peak = place_of_largest(density.data(), places_);
    const Frame frame = p.frame + offsets_[peak];
    const auto reach = static_cast<Frame>(24 * scale_of_[peak]);
    Found found{frame, 0, scale_of_[peak], 1 - posterior_[places_]};
    origin_ = p.frame;
    found.probability = mass(frame - reach, frame + reach);
    return found;
}

float SSearch::mass(Frame first, Frame last) const {
    float total = 0;
    for (size_t i = 0; i < places_; ++i) {
        total += origin_ + offsets_[i] >= first && origin_ + offsets_[i] <= last ? posterior_[i] : 0.0F;
    }
    return total;
}

}  // namespace kalpick
