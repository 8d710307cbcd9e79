/* The normalised correlation of the square windows at the two ends of each track. */

#include <math.h>

#include "core.h"
#include "lanes.h"
#include "warping.h"

/* One more row and column than a window has, for its interpolation. Edge pixels extend outwards. */
static void copy_block(ByteImage image, int left, int top, int pitch, float *restrict block) {
    const bool is_inside = left >= 0 && left + pitch <= image.width;
    for (int y = 0; y < pitch; y++) {
        const uint8_t *row = image.pixels + (size_t)min_int(max_int(top + y, 0), image.height - 1) * image.width;
        if (is_inside) {
            for (int x = 0; x < pitch; x++) block[y * pitch + x] = row[left + x];
        } else {
            for (int x = 0; x < pitch; x++) block[y * pitch + x] = row[min_int(max_int(left + x, 0), image.width - 1)];
        }
    }
}

/* The window around a point, less its mean. Its rows are one longer than its side, and end in a zero. */
static void centred_window(ByteImage image, Point centre, int radius, float *block, float *restrict window) {
    const int side = 2 * radius + 1;
    const int pitch = side + 1;
    const float x = within(centre.x, -pitch, image.width + pitch);
    const float y = within(centre.y, -pitch, image.height + pitch);
    copy_block(image, (int)floorf(x) - radius, (int)floorf(y) - radius, pitch, block);

    const float across = x - floorf(x);
    const float down = y - floorf(y);
    const int length = side * pitch;
    for (int i = 0; i < length - 1; i++) {
        const float upper = block[i] + across * (block[i + 1] - block[i]);
        const float lower = block[i + pitch] + across * (block[i + pitch + 1] - block[i + pitch]);
        window[i] = upper + down * (lower - upper);
    }
    for (int i = side; i < length; i += pitch) window[i] = 0;
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < length; i++) total += window[i];
    for (int i = 0; i < length; i++) window[i] -= total / (side * side);
    for (int i = side; i < length; i += pitch) window[i] = 0;
}

KERNEL int track_correlations(const uint8_t *first, int first_height, int first_width, const double *starts,
                              const uint8_t *second, int second_height, int second_width, const double *ends,
                              int count, int radius, float *correlations) {
    const int pitch = 2 * radius + 2;
    const int length = pitch * (pitch - 1);
    float *block = allocate(pitch * pitch + 2 * length, sizeof *block);
    if (!block) return OUT_OF_MEMORY;
    const ByteImage first_image = {first, first_width, first_height};
    const ByteImage second_image = {second, second_width, second_height};
    float *ours = block + pitch * pitch;
    float *theirs = ours + length;
    for (int i = 0; i < count; i++) {
        centred_window(first_image, ((const Point *)starts)[i], radius, block, ours);
        centred_window(second_image, ((const Point *)ends)[i], radius, block, theirs);
        /* A grey level squared is added to each energy, so that rounding in a blank does not correlate. */
        const float energies = (dot_product(ours, ours, length) + 1) * (dot_product(theirs, theirs, length) + 1);
        correlations[i] = dot_product(ours, theirs, length) / sqrtf(energies);
    }
    free(block);
    return OK;
}
