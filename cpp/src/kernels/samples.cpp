#include "kernels/samples.hpp"

#include <type_traits>

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

Doubles step_size(const double* x) {
    using Bits = Vector<std::int64_t, double_lanes>;
    return bit_cast<Doubles>(bit_cast<Bits>(load<Doubles>(x) - load<Doubles>(x - 1)) & INT64_MAX);
}

void steps(const double* samples, std::size_t length, std::size_t blocks, Steps* found) {
    for (const Steps* end = found + blocks; found < end; ++found, samples += length) {
        Doubles total{}, largest{};
        for (std::size_t k = 0; k < length; k += 2 * double_lanes) {
            const Doubles early = step_size(samples + k), late = step_size(samples + k + double_lanes);
            total += early + late;
            largest = max(largest, max(early, late));
        }
        *found = {sum<double>(total), greatest<double>(largest)};
    }
}

double flats(const double* samples, std::size_t length) {
    // Of all the samples, and of those that equal the one before.
    auto low = load<Doubles>(samples), high = low, flat_low = doubles(HUGE_VAL), flat_high = -flat_low;
    for (std::size_t k = 0; k < length; k += double_lanes) {
        const auto x = load<Doubles>(samples + k);
        const Doubles flat = x == load<Doubles>(samples + k - 1) ? x : doubles(NAN);
        low = min(low, x), high = max(high, x), flat_low = min(flat, flat_low), flat_high = max(flat, flat_high);
    }
    const double lowest = least<double>(low), highest = greatest<double>(high);
    if (least<double>(min(flat_low - lowest, highest - flat_high)) > 0) return 0;
    Doubles count{};
    for (std::size_t k = 0; k < length; k += double_lanes) {
        const auto x = load<Doubles>(samples + k);
        count += min(x - lowest, highest - x) + step_size(samples + k) == 0.0 ? doubles(1) : Doubles{};
    }
    return sum<double>(count);
}

// Digitisers mark a missing sample with the least 32-bit integer.
template <class T, class Wide>
Wide unless_missing(Wide value) {
    if constexpr (std::is_same_v<T, std::int16_t>) return value;
    if constexpr (!std::is_integral_v<T>) value = abs(value) <= 1e150 ? value : broadcast<Wide>(double{NAN});
    return value == double{INT32_MIN} ? broadcast<Wide>(double{NAN}) : value;
}

template <class T>
Doubles load_wide(const char* from) {
    using Narrow = Vector<T, double_lanes>;
    // GCC converts these in halves.
#if defined(KALPICK_ISA_AVX512)
    if constexpr (std::is_same_v<T, std::int32_t>) return _mm512_maskz_cvtepi32_pd(0xff, load<__m256i>(from));
    if constexpr (std::is_same_v<T, float>) return _mm512_maskz_cvtps_pd(0xff, load<__m256>(from));
#elif defined(KALPICK_ISA_AVX2)
    if constexpr (std::is_same_v<T, std::int32_t>) return _mm256_cvtepi32_pd(load<__m128i>(from));
    if constexpr (std::is_same_v<T, float>) return _mm256_cvtps_pd(load<__m128>(from));
#endif
    return convert<Doubles>(load<Narrow>(from));
}

template <class T>
void widen(const char* from, std::ptrdiff_t stride, std::size_t count, double* to) {
    constexpr std::size_t line = 64 / sizeof(T);
    std::size_t k = 0;
    for (; stride == sizeof(T) && k + line <= count; k += line) {
        KALPICK_UNROLL for (std::size_t i = 0; i < line; i += double_lanes)
            store(to + k + i, unless_missing<T>(load_wide<T>(from + (k + i) * sizeof(T))));
    }
    for (; k < count; ++k)
        to[k] = unless_missing<T>(static_cast<double>(load<T>(from + static_cast<std::ptrdiff_t>(k) * stride)));
}

void narrow(const double* samples, double offset, double drift, double gain, float limit, int count, float* to) {
    for (int k = 0; k < count; ++k)
        to[k] = max(min(static_cast<float>((samples[k] - offset - drift * k) * gain), limit), -limit);
}

}  // namespace

const SampleKernels& sample_kernels() {
    static constexpr SampleKernels table{
        steps, flats, {widen<std::int16_t>, widen<std::int32_t>, widen<float>, widen<double>}, narrow};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
