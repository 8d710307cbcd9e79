/* The passes over a whole 8-bit image that reading it takes. */

#include "core.h"

static inline uint8_t darker(uint8_t a, uint8_t b) { return a < b ? a : b; }
static inline uint8_t brighter(uint8_t a, uint8_t b) { return a > b ? a : b; }

ALWAYS_INLINE void mix(const uint8_t *pixels, size_t count, int bands, uint8_t *restrict grey) {
    for (size_t i = 0; i < count; i++) {
        const uint16_t quarters = pixels[bands * i] + 2 * pixels[bands * i + 1] + pixels[bands * i + 2];
        const uint16_t is_odd = (quarters >> 2) & 1; /* a half is rounded to the even side */
        grey[i] = (uint16_t)(quarters + 1 + is_odd) >> 2;
    }
}

/* `pixels` has three or four bands. */
KERNEL void mixed_colours(const uint8_t *pixels, size_t count, int bands, uint8_t *grey) {
    if (bands == 3) {
        mix(pixels, count, 3, grey);
    } else {
        mix(pixels, count, 4, grey);
    }
}

/* A pixel's block is itself and its neighbours above and to the left, as far as they exist. */
KERNEL void block_range(const uint8_t *grey, int height, int width, uint8_t range[2]) {
    uint8_t least = UINT8_MAX, most = 0;
    for (int y = 0; y < height && (least > 0 || most < UINT8_MAX); y++) {
        const uint8_t *row = grey + (size_t)y * width;
        const uint8_t *above = y > 0 ? row - width : row;
        least = darker(least, brighter(row[0], above[0]));
        most = brighter(most, darker(row[0], above[0]));
        for (int x = 1; x < width; x++) {
            least = darker(least, brighter(brighter(row[x - 1], row[x]), brighter(above[x - 1], above[x])));
            most = brighter(most, darker(darker(row[x - 1], row[x]), darker(above[x - 1], above[x])));
        }
    }
    range[0] = least;
    range[1] = most;
}
