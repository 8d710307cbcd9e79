/* Inverse compositional Gauss-Newton on small patches, each of which is first resampled by its own linear map. */

#include <math.h>
#include <string.h>

#include "core.h"
#include "lanes.h"
#include "warping.h"

enum { SHIFT = 2, SHIFT_AND_SLOPES = 4 }; /* the parameters of a patch */
enum { MOST_STEPS = 8 };
static const float LONGEST_STEP = 1.0f; /* pixels */
static const float SETTLED = 0.02f;     /* pixels; a patch whose step is shorter has converged */
static const float STEEPEST = 0.6f;     /* the largest slope of the shift */
static const float LEAST_GAIN = 0.5f;   /* a step is divided by the correlation, but by no less than this */
static const float LEAST_MISFIT = 0.01f; /* one minus the squared correlation; resampling leaves this much */
/* Of the shift, and of its two slopes, which a small patch fixes poorly. As fractions of the shift's information. */
static const double DAMPING[SHIFT_AND_SLOPES] = {2e-3, 2e-3, 0.01, 0.01};

/* At least two pixels each way, so that every point lies among four. */
typedef struct {
    const float *pixels;
    int width, height;
} FloatImage;

/* The offsets of a square's pixels from its centre, row by row. */
typedef struct {
    float *xs, *ys;
    int radius, count;
} Square;

/* What one patch needs. `rimmed` has one more pixel on each side, for the gradients. */
typedef struct {
    Square square, rimmed;
    int parameters;
    float shear[2];
    float *samples, *patch, *jacobian[SHIFT_AND_SLOPES];
    double inverse[SHIFT_AND_SLOPES][SHIFT_AND_SLOPES]; /* of the normal matrix */
} Patch;

static Square square_in(float *room, int radius) {
    const int side = 2 * radius + 1;
    const Square square = {room, room + side * side, radius, side * side};
    for (int i = 0; i < square.count; i++) {
        square.xs[i] = (float)(i % side - radius);
        square.ys[i] = (float)(i / side - radius);
    }
    return square;
}

/* Bilinear samples on the square, as a 2 x 2 map lays it around a centre. Edge pixels extend outwards. */
static void sample_square(FloatImage image, Square square, const double *centre, const float map[4],
                          float *restrict values) {
    const float centre_x = (float)centre[0];
    const float centre_y = (float)centre[1];
    for (int start = 0; start < square.count; start += POINTS_AT_ONCE) {
        const int count = min_int(square.count - start, POINTS_AT_ONCE);
        const float *xs = square.xs + start;
        const float *ys = square.ys + start;
        int32_t columns[POINTS_AT_ONCE], rows[POINTS_AT_ONCE];
        float across[POINTS_AT_ONCE], down[POINTS_AT_ONCE];
        for (int i = 0; i < count; i++) {
            const float x = within(centre_x + (map[0] * xs[i] + map[1] * ys[i]), 0, image.width - 1);
            const float y = within(centre_y + (map[2] * xs[i] + map[3] * ys[i]), 0, image.height - 1);
            columns[i] = min_int((int)x, image.width - 2);
            rows[i] = min_int((int)y, image.height - 2);
            across[i] = x - columns[i];
            down[i] = y - rows[i];
        }

        float upper[POINTS_AT_ONCE][2], lower[POINTS_AT_ONCE][2]; /* each holds a pixel and its right neighbour */
        for (int i = 0; i < count; i++) {
            const float *first = image.pixels + (size_t)rows[i] * image.width + columns[i];
            memcpy(upper[i], first, sizeof upper[i]);
            memcpy(lower[i], first + image.width, sizeof lower[i]);
        }

        for (int i = 0; i < count; i++) {
            const float top = upper[i][0] + across[i] * (upper[i][1] - upper[i][0]);
            const float bottom = lower[i][0] + across[i] * (lower[i][1] - lower[i][0]);
            values[start + i] = top + down[i] * (bottom - top);
        }
    }
}

static void subtract_mean(float *values, int count) {
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < count; i++) total += values[i];
    const float mean = total / count;
    for (int i = 0; i < count; i++) values[i] -= mean;
}

/* Subtract the mean, and return the factor that gives a norm of 1. A grey level is added, so that a blank stays 0. */
static float centre_and_measure(float *values, int count) {
    subtract_mean(values, count);
    return 1 / sqrtf(dot_product(values, values, count) + 1);
}

/* From the rimmed samples: the normalised patch, and how it changes with each parameter. */
static void linearise(Patch *own) {
    const int side = 2 * own->square.radius + 1;
    const int pitch = side + 2;
    const int count = own->square.count;
    float *restrict patch = own->patch;
    float *restrict across = own->jacobian[0];
    float *restrict down = own->jacobian[1];
    for (int y = 0; y < side; y++) {
        const float *row = own->samples + (y + 1) * pitch + 1;
        for (int x = 0; x < side; x++) {
            patch[y * side + x] = row[x];
            across[y * side + x] = (row[x + 1] - row[x - 1]) / 2;
            down[y * side + x] = (row[x + pitch] - row[x - pitch]) / 2;
        }
    }
    if (own->parameters == SHIFT_AND_SLOPES) {
        const float shear_x = own->shear[0] / own->square.radius;
        const float shear_y = own->shear[1] / own->square.radius;
#pragma omp simd
        for (int i = 0; i < count; i++) {
            const float along = shear_x * across[i] + shear_y * down[i];
            own->jacobian[2][i] = along * own->square.xs[i];
            own->jacobian[3][i] = along * own->square.ys[i];
        }
    }

    const float factor = centre_and_measure(patch, count);
    for (int i = 0; i < count; i++) patch[i] *= factor;
    /* Projecting the patch itself and a constant out of the Jacobian makes the steps blind to gain and offset. */
    for (int parameter = 0; parameter < own->parameters; parameter++) {
        float *row = own->jacobian[parameter];
        subtract_mean(row, count);
        const float overlap = dot_product(row, patch, count);
        for (int i = 0; i < count; i++) row[i] = factor * (row[i] - overlap * patch[i]);
    }
}

/* Gauss-Jordan elimination in place. The damped matrix is positive definite, so it needs no pivoting. */
static void invert_normal_matrix(Patch *own) {
    const int size = own->parameters;
    double(*matrix)[SHIFT_AND_SLOPES] = own->inverse;
    for (int row = 0; row < size; row++)
        for (int column = row; column < size; column++)
            matrix[row][column] = matrix[column][row] =
                dot_product(own->jacobian[row], own->jacobian[column], own->square.count);
    const double information = matrix[0][0] + matrix[1][1] + 1e-9;
    for (int row = 0; row < size; row++) matrix[row][row] += DAMPING[row] * information;

    for (int pivot = 0; pivot < size; pivot++) {
        const double reciprocal = 1 / matrix[pivot][pivot];
        matrix[pivot][pivot] = 1;
        for (int column = 0; column < size; column++) matrix[pivot][column] *= reciprocal;
        for (int row = 0; row < size; row++) {
            if (row == pivot) continue;
            const double factor = matrix[row][pivot];
            matrix[row][pivot] = 0;
            for (int column = 0; column < size; column++) matrix[row][column] -= factor * matrix[pivot][column];
        }
    }
}

/* Move `end` and `slopes` until the image there fits the patch. Returns the correlation before the last step. */
static float align_patch(const Patch *own, FloatImage image, double *end, double *slopes) {
    const int count = own->square.count;
    float correlation = 0;
    for (int iteration = 0; iteration < MOST_STEPS; iteration++) {
        const float map[4] = {1 + own->shear[0] * (float)slopes[0], own->shear[0] * (float)slopes[1],
                              own->shear[1] * (float)slopes[0], 1 + own->shear[1] * (float)slopes[1]};
        sample_square(image, own->square, end, map, own->samples);
        const float factor = centre_and_measure(own->samples, count);
        correlation = factor * dot_product(own->samples, own->patch, count);
        const float gain = factor / (correlation > LEAST_GAIN ? correlation : LEAST_GAIN);

        float gradient[SHIFT_AND_SLOPES] = {0}, step[SHIFT_AND_SLOPES] = {0};
        for (int i = 0; i < own->parameters; i++)
            gradient[i] = gain * dot_product(own->jacobian[i], own->samples, count);
        for (int i = 0; i < own->parameters; i++) {
            double total = 0;
            for (int j = 0; j < own->parameters; j++) total += own->inverse[i][j] * gradient[j];
            step[i] = within((float)total, -LONGEST_STEP, LONGEST_STEP);
        }
        for (int axis = 0; axis < 2; axis++) {
            end[axis] -= step[axis];
            slopes[axis] = within((float)slopes[axis] - step[SHIFT + axis] / own->square.radius, -STEEPEST, STEEPEST);
        }
        if (fabsf(step[0]) <= SETTLED && fabsf(step[1]) <= SETTLED) break;
    }
    return correlation;
}

/* `ends` start as the guesses, and `slopes` as zeros. `maps` lead from the second image to the first. */
KERNEL int track_patches(const float *first, int first_height, int first_width, const float *second, int second_height,
                         int second_width, const double *points, const float *maps, int count, int radius,
                         const float *shear, double *ends, double *covariances, double *correlations, double *slopes) {
    const size_t length = (size_t)(2 * radius + 3) * (2 * radius + 3);
    float *room = allocate((6 + SHIFT_AND_SLOPES) * length, sizeof *room);
    if (!room) return OUT_OF_MEMORY;
    Patch own = {.square = square_in(room, radius),
                 .rimmed = square_in(room + 2 * length, radius + 1),
                 .parameters = shear ? SHIFT_AND_SLOPES : SHIFT,
                 .samples = room + 4 * length,
                 .patch = room + 5 * length};
    for (int i = 0; i < SHIFT_AND_SLOPES; i++) own.jacobian[i] = room + (6 + i) * length;
    if (shear) memcpy(own.shear, shear, sizeof own.shear);

    const FloatImage first_image = {first, first_width, first_height};
    const FloatImage second_image = {second, second_width, second_height};
    for (size_t i = 0; i < (size_t)count; i++) {
        sample_square(first_image, own.rimmed, points + 2 * i, maps + 4 * i, own.samples);
        linearise(&own);
        invert_normal_matrix(&own);
        correlations[i] = align_patch(&own, second_image, ends + 2 * i, slopes + 2 * i);
        const double variance = (fmax(1 - correlations[i] * correlations[i], 0) + LEAST_MISFIT) / own.square.count;
        for (int entry = 0; entry < 4; entry++)
            covariances[4 * i + entry] = variance * own.inverse[entry / 2][entry % 2];
    }
    free(room);
    return OK;
}
