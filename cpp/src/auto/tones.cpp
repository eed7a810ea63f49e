#include "auto/tones.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr size_t longest_half = ToneCanceller::look_frames / 2;
// A tone's bin has 100 times the power of those 3 to 6 bins away, on either side.
constexpr float least_contrast = 100;
constexpr size_t nearest_neighbour = 3, furthest_neighbour = 6;
// An event may ring at one pitch too, but not with the same power in both halves of a look.
constexpr float most_change = 1.5F;
constexpr float fade_frames = 256;

struct Turns {
    std::array<float, longest_half> cosine{}, sine{}, window{};
    std::array<std::uint8_t, longest_half> reversed{};
};

const Turns& turns() {
    static const Turns made = [] {
        Turns table;
        for (size_t k = 0; k < longest_half; ++k) {
            table.cosine[k] = static_cast<float>(std::cos(2 * pi * static_cast<double>(k) / longest_half));
            table.sine[k] = static_cast<float>(std::sin(2 * pi * static_cast<double>(k) / longest_half));
            table.window[k] = 1 - table.cosine[k];
            table.reversed[k] = static_cast<std::uint8_t>(table.reversed[k / 2] / 2 + k % 2 * longest_half / 2);
        }
        return table;
    }();
    return made;
}

// The Fourier transform of Hann-windowed frames, for all components at once.
struct Spectrum {
    static constexpr float share = least_contrast / (furthest_neighbour - nearest_neighbour + 1);

    Spectrum(const Quad* frames, size_t count) {  // NOLINT(cppcoreguidelines-pro-type-member-init)
        const Turns& table = turns();
        const size_t spacing = longest_half / count, n = count / 2;
        // Even frames are the real parts and odd ones the imaginary, which halves the work.
        std::array<Quad, longest_half / 2> a, b;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        // The first two passes turn by quarters, which takes no product.
        for (size_t k = 0; k < count / 4; k += 2) {
            std::array<Quad, 4> x, y;  // NOLINT(cppcoreguidelines-pro-type-member-init)
            for (size_t i = 0, from = k; i < 4; ++i, from += count / 4)
                x[i] = frames[from] * table.window[from * spacing],
                y[i] = frames[from + 1] * table.window[(from + 1) * spacing];
            const size_t to = table.reversed[k * spacing];
            const auto quarters = [to](auto& own, const std::array<Quad, 4>& same, const Quad& turned) {
                const Quad evens = same[0] + same[2], odds = same[1] + same[3], apart = same[0] - same[2];
                own[to] = evens + odds, own[to + 1] = apart + turned;
                own[to + 2] = evens - odds, own[to + 3] = apart - turned;
            };
            quarters(a, x, y[1] - y[3]), quarters(b, y, x[3] - x[1]);
        }
        for (size_t half = 4, turn_step = longest_half / 8; half < n; half *= 2, turn_step /= 2) {
            for (size_t j = 0; j < half; ++j) {
                const size_t turn = j * turn_step;
                const Quad c = Quad::all(table.cosine[turn]), s = Quad::all(table.sine[turn]);
                for (size_t k = j; k < n; k += 2 * half) {
                    const Quad x = a[k + half] * c + b[k + half] * s, y = b[k + half] * c - a[k + half] * s;
                    a[k + half] = a[k] - x, b[k + half] = b[k] - y;
                    a[k] = a[k] + x, b[k] = b[k] + y;
                }
            }
        }
        for (size_t k = 0; k < n; ++k) {
            const size_t mirror = (n - k) & (n - 1);
            const Quad x = b[k] + b[mirror], y = a[mirror] - a[k];
            const float c = table.cosine[k * spacing], s = table.sine[k * spacing];
            real[k] = (a[k] + a[mirror]) + (x * c + y * s);
            imaginary[k] = (b[k] - b[mirror]) + (y * c - x * s);
            padded_power[furthest_neighbour + k] = real[k] * real[k] + imaginary[k] * imaginary[k];
        }
        bins = n;
    }

    // The power that each component's bin must pass to be a tone, from the louder side's.
    [[nodiscard]] Quad threshold(size_t bin) const {
        const Quad* at = &padded_power[furthest_neighbour + bin];
        Quad below = Quad::all(1e-20F), above{};
        for (size_t away = nearest_neighbour; away <= furthest_neighbour; ++away)
            below = below + *(at - away), above = above + at[away];
        return greater(below, above) * share;
    }
    // A quick test, against half of those neighbours.
    [[nodiscard]] bool may_have_a_line() const {
        Quad excess{};
        for (const Quad *at = &power(nearest_neighbour), *end = &power(bins - 2); at < end; ++at) {
            const Quad below = *(at - nearest_neighbour) + *(at - furthest_neighbour);
            excess = greater(excess, *at - greater(below, at[nearest_neighbour] + at[furthest_neighbour]) * share);
        }
        return excess[0] > 0 || excess[1] > 0 || excess[2] > 0;
    }
    [[nodiscard]] const Quad& power(size_t bin) const { return padded_power[furthest_neighbour + bin]; }

    std::array<Quad, longest_half / 2> real, imaginary;
    std::array<Quad, longest_half / 2 + 2 * furthest_neighbour> padded_power{};
    size_t bins;
};

// In cycles a frame: roughly from the peak's shape, and then from how its phase turned between the halves.
float frequency_of(const Spectrum& early, const Spectrum& late, size_t bin, size_t lane) {
    const auto size = [&](size_t at) { return std::sqrt(static_cast<double>(late.power(at)[lane])); };
    const double rough = 2 * (size(bin + 1) - size(bin - 1)) / (size(bin - 1) + 2 * size(bin) + size(bin + 1));
    const double turned = (std::atan2(late.imaginary[bin][lane], late.real[bin][lane]) -
                           std::atan2(early.imaginary[bin][lane], early.real[bin][lane])) /
                          (2 * pi);
    const double place = static_cast<double>(bin) + rough + std::remainder(turned - rough, 1.0);
    return static_cast<float>(place / static_cast<double>(2 * late.bins));
}

Quad frame_at(const ToneCanceller::Series& frames, Frame k) {
    return frames[1] == nullptr ? Quad{{frames[0][k]}} : Quad{{frames[0][k], frames[1][k], frames[2][k]}};
}

struct Line {
    float cycles = 0, power = 0;
};

// The strongest steady lines, strongest first.
std::array<Line, 4> lines_in(const Quad* frames, size_t half) {
    std::array<Line, 4> lines{};
    const Spectrum late(frames + half, half);
    if (!late.may_have_a_line()) return lines;
    std::array<std::uint8_t, longest_half / 2> peaks{};
    size_t count = 0;
    for (size_t bin = nearest_neighbour; bin + 2 < late.bins; ++bin) {
        const Quad excess = late.power(bin) - late.threshold(bin);
        if (excess[0] > 0 || excess[1] > 0 || excess[2] > 0) peaks[count++] = static_cast<std::uint8_t>(bin);
    }
    if (count == 0) return lines;
    const Spectrum early(frames, half);
    for (size_t i = 0; i < count; ++i) {
        const size_t bin = peaks[i];
        const Quad contrast = late.power(bin) / late.threshold(bin);
        const auto lane = static_cast<size_t>(std::max_element(contrast.lanes, contrast.lanes + 3) - contrast.lanes);
        const float now = late.power(bin)[lane], before = early.power(bin)[lane];
        if (now < late.power(bin - 1)[lane] || now <= late.power(bin + 1)[lane]) continue;
        if (!(now < most_change * before && before < most_change * now) || now <= lines.back().power) continue;
        const Line line{frequency_of(early, late, bin, lane), now};
        const auto is_same = [&](const Line& one) {
            return std::abs(one.cycles - line.cycles) * static_cast<float>(half) < 1;
        };
        if (std::any_of(lines.begin(), lines.end(), is_same)) continue;
        lines.back() = line;
        for (size_t k = lines.size() - 1; k > 0 && lines[k].power > lines[k - 1].power; --k)
            std::swap(lines[k], lines[k - 1]);
    }
    return lines;
}

}  // namespace

void ToneCanceller::Tone::tune(float frequency) {
    cycles = frequency;
    cosine = static_cast<float>(std::cos(2 * pi * frequency));
    sine = static_cast<float>(std::sin(2 * pi * frequency));
}

// Wide enough for a tone that wanders, and narrow beside its own frequency.
float ToneCanceller::Tone::gain() const { return std::min(0.05F, cycles); }

Quad ToneCanceller::Tone::follow(const Quad& frame, float gain) {
    const Quad expected = in_phase;
    const Quad corrected = expected + (frame - expected) * gain;
    in_phase = corrected * cosine - quadrature * sine;
    quadrature = corrected * sine + quadrature * cosine;
    return expected;
}

// The table is made now, since making it takes a lock.
ToneCanceller::ToneCanceller() { turns(); }

void ToneCanceller::begin(Frame first, const Series& frames) {
    tones_ = {};
    if (frames[0] != nullptr) {
        watch(frames, first_look, look_frames - first_look);
        look(first_look);
    }
    for (Tone& tone : tones_) {
        if (tone.cycles == 0) continue;
        // Each oscillator is turned back to the first frame.
        const double angle = -2 * pi * tone.cycles * first_look;
        const auto cosine = static_cast<float>(std::cos(angle)), sine = static_cast<float>(std::sin(angle));
        const Quad in_phase = tone.in_phase;
        tone.in_phase = in_phase * cosine - tone.quadrature * sine;
        tone.quadrature = in_phase * sine + tone.quadrature * cosine;
        tone.depth = 1;
    }
    // If this would leave too few frames for the first look on the grid, that one serves.
    next_look_ = first + look_frames;
    const Frame on_grid = (next_look_ + look_interval - 1) / look_interval * look_interval;
    if (on_grid - next_look_ < look_frames) next_look_ = on_grid;
}

void ToneCanceller::watch(const Series& frames, Frame count, Frame place) {
    Quad* to = recent_.data() + place;
    for (Frame k = 0; k < count; ++k) to[k] = frame_at(frames, k);
}

bool ToneCanceller::clean(Frame first, Series frames, Frame count) {
    bool has_tones = false;
    while (count > 0) {
        const Frame watched = next_look_ - look_frames;
        const Frame n = std::min(count, (first < watched ? watched : next_look_) - first);
        if (first >= watched) watch(frames, n, first - watched);
        has_tones = subtract(frames, n) || has_tones;
        first += n, count -= n;
        for (float*& series : frames) series += series == nullptr ? 0 : n;
        if (first < next_look_) continue;
        for (Tone& tone : tones_) coarsen(tone.in_phase.lanes, 4), coarsen(tone.quadrature.lanes, 4);
        look(look_frames);
        next_look_ = (first / look_interval + 1) * look_interval;
    }
    return has_tones;
}

bool ToneCanceller::subtract(const Series& frames, Frame count) {
    bool has_tones = false;
    for (Tone& slot : tones_) {
        if (slot.cycles == 0) continue;
        Tone tone = slot;
        const float gain = tone.gain(), change = (tone.misses > looks_held ? -1 : 1) / fade_frames;
        for (Frame k = 0; k < count; ++k) {
            tone.depth = std::clamp(tone.depth + change, 0.0F, 1.0F);
            const Quad frame = frame_at(frames, k), clean = frame - tone.follow(frame, gain) * tone.depth;
            frames[0][k] = clean[0];
            if (frames[1] != nullptr) frames[1][k] = clean[1], frames[2][k] = clean[2];
        }
        slot = tone.depth > 0 ? tone : Tone{};
        has_tones = true;
    }
    return has_tones;
}

void ToneCanceller::look(Frame count) {
    Quad* frames = recent_.data() + (look_frames - count);
    const auto lines = lines_in(frames, static_cast<size_t>(count / 2));
    for (Tone& tone : tones_) ++tone.misses;
    for (const Line& line : lines) {
        if (line.cycles <= 0) break;
        auto* tone = std::find_if(tones_.begin(), tones_.end(), [&](const Tone& one) {
            return one.cycles > 0 && std::abs(one.cycles - line.cycles) < 2.0F / look_frames;
        });
        if (tone == tones_.end()) {
            tone = std::find_if(tones_.begin(), tones_.end(), [](const Tone& one) { return one.cycles == 0; });
            if (tone == tones_.end()) continue;
            *tone = {};
            tone->tune(line.cycles);
            // A gain that falls as 2 / k makes a least-squares fit, so the tone is known when cleaning starts.
            for (Frame k = 0; k < count; ++k) {
                const float gain = std::max(tone->gain(), std::min(2 / static_cast<float>(k + 2), 4 * line.cycles));
                frames[k] = frames[k] - tone->follow(frames[k], gain);
            }
        }
        tone->tune(line.cycles);
        tone->misses = 0;
    }
    for (Tone& tone : tones_) tone.misses = std::min(tone.misses, looks_held + 1);
}

void ToneCanceller::transfer(StateArchive& archive, Frame frame) {
    for (Tone& tone : tones_) {
        archive.values(tone.in_phase.lanes, 3), archive.values(tone.quadrature.lanes, 3);
        for (float* value : {&tone.cycles, &tone.cosine, &tone.sine, &tone.depth}) archive.value(*value);
        // Format 2 looked twice as often.
        archive.bounded(tone.misses, 0, 2 * looks_held + 1);
    }
    for (Quad& one : recent_) archive.values(one.lanes, 3);
    archive.bounded(next_look_, frame + 1, frame + 2 * look_interval);
}

}  // namespace kalpick
