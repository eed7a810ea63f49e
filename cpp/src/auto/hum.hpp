// Mains hum leaks into every band and hides onsets. Where it is strong, it is followed and taken out.
#pragma once

#include <array>
#include <cstdint>

#include "auto/quad.hpp"
#include "state_archive.hpp"

namespace kalpick {

class HumCanceller {
public:
    static constexpr std::int64_t longest_look = 256;

    explicit HumCanceller(double sampling_rate);

    void begin() { active_ = -1; }
    /// How many frames before this one `look` wants now; mostly none.
    [[nodiscard]] std::int64_t wants(std::int64_t frame) const {
        return active_ >= 0                                       ? 0
               : frame == 128                                     ? 128
               : frame == 512 || (frame % 4096 == 0 && frame > 0) ? longest_look
                                                                  : 0;
    }
    /// Starts cancelling, for the rest of the run, if one steady tone makes up most of these frames' steps.
    void look(const Quad* frames, std::int64_t count);
    [[nodiscard]] bool active() const { return active_ >= 0; }
    Quad cleaned(const Quad& frame) { return step(frame, gain_); }
    void transfer(StateArchive& archive);

private:
    struct Tone {
        float cosine = 1, sine = 0;  // Of its turn in one frame.
        bool usable = false;
    };

    static bool dominates(const Tone& tone, const Quad* frames, std::int64_t count);
    Quad step(const Quad& frame, float gain);

    std::array<Tone, 2> tones_;
    float gain_;
    int active_ = -1;
    Quad in_phase_{}, quadrature_{};
};

}  // namespace kalpick
