#include "kernels/ratios.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

using std::size_t;

// Calls `step(i, V{})` with vectors while they fit, and then with single numbers.
template <class Step>
void for_each_lane(size_t count, Step step) {
    size_t i = 0;
    for (; i + double_lanes <= count; i += double_lanes) step(i, Doubles{});
    for (; i < count; ++i) step(i, 0.0);
}

bool squares(const double* samples, size_t count, double* energies) {
    Doubles total{};
    for_each_lane(count, [&](size_t i, auto lanes) {
        prefetch(samples + i, 4096);
        lanes = load<decltype(lanes)>(samples + i);
        store(energies + i, lanes * lanes);
        total += lanes * lanes;
    });
    return sum<double>(total) <= 1e300;
}

double window_sums(const double* block, const double* tails, size_t first, size_t last, double carry, double* sums) {
    // Vectors are laid from the block's start, and a part-filled one is done again, so cuts change no rounding.
    const size_t start = first - first % double_lanes;
    sums -= first - start;
    Doubles carried = doubles(carry);
    for (size_t i = start; i < last; i += double_lanes) {
        const Doubles within = running_sums<1>(load<Doubles>(block + i));
        store(sums + (i - start), (within + carried) + load<Doubles>(tails + i));
        if (i + double_lanes <= last) carried += spread<double_lanes - 1>(within);
    }
    return load<double>(&carried);
}

void tail_sums(const double* block, size_t count, double* tails) {
    static constexpr double ramp[widest_doubles] = {0, 1, 2, 3, 4, 5, 6, 7};
    Doubles carried{};
    for (size_t vector = (count + double_lanes - 1) / double_lanes; vector-- > 0;) {
        const size_t first = vector * double_lanes;
        Doubles values = load<Doubles>(block + first);
        if (first + double_lanes > count)
            values = load<Doubles>(ramp) < static_cast<double>(count - first) ? values : Doubles{};
        const Doubles within = running_sums<-1>(values);
        store(tails + first, shifted<-1>(within) + carried);
        carried += spread<0>(within);
    }
}

void quotients(const double* above, const double* below, double gain, double floor, size_t count, double* ratios) {
    for_each_lane(count, [&](size_t i, auto zero) {
        using V = decltype(zero);
        prefetch(ratios + i, 4096);
        const V divisor = max(load<V>(below + i), broadcast<V>(floor));
        const V usable = divisor > zero ? divisor : broadcast<V>(HUGE_VAL);
        store(ratios + i, load<V>(above + i) / usable * gain);
    });
}

template <class V>
V small_power(V base, int exponent) {
    if (exponent < 2) return exponent == 1 ? base : broadcast<V>(1.0);
    return exponent == 2 ? base * base : base * base * base;
}

bool is_small_power(double exponent) { return exponent == 0 || exponent == 1 || exponent == 2 || exponent == 3; }

void raise(const double* samples, double m, double n, size_t count, double* ratios) {
    if (!is_small_power(m) || !is_small_power(n)) {
        for (size_t i = 0; i < count; ++i) ratios[i] = ::pow(::fabs(samples[i]), m) * ::pow(ratios[i], n);
        return;
    }
    for_each_lane(count, [&, whole_m = static_cast<int>(m), whole_n = static_cast<int>(n)](size_t i, auto zero) {
        using V = decltype(zero);
        store(ratios + i, small_power(abs(load<V>(samples + i)), whole_m) * small_power(load<V>(ratios + i), whole_n));
    });
}

}  // namespace

const RatioKernels& ratios() {
    static constexpr RatioKernels table{squares, window_sums, tail_sums, quotients, raise};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
