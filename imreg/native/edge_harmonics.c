/* The second and fourth harmonics of edge orientation, pooled over a cell; and patches that are sampled from them. */

#include "row_filters.h"

enum { CHANNELS = 4 }; /* the real and imaginary parts of the two harmonics */

static const float FOURTH_WEIGHT = 0.7f; /* against the second harmonic, which is less sensitive to noise */
static const float COMMON_SHARE = 0.5f;  /* of a patch's mean that is taken off, since an even grain says little */
static const double CELL_BLUR = 2.8;     /* pixels; 0.4 of the distance between a patch's samples */
static const double CORNER_BLUR = 1.5;   /* pixels */
enum { CELL_RADIUS = 11, CORNER_RADIUS = 6 };

/* Pooling */

enum { SECOND_REAL, SECOND_IMAGINARY, FOURTH_REAL, FOURTH_IMAGINARY, STRENGTH, SCRATCH, STAGES };

static void read_row(const float *field, const Ring *stages, int y) {
    const size_t width = stages->width;
    float *rows[SCRATCH];
    for (int stage = 0; stage < SCRATCH; stage++) rows[stage] = row_of(&stages[stage], y);
#pragma omp simd
    for (size_t x = 0; x < width; x++) {
        float real = field[2 * x];
        float imaginary = field[2 * x + 1];
        float strength = sqrtf(real * real + imaginary * imaginary);
        float gain = FOURTH_WEIGHT / (strength + 1e-6f);
        rows[SECOND_REAL][x] = real;
        rows[SECOND_IMAGINARY][x] = imaginary;
        rows[FOURTH_REAL][x] = gain * (real * real - imaginary * imaginary);
        rows[FOURTH_IMAGINARY][x] = gain * 2 * real * imaginary;
        rows[STRENGTH][x] = strength;
    }
}

/* Row `y` of one stage, filtered. Each stage has its own place for the result. */
static const float *filtered(const Ring *stages, int stage, int y, const Filter *filter) {
    float *result = slot_of(&stages[SCRATCH], stage);
    filter_row(&stages[stage], y, filter, slot_of(&stages[SCRATCH], SCRATCH), result);
    return result;
}

static void pool_row(const Ring *stages, int y, const Filter *blur, float *restrict harmonics) {
    const float *pooled[CHANNELS];
    for (int channel = 0; channel < CHANNELS; channel++) pooled[channel] = filtered(stages, channel, y, blur);
    for (size_t x = 0, width = stages->width; x < width; x++)
        for (int channel = 0; channel < CHANNELS; channel++) harmonics[CHANNELS * x + channel] = pooled[channel][x];
}

/* A corner is where strong edges of different orientations meet, and so cancel in the second harmonic. */
static void corner_row(const Ring *stages, int y, const Filter *blur, float *restrict corners) {
    const float *real = filtered(stages, SECOND_REAL, y, blur);
    const float *imaginary = filtered(stages, SECOND_IMAGINARY, y, blur);
    const float *strength = filtered(stages, STRENGTH, y, blur);
    for (int x = 0, width = stages->width; x < width; x++)
        corners[x] = strength[x] - sqrtf(real[x] * real[x] + imaginary[x] * imaginary[x]);
}

KERNEL int edge_harmonics(const float *field, int width, int height, float *harmonics, float *corners) {
    const Filter cell_blur = gaussian(CELL_BLUR, CELL_RADIUS);
    const Filter corner_blur = gaussian(CORNER_BLUR, CORNER_RADIUS);
    Ring stages[STAGES];
    if (!open_rings(stages, STAGES, width, height, 2 * CELL_RADIUS + 1)) return OUT_OF_MEMORY;

    for (int ahead = 0; ahead < height + CELL_RADIUS; ahead++) {
        if (has_row(stages, ahead)) read_row(field + 2 * (size_t)ahead * width, stages, ahead);
        int y = ahead - CELL_RADIUS;
        if (!has_row(stages, y)) continue;
        pool_row(stages, y, &cell_blur, harmonics + CHANNELS * (size_t)y * width);
        corner_row(stages, y, &corner_blur, corners + (size_t)y * width);
    }
    close_rings(stages, STAGES);
    return OK;
}

/* Patches */

typedef float Pixel __attribute__((vector_size(CHANNELS * sizeof(float))));

typedef struct {
    const float *values;
    int width, height;
} Harmonics;

/* A sample's place in a patch: whole pixels from the centre, and the fractions beyond them. */
typedef struct {
    int32_t x, y;
    float across, down;
} Offset;

/* Zero outside the image. */
static inline Pixel pixel_at(Harmonics harmonics, int64_t x, int64_t y) {
    Pixel pixel = {0};
    if ((uint64_t)x < (uint64_t)harmonics.width && (uint64_t)y < (uint64_t)harmonics.height)
        memcpy(&pixel, harmonics.values + CHANNELS * (y * harmonics.width + x), sizeof pixel);
    return pixel;
}

static inline Pixel bilinear(Harmonics harmonics, const int32_t centre[2], Offset offset) {
    int64_t x = (int64_t)centre[0] + offset.x;
    int64_t y = (int64_t)centre[1] + offset.y;
    Pixel upper = pixel_at(harmonics, x, y);
    Pixel lower = pixel_at(harmonics, x, y + 1);
    upper += offset.across * (pixel_at(harmonics, x + 1, y) - upper);
    lower += offset.across * (pixel_at(harmonics, x + 1, y + 1) - lower);
    return upper + offset.down * (lower - upper);
}

/* Multiply each harmonic by its own complex factor. */
static inline Pixel steered(Pixel pixel, const float factors[CHANNELS]) {
    Pixel reals = {factors[0], factors[0], factors[2], factors[2]};
    Pixel imaginaries = {-factors[1], factors[1], -factors[3], factors[3]};
    return pixel * reals + (Pixel){pixel[1], pixel[0], pixel[3], pixel[2]} * imaginaries;
}

static void describe(Harmonics harmonics, const int32_t centre[2], const Offset *offsets, int samples,
                     const float factors[CHANNELS], Pixel *restrict patch, float *restrict descriptor) {
    Pixel total = {0}, energy = {0};
    for (int i = 0; i < samples; i++) {
        patch[i] = bilinear(harmonics, centre, offsets[i]);
        total += patch[i];
    }
    const Pixel common = total * (COMMON_SHARE / samples);
    for (int i = 0; i < samples; i++) energy += (patch[i] - common) * (patch[i] - common);
    const float gain = 1 / (sqrtf(energy[0] + energy[1] + energy[2] + energy[3]) + 1e-6f);
    for (int i = 0; i < samples; i++) {
        Pixel entries = steered(gain * (patch[i] - common), factors);
        memcpy(descriptor + CHANNELS * i, &entries, sizeof entries);
    }
}

/* A unit descriptor for each turn and centre. Each turn has its own `samples` offsets, and two complex factors. */
KERNEL int edge_descriptors(const float *values, int width, int height, const int32_t *centres, int count,
                            const Offset *offsets, int samples, const float *factors, int turns, float *descriptors) {
    const Harmonics harmonics = {values, width, height};
    Pixel *patch = allocate(samples, sizeof *patch);
    if (!patch) return OUT_OF_MEMORY;
    for (size_t i = 0; i < (size_t)count; i++) /* all turns of one patch read the same pixels */
        for (size_t turn = 0; turn < (size_t)turns; turn++) {
            float *descriptor = descriptors + (turn * count + i) * samples * CHANNELS;
            describe(harmonics, centres + 2 * i, offsets + turn * samples, samples, factors + turn * CHANNELS, patch,
                     descriptor);
        }
    free(patch);
    return OK;
}
