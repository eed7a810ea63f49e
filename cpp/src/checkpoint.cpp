// The checkpoint format, which docs/embedding.md describes. Its portable part is made of 64-bit little-endian
// fields and can never change within a version; the exact part belongs to one build.
#include <algorithm>
#include <array>
#include <cstring>
#include <string>
#include <string_view>

#include "dispatch.hpp"
#include "picker_parts.hpp"

namespace kalpick {
namespace {

using std::int64_t;
using std::size_t;
using std::uint64_t;
using std::uint8_t;

constexpr uint64_t magic = 0x004b4349504c414b;  // "KALPICK" and a zero
constexpr uint64_t format_version = 1;
constexpr size_t field_bytes = 8;

// The CRC-32 of zlib.
uint64_t checksum(const uint8_t* bytes, size_t count) {
    static constexpr auto table = [] {
        std::array<std::uint32_t, 256> made{};
        for (std::uint32_t byte = 0; byte < made.size(); ++byte) {
            made[byte] = byte;
            for (int bit = 0; bit < 8; ++bit) made[byte] = (made[byte] >> 1U) ^ ((made[byte] & 1U) * 0xedb88320U);
        }
        return made;
    }();
    std::uint32_t crc = 0xffffffffU;
    for (size_t i = 0; i < count; ++i) crc = table[(crc ^ bytes[i]) & 0xffU] ^ (crc >> 8U);
    return ~crc;
}

// Tells whose exact part can be loaded: that of the same sources on the same instruction set. Never 0.
uint64_t build_id(InstructionSet set) {
    constexpr std::string_view sources = KALPICK_SOURCE_HASH;
    return checksum(reinterpret_cast<const uint8_t*>(sources.data()), sources.size()) << 16U | sizeof(void*) << 8U |
           static_cast<uint64_t>(set);
}

[[noreturn]] void refuse(const std::string& cause) {
    throw CheckpointError("This checkpoint cannot be restored: " + cause + ". Use another, or start a new picker.");
}

// Writes if it has a buffer, and otherwise only measures.
class Writer {
public:
    explicit Writer(uint8_t* to) : to_(to) {}

    template <class T>
    void operator()(T& value, int64_t /*low*/ = 0, int64_t /*high*/ = 0) {
        uint64_t bits = 0;
        if constexpr (std::is_floating_point_v<T>) {
            std::memcpy(&bits, &value, sizeof bits);
        } else {
            bits = static_cast<uint64_t>(value);
        }
        for (size_t i = 0; to_ != nullptr && i < field_bytes; ++i) to_[used + i] = static_cast<uint8_t>(bits >> 8 * i);
        used += field_bytes;
    }

    size_t used = 0;

private:
    uint8_t* to_;
};

class Reader {
public:
    Reader(const uint8_t* from, size_t size) : from_(from), size_(size) {}

    template <class T>
    void operator()(T& value, int64_t low = INT64_MIN, int64_t high = INT64_MAX) {
        if (size_ - used < field_bytes) refuse("it is cut short");
        uint64_t bits = 0;
        for (size_t i = 0; i < field_bytes; ++i) bits |= uint64_t{from_[used++]} << 8 * i;
        if constexpr (std::is_floating_point_v<T>) {
            std::memcpy(&value, &bits, sizeof bits);
        } else {
            if (static_cast<int64_t>(bits) < low || static_cast<int64_t>(bits) > high)
                refuse("a field is out of range");
            value = static_cast<T>(bits);
        }
    }

    size_t used = 0;

private:
    const uint8_t* from_;
    size_t size_;
};

constexpr int64_t largest_count = StateArchive::largest_count;

template <class Field>
void visit(Field& field, PickerSettings& s) {
    field(s.components, 1, 3);
    field(s.method, 0, 1);
    field(s.start_time);
    field(s.bank.as_printed, 0, 1);
    for (double* value : {&s.sampling_rate, &s.band_low, &s.band_high, &s.min_score, &s.max_delay, &s.bank.resolution,
                          &s.bank.frequency_margin, &s.bank.max_reduction, &s.bank.noise.variance,
                          &s.bank.noise.time_constant, &s.bank.noise.mean}) {
        field(*value);
    }
    for (BankTrigger* t : {&s.bank.p, &s.bank.s}) {
        for (double* value : {&t->low, &t->high, &t->threshold, &t->short_window, &t->long_window}) field(*value);
    }
}

template <class Field>
void visit(Field& field, Pick& p) {
    for (int64_t* value : {&p.time, &p.index, &p.p_index, &p.p_time}) field(*value);
    field(p.phase, 0, 1);
    field(p.component, 0, 2);
    field(p.polarity, -1, 1);
    for (double* value : {&p.uncertainty, &p.score, &p.snr, &p.frequency, &p.amplitude, &p.trigger_start,
                          &p.trigger_end, &p.noise_variance, &p.noise_time_constant}) {
        field(*value);
    }
}

// Where the stream stands.
struct Position {
    int64_t next_frame = 0, final_frame = 0, history = 0;
};

template <class Field>
void visit(Field& field, Picker::Parts& parts, Position& at) {
    Notices& n = parts.notices;
    for (uint64_t* count : {&n.gaps, &n.bridged_gaps, &n.constant_runs, &n.spikes, &n.dead_components, &n.short_runs,
                            &n.steps_back, &n.dropped_frames}) {
        field(*count);
    }
    field(parts.taken, 0, largest_count);
    field(at.next_frame, 0, largest_count);
    field(at.final_frame, 0, at.next_frame);
    field(parts.segment_start, 0, at.next_frame);
    field(parts.replay_floor, 0, at.next_frame);
    field(parts.replay_end, 0, at.next_frame);

    size_t anchors = parts.clock.anchors().size();
    field(anchors, 1, Clock::most_anchors);
    parts.clock.anchors().resize(anchors);
    int64_t earliest = 0;
    for (Clock::Anchor& anchor : parts.clock.anchors()) {
        field(anchor.frame, earliest, at.next_frame);
        field(anchor.index, 0, largest_count);
        field(anchor.time, -furthest_time, furthest_time);
        earliest = anchor.frame;
    }
    field(parts.clock.last_is_slight(), 0, 1);

    field(parts.given_count, 0, largest_count);
    for (Picker::Parts::Given& given : parts.given) {
        field(given.frame, -1, largest_count);
        field(given.phase, 0, 1);
    }
    field(parts.queue_size, 0, Picker::Parts::queue_capacity);
    for (size_t i = 0; i < parts.queue_size; ++i)
        visit(field, parts.queue[(parts.queue_first + i) % parts.queue.size()]);

    constexpr size_t ring = Picker::Parts::history_frames;
    field(at.history, 0, std::min<int64_t>(ring, at.next_frame - parts.segment_start));
    for (int64_t frame = at.next_frame - at.history; frame < at.next_frame; ++frame) {
        for (size_t c = 0; c < parts.components; ++c)
            field(parts.history[c * ring + static_cast<size_t>(frame) % ring]);
    }
}

void transfer(Picker::Parts& parts, StateArchive& archive) {
    parts.front_end.transfer(archive);
    if (parts.front_end.run().live != 0) parts.detector->transfer(archive);
}

size_t write(Picker::Parts& parts, uint8_t* to, uint64_t size, bool portable) {
    Writer field(to);
    const int64_t next = parts.front_end.next_frame();
    Position at{next, std::min(parts.final_frame(), next),
                std::min<int64_t>(next - parts.segment_start, Picker::Parts::history_frames)};
    const uint64_t build = portable ? 0 : build_id(parts.made_for);
    field(magic);
    field(format_version);
    field(size);
    field(build);
    visit(field, parts.settings);
    visit(field, parts, at);
    if (!portable) {
        auto archive =
            to == nullptr ? StateArchive::measuring() : StateArchive::saving(to + field.used, size - field.used);
        transfer(parts, archive);
        field.used += archive.used();
    }
    const uint64_t crc = to == nullptr ? 0 : checksum(to, field.used);
    field(crc);
    return field.used;
}

// Rebuilds the picker's insides from the raw frames. The picks that this makes again are recognised and dropped.
void replay(Picker::Parts& parts, const Position& at) {
    const FlushDenormals flush;
    const Notices notices = parts.notices;
    const std::vector<double> history = parts.history;
    parts.replay_floor = at.final_frame;
    parts.replay_end = at.next_frame;
    // Older picks than the oldest that is remembered cannot be told from repeats.
    const auto& oldest = parts.given[static_cast<size_t>(parts.given_count) % parts.given.size()];
    parts.replay_floor = std::clamp(oldest.frame + 1, parts.replay_floor, at.next_frame);
    parts.front_end.restart(at.next_frame - at.history);
    constexpr size_t ring = Picker::Parts::history_frames;
    while (parts.front_end.next_frame() < at.next_frame) {
        const double* z = &history[static_cast<size_t>(parts.front_end.next_frame()) % ring];
        const bool three = parts.components == 3;
        parts.feed(Frames::planar(z, three ? z + ring : nullptr, three ? z + 2 * ring : nullptr,
                                  static_cast<size_t>(at.next_frame - parts.front_end.next_frame())));
    }
    parts.notices = notices;
}

// Returns the build that wrote it.
uint64_t check_envelope(Reader& field, const uint8_t* checkpoint, size_t size) {
    uint64_t mark = 0, version = 0, stated_size = 0, build = 0, crc = 0;
    for (uint64_t* value : {&mark, &version, &stated_size, &build}) field(*value);
    if (mark != magic) refuse("it is not a kalpick checkpoint");
    if (version != format_version) {
        refuse("its format is version " + std::to_string(version) + ", and this release reads version 1");
    }
    if (stated_size != size) refuse("it has " + std::to_string(size) + " bytes, not " + std::to_string(stated_size));
    Reader(checkpoint + size - field_bytes, field_bytes)(crc);
    if (crc != checksum(checkpoint, size - field_bytes)) refuse("its checksum is wrong");
    return build;
}

}  // namespace

size_t Picker::state(uint8_t* buffer, size_t capacity, bool portable) const noexcept {
    const size_t size = write(*parts_, nullptr, 0, portable);
    if (buffer != nullptr && size <= capacity) write(*parts_, buffer, size, portable);
    return size;
}

std::vector<uint8_t> Picker::state(bool portable) const {
    std::vector<uint8_t> bytes(state(nullptr, 0, portable));
    state(bytes.data(), bytes.size(), portable);
    return bytes;
}

Picker Picker::restore(const uint8_t* checkpoint, size_t size) {
    if (checkpoint == nullptr || size < field_bytes) refuse("it is cut short");
    Reader field(checkpoint, size - field_bytes);
    const uint64_t build = check_envelope(field, checkpoint, size);
    PickerSettings settings;
    visit(field, settings);
    try {
        Picker picker(settings);
        Parts& parts = *picker.parts_;
        Position at;
        visit(field, parts, at);
        if (build != build_id(parts.made_for)) {
            replay(parts, at);
            return picker;
        }
        const size_t rest = size - field_bytes - field.used;
        auto archive = StateArchive::loading(checkpoint + field.used, rest);
        transfer(parts, archive);
        if (!archive.sound() || archive.used() != rest || parts.front_end.next_frame() != at.next_frame) {
            refuse("its parts disagree");
        }
        return picker;
    } catch (const std::invalid_argument&) {
        refuse("its settings make no sense");
    }
}

}  // namespace kalpick
