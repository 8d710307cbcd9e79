/* Warp an 8-bit image by a homography, with bilinear interpolation. */

#include "core.h"
#include "lanes.h"

enum { RUN = 256 }; /* pixels of a row that go through each step together; a multiple of LANES */

/* At least two pixels each way, so that every point lies among four. */
typedef struct {
    const uint8_t *pixels;
    int width, height;
} Source;

/* For each point of a run: the first of the four pixels around it, and how far beyond that it lies. */
typedef struct {
    int32_t offsets[RUN];
    float across[RUN], down[RUN];
} Places;

ALWAYS_INLINE void locate(Source source, const double inverse[9], bool is_affine, int left, int y, int count,
                          Places *places) {
    float slopes[3], starts[3];
    for (int i = 0; i < 3; i++) {
        slopes[i] = (float)inverse[3 * i];
        starts[i] = (float)(inverse[3 * i] * left + inverse[3 * i + 1] * y + inverse[3 * i + 2]);
    }
    const Floats zero = broadcast(0), right = broadcast(source.width - 1), bottom = broadcast(source.height - 1);
    Floats steps = zero;
    for (int lane = 0; lane < LANES; lane++) steps[lane] = lane;
    for (int i = 0; i < count; i += LANES, steps += (float)LANES) {
        const Floats scale = is_affine ? broadcast(1) : 1 / (slopes[2] * steps + starts[2]);
        const Floats xs = clamped((slopes[0] * steps + starts[0]) * scale, zero, right);
        const Floats ys = clamped((slopes[1] * steps + starts[1]) * scale, zero, bottom);
        const Ints columns = as_ints(smaller(xs, right - 1));
        const Ints rows = as_ints(smaller(ys, bottom - 1));
        const Ints offsets = rows * source.width + columns;
        memcpy(places->offsets + i, &offsets, sizeof offsets);
        store_floats(places->across + i, xs - as_floats(columns));
        store_floats(places->down + i, ys - as_floats(rows));
    }
}

/* Between a pixel, in the lowest byte of each lane, and its right neighbour, in the next. */
static inline Floats between(Ints pairs, Floats share) {
    const Floats first = as_floats(pairs & 255);
    return first + share * (as_floats((pairs >> 8) & 255) - first);
}

/* The fetching has a loop of its own, so that the arithmetic is on vectors. Gather instructions are slower. */
static inline void interpolate(Source source, const Places *places, int count, uint8_t *levels) {
    int32_t squares[RUN];
    for (int first = 0; first < count; first += LANES) {
        for (int i = first; i < first + LANES; i++) {
            uint16_t upper, lower;
            memcpy(&upper, source.pixels + places->offsets[i], sizeof upper);
            memcpy(&lower, source.pixels + source.width + places->offsets[i], sizeof lower);
            squares[i] = (int32_t)(upper | (uint32_t)lower << 16);
        }
    }
    int32_t rounded[RUN];
    for (int i = 0; i < count; i += LANES) {
        const Floats across = load_floats(places->across + i);
        const Floats top = between(load_ints(squares + i), across);
        const Floats bottom = between(load_ints(squares + i) >> 16, across);
        const Ints values = as_ints(top + load_floats(places->down + i) * (bottom - top) + 0.5f);
        memcpy(rounded + i, &values, sizeof values);
    }
    for (int i = 0; i < count; i++) levels[i] = (uint8_t)rounded[i];
}

KERNEL void bilinear_warp(const uint8_t *pixels, int source_height, int source_width, const double inverse[9],
                          int height, int width, uint8_t *result) {
    const Source source = {pixels, source_width, source_height};
    const bool is_affine = inverse[6] == 0 && inverse[7] == 0 && inverse[8] == 1;
    for (int y = 0; y < height; y++) {
        for (int left = 0; left < width; left += RUN) {
            const int count = min_int(width - left, RUN);
            Places places;
            locate(source, inverse, is_affine, left, y, count, &places);
            interpolate(source, &places, count, result + (size_t)y * width + left);
        }
    }
}
