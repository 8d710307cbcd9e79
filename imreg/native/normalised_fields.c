/* An image's gradient, divided by its local strength and with its local mean taken off: at twice its angle, and at
   its own. `images.fields.gradient_fields` says why.

   The image is taken a row at a time, and only the last few rows of each step are kept, so they stay in the cache. */

#include <math.h>
#include <string.h>

#include "core.h"

enum {
    NARROW = 7,        /* the side of the square over which the gradient's energy is averaged */
    WIDE = 3 * NARROW, /* and of the one whose mean is taken off */
    MARGIN = WIDE / 2,
    KEPT_ROWS = WIDE + 1, /* those in the wide square, and the one that is leaving it */
    RESTART_ROWS = 64,    /* running sums are begun afresh this often, so that rounding does not add up */
};

/* The mean over a square that slides down an image, one row after another. */
typedef struct {
    int height, width;
    float *rows;        /* row y of the image is at y modulo KEPT_ROWS */
    float *column_sums; /* this and the next have a margin at both ends */
    float *narrow_means;
    float *means;
} BoxFilter;

/* The filters that run side by side. */
enum { DOUBLED_X, DOUBLED_Y, PLAIN_X, PLAIN_Y, ENERGY, MASK, FILTERS };

static size_t padded(int width) { return (size_t)width + 2 * MARGIN; }

/* How many numbers a filter needs. */
static size_t filter_size(int height, int width) { return (min_int(height, KEPT_ROWS) + 3) * padded(width); }

static BoxFilter box_filter(int height, int width, float *room) {
    const size_t pitch = padded(width);
    return (BoxFilter){
        .height = height,
        .width = width,
        .column_sums = room + MARGIN,
        .narrow_means = room + pitch + MARGIN,
        .means = room + 2 * pitch,
        .rows = room + 3 * pitch,
    };
}

/* Beyond an image's edge, its pixels are mirrored about the last one. */
static inline int mirrored(int index, int size) {
    if (size == 1) return 0;
    while (index < 0 || index >= size) index = index < 0 ? -index : 2 * (size - 1) - index;
    return index;
}

static inline float *row_of(BoxFilter box, int y) {
    return box.rows + (size_t)(mirrored(y, box.height) % KEPT_ROWS) * box.width;
}

static void slide_column_sums(BoxFilter box, int reach, int y) {
    float *restrict sums = box.column_sums;
    if (y % RESTART_ROWS == 0) {
        memset(sums, 0, box.width * sizeof *sums);
        for (int step = -reach; step <= reach; step++) {
            const float *row = row_of(box, y + step);
            for (int x = 0; x < box.width; x++) sums[x] += row[x];
        }
    } else {
        const float *entering = row_of(box, y + reach);
        const float *leaving = row_of(box, y - reach - 1);
        for (int x = 0; x < box.width; x++) sums[x] += entering[x] - leaving[x];
    }
    const int last = box.width - 1;
    for (int step = 1; step <= reach; step++) {
        sums[-step] = sums[mirrored(-step, box.width)];
        sums[last + step] = sums[mirrored(last + step, box.width)];
    }
}

/* Row `y` of the means over squares of `side`, NARROW or WIDE. Ask for the rows in order, each once
   the image's rows have been written as far down as the square reaches. */
ALWAYS_INLINE float *box_means(BoxFilter box, int side, int y) {
    slide_column_sums(box, side / 2, y);
    const float *sums = box.column_sums;
    float *restrict narrow = box.narrow_means;
    const int overhang = (side - NARROW) / 2;
    for (int x = -overhang; x < box.width + overhang; x++) {
        const float sum = sums[x - 3] + sums[x - 2] + sums[x - 1] + sums[x] + sums[x + 1] + sums[x + 2] + sums[x + 3];
        narrow[x] = sum * (1.0f / (side * side));
    }
    if (side == NARROW) return narrow;
    for (int x = 0; x < box.width; x++) box.means[x] = narrow[x - NARROW] + narrow[x] + narrow[x + NARROW];
    return box.means;
}

/* Central differences, which are zero on the border and outside the mask. Returns the mean of their energy.
   A row of `gradient` holds all its differences across, and then all those down. */
static float differentiate(const float *image, const float *mask, int height, int width, float *gradient) {
    const size_t pitch = width;
    double total = 0;
    double counted = 0;
    for (int y = 0; y < height; y++) {
        const float *row = image + y * pitch;
        const float *above = image + mirrored(y - 1, height) * pitch;
        const float *below = image + mirrored(y + 1, height) * pitch;
        const float *counts = mask + y * pitch;
        float *across = gradient + 2 * pitch * y;
        float *down = across + width;
        across[0] = 0;
        across[width - 1] = 0;
        for (int x = 1; x < width - 1; x++) across[x] = (row[x + 1] - row[x - 1]) * counts[x] / 2;
        float row_total = 0;
        float row_count = 0;
#pragma omp simd reduction(+ : row_total, row_count)
        for (int x = 0; x < width; x++) {
            down[x] = (below[x] - above[x]) * counts[x] / 2;
            row_total += across[x] * across[x] + down[x] * down[x];
            row_count += counts[x];
        }
        total += row_total;
        counted += row_count;
    }
    return total / fmax(counted, 1);
}

static void write_energy(const float *gradient, BoxFilter filter, int y) {
    const float *across = gradient + 2 * (size_t)filter.width * y;
    const float *down = across + filter.width;
    float *restrict energy = row_of(filter, y);
    for (int x = 0; x < filter.width; x++) energy[x] = across[x] * across[x] + down[x] * down[x];
}

/* Row `y` of the four parts: the gradient over the root of its own and its surroundings' energy. */
static void write_parts(const float *gradient, float energy_floor, const BoxFilter *filters, int y) {
    const int width = filters[ENERGY].width;
    const float *across = gradient + 2 * (size_t)width * y;
    const float *down = across + width;
    const float *energy = row_of(filters[ENERGY], y);
    const float *surrounding = box_means(filters[ENERGY], NARROW, y);
    float *doubled_x = row_of(filters[DOUBLED_X], y);
    float *doubled_y = row_of(filters[DOUBLED_Y], y);
    float *plain_x = row_of(filters[PLAIN_X], y);
    float *plain_y = row_of(filters[PLAIN_Y], y);
#pragma omp simd
    for (int x = 0; x < width; x++) {
        const float dx = across[x];
        const float dy = down[x];
        const float gain = 1 / sqrtf(energy[x] + surrounding[x] + energy_floor);
        const float doubled_gain = gain / (sqrtf(energy[x]) + 1e-6f); /* squaring dx + i dy squares its length too */
        doubled_x[x] = (dx * dx - dy * dy) * doubled_gain;
        doubled_y[x] = 2 * dx * dy * doubled_gain;
        plain_x[x] = dx * gain;
        plain_y[x] = dy * gain;
    }
}

/* A mean is over the pixels that count, so it is divided by their share of the square. Elsewhere the weight is 0. */
static const float *weights_of_means(BoxFilter mask, int y) {
    const float *counts = row_of(mask, y);
    float *weights = box_means(mask, WIDE, y);
    for (int x = 0; x < mask.width; x++) weights[x] = counts[x] / (weights[x] + 1e-3f);
    return weights;
}

/* Row `y` of a field: its two parts, interleaved, less their weighted means. */
static void centre_row(const BoxFilter parts[2], const float *weights, int y, float *restrict field) {
    const float *first = row_of(parts[0], y);
    const float *second = row_of(parts[1], y);
    const float *first_means = box_means(parts[0], WIDE, y);
    const float *second_means = box_means(parts[1], WIDE, y);
    for (size_t x = 0; x < (size_t)parts[0].width; x++) {
        field[2 * x] = first[x] - first_means[x] * weights[x];
        field[2 * x + 1] = second[x] - second_means[x] * weights[x];
    }
}

KERNEL int normalised_fields(const float *image, const float *mask, int height, int width, float relative_floor,
                             float noise_energy, float *doubled, float *plain) {
    if (height == 0 || width == 0) return OK;
    const size_t size = filter_size(height, width);
    float *room = allocate(FILTERS * size, sizeof *room);
    if (!room) return OUT_OF_MEMORY;
    BoxFilter filters[FILTERS];
    for (int i = 0; i < FILTERS; i++) filters[i] = box_filter(height, width, room + i * size);

    float *gradient = plain; /* each row of it has been used by the time that the result takes its place */
    const float energy_floor = relative_floor * differentiate(image, mask, height, width, gradient) + noise_energy;

    /* Each step runs ahead of the next by as many rows as the next one's square reaches. */
    const size_t pitch = width;
    int energy_y = 0;
    int parts_y = 0;
    for (int y = 0; y < height; y++) {
        for (; parts_y < min_int(y + WIDE / 2 + 1, height); parts_y++) {
            for (; energy_y < min_int(parts_y + NARROW / 2 + 1, height); energy_y++)
                write_energy(gradient, filters[ENERGY], energy_y);
            write_parts(gradient, energy_floor, filters, parts_y);
            memcpy(row_of(filters[MASK], parts_y), mask + parts_y * pitch, pitch * sizeof *mask);
        }
        const float *weights = weights_of_means(filters[MASK], y);
        centre_row(filters + DOUBLED_X, weights, y, doubled + 2 * pitch * y);
        centre_row(filters + PLAIN_X, weights, y, plain + 2 * pitch * y);
    }
    free(room);
    return OK;
}
