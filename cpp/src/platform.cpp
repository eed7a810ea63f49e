#include "platform.hpp"

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

namespace kalpick {
namespace {

#if defined(__x86_64__) || defined(_M_X64)
constexpr std::uint64_t flush_bits = 0x8040;  // flush to zero, and denormals are zero
std::uint64_t read_mode() { return _mm_getcsr(); }
void write_mode(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(KALPICK_NEON_KERNELS)
constexpr std::uint64_t flush_bits = std::uint64_t{1} << 24;  // FPCR.FZ
std::uint64_t read_mode() {
    std::uint64_t mode = 0;
    __asm__ __volatile__("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
void write_mode(std::uint64_t mode) { __asm__ __volatile__("msr fpcr, %0" : : "r"(mode) : "memory"); }
#else
constexpr std::uint64_t flush_bits = 0;
std::uint64_t read_mode() { return 0; }
void write_mode(std::uint64_t /*mode*/) {}
#endif

}  // namespace

bool can_run(InstructionSet set) noexcept {
#if defined(KALPICK_X86_KERNELS)
    __builtin_cpu_init();
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (set == InstructionSet::avx512) {
        return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
    }
    return set == InstructionSet::avx2 ? avx2 : set != InstructionSet::neon;
#elif defined(KALPICK_NEON_KERNELS)
    return set == InstructionSet::neon || set == InstructionSet::scalar;
#else
    return set == InstructionSet::scalar;
#endif
}

FlushDenormals::FlushDenormals() noexcept : callers_mode_(read_mode()) { write_mode(callers_mode_ | flush_bits); }

FlushDenormals::~FlushDenormals() { write_mode(callers_mode_); }

}  // namespace kalpick
