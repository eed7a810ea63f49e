// The least that the C++ tests need, so that the build depends on nothing: each file is one program.
#pragma once

#include <cstdio>
#include <cstdlib>

#include "dispatch.hpp"

#define CHECK(condition)                                                                 \
    do {                                                                                 \
        if (!(condition)) {                                                              \
            std::fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
            std::abort();                                                                \
        }                                                                                \
    } while (false)

template <class Test>
void for_each_instruction_set(Test test) {
    for (const char* name : kalpick::instruction_set_names) {
        if (kalpick::use_instruction_set(name)) test();
    }
}
