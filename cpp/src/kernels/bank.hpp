#pragma once

#include <cstddef>

#include "dispatch.hpp"

namespace kalpick::kernels {

constexpr std::size_t bank_lanes = 16;

/// The filters of sixteen members. The states are amplitude, its change a sample, and noise, all over the noise's
/// standard deviation.
struct alignas(64) BankGroup {
    using Lanes = float[bank_lanes];

    Lanes x1, x2, x3, p11, p12, p13, p22, p23, p33;
    Lanes sine, cosine, turn_sine, turn_cosine;
    Lanes frequency;
    Lanes stay;    ///< The chance of keeping this frequency, in which an edge counts itself as its missing neighbour.
    Lanes absent;  ///< 0, or huge in the lanes that only pad the last group.
    Lanes misfit, evidence;  ///< e^2 / 2S in bits, and 1 / sqrt(S), from one loop to the next.
};

struct BankModel {
    float slope_memory, slope_drive;  ///< a2 and Q22
    float correlation, noise_drive;   ///< a3 and Q33
    float measurement_variance;
    float onset_each, onset, end, drift;
};

/// What changes from sample to sample besides the groups. Weights are normalised only as the next step uses them.
struct BankTotals {
    float noise_state, noise_variance;
    float noise_weight, event_weight;
};

struct BankSums {
    float amplitude, frequency, event_weight, noise_weight;
};

struct BankKernels {
    /// Indexed by whether the equations are as printed. `weights` has a group of zeros before it and one after;
    /// `spare` is as long.
    void (*step[2])(const BankModel& model, BankGroup* groups, std::size_t group_count, float* weights, float* spare,
                    BankTotals& totals, const float* samples, std::size_t count, BankSums* sums);
};

KALPICK_DISPATCH(BankKernels, bank)

}  // namespace kalpick::kernels
