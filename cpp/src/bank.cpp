#include "kalpick/bank.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "carrier.hpp"
#include "checks.hpp"
#include "kernels/bank.hpp"
#include "state_archive.hpp"

namespace kalpick {

using kernels::bank_lanes;
using kernels::BankGroup;
using std::size_t;

namespace {

// Each member starts this far round from the last, so that they are never all blind to one phase at once.
constexpr double golden_angle = 2.399963;
// Over the noise's variance, as in the paper.
constexpr float measurement_variance = 0.01F;
constexpr double default_memory_periods = 2.25;
// In standard deviations of the noise. The square of more could overflow a float.
constexpr double largest_deviation = 1e12;
constexpr size_t block_samples = 128;

void check(const BankSettings& settings) {
    check_sampling_rate(settings.sampling_rate);
    check_range("the number of frequencies", static_cast<double>(settings.frequencies.size()), 1, Bank::most_members);
    for (const double frequency : settings.frequencies) {
        check_frequency("frequencies", frequency, settings.sampling_rate);
    }
    if (!std::is_sorted(settings.frequencies.begin(), settings.frequencies.end())) {
        throw std::invalid_argument("frequencies must rise from the first to the last. Sort them.");
    }
    if (!std::isnan(settings.memory)) {
        check_range("memory", settings.memory, 1 / settings.sampling_rate, 1e6 / settings.sampling_rate, "s");
    }
    check_range("onset_probability", settings.onset_probability, 1e-6, 0.5);
    check_range("end_probability", settings.end_probability, 1e-6, 0.5);
    check_range("drift_probability", settings.drift_probability, 0, 0.24);
}

struct alignas(64) WeightGroup {
    float lanes[bank_lanes];
};

}  // namespace

struct Bank::State {
    explicit State(const BankSettings& wanted);

    float* weights() { return reinterpret_cast<float*>(&weight_groups[1]); }
    float* spare() { return reinterpret_cast<float*>(&weight_groups[groups.size() + 2]); }
    void start();
    void adopt_noise();
    void renew_carriers();
    void filter(const double* samples, size_t count, const BankOutput& output, size_t at);
    void describe_members(const BankOutput& output, size_t at);

    BankSettings settings;
    size_t members;
    double mean_frequency;
    double memory_samples;
    NoiseTracker tracker;
    kernels::BankModel model{};
    std::vector<BankGroup> groups;
    std::vector<WeightGroup> weight_groups;
    std::vector<std::array<float, 2>> first_carriers;
    kernels::BankTotals totals{};
    double sigma = 0.0, mean = 0.0;
    std::int64_t sample = 0;
    std::int64_t filtered = 0;
    const kernels::BankKernels* kernels = &kernels::bank();
};

Bank::State::State(const BankSettings& wanted)
    : settings(wanted),
      members(wanted.frequencies.size()),
      mean_frequency(std::accumulate(wanted.frequencies.begin(), wanted.frequencies.end(), 0.0) /
                     static_cast<double>(members)),
      memory_samples(std::min(
          1e6, wanted.sampling_rate *
                   given_or(wanted.memory, default_memory_periods /
                                               std::sqrt(wanted.frequencies.front() * wanted.frequencies.back())))),
      tracker(wanted.sampling_rate, wanted.noise),
      groups((members + bank_lanes - 1) / bank_lanes),
      weight_groups(2 * groups.size() + 3),
      first_carriers(members) {
    const double a2 = std::exp(-1 / memory_samples);
    model.slope_memory = static_cast<float>(a2);
    // The slope's standard deviation is that of the noise, over one memory.
    model.slope_drive = static_cast<float>((1 - a2 * a2) / (memory_samples * memory_samples));
    model.measurement_variance = measurement_variance;
    model.onset = static_cast<float>(settings.onset_probability);
    model.onset_each = model.onset / static_cast<float>(members);
    model.end = static_cast<float>(settings.end_probability);
    model.drift = static_cast<float>(settings.drift_probability);
    std::fill_n(groups.back().absent, bank_lanes, 1e30F);
    for (size_t i = 0; i < members; ++i) {
        BankGroup& group = groups[i / bank_lanes];
        const size_t lane = i % bank_lanes;
        const double turn = 2 * pi * settings.frequencies[i] / settings.sampling_rate;
        const int neighbours = (i > 0 ? 1 : 0) + (i + 1 < members ? 1 : 0);
        const double phase = settings.as_printed ? 0.0 : golden_angle * static_cast<double>(i);
        group.turn_sine[lane] = static_cast<float>(std::sin(turn));
        group.turn_cosine[lane] = static_cast<float>(std::cos(turn));
        group.frequency[lane] = static_cast<float>(settings.frequencies[i] / settings.sampling_rate);
        group.stay[lane] = 1 - model.end - static_cast<float>(neighbours) * model.drift;
        group.absent[lane] = 0;
        first_carriers[i] = {static_cast<float>(std::sin(phase)), static_cast<float>(std::cos(phase))};
    }
    start();
}

void Bank::State::start() {
    for (BankGroup& g : groups) {
        for (float* lanes : {g.x1, g.x2, g.x3, g.p12, g.p13, g.p23}) std::fill_n(lanes, bank_lanes, 0.0F);
        for (size_t lane = 0; lane < bank_lanes; ++lane) {
            g.p11[lane] = g.p33[lane] = 1;
            g.p22[lane] = static_cast<float>(1 / (memory_samples * memory_samples));
        }
    }
    // Nothing observes a padding lane's amplitude, so its variance would grow without bound: give it a carrier.
    for (size_t lane = (members - 1) % bank_lanes + 1; lane < bank_lanes; ++lane) {
        groups.back().sine[lane] = groups.back().turn_sine[lane] = 1;
        groups.back().cosine[lane] = 0;
    }
    std::fill(weight_groups.begin(), weight_groups.end(), WeightGroup{});
    totals = {0, 1, 1, 0};
    sigma = mean = 0.0;
    sample = filtered = 0;
}

void Bank::State::adopt_noise() {
    const double new_sigma = std::sqrt(tracker.noise().variance);
    const double new_mean = tracker.noise().mean;
    model.correlation = static_cast<float>(tracker.correlation());
    model.noise_drive = static_cast<float>(1 - tracker.correlation() * tracker.correlation());
    if (sigma > 0 && (new_sigma != sigma || new_mean != mean)) {
        const auto rescaled = [&](float state, double shift) {
            return static_cast<float>(
                std::clamp((state * sigma + shift) / new_sigma, -largest_deviation, largest_deviation));
        };
        const double shift = settings.as_printed ? 0.0 : mean - new_mean;
        for (BankGroup& g : groups) {
            for (size_t lane = 0; lane < bank_lanes; ++lane) {
                g.x1[lane] = rescaled(g.x1[lane], 0);
                g.x2[lane] = rescaled(g.x2[lane], 0);
                g.x3[lane] = rescaled(g.x3[lane], shift);
            }
        }
        totals.noise_state = rescaled(totals.noise_state, shift);
    }
    sigma = new_sigma;
    mean = new_mean;
}

void Bank::State::renew_carriers() {
    for (size_t i = 0; i < members; ++i) {
        auto [sine, cosine] = first_carriers[i];
        if (sample > 0) {
            const auto phase =
                static_cast<float>(carrier_phase(settings.frequencies[i] / settings.sampling_rate, sample));
            const float s = std::sin(phase);
            const float c = std::cos(phase);
            sine = s * first_carriers[i][1] + c * first_carriers[i][0];
            cosine = c * first_carriers[i][1] - s * first_carriers[i][0];
        }
        groups[i / bank_lanes].sine[i % bank_lanes] = sine;
        groups[i / bank_lanes].cosine[i % bank_lanes] = cosine;
    }
}

void Bank::State::filter(const double* samples, size_t count, const BankOutput& output, size_t at) {
    std::array<float, block_samples> scaled{};
    std::array<kernels::BankSums, block_samples> sums;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    if (tracker.ready()) {
        adopt_noise();
        if (filtered++ == 0 || sample % carrier_renewal == 0) renew_carriers();
        for (size_t k = 0; k < count; ++k) {
            scaled[k] =
                static_cast<float>(std::clamp((samples[k] - mean) / sigma, -largest_deviation, largest_deviation));
        }
        kernels->step[settings.as_printed ? 1 : 0](model, groups.data(), groups.size(), weights(), spare(), totals,
                                                   scaled.data(), count, sums.data());
    } else {
        sums.fill({0, 0, 0, 1});
    }
    for (size_t k = 0; k < count; ++k) {
        const double event = sums[k].event_weight;
        const double total = event + sums[k].noise_weight;
        if (output.amplitude != nullptr) output.amplitude[at + k] = sigma * sums[k].amplitude / total;
        if (output.probability != nullptr) output.probability[at + k] = event / total;
        if (output.frequency == nullptr) continue;
        output.frequency[at + k] = event > 0 ? settings.sampling_rate * sums[k].frequency / event : mean_frequency;
    }
}

void Bank::State::describe_members(const BankOutput& output, size_t at) {
    const double total = static_cast<double>(totals.event_weight) + totals.noise_weight;
    double first = 0.0;
    double second = 0.0;
    for (size_t i = 0; i < members; ++i) {
        const double weight = weights()[i] / total;
        const double amplitude = groups[i / bank_lanes].x1[i % bank_lanes];
        first += weight * std::abs(amplitude);
        second += weight * (amplitude * amplitude + groups[i / bank_lanes].p11[i % bank_lanes]);
        if (output.weights != nullptr) output.weights[at * members + i] = static_cast<float>(weight);
    }
    if (output.amplitude_variance != nullptr) {
        output.amplitude_variance[at] = sigma * sigma * std::max(0.0, second - first * first);
    }
}

Bank::Bank(const BankSettings& settings) {
    check(settings);
    state_ = std::make_unique<State>(settings);
}

Bank::~Bank() = default;
Bank::Bank(Bank&&) noexcept = default;
Bank& Bank::operator=(Bank&&) noexcept = default;

void Bank::push(const double* samples, size_t count, const BankOutput& output) noexcept {
    const FlushDenormals flush;
    State& s = *state_;
    const bool per_member = output.weights != nullptr || output.amplitude_variance != nullptr;
    for (size_t done = 0; done < count;) {
        const size_t in_block = per_member ? 1 : block_samples - static_cast<size_t>(s.sample) % block_samples;
        const size_t n = std::min({count - done, in_block, s.tracker.holds_for()});
        s.filter(samples + done, n, output, done);
        if (per_member) s.describe_members(output, done);
        s.tracker.push(samples + done, n);
        s.sample += static_cast<std::int64_t>(n);
        done += n;
    }
}

void Bank::reset(const Noise& noise) {
    state_->tracker = NoiseTracker(state_->settings.sampling_rate, noise);
    state_->start();
}

const Noise& Bank::noise() const noexcept { return state_->tracker.noise(); }

size_t Bank::memory_bytes() const noexcept {
    return sizeof(State) + state_->groups.size() * sizeof(BankGroup) +
           state_->weight_groups.size() * sizeof(WeightGroup) + state_->members * (sizeof(double) + 2 * sizeof(float));
}

void Bank::transfer(StateArchive& archive) {
    State& s = *state_;
    s.tracker.transfer(archive);
    archive.values(s.groups.data(), s.groups.size());
    archive.values(s.weights(), s.groups.size() * bank_lanes);
    archive.value(s.totals);
    archive.value(s.sigma);
    archive.value(s.mean);
    archive.counter(s.sample);
    archive.counter(s.filtered);
}

std::vector<double> logarithmic_grid(double low, double high, size_t members) {
    check_range("members", static_cast<double>(members), 2, Bank::most_members);
    std::vector<double> grid(members, high);
    for (size_t i = 0; i + 1 < members; ++i) {
        grid[i] = low * std::pow(high / low, static_cast<double>(i) / static_cast<double>(members - 1));
    }
    return grid;
}

}  // namespace kalpick
