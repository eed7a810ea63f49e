#pragma once

#include <cstddef>

namespace kalpick {

/// One frame: Z, N, E and a spare, so that the compiler can treat all components in one instruction.
struct alignas(16) Quad {
    float lanes[4];

    static Quad all(float value) { return {{value, value, value, value}}; }
    float operator[](std::size_t lane) const { return lanes[lane]; }

    template <class Combine>
    static Quad each(const Quad& a, const Quad& b, Combine combine) {
        return {{combine(a[0], b[0]), combine(a[1], b[1]), combine(a[2], b[2]), combine(a[3], b[3])}};
    }
};

inline Quad operator+(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](float x, float y) { return x + y; });
}
inline Quad operator-(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](float x, float y) { return x - y; });
}
inline Quad operator*(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](float x, float y) { return x * y; });
}
inline Quad operator/(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](float x, float y) { return x / y; });
}
inline Quad operator*(const Quad& a, float b) { return a * Quad::all(b); }
inline Quad lesser(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](float x, float y) { return x < y ? x : y; });
}
inline Quad greater(const Quad& a, const Quad& b) {
    return Quad::each(a, b, [](float x, float y) { return x > y ? x : y; });
}

}  // namespace kalpick
