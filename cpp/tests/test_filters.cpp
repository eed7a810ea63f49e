// Every building block gives the same output however its input is cut, and the scalar build's on every instruction set.
// With the argument "long", the filters instead run for a thousand million samples.
#include <functional>
#include <string_view>

#include "check.hpp"
#include "kalpick/bank.hpp"
#include "kalpick/medkf.hpp"
#include "kalpick/ratios.hpp"
#include "records.hpp"

namespace {

using namespace kalpick;
using std::size_t;
using Samples = std::vector<double>;
using Block = std::function<void(const double*, size_t, double*)>;

template <class Ratio, class... Arguments>
Block ratio(Arguments... arguments) {
    return [made = Ratio(arguments...)](const double* x, size_t n, double* out) mutable { made.push(x, n, out); };
}

Block medkf(bool as_printed, double second_frequency) {
    const auto filter = std::make_shared<Medkf>(MedkfSettings{100, 10, second_frequency, as_printed}, 1);
    return [filter](const double* x, size_t n, double* out) {
        MedkfOutput output;
        output.amplitude[0] = out;
        filter->push(&x, n, &output);
    };
}

Block bank(size_t members) {
    BankSettings settings;
    settings.sampling_rate = 100;
    settings.frequencies = logarithmic_grid(2, 30, members);
    const auto filter = std::make_shared<Bank>(settings);
    return [filter](const double* x, size_t n, double* out) { filter->push(x, n, {out}); };
}

Samples through(const Block& block, const Samples& x, size_t chunk) {
    Samples out(x.size());
    for (size_t first = 0; first < x.size(); first += chunk)
        block(&x[first], std::min(chunk, x.size() - first), &out[first]);
    return out;
}

Samples vertical(size_t frames) {
    const Samples all = events(frames);
    Samples z(frames);
    for (size_t k = 0; k < frames; ++k) z[k] = all[3 * k] * 0.0137;
    return z;
}

double largest_difference(const Samples& a, const Samples& b, size_t from) {
    double peak = 0, difference = 0;
    for (size_t k = from; k < a.size(); ++k) {
        peak = std::max(peak, a[k]);
        difference = std::isfinite(b[k]) ? std::max(difference, std::abs(a[k] - b[k])) : HUGE_VAL;
    }
    return difference / peak;
}

void is_steady(const std::function<Block()>& make, double tolerance) {
    const Samples x = vertical(2600);
    Samples scalar;
    for_each_instruction_set([&] {
        const Samples whole = through(make(), x, x.size());
        for (const size_t chunk : {1, 7, 512}) CHECK(through(make(), x, chunk) == whole);
        if (scalar.empty()) scalar = whole;
        CHECK(largest_difference(scalar, whole, 0) < tolerance);
    });
}

void a_spike_leaves_no_residue() {
    const Samples x = vertical(3000);
    Samples spiked = x;
    spiked[500] = 1e100;
    const Samples clean = through(ratio<StaLta>(11, 200), x, 64), after = through(ratio<StaLta>(11, 200), spiked, 64);
    CHECK(std::equal(clean.begin() + 700, clean.end(), after.begin() + 700));
}

// The carriers and the data both repeat, so a filter that has not drifted or decayed must end as it began.
void stays_sound(const Block& block, double tolerance) {
    const Samples x = vertical(10000);
    through(block, x, x.size());
    const Samples early = through(block, x, x.size());
    for (int pass = 0; pass < 100'000; ++pass) through(block, x, x.size());
    CHECK(largest_difference(early, through(block, x, x.size()), 0) < tolerance);
}

}  // namespace

int main(int count, char** arguments) {
    if (count > 1 && std::string_view(arguments[1]) == "long") {
        BankSettings settings;
        settings.sampling_rate = 128;
        for (int hertz = 4; hertz < 20; ++hertz) settings.frequencies.push_back(hertz * 1.28);
        Bank filter(settings);
        stays_sound([&](const double* x, size_t n, double* out) { filter.push(x, n, {out}); }, 1e-3);
        stays_sound(medkf(false, unset), 1e-6);
        stays_sound(ratio<StaLta>(11, 200), 1e-12);
        return 0;
    }
    is_steady([] { return ratio<StaLta>(3, 101); }, 1e-12);
    is_steady([] { return ratio<RecursiveStaLta>(10, 100); }, 1e-12);
    is_steady([] { return ratio<EnergyRatio>(EnergyRatioSettings{40, 13}); }, 1e-12);
    is_steady([] { return medkf(false, unset); }, 1e-9);
    is_steady([] { return medkf(true, 6); }, 1e-9);
    is_steady([] { return bank(37); }, 1e-3);
    a_spike_leaves_no_residue();
}
