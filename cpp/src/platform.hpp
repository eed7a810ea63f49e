// What differs between compilers and processors, apart from the vector types of kernels/vector.hpp.
#pragma once

#include <cstdint>

// GCC's extensions, which clang-cl has too though it does not define __GNUC__.
#if defined(__GNUC__) || defined(__clang__)
#define KALPICK_GNU
#endif

// cmake/compilers.cmake asks for these two.
#if defined(KALPICK_NO_VECTORS) || !defined(KALPICK_GNU)
// The scalar kernels alone.
#elif defined(__x86_64__)
#define KALPICK_X86_KERNELS
#elif defined(__ARM_NEON) || (defined(__ARM_FP) && defined(__linux__))
// Where a 32-bit compiler does not assume NEON, Linux tells whether the processor has it.
#define KALPICK_NEON_KERNELS
#endif

namespace kalpick {

#if defined(KALPICK_GNU)
using FourFloats = float __attribute__((vector_size(16)));

template <class Combine>
FourFloats each_lane(FourFloats a, FourFloats b, Combine combine) {
    return combine(a, b);
}
#else
struct FourFloats {
    float x, y, z, w;
};

template <class Combine>
FourFloats each_lane(FourFloats a, FourFloats b, Combine combine) {
    return {combine(a.x, b.x), combine(a.y, b.y), combine(a.z, b.z), combine(a.w, b.w)};
}
#endif

/// Asks for memory that will soon be wanted. The address need not be valid.
inline void prefetch([[maybe_unused]] std::uintptr_t address) {
#if defined(KALPICK_GNU)
    __builtin_prefetch(reinterpret_cast<const void*>(address));  // NOLINT(performance-no-int-to-ptr)
#endif
}

enum class InstructionSet : std::uint8_t { scalar, neon, sse2, avx2, avx512 };

/// Whether this build has kernels for the set and this processor can run them.
bool can_run(InstructionSet set) noexcept;

/// Flushes denormals to zero while it lives, since a decaying filter would crawl on them in silence,
/// and then puts the caller's floating-point mode back.
class FlushDenormals {
public:
    FlushDenormals() noexcept;
    ~FlushDenormals();
    FlushDenormals(const FlushDenormals&) = delete;
    FlushDenormals& operator=(const FlushDenormals&) = delete;

private:
    std::uint64_t callers_mode_;
};

}  // namespace kalpick
