// Each source file here binds one topic as a submodule of kalpick._core, by defining a static Topic.
#pragma once

#include <pybind11/pybind11.h>

#include <vector>

namespace kalpick::bindings {

struct Topic {
    using Bind = void (*)(pybind11::module_&);

    Topic(const char* submodule, Bind binder) noexcept : name(submodule), bind(binder) { all().push_back(this); }

    static std::vector<const Topic*>& all() {
        static std::vector<const Topic*> topics;
        return topics;
    }

    const char* name;
    Bind bind;
};

}  // namespace kalpick::bindings
