#include "check.hpp"
#include "records.hpp"

namespace {

using namespace kalpick;
using std::size_t;

enum class Way { exact, portable, other_processor };

std::vector<Pick> pick_with_restart(const PickerSettings& settings, const std::vector<double>& samples, size_t cut,
                                    Way way) {
    Picker picker(settings);
    std::vector<Pick> picks;
    push(picker, samples, 0, cut, 999, picks);
    const auto bytes = picker.state(way == Way::portable);
    const char* before = instruction_set_names[static_cast<size_t>(instruction_set())];
    if (way == Way::other_processor) use_instruction_set("scalar");
    picker = Picker::restore(bytes.data(), bytes.size());
    use_instruction_set(before);
    push(picker, samples, cut, samples.size() / 3, 999, picks);
    picker.flush();
    drain(picker, picks);
    return picks;
}

void goes_on_after_a_restart(const PickerSettings& settings) {
    const auto samples = events(26000);
    const auto unbroken = pick_all(settings, samples);
    CHECK(unbroken.size() >= 10);
    for (const size_t cut : {0, 1100, 2001, 21090, 22013}) {
        CHECK(identical(pick_with_restart(settings, samples, cut, Way::exact), unbroken));
        for (const Way way : {Way::portable, Way::other_processor}) {
            const auto replayed = pick_with_restart(settings, samples, cut, way);
            CHECK(replayed.size() == unbroken.size());
            for (size_t i = 0; i < replayed.size(); ++i) {
                CHECK(replayed[i].phase == unbroken[i].phase && std::abs(replayed[i].index - unbroken[i].index) <= 2);
            }
        }
    }
}

void keeps_the_picks_that_were_waiting() {
    const auto samples = events(6000);
    Picker picker(three_components());
    picker.push(Frames::interleaved(samples.data(), 3, 6000));
    const auto bytes = picker.state(true);
    Picker restored = Picker::restore(bytes.data(), bytes.size());
    std::vector<Pick> original, again;
    drain(picker, original);
    drain(restored, again);
    CHECK(original.size() == 4 && identical(original, again));
}

bool is_refused(const std::vector<std::uint8_t>& bytes, size_t size) {
    try {
        Picker::restore(bytes.data(), size);
    } catch (const CheckpointError&) {
        return true;
    }
    return false;
}

void refuses_damage() {
    Picker picker(three_components());
    picker.push(Frames::interleaved(events(300).data(), 3, 300));
    auto bytes = picker.state();
    CHECK(!is_refused(bytes, bytes.size()));
    for (size_t at = 0; at < bytes.size(); at += 1 + at / 8) {
        CHECK(is_refused(bytes, at));
        bytes[at] ^= 4U;
        CHECK(is_refused(bytes, bytes.size()));
        bytes[at] ^= 4U;
    }
}

}  // namespace

int main() {
    goes_on_after_a_restart(three_components());
    goes_on_after_a_restart(three_components(500));
    PickerSettings bank = three_components(100, Method::bank);
    bank.band_low = 5;
    bank.band_high = 12;
    goes_on_after_a_restart(bank);
    keeps_the_picks_that_were_waiting();
    refuses_damage();
}
