#pragma once

#include <vector>

namespace kalpick {

/// The frequencies of method `bank`, in hertz. An edge that is unset follows from the rate. With no `resolution`, each
/// is a fixed ratio above the last.
std::vector<double> bank_grid(double sampling_rate, double band_low, double band_high, double resolution);

}  // namespace kalpick
