/* A Gaussian blur that reads only the valid pixels, and gives only theirs back: a normalised convolution. */

#include "row_filters.h"

static const double REACH = 2.5; /* in standard deviations */
enum { MOST_CHANNELS = 3 };

/* Row `y` of a blur that counts everything beyond the image as zero. The ends of `scratch` must be zero too. */
static void blur_row(const Ring *source, int y, const Filter *filter, const float *zeros, float *scratch,
                     float *result) {
    const float *window[2 * MAX_RADIUS + 1];
    const float **lines = window + MAX_RADIUS;
    for (int k = -filter->radius; k <= filter->radius; k++)
        lines[k] = has_row(source, y + k) ? row_of(source, y + k) : zeros;
    weigh_lines(lines, filter, source->width, scratch);
    for (int k = -filter->radius; k <= filter->radius; k++) lines[k] = scratch + k;
    weigh_lines(lines, filter, source->width, result);
}

/* Put row `y` of each channel into its ring, with zeros where it is not valid, and after them that of the mask. */
ALWAYS_INLINE void split_row(const float *image, const uint8_t *valid, int channels, int y, const Ring *planes) {
    const size_t width = planes->width;
    const float *row = image + y * width * channels;
    float *restrict mask = row_of(&planes[channels], y);
    for (size_t x = 0; x < width; x++) mask[x] = valid[y * width + x] != 0;
    for (int c = 0; c < channels; c++) {
        float *restrict plane = row_of(&planes[c], y);
        for (size_t x = 0; x < width; x++) plane[x] = row[x * channels + c] * mask[x];
    }
}

/* Append the valid pixels of a row to `values`, a run at a time. Returns how many there were. */
static size_t append_valid(const float *row, const uint8_t *valid, int width, float *values) {
    size_t count = 0;
    for (int x = 0; x < width; x++) {
        if (!valid[x]) continue;
        const uint8_t *gap = memchr(valid + x, 0, width - x);
        const int length = gap ? (int)(gap - valid) - x : width - x;
        memcpy(values + count, row + x, length * sizeof *row);
        count += length;
        x += length;
    }
    return count;
}

KERNEL int smoothed_values(const float *image, const uint8_t *valid, int height, int width, int channels, double blur,
                           size_t count, float *values) {
    const Filter filter = gaussian(blur, (int)(REACH * blur + 0.5));
    Ring rings[MOST_CHANNELS + 2]; /* the channels, the mask, and one of four spare rows */
    if (!open_rings(rings, channels + 2, width, height, max_int(2 * filter.radius + 1, 4))) return OUT_OF_MEMORY;
    const float *zeros = slot_of(&rings[channels + 1], 0);
    float *scratch = slot_of(&rings[channels + 1], 1);
    float *gains = slot_of(&rings[channels + 1], 2);
    float *blurred = slot_of(&rings[channels + 1], 3);

    int next_y = 0;
    for (int y = 0; y < height; y++) {
        for (; next_y <= y + filter.radius && next_y < height; next_y++) {
            /* With a constant number of channels, the loops are vectorised. */
            if (channels == 1) split_row(image, valid, 1, next_y, rings);
            if (channels == 2) split_row(image, valid, 2, next_y, rings);
            if (channels == 3) split_row(image, valid, 3, next_y, rings);
        }
        blur_row(&rings[channels], y, &filter, zeros, scratch, gains);
        for (int x = 0; x < width; x++) gains[x] = 1 / (gains[x] + 1e-6f);
        size_t appended = 0;
        for (int c = 0; c < channels; c++) {
            blur_row(&rings[c], y, &filter, zeros, scratch, blurred);
            for (int x = 0; x < width; x++) blurred[x] *= gains[x];
            appended = append_valid(blurred, valid + (size_t)y * width, width, values + c * count);
        }
        values += appended;
    }
    close_rings(rings, channels + 2);
    return OK;
}
