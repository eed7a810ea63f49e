#include "kernels/bands.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

constexpr size_t band_lanes = float_lanes < bands ? float_lanes : bands;
using Bands = Vector<float, band_lanes>;
constexpr size_t frame_lanes = float_lanes < 4 ? float_lanes : 4;
using Components = Vector<float, frame_lanes>;
constexpr size_t batch_frames = 64;

void interleave(const float (&planes)[3][batch_frames], size_t count, float* frames) {
    size_t k = 0;
#if !defined(KALPICK_ISA_SCALAR)
    for (; k + 4 <= count; k += 4) {
        const auto z = load<Components>(planes[0] + k), n = load<Components>(planes[1] + k);
        const auto e = load<Components>(planes[2] + k);
        const Components early = pick_lanes<0, 4, 1, 5>(z, n), late = pick_lanes<2, 6, 3, 7>(z, n);
        const Components early_e = pick_lanes<0, 4, 1, 5>(e, Components{}),
                         late_e = pick_lanes<2, 6, 3, 7>(e, Components{});
        store(frames + 4 * k, pick_lanes<0, 1, 4, 5>(early, early_e));
        store(frames + 4 * k + 4, pick_lanes<2, 3, 6, 7>(early, early_e));
        store(frames + 4 * k + 8, pick_lanes<0, 1, 4, 5>(late, late_e));
        store(frames + 4 * k + 12, pick_lanes<2, 3, 6, 7>(late, late_e));
    }
#endif
    for (; k < count; ++k) {
        for (size_t c = 0; c < 4; ++c) frames[4 * k + c] = c < 3 ? planes[c][k] : 0.0F;
    }
}

void steps(const double* const* samples, size_t count, double gain, float* frames) {
    for (size_t done = 0; done < count; done += batch_frames) {
        const size_t n = min(batch_frames, count - done);
        float planes[3][batch_frames];
        for (size_t c = 0; c < 3; ++c) {
            if (samples[c] == nullptr) {
                std::memset(planes[c], 0, sizeof planes[c]);
                continue;
            }
            const double* x = samples[c] + done;
            const auto bounded = [](auto step) {
                using Step = decltype(step);
                return max(min(step, broadcast<Step>(largest_step)), broadcast<Step>(-largest_step));
            };
            size_t k = 0;
            for (; k + double_lanes <= n; k += double_lanes) {
                const Doubles step = (load<Doubles>(x + k) - load<Doubles>(x + k - 1)) * gain;
                store(planes[c] + k, bounded(convert<Vector<float, double_lanes>>(step)));
            }
            for (; k < n; ++k) planes[c][k] = bounded(static_cast<float>((x[k] - *(x + k - 1)) * gain));
            if (x[-1] != x[-1]) planes[c][0] = 0;  // NOLINT(misc-redundant-expression): it is true of NaN.
        }
        interleave(planes, n, frames + 4 * done);
    }
}

#if defined(KALPICK_ISA_AVX512) || defined(KALPICK_ISA_AVX2)
// Rows lie side by side in a wide vector.
constexpr size_t side_by_side = 2;
using Rows = Vector<float, 8>;
Rows gathered(const float* frame) { return _mm256_loadu2_m128(frame + 4 * row_frames, frame); }
template <class Row>
void scatter(Row* rows, float (Row::*field)[4], size_t /*lane*/, Rows values) {
    _mm256_storeu2_m128(rows[1].*field, rows[0].*field, values);
}
#else
constexpr size_t side_by_side = 1;
using Rows = Components;
[[maybe_unused]] Rows gathered(const float* frame) { return load<Rows>(frame); }
#endif

template <class Row>
void scatter(Row* rows, float (Row::*field)[4], size_t lane, Components values) {
    store(rows->*field + lane, values);
}

template <class V>
void summarise_rows(const float* frames, RowSwing* swings, RowGrain* grains) {
    const auto none = broadcast<V>(largest_step), share = broadcast<V>(1.0F / row_frames);
    for (size_t lane = 0; lane < 4; lane += frame_lanes) {
        V level{}, low = none, high = -none, total{}, least = none, flat{};
        KALPICK_UNROLL for (size_t k = 0; k < row_frames; ++k) {
            V step;
            if constexpr (sizeof(V) == sizeof(Components))
                step = load<V>(frames + 4 * k + lane);
            else
                step = gathered(frames + 4 * k);
            level += step;
            low = min(low, level), high = max(high, level), total += level;
            least = min(least, step == 0.0F ? none : abs(step));
            flat += step == 0.0F ? share : V{};
        }
        scatter(swings, &RowSwing::last, lane, level), scatter(swings, &RowSwing::low, lane, low);
        scatter(swings, &RowSwing::high, lane, high), scatter(swings, &RowSwing::mean, lane, total * share);
        scatter(grains, &RowGrain::least_step, lane, least), scatter(grains, &RowGrain::flat, lane, flat);
    }
}

void summarise(const float* frames, size_t rows, RowSwing* swings, RowGrain* grains) {
    size_t row = 0;
    for (; row + side_by_side <= rows; row += side_by_side)
        summarise_rows<Rows>(frames + 4 * row_frames * row, swings + row, grains + row);
    if (row < rows) summarise_rows<Components>(frames + 4 * row_frames * row, swings + row, grains + row);
}

void halve(const float* frames, size_t count, float* halved) {
    for (size_t k = 0; k < count; ++k) {
        for (size_t lane = 0; lane < 4; lane += frame_lanes) {
            const auto at = [&](std::ptrdiff_t away) { return load<Components>(frames + 8 * k + lane + 4 * away); };
            store(halved + 4 * k + lane,
                  (at(-3) + at(2)) * 0.0625F + ((at(-2) + at(1)) * 0.3125F + (at(-1) + at(0)) * 0.625F));
        }
    }
}

// One loop runs the high-pass, which is slow for its recursion alone, beside the resonators, which fill its waits.
template <size_t Count>
void resonate(const BandDesign& design, BandFilters& f, const float* frames, size_t rows, float* energies) {
    float drive[2][4 * row_frames];
    // What drives the resonators: h[k] - h[k - 2] of the high-passed samples h.
    const auto high_pass = [&](size_t row) {
        const auto a1 = broadcast<Components>(design.high_pass[0]), a2 = broadcast<Components>(design.high_pass[1]);
        for (size_t lane = 0; lane < 4; lane += frame_lanes) {
            auto before = load<Components>(f.step + lane);
            auto h1 = load<Components>(f.passed[0] + lane), h2 = load<Components>(f.passed[1] + lane);
            KALPICK_UNROLL for (size_t k = 0; k < row_frames; ++k) {
                const auto step = load<Components>(frames + 4 * (row * row_frames + k) + lane);
                const Components h = fma(a1, h1, fma(a2, h2, step - before));
                store(drive[row % 2] + 4 * k + lane, h - h2);
                before = step, h2 = h1, h1 = h;
            }
            store(f.step + lane, before), store(f.passed[0] + lane, h1), store(f.passed[1] + lane, h2);
        }
    };
    if (rows > 0) high_pass(0);
    for (size_t row = 0; row < rows; ++row) {
        if (row + 1 < rows) high_pass(row + 1);
        const float* x = drive[row % 2];
        for (size_t band = 0; band < bands; band += band_lanes) {
            const auto feedback = load<Bands>(design.feedback + band), damping = load<Bands>(design.damping + band);
            KALPICK_UNROLL for (size_t c = 0; c < Count; ++c) {
                auto u1 = load<Bands>(f.first[0][c] + band), u2 = load<Bands>(f.first[1][c] + band);
                auto y1 = load<Bands>(f.second[0][c] + band), y2 = load<Bands>(f.second[1][c] + band);
                const Bands before = y1;
                Bands energy{};
                KALPICK_UNROLL for (size_t k = 0; k < row_frames; ++k) {
                    const Bands u = fma(feedback, u1, fma(damping, u2, broadcast<Bands>(x[4 * k + c])));
                    const Bands y = fma(feedback, y1, fma(damping, y2, u - u2));
                    u2 = u1, u1 = u, y2 = y1, y1 = y;
                    energy = fma(y, y, energy);
                }
                energy = fma((y1 - before) * (y1 - before), load<Bands>(design.quadrature + band), energy);
                store(energies + (3 * row + c) * bands + band, energy * load<Bands>(design.gain + band));
                store(f.first[0][c] + band, u1), store(f.first[1][c] + band, u2);
                store(f.second[0][c] + band, y1), store(f.second[1][c] + band, y2);
            }
            for (size_t c = Count; c < 3; ++c) store(energies + (3 * row + c) * bands + band, Bands{});
        }
    }
}

void energies(const BandDesign& design, BandFilters& filters, const float* frames, size_t rows, bool three,
              float* out) {
    (three ? resonate<3> : resonate<1>)(design, filters, frames, rows, out);
}

void rises(const BandDesign& design, Backgrounds& backgrounds, const float* energies, const RowContext* contexts,
           size_t first_row, size_t rows, float* features) {
    // Unsigned, so that the sums of a damaged checkpoint wrap round.
    using Logs = Vector<std::uint32_t, band_lanes>;
    for (size_t row = 0; row < rows; ++row) {
        const RowContext& context = contexts[row];
        const bool has[3] = {context.share[0] > 0, context.share[1] > 0, context.share[2] > 0};
        for (size_t band = 0; band < bands; band += band_lanes) {
            Bands rise[3]{};
            KALPICK_UNROLL for (size_t c = 0; c < 3; ++c) {
                std::int32_t* kept = backgrounds.logs[(first_row + row) % background_rows][c] + band;
                const Bands energy = load<Bands>(energies + (3 * row + c) * bands + band) + context.floor[c];
                const Logs level = has[c] ? bit_cast<Logs>(fixed_log2<log_places>(energy)) : Logs{};
                const Logs total = load<Logs>(backgrounds.sums[c] + band) + (level - load<Logs>(kept));
                store(kept, level), store(backgrounds.sums[c] + band, total);
                const auto excess = bit_cast<Vector<std::int32_t, band_lanes>>(
                    level * static_cast<std::uint32_t>(context.rows[c]) - total);
                const Bands above = convert<Bands>(excess) * (context.share[c] * (log_unit / 4));
                rise[c] = max(min(above, broadcast<Bands>(6.0F)), broadcast<Bands>(-3.0F)) *
                          load<Bands>(design.wanted + band);
            }
            // A component that is missing borrows from the others.
            const Bands north = has[1] ? rise[1] : has[2] ? rise[2] : rise[0], east = has[2] ? rise[2] : north;
            float* to = features + row * row_features + band;
            store(to, has[0] ? rise[0] : (north + east) * 0.5F);
            store(to + bands, max(north, east)), store(to + 2 * bands, min(north, east));
        }
    }
}

}  // namespace

const BandKernels& band_kernels() {
    static constexpr BandKernels table{steps, summarise, halve, energies, rises};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
