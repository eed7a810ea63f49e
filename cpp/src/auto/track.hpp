#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <vector>

#include "auto/frames.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

/// The recent past of some series that grow together. Each lies in one piece, so that a kernel can run along it, and is
/// moved back when it runs out of room.
template <class T>
class Track {
public:
    /// It holds the last `kept` values besides those that came in the last step, which are at most `room`.
    Track(std::size_t series, Frame kept, Frame room, std::size_t overrun = 0)
        : series_(series),
          kept_(kept),
          capacity_(rounded_up(kept + room, alignment) + alignment),
          // An odd number of lines, or the series would compete for the same sets of the cache.
          pitch_(((static_cast<std::size_t>(capacity_) + overrun) * sizeof(T) / sizeof(CacheLine) + 1) | 1U),
          storage_(series * pitch_) {}

    /// Forgets all. The values from `lead` before `first` are the `filler`.
    void begin(Frame first, Frame lead, T filler) {
        origin_ = rounded_down(first - lead, alignment), end_ = first;
        for (std::size_t s = 0; s < series_; ++s) std::fill(at(s, origin_), at(s, end_), filler);
    }

    /// Makes room for the values up to this one, which the caller then writes.
    void grow(Frame end) {
        if (end - origin_ > capacity_) {
            // The next values begin a line, since a vector that straddles two is slow to store.
            const Frame origin = std::max(origin_, end_ - rounded_up(kept_, alignment));
            for (std::size_t s = 0; s < series_; ++s) std::copy(at(s, origin), at(s, end_), at(s, origin_));
            origin_ = origin;
        }
        end_ = end;
    }

    void fill(Frame end, T filler) {
        const Frame first = end_;
        grow(std::max(end, first));
        for (std::size_t s = 0; s < series_; ++s) std::fill(at(s, first), at(s, end_), filler);
    }

    [[nodiscard]] T* at(std::size_t series, Frame k) {
        return reinterpret_cast<T*>(storage_.data() + series * pitch_) + (k - origin_);
    }
    [[nodiscard]] const T* at(std::size_t series, Frame k) const {
        return reinterpret_cast<const T*>(storage_.data() + series * pitch_) + (k - origin_);
    }
    [[nodiscard]] std::size_t series() const { return series_; }
    /// The first that can be read, and the first that is sure to be, however the values came.
    [[nodiscard]] Frame origin() const { return origin_; }
    [[nodiscard]] Frame oldest() const { return std::max(origin_, end_ - kept_); }
    [[nodiscard]] Frame end() const { return end_; }
    [[nodiscard]] std::size_t memory_bytes() const { return storage_.size() * sizeof(CacheLine); }

    /// The values from `first` on, which must be held.
    void transfer(StateArchive& archive, Frame first) {
        archive.require(origin_ <= first && first <= end_);
        for (std::size_t s = 0; s < series_ && archive.sound(); ++s)
            archive.values(at(s, first), static_cast<std::size_t>(end_ - first));
    }

private:
    static constexpr Frame alignment = 16;

    std::size_t series_;
    Frame kept_, capacity_;
    std::size_t pitch_;
    std::vector<CacheLine> storage_;
    Frame origin_ = 0, end_ = 0;
};

}  // namespace kalpick
