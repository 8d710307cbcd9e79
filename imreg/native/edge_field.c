/* Each pixel's edge strength against its surroundings', at twice the gradient's angle. */

#include "row_filters.h"

static const double BLUR = 0.8; /* pixels, before the gradient is taken */
enum {
    BLUR_RADIUS = 3,
    WINDOW_RADIUS = 7, /* of the square over which the usual strength is averaged */
    WINDOW = 2 * WINDOW_RADIUS + 1,
};

enum { IMAGE, SMOOTH, ACROSS, DOWN, STRENGTH, SCRATCH, STAGES };

/* Sobel's gradient, and its length where the pixel is valid. */
static void differentiate_row(const Ring *stages, int y, const uint8_t *valid) {
    const int width = stages[SMOOTH].width;
    const float *above = row_of(&stages[SMOOTH], y - 1);
    const float *own = row_of(&stages[SMOOTH], y);
    const float *below = row_of(&stages[SMOOTH], y + 1);
    float *across = row_of(&stages[ACROSS], y);
    float *down = row_of(&stages[DOWN], y);
    float *strength = row_of(&stages[STRENGTH], y);
#pragma omp simd
    for (int x = 0; x < width; x++) {
        across[x] = (above[x + 1] - above[x - 1]) + 2 * (own[x + 1] - own[x - 1]) + (below[x + 1] - below[x - 1]);
        down[x] = (below[x - 1] - above[x - 1]) + 2 * (below[x] - above[x]) + (below[x + 1] - above[x + 1]);
        strength[x] = sqrtf(across[x] * across[x] + down[x] * down[x]);
    }
    if (!valid) return;
    for (int x = 0; x < width; x++) strength[x] = valid[(size_t)y * width + x] ? strength[x] : 0;
}

/* Square the gradient as a complex number, which doubles its angle, and give it a length below one. */
static void normalise_row(const Ring *stages, int y, const float *usual, float noise, float *field) {
    const size_t width = stages[ACROSS].width;
    const float *across = row_of(&stages[ACROSS], y);
    const float *down = row_of(&stages[DOWN], y);
    const float *strength = row_of(&stages[STRENGTH], y);
#pragma omp simd
    for (size_t x = 0; x < width; x++) {
        float energy = across[x] * across[x] + down[x] * down[x] + 1e-6f;
        float gain = strength[x] / (energy * (strength[x] + usual[x] + noise));
        field[2 * x] = gain * (across[x] * across[x] - down[x] * down[x]);
        field[2 * x + 1] = gain * 2 * across[x] * down[x];
    }
}

KERNEL int edge_field(const float *grey, const uint8_t *valid, int width, int height, float noise, float *field) {
    const Filter blur = gaussian(BLUR, BLUR_RADIUS);
    const Filter mean = box(WINDOW_RADIUS);
    Ring stages[STAGES];
    if (!open_rings(stages, STAGES, width, height, WINDOW)) return OUT_OF_MEMORY;
    float *scratch = slot_of(&stages[SCRATCH], 0);
    float *usual = slot_of(&stages[SCRATCH], 1);

    /* Each stage lags behind the one before by the radius of its filter. */
    for (int step = 0; step < height + BLUR_RADIUS + 1 + WINDOW_RADIUS; step++) {
        int y = step;
        if (has_row(stages, y)) memcpy(row_of(&stages[IMAGE], y), grey + (size_t)y * width, width * sizeof *grey);
        y -= BLUR_RADIUS;
        if (has_row(stages, y)) {
            filter_row(&stages[IMAGE], y, &blur, scratch, row_of(&stages[SMOOTH], y));
            mirror_ends(row_of(&stages[SMOOTH], y), width, 1);
        }
        y -= 1;
        if (has_row(stages, y)) differentiate_row(stages, y, valid);
        y -= WINDOW_RADIUS;
        if (has_row(stages, y)) {
            filter_row(&stages[STRENGTH], y, &mean, scratch, usual);
            normalise_row(stages, y, usual, noise, field + 2 * (size_t)y * width);
        }
    }
    close_rings(stages, STAGES);
    return OK;
}
