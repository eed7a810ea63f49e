// Seeks the S of a P: a posterior over every place after it, and over there being none.
#pragma once

#include <array>

#include "auto/model.hpp"

namespace kalpick {

/// An S is sought this many frames after its P at most, and judged on this many more.
constexpr Frame s_reach = 3040, s_horizon = 192;

/// What the search needs to know of the P.
struct Lead {
    BandRow noise{};  ///< The energy before it.
    Frame frame = 0;
    float period = 0, log_odds = 0;
};

class SSearch {
public:
    struct Found {
        Frame frame = -1;
        float probability = 0;  ///< That the S lies close to that frame.
        float scale = 1;        ///< Of the windows there.
        float exists = 0;       ///< That there is an S anywhere.
    };

    /// Uses the frames before `end` alone.
    Found run(const Octave& octave, const Lead& p, Frame end);
    /// The last run's probability that the S lies from `first` to `last`.
    [[nodiscard]] float mass(Frame first, Frame last) const;

private:
    using Sums = std::array<double, longest_series>;

    void weigh_bands(const Octave& octave, const Lead& p);
    void lay_places(const Lead& p);
    void log_means(const Octave& octave, const Sums& sums, int first, int end, Series& out) const;
    void band_rises(const Octave& octave, int width, Series& horizontal, Series& vertical) const;
    void add_levels(const Octave& octave, Choice& choice);
    void add_changes(const Octave& octave, Choice& choice);
    void add_priors(const Octave& octave, const Lead& p, Choice& choice);

    Frame origin_ = 0;  // The first row's frame.
    int rows_ = 0;
    std::size_t places_ = 0;
    std::array<std::int32_t, longest_series> row_of_{}, offsets_{};
    Series scale_of_{}, horizontal_{}, posterior_{};
    Sums horizontal_sums_{}, vertical_sums_{};
    std::array<kernels::BandSums, (s_reach + s_horizon) / row_frames + 2> band_sums_{};
    std::array<float, bands> rise_weights_{};
    float horizontal_noise_ = 0, vertical_noise_ = 0;
    int loudest_row_ = 0;
};

}  // namespace kalpick
