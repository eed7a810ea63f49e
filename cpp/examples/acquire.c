/* An acquisition loop in C. A made-up digitiser gives ten seconds with a P at 4 s and an S at 4.3 s. */
#include <inttypes.h>
#include <kalpick/kalpick.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { RATE = 1000, BLOCK = 64, COMPONENTS = 3 };

static double wavelet(double since, double hertz) {
    return since < 0 ? 0 : exp(-0.5 * hertz * since) * sin(6.283185307 * hertz * since);
}

static void read_digitiser(int32_t* frames, long first) {
    for (int k = 0; k < BLOCK; ++k) {
        const double t = (double)(first + k) / RATE;
        const double p = 2000 * wavelet(t - 4.0, 90), s = 5000 * wavelet(t - 4.3, 60);
        for (int c = 0; c < COMPONENTS; ++c)
            frames[COMPONENTS * k + c] = (int32_t)(c == 0 ? p : 0.3 * p + s) + rand() % 200;
    }
}

static void print_picks(kalpick_picker* picker) {
    kalpick_pick pick;
    while (kalpick_picker_pop(picker, &pick, sizeof pick) == KALPICK_OK) {
        printf("%c at sample %" PRId64 ", %.3f s, score %.2f\n", "PS"[pick.phase], pick.index, (double)pick.time / 1e9,
               pick.score);
    }
}

int main(void) {
    kalpick_settings settings;
    kalpick_settings_init(&settings, sizeof settings);
    settings.sampling_rate = RATE;
    settings.components = COMPONENTS;

    kalpick_picker* picker = NULL;
    kalpick_error error;
    if (kalpick_picker_create(&settings, &picker, &error) != KALPICK_OK) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }

    int32_t frames[BLOCK * COMPONENTS];
    for (long first = 0; first < 10 * RATE; first += BLOCK) {
        read_digitiser(frames, first);
        int64_t time = first * (INT64_C(1000000000) / RATE);
        for (size_t done = 0, taken = 0; done < BLOCK; done += taken) {
            const kalpick_status status = kalpick_picker_push_interleaved(
                picker, KALPICK_INT32, frames + COMPONENTS * done, BLOCK - done, time, &taken);
            if (status != KALPICK_OK && status != KALPICK_PICKS_WAITING) {
                fprintf(stderr, "%s\n", kalpick_status_message(status));
                return 1;
            }
            if (taken > 0) time = KALPICK_NO_TIME;
            print_picks(picker);
        }
    }
    kalpick_picker_flush(picker);
    print_picks(picker);
    kalpick_picker_destroy(picker);
    return 0;
}
