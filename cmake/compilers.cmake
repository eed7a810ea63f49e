# What differs between compilers and processors. It must agree with cpp/src/platform.hpp.
set(instruction_sets scalar)
if(MSVC)
    # MSVC has no vector types to write the kernels in, so it builds the scalar ones.
    add_compile_options(/W3 /fp:precise /EHsc)
    return()
endif()

# Contraction is off so that a result never depends on how a loop was unrolled; kernels call fma() themselves.
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -ffp-contract=off -fno-math-errno -fno-trapping-math)
if(NOT CMAKE_BUILD_TYPE)
    add_compile_options(-O3)
endif()
if(KALPICK_DEMO)
    add_compile_definitions(KALPICK_NO_VECTORS)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
    list(APPEND instruction_sets sse2 avx2 avx512)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    list(APPEND instruction_sets neon)
endif()
# The bindings hold no hot loop, and pybind11 takes far longer to optimise fully.
set(flags_bindings $<$<NOT:$<CONFIG:Debug>>:-O1>)
if(NOT instruction_sets STREQUAL "scalar")
    # Beside vector kernels, the scalar ones run only when they are asked for.
    set(flags_scalar $<$<NOT:$<CONFIG:Debug>>:-O2>)
endif()
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)

if(APPLE)
    set(cxx_runtime c++)
else()
    set(cxx_runtime stdc++ m)
    # Hidden visibility alone would still export the standard library's templates.
    set(export_options "LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map")
endif()
