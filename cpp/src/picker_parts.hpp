// The inside of a Picker, which picker.cpp drives and checkpoint.cpp saves.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "clock.hpp"
#include "detector.hpp"
#include "front_end.hpp"
#include "kalpick/picker.hpp"

namespace kalpick {

struct Picker::Parts final : RunSink, ArrivalSink {
    /// The raw frames that a checkpoint holds for replay.
    static constexpr std::size_t history_frames = 16384;
    /// A push stops at this many waiting picks. The rest of the queue is for what one block, a gap and a flush add.
    static constexpr std::size_t full_queue = 64;
    static constexpr std::size_t queue_capacity = 512;

    struct Given {
        std::int64_t frame = -1;
        Phase phase = Phase::p;
    };

    explicit Parts(const PickerSettings& wanted);

    void begin_run(const Run& run) override { detector->begin(run); }
    void take(const ComponentPointers& samples, std::size_t frames) override { detector->push(samples, frames, *this); }
    void end_run() override { detector->finish(*this); }
    void report(const Arrival& arrival) override;

    /// Takes frames up to the end of the front end's block; a null view gives missing ones. Returns how many.
    std::size_t feed(const Frames& frames);
    /// Follows the time of a push. Returns how many of its frames overlap what is already taken.
    std::size_t follow(std::int64_t time, std::size_t frames);
    [[nodiscard]] std::int64_t final_frame() const;
    [[nodiscard]] bool repeats(std::int64_t frame, Phase phase) const;

    InstructionSet made_for = instruction_set();
    PickerSettings settings;
    std::size_t components;
    std::int64_t front_end_delay;
    std::unique_ptr<Detector> detector;
    FrontEnd front_end;
    Clock clock;
    Notices notices;
    std::int64_t taken = 0;          ///< The caller's frames.
    std::int64_t segment_start = 0;  ///< The first frame since the last flush.
    std::vector<double> history;
    std::vector<Pick> queue;
    std::size_t queue_first = 0, queue_size = 0;
    /// The last picks made, so that a replay can tell which it would repeat.
    std::array<Given, 32> given{};
    std::int64_t given_count = 0;
    /// After a replay: picks before the first frame were final, and those before the second may be among `given`.
    std::int64_t replay_floor = 0, replay_end = 0;
};

}  // namespace kalpick
