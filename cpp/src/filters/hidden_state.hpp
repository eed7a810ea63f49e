// The two ways in which a public class keeps its data out of its header.
#pragma once

#include <memory>
#include <new>
#include <type_traits>

namespace kalpick {

/// Reuses the memory that `to` has. Either may have been moved from.
template <class State>
void copy_state(const std::unique_ptr<State>& from, std::unique_ptr<State>& to) {
    if (from && to) {
        *to = *from;
    } else {
        to = from ? std::make_unique<State>(*from) : nullptr;
    }
}

/// Makes a state within the object's own bytes, for a class that never allocates and is copied as plain memory.
template <class State, class Bytes, class... Arguments>
State& place_state(Bytes& bytes, Arguments... arguments) {
    static_assert(sizeof(State) <= sizeof(Bytes) && alignof(State) <= alignof(double));
    static_assert(std::is_trivially_copyable_v<State>);
    return *new (&bytes) State{arguments...};
}

template <class State, class Bytes>
State& placed_state(Bytes& bytes) {
    return *std::launder(reinterpret_cast<State*>(&bytes));
}

}  // namespace kalpick

// Defines copying, moving and destruction for a class whose only member is `std::unique_ptr<State> state_`.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define KALPICK_COPYABLE(Class)                                            \
    Class::~Class() = default;                                             \
    Class::Class(Class&&) noexcept = default;                              \
    Class& Class::operator=(Class&&) noexcept = default;                   \
    Class::Class(const Class& other) { copy_state(other.state_, state_); } \
    Class& Class::operator=(const Class& other) {                          \
        if (this != &other) copy_state(other.state_, state_);              \
        return *this;                                                      \
    }
// NOLINTEND(bugprone-macro-parentheses)
