/* Shrink an image by averaging over each new pixel's area. Rows are added up first, since that is done on vectors. */

#include <math.h>
#include <string.h>

#include "core.h"

/* How the new pixels along one axis are made: each from `taps` old ones in a row, from its first, with its weights. */
typedef struct {
    int taps;
    int *firsts;
    float *weights;
} Filter;

static void free_filter(Filter filter) {
    free(filter.firsts);
    free(filter.weights);
}

/* Lengths are counted in units of which an old pixel has `new_side`, and a new one `old_side`, so they are exact. */
static Filter filter_for(int old_side, int new_side) {
    const int taps = min_int(old_side / new_side + (old_side % new_side ? 2 : 0), old_side);
    const Filter filter = {taps, allocate(new_side, sizeof(int)), allocate((size_t)new_side * taps, sizeof(float))};
    if (!filter.firsts || !filter.weights) return filter;
    for (int i = 0; i < new_side; i++) {
        const int64_t start = (int64_t)i * old_side;
        filter.firsts[i] = min_int((int)(start / new_side), old_side - taps);
        for (int tap = 0; tap < taps; tap++) {
            const int64_t left = (int64_t)(filter.firsts[i] + tap) * new_side - start;
            const int64_t right = left + new_side;
            const int64_t shared = (right < old_side ? right : old_side) - (left > 0 ? left : 0);
            filter.weights[(size_t)i * taps + tap] = shared > 0 ? (float)shared / old_side : 0;
        }
    }
    return filter;
}

/* The old rows that make up new row `y`. Just one of `bytes` and `floats` is given. */
static void add_rows(const uint8_t *bytes, const float *floats, int width, Filter down, int y, float *restrict sums) {
    memset(sums, 0, width * sizeof *sums);
    for (int tap = 0; tap < down.taps; tap++) {
        const float weight = down.weights[(size_t)y * down.taps + tap];
        const size_t start = (size_t)(down.firsts[y] + tap) * width;
        if (weight == 0) continue;
        if (bytes) {
            for (int x = 0; x < width; x++) sums[x] += weight * bytes[start + x];
        } else {
            for (int x = 0; x < width; x++) sums[x] += weight * floats[start + x];
        }
    }
}

ALWAYS_INLINE void add_taps(const float *sums, Filter across, int taps, int width, float *restrict means) {
    for (int x = 0; x < width; x++) {
        float mean = 0;
        for (int tap = 0; tap < taps; tap++) {
            const float weight = across.weights[(size_t)x * taps + tap];
            mean += weight > 0 ? weight * sums[across.firsts[x] + tap] : 0; /* so that a NaN does not spread */
        }
        means[x] = mean;
    }
}

static void add_columns(const float *sums, Filter across, int width, float *means) {
    switch (across.taps) { /* the short loops are unrolled */
        case 3: add_taps(sums, across, 3, width, means); break;
        case 4: add_taps(sums, across, 4, width, means); break;
        default: add_taps(sums, across, across.taps, width, means);
    }
}

/* Either `bytes` and `new_bytes` are given, or `floats` and `new_floats`. No new side is longer than the old. */
KERNEL int area_resize(const uint8_t *bytes, const float *floats, int height, int width, int new_height, int new_width,
                       uint8_t *restrict new_bytes, float *new_floats) {
    const Filter down = filter_for(height, new_height), across = filter_for(width, new_width);
    float *sums = allocate((size_t)width + new_width, sizeof *sums);
    const bool has_memory = sums && down.firsts && down.weights && across.firsts && across.weights;
    for (int y = 0; has_memory && y < new_height; y++) {
        const size_t start = (size_t)y * new_width;
        float *means = bytes ? sums + width : new_floats + start;
        add_rows(bytes, floats, width, down, y, sums);
        add_columns(sums, across, new_width, means);
        if (!bytes) continue;
        for (int x = 0; x < new_width; x++) new_bytes[start + x] = (uint8_t)(int)rintf(means[x]);
    }
    free(sums);
    free_filter(down);
    free_filter(across);
    return has_memory ? OK : OUT_OF_MEMORY;
}
