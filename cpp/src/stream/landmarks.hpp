// Remembers a little of the samples at intervals along the UTC grid, to tell data that comes twice from new data whose
// clock has stepped back.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "stream/stamps.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

class Landmarks {
public:
    static constexpr std::int64_t spacing = 1024, width = 8;
    /// With the spacing, that is over 11 hours at 100 Hz.
    static constexpr std::size_t kept = 4096;

    /// `samples` lie at a multiple of `spacing`.
    void mark(std::int64_t grid_place, const double* samples) { marks_[slot(grid_place)] = fingerprint(samples); }

    /// Whether any of `count` samples from this place were seen there before.
    [[nodiscard]] bool recognise(std::int64_t grid_place, const double* samples, std::int64_t count) const {
        constexpr auto slack = static_cast<std::int64_t>(2 * Stamps::jitter_frames);
        for (std::int64_t k = 0; k + width <= count; ++k) {
            if ((grid_place + k + slack) % spacing > 2 * slack) continue;
            const std::uint32_t mark = marks_[slot(grid_place + k + slack)];
            if (mark != 0 && mark == fingerprint(samples + k)) return true;
        }
        return false;
    }

    void transfer(StateArchive& archive) { archive.value(marks_); }

private:
    static std::size_t slot(std::int64_t grid_place) { return static_cast<std::size_t>(grid_place / spacing) % kept; }

    // 0 for samples that are missing or all alike, which tell nothing.
    static std::uint32_t fingerprint(const double* samples) {
        std::uint64_t hash = 0;
        bool varies = false;
        for (const double* x = samples; x < samples + width; ++x) {
            if (std::isnan(*x)) return 0;
            varies = varies || *x != *samples;
            std::uint64_t bits = 0;
            std::memcpy(&bits, x, sizeof bits);
            hash = (hash ^ bits ^ hash >> 29U ^ bits >> 32U) * 0x9e3779b97f4a7c15U;
        }
        return varies ? static_cast<std::uint32_t>(hash >> 32U) : 0;
    }

    std::array<std::uint32_t, kept> marks_{};
};

}  // namespace kalpick
