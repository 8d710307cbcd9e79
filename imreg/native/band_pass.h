/* A difference of Gaussians that reads only the pixels of a mask. */

#ifndef IMREG_BAND_PASS_H
#define IMREG_BAND_PASS_H

#include <math.h>

#include "core.h"

/* Finer detail depends on how an image was resampled, and coarser on how it is lit. Each reaches two sigmas. */
static const float FINE_SIGMA = 0.8f;
static const float COARSE_SIGMA = 3.0f;
enum { FINE_REACH = 2, COARSE_REACH = 6 };

/* Its planes have COARSE_REACH zeros after each row, and as many rows of them above and below. So one long loop can
   blur a plane however narrow it is. */
typedef struct {
    int width, height, pitch;
    const float *mask; /* (height, width), of 0 and 1 */
    float fine_taps[FINE_REACH + 1], coarse_taps[COARSE_REACH + 1];
    float *room;
    float *masked, *half_blurred, *fine, *coarse;
    float *fine_gains, *coarse_gains; /* one over the blurred mask, and zero outside the mask */
} BandPass;

static inline void gaussian_taps(float sigma, int reach, float *taps) {
    for (int step = 0; step <= reach; step++) taps[step] = expf(-(step * step) / (2 * sigma * sigma));
}

/* A symmetric filter along the direction in which neighbours lie `stride` apart. */
ALWAYS_INLINE void convolve(const float *values, int count, ptrdiff_t stride, const float *taps, int reach,
                            float *restrict result) {
#pragma omp simd
    for (int i = 0; i < count; i++) {
        float sum = taps[0] * values[i];
#pragma GCC unroll 8
        for (int step = 1; step <= reach; step++)
            sum += taps[step] * (values[i - step * stride] + values[i + step * stride]);
        result[i] = sum;
    }
}

static inline void take_masked(const BandPass *band, const float *image) {
    for (int y = 0; y < band->height; y++) {
        float *restrict row = band->masked + y * band->pitch;
        for (int x = 0; x < band->width; x++) row[x] = image[y * band->width + x] * band->mask[y * band->width + x];
    }
}

ALWAYS_INLINE void blur_masked(const BandPass *band, const float *taps, int reach, float *result) {
    convolve(band->masked, band->height * band->pitch, 1, taps, reach, band->half_blurred);
    convolve(band->half_blurred, band->height * band->pitch, band->pitch, taps, reach, result);
}

/* Fill `fine` and `coarse` with the blurs of the image under the mask. */
static inline void blur_twice(const BandPass *band, const float *image) {
    take_masked(band, image);
    blur_masked(band, band->fine_taps, FINE_REACH, band->fine);
    blur_masked(band, band->coarse_taps, COARSE_REACH, band->coarse);
}

/* Returns false if there is no memory. Otherwise `band->room` must be given back with `free`. */
static inline bool open_band_pass(BandPass *band, const float *mask, int width, int height) {
    *band = (BandPass){.width = width, .height = height, .pitch = width + COARSE_REACH, .mask = mask};
    float **planes[] = {&band->masked, &band->half_blurred, &band->fine,
                        &band->coarse, &band->fine_gains,   &band->coarse_gains};
    const size_t plane_count = sizeof planes / sizeof *planes;
    const size_t plane_size = (size_t)band->pitch * (height + 2 * COARSE_REACH);
    band->room = allocate(plane_count * plane_size, sizeof(float));
    if (!band->room) return false;
    for (size_t k = 0; k < plane_count; k++) *planes[k] = band->room + k * plane_size + COARSE_REACH * band->pitch;

    gaussian_taps(FINE_SIGMA, FINE_REACH, band->fine_taps);
    gaussian_taps(COARSE_SIGMA, COARSE_REACH, band->coarse_taps);
    blur_twice(band, mask);
#pragma omp simd
    for (int i = 0; i < height * band->pitch; i++) {
        band->fine_gains[i] = band->masked[i] / (band->fine[i] + 1e-9f);
        band->coarse_gains[i] = band->masked[i] / (band->coarse[i] + 1e-9f);
    }
    return true;
}

/* Both images are (height, width). */
static inline void band_pass(const BandPass *band, const float *image, float *restrict detail) {
    blur_twice(band, image);
    for (int y = 0; y < band->height; y++) {
        for (int x = 0; x < band->width; x++) {
            const int i = y * band->pitch + x;
            detail[y * band->width + x] = band->fine[i] * band->fine_gains[i] - band->coarse[i] * band->coarse_gains[i];
        }
    }
}

/* The coarse blur alone. */
static inline void low_pass_in_place(const BandPass *band, float *restrict image) {
    take_masked(band, image);
    blur_masked(band, band->coarse_taps, COARSE_REACH, band->coarse);
    for (int y = 0; y < band->height; y++) {
        for (int x = 0; x < band->width; x++) {
            const int i = y * band->pitch + x;
            image[y * band->width + x] = band->coarse[i] * band->coarse_gains[i];
        }
    }
}

#endif
