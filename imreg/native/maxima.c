/* Two kinds of non-maximum suppression on an image. */

#include <string.h>

#include "core.h"

enum { REACH = 2 }; /* of the window in which a maximum is the highest */

static inline uint8_t higher(uint8_t a, uint8_t b) { return a > b ? a : b; }

/* Sets `marks` to 1 at the maxima of row `y`, else 0. `columns` is room for a row, with zeros to either side of it. */
static void mark_maxima(const uint8_t *scores, int height, int width, int y, uint8_t least, uint8_t *restrict columns,
                        uint8_t *restrict marks) {
    memset(columns, least, width);
    for (int row = max_int(y - REACH, 0); row <= min_int(y + REACH, height - 1); row++) {
        for (int x = 0; x < width; x++) columns[x] = higher(columns[x], scores[(size_t)row * width + x]);
    }
    for (int x = 0; x < width; x++) {
        uint8_t highest = 0;
        for (int step = -REACH; step <= REACH; step++) highest = higher(highest, columns[x + step]);
        marks[x] = scores[(size_t)y * width + x] == highest;
    }
}

/* Writes the x and y of each peak, and returns their number. No two touch, so a quarter of the pixels is the most. */
KERNEL int local_maxima(const uint8_t *scores, int height, int width, uint8_t least, int32_t *places) {
    const size_t pitch = (size_t)width + 2 * REACH;
    uint8_t *rows = allocate(3, pitch);
    if (!rows) return OUT_OF_MEMORY;
    int count = 0;
    for (int y = 0; y < height; y++) {
        uint8_t *marks = rows + y % 2 * pitch + REACH;
        const uint8_t *above = rows + (y + 1) % 2 * pitch + REACH;
        mark_maxima(scores, height, width, y, least, rows + 2 * pitch + REACH, marks);
        for (const uint8_t *mark = marks; (mark = memchr(mark, 1, marks + width - mark)); mark++) {
            const int x = (int)(mark - marks);
            if (marks[x - 1] || above[x - 1] || above[x] || above[x + 1]) continue;
            *places++ = x;
            *places++ = y;
            count++;
        }
    }
    free(rows);
    return count;
}

/* The index of the first of the highest values, if that is above `least`; else `count`. */
static size_t first_highest(const float *values, size_t count, float least) {
    float highest = least;
#pragma omp simd reduction(max : highest)
    for (size_t i = 0; i < count; i++) highest = values[i] > highest ? values[i] : highest;
    if (!(highest > least)) return count;
    size_t index = 0;
    while (index < count && values[index] != highest) index++;
    return index;
}

static void clear_disc(float *values, int height, int width, int x, int y, int radius) {
    for (int row = max_int(y - radius, 0); row <= min_int(y + radius, height - 1); row++) {
        for (int column = max_int(x - radius, 0); column <= min_int(x + radius, width - 1); column++) {
            const int across = column - x, down = row - y;
            if (across * across + down * down <= radius * radius) values[(size_t)row * width + column] = 0;
        }
    }
}

/* Writes the x and y of at most `wanted` pixels, and returns their number. `values` is used up. */
KERNEL int spaced_maxima(float *values, int height, int width, float least, int radius, int wanted, int32_t *places) {
    const size_t area = (size_t)height * width;
    for (int count = 0; count < wanted; count++) {
        const size_t index = first_highest(values, area, least);
        if (index == area) return count;
        const int x = index % width, y = index / width;
        places[2 * count] = x;
        places[2 * count + 1] = y;
        clear_disc(values, height, width, x, y, radius);
    }
    return wanted;
}
