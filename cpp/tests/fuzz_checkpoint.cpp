// Fuzzes Picker::restore. Random bytes would never pass the checksum, so the input is also read as a list of edits to
// a real checkpoint, which is then sealed again. Whatever is accepted must go on picking.
#include "records.hpp"

namespace {

using Bytes = std::vector<std::uint8_t>;
using std::size_t;

const std::vector<double>& record() {
    static const auto samples = events(2800, 900);
    return samples;
}

std::vector<Bytes> real_checkpoints() {
    std::vector<Bytes> made;
    for (const auto method : {kalpick::Method::automatic, kalpick::Method::bank}) {
        kalpick::Picker picker(three_components(200, method));
        picker.push(kalpick::Frames::interleaved(record().data(), 3, 2300));
        made.push_back(picker.state(false));
        made.push_back(picker.state(true));
    }
    return made;
}

[[clang::no_sanitize("coverage", "address", "undefined")]] void seal(Bytes& bytes) {
    std::uint32_t crc = 0xffffffffU;
    const std::uint8_t* end = bytes.data() + bytes.size() - 8;
    for (const std::uint8_t* byte = bytes.data(); byte != end; ++byte) {
        crc ^= *byte;
        for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1U) ^ ((crc & 1U) * 0xedb88320U);
    }
    const std::uint64_t field = ~crc;
    std::memcpy(&bytes[bytes.size() - 8], &field, 8);
}

void try_restoring(const std::uint8_t* bytes, size_t size) {
    try {
        kalpick::Picker picker = kalpick::Picker::restore(bytes, size);
        while (picker.pop()) continue;
        picker.push(kalpick::Frames::interleaved(&record()[6900], 3, 500),
                    picker.final_until() / 2 + picker.next_time() / 2);
        picker.push(kalpick::Frames::interleaved(&record()[6900], 3, 500));
        picker.flush();
    } catch (const kalpick::CheckpointError&) {
        return;
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, size_t size) {
    static const std::vector<Bytes> originals = real_checkpoints();
    try_restoring(data, size);
    if (size == 0) return 0;
    Bytes bytes = originals[data[0] % originals.size()];
    for (size_t edit = 1; edit + 4 <= size; edit += 4) {
        // Half of the edits go to the first fields, where the settings and the counts are.
        const size_t place = data[edit] | size_t{data[edit + 1]} << 8U | size_t{data[edit + 2]} << 16U;
        bytes[place / 2 % (place % 2 == 0 ? 1400 : bytes.size())] = data[edit + 3];
    }
    seal(bytes);
    try_restoring(bytes.data(), bytes.size());
    return 0;
}
