#pragma once

#include "kalpick/export.h"

namespace kalpick {

/// The instruction set in use: "avx512", "avx2", "sse2", "neon" or "scalar".
/// It is the best that the processor has, unless the environment variable KALPICK_SIMD names a lower one.
KALPICK_API const char* simd_level() noexcept;

}  // namespace kalpick
