#include "kernels/bands.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

constexpr size_t band_lanes = float_lanes < bands ? float_lanes : bands;
using Bands = Vector<float, band_lanes>;

template <size_t Components>
void scan(Resonators& f, const float* frames, size_t rows, BandRow* energies) {
    if (rows == 0) return;
    for (size_t band = 0; band < bands; band += band_lanes) {
        const auto gain = load<Bands>(f.gain + band), feedback = load<Bands>(f.feedback + band);
        const Bands damping = -load<Bands>(f.damping + band);
        Bands u1[Components], u2[Components], y1[Components], y2[Components];
        for (size_t c = 0; c < Components; ++c) {
            u1[c] = load<Bands>(f.first[0][c] + band), u2[c] = load<Bands>(f.first[1][c] + band);
            y1[c] = load<Bands>(f.second[0][c] + band), y2[c] = load<Bands>(f.second[1][c] + band);
        }
        const float* earlier = f.input[0];
        for (size_t row = 0; row < rows; ++row) {
            const float* x = frames + 4 * energy_frames * row;
            for (size_t c = 0; c < Components; ++c) {
                Bands energy{};
                for (size_t k = 0; k < energy_frames; ++k) {
                    const auto step = broadcast<Bands>(x[4 * k + c]) - (k < 2 ? earlier[4 * k + c] : x[4 * k + c - 8]);
                    const Bands u = fma(feedback, u1[c], fma(damping, u2[c], gain * step));
                    const Bands y = fma(feedback, y1[c], fma(gain, u - u2[c], damping * y2[c]));
                    u2[c] = u1[c], u1[c] = u;
                    y2[c] = y1[c], y1[c] = y;
                    energy = fma(y, y, energy);
                }
                float* horizontal = energies[row].lanes + bands + band;
                if (c == 0) store(energies[row].lanes + band, energy);
                if (c == 1 || Components == 1) store(horizontal, energy);
                if (c == 2) store(horizontal, (load<Bands>(horizontal) + energy) * 0.5F);
            }
            earlier = x + 8;
        }
        for (size_t c = 0; c < Components; ++c) {
            store(f.first[0][c] + band, u1[c]), store(f.first[1][c] + band, u2[c]);
            store(f.second[0][c] + band, y1[c]), store(f.second[1][c] + band, y2[c]);
        }
    }
    std::memcpy(f.input, frames + 4 * (energy_frames * rows - 2), sizeof f.input);
}

void rises(const BandRow* energies, size_t mask, BandRow* sums, const float* weights, size_t first_step, size_t steps,
           Rise* out) {
    for (size_t step = first_step; step < first_step + steps; ++step) {
        BandRow rise;
        for (size_t lane = 0; lane < 2 * bands; lane += float_lanes) {
            const auto row = [&](size_t back) {
                return load<Floats>(energies[(2 * step + 1 - back) & mask].lanes + lane);
            };
            const auto earlier = [&](size_t back) { return load<Floats>(sums[(step - back) % 32].lanes + lane); };
            const Floats now = ((row(0) + row(1)) + (row(2) + row(3))) + ((row(4) + row(5)) + (row(6) + row(7)));
            store(sums[step % 32].lanes + lane, now);
            const Floats recent = earlier(4) + earlier(8);
            const Floats past = min(recent + (earlier(12) + earlier(16)), recent * (2 * decay_margin));
            const Floats ratio = (now + 32 * energy_floor) / fma(past, floats(0.25F), floats(32 * energy_floor));
            store(rise.lanes + lane, load<Floats>(weights + lane) * log(max(ratio, floats(1.0F))));
        }
        Bands vertical{}, horizontal{};
        for (size_t band = 0; band < bands; band += band_lanes) {
            vertical += load<Bands>(rise.lanes + band);
            horizontal += load<Bands>(rise.lanes + bands + band);
        }
        out[step - first_step] = {sum<float>(vertical), sum<float>(horizontal)};
    }
}

void add_rows(const BandRow* rows, size_t count, BandRow& total) {
    for (size_t lane = 0; lane < 2 * bands; lane += float_lanes) {
        Floats even = load<Floats>(total.lanes + lane), odd{};
        for (size_t row = 0; row + 1 < count; row += 2) {
            even += load<Floats>(rows[row].lanes + lane);
            odd += load<Floats>(rows[row + 1].lanes + lane);
        }
        if (count % 2 == 1) even += load<Floats>(rows[count - 1].lanes + lane);
        store(total.lanes + lane, even + odd);
    }
}

void logs(float* values, size_t count) {
    for (size_t i = 0; i < count; i += float_lanes) store(values + i, log(load<Floats>(values + i)));
}

void split(const float* before, const float* after, size_t n, float floor, size_t first, size_t count, float* ratios) {
    static constexpr float ramp[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const auto all = static_cast<float>(n);
    const float whole = after[0] / all + floor;
    for (size_t i = 0; i < count; i += float_lanes) {
        const Floats k = load<Floats>(ramp) + static_cast<float>(first + i);
        const Floats rest = all - k;
        const Floats early = load<Floats>(before + first + i) / max(k, floats(1.0F)) + floor;
        const Floats late = load<Floats>(after + first + i) / max(rest, floats(1.0F)) + floor;
        const Floats ratio = (k * log(whole / early) + rest * log(whole / late)) * 0.5F;
        const Floats rising = late > early ? ratio : Floats{};
        store(ratios + i, rest > 3.0F ? max(rising, Floats{}) : Floats{});
    }
}

void exps(float* values, float shift, size_t count) {
    for (size_t i = 0; i < count; i += float_lanes) {
        const Floats bits = (load<Floats>(values + i) - shift) * 1.442695F;
        store(values + i, exp2(min(max(bits, floats(-100.0F)), floats(100.0F))));
    }
}

}  // namespace

const BandKernels& band_kernels() {
    static constexpr BandKernels table{{scan<1>, scan<3>}, rises, add_rows, logs, split, exps};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
