// Dot products of bytes, in the instructions of each set. Each of `float_lanes` lanes holds a group of four bytes, or
// two sums of 16 bits.
#pragma once

#include <type_traits>

#include "kernels/vector.hpp"

#if defined(KALPICK_GNU)
#define KALPICK_APART __attribute__((noinline))
#else
#define KALPICK_APART
#endif

// Older compilers come with assemblers that do not know VNNI on 256 bits.
#if defined(KALPICK_ISA_AVX512) || (defined(KALPICK_ISA_AVX2) && (__GNUC__ >= 12 || __clang_major__ >= 12))
#define KALPICK_VNNI
#endif

namespace kalpick::kernels::KALPICK_ISA {

#if defined(KALPICK_ISA_SCALAR)

struct Groups {
    std::uint8_t bytes[4];
};
struct Sums {
    std::int16_t halves[2];
};

inline Groups repeated(const std::uint8_t* group) { return load<Groups>(group); }

inline Sums add_products(Sums sums, const Groups (&values)[2], const Groups (&weights)[2]) {
    const auto product = [&](int g, int k) {
        return values[g].bytes[k] * static_cast<std::int8_t>(weights[g].bytes[k]);
    };
    const auto half = [&](int sum, int k) {
        sum += product(0, k) + product(0, k + 1) + product(1, k) + product(1, k + 1);
        return static_cast<std::int16_t>(min(max(sum, INT16_MIN), INT16_MAX));
    };
    return {{half(sums.halves[0], 0), half(sums.halves[1], 2)}};
}

inline Ints total(Sums sums) { return sums.halves[0] + sums.halves[1]; }
inline Ints load_bytes(const std::uint8_t* from) { return *from; }
inline void store_bytes(std::uint8_t* to, Ints values) { *to = static_cast<std::uint8_t>(min(values, 255)); }

#else

using Groups = Vector<std::int16_t, 2 * float_lanes>;
using Sums = Groups;

/// One group in every lane.
inline Groups repeated(const std::uint8_t* group) {
    return bit_cast<Groups>(broadcast<Ints>(load<std::int32_t>(group)));
}

// Each set has these four:
// - add_products: of two groups of unsigned values and their signed weights. Each sum gains four, and saturates. It is
//   in assembly because GCC otherwise copies the sums between registers, and so that VNNI needs no build of its own.
// - total: of each lane's two sums.
// - load_bytes: one for each lane.
// - store_bytes: takes values that are not negative, and holds them to 255.
#if defined(KALPICK_ISA_AVX512)

inline Sums add_products(Sums sums, const Groups (&values)[2], const Groups (&weights)[2]) {
    const auto pairs = [&](int g) { return _mm512_maddubs_epi16(__m512i(values[g]), __m512i(weights[g])); };
    asm("vpaddsw %1, %0, %0" : "+v"(sums) : "v"(_mm512_add_epi16(pairs(0), pairs(1))));
    return sums;
}
inline Ints add_products(Ints sums, const Groups (&values)[2], const Groups (&weights)[2]) {
    KALPICK_UNROLL for (int g = 0; g < 2;
                        ++g) asm("vpdpbusd %2, %1, %0" : "+v"(sums) : "v"(values[g]), "v"(weights[g]));
    return sums;
}
inline Ints total(Sums sums) { return Ints(_mm512_madd_epi16(__m512i(sums), _mm512_set1_epi16(1))); }
// The masked forms, because the plain ones trip a false warning in GCC 12.
inline Ints load_bytes(const std::uint8_t* from) {
    return Ints(_mm512_maskz_cvtepu8_epi32(0xffff, load<__m128i>(from)));
}
inline void store_bytes(std::uint8_t* to, Ints values) {
    store(to, _mm512_maskz_cvtusepi32_epi8(0xffff, __m512i(values)));
}

#elif defined(KALPICK_ISA_AVX2)

inline Sums add_products(Sums sums, const Groups (&values)[2], const Groups (&weights)[2]) {
    const auto pairs = [&](int g) { return _mm256_maddubs_epi16(__m256i(values[g]), __m256i(weights[g])); };
    asm("vpaddsw %1, %0, %0" : "+x"(sums) : "x"(_mm256_add_epi16(pairs(0), pairs(1))));
    return sums;
}
inline Ints add_products(Ints sums, const Groups (&values)[2], const Groups (&weights)[2]) {
    KALPICK_UNROLL for (int g = 0; g < 2;
                        ++g) asm("%{vex%} vpdpbusd %2, %1, %0" : "+x"(sums) : "x"(values[g]), "x"(weights[g]));
    return sums;
}
inline Ints total(Sums sums) { return Ints(_mm256_madd_epi16(__m256i(sums), _mm256_set1_epi16(1))); }
inline Ints load_bytes(const std::uint8_t* from) {
    return Ints(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load<std::int64_t>(from))));
}
inline void store_bytes(std::uint8_t* to, Ints values) {
    const __m128i shorts =
        _mm_packs_epi32(_mm256_castsi256_si128(__m256i(values)), _mm256_extracti128_si256(__m256i(values), 1));
    store(to, _mm_cvtsi128_si64(_mm_packus_epi16(shorts, shorts)));
}

#else

#if defined(KALPICK_ISA_SSE2)
inline Sums saturated_sum(Sums a, Sums b) { return Sums(_mm_adds_epi16(__m128i(a), __m128i(b))); }
inline Ints total(Sums sums) { return Ints(_mm_madd_epi16(__m128i(sums), _mm_set1_epi16(1))); }
inline Ints load_bytes(const std::uint8_t* from) {
    return Ints(
        _mm_unpacklo_epi16(_mm_unpacklo_epi8(_mm_cvtsi32_si128(load<std::int32_t>(from)), __m128i{}), __m128i{}));
}
inline void store_bytes(std::uint8_t* to, Ints values) {
    const __m128i shorts = _mm_packs_epi32(__m128i(values), __m128i(values));
    store(to, _mm_cvtsi128_si32(_mm_packus_epi16(shorts, shorts)));
}
#else
inline Sums saturated_sum(Sums a, Sums b) { return vqaddq_s16(a, b); }
inline Ints total(Sums sums) { return vpaddlq_s16(sums); }
inline Ints load_bytes(const std::uint8_t* from) {
    return bit_cast<Ints>(vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(load<std::uint32_t>(from))))));
}
inline void store_bytes(std::uint8_t* to, Ints values) {
    const uint16x4_t shorts = vqmovun_s32(values);
    store(to, vget_lane_u32(vreinterpret_u32_u8(vqmovn_u16(vcombine_u16(shorts, shorts))), 0));
}
#endif

inline Sums add_products(Sums sums, const Groups (&values)[2], const Groups (&weights)[2]) {
    using Unsigned = Vector<std::uint16_t, 2 * float_lanes>;
    const auto pairs = [&](int g) {
        const Sums even = (values[g] & 0xff) * (bit_cast<Sums>(bit_cast<Unsigned>(weights[g]) << 8) >> 8);
        return even + bit_cast<Sums>(bit_cast<Unsigned>(values[g]) >> 8) * (weights[g] >> 8);
    };
    return saturated_sum(sums, pairs(0) + pairs(1));
}

#endif
#endif

inline Ints total(Ints sums) { return sums; }

inline void store_shorts(std::uint8_t* to, Ints y) {
    store(to, convert<Vector<std::int16_t, float_lanes>>(
                  min(max(y, broadcast<Ints>(INT16_MIN)), broadcast<Ints>(INT16_MAX))));
}

/// relu((y >> Places) + added) + kept for 16 channels, as bytes, from `at` on in each. Either of those may be nullptr.
template <int Places, std::size_t Count, class Added, class Kept>
inline void store_activations(std::uint8_t* to, std::size_t at, const Ints (&y)[Count], [[maybe_unused]] Added added,
                              [[maybe_unused]] Kept kept) {
    constexpr bool adds = std::is_pointer_v<Added>, keeps = std::is_pointer_v<Kept>;
#if defined(KALPICK_ISA_AVX2)
    // Packing does the relu, on twice as many lanes.
    static_assert(INT16_MAX >> Places > UINT8_MAX, "A sum that is held to 16 bits must give the same byte.");
    __m256i shorts = _mm256_permute4x64_epi64(_mm256_packs_epi32(__m256i(y[0]), __m256i(y[1])), 0xd8);
    shorts = _mm256_srai_epi16(shorts, Places);
    if constexpr (adds) shorts = _mm256_adds_epi16(shorts, _mm256_cvtepu8_epi16(load<__m128i>(added + at)));
    __m128i bytes = _mm_packus_epi16(_mm256_castsi256_si128(shorts), _mm256_extracti128_si256(shorts, 1));
    if constexpr (keeps) bytes = _mm_adds_epu8(bytes, load<__m128i>(kept + at));
    store(to + at, bytes);
#else
    KALPICK_UNROLL for (std::size_t v = 0; v < Count; ++v, at += float_lanes) {
        Ints value = y[v] >> Places;
        if constexpr (adds) value += load_bytes(added + at);
        value = max(value, Ints{});
        if constexpr (keeps) value += load_bytes(kept + at);
        store_bytes(to + at, value);
    }
#endif
}

}  // namespace kalpick::kernels::KALPICK_ISA
