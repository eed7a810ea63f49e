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
    for (size_t row = 0; row < rows; ++row) {
        const BandRow& energy = history.row(origin_ / row_frames + static_cast<Frame>(row));
        for (size_t lane = 0; lane < 2 * bands; ++lane)
            band_sums_[row + 1][lane] = band_sums_[row][lane] + energy.lanes[lane];
    }
    std::array<double, bands> loudest{};
    const size_t width = std::min<size_t>(16, rows);
    for (size_t row = 0; row + width <= rows; row += 4) {
        for (size_t band = 0; band < bands; ++band) {
            loudest[band] =
                std::max(loudest[band], band_sums_[row + width][bands + band] - band_sums_[row][bands + band]);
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
    const Quad high{{weights[0], weights[1], weights[2], weights[3]}},
        low{{weights[4], weights[5], weights[6], weights[7]}};
    const auto weighed = [&](const float* e) {
        const Quad sum = high * Quad{{e[0], e[1], e[2], e[3]}} + low * Quad{{e[4], e[5], e[6], e[7]}};
        return ((sum[0] + sum[2]) + (sum[1] + sum[3])) / row_frames;
    };
    for (size_t row = 0; row < rows; ++row) {
        const BandRow& energy = history.row(origin_ / row_frames + static_cast<Frame>(row));
        horizontal_[row] = weighed(energy.lanes + bands);
        horizontal_sums_[row + 1] = horizontal_sums_[row] + horizontal_[row];
        vertical_sums_[row + 1] = vertical_sums_[row] + weighed(energy.lanes);
    }
}

// A late S, and one of long period, builds up more slowly, so windows and the spacing of places grow with both.
void SSearch::lay_places(const Lead& p) {
    places_ = 0;
    const int last = std::min(rows_ - rows_after_last, static_cast<int>(s_reach / row_frames));
    for (int row = first_row; row <= last;) {
        const auto since = static_cast<float>(row * row_frames);
        const float scale = within(std::max(std::min(p.period / 12, since / 48), std::sqrt(since / 150)), 0.75F, 4);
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
    for (size_t i = 0; i < places_; ++i) {
        const int rows = static_cast<int>(static_cast<float>(width) / row_frames * scale_of_[i]);
        const int row = row_of_[i], low = std::max(row - 2 * rows, 0), high = std::min(row + rows, rows_);
        const auto &first = band_sums_[static_cast<size_t>(low)], &here = band_sums_[static_cast<size_t>(row)];
        const auto& last = band_sums_[static_cast<size_t>(high)];
        const float lengths = static_cast<float>(row - low) / static_cast<float>(high - row);
        BandRow ratios;
        for (size_t lane = 0; lane < 2 * bands; ++lane) {
            const float ratio = static_cast<float>(last[lane] - here[lane]) * lengths /
                                (static_cast<float>(here[lane] - first[lane]) + energy_floor);
            ratios.lanes[lane] = ratio > 1 ? ratio : 1.0F;
        }
        octave.kernels().logs(ratios.lanes, 2 * bands);
        vertical[i] = horizontal[i] = 0.3F;
        for (size_t band = 0; band < bands; ++band) {
            vertical[i] += rise_weights_[band] * ratios.lanes[band];
            horizontal[i] += rise_weights_[band] * ratios.lanes[bands + band];
        }
    }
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
