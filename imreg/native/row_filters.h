/* Separable filters that run down an image row by row.
 *
 * A chain of filters keeps only the last few rows of each stage, so its whole work stays in the cache. Borders are
 * mirrored about their last pixel, as OpenCV's are by default.
 */
#ifndef IMREG_ROW_FILTERS_H
#define IMREG_ROW_FILTERS_H

#include "core.h"
#include "lanes.h"

enum {
    MAX_RADIUS = 15,
    ROW_MARGIN = 16, /* floats on either side of a row that may be read and written; one cache line */
};

/* A symmetric filter: `taps[k]` weighs the two pixels at the distance k. */
typedef struct {
    int radius;
    float taps[MAX_RADIUS + 1];
} Filter;

/* The latest rows of an image. Each new row takes the place of the oldest. */
typedef struct {
    void *memory;
    float *first;
    size_t pitch;
    int slots; /* a power of two */
    int width, height;
} Ring;

static inline Filter gaussian(double deviation, int radius) {
    Filter filter = {.radius = radius};
    double total = -1; /* the centre is counted twice */
    for (int k = 0; k <= radius; k++) {
        filter.taps[k] = (float)exp(-k * k / (2 * deviation * deviation));
        total += 2 * filter.taps[k];
    }
    for (int k = 0; k <= radius; k++) filter.taps[k] = (float)(filter.taps[k] / total);
    return filter;
}

static inline Filter box(int radius) {
    Filter filter = {.radius = radius};
    for (int k = 0; k <= radius; k++) filter.taps[k] = 1.0f / (2 * radius + 1);
    return filter;
}

/* Make room for at least `rows` rows, each aligned to a cache line. */
static inline bool open_ring(Ring *ring, int width, int height, int rows) {
    ring->width = width;
    ring->height = height;
    ring->slots = 1;
    while (ring->slots < rows) ring->slots *= 2;
    ring->pitch = ((size_t)width / ROW_MARGIN + 3) * ROW_MARGIN;
    ring->memory = allocate(ring->slots * ring->pitch + ROW_MARGIN, sizeof(float));
    if (!ring->memory) return false;
    size_t past_line = (uintptr_t)ring->memory / sizeof(float) % ROW_MARGIN;
    ring->first = (float *)ring->memory + 2 * ROW_MARGIN - past_line;
    return true;
}

static inline void close_rings(Ring *rings, int count) {
    for (int i = 0; i < count; i++) free(rings[i].memory);
}

/* Open several rings of one shape, or none of them. */
static inline bool open_rings(Ring *rings, int count, int width, int height, int rows) {
    for (int i = 0; i < count; i++)
        if (!open_ring(&rings[i], width, height, rows)) {
            close_rings(rings, i);
            return false;
        }
    return true;
}

static inline int mirrored(int index, int count) {
    if (count == 1) return 0;
    while (index < 0 || index >= count) index = index < 0 ? -index : 2 * (count - 1) - index;
    return index;
}

static inline bool has_row(const Ring *ring, int y) { return 0 <= y && y < ring->height; }

static inline float *slot_of(const Ring *ring, int slot) { return ring->first + slot * ring->pitch; }

static inline float *row_of(const Ring *ring, int y) {
    return slot_of(ring, mirrored(y, ring->height) & (ring->slots - 1));
}

static inline void mirror_ends(float *row, int width, int radius) {
    for (int k = 1; k <= radius; k++) {
        row[-k] = row[mirrored(-k, width)];
        row[width - 1 + k] = row[mirrored(width - 1 + k, width)];
    }
}

/* `vectors` vectors from `x` on of the weighted sum of the lines `lines[-radius]` to `lines[radius]`. */
ALWAYS_INLINE void weigh_span(const float *const *lines, const Filter *filter, int x, int vectors, float *result) {
    Floats sums[4];
    for (int v = 0; v < vectors; v++) sums[v] = filter->taps[0] * load_floats(lines[0] + x + v * LANES);
    for (int k = 1; k <= filter->radius; k++) {
        const float *before = lines[-k] + x;
        const float *after = lines[k] + x;
        for (int v = 0; v < vectors; v++)
            sums[v] += filter->taps[k] * (load_floats(before + v * LANES) + load_floats(after + v * LANES));
    }
    for (int v = 0; v < vectors; v++) store_floats(result + x + v * LANES, sums[v]);
}

static inline void weigh_lines(const float *const *lines, const Filter *filter, int width, float *result) {
    int x = 0;
    for (; x + 3 * LANES < width; x += 4 * LANES) weigh_span(lines, filter, x, 4, result);
    for (; x < width; x += LANES) weigh_span(lines, filter, x, 1, result);
}

/* Row `y` of the filtered image. `scratch` and `result` are rows of rings that are at least as wide. */
static inline void filter_row(const Ring *source, int y, const Filter *filter, float *scratch, float *result) {
    const float *window[2 * MAX_RADIUS + 1];
    const float **lines = window + MAX_RADIUS;
    for (int k = -filter->radius; k <= filter->radius; k++) lines[k] = row_of(source, y + k);
    weigh_lines(lines, filter, source->width, scratch);
    mirror_ends(scratch, source->width, filter->radius);
    for (int k = -filter->radius; k <= filter->radius; k++) lines[k] = scratch + k;
    weigh_lines(lines, filter, source->width, result);
}

#endif
