// The vector types that kernels are written in. Each kernel source is compiled once per instruction set, with
// KALPICK_ISA naming its namespace. In the scalar build a vector is a plain number, which any compiler takes.
//
// A kernel must not call inline functions from outside its namespace, such as std::min or std::vector's members:
// the linker keeps one copy of those, and could keep the one that needs AVX-512.
#pragma once

#include <math.h>  // NOLINT(modernize-deprecated-headers): the C functions are not inline

#include <cstddef>
#include <cstdint>
#include <cstring>

#if defined(KALPICK_ISA_NEON)
#include <arm_neon.h>
#elif !defined(KALPICK_ISA_SCALAR)
#include <immintrin.h>
#endif

namespace kalpick::kernels::KALPICK_ISA {

#if defined(KALPICK_ISA_AVX512)
constexpr std::size_t float_lanes = 16;
#elif defined(KALPICK_ISA_AVX2)
constexpr std::size_t float_lanes = 8;
#elif defined(KALPICK_ISA_SCALAR)
constexpr std::size_t float_lanes = 1;
#else
constexpr std::size_t float_lanes = 4;
#endif
constexpr std::size_t double_lanes = (float_lanes + 1) / 2;

template <class T, std::size_t Lanes>
struct VectorOf {
#if defined(KALPICK_ISA_SCALAR)
    using Type = T;
#else
    typedef T Type __attribute__((vector_size(sizeof(T) * Lanes)));  // NOLINT(modernize-use-using)
#endif
};

/// Arithmetic, comparisons and `mask ? a : b` work lane by lane, and a number on either side is broadcast.
template <class T, std::size_t Lanes>
using Vector = typename VectorOf<T, Lanes>::Type;
using Floats = Vector<float, float_lanes>;
using Doubles = Vector<double, double_lanes>;

template <class V, class T>
inline V load(const T* from) {
    V lanes;
    std::memcpy(&lanes, from, sizeof lanes);
    return lanes;
}

template <class V, class T>
inline void store(T* to, V lanes) {
    std::memcpy(to, &lanes, sizeof lanes);
}

template <class V, class T>
inline V broadcast(T value) {
    return value - V{};
}

template <class To, class From>
inline To bit_cast(From from) {
    static_assert(sizeof(To) == sizeof(From));
    return load<To>(&from);
}

/// Converts each lane's value, as a cast would.
template <class To, class From>
inline To convert(From from) {
#if defined(KALPICK_ISA_SCALAR)
    return static_cast<To>(from);
#else
    return __builtin_convertvector(from, To);
#endif
}

template <class V>
inline V min(V a, V b) {
    return a < b ? a : b;
}

template <class V>
inline V max(V a, V b) {
    return a > b ? a : b;
}

template <class V>
inline V abs(V a) {
    return max(a, -a);
}

/// a b + c, fused where the instruction set can.
template <class V>
inline V fma(V a, V b, V c) {
    return a * b + c;
}

#if defined(KALPICK_ISA_AVX512)
inline Floats fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
inline Doubles fma(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }
#endif
#if defined(KALPICK_ISA_AVX512) || defined(KALPICK_ISA_AVX2)
inline Vector<float, 8> fma(Vector<float, 8> a, Vector<float, 8> b, Vector<float, 8> c) {
    return _mm256_fmadd_ps(a, b, c);
}
inline Vector<double, 4> fma(Vector<double, 4> a, Vector<double, 4> b, Vector<double, 4> c) {
    return _mm256_fmadd_pd(a, b, c);
}
#elif defined(KALPICK_ISA_NEON)
inline Floats fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Doubles fma(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }
#endif

/// The sum of the lanes, which are of type T, added in halves.
template <class T, class V>
inline T sum(V lanes) {
    if constexpr (sizeof(V) == sizeof(T)) {
        return load<T>(&lanes);
    } else {
        using Half = Vector<T, sizeof(V) / sizeof(T) / 2>;
        const char* bytes = reinterpret_cast<const char*>(&lanes);
        return sum<T>(load<Half>(bytes) + load<Half>(bytes + sizeof(Half)));
    }
}

}  // namespace kalpick::kernels::KALPICK_ISA
