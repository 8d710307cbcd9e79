/* An image's gradient, divided by its local strength and with its local mean taken off: at twice its angle, and at
   its own. `images.fields.gradient_fields` says why. */

#include <math.h>
#include <string.h>

#include "core.h"

enum {
    NARROW = 7,        /* the side of the square over which the gradient's energy is averaged */
    WIDE = 3 * NARROW, /* and of the one whose mean is taken off */
    MARGIN = WIDE / 2,
    PARTS = 4,         /* x and y of the doubled field, then of the plain one */
    RESTART_ROWS = 64, /* running sums are begun afresh this often, so that rounding does not add up */
};

/* The mean over a square that slides down an image, one row after another. */
typedef struct {
    const float *image;
    int height, width;
    float *column_sums; /* this and the next have a margin at both ends */
    float *narrow_means;
    float *means;
} BoxFilter;

enum { ROWS_OF_A_FILTER = 3 };

static size_t padded(int width) { return (size_t)width + 2 * MARGIN; }

/* Filters that run side by side need `column_sums` of their own, so each takes its rows from its own `slot`. */
static BoxFilter box_filter(const float *image, int height, int width, float *room, int slot) {
    const size_t pitch = padded(width);
    float *rows = room + slot * ROWS_OF_A_FILTER * pitch + MARGIN;
    return (BoxFilter){image, height, width, rows, rows + pitch, rows + 2 * pitch};
}

/* Beyond an image's edge, its pixels are mirrored about the last one. */
static inline int mirrored(int index, int size) {
    if (size == 1) return 0;
    while (index < 0 || index >= size) index = index < 0 ? -index : 2 * (size - 1) - index;
    return index;
}

static inline const float *row_of(BoxFilter box, int y) {
    return box.image + (size_t)mirrored(y, box.height) * box.width;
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

/* Row `y` of the means over squares of `side`, NARROW or WIDE. Ask for the rows in order. */
ALWAYS_INLINE const float *box_means(BoxFilter box, int side, int y) {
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

/* Central differences, which are zero on the border and outside the mask. Returns the mean of their energy. */
static float differentiate(const float *image, const float *mask, int height, int width, float *restrict across,
                           float *restrict down, float *restrict energy) {
    double total = 0;
    double counted = 0;
    for (int y = 0; y < height; y++) {
        const size_t start = (size_t)y * width;
        const float *above = image + (size_t)mirrored(y - 1, height) * width;
        const float *below = image + (size_t)mirrored(y + 1, height) * width;
        across[start] = across[start + width - 1] = 0;
        for (size_t i = start + 1; i + 1 < start + width; i++) across[i] = (image[i + 1] - image[i - 1]) * mask[i] / 2;
        float row_total = 0;
        float row_count = 0;
#pragma omp simd reduction(+ : row_total, row_count)
        for (int x = 0; x < width; x++) {
            const size_t i = start + x;
            down[i] = (below[x] - above[x]) * mask[i] / 2;
            energy[i] = across[i] * across[i] + down[i] * down[i];
            row_total += energy[i];
            row_count += mask[i];
        }
        total += row_total;
        counted += row_count;
    }
    return total / fmax(counted, 1);
}

/* Fill the four planes of `parts` with the gradient over the root of its own and its surroundings' energy.
   The gradient may lie in the last two. */
static void normalise(const float *across, const float *down, BoxFilter energy, float energy_floor, float *parts) {
    const size_t area = (size_t)energy.height * energy.width;
    for (int y = 0; y < energy.height; y++) {
        const float *surrounding = box_means(energy, NARROW, y);
        const size_t start = (size_t)y * energy.width;
#pragma omp simd
        for (int x = 0; x < energy.width; x++) {
            const size_t i = start + x;
            const float dx = across[i];
            const float dy = down[i];
            const float own = dx * dx + dy * dy;
            const float gain = 1 / sqrtf(own + surrounding[x] + energy_floor);
            const float doubled_gain = gain / (sqrtf(own) + 1e-6f); /* squaring dx + i dy squares its length too */
            parts[i] = (dx * dx - dy * dy) * doubled_gain;
            parts[area + i] = 2 * dx * dy * doubled_gain;
            parts[2 * area + i] = dx * gain;
            parts[3 * area + i] = dy * gain;
        }
    }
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

/* `planes` is room for five images. */
KERNEL int normalised_fields(const float *image, const float *mask, int height, int width, float relative_floor,
                             float noise_energy, float *planes, float *doubled, float *plain) {
    const size_t area = (size_t)height * width;
    if (area == 0) return OK;
    float *room = allocate((PARTS + 1) * ROWS_OF_A_FILTER * padded(width), sizeof *room);
    if (!room) return OUT_OF_MEMORY;

    float *energy = planes + PARTS * area;
    float *across = planes + 2 * area;
    float *down = planes + 3 * area;
    const float mean_energy = differentiate(image, mask, height, width, across, down, energy);
    const float energy_floor = relative_floor * mean_energy + noise_energy;
    normalise(across, down, box_filter(energy, height, width, room, 0), energy_floor, planes);

    BoxFilter parts[PARTS];
    for (int part = 0; part < PARTS; part++) parts[part] = box_filter(planes + part * area, height, width, room, part);
    const BoxFilter coverage = box_filter(mask, height, width, room, PARTS);
    float *weights = energy; /* which has served its purpose */
    for (int y = 0; y < height; y++) {
        const size_t start = (size_t)y * width;
        const float *covered = box_means(coverage, WIDE, y); /* a mean is over the pixels that count */
        for (int x = 0; x < width; x++) weights[x] = mask[start + x] / (covered[x] + 1e-3f);
        centre_row(parts, weights, y, doubled + 2 * start);
        centre_row(parts + 2, weights, y, plain + 2 * start);
    }
    free(room);
    return OK;
}
