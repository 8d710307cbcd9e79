/* One step of efficient second-order minimisation, with a robust weight for each pixel.

   The band-passed scene is explained as a weighted sum of a few images, the *basis*, such as a template and its blurs.
   The step takes the mean of the two sides' gradients, and so converges faster than one that takes either's. */

#include <string.h>

#include "band_pass.h"
#include "core.h"
#include "lanes.h"
#include "normal_equations.h"
#include "selection.h"

enum {
    MOST_BASIS = MOST_PARAMETERS,
    MOST_ROWS = MOST_PARAMETERS + MOST_BASIS + 1,
    CHUNK = 512,           /* pixels whose rows stay in the cache while all their products are taken */
    MEDIAN_SAMPLES = 1000, /* pixels; enough for a median */
};

static const double BASIS_DAMPING = 1e-4; /* a gain that nothing determines stays near zero */
/* The scale of the Cauchy loss is a multiple of the median local misfit, plus a fraction of the template's energy so
   that in a perfect copy small differences do not become outliers. */
static const float LOSS_SCALE = 3.0f;
static const float LEAST_LOSS_SCALE = 0.1f;

/* Every image is (height, width), and zero outside the mask. */
typedef struct {
    int width;
    int height;
    const float *mask;
    int basis_count;
    const float *basis;
    const float *weights;
    float *seen;
    float *expected;
} Images;

typedef struct {
    float values[MOST_ROWS][CHUNK];
    int count, length;
} Rows;

/* Add the weighted products of the rows to the upper triangle of the (count, count) `products`. */
static void add_products(const Rows *rows, const float *weights, double *products) {
    for (int first = 0; first < rows->count; first++) {
        float weighted[CHUNK];
        for (int i = 0; i < rows->length; i++) weighted[i] = weights[i] * rows->values[first][i];
        for (int second = first; second < rows->count; second++)
            products[first * rows->count + second] += dot_product(weighted, rows->values[second], rows->length);
    }
}

static void append_basis(Rows *rows, const Images *images, int start) {
    const size_t area = (size_t)images->width * images->height;
    for (int k = 0; k < images->basis_count; k++)
        memcpy(rows->values[rows->count++], images->basis + k * area + start, rows->length * sizeof(float));
}

/* Weighted least squares of the seen image on the basis. */
static void fit_basis(const Images *images, Rows *rows, double *gains) {
    const int area = images->width * images->height;
    const int count = images->basis_count;
    double products[MOST_ROWS * MOST_ROWS] = {0};
    for (int start = 0; start < area; start += CHUNK) {
        rows->count = 0;
        rows->length = min_int(area - start, CHUNK);
        append_basis(rows, images, start);
        memcpy(rows->values[rows->count++], images->seen + start, rows->length * sizeof(float));
        add_products(rows, images->weights + start, products);
    }
    NormalEquations system = {0};
    for (int row = 0; row < count; row++) {
        const double *own = products + row * (count + 1);
        for (int column = row; column < count; column++) system.matrix[row][column] = own[column];
        system.matrix[row][row] *= 1 + BASIS_DAMPING;
        system.vector[row] = own[count];
    }
    solve_normal_equations(system, count, 1e-9, gains);

    memset(images->expected, 0, area * sizeof(float));
    for (int k = 0; k < count; k++) {
        const float gain = (float)gains[k];
        for (int i = 0; i < area; i++) images->expected[i] += gain * images->basis[(size_t)k * area + i];
    }
}

/* The median of evenly spread pixels under the mask. */
static float masked_median(const float *image, const float *mask, int area, int counted) {
    double samples[MEDIAN_SAMPLES];
    const int stride = 1 + counted / MEDIAN_SAMPLES;
    int count = 0;
    int skipped = 0;
    for (int i = 0; i < area && count < MEDIAN_SAMPLES; i++) {
        if (mask[i] == 0 || skipped-- > 0) continue;
        samples[count++] = image[i];
        skipped = stride - 1;
    }
    return count > 0 ? (float)median_of(samples, count) : 0;
}

/* Cauchy weights of the local misfit, so that a hidden or altered part does not bias the fit. */
static void weigh_pixels(const Images *images, const BandPass *band, float *restrict weights) {
    const int area = images->width * images->height;
    int counted = 0;
    for (int i = 0; i < area; i++) {
        const float residual = images->expected[i] - images->seen[i];
        weights[i] = residual * residual;
        counted += images->mask[i] != 0;
    }
    low_pass_in_place(band, weights);
    const float energy = dot_product(images->expected, images->expected, area) / max_int(counted, 1);
    const float usual = masked_median(weights, images->mask, area, counted);
    const float scale = LOSS_SCALE * usual + LEAST_LOSS_SCALE * energy + 1e-12f;
    for (int i = 0; i < area; i++) {
        const float ratio = weights[i] / scale;
        weights[i] = images->mask[i] / (1 + ratio * ratio);
    }
}

/* The gradient of the mean of the two images, which is zero across the border; and each pixel's unit coordinates. */
static void fill_planes(const Images *images, float *restrict across, float *restrict down, float *restrict xs,
                        float *restrict ys) {
    const int width = images->width;
    const int height = images->height;
    const float *seen = images->seen;
    const float *expected = images->expected;
    const float pixel = 2.0f / max_int(width, height);
    for (int y = 0; y < height; y++) {
        const int start = y * width;
        for (int x = 0; x < width; x++) {
            xs[start + x] = (x - (width - 1) / 2.0f) * pixel;
            ys[start + x] = (y - (height - 1) / 2.0f) * pixel;
        }
        for (int i = start + 1; i < start + width - 1; i++)
            across[i] = (seen[i + 1] + expected[i + 1] - seen[i - 1] - expected[i - 1]) / 4;
    }
    for (int i = width; i < (height - 1) * width; i++)
        down[i] = (seen[i + width] + expected[i + width] - seen[i - width] - expected[i - width]) / 4;
}

/* The first eight rows become the steepest-descent images of `geometry.gauss_newton`. */
static void fill_steepest_descent(Rows *rows, const float *across, const float *down, const float *xs,
                                  const float *ys) {
#pragma omp simd
    for (int i = 0; i < rows->length; i++) {
        const float outward = across[i] * xs[i] + down[i] * ys[i];
        rows->values[0][i] = across[i];
        rows->values[1][i] = down[i];
        rows->values[2][i] = down[i] * xs[i] - across[i] * ys[i];
        rows->values[3][i] = outward;
        rows->values[4][i] = across[i] * xs[i] - down[i] * ys[i];
        rows->values[5][i] = across[i] * ys[i] + down[i] * xs[i];
        rows->values[6][i] = -outward * xs[i];
        rows->values[7][i] = -outward * ys[i];
    }
}

/* `planes` is room for four images, and starts as zeros. */
static void linearise(const Images *images, const float *weights, int parameters, float *planes, Rows *rows,
                      double *products) {
    const int area = images->width * images->height;
    float *across = planes;
    float *down = across + area;
    float *xs = down + area;
    float *ys = xs + area;
    fill_planes(images, across, down, xs, ys);
    for (int start = 0; start < area; start += CHUNK) {
        rows->length = min_int(area - start, CHUNK);
        fill_steepest_descent(rows, across + start, down + start, xs + start, ys + start);
        rows->count = parameters;
        append_basis(rows, images, start);
        float *residuals = rows->values[rows->count++];
        for (int i = 0; i < rows->length; i++) residuals[i] = images->expected[start + i] - images->seen[start + i];
        add_products(rows, weights + start, products);
    }
}

/* Fill in `seen`, `expected` and the `gains`; then the `next_weights`; and under those, the upper triangle of the
   `products`, which must start as zeros, of the parameters' images, the basis and the residual. */
KERNEL int second_order_equations(const Images *images, const float *view, int parameters, double *gains,
                                  float *next_weights, double *products) {
    BandPass band;
    const bool has_band = open_band_pass(&band, images->mask, images->width, images->height);
    float *planes = allocate(4 * (size_t)images->width * images->height, sizeof *planes);
    Rows *rows = allocate(1, sizeof *rows);
    const bool has_memory = has_band && planes && rows;
    if (has_memory) {
        band_pass(&band, view, images->seen);
        fit_basis(images, rows, gains);
        weigh_pixels(images, &band, next_weights);
        linearise(images, next_weights, parameters, planes, rows, products);
    }
    free(band.room);
    free(planes);
    free(rows);
    return has_memory ? OK : OUT_OF_MEMORY;
}

/* Filter `count` images as `second_order_equations` filters its view. */
KERNEL int band_pass_images(const float *images, int count, const float *mask, int width, int height, float *details) {
    BandPass band;
    if (!open_band_pass(&band, mask, width, height)) return OUT_OF_MEMORY;
    const size_t area = (size_t)width * height;
    for (int k = 0; k < count; k++) band_pass(&band, images + k * area, details + k * area);
    free(band.room);
    return OK;
}
