#include "auto/level.hpp"

#include <algorithm>
#include <cmath>

namespace kalpick {
namespace {

using kernels::filter_reach;
using std::size_t;

// A level starts 32 frames ahead of its data, since the slow bands are read late, and the filters look ahead.
constexpr Frame lead_frames = 32;
// What an octave may yet read of a band, and of the notes.
constexpr Frame band_past = 512;
// Besides a batch: what a first look for tones holds back, and the missing frames at the end.
constexpr Frame most_held = 832;
constexpr kernels::Swing no_swing{NAN, NAN, NAN};

Frame notes_past(const Level::Role& role) { return band_past + (role.has_past ? Level::kept_frames : role.batch); }

Frame swings_past(const Level::Role& role) {
    return (role.is_searched ? Level::kept_frames / 2 : span_frames + role.batch) / cell_frames;
}

kernels::Swing joined(const kernels::Swing& a, const kernels::Swing& b) {
    if (std::isnan(a.mean) || std::isnan(b.mean)) return std::isnan(a.mean) ? b : a;
    return {std::min(a.low, b.low), std::max(a.high, b.high), (a.mean + b.mean) / 2};
}

}  // namespace

// The past is moved back each time that the room is used up, so a level with a long one has room for two batches of
// the input.
Level::Level(const Role& role)
    : steps(
          role.components, role.has_past ? kept_frames + block_frames : span_frames + (role.is_input ? role.batch : 0),
          role.has_past || role.is_input ? 2 * batch_frames + block_frames : role.batch + most_held, kernels::overrun),
      lives(role.has_notes ? 1 : 0, notes_past(role) / cell_frames, 2 * batch_frames / cell_frames),
      resolutions(role.has_notes ? role.components : 0, notes_past(role) / block_frames,
                  2 * batch_frames / block_frames),
      swings(role.has_swings ? role.components : 0, swings_past(role), (role.batch + most_held) / cell_frames),
      role_(role),
      energies_((role.components > 1 ? 2 : 1) * (role.is_searched ? 2 : static_cast<size_t>(role.has_band)),
                band_past / 2, (role.batch + most_held) / 2, kernels::overrun),
      tones_(role.is_searched ? 1 : 0) {}

Frame Level::start_at(Frame from) const { return std::max(from, rounded_down(first_ - lead_frames, cell_frames)); }

void Level::begin_swings(Frame cell) { swings.begin(cell, swings_past(role_), no_swing); }

void Level::begin(Frame first, Frame from) {
    first_ = first;
    ready_ = start_at(from);
    steps.begin(ready_, cell_frames, 0);
    energies_.begin(ready_ / 2 - 4, band_past / 2, 0);
    const Frame block = std::max(from, first) / block_frames, lead = band_past / block_frames;
    lives.begin(block * block_cells, lead * block_cells, 0);
    resolutions.begin(block, lead, HUGE_VALF);
    begin_swings(block * block_cells);
    has_looked_ = false;
    present_until_ = {};
}

void Level::note_present(unsigned live, Frame end) {
    for (size_t c = 0; c < 3; ++c) present_until_[c] = (live >> c & 1U) != 0 ? end : present_until_[c];
}

void Level::hand_on(Level* coarser, bool has_ended) {
    const auto pointers = [&](Frame frame) {
        ToneCanceller::Series series{};
        for (size_t c = 0; c < steps.series(); ++c) series[c] = steps.at(c, frame);
        return series;
    };
    if (coarser != nullptr && coarser->role_.has_notes) coarser->take_notes(*this);
    if (role_.is_searched && !has_looked_) {
        // The first step has no sample before it.
        const Frame whole = first_ + 1, look = role_.awaits_a_look ? ToneCanceller::first_look : 0;
        if (has_ended) steps.fill(whole + look, 0);
        if (appended() < whole + look) return;
        tones_[0].begin(whole, role_.awaits_a_look ? pointers(whole) : ToneCanceller::Series{});
        ready_ = whole, has_looked_ = true;
    }
    if (role_.is_searched && tones_[0].clean(ready_, pointers(ready_), appended() - ready_)) {
        // A tone rings on in a component that has gone.
        for (Frame& until : present_until_) until = until > 0 ? appended() : 0;
    }
    ready_ = appended();
    filter(coarser, ready_);
}

void Level::filter(Level* coarser, Frame end) {
    const Frame first = energies_.end(), last = (end - filter_reach) / 2;
    if (last <= first) return;
    energies_.grow(last);
    if (coarser != nullptr) coarser->steps.fill(first, 0);
    // After a checkpoint the coarser level already holds some of the halves, without their tones.
    const Frame held = coarser == nullptr ? last : std::clamp(coarser->appended(), first, last);
    if (held < last) coarser->steps.grow(last);
    std::array<float, (batch_frames + most_held) / 2 + kernels::overrun> unwanted;  // NOLINT(*-member-init)
    const size_t own_groups = steps.series() > 1 ? 2 : 1;
    for (const auto& [from, to] : {std::pair{first, held}, {held, last}}) {
        unsigned made = 0;
        for (size_t c = 0; c < steps.series() && from < to; ++c) {
            const size_t group = std::min<size_t>(c, 1);
            float* halved = coarser == nullptr || from < held ? unwanted.data() : coarser->steps.at(c, from);
            if (present_until_[c] + filter_reach <= 2 * from) {
                std::fill_n(halved, to - from, 0.0F);
                continue;
            }
            const kernels::Filtered results{halved, role_.has_band ? energies_.at(group, from) : nullptr,
                                            role_.is_searched ? energies_.at(own_groups + group, from) : nullptr,
                                            (made >> group & 1U) != 0};
            kernels_->filter(steps.at(c, 2 * from), static_cast<size_t>(to - from), results);
            made |= 1U << group;
        }
        for (size_t s = 0; s < energies_.series(); ++s) {
            if ((made >> (s % own_groups) & 1U) == 0) std::fill_n(energies_.at(s, from), to - from, 0.0F);
        }
    }
    for (size_t c = 0; c < 3 && coarser != nullptr; ++c) {
        if (present_until_[c] > 0)
            coarser->present_until_[c] = std::max(coarser->present_until_[c], present_until_[c] / 2 + filter_reach);
    }
}

void Level::take_notes(const Level& finer) {
    const Frame cell = lives.end(), block = resolutions.end(), swing = swings.end();
    lives.grow(std::max(cell, finer.lives.end() / 2));
    const std::uint8_t* both = finer.lives.at(0, 2 * cell);
    std::uint8_t* to = lives.at(0, cell);
    for (Frame k = 0, count = lives.end() - cell; k < count; ++k) to[k] = both[2 * k] & both[2 * k + 1];
    resolutions.grow(std::max(block, finer.resolutions.end() / 2));
    for (size_t c = 0; c < resolutions.series(); ++c) {
        for (Frame k = block; k < resolutions.end(); ++k) *resolutions.at(c, k) = *finer.resolutions.at(c, 2 * k + 1);
    }
    if (!finer.role_.has_swings) return;
    swings.grow(std::max(swing, finer.swings.end() / 2));
    for (size_t c = 0; c < swings.series(); ++c) {
        for (Frame k = swing; k < swings.end(); ++k)
            *swings.at(c, k) = joined(*finer.swings.at(c, 2 * k), *finer.swings.at(c, 2 * k + 1));
    }
}

void Level::end_at(Frame end) {
    end = rounded_up(end + lead_frames, 2 * block_frames);
    steps.fill(end, 0);
    lives.fill(end / cell_frames, 0);
    swings.fill(end / cell_frames, no_swing);
    const Frame block = resolutions.end();
    resolutions.grow(std::max(block, end / block_frames));
    for (size_t c = 0; c < resolutions.series(); ++c)
        std::fill(resolutions.at(c, block), resolutions.at(c, resolutions.end()), *resolutions.at(c, block - 1));
}

const float* Level::energy(size_t group, bool top, Frame pair) const {
    return energies_.at(group + (top ? energies_.series() / 2 : 0), pair);
}

size_t Level::memory_bytes() const {
    return sizeof *this + steps.memory_bytes() + lives.memory_bytes() + resolutions.memory_bytes() +
           swings.memory_bytes() + energies_.memory_bytes() + tones_.size() * sizeof(ToneCanceller);
}

}  // namespace kalpick
