#include "kernels/samples.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

Steps steps(const double* samples, std::size_t count) {
    Doubles total{}, largest{}, flats{};
    for (std::size_t k = 0; k < count; k += double_lanes) {
        const Doubles step = abs(load<Doubles>(samples + k) - load<Doubles>(samples + k - 1));
        total += step;
        largest = max(largest, step);
        flats += step == 0.0 ? doubles(1) : Doubles{};
    }
    return {sum<double>(total), greatest<double>(largest), sum<double>(flats)};
}

template <class T>
void widen(const char* __restrict from, std::ptrdiff_t stride, std::size_t count, double* __restrict to) {
    const auto one = [](const char* bytes) {
        const auto value = static_cast<double>(load<T>(bytes));
        // Digitisers mark a missing sample with the least 32-bit integer.
        const double known = value == INT32_MIN ? NAN : value;
        return abs(value) <= 1e150 ? known : NAN;
    };
    // The first branch is the second with a stride that the compiler can vectorise.
    if (stride == sizeof(T)) {
        for (std::size_t byte = 0; byte < count * sizeof(T); byte += 64) prefetch(from + byte, 1024);
        for (std::size_t k = 0; k < count; ++k) to[k] = one(from + k * sizeof(T));
    } else {
        for (std::size_t k = 0; k < count; ++k) to[k] = one(from + static_cast<std::ptrdiff_t>(k) * stride);
    }
}

void narrow(const double* samples, double offset, double drift, double gain, float limit, int count, float* to) {
    for (int k = 0; k < count; ++k)
        to[k] = max(min(static_cast<float>((samples[k] - offset - drift * k) * gain), limit), -limit);
}

}  // namespace

const SampleKernels& sample_kernels() {
    static constexpr SampleKernels table{
        steps, {widen<std::int16_t>, widen<std::int32_t>, widen<float>, widen<double>}, narrow};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
