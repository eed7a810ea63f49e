#include "kernels/medkf.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

template <bool Printed, int Waves>
struct Filter {
    static constexpr int states = 2 * Waves + 1;
    static constexpr int noise = states - 1;

    Doubles x[states], upper[states][states];

    Doubles& p(int i, int j) { return i <= j ? upper[i][j] : upper[j][i]; }

    // x <- F x and P <- F P F' + Q.
    void predict(const Doubles* cosine, const Doubles* wave_drive, Doubles a, Doubles noise_drive) {
        for (int wave = 0; wave < Waves; ++wave) {
            const int first = 2 * wave;
            const int second = first + 1;
            if constexpr (Printed) {
                const Doubles g = cosine[wave];
                x[first] = fma(g, x[second], x[first]);
                p(first, first) = fma(g, fma(g, p(second, second), 2.0 * p(first, second)), p(first, first));
                for (int j = 0; j < states; ++j) {
                    if (j != first) p(first, j) = fma(g, p(second, j), p(first, j));
                }
            } else {
                p(first, first) += wave_drive[wave];
            }
            p(second, second) += wave_drive[wave];
        }
        x[noise] *= a;
        for (int i = 0; i < noise; ++i) p(i, noise) *= a;
        p(noise, noise) = fma(a * a, p(noise, noise), noise_drive);
    }

    // H v, where H is (sin, cos, ..., 1), or as printed (1, 0, ..., 1).
    template <class Entry>
    static Doubles observe(const Doubles* sine, const Doubles* cosine, Entry v) {
        Doubles seen = v(noise);
        for (int wave = 0; wave < Waves; ++wave) {
            seen =
                Printed ? seen + v(2 * wave) : fma(cosine[wave], v(2 * wave + 1), fma(sine[wave], v(2 * wave), seen));
        }
        return seen;
    }

    void update(const Doubles* sine, const Doubles* cosine, Doubles z, Doubles r) {
        Doubles ph[states];
        for (int i = 0; i < states; ++i) ph[i] = observe(sine, cosine, [&](int j) { return p(i, j); });
        const Doubles precision = 1.0 / (observe(sine, cosine, [&](int j) { return ph[j]; }) + r);
        const Doubles innovation = z - observe(sine, cosine, [&](int j) { return x[j]; });
        for (int i = 0; i < states; ++i) {
            const Doubles gain = ph[i] * precision;
            x[i] = fma(gain, innovation, x[i]);
            for (int j = i; j < states; ++j) p(i, j) = fma(-gain, ph[j], p(i, j));
        }
    }
};

template <bool Printed, int Waves>
void filter(MedkfLanes& all, size_t traces, size_t count) {
    for (size_t lane = 0; lane < traces; lane += double_lanes) {
        const auto get = [lane](const double* lanes) { return load<Doubles>(lanes + lane); };
        Filter<Printed, Waves> f{};
        for (int i = 0; i < f.states; ++i) {
            f.x[i] = get(all.state[i]);
            for (int j = i; j < f.states; ++j) f.p(i, j) = get(all.covariance[i][j]);
        }
        const Doubles wave_drive[2] = {get(all.wave_drive[0]), get(all.wave_drive[1])};
        for (size_t k = 0; k < count; ++k) {
            const Doubles sine[2] = {doubles(all.sine[0][k]), doubles(all.sine[1][k])};
            const Doubles cosine[2] = {doubles(all.cosine[0][k]), doubles(all.cosine[1][k])};
            f.predict(cosine, wave_drive, get(all.correlation), get(all.noise_drive));
            f.update(sine, cosine, get(all.samples[k]), get(all.measurement_variance));
            for (int wave = 0; wave < Waves; ++wave) {
                const Doubles first = f.x[2 * wave];
                const Doubles second = f.x[2 * wave + 1];
                const Doubles variance = f.p(2 * wave + 1, 2 * wave + 1);
                store(all.wavelet[wave][k] + lane, Printed ? first : fma(sine[wave], first, cosine[wave] * second));
                store(all.amplitude[wave][k] + lane, Printed ? abs(second) : sqrt(fma(first, first, second * second)));
                store(all.amplitude_variance[wave][k] + lane, Printed ? variance : variance + f.p(2 * wave, 2 * wave));
            }
        }
        for (int i = 0; i < f.states; ++i) {
            store(all.state[i] + lane, f.x[i]);
            for (int j = i; j < f.states; ++j) store(all.covariance[i][j] + lane, f.p(i, j));
        }
    }
}

}  // namespace

const MedkfKernels& medkf() {
    static constexpr MedkfKernels table{{{filter<false, 1>, filter<false, 2>}, {filter<true, 1>, filter<true, 2>}}};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
