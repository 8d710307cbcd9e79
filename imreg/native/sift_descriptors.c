/* SIFT's orientations and descriptors.
 *
 * Each lane of a vector works on a blob of its own, so the code reads as if it were for one. A blob's surroundings are
 * sampled on a square grid that is scaled and turned with it. The gradient between four samples is taken along the
 * grid's two diagonals, so its angle is an eighth of a turn behind the grid's.
 */
#include "scale_space.h"

#include "core.h"
#include "lanes.h"

enum {
    VOTER_SIDE = 11,  /* samples across the grid for a blob's orientation */
    SAMPLE_SIDE = 14, /* and for its descriptor */
    BINS = 72,        /* of the histogram of orientations */
    BIN_REACH = 10,   /* bins to either side over which it is smoothed */
    CELLS = 4,        /* across a descriptor */
    DIRECTIONS = 8,   /* in each cell: four along the grid's diagonals, then the four between them */
    LENGTH = DIRECTIONS * CELLS * CELLS,
};

static const float PI = 3.14159265f;
/* These lengths are in blob sizes. */
static const float VOTER_STEP = 0.8f;
static const float VOTER_WINDOW = 1.5f; /* the standard deviation of the voters' weights */
static const float SAMPLE_STEP = 1.15f;
static const float CELL_SIDE = 3;
static const float SAMPLE_WINDOW = 6;

static const float BIN_BLUR = 0.2f;   /* radians */
static const float RUNNER_UP = 0.8f;  /* another peak gives a keypoint too if it exceeds this share of the highest */
static const float MOST_SHARE = 0.2f; /* of a descriptor's norm in one entry, so that a glint cannot dominate */

/* A blob at one of its orientations. */
typedef struct {
    int32_t blob;
    float cosine, sine;
} Orientation;

/* Sampling */

/* Where the blobs of one batch lie in the kept layers. */
typedef struct {
    const uint16_t *layers;
    int32_t starts[LANES], widths[LANES];
    float x[LANES], y[LANES];
    float right[LANES], bottom[LANES];    /* the layer's last column and row */
    float along_x[LANES], along_y[LANES]; /* the grid's first axis, one blob size long */
} Patches;

static void place(Patches *patches, int lane, const Octave *octaves, const Blob *blob, float cosine, float sine) {
    const Octave *octave = &octaves[blob->octave];
    patches->starts[lane] = octave->start + blob->layer * octave->width * octave->height;
    patches->widths[lane] = octave->width;
    patches->x[lane] = blob->x;
    patches->y[lane] = blob->y;
    patches->right[lane] = octave->width - 1;
    patches->bottom[lane] = octave->height - 1;
    patches->along_x[lane] = blob->size * cosine;
    patches->along_y[lane] = blob->size * sine;
}

/* Between each indexed sample and the one to its right. One load of 32 bits fetches both. */
static inline Floats between_columns(const uint16_t *layers, Ints indices, Floats shares) {
#if defined(__AVX512F__)
    Ints pairs = (Ints)_mm512_i32gather_epi32((__m512i)indices, layers, sizeof *layers);
#elif defined(__AVX2__)
    Ints pairs = (Ints)_mm256_i32gather_epi32((const int *)layers, (__m256i)indices, sizeof *layers);
#else
    Ints pairs;
    for (int lane = 0; lane < LANES; lane++) {
        const uint16_t *pair = layers + indices[lane];
        pairs[lane] = (int32_t)(pair[0] | (uint32_t)pair[1] << 16);
    }
#endif
    Floats left = as_floats(pairs & 0xFFFF);
    Floats right = as_floats((pairs >> 16) & 0xFFFF);
    return left + shares * (right - left);
}

/* Bilinear values. The layer's edge pixels extend outwards. */
static inline Floats sample(const Patches *patches, Floats x, Floats y) {
    const Floats right = load_floats(patches->right);
    const Floats bottom = load_floats(patches->bottom);
    const Ints widths = load_ints(patches->widths);
    x = clamped(x, broadcast(0), right);
    y = clamped(y, broadcast(0), bottom);
    Ints column = as_ints(smaller(x, right - 1));
    Ints row = as_ints(smaller(y, bottom - 1));
    Ints indices = load_ints(patches->starts) + row * widths + column;
    Floats upper = between_columns(patches->layers, indices, x - as_floats(column));
    Floats lower = between_columns(patches->layers, indices + widths, x - as_floats(column));
    return upper + (y - as_floats(row)) * (lower - upper);
}

/* `side` by `side` values, row by row. */
static void sample_grid(const Patches *patches, int side, float step, Floats *values) {
    const Floats along_x = load_floats(patches->along_x);
    const Floats along_y = load_floats(patches->along_y);
    for (int row = 0; row < side; row++)
        for (int column = 0; column < side; column++) {
            float across = step * (column - (side - 1) / 2.0f);
            float down = step * (row - (side - 1) / 2.0f);
            Floats x = load_floats(patches->x) + (across * along_x - down * along_y);
            Floats y = load_floats(patches->y) + (across * along_y + down * along_x);
            values[row * side + column] = sample(patches, x, y);
        }
}

typedef struct {
    Floats x, y;
} Gradient;

/* In the square whose top left corner is `corner`. */
static inline Gradient gradient_at(const Floats *corner, int side) {
    return (Gradient){corner[side + 1] - corner[0], corner[side] - corner[1]};
}

/* How far from the grid's centre the gradients in this row or column lie. */
static float gradient_offset(int index, int side, float step) { return step * (index - (side - 2) / 2.0f); }

static float bell(float offset, float deviation) { return expf(-offset * offset / (2 * deviation * deviation)); }

/* Orientations */

typedef struct {
    float window[VOTER_SIDE - 1];
    float smoothing[BIN_REACH + 1];
} VoteWeights;

static VoteWeights vote_weights(void) {
    VoteWeights weights;
    for (int i = 0; i < VOTER_SIDE - 1; i++)
        weights.window[i] = bell(gradient_offset(i, VOTER_SIDE, VOTER_STEP), VOTER_WINDOW);
    for (int k = 0; k <= BIN_REACH; k++) /* von Mises's distribution */
        weights.smoothing[k] = expf((cosf(2 * PI * k / BINS) - 1) / (BIN_BLUR * BIN_BLUR));
    return weights;
}

/* atan(r) / r as a polynomial in the square of r, the highest power first. From 0 to 1 it errs by 1e-5 radians. */
static const float ARCTANGENT[5] = {0.0208351f, -0.085133f, 0.180141f, -0.3302995f, 0.999866f};

/* A gradient's angle as a share of the full turn, from 0 to 1. */
static inline Floats turns_of(Gradient gradient) {
    Floats across = absolute(gradient.x);
    Floats down = absolute(gradient.y);
    Floats ratio = smaller(across, down) / (larger(across, down) + 1e-20f);
    Floats square = ratio * ratio;
    Floats series = {0};
    for (int i = 0; i < 5; i++) series = series * square + ARCTANGENT[i];
    Floats turns = ratio * series * (1 / (2 * PI));
    turns = choose(down > across, 0.25f - turns, turns);
    turns = choose(gradient.x < 0, 0.5f - turns, turns);
    return choose(gradient.y < 0, 1 - turns, turns);
}

static void vote(const Floats *values, const VoteWeights *weights, Floats histogram[BINS]) {
    enum { VOTERS = (VOTER_SIDE - 1) * (VOTER_SIDE - 1) };
    int32_t bins[VOTERS][LANES];
    float votes[VOTERS][LANES];
    for (int row = 0, voter = 0; row < VOTER_SIDE - 1; row++)
        for (int column = 0; column < VOTER_SIDE - 1; column++, voter++) {
            Gradient gradient = gradient_at(values + row * VOTER_SIDE + column, VOTER_SIDE);
            Floats magnitude = square_root(gradient.x * gradient.x + gradient.y * gradient.y);
            Ints bin = as_ints(smaller(turns_of(gradient) * (float)BINS, broadcast(BINS - 1)));
            memcpy(bins[voter], &bin, sizeof bin);
            store_floats(votes[voter], magnitude * (weights->window[row] * weights->window[column]));
        }
    float totals[BINS][LANES] = {0};
    for (int voter = 0; voter < VOTERS; voter++)
        for (int lane = 0; lane < LANES; lane++) totals[bins[voter][lane]][lane] += votes[voter][lane];
    memcpy(histogram, totals, sizeof totals);
}

static void smooth(Floats histogram[BINS], const VoteWeights *weights) {
    Floats wrapped[BINS + 2 * BIN_REACH];
    for (int i = 0; i < BINS + 2 * BIN_REACH; i++) wrapped[i] = histogram[(i + BINS - BIN_REACH) % BINS];
    for (int bin = 0; bin < BINS; bin++) {
        const Floats *centre = wrapped + BIN_REACH + bin;
        Floats sum = centre[0];
        for (int k = 1; k <= BIN_REACH; k++) sum += weights->smoothing[k] * (centre[-k] + centre[k]);
        histogram[bin] = sum;
    }
}

/* For each lane, a bit for each bin that is one of its highest peaks. */
typedef struct {
    uint32_t words[LANES][(BINS + 31) / 32];
} Peaks;

static Peaks highest_peaks(const Floats histogram[BINS]) {
    Floats highest = {0};
    for (int bin = 0; bin < BINS; bin++) highest = larger(highest, histogram[bin]);
    Peaks peaks = {0};
    for (int bin = 0; bin < BINS; bin++) {
        Floats to_exceed = larger(histogram[(bin + BINS - 1) % BINS], RUNNER_UP * highest);
        Floats to_reach = histogram[(bin + 1) % BINS];
        uint32_t lanes = lanes_above(histogram[bin], to_exceed) & ~lanes_above(to_reach, histogram[bin]);
        while (lanes) peaks.words[pop_lane(&lanes)][bin / 32] |= 1u << bin % 32;
    }
    return peaks;
}

/* The angle in the image, from a parabola through the peak and its two neighbours. */
static float peak_angle(const Floats histogram[BINS], int lane, int bin) {
    float rise = histogram[bin][lane] - histogram[(bin + BINS - 1) % BINS][lane];
    float fall = histogram[bin][lane] - histogram[(bin + 1) % BINS][lane];
    return 2 * PI * (bin + rise / (rise + fall)) / BINS + PI / 4;
}

/* Find the dominant orientations of the blobs in their order, until there are `limit`. Returns how many. */
KERNEL int sift_orientations(const uint16_t *layers, const Octave *octaves, const Blob *blobs, int blob_count,
                             int limit, Orientation *orientations) {
    const VoteWeights weights = vote_weights();
    int count = 0;
    for (int first = 0; first < blob_count && count < limit; first += LANES) {
        Patches patches = {.layers = layers};
        for (int lane = 0; lane < LANES; lane++)
            place(&patches, lane, octaves, &blobs[min_int(first + lane, blob_count - 1)], 1, 0);
        Floats values[VOTER_SIDE * VOTER_SIDE], histogram[BINS];
        sample_grid(&patches, VOTER_SIDE, VOTER_STEP, values);
        vote(values, &weights, histogram);
        smooth(histogram, &weights);

        Peaks peaks = highest_peaks(histogram);
        for (int lane = 0; lane < min_int(LANES, blob_count - first); lane++)
            for (int word = 0; 32 * word < BINS; word++)
                while (peaks.words[lane][word] && count < limit) {
                    float angle = peak_angle(histogram, lane, 32 * word + pop_lane(&peaks.words[lane][word]));
                    orientations[count++] = (Orientation){first + lane, cosf(angle), sinf(angle)};
                }
    }
    return count;
}

/* Descriptors */

/* What the gradients in each row or column give to each row or column of cells. */
typedef struct {
    float of[SAMPLE_SIDE - 1][CELLS];
} CellWeights;

static CellWeights cell_weights(void) {
    CellWeights weights;
    for (int i = 0; i < SAMPLE_SIDE - 1; i++)
        for (int cell = 0; cell < CELLS; cell++) {
            float offset = gradient_offset(i, SAMPLE_SIDE, SAMPLE_STEP);
            float gap = fabsf(offset / CELL_SIDE - (cell - (CELLS - 1) / 2.0f));
            weights.of[i][cell] = bell(offset, SAMPLE_WINDOW) * fmaxf(1 - gap, 0);
        }
    return weights;
}

/* Write a gradient as a weighted sum of the two nearest of the eight directions. The weights are its votes. */
static inline void split(Gradient gradient, Floats votes[DIRECTIONS]) {
    const Floats zero = {0};
    Floats axial[4] = {larger(gradient.x, zero), larger(gradient.y, zero), larger(-gradient.x, zero),
                       larger(-gradient.y, zero)};
    Floats shared = smaller(absolute(gradient.x), absolute(gradient.y));
    for (int i = 0; i < 4; i++) {
        votes[i] = larger(axial[i] - shared, zero);
        votes[4 + i] = sqrtf(2) * smaller(axial[i], axial[(i + 1) % 4]);
    }
}

/* Pool the votes over the cells: first along each row of the grid, and then down. */
static void pool(const Floats *values, const CellWeights *weights, Floats entries[LENGTH]) {
    enum { SIDE = SAMPLE_SIDE - 1 };
    Floats along[SIDE][DIRECTIONS][CELLS];
    for (int row = 0; row < SIDE; row++) {
        Floats votes[SIDE][DIRECTIONS];
        for (int column = 0; column < SIDE; column++)
            split(gradient_at(values + row * SAMPLE_SIDE + column, SAMPLE_SIDE), votes[column]);
        for (int cell = 0; cell < CELLS; cell++) {
            Floats sums[DIRECTIONS] = {0};
            for (int column = 0; column < SIDE; column++)
                if (weights->of[column][cell] > 0)
                    for (int d = 0; d < DIRECTIONS; d++) sums[d] += weights->of[column][cell] * votes[column][d];
            for (int d = 0; d < DIRECTIONS; d++) along[row][d][cell] = sums[d];
        }
    }
    for (int cell_row = 0; cell_row < CELLS; cell_row++)
        for (int cell = 0; cell < CELLS; cell++) {
            Floats sums[DIRECTIONS] = {0};
            for (int row = 0; row < SIDE; row++)
                if (weights->of[row][cell_row] > 0)
                    for (int d = 0; d < DIRECTIONS; d++) sums[d] += weights->of[row][cell_row] * along[row][d][cell];
            for (int d = 0; d < DIRECTIONS; d++) entries[(d * CELLS + cell_row) * CELLS + cell] = sums[d];
        }
}

/* RootSIFT: clip the entries, scale them to a sum of one, and take their roots. */
static void normalise(Floats entries[LENGTH]) {
    Floats energy = {0}, total = {0};
    for (int i = 0; i < LENGTH; i++) energy += entries[i] * entries[i];
    Floats most = MOST_SHARE * square_root(energy);
    for (int i = 0; i < LENGTH; i++) {
        entries[i] = smaller(entries[i], most);
        total += entries[i];
    }
    Floats gain = 1 / (total + 1e-9f);
    for (int i = 0; i < LENGTH; i++) entries[i] = square_root(entries[i] * gain);
}

KERNEL void sift_descriptors(const uint16_t *layers, const Octave *octaves, const Blob *blobs,
                             const Orientation *orientations, int count, float *descriptors) {
    const CellWeights weights = cell_weights();
    for (int first = 0; first < count; first += LANES) {
        Patches patches = {.layers = layers};
        for (int lane = 0; lane < LANES; lane++) {
            Orientation own = orientations[min_int(first + lane, count - 1)];
            place(&patches, lane, octaves, &blobs[own.blob], own.cosine, own.sine);
        }
        Floats values[SAMPLE_SIDE * SAMPLE_SIDE], entries[LENGTH];
        sample_grid(&patches, SAMPLE_SIDE, SAMPLE_STEP, values);
        pool(values, &weights, entries);
        normalise(entries);
        for (int lane = 0; lane < min_int(LANES, count - first); lane++)
            for (int i = 0; i < LENGTH; i++) descriptors[(size_t)(first + lane) * LENGTH + i] = entries[i][lane];
    }
}
