// Vectors that run along time.
#pragma once

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {

#if defined(KALPICK_ISA_SCALAR)

inline Floats evens(Floats a, Floats /*b*/) { return a; }
inline Floats odds(Floats /*a*/, Floats b) { return b; }
inline Floats lane_numbers() { return 0; }
inline Floats last_lane(Floats a) { return a; }
template <int Away>
inline Floats earlier(Floats a) {
    return a;
}

#else

using AllLanes = std::make_integer_sequence<int, float_lanes>;

template <int Step, int First, int... Lane>
inline Floats spaced(Floats a, Floats b, std::integer_sequence<int, Lane...> /*all*/) {
    return pick_lanes<(Step * Lane + First < 0 ? 0 : Step * Lane + First)...>(a, b);
}

template <int... Lane>
inline Floats lane_numbers(std::integer_sequence<int, Lane...> /*all*/) {
    return Floats{static_cast<float>(Lane)...};
}

/// Every second lane of `a` and then of `b`.
#if defined(KALPICK_ISA_AVX2)
// In two instructions, where GCC takes three.
inline Floats evens(Floats a, Floats b) {
    return Floats(_mm256_permute4x64_pd(__m256d(_mm256_shuffle_ps(a, b, 0x88)), 0xd8));
}
inline Floats odds(Floats a, Floats b) {
    return Floats(_mm256_permute4x64_pd(__m256d(_mm256_shuffle_ps(a, b, 0xdd)), 0xd8));
}
#else
inline Floats evens(Floats a, Floats b) { return spaced<2, 0>(a, b, AllLanes{}); }
inline Floats odds(Floats a, Floats b) { return spaced<2, 1>(a, b, AllLanes{}); }
#endif
inline Floats lane_numbers() { return lane_numbers(AllLanes{}); }
inline Floats last_lane(Floats a) { return spaced<0, float_lanes - 1>(a, a, AllLanes{}); }
/// Each lane gets the one `Away` lanes before it, or the first.
template <int Away>
inline Floats earlier(Floats a) {
    return spaced<1, -Away>(a, a, AllLanes{});
}

#endif

// Against a constant, GCC makes a comparison and a blend of `min` and `max`.
#if defined(KALPICK_ISA_AVX512)
inline Floats held(Floats a, float low, float high) {
    return _mm512_maskz_min_ps(0xffff, _mm512_maskz_max_ps(0xffff, a, floats(low)), floats(high));
}
#elif defined(KALPICK_ISA_AVX2)
inline Floats held(Floats a, float low, float high) {
    return _mm256_min_ps(_mm256_max_ps(a, floats(low)), floats(high));
}
#else
/// Within these bounds. NaN gives the lower.
inline Floats held(Floats a, float low, float high) { return min(max(a, floats(low)), floats(high)); }
#endif

/// The size of each lane, in one instruction.
inline Floats magnitude(Floats a) { return bit_cast<Floats>(bit_cast<Ints>(a) & 0x7fffffff); }

/// y[k] = x[k] + pole y[k - 1], by doubling within a vector.
class Recursion {
public:
    explicit Recursion(float pole) {
        const Floats lane = lane_numbers();
        carried_ = floats(pole);
        for (std::size_t step = 0; std::size_t{1} << step < float_lanes; ++step, pole *= pole) {
            factors_[step] = lane >= static_cast<float>(1U << step) ? floats(pole) : Floats{};
            carried_ *= (convert<Ints>(lane) >> step & 1) != 0 ? floats(pole) : floats(1);
        }
    }

    /// `last` has the last output in all its lanes, before and after.
    Floats operator()(Floats x, Floats& last) const {
        if constexpr (float_lanes > 1) x = fma(earlier<1>(x), factors_[0], x);
        if constexpr (float_lanes > 2) x = fma(earlier<2>(x), factors_[1], x);
        if constexpr (float_lanes > 4) x = fma(earlier<4>(x), factors_[2], x);
        if constexpr (float_lanes > 8) x = fma(earlier<8>(x), factors_[3], x);
        const Floats y = fma(last, carried_, x);
        // The same as the last lane of y, but the next vector need not wait for a shuffle.
        last = fma(last, last_lane(carried_), last_lane(x));
        return y;
    }

private:
    Floats factors_[4]{}, carried_;
};

}  // namespace kalpick::kernels::KALPICK_ISA
