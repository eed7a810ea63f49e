// Measures what a pick carries besides its time: frequency, amplitude and signal-to-noise ratio.
#pragma once

#include "auto/features.hpp"
#include "auto/onset.hpp"
#include "kalpick/bank.hpp"
#include "kalpick/picker.hpp"

namespace kalpick {

class Meter {
public:
    Meter();

    /// Uses the frames before `end`. The pick is in the octave's own units: its frames, and its scaled samples.
    Pick measure(const Octave& octave, const kernels::BandDesign& design, const Onset& onset, Phase phase, Frame end);
    [[nodiscard]] std::size_t memory_bytes() const { return bank_.memory_bytes(); }

private:
    double frequency_of(const Quad* steps, Frame lead, Frame count, std::size_t component, float period);

    const kernels::BandKernels* kernels_ = &kernels::band_kernels();
    Bank bank_;
};

}  // namespace kalpick
