/* Loops that the compiler turns into vector instructions. `_kernels.py` documents each, beside its twin in NumPy. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(_WIN32)
#define KERNEL __declspec(dllexport)
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define KERNEL __attribute__((target_clones("avx2", "default"))) /* chosen when it is loaded */
#else
#define KERNEL
#endif

enum { DIRECTIONS = 16, TOLERANCE = 55, LANES = 64, ROWS = 32 };
typedef uint8_t bytes __attribute__((vector_size(LANES / 2), aligned(1), may_alias));
#define LESSER(a, b) (((a) & (bytes)((a) < (b))) | ((b) & (bytes)((a) >= (b))))

/* The responses of one tile to every direction stay in the cache while all poses are scored on it.
   The images have a margin of `reach` all round, and 2 * LANES more on the right. */
KERNEL int best_poses(const uint8_t *angles, const uint8_t *strengths, int height, int width, int reach_y, int reach_x,
                      const int32_t *points, int poses, int count, uint8_t *scores, uint8_t *winners) {
    const size_t pitch = (size_t)width + 2 * reach_x + 2 * LANES, tile_pitch = (LANES + 2 * reach_x + 31) / 32 * 32;
    const size_t plane = tile_pitch * (ROWS + 2 * reach_y);
    uint8_t *responses = calloc(DIRECTIONS, plane);
    int32_t *offsets = malloc(sizeof(int32_t) * poses * count);
    const int is_allocated = responses && offsets;
    for (int i = 0; is_allocated && i < poses * count; i++)
        offsets[i] = points[3 * i + 2] * plane + (points[3 * i + 1] + reach_y) * tile_pitch + points[3 * i] + reach_x;

    for (int top = 0; is_allocated && top < height; top += ROWS)
        for (int left = 0; left < width; left += LANES) {
            const int rows = height - top < ROWS ? height - top : ROWS;
            const int columns = width - left < LANES ? width - left : LANES;
            for (int y = 0; y < rows + 2 * reach_y; y++)
                for (size_t x = 0; x < tile_pitch; x += sizeof(bytes)) {
                    const bytes angle = *(const bytes *)(angles + (top + y) * pitch + left + x);
                    const bytes strength = *(const bytes *)(strengths + (top + y) * pitch + left + x);
                    for (int direction = 0; direction < DIRECTIONS; direction++) {
                        const bytes ahead = angle - (uint8_t)(256 / DIRECTIONS * direction);
                        const bytes apart = LESSER(ahead, -ahead), vote = (TOLERANCE - apart) & (bytes)(apart < TOLERANCE);
                        *(bytes *)(responses + direction * plane + y * tile_pitch + x) = LESSER(vote >> 3, strength);
                    }
                }
            for (int y = 0; y < rows; y++) {
                bytes best[2] = {0}, winner[2] = {0};
                for (int pose = 0; pose < poses; pose++) {
                    bytes sum[2] = {0};
                    for (int i = pose * count; i < (pose + 1) * count; i++) {
                        const bytes *response = (const bytes *)(responses + y * tile_pitch + offsets[i]);
                        sum[0] += response[0], sum[1] += response[1];
                    }
                    for (int half = 0; half < 2; half++) {
                        const bytes wins = (bytes)(sum[half] > best[half]);
                        winner[half] = (wins & (uint8_t)pose) | (~wins & winner[half]);
                        best[half] = (wins & sum[half]) | (~wins & best[half]);
                    }
                }
                memcpy(scores + (size_t)(top + y) * width + left, best, columns);
                memcpy(winners + (size_t)(top + y) * width + left, winner, columns);
            }
        }
    free(responses);
    free(offsets);
    return is_allocated;
}

/* Beyond an image's edge, its pixels are mirrored about the last one. */
static inline int mirrored(int index, int size) {
    while (size > 1 && (index < 0 || index >= size)) index = index < 0 ? -index : 2 * size - 2 - index;
    return size > 1 ? index : 0;
}

static inline void mirror_ends(float *row, int width, int reach) {
    for (int x = 1; x <= reach; x++) row[-x] = row[mirrored(-x, width)], row[width - 1 + x] = row[mirrored(width - 1 + x, width)];
}

/* Row `y` of the mean over a square of 7 or 21 pixels. `sums` holds the columns' sums from row to row. */
static inline __attribute__((always_inline)) void box_row(const float *image, int height, int width, int side, int y,
                                                          float *restrict sums, float *restrict spare, float *restrict mean) {
    const int reach = side / 2;
    if (y % 64 == 0) { /* begun afresh now and then, so that rounding does not add up */
        memset(sums, 0, sizeof(float) * width);
        for (int step = -reach; step <= reach; step++) {
            const float *row = image + (size_t)mirrored(y + step, height) * width;
            for (int x = 0; x < width; x++) sums[x] += row[x];
        }
    } else {
        const float *entering = image + (size_t)mirrored(y + reach, height) * width;
        const float *leaving = image + (size_t)mirrored(y - reach - 1, height) * width;
        for (int x = 0; x < width; x++) sums[x] += entering[x] - leaving[x];
    }
    mirror_ends(sums, width, reach);
    for (int x = 3 - reach; x < width + reach - 3; x++)
        spare[x] = (sums[x - 3] + sums[x - 2] + sums[x - 1] + sums[x] + sums[x + 1] + sums[x + 2] + sums[x + 3]) * (1.0f / (side * side));
    for (int x = 0; x < width; x++) mean[x] = side == 7 ? spare[x] : spare[x - 7] + spare[x] + spare[x + 7];
}

/* `planes` is room for five images. */
KERNEL int normalised_fields(const float *across, const float *down, const float *mask, int height, int width,
                             const float *floor, float *planes, float *doubled, float *plain) {
    const size_t area = (size_t)height * width, pitch = width + 20;
    float *rows = malloc(sizeof(float) * pitch * 8), *restrict energy = planes + 4 * area;
    if (!rows) return 0;
    float *spare = rows + 10 + 5 * pitch, *restrict mean = spare + pitch, *restrict weight = mean + pitch;
    for (size_t i = 0; i < area; i++) energy[i] = across[i] * across[i] + down[i] * down[i];
    for (int y = 0; y < height; y++) {
        box_row(energy, height, width, 7, y, rows + 10, spare, mean);
        const float *restrict a = across + (size_t)y * width, *restrict d = down + (size_t)y * width, least = *floor;
        float *restrict first = planes + (size_t)y * width, *restrict second = first + area;
        float *restrict third = second + area, *restrict fourth = third + area;
#pragma GCC ivdep
        for (int x = 0; x < width; x++) {
            const float own = a[x] * a[x] + d[x] * d[x], gain = 1 / sqrtf(own + mean[x] + least);
            const float doubling = gain / (sqrtf(own) + 1e-6f);
            first[x] = (a[x] * a[x] - d[x] * d[x]) * doubling, second[x] = 2 * a[x] * d[x] * doubling;
            third[x] = a[x] * gain, fourth[x] = d[x] * gain;
        }
    }
    for (int y = 0; y < height; y++) {
        const size_t start = (size_t)y * width;
        box_row(mask, height, width, 21, y, rows + 10 + 4 * pitch, spare, mean);
        for (int x = 0; x < width; x++) weight[x] = mask[start + x] / (mean[x] + 1e-3f);
        for (int part = 0; part < 4; part++) {
            box_row(planes + part * area, height, width, 21, y, rows + 10 + part * pitch, spare, mean);
            float *restrict field = (part < 2 ? doubled : plain) + 2 * start + part % 2;
            for (int x = 0; x < width; x++) field[2 * x] = planes[part * area + start + x] - mean[x] * weight[x];
        }
    }
    free(rows);
    return 1;
}

/* `theirs` is larger than `ours` by `reach` pixels all round. A row of a window is `length` numbers. */
KERNEL int window_products(const float *ours, const float *theirs, int rows, int columns, int side, int bands, int reach,
                           int their_width, float *products) {
    const size_t length = (size_t)side * bands, pitch = columns * length, their_pitch = (size_t)their_width * bands;
    const int span = 2 * reach + 1;
    float *restrict sums = malloc(sizeof(float) * pitch);
    if (!sums) return 0;
    for (int row = 0; row < rows; row++)
        for (int shift = 0; shift < span * span; shift++) {
            memset(sums, 0, sizeof(float) * pitch);
            for (size_t y = (size_t)row * side; y < (size_t)(row + 1) * side; y++) {
                const float *own = ours + y * pitch, *other = theirs + (y + shift / span) * their_pitch + shift % span * bands;
                for (size_t x = 0; x < pitch; x++) sums[x] += own[x] * other[x];
            }
            for (int column = 0; column < columns; column++) {
                float total = 0;
                for (size_t x = 0; x < length; x++) total += sums[column * length + x];
                products[((size_t)row * columns + column) * span * span + shift] = total;
            }
        }
    free(sums);
    return 1;
}
