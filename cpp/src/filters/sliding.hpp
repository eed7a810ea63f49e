// Feeds a stream, however it is cut, to a kernel that takes whole tiles.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kernels/ratios.hpp"

namespace kalpick {

class StateArchive;

class Sliding {
public:
    using Form = kernels::RatioKernels::Slide kernels::RatioKernels::*;

    /// `wanted` gives the windows' lengths and the form's constants. The first `blanked` results are 0.
    Sliding(Form form, const kernels::SlidingState& wanted, std::size_t blanked);

    /// False if a term was not finite or was near overflow. `results` may be `samples`.
    bool push(const double* samples, std::size_t count, double* results) noexcept;
    void reset() noexcept { start_at(0); }
    [[nodiscard]] std::size_t window() const noexcept { return state_.above.length; }
    [[nodiscard]] std::size_t allocated_bytes() const noexcept { return memory_.size() * sizeof(CacheLine); }
    /// Only for a form whose windows end at the newest sample.
    void transfer(StateArchive& archive);

private:
    struct alignas(64) CacheLine {
        double values[8];
    };

    double* memory() noexcept { return reinterpret_cast<double*>(memory_.data()); }
    [[nodiscard]] std::size_t reach() const noexcept { return std::max(state_.above.length, state_.below.length); }
    /// As if that many zeros had been pushed.
    void start_at(std::int64_t sample) noexcept;
    double sample_ago(std::size_t count) noexcept;

    kernels::RatioKernels::Slide slide_;
    std::size_t tile_;
    kernels::SlidingState state_;
    std::int64_t blanked_, taken_ = 0;
    std::vector<CacheLine> memory_;
    /// The samples of a tile that is not yet full, and then zeros.
    std::array<double, kernels::longest_tile> waiting_{};
    std::size_t waiting_count_ = 0;
};

}  // namespace kalpick
