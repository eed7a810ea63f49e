#include "auto/history.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "checks.hpp"

namespace kalpick {
namespace {

using std::size_t;

constexpr size_t feeding_frames = 256;
// A band counts if its centre is within this factor of the wanted frequencies.
constexpr double band_reach = 1.35;

}  // namespace

float band_frequency(size_t band) {
    // 0.36 cycles a frame, and then down by 0.85 of an octave each.
    static constexpr std::array<float, bands> centres{0.36F,     0.199723F, 0.110803F, 0.061472F,
                                                      0.034104F, 0.01892F,  0.010497F, 0.005823F};
    return centres[band];
}

History::History(bool searched, double sampling_rate, double low, double high)
    : mask_((searched ? kept_frames : feeding_frames) - 1),
      hum_(sampling_rate),
      raw_(mask_ + 1),
      extents_((mask_ + 1) / step_frames),
      energies_(searched ? (mask_ + 1) / row_frames : 0),
      rises_(searched ? (mask_ + 1) / step_frames : 0) {
    low = std::min<double>(given_or(low / sampling_rate, 0), band_frequency(0));
    high = std::max<double>(given_or(high / sampling_rate, 1), band_frequency(bands - 1));
    float total = 0;
    for (size_t band = 0; band < bands; ++band) {
        const double centre = band_frequency(band);
        const double a = std::tan(std::min(2 * pi * centre, 1.6) / 2);
        filters_.gain[band] = static_cast<float>(a / (1 + a));
        filters_.feedback[band] = static_cast<float>(2 * std::cos(2 * pi * centre) / (1 + a));
        filters_.damping[band] = static_cast<float>((1 - a) / (1 + a));
        // A higher band has more independent samples in a window, so its ratio is the better evidence.
        const bool wanted = centre * band_reach >= low && centre <= high * band_reach;
        total += weights_.lanes[band] = wanted ? static_cast<float>(std::sqrt(centre)) : 0.0F;
    }
    for (size_t band = 0; band < bands; ++band) weights_.lanes[bands + band] = weights_.lanes[band] /= total;
}

void History::begin(bool three_components) {
    three_components_ = three_components;
    appended_ = scanned_ = 0;
    hum_.begin();
    std::memset(filters_.first, 0, sizeof filters_.first);
    std::memset(filters_.second, 0, sizeof filters_.second);
    std::memset(filters_.input, 0, sizeof filters_.input);
}

void History::append(const ComponentPointers& samples, size_t count) {
    for (size_t done = 0; done < count;) {
        const size_t slot = (static_cast<size_t>(appended_) + done) & mask_;
        const size_t n = std::min(count - done, mask_ + 1 - slot);
        const float *z = samples[0] + done, *north = samples[1] + done, *east = samples[2] + done;
        Quad* to = &raw_[slot];
        for (size_t k = 0; k < n; ++k) to[k] = {{z[k], north[k], east[k], z[k]}};
        done += n;
    }
    appended_ += static_cast<Frame>(count);
    for (Frame frame = scanned_; frame + step_frames <= appended_; frame += step_frames) {
        const Quad* x = &raw(frame);
        Quad low = *x, high = *x;
        for (Frame k = 1; k < step_frames; ++k) low = lesser(low, x[k]), high = greater(high, x[k]);
        extent_of(frame / step_frames) = {low, high};
    }
    scan();
}

void History::append_halved(const History& finer) {
    for (; 2 * (appended_ + step_frames) < finer.scanned_; appended_ += step_frames) {
        Quad* to = &raw_[static_cast<size_t>(appended_) & mask_];
        const Quad* x = &finer.raw(2 * appended_);
        Quad even = appended_ == 0 ? *x : finer.raw(2 * appended_ - 2);
        Quad odd = appended_ == 0 ? *x : finer.raw(2 * appended_ - 1);
        for (Frame k = 0; k < step_frames; ++k, x += 2) {
            const Quad& next = k + 1 < step_frames ? x[2] : finer.raw(2 * (appended_ + step_frames));
            to[k] = (even + next) * 0.0625F + (odd + x[1]) * 0.25F + x[0] * 0.375F;
            even = x[0], odd = x[1];
        }
        extent_of(appended_ / step_frames) = finer.extent(2 * appended_, 2 * (appended_ + step_frames));
    }
    scan();
}

void History::cancel_hum(Frame end) {
    for (Frame first = scanned_; first < end; first += step_frames) {
        // A look ends at a multiple of its own length, so it never wraps round the ring.
        if (const Frame count = hum_.wants(first); count > 0) hum_.look(&raw(first - count), count);
        Quad* x = &raw_[static_cast<size_t>(first) & mask_];
        for (Frame k = 0; hum_.active() && k < step_frames; ++k) x[k] = hum_.cleaned(x[k]);
    }
}

void History::scan() {
    const Frame end = appended_ - appended_ % step_frames;
    if (!energies_.empty()) cancel_hum(end);
    while (!energies_.empty() && scanned_ < end) {
        const size_t slot = static_cast<size_t>(scanned_) & mask_;
        const size_t n = std::min(static_cast<size_t>(end - scanned_), mask_ + 1 - slot);
        kernels_->scan[three_components_ ? 1 : 0](filters_, raw_[slot].lanes, n / row_frames,
                                                  &energies_[slot / row_frames]);
        kernels_->rises(energies_.data(), mask_ / row_frames, sums_.data(), weights_.lanes,
                        static_cast<size_t>(scanned_ / step_frames), n / step_frames, &rises_[slot / step_frames]);
        scanned_ += static_cast<Frame>(n);
    }
    scanned_ = end;
}

BandRow History::mean(Frame first, Frame end, bool logarithm) const {
    const Frame last_row = std::max<Frame>(std::min(end, scanned_) / row_frames, 1);
    const Frame first_row = std::clamp<Frame>(first / row_frames, 0, last_row - 1);
    const size_t count = std::min(static_cast<size_t>(last_row - first_row), energies_.size());
    BandRow mean;
    kernels_->means(energies_.data(), row_mask, static_cast<size_t>(first_row), count, 1, logarithm, &mean);
    return mean;
}

BandRow History::level_before(Frame frame, Frame reach) const {
    BandRow level = energy(std::max(frame - reach, settling_frames), frame);
    const BandRow recent = energy(std::max(frame - 80, settling_frames), frame);
    for (size_t lane = 0; lane < 2 * bands; ++lane)
        level.lanes[lane] = std::min(level.lanes[lane], kernels::decay_margin * recent.lanes[lane]);
    return level;
}

std::array<Quad, 2> History::extent(Frame first, Frame end) const {
    const auto at = [&](Frame frame) -> const auto& {
        return extents_[static_cast<size_t>(frame / step_frames) & (mask_ / step_frames)];
    };
    std::array<Quad, 2> found = at(first);
    for (Frame frame = first - first % step_frames + step_frames; frame < std::min(end, scanned_);
         frame += step_frames) {
        found = {lesser(found[0], at(frame)[0]), greater(found[1], at(frame)[1])};
    }
    return found;
}

size_t History::memory_bytes() const {
    return (raw_.size() + 2 * extents_.size()) * sizeof(Quad) + energies_.size() * sizeof(BandRow) +
           rises_.size() * sizeof(Rise);
}

void History::transfer(StateArchive& archive) {
    archive.bounded(three_components_, 0, 1);
    archive.counter(appended_);
    scanned_ = appended_ - appended_ % step_frames;
    hum_.transfer(archive);
    archive.value(filters_);
    archive.value(sums_);
    const auto filled = [&](auto& ring, Frame each) {
        archive.values(ring.data(), std::min(ring.size(), static_cast<size_t>(appended_ / each)));
    };
    filled(raw_, 1);
    filled(extents_, step_frames);
    filled(energies_, row_frames);
    filled(rises_, step_frames);
}

}  // namespace kalpick
