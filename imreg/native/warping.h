/* Reading an 8-bit image at the points of a grid that a homography has placed on it. */

#ifndef IMREG_WARPING_H
#define IMREG_WARPING_H

#include <math.h>
#include <string.h>

#include "core.h"
#include "planar.h"

enum { POINTS_AT_ONCE = 256 };

/* At least two pixels each way, so that every point lies among four. */
typedef struct {
    const uint8_t *pixels;
    int width, height;
} ByteImage;

/* A part of an image, with each square of `factor` pixels averaged into one. */
typedef struct {
    int left, top, width, height, factor;
} Reduction;

/* NaN gives `low`. */
static inline float within(float value, float low, float high) {
    const float raised = value > low ? value : low;
    return raised < high ? raised : high;
}

/* Up to POINTS_AT_ONCE bilinear samples. The fetching has a loop of its own, so that the other two are vectorised. */
static inline void sample_chunk(ByteImage image, Homography matrix, const float *xs, const float *ys, int count,
                                float *restrict values) {
    float m[3][3];
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++) m[row][column] = (float)matrix.at[row][column];

    int32_t columns[POINTS_AT_ONCE], rows[POINTS_AT_ONCE];
    float across[POINTS_AT_ONCE], down[POINTS_AT_ONCE];
    for (int i = 0; i < count; i++) {
        const float scale = 1 / (m[2][0] * xs[i] + m[2][1] * ys[i] + m[2][2]);
        const float x = within((m[0][0] * xs[i] + m[0][1] * ys[i] + m[0][2]) * scale, 0, image.width - 1);
        const float y = within((m[1][0] * xs[i] + m[1][1] * ys[i] + m[1][2]) * scale, 0, image.height - 1);
        columns[i] = min_int((int)x, image.width - 2);
        rows[i] = min_int((int)y, image.height - 2);
        across[i] = x - columns[i];
        down[i] = y - rows[i];
    }

    uint16_t upper[POINTS_AT_ONCE], lower[POINTS_AT_ONCE]; /* each holds a pixel and its right neighbour */
    for (int i = 0; i < count; i++) {
        const uint8_t *first = image.pixels + (size_t)rows[i] * image.width + columns[i];
        const uint8_t *second = first + image.width;
        upper[i] = (uint16_t)(first[0] | first[1] << 8);
        lower[i] = (uint16_t)(second[0] | second[1] << 8);
    }

    for (int i = 0; i < count; i++) {
        const float top = (upper[i] & 255) + across[i] * ((upper[i] >> 8) - (upper[i] & 255));
        const float bottom = (lower[i] & 255) + across[i] * ((lower[i] >> 8) - (lower[i] & 255));
        values[i] = top + down[i] * (bottom - top);
    }
}

/* The image where the matrix takes each point. Edge pixels extend outwards. */
static inline void sample_points(ByteImage image, Homography matrix, const float *xs, const float *ys, int count,
                                 float *values) {
    for (int start = 0; start < count; start += POINTS_AT_ONCE)
        sample_chunk(image, matrix, xs + start, ys + start, min_int(count - start, POINTS_AT_ONCE), values + start);
}

/* The reduction by `factor` that holds the image of the box from `-reach` to `reach`. */
static inline Reduction reduction_around(ByteImage image, Homography matrix, Point reach, int factor) {
    const int sides[2] = {image.width / factor, image.height / factor};
    int first[2], last[2];
    for (int axis = 0; axis < 2; axis++) {
        double low = INFINITY;
        double high = -INFINITY;
        for (int corner = 0; corner < 4; corner++) {
            const Point own = {corner % 2 ? reach.x : -reach.x, corner / 2 ? reach.y : -reach.y};
            const double place = axis == 0 ? project(&matrix, own).x : project(&matrix, own).y;
            const bool is_bounded = depth_of(&matrix, own) > 0; /* a box that crosses the horizon may reach anywhere */
            low = fmin(low, is_bounded ? place : -INFINITY);
            high = fmax(high, is_bounded ? place : INFINITY);
        }
        first[axis] = min_int((int)within(low / factor - 1, 0, sides[axis]), sides[axis] - 2);
        last[axis] = min_int((int)within(high / factor + 1, 0, sides[axis]), sides[axis] - 1);
        last[axis] = max_int(last[axis], first[axis] + 1);
    }
    return (Reduction){first[0] * factor, first[1] * factor, last[0] - first[0] + 1, last[1] - first[1] + 1, factor};
}

/* The matrix from the image's pixels to the reduction's. */
static inline Homography into_reduction(Reduction part) {
    const double scale = 1.0 / part.factor;
    const double x = (0.5 - part.left) * scale - 0.5;
    const double y = (0.5 - part.top) * scale - 0.5;
    return (Homography){{{scale, 0, x}, {0, scale, y}, {0, 0, 1}}};
}

ALWAYS_INLINE void average_runs(const uint32_t *sums, int count, int factor, uint8_t *restrict means) {
    const float weight = 1.0f / ((float)factor * factor);
    for (int x = 0; x < count; x++) {
        uint32_t total = 0;
        for (int step = 0; step < factor; step++) total += sums[x * factor + step];
        means[x] = (uint8_t)((int32_t)total * weight + 0.5f);
    }
}

/* The reduction's pixels, to be given back with `free`; NULL if there is no memory for them. */
static inline uint8_t *reduced_pixels(ByteImage image, Reduction part) {
    const int span = part.width * part.factor;
    uint8_t *pixels = allocate((size_t)part.width * part.height, 1);
    uint32_t *restrict sums = allocate(span, sizeof *sums);
    if (!pixels || !sums) {
        free(pixels);
        free(sums);
        return NULL;
    }
    for (int y = 0; y < part.height; y++) {
        memset(sums, 0, span * sizeof *sums);
        for (int step = 0; step < part.factor; step++) {
            const uint8_t *row = image.pixels + (size_t)(part.top + y * part.factor + step) * image.width + part.left;
            for (int x = 0; x < span; x++) sums[x] += row[x];
        }
        uint8_t *means = pixels + (size_t)y * part.width;
        if (part.factor == 2) /* the commonest factor leaves the most pixels, and as a constant it is vectorised */
            average_runs(sums, part.width, 2, means);
        else
            average_runs(sums, part.width, part.factor, means);
    }
    free(sums);
    return pixels;
}

#endif
