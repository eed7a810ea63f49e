#include "auto/onset_window.hpp"

#include <algorithm>
#include <cmath>

namespace kalpick {
namespace {

using kernels::onset_frames;
using std::size_t;

constexpr size_t longest_window = noise_reach + window_after;
constexpr Frame least_noise = 16;

// A gap would pass for an onset, so a component with one is left out, unless all have one.
unsigned whole_components(const Octave& octave, Frame first, Frame end) {
    unsigned always = 7, ever = 0;
    for (Frame row = first / row_frames; row * row_frames < end; ++row) {
        always &= octave.live(row);
        ever |= octave.live(row);
    }
    return always != 0 ? always : ever;
}

// The direction of the strongest horizontal motion, as weights of the components.
Quad horizontal_direction(const Quad* frames, size_t count) {
    float north = 0, east = 0, both = 0;
    for (const Quad* x = frames; x < frames + count; ++x)
        north += (*x)[1] * (*x)[1], east += (*x)[2] * (*x)[2], both += (*x)[1] * (*x)[2];
    const float angle = std::atan2(2 * both, north - east) / 2;
    return {{0, std::cos(angle), std::sin(angle), 0}};
}

}  // namespace

WindowSource make_onset_window(const kernels::OnsetKernels& kernels, const Octave& octave, Frame centre, Frame end,
                               bool is_s, float* features) {
    end = std::min(end, centre + window_after);
    const Frame shown = std::max(centre - window_before, octave.first());
    const unsigned live = whole_components(octave, shown, end);
    Frame first = std::max(centre - noise_reach, octave.first());
    for (Frame row = shown / row_frames - 1; (row + 1) * row_frames > first; --row) {
        if ((octave.live(row) & live) != live) first = (row + 1) * row_frames;
    }
    const auto count = static_cast<size_t>(std::max<Frame>(end - first, 0));
    const auto noise = std::min(count, static_cast<size_t>(std::max(centre - onset_early - first, least_noise)));

    std::array<Quad, longest_window> filtered{}, white{};
    const Quad wanted{
        {static_cast<float>(live & 1U), static_cast<float>(live >> 1U & 1U), static_cast<float>(live >> 2U & 1U), 0}};
    octave.copy(first, static_cast<Frame>(count), white.data());
    for (size_t k = 0; k < count && live != 7; ++k) white[k] = white[k] * wanted;
    kernels.whiten(white[0].lanes, count, noise, filtered[0].lanes);

    // A P is timed on the vertical and an S on the horizontals, as far as there are any.
    const Quad vertical{{wanted[0], 0, 0, 0}};
    const Quad horizontal = (wanted - vertical) * (1 / std::max(wanted[1] + wanted[2], 1.0F));
    const bool on_horizontals = is_s ? (live & 6U) != 0 : (live & 1U) == 0;
    const auto middle = std::min(count, static_cast<size_t>(std::max<Frame>(centre - row_frames - first, 0)));
    const Quad direction = on_horizontals ? horizontal_direction(&filtered[middle], count - middle) : vertical;
    const Quad own = on_horizontals ? horizontal : vertical;
    const Quad other = (live & 1U) == 0 || live == 1 ? own : on_horizontals ? vertical : horizontal;

    std::fill_n(features, onset_frames * onset_features, 0.0F);
    const kernels::OnsetView view{
        filtered[0].lanes, white[0].lanes, count,      noise, static_cast<size_t>(shown - first),
        direction.lanes,   own.lanes,      other.lanes};
    float* from = features + static_cast<size_t>(shown - (centre - window_before)) * onset_features;
    const float sign = end > shown ? kernels.series(view, from, onset_features) : 1.0F;
    for (size_t k = 0; k < onset_frames; ++k) features[(k + 1) * onset_features - 1] = is_s ? 1.0F : 0.0F;
    return {live, sign};
}

}  // namespace kalpick
