#include <pybind11/stl.h>

#include <array>
#include <optional>

#include "arrays.hpp"
#include "filters/grid.hpp"
#include "kalpick/bank.hpp"
#include "kalpick/medkf.hpp"
#include "topic.hpp"

namespace kalpick::bindings {
namespace {

using std::size_t;
// Variance, time constant and mean for each trace.
using Noises = std::vector<std::array<double, 3>>;

Noise noise_of(const Noises& noises, size_t row) { return {noises.at(row)[0], noises.at(row)[1], noises.at(row)[2]}; }

double* row_of(double* first, size_t row, size_t length) { return first == nullptr ? nullptr : first + row * length; }

Noises fit_noise(const Contiguous<double>& x, double sampling_rate, size_t threads) {
    const Rows rows(x);
    Noises fits(rows.count);
    spread(rows.count, threads, [&](size_t row) {
        NoiseTracker tracker(sampling_rate);
        tracker.push(rows[row], rows.length);
        fits[row] = {tracker.noise().variance, tracker.noise().time_constant, tracker.noise().mean};
    });
    return fits;
}

// Returns wavelet, amplitude and its variance, each as (waves, traces, samples).
py::tuple run_medkf(const Contiguous<double>& x, const std::array<double, 7>& values, bool as_printed,
                    const Noises& noises, bool with_variance, size_t threads) {
    const auto [rate, frequency, second, memory, process, initial, measurement] = values;
    const MedkfSettings settings{rate, frequency, second, as_printed, memory, process, initial, measurement};
    const Rows rows(x);
    const size_t waves = std::isnan(second) ? 1 : 2;
    Contiguous<double> wavelet({waves, rows.count, rows.length}), amplitude({waves, rows.count, rows.length});
    Contiguous<double> variance({waves, with_variance ? rows.count : 0, rows.length});
    const std::array<double*, 3> outputs{wavelet.mutable_data(), amplitude.mutable_data(),
                                         with_variance ? variance.mutable_data() : nullptr};
    constexpr size_t group = Medkf::most_traces;
    spread((rows.count + group - 1) / group, threads, [&](size_t task) {
        const size_t traces = std::min(group, rows.count - task * group);
        std::array<Noise, group> given;
        std::array<const double*, group> samples{};
        std::array<MedkfOutput, group> out;
        for (size_t lane = 0; lane < traces; ++lane) {
            const size_t row = task * group + lane;
            given[lane] = noise_of(noises, row);
            samples[lane] = rows[row];
            for (size_t wave = 0; wave < waves; ++wave) {
                out[lane].wavelet[wave] = row_of(outputs[0], wave * rows.count + row, rows.length);
                out[lane].amplitude[wave] = row_of(outputs[1], wave * rows.count + row, rows.length);
                out[lane].amplitude_variance[wave] = row_of(outputs[2], wave * rows.count + row, rows.length);
            }
        }
        Medkf(settings, traces, given.data()).push(samples.data(), rows.length, out.data());
    });
    return py::make_tuple(wavelet, amplitude, variance);
}

// Returns amplitude, frequency, probability, variance and weights.
py::tuple run_bank(const Contiguous<double>& x, const std::vector<double>& frequencies,
                   const std::array<double, 5>& values, bool as_printed, const Noises& noises, bool with_variance,
                   bool with_weights, size_t threads) {
    const auto [rate, memory, onset, end, drift] = values;
    const BankSettings settings{rate, frequencies, {}, memory, onset, end, drift, as_printed};
    const Rows rows(x);
    auto amplitude = rows.alike(), frequency = rows.alike(), probability = rows.alike();
    Contiguous<double> variance({with_variance ? rows.count : 0, rows.length});
    Contiguous<float> weights({with_weights ? rows.count : 0, rows.length, frequencies.size()});
    const BankOutput all{amplitude.mutable_data(), frequency.mutable_data(), probability.mutable_data(),
                         with_variance ? variance.mutable_data() : nullptr,
                         with_weights ? weights.mutable_data() : nullptr};
    spread(rows.count, threads, [&](size_t row) {
        Bank bank(settings);
        bank.reset(noise_of(noises, row));
        const size_t n = rows.length;
        bank.push(rows[row], n,
                  {row_of(all.amplitude, row, n), row_of(all.frequency, row, n), row_of(all.probability, row, n),
                   row_of(all.amplitude_variance, row, n),
                   with_weights ? all.weights + row * n * frequencies.size() : nullptr});
    });
    return py::make_tuple(amplitude, frequency, probability, variance, weights);
}

const Topic filters_topic("filters", [](py::module_& filters) {
    filters.def("fit_noise", &fit_noise);
    filters.def("medkf", &run_medkf);
    filters.def("bank", &run_bank);
    filters.def("bank_grid", &bank_grid);
});

}  // namespace
}  // namespace kalpick::bindings
