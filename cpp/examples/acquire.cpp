// An acquisition loop in C++ that survives a restart. A made-up digitiser gives a P at 4 s and an S at 4.3 s.
#include <array>
#include <cmath>
#include <cstdio>
#include <kalpick/picker.hpp>
#include <random>

namespace {

constexpr int rate = 1000;
constexpr std::size_t block = 64;
using Planes = std::array<std::array<float, block>, 3>;

double wavelet(double since, double hertz) {
    return since < 0 ? 0 : std::exp(-0.5 * hertz * since) * std::sin(6.283185307 * hertz * since);
}

void read_digitiser(Planes& planes, std::size_t first) {
    static std::mt19937 random;
    std::normal_distribution<double> noise(0, 50);
    for (std::size_t k = 0; k < block; ++k) {
        const double t = static_cast<double>(first + k) / rate;
        const double p = 2000 * wavelet(t - 4.0, 90), s = 5000 * wavelet(t - 4.3, 60);
        for (std::size_t c = 0; c < 3; ++c)
            planes[c][k] = static_cast<float>((c == 0 ? p : 0.3 * p + s) + noise(random));
    }
}

void print_picks(kalpick::Picker& picker) {
    while (const auto pick = picker.pop()) {
        std::printf("%c at sample %lld, %.3f s, score %.2f\n", pick->phase == kalpick::Phase::p ? 'P' : 'S',
                    static_cast<long long>(pick->index), static_cast<double>(pick->time) / 1e9, pick->score);
    }
}

}  // namespace

int main() {
    kalpick::PickerSettings settings;
    settings.sampling_rate = rate;
    settings.components = 3;
    kalpick::Picker picker(settings);

    Planes planes;
    for (std::size_t first = 0; first < 10 * rate; first += block) {
        read_digitiser(planes, first);
        auto frames = kalpick::Frames::planar(planes[0].data(), planes[1].data(), planes[2].data(), block);
        while (frames.count > 0) {
            frames = frames.after(picker.push(frames));
            print_picks(picker);
        }
        // Between the P and the S, the picker is saved and made anew.
        if (first == 65 * block) {
            const std::vector<std::uint8_t> checkpoint = picker.state();
            picker = kalpick::Picker::restore(checkpoint.data(), checkpoint.size());
        }
    }
    picker.flush();
    print_picks(picker);
}
