/* The inner products of an image's square windows with another image, at every small shift. */

#include <string.h>

#include "core.h"

static void add_products(const float *first, const float *second, size_t count, float *restrict sums) {
    for (size_t i = 0; i < count; i++) sums[i] += first[i] * second[i];
}

static float sum_of(const float *values, size_t count) {
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t i = 0; i < count; i++) total += values[i];
    return total;
}

/* `ours` is `rows` by `columns` windows, and `theirs` is larger by at least `reach` pixels all round.
   A whole row of windows is multiplied at once, so that the inner loop is long however small a window is. */
KERNEL int window_products(const float *ours, const float *theirs, int rows, int columns, int side, int bands,
                           int reach, int their_width, float *products) {
    const size_t window_pitch = (size_t)side * bands;
    const size_t our_pitch = columns * window_pitch;
    const size_t their_pitch = (size_t)their_width * bands;
    const int span = 2 * reach + 1;
    const int shifts = span * span;
    float *sums = allocate(our_pitch, sizeof *sums); /* down each column of a row of windows */
    if (!sums) return OUT_OF_MEMORY;

    for (size_t row = 0; row < (size_t)rows; row++) {
        for (int shift = 0; shift < shifts; shift++) {
            const float *shifted = theirs + (shift / span) * their_pitch + (shift % span) * bands;
            memset(sums, 0, our_pitch * sizeof *sums);
            for (size_t y = row * side; y < (row + 1) * side; y++)
                add_products(ours + y * our_pitch, shifted + y * their_pitch, our_pitch, sums);
            for (int column = 0; column < columns; column++) {
                const size_t window = row * columns + column;
                products[window * shifts + shift] = sum_of(sums + column * window_pitch, window_pitch);
            }
        }
    }
    free(sums);
    return OK;
}
