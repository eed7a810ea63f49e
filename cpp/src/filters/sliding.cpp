#include "filters/sliding.hpp"

#include <algorithm>
#include <cstdint>

#include "stream/state_archive.hpp"

namespace kalpick {

using std::size_t;

Sliding::Sliding(Form form, const kernels::SlidingState& wanted, size_t blanked)
    : slide_(kernels::ratios().*form),
      tile_(kernels::ratios().tile),
      state_(wanted),
      blanked_(static_cast<std::int64_t>(blanked)) {
    // Each turn of a ring costs a copy of two tiles, so no ring is short.
    state_.ring_length = std::max<size_t>(reach() / tile_ + 2, 16) * tile_;
    const size_t rings = form == &kernels::RatioKernels::energy_ratio ? 3 : 2;
    const size_t lanes = kernels::ratios().lanes;
    size_t doubles = rings * (state_.ring_length + 2 * tile_);
    for (kernels::SlidingWindow* window : {&state_.above, &state_.below}) {
        window->middle_tiles = std::max<size_t>(window->length / tile_, 1) - 1;
        window->totals = doubles + lanes;
        doubles += (window->middle_tiles + 1) * lanes;
    }
    memory_.resize(doubles * sizeof(double) / sizeof(CacheLine) + 1);
}

bool Sliding::push(const double* samples, size_t count, double* results) noexcept {
    bool sound = true;
    for (size_t done = 0; done < count;) {
        const size_t tiles = waiting_count_ == 0 ? (count - done) / tile_ : 0;
        if (tiles > 0) {
            sound = slide_(state_, memory(), samples + done, tiles, true, results + done) && sound;
            done += tiles * tile_;
            continue;
        }
        // A part-filled tile is done again when more comes, so cuts change no rounding.
        const size_t first = waiting_count_;
        const size_t taken = std::min(count - done, tile_ - first);
        std::copy_n(samples + done, taken, &waiting_[first]);
        const bool full = first + taken == tile_;
        std::array<double, kernels::longest_tile> found{};
        if (!slide_(state_, memory(), waiting_.data(), 1, full, found.data())) {
            // The fault may lie in samples that an earlier push has answered for.
            sound = sound && std::all_of(&waiting_[first], &waiting_[first] + taken,
                                         [](double x) { return x * x <= kernels::largest_term; });
        }
        std::copy_n(&found[first], taken, results + done);
        if (full) waiting_.fill(0.0);
        waiting_count_ = full ? 0 : first + taken;
        done += taken;
    }
    if (taken_ < blanked_) std::fill_n(results, std::min(static_cast<size_t>(blanked_ - taken_), count), 0.0);
    taken_ += static_cast<std::int64_t>(count);
    return sound;
}

void Sliding::start_at(std::int64_t sample) noexcept {
    std::fill(memory_.begin(), memory_.end(), CacheLine{});
    waiting_.fill(0.0);
    taken_ = sample;
    const auto wrapped = [](std::int64_t count, size_t period) {
        return period == 0 ? 0 : static_cast<size_t>(count % static_cast<std::int64_t>(period));
    };
    const std::int64_t tiles = sample / static_cast<std::int64_t>(tile_);
    waiting_count_ = wrapped(sample, tile_);
    state_.position = wrapped(tiles, state_.ring_length / tile_) * tile_;
    state_.above.next_total = wrapped(tiles, state_.above.middle_tiles);
    state_.below.next_total = wrapped(tiles, state_.below.middle_tiles);
}

// Bundles and totals differ between instruction sets, so only the samples are stored, and loading pushes them again.
void Sliding::transfer(StateArchive& archive) {
    std::int64_t taken = taken_;
    archive.counter(taken);
    size_t left = static_cast<size_t>(std::min(taken, static_cast<std::int64_t>(reach())));
    const size_t unused = reach() - left;
    if (archive.is_loading()) start_at(taken - static_cast<std::int64_t>(left));
    std::array<double, kernels::longest_tile> piece{};
    // So that the size is the same at any time.
    for (size_t k = 0; k < unused; ++k) archive.value(piece[0]);
    while (left > 0 && archive.sound()) {
        const size_t count = std::min(left, piece.size());
        for (size_t k = 0; k < count; ++k) piece[k] = sample_ago(left--);
        archive.values(piece.data(), count);
        if (archive.is_loading()) push(piece.data(), count, piece.data());
    }
}

double Sliding::sample_ago(size_t count) noexcept {
    if (count <= waiting_count_) return waiting_[waiting_count_ - count];
    return memory()[(state_.position + state_.ring_length + waiting_count_ - count) % state_.ring_length];
}

}  // namespace kalpick
