#include "auto/features.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"

namespace kalpick {
namespace {

using kernels::BandDesign;
using std::size_t;

// A band counts if its centre is within this factor of the wanted frequencies.
constexpr double band_reach = 1.35;
// In cycles a frame. At 100 Hz it takes the ocean's microseism down by 20 dB more than the resonators alone do.
constexpr double high_pass_corner = 0.007;
// From this band on, a row is under half a period.
constexpr size_t first_slow_band = 4;
// Twice the variance of rounding to a step of one. Noise under one count leaves long silences, and a flicker of the
// last bit must not stand out from them. A signal that never stands still has no such floor.
constexpr float rounding_noise = 1.0F / 6;
// Long enough for the slowest filter to forget the last coarsening.
constexpr Frame coarsening_rows = 32;
constexpr float least_floor = 1e-24F;

// By which components are live: whether the vertical is, a horizontal is, and both are.
constexpr std::array<Quad, 8> live_flags{
    {{{0, 0, 0}}, {{1, 0, 0}}, {{0, 1, 0}}, {{1, 1, 0}}, {{0, 1, 0}}, {{1, 1, 0}}, {{0, 1, 1}}, {{1, 1, 1}}}};

BandDesign made_design() {
    BandDesign design{};
    const double k = std::tan(pi * high_pass_corner), scale = 1 + std::sqrt(2.0) * k + k * k;
    design.high_pass[0] = static_cast<float>(2 * (1 - k * k) / scale);
    design.high_pass[1] = static_cast<float>(-(1 - std::sqrt(2.0) * k + k * k) / scale);
    for (size_t band = 0; band < bands; ++band) {
        const double turn = 2 * pi * band_frequency(band), a = std::tan(std::min(turn, 1.6) / 2);
        const double feedback = 2 * std::cos(turn) / (1 + a), damping = -(1 - a) / (1 + a);
        const double chord = 2 * std::sin(turn * row_frames / 2);
        design.feedback[band] = static_cast<float>(feedback);
        design.damping[band] = static_cast<float>(damping);
        design.quadrature[band] = band < first_slow_band ? 0.0F : static_cast<float>(row_frames / (chord * chord));
        // Two such resonators pass a / 2 of white noise, near enough, and each has a gain of (1 + a) / a at its centre.
        const double centre_gain = std::pow((1 + a) / a, 4);
        const double energy = (band < first_slow_band ? 1 : 2) * row_frames * centre_gain * a / (2 * (1 + a));
        design.gain[band] = static_cast<float>(1 / energy);
    }
    return design;
}

}  // namespace

double band_frequency(size_t band) { return 0.36 * std::exp2(-0.85 * static_cast<double>(band)); }

Features::Features(int halvings, double low, double high)
    : floor_share_(std::ldexp(rounding_noise, -halvings)), design_(made_design()) {
    low = std::min(given_or(low, 0), band_frequency(0));
    high = std::max(given_or(high, 1), band_frequency(bands - 1));
    for (size_t band = 0; band < bands; ++band) {
        const double centre = band_frequency(band);
        design_.wanted[band] = centre * band_reach >= low && centre <= high * band_reach ? 1.0F : 0.0F;
    }
}

void Features::begin() {
    filters_ = {};
    backgrounds_ = {};
    has_horizontals_ = false;
    live_ = {};
    live_rows_ = {};
    shares_ = {};
    has_moved_ = counted_live_ = 0;
    quantum_ = Quad::all(kernels::largest_step);
    least_steps_.fill(quantum_);
}

void Features::make(const Octave& octave, Frame first_row, Frame rows, float* features, float* shape) {
    std::array<kernels::RowContext, block_rows> contexts;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    Quad& least = least_steps_[static_cast<size_t>(first_row / block_rows) % background_blocks];
    if (first_row % block_rows == 0) {
        least = Quad::all(kernels::largest_step);
        Quad quantum = least;
        for (const Quad& one : least_steps_) quantum = lesser(quantum, one);
        // Through a long silence the last one that was seen holds.
        quantum_ =
            Quad::each(quantum, quantum_, [](auto now, auto old) { return now < kernels::largest_step ? now : old; });
    }
    const Quad* grains = &octave.grain(first_row);
    const std::uint8_t* lives = octave.lives(first_row);
    std::uint8_t* kept = &live_[static_cast<size_t>(first_row) % live_.size()];
    unsigned live = 0;
    for (size_t i = 0; i < static_cast<size_t>(rows); ++i) {
        // The spare lane tells whether any step was zero.
        least = lesser(least, grains[i] * Quad{{1, 1, 1, -1}});
        quantum_ = lesser(quantum_, least);
        // A component that has never moved is not yet there.
        for (size_t c = 0; c < 3 && (lives[i] & ~has_moved_) != 0; ++c)
            has_moved_ |= quantum_[c] < kernels::largest_step ? 1U << c : 0U;
        live = lives[i] & has_moved_;
        has_horizontals_ = has_horizontals_ || lives[i] > 1;
        if (live != kept[i] || live != counted_live_) count_row(live, kept[i]);
        kept[i] = static_cast<std::uint8_t>(live);
        (quantum_ * quantum_ * (quantum_[3] < 0 ? floor_share_ : 0) + Quad::all(least_floor)).put(contexts[i].floor);
        shares_.put(contexts[i].share);
        std::memcpy(contexts[i].rows, live_rows_.data(), sizeof live_rows_);
        float* flags = features + i * row_features + 3 * bands;
        live_flags[live].put(flags);
        flags[3] = live == 0 ? 0.0F : grains[i][3];
    }
    std::array<float, block_rows * 3 * bands> energies;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    const auto count = static_cast<size_t>(rows);
    kernels_->energies(design_, filters_, octave.step(first_row * row_frames).lanes, count, has_horizontals_,
                       energies.data());
    kernels_->rises(design_, backgrounds_, energies.data(), contexts.data(), static_cast<size_t>(first_row), count,
                    features);
    if ((first_row + rows) % block_rows == 0) make_shape(live, first_row + rows - 1, shape);
    if ((first_row + rows) % coarsening_rows != 0) return;
    coarsen(&filters_.first[0][0][0], sizeof filters_.first / sizeof(float));
    coarsen(&filters_.second[0][0][0], sizeof filters_.second / sizeof(float));
    coarsen(&filters_.passed[0][0], sizeof filters_.passed / sizeof(float));
}

void Features::count_row(unsigned live, unsigned leaving) {
    for (size_t c = 0; c < 3; ++c) {
        live_rows_[c] += static_cast<int>(live >> c & 1U) - static_cast<int>(leaving >> c & 1U);
        shares_.lanes[c] = (live >> c & 1U) != 0 ? 1 / static_cast<float>(live_rows_[c]) : 0.0F;
    }
    counted_live_ = live;
}

void Features::make_shape(unsigned live, Frame last_row, float* shape) const {
    if (live == 0) {
        std::fill_n(shape, shape_features, 0.0F);
        return;
    }
    const size_t north = (live & 2U) != 0 ? 1 : (live & 4U) != 0 ? 2 : 0, east = (live & 4U) != 0 ? 2 : north;
    // Counted from one of them, so that the units leave no trace even in the rounding.
    const auto origin =
        static_cast<std::uint32_t>(backgrounds_.logs[static_cast<size_t>(last_row) % live_.size()][north][0]);
    std::array<Quad, 4> levels;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    for (size_t half = 0; half < 2; ++half) {
        const auto level = [&](size_t c) {
            const std::uint32_t origins = origin * static_cast<std::uint32_t>(live_rows_[c]);
            Quad sums{};
            for (size_t k = 0; k < 4; ++k)
                sums.lanes[k] = static_cast<float>(static_cast<std::int32_t>(
                    static_cast<std::uint32_t>(backgrounds_.sums[c][4 * half + k]) - origins));
            return sums * (shares_[c] * kernels::log_unit);
        };
        levels[2 + half] = (level(north) + level(east)) * 0.5F;
        levels[half] = (live & 1U) != 0 ? level(0) : levels[2 + half];
    }
    // Of the middle bands, which neither an anti-alias filter nor swell decides.
    const Quad upper = levels[0] + levels[2];
    const Quad overall = Quad::all((upper[1] + upper[2] + upper[3] + (levels[1][0] + levels[3][0])) / 8);
    for (size_t k = 0; k < levels.size(); ++k)
        greater(lesser((levels[k] - overall) * (1.0F / 6), Quad::all(3)), Quad::all(-3)).put(shape + 4 * k);
}

void Features::transfer(StateArchive& archive) {
    archive.bounded(has_horizontals_, 0, 1);
    archive.bounded(has_moved_, 0, 7);
    archive.bounded(counted_live_, 0, 7);
    archive.value(shares_);
    archive.value(filters_);
    archive.value(backgrounds_);
    archive.value(live_);
    archive.value(least_steps_);
    archive.value(quantum_);
    live_rows_ = {};
    for (const unsigned live : live_) {
        for (size_t c = 0; c < 3; ++c) live_rows_[c] += static_cast<int>(live >> c & 1U);
    }
}

}  // namespace kalpick
