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

void means(const BandRow* ring, size_t mask, size_t first, size_t count, size_t windows, bool logarithm, BandRow* out) {
    const Floats share = floats(1 / static_cast<float>(count * energy_frames));
    for (size_t window = 0; window < windows; ++window, first += count) {
        for (size_t lane = 0; lane < 2 * bands; lane += float_lanes) {
            const auto row = [&](size_t index) { return load<Floats>(ring[(first + index) & mask].lanes + lane); };
            Floats even = count % 2 == 1 ? row(count - 1) : Floats{}, odd{};
            for (size_t index = 0; index + 1 < count; index += 2) even += row(index), odd += row(index + 1);
            const Floats mean = fma(even + odd, share, floats(energy_floor));
            store(out[window].lanes + lane, logarithm ? log(mean) : mean);
        }
    }
}

using Narrow = Vector<float, double_lanes>;

void accumulate(const BandRow* ring, size_t mask, size_t first, size_t count, BandSums* sums) {
    Doubles total[2 * bands / double_lanes]{};
    for (size_t row = 0; row < count; ++row) {
        for (size_t lane = 0; lane < 2 * bands; lane += double_lanes) {
            total[lane / double_lanes] += convert<Doubles>(load<Narrow>(ring[(first + row) & mask].lanes + lane));
            store(sums[row + 1].lanes + lane, total[lane / double_lanes]);
        }
    }
}

float weighed(const float* values, const float* weights) {
    Bands total{};
    for (size_t band = 0; band < bands; band += band_lanes)
        total += load<Bands>(values + band) * load<Bands>(weights + band);
    return sum<float>(total);
}

void weigh(const BandRow* ring, size_t mask, size_t first, size_t count, const float* weights, float* vertical,
           float* horizontal) {
    for (size_t row = 0; row < count; ++row) {
        vertical[row] = weighed(ring[(first + row) & mask].lanes, weights);
        horizontal[row] = weighed(ring[(first + row) & mask].lanes + bands, weights);
    }
}

void rises_at(const BandSums* sums, const RiseWindow* windows, size_t count, const float* weights, float* vertical,
              float* horizontal) {
    // In batches of short loops, so that no step waits on the stores of the one before.
    constexpr size_t batch = 32;
    BandRow before[batch], after[batch];
    for (size_t done = 0; done < count; done += batch) {
        const size_t n = min(batch, count - done);
        const RiseWindow* w = windows + done;
        for (size_t i = 0; i < n; ++i) {
            for (size_t lane = 0; lane < 2 * bands; lane += double_lanes) {
                const auto at = [&](int row) { return load<Doubles>(sums[row].lanes + lane); };
                store(before[i].lanes + lane, convert<Narrow>(at(w[i].middle) - at(w[i].first)));
                store(after[i].lanes + lane, convert<Narrow>(at(w[i].end) - at(w[i].middle)));
            }
        }
        for (size_t i = 0; i < n; ++i) {
            const float lengths =
                static_cast<float>(w[i].middle - w[i].first) / static_cast<float>(w[i].end - w[i].middle);
            for (size_t lane = 0; lane < 2 * bands; lane += float_lanes) {
                const Floats ratio = load<Floats>(after[i].lanes + lane) * lengths /
                                     (load<Floats>(before[i].lanes + lane) + energy_floor);
                store(after[i].lanes + lane, log(max(ratio, floats(1.0F))));
            }
        }
        weigh(after, batch - 1, 0, n, weights, vertical + done, horizontal + done);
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
    static constexpr BandKernels table{{scan<1>, scan<3>}, rises, means, accumulate, weigh,
                                       rises_at,           logs,  split, exps};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
