#include "filters/grid.hpp"

#include <algorithm>

#include "checks.hpp"
#include "kalpick/bank.hpp"

namespace kalpick {

using std::size_t;

std::vector<double> logarithmic_grid(double low, double high, size_t members) {
    check_range("members", static_cast<double>(members), 2, Bank::most_members);
    std::vector<double> grid(members, high);
    for (size_t i = 0; i + 1 < members; ++i) {
        grid[i] = low * std::pow(high / low, static_cast<double>(i) / static_cast<double>(members - 1));
    }
    return grid;
}

std::vector<double> bank_grid(double sampling_rate, double band_low, double band_high, double resolution) {
    // In cycles a sample. The low end is the paper's 30 Hz at 5 kHz.
    constexpr double default_low = 0.006, default_high = 0.3;
    constexpr double members_an_octave = 11, most_members = 4096;
    const double low = given_or(band_low, default_low * sampling_rate);
    const double high = given_or(band_high, default_high * sampling_rate);
    if (std::isnan(resolution)) {
        const double members = std::min(2 + members_an_octave * std::log2(high / low), most_members);
        return logarithmic_grid(low, high, static_cast<size_t>(members));
    }
    check_range("resolution", resolution, (high - low) / (most_members - 1), high - low, "Hz");
    std::vector<double> grid;
    for (int i = 0; i * resolution <= (high - low) * (1 + 1e-9); ++i)
        grid.push_back(std::min(low + i * resolution, high));
    return grid;
}

}  // namespace kalpick
