/* Composing homographies, and small steps in the eight parameters of `geometry.gauss_newton`. */

#ifndef IMREG_INCREMENTS_H
#define IMREG_INCREMENTS_H

#include <math.h>

#include "planar.h"

enum { ACROSS, DOWN, ROTATION, LOG_SCALE, STRETCH, SHEAR, LEAN_X, LEAN_Y };

static inline Homography product_of(Homography after, Homography before) {
    Homography product = {{{0}}};
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            for (int k = 0; k < 3; k++) product.at[row][column] += after.at[row][k] * before.at[k][column];
    return product;
}

/* The same map with a last entry of one. */
static inline Homography with_unit_depth(Homography matrix) {
    const double depth = matrix.at[2][2];
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++) matrix.at[row][column] /= depth;
    return matrix;
}

/* The inverse map, with a last entry of one. It is a multiple of the transposed cofactors. */
static inline Homography inverse_of(Homography matrix) {
    Homography adjugate;
    for (int row = 0; row < 3; row++) {
        const double *next = matrix.at[(row + 1) % 3];
        const double *last = matrix.at[(row + 2) % 3];
        for (int column = 0; column < 3; column++) {
            const int right = (column + 1) % 3;
            const int left = (column + 2) % 3;
            adjugate.at[column][row] = next[right] * last[left] - next[left] * last[right];
        }
    }
    return with_unit_depth(adjugate);
}

static inline Homography increment(const double *step) {
    const double scale = exp(step[LOG_SCALE]);
    const double cosine = scale * cos(step[ROTATION]);
    const double sine = scale * sin(step[ROTATION]);
    return (Homography){{{cosine + step[STRETCH], step[SHEAR] - sine, step[ACROSS]},
                         {step[SHEAR] + sine, cosine - step[STRETCH], step[DOWN]},
                         {step[LEAN_X], step[LEAN_Y], 1}}};
}

/* The step whose increment is this matrix, to first order. The matrix's last entry must be one. */
static inline void step_of(Homography matrix, double *step) {
    step[ACROSS] = matrix.at[0][2];
    step[DOWN] = matrix.at[1][2];
    step[ROTATION] = (matrix.at[1][0] - matrix.at[0][1]) / 2;
    step[LOG_SCALE] = (matrix.at[0][0] + matrix.at[1][1]) / 2 - 1;
    step[STRETCH] = (matrix.at[0][0] - matrix.at[1][1]) / 2;
    step[SHEAR] = (matrix.at[1][0] + matrix.at[0][1]) / 2;
    step[LEAN_X] = matrix.at[2][0];
    step[LEAN_Y] = matrix.at[2][1];
}

#endif
