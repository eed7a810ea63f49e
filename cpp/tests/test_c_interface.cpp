#include <cstddef>
#include <string>

#include "check.hpp"
#include "kalpick/bank.hpp"
#include "kalpick/kalpick.h"
#include "records.hpp"

namespace {

using std::size_t;

constexpr size_t frames = 6000;

kalpick_picker* made() {
    kalpick_settings settings;
    kalpick_settings_init(&settings, sizeof settings);
    settings.sampling_rate = 100;
    settings.components = 3;
    kalpick_picker* picker = nullptr;
    CHECK(kalpick_picker_create(&settings, &picker, nullptr) == KALPICK_OK);
    return picker;
}

void check_rest(kalpick_picker* picker) {
    CHECK(kalpick_picker_flush(picker) == KALPICK_OK);
    kalpick_pick pick;
    for (const kalpick::Pick& wanted : pick_all(three_components(), events(frames))) {
        CHECK(kalpick_picker_pop(picker, &pick, sizeof pick) == KALPICK_OK);
        CHECK(pick.time == wanted.time && pick.p_index == wanted.p_index && pick.score == wanted.score);
    }
    CHECK(kalpick_picker_pop(picker, &pick, sizeof pick) == KALPICK_NO_PICK);
    kalpick_picker_destroy(picker);
}

template <class T>
void takes_both_layouts(int32_t type) {
    const auto wide = events(frames);
    std::vector<T> interleaved(wide.size()), planar(wide.size());
    for (size_t i = 0; i < wide.size(); ++i) planar[i % 3 * frames + i / 3] = interleaved[i] = static_cast<T>(wide[i]);
    kalpick_picker* picker = made();
    CHECK(kalpick_picker_push_interleaved(picker, type, interleaved.data(), frames, KALPICK_NO_TIME, nullptr) ==
          KALPICK_OK);
    check_rest(picker);
    picker = made();
    const std::array<const void*, 3> planes{planar.data(), &planar[frames], &planar[2 * frames]};
    CHECK(kalpick_picker_push_planar(picker, type, planes.data(), frames, 0, nullptr) == KALPICK_OK);
    check_rest(picker);
}

void saves_into_the_callers_buffer() {
    const auto samples = events(frames);
    kalpick_picker* picker = made();
    kalpick_picker_push_interleaved(picker, KALPICK_DOUBLE, samples.data(), 1100, KALPICK_NO_TIME, nullptr);
    size_t size = 0;
    CHECK(kalpick_picker_state(picker, nullptr, 0, &size) == KALPICK_BUFFER_TOO_SMALL);
    std::vector<char> buffer(size);
    CHECK(kalpick_picker_state(picker, buffer.data(), size, &size) == KALPICK_OK);
    kalpick_picker_destroy(picker);
    kalpick_error error;
    CHECK(kalpick_picker_restore(buffer.data(), size - 1, &picker, &error) == KALPICK_BAD_CHECKPOINT &&
          picker == nullptr);
    CHECK(kalpick_picker_restore(buffer.data(), size, &picker, &error) == KALPICK_OK);
    kalpick_picker_push_interleaved(picker, KALPICK_DOUBLE, &samples[3300], frames - 1100, KALPICK_NO_TIME, nullptr);
    check_rest(picker);
}

void reports_mistakes() {
    kalpick_settings settings;
    kalpick_settings_init(&settings, sizeof settings);
    kalpick_picker* picker = nullptr;
    kalpick_error error;
    CHECK(kalpick_picker_create(&settings, &picker, &error) == KALPICK_BAD_SETTING);
    CHECK(std::string(error.message).find("sampling_rate") == 0);
    CHECK(kalpick_picker_create(nullptr, &picker, nullptr) == KALPICK_BAD_ARGUMENT);
    picker = made();
    CHECK(kalpick_picker_push_interleaved(picker, KALPICK_FLOAT, nullptr, 1, KALPICK_NO_TIME, nullptr) ==
          KALPICK_BAD_ARGUMENT);
    CHECK(kalpick_picker_push_interleaved(picker, 9, &settings, 1, KALPICK_NO_TIME, nullptr) == KALPICK_BAD_ARGUMENT);
    kalpick_picker_destroy(picker);
}

void keeps_within_an_older_struct() {
    kalpick_settings settings;
    settings.resolution = -7;
    kalpick_settings_init(&settings, offsetof(kalpick_settings, resolution));
    settings.sampling_rate = 100;
    settings.method = KALPICK_BANK;
    kalpick_picker* picker = nullptr;
    CHECK(settings.resolution == -7 && kalpick_picker_create(&settings, &picker, nullptr) == KALPICK_OK);
    kalpick_notices notices;
    notices.spikes = 7;
    CHECK(kalpick_picker_notices(picker, &notices, offsetof(kalpick_notices, spikes)) == KALPICK_OK);
    CHECK(notices.gaps == 0 && notices.spikes == 7);
    kalpick_picker_destroy(picker);
}

void runs_the_raw_bank() {
    const auto samples = events(1500);
    const auto grid = kalpick::logarithmic_grid(2, 30, 40);
    kalpick_bank_settings settings;
    kalpick_bank_settings_init(&settings, sizeof settings);
    settings.sampling_rate = 100;
    settings.frequencies = grid.data();
    settings.members = grid.size();
    kalpick_bank* bank = nullptr;
    CHECK(kalpick_bank_create(&settings, &bank, nullptr) == KALPICK_OK);
    std::vector<double> frequency(1500);
    CHECK(kalpick_bank_push(bank, KALPICK_DOUBLE, samples.data(), 3, 1500, nullptr, frequency.data(), nullptr) ==
          KALPICK_OK);
    CHECK(std::abs(frequency[first_p + 25] - 10) < 1.5);
    CHECK(kalpick_bank_push(bank, KALPICK_DOUBLE, &kalpick::unset, 1, 1, nullptr, nullptr, nullptr) ==
          KALPICK_BAD_ARGUMENT);
    kalpick_bank_destroy(bank);
}

}  // namespace

int main() {
    CHECK(kalpick_abi_version() == KALPICK_ABI_VERSION);
    takes_both_layouts<int16_t>(KALPICK_INT16);
    takes_both_layouts<int32_t>(KALPICK_INT32);
    takes_both_layouts<float>(KALPICK_FLOAT);
    takes_both_layouts<double>(KALPICK_DOUBLE);
    saves_into_the_callers_buffer();
    reports_mistakes();
    keeps_within_an_older_struct();
    runs_the_raw_bank();
}
