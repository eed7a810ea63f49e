#pragma once

#include <cstddef>
#include <cstring>

#include "platform.hpp"

namespace kalpick {

/// One frame: Z, N, E and a spare, so that the compiler can treat all components in one instruction.
struct alignas(16) Quad {
    float lanes[4];

    static Quad all(float value) { return {{value, value, value, value}}; }
    float operator[](std::size_t lane) const { return lanes[lane]; }

    template <class Combine>
    static Quad each(const Quad& a, const Quad& b, Combine combine) {
        FourFloats x, y;
        std::memcpy(&x, &a, sizeof x);
        std::memcpy(&y, &b, sizeof y);
        const FourFloats combined = each_lane(x, y, combine);
        Quad result;
        std::memcpy(&result, &combined, sizeof result);
        return result;
    }
};

inline Quad operator+(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](auto x, auto y) { return x + y; });
}
inline Quad operator-(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](auto x, auto y) { return x - y; });
}
inline Quad operator*(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](auto x, auto y) { return x * y; });
}
inline Quad operator/(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](auto x, auto y) { return x / y; });
}
inline Quad operator*(const Quad& a, float b) { return a * Quad::all(b); }
inline Quad lesser(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](auto x, auto y) { return x < y ? x : y; });
}
inline Quad greater(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](auto x, auto y) { return x > y ? x : y; });
}

}  // namespace kalpick
