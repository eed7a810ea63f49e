// Every building block gives the same output however its input is cut, and the scalar build's on every instruction set.
// With the argument "long", the filters instead run for a thousand million samples.
#include <functional>
#include <string_view>
#include <type_traits>

#include "check.hpp"
#include "kalpick/bank.hpp"
#include "kalpick/kalman.hpp"
#include "kalpick/medkf.hpp"
#include "kalpick/ratios.hpp"
#include "records.hpp"
#include "stream/state_archive.hpp"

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

void a_spike_leaves_no_residue(const std::function<Block()>& make, size_t reach) {
    const Samples x = vertical(1500);
    for_each_instruction_set([&] {
        const Samples clean = through(make(), x, 64);
        for (size_t at = 500; at < 540; ++at) {
            Samples spiked = x;
            spiked[at] = 1e100;
            const Samples after = through(make(), spiked, 64);
            CHECK(std::equal(&clean[at + reach], &clean.back(), &after[at + reach]));
            CHECK(clean[at + reach - 1] != after[at + reach - 1]);
        }
    });
}

void only_the_push_with_a_bad_sample_is_refused() {
    for_each_instruction_set([] {
        for (const size_t chunk : {1, 5, 32}) {
            for (size_t at = 0; at < 70; ++at) {
                Samples x(160, 1.0);
                x[at] = at % 2 == 0 ? unset : 1e200;
                StaLta filter(3, 40);
                for (size_t k = 0; k < x.size(); k += chunk)
                    CHECK(filter.push(&x[k], chunk, &x[k]) == (at / chunk != k / chunk));
            }
        }
    });
}

template <class Filter>
std::vector<std::uint8_t> saved(Filter& filter) {
    auto measuring = StateArchive::measuring();
    filter.transfer(measuring);
    std::vector<std::uint8_t> bytes(measuring.used());
    auto saving = StateArchive::saving(bytes.data(), bytes.size());
    filter.transfer(saving);
    return bytes;
}

template <class Filter>
void load(Filter& filter, const std::vector<std::uint8_t>& bytes) {
    auto loading = StateArchive::loading(bytes.data(), bytes.size());
    filter.transfer(loading);
    CHECK(loading.sound() && loading.used() == bytes.size());
}

// Whole numbers sum exactly in any order, so every instruction set must resume from the first one's checkpoint.
void a_sliding_sum_resumes(size_t window, size_t cut) {
    const Samples whole_numbers = events(700), fractions = vertical(2100);
    const auto sums = [](SlidingSum& sum, const Samples& x, size_t first, size_t end) {
        Samples found;
        for (size_t k = first; k < end; ++k) found.push_back(*sum.push(&x[k], 1));
        return found;
    };
    std::vector<std::uint8_t> first_sets;
    for_each_instruction_set([&] {
        for (const Samples* x : {&whole_numbers, &fractions}) {
            SlidingSum sum(window), resumed(window);
            sums(sum, *x, 0, cut);
            if (first_sets.empty()) first_sets = saved(sum);
            sums(resumed, *x, 5, 50);
            load(resumed, x == &fractions ? saved(sum) : first_sets);
            CHECK(sums(resumed, *x, cut, x->size()) == sums(sum, *x, cut, x->size()));
        }
    });
}

template <class Ratio, class... Arguments>
void a_copy_goes_on_alone(Arguments... arguments) {
    const Samples x = vertical(300);
    const auto next = [&](Ratio& ratio) {
        return through([&](const double* from, size_t n, double* out) { ratio.push(from, n, out); }, x, x.size());
    };
    Ratio original(arguments...), assigned(arguments...);
    const Samples fresh = next(original);
    Ratio copy = original;
    const Ratio moved = std::move(assigned);
    assigned = original;
    const Samples wanted = next(original);
    CHECK(wanted != fresh && next(copy) == wanted && next(assigned) == wanted);
    copy = moved;
    original.reset();
    CHECK(next(copy) == fresh && next(original) == fresh);
}

void a_bank_resumes_and_resets(size_t cut) {
    const Samples x = vertical(9000);
    BankSettings settings;
    settings.sampling_rate = 100;
    settings.frequencies = logarithmic_grid(2, 30, 19);
    const auto amplitudes = [&](Bank& filter, size_t first, size_t end) {
        Samples found(end - first);
        filter.push(&x[first], found.size(), {found.data()});
        return found;
    };
    for_each_instruction_set([&] {
        Bank filter(settings), resumed(settings);
        const Samples start = amplitudes(filter, 0, cut);
        amplitudes(resumed, 700, 1111);
        load(resumed, saved(filter));
        CHECK(amplitudes(resumed, cut, x.size()) == amplitudes(filter, cut, x.size()));
        filter.reset();
        CHECK(amplitudes(filter, 0, cut) == start);
    });
}

void filters_are_copied_whole() {
    static_assert(std::is_trivially_copyable_v<NoiseTracker> && std::is_trivially_copyable_v<RecursiveStaLta>);
    const Samples x = vertical(400);
    NoiseTracker tracker(100);
    tracker.push(x.data(), 150);
    NoiseTracker copy = tracker;
    copy.push(&x[150], 250);
    CHECK(copy.ready() && !tracker.ready());
    tracker.push(&x[150], 250);
    CHECK(copy.noise().variance == tracker.noise().variance);

    KalmanFilter filter({{1}, {0}, {1}, {0}, 1, {0}, {1}});
    filter.update(4);
    KalmanFilter other = filter;
    other.update(5);
    CHECK(filter.state()[0] == 2 && std::abs(other.state()[0] - 3) < 1e-12);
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
    is_steady([] { return ratio<StaLta>(50, 1000); }, 1e-12);
    is_steady([] { return ratio<EnergyRatio>(EnergyRatioSettings{70, 70}); }, 1e-12);
    a_spike_leaves_no_residue([] { return ratio<StaLta>(11, 200); }, 200);
    a_spike_leaves_no_residue([] { return ratio<EnergyRatio>(EnergyRatioSettings{101, 34, 0, 1}); }, 136);
    only_the_push_with_a_bad_sample_is_refused();
    for (const size_t window : {1, 20, 97, 640}) {
        for (const size_t cut : {0, 13, 704, 1001}) a_sliding_sum_resumes(window, cut);
    }
    for (const size_t cut : {150, 217, 1300}) a_bank_resumes_and_resets(cut);
    filters_are_copied_whole();
    a_copy_goes_on_alone<StaLta>(5, 90);
    a_copy_goes_on_alone<RecursiveStaLta>(5, 90);
    a_copy_goes_on_alone<EnergyRatio>(EnergyRatioSettings{40, 13});
}
