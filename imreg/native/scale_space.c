/* Lowe's scale space, and the blobs in it: the extrema of its differences of Gaussians.
 *
 * Each octave is made in one pass from top to bottom. Every layer follows a few rows behind the one that it is blurred
 * from, and the search for extrema follows the last. Only the layers that the descriptors need are kept whole.
 */
#include "scale_space.h"

#include "row_filters.h"

enum {
    GAUSSIANS = LAYERS + 3, /* a searched difference needs another on either side */
    DIFFERENCES = LAYERS + 2,
    RIM = 4, /* the width of an octave's border, in its pixels, in which no blob is sought */
};

static const double FIRST_BLUR = 1.1;     /* pixels, of an octave's first layer */
static const double OWN_BLUR = 0.55;      /* pixels, of the image that it is made from */
static const double FILTER_REACH = 2.7;   /* standard deviations */
static const double MOST_ELONGATION = 10; /* the ratio of principal curvatures beyond which a blob is an edge */
static const double MOST_SHIFT = 1.5;     /* pixels or layers; a fit that moves a peak further is unstable */
static const float SAMPLED_SHARE = 0.8f;  /* of a blob's contrast, that its nearest sample nearly always shows */
static const Filter BINOMIAL = {2, {6 / 16.0f, 4 / 16.0f, 1 / 16.0f}}; /* comes before each halving */

/* The strongest blobs so far, as a heap with the weakest on top. */
typedef struct {
    Blob *blobs;
    int count, limit;
    float bar; /* the contrast that a newcomer must exceed */
} Strongest;

static void sift_down(Blob *heap, int count, int place, Blob blob) {
    for (int child = 2 * place + 1; child < count; child = 2 * place + 1) {
        if (child + 1 < count) child += heap[child + 1].contrast < heap[child].contrast;
        if (heap[child].contrast >= blob.contrast) break;
        heap[place] = heap[child];
        place = child;
    }
    heap[place] = blob;
}

static void keep_if_strong(Strongest *strongest, Blob blob) {
    if (!(blob.contrast > strongest->bar)) return;
    Blob *heap = strongest->blobs;
    if (strongest->count < strongest->limit) {
        int place = strongest->count++;
        for (; place > 0 && heap[(place - 1) / 2].contrast > blob.contrast; place = (place - 1) / 2)
            heap[place] = heap[(place - 1) / 2];
        heap[place] = blob;
    } else {
        sift_down(heap, strongest->count, 0, blob);
    }
    if (strongest->count == strongest->limit) strongest->bar = heap[0].contrast;
}

static void sort_strongest_first(Strongest *strongest) {
    Blob *heap = strongest->blobs;
    for (int last = strongest->count - 1; last > 0; last--) {
        Blob weakest = heap[0];
        sift_down(heap, last, 0, heap[last]);
        heap[last] = weakest;
    }
}

/* The differences of Gaussians around a peak, by layer, row and column, with the sign that makes the peak positive. */
typedef struct {
    float at[3][3][3];
} Cube;

/* The top of a peak: its offsets from the cube's centre, in pixels and layers, and its height. */
typedef struct {
    float across, down, up, height;
} Vertex;

/* Returns false for an edge or an unstable fit.
 *
 * The scale is fitted first, and then the position at that scale. In one quadratic each would bias the other. */
static bool fit_peak(const Cube *cube, Vertex *vertex) {
    const float(*below)[3] = cube->at[0], (*own)[3] = cube->at[1], (*above)[3] = cube->at[2];
    float curvature = above[1][1] + below[1][1] - 2 * own[1][1];
    float up = (below[1][1] - above[1][1]) / (2 * (curvature < -1e-9f ? curvature : -1e-9f));
    double at[3][3];
    for (int y = 0; y < 3; y++)
        for (int x = 0; x < 3; x++) {
            float slope = (above[y][x] - below[y][x]) / 2;
            float bend = above[y][x] + below[y][x] - 2 * own[y][x];
            at[y][x] = own[y][x] + up * (slope + up / 2 * bend);
        }

    double dx = (at[1][2] - at[1][0]) / 2;
    double dy = (at[2][1] - at[0][1]) / 2;
    double dxx = at[1][2] + at[1][0] - 2 * at[1][1];
    double dyy = at[2][1] + at[0][1] - 2 * at[1][1];
    double dxy = (at[2][2] + at[0][0] - at[0][2] - at[2][0]) / 4;
    double trace = dxx + dyy;
    double determinant = dxx * dyy - dxy * dxy;
    if (!(trace * trace < (MOST_ELONGATION + 2 + 1 / MOST_ELONGATION) * determinant)) return false;

    double across = (dxy * dy - dyy * dx) / determinant;
    double down = (dxy * dx - dxx * dy) / determinant;
    double height = at[1][1] + (dx * across + dy * down) / 2;
    *vertex = (Vertex){(float)across, (float)down, up, (float)height};
    return fabs(across) < MOST_SHIFT && fabs(down) < MOST_SHIFT && fabsf(up) < MOST_SHIFT;
}

/* What all octaves share. */
typedef struct {
    const uint8_t *grey;
    const uint8_t *allowed; /* like `grey`, and zero where no blob is sought; or NULL */
    const Octave *octaves;
    int octave_count;
    uint16_t *kept;
    Filter blurs[GAUSSIANS]; /* each makes a layer from the one before */
    Strongest strongest;
} Detector;

/* The latest rows of one octave. */
typedef struct {
    int octave;
    Ring image;
    Ring gaussians[GAUSSIANS];
    Ring magnitudes[DIFFERENCES]; /* of the differences of neighbouring Gaussians */
    Ring scratch;
} Pass;

/* Returns false unless the centre is the extremum of the cube. */
static bool read_cube(const float *rows[GAUSSIANS][3], int layer, int x, Cube *cube) {
    float centre = rows[layer + 1][1][x] - rows[layer][1][x];
    float sign = copysignf(1, centre);
    float highest = 0;
    for (int level = 0; level < 3; level++)
        for (int row = 0; row < 3; row++)
            for (int column = 0; column < 3; column++) {
                int at = x + column - 1;
                float value = sign * (rows[layer + level][row][at] - rows[layer + level - 1][row][at]);
                cube->at[level][row][column] = value;
                highest = value > highest ? value : highest;
            }
    return sign * centre >= highest;
}

/* A bit for each pixel from `x` on that is above the bar, its eight neighbours, and the layers below and above. */
static inline uint32_t peaks_from(const float *magnitudes[DIFFERENCES][3], int layer, int x, float bar) {
    const float *const *rows = magnitudes[layer];
    Floats own = load_floats(rows[1] + x);
    Floats to_exceed = larger(load_floats(magnitudes[layer - 1][1] + x), broadcast(bar));
    Floats to_reach = load_floats(magnitudes[layer + 1][1] + x);
    for (int row = 0; row < 3; row++) {
        Floats sides = larger(load_floats(rows[row] + x - 1), load_floats(rows[row] + x + 1));
        to_reach = larger(to_reach, larger(sides, load_floats(rows[row] + x)));
    }
    return lanes_above(own, to_exceed) & ~lanes_above(to_reach, own);
}

static bool is_allowed(const Detector *detector, int octave, int x, int y) {
    if (x < RIM || x >= detector->octaves[octave].width - RIM) return false;
    return !detector->allowed || detector->allowed[((size_t)y * detector->octaves[0].width + x) << octave];
}

static void search_row(Detector *detector, const Pass *pass, int y) {
    const float *gaussians[GAUSSIANS][3], *magnitudes[DIFFERENCES][3];
    for (int row = 0; row < 3; row++) {
        for (int i = 0; i < GAUSSIANS; i++) gaussians[i][row] = row_of(&pass->gaussians[i], y + row - 1);
        for (int i = 0; i < DIFFERENCES; i++) magnitudes[i][row] = row_of(&pass->magnitudes[i], y + row - 1);
    }
    for (int layer = 1; layer <= LAYERS; layer++) {
        const float bar = SAMPLED_SHARE * detector->strongest.bar;
        for (int start = 0; start < pass->image.width; start += LANES)
            for (uint32_t peaks = peaks_from(magnitudes, layer, start, bar); peaks;) {
                int x = start + pop_lane(&peaks);
                Cube cube;
                Vertex vertex;
                if (!is_allowed(detector, pass->octave, x, y)) continue;
                if (!read_cube(gaussians, layer, x, &cube) || !fit_peak(&cube, &vertex)) continue;
                float size = (float)FIRST_BLUR * exp2f((layer + vertex.up) / LAYERS);
                Blob blob = {x + vertex.across, y + vertex.down, size, vertex.height, pass->octave, layer - 1};
                keep_if_strong(&detector->strongest, blob);
            }
    }
}

static void subtract_row(const Pass *pass, int y) {
    for (int i = 0; i < DIFFERENCES; i++) {
        const float *finer = row_of(&pass->gaussians[i], y);
        const float *coarser = row_of(&pass->gaussians[i + 1], y);
        float *magnitudes = row_of(&pass->magnitudes[i], y);
        for (int x = 0, width = pass->image.width; x < width; x += LANES)
            store_floats(magnitudes + x, absolute(load_floats(coarser + x) - load_floats(finer + x)));
    }
}

static uint16_t *kept_row(const Detector *detector, int octave, int layer, int y) {
    const Octave *shape = &detector->octaves[octave];
    return detector->kept + shape->start + ((size_t)layer * shape->height + y) * shape->width;
}

static inline uint16_t fixed_point(float grey) { return (uint16_t)(int32_t)(grey * GREY_LEVEL + 0.5f); }

/* An octave's image waits in the place of its first kept layer, which overwrites it only after it has been read. */
static void read_row(const Detector *detector, const Pass *pass, int y) {
    const int width = pass->image.width;
    float *restrict row = row_of(&pass->image, y);
    if (pass->octave == 0) {
        const uint8_t *grey = detector->grey + (size_t)y * width;
        for (int x = 0; x < width; x++) row[x] = grey[x];
    } else {
        const uint16_t *halved = kept_row(detector, pass->octave, 0, y);
        for (int x = 0; x < width; x++) row[x] = halved[x] / (float)GREY_LEVEL;
    }
}

/* Make the row of the next octave's image that lies on row `y` of this one. */
static void halve_row(const Detector *detector, const Pass *pass, int y) {
    float *smooth = slot_of(&pass->scratch, 1);
    filter_row(&pass->image, y, &BINOMIAL, slot_of(&pass->scratch, 0), smooth);
    uint16_t *halved = kept_row(detector, pass->octave + 1, 0, y / 2);
    for (int x = 0, width = detector->octaves[pass->octave + 1].width; x < width; x++)
        halved[x] = fixed_point(smooth[2 * x]);
}

static void blur_row(const Detector *detector, const Pass *pass, int layer, int y) {
    const Ring *source = layer == 0 ? &pass->image : &pass->gaussians[layer - 1];
    float *row = row_of(&pass->gaussians[layer], y);
    filter_row(source, y, &detector->blurs[layer], slot_of(&pass->scratch, 0), row);
    if (layer >= LAYERS) return;
    uint16_t *kept = kept_row(detector, pass->octave, layer, y);
    for (int x = 0, width = source->width; x < width; x++) kept[x] = fixed_point(row[x]);
}

/* Read row `y` of the image, and move each later stage down by one row. Returns false once the last has finished. */
static bool advance(Detector *detector, const Pass *pass, int y) {
    if (has_row(&pass->image, y)) read_row(detector, pass, y);
    int to_halve = y - BINOMIAL.radius;
    bool has_next_octave = pass->octave + 1 < detector->octave_count;
    if (has_next_octave && has_row(&pass->image, to_halve) && to_halve % 2 == 0) halve_row(detector, pass, to_halve);
    for (int layer = 0; layer < GAUSSIANS; layer++) {
        y -= detector->blurs[layer].radius;
        if (has_row(&pass->image, y)) blur_row(detector, pass, layer, y);
    }
    if (has_row(&pass->image, y)) subtract_row(pass, y);
    if (RIM <= y - 1 && y - 1 < pass->image.height - RIM) search_row(detector, pass, y - 1);
    return y + 1 < pass->image.height;
}

static bool open_pass(const Detector *detector, Pass *pass) {
    const int width = detector->octaves[pass->octave].width;
    const int height = detector->octaves[pass->octave].height;
    int lead = 0;    /* the rows by which a layer is ahead of the last */
    int blurred = 0; /* the rows of it that the next layer's filter reads */
    for (int layer = GAUSSIANS - 1; layer >= 0; layer--) {
        if (!open_ring(&pass->gaussians[layer], width, height, max_int(lead + 3, blurred))) return false;
        lead += detector->blurs[layer].radius;
        blurred = 2 * detector->blurs[layer].radius + 1;
    }
    for (int i = 0; i < DIFFERENCES; i++)
        if (!open_ring(&pass->magnitudes[i], width, height, 3)) return false;
    return open_ring(&pass->image, width, height, blurred) && open_ring(&pass->scratch, width, height, 2);
}

static void close_pass(Pass *pass) {
    close_rings(pass->gaussians, GAUSSIANS);
    close_rings(pass->magnitudes, DIFFERENCES);
    close_rings(&pass->image, 1);
    close_rings(&pass->scratch, 1);
}

static void choose_blurs(Filter blurs[GAUSSIANS]) {
    double reached = OWN_BLUR;
    for (int layer = 0; layer < GAUSSIANS; layer++) {
        double wanted = FIRST_BLUR * exp2((double)layer / LAYERS);
        double missing = sqrt(wanted * wanted - reached * reached);
        blurs[layer] = gaussian(missing, (int)(FILTER_REACH * missing + 0.5));
        reached = wanted;
    }
}

/* Fill `kept`, and `blobs` with at most `limit` whose contrast exceeds `least`, strongest first. Returns how many. */
KERNEL int scale_space(const uint8_t *grey, const uint8_t *allowed, const Octave *octaves, int octave_count, int limit,
                       float least, uint16_t *kept, Blob *blobs) {
    Detector detector = {.grey = grey, .allowed = allowed, .octaves = octaves, .octave_count = octave_count};
    detector.kept = kept;
    detector.strongest = (Strongest){.blobs = blobs, .limit = limit, .bar = limit > 0 ? least : INFINITY};
    choose_blurs(detector.blurs);

    for (int octave = 0; octave < octave_count; octave++) {
        Pass pass = {.octave = octave};
        bool has_room = open_pass(&detector, &pass);
        int y = 0;
        while (has_room && advance(&detector, &pass, y)) y++;
        close_pass(&pass);
        if (!has_room) return OUT_OF_MEMORY;
    }
    sort_strongest_first(&detector.strongest);
    return detector.strongest.count;
}
