// The counters of Notices by name, in the order in which checkpoints hold them.
#pragma once

#include <array>
#include <cstdint>

#include "kalpick/picker.hpp"

namespace kalpick {

struct NoticeCounter {
    const char* name;
    std::uint64_t Notices::*count;
};

constexpr std::array<NoticeCounter, 14> notice_counters{{
    {"gaps", &Notices::gaps},
    {"bridged_gaps", &Notices::bridged_gaps},
    {"constant_runs", &Notices::constant_runs},
    {"spikes", &Notices::spikes},
    {"dead_components", &Notices::dead_components},
    {"short_runs", &Notices::short_runs},
    {"steps_back", &Notices::steps_back},
    {"dropped_frames", &Notices::dropped_frames},
    {"time_jumps", &Notices::time_jumps},
    {"wrong_stamps", &Notices::wrong_stamps},
    {"clock_resets", &Notices::clock_resets},
    {"unsteady_stamps", &Notices::unsteady_stamps},
    {"leap_seconds", &Notices::leap_seconds},
    {"clippings", &Notices::clippings},
}};

}  // namespace kalpick
