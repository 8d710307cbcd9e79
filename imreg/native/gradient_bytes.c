/* The direction and the strength of an image's gradient, as a byte each. */

#include <math.h>

#include "core.h"

enum { TURN = 256 };

/* The arctangent of a ratio from 0 to 1, in 256ths of a turn. It is a minimax polynomial, right to 0.004 of one. */
static inline float arctangent(float ratio) {
    const float square = ratio * ratio;
    return ratio * (40.71163f + square * (-13.08563f + square * (5.95933f + square * -1.58845f)));
}

static inline uint8_t angle_of(float across, float down) {
    const float wide = fabsf(across), tall = fabsf(down);
    const bool is_steep = tall > wide;
    const float shorter = is_steep ? wide : tall, longer = is_steep ? tall : wide;
    float angle = arctangent(shorter / (longer + 1e-9f));
    angle = is_steep ? TURN / 4 - angle : angle;
    angle = across < 0 ? TURN / 2 - angle : angle;
    angle = down < 0 ? TURN - angle : angle;
    return (uint8_t)(int)(angle + 0.5f); /* a whole turn wraps round to 0 */
}

/* Sobel's filter down the columns: their smoothed values and their slopes, with a mirrored one beyond each end. */
static void filter_columns(const uint8_t *above, const uint8_t *row, const uint8_t *below, int width,
                           float *restrict smoothed, float *restrict slopes) {
    for (int x = 0; x < width; x++) {
        smoothed[x + 1] = (int16_t)(above[x] + 2 * row[x] + below[x]);
        slopes[x + 1] = (int16_t)(below[x] - above[x]);
    }
    const int second = min_int(2, width), last_but_one = max_int(width - 1, 1);
    smoothed[0] = smoothed[second];
    slopes[0] = slopes[second];
    smoothed[width + 1] = smoothed[last_but_one];
    slopes[width + 1] = slopes[last_but_one];
}

static void describe_row(const float *smoothed, const float *slopes, int width, float gain, int strongest,
                         uint8_t *restrict angles, uint8_t *restrict strengths) {
    for (int x = 0; x < width; x++) {
        const float across = smoothed[x + 2] - smoothed[x];
        const float down = slopes[x] + 2 * slopes[x + 1] + slopes[x + 2];
        angles[x] = angle_of(across, down);
        strengths[x] = min_int((int)(gain * sqrtf(across * across + down * down) + 0.5f), strongest);
    }
}

/* Only the rows from `top` to before `bottom` are written. */
KERNEL int gradient_bytes(const uint8_t *grey, int height, int width, int top, int bottom, float gain,
                          uint8_t strongest, uint8_t *angles, uint8_t *strengths) {
    float *smoothed = allocate(2 * ((size_t)width + 2), sizeof *smoothed);
    if (!smoothed) return OUT_OF_MEMORY;
    float *slopes = smoothed + width + 2;
    for (int y = top; y < bottom; y++) {
        const size_t above = y > 0 ? y - 1 : min_int(1, height - 1);
        const size_t below = y < height - 1 ? y + 1 : max_int(height - 2, 0);
        const size_t start = (size_t)y * width;
        filter_columns(grey + above * width, grey + start, grey + below * width, width, smoothed, slopes);
        describe_row(smoothed, slopes, width, gain, strongest, angles + start, strengths + start);
    }
    free(smoothed);
    return OK;
}
