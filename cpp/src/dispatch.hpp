// Chooses among the builds of a kernel at run time.
#pragma once

#include <array>
#include <string_view>

#include "platform.hpp"

namespace kalpick {

/// In the order of InstructionSet.
constexpr std::array<const char*, 5> instruction_set_names{"scalar", "neon", "sse2", "avx2", "avx512"};

InstructionSet instruction_set() noexcept;

/// For tests: objects made from now on use the named set. False, and no change, if it cannot run here.
bool use_instruction_set(std::string_view name) noexcept;

}  // namespace kalpick

// A kernel's header declares a struct of function pointers and then, in namespace kalpick::kernels,
// KALPICK_DISPATCH(Table, name). Its source defines `const Table& name()` in kalpick::kernels::KALPICK_ISA.
// Callers use kernels::name(), once, when an object is made.
#define KALPICK_BUILD_OF(set, Table, name) \
    namespace set {                        \
    const Table& name();                   \
    }

#if defined(KALPICK_X86_KERNELS)
#define KALPICK_DISPATCH(Table, name)     \
    KALPICK_BUILD_OF(scalar, Table, name) \
    KALPICK_BUILD_OF(sse2, Table, name)   \
    KALPICK_BUILD_OF(avx2, Table, name)   \
    KALPICK_BUILD_OF(avx512, Table, name) \
    inline const Table& name() {          \
        switch (instruction_set()) {      \
            case InstructionSet::avx512:  \
                return avx512::name();    \
            case InstructionSet::avx2:    \
                return avx2::name();      \
            case InstructionSet::sse2:    \
                return sse2::name();      \
            default:                      \
                return scalar::name();    \
        }                                 \
    }
#elif defined(KALPICK_NEON_KERNELS)
#define KALPICK_DISPATCH(Table, name)     \
    KALPICK_BUILD_OF(scalar, Table, name) \
    KALPICK_BUILD_OF(neon, Table, name)   \
    inline const Table& name() { return instruction_set() == InstructionSet::neon ? neon::name() : scalar::name(); }
#else
#define KALPICK_DISPATCH(Table, name)     \
    KALPICK_BUILD_OF(scalar, Table, name) \
    inline const Table& name() { return scalar::name(); }
#endif
