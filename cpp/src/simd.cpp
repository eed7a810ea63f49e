#include "kalpick/simd.hpp"

#include <atomic>
#include <cstddef>
#include <cstdlib>

#include "dispatch.hpp"

namespace kalpick {
namespace {

InstructionSet best_allowed() {
    const char* ceiling = std::getenv("KALPICK_SIMD");  // NOLINT(concurrency-mt-unsafe): read once
    auto best = InstructionSet::scalar;
    for (std::size_t index = 0; index < instruction_set_names.size(); ++index) {
        const auto set = static_cast<InstructionSet>(index);
        if (can_run(set)) best = set;
        if (ceiling != nullptr && std::string_view(ceiling) == instruction_set_names[index]) break;
    }
    return best;
}

std::atomic<InstructionSet>& chosen() {
    static std::atomic<InstructionSet> set{best_allowed()};
    return set;
}

}  // namespace

InstructionSet instruction_set() noexcept { return chosen().load(std::memory_order_relaxed); }

bool use_instruction_set(std::string_view name) noexcept {
    for (std::size_t index = 0; index < instruction_set_names.size(); ++index) {
        const auto set = static_cast<InstructionSet>(index);
        if (name == instruction_set_names[index] && can_run(set)) {
            chosen().store(set, std::memory_order_relaxed);
            return true;
        }
    }
    return false;
}

const char* simd_level() noexcept { return instruction_set_names[static_cast<std::size_t>(instruction_set())]; }

}  // namespace kalpick
