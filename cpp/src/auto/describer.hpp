// Measures what a pick carries besides its time: frequency, amplitude, signal-to-noise ratio and uncertainty.
#pragma once

#include "auto/model.hpp"
#include "auto/onset.hpp"
#include "kalpick/bank.hpp"

namespace kalpick {

class Describer {
public:
    Describer();

    /// Uses the frames before `end`. The pick's component is a lane, and its units are the octave's frames.
    Pick describe(const Octave& octave, const Onset& onset, float period, Phase phase, Frame end);
    [[nodiscard]] std::size_t memory_bytes() const { return bank_.memory_bytes(); }

private:
    double frequency_of(const History& history, Frame first, Frame end, std::size_t lane, float period);

    Bank bank_;
};

}  // namespace kalpick
