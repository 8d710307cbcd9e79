/* RANSAC for putative matches, of which very few may be right.
 *
 * Right pairs that are neighbours in one image are neighbours in the other too, and wrong pairs are not. So half of the
 * samples are drawn among the pairs that lie nearest to one pair in both images at once, as in NAPSAC (Myatt et al.,
 * 2002). Such a sample fixes the transform only nearby, and local optimisation extends it. The other half are uniform.
 *
 * The points are first centred and divided by their extents, so that single precision is enough to count inliers.
 */
#include <string.h>

#include "core.h"
#include "planar.h"

/* In plane_fit.c. */
void plane_least_squares(int model, const double *source, const double *image, const double *weights, int count,
                         double *matrix);

enum {
    MOST_PAIRS = 4096, /* that are looked at; of more, these are spread evenly */
    LARGEST_SAMPLE = 4,
    SAMPLES = 32,   /* of each kind in one round */
    LEAST_POOL = 5, /* a round's first local sample is drawn from so many neighbours, and each next from one more */
    NEIGHBOURS = LEAST_POOL + SAMPLES,
    TELLING = 2,        /* inliers beyond its own sample that make a hypothesis worth optimising */
    REFITTED = 192,     /* pairs in one step of local optimisation */
    MOST_STEPS = 10,    /* of that */
    CELL_BITS = 16,     /* of the hash of a cell */
    SHUFFLES = 1 << 16, /* divided by the support, since a large consensus is beyond doubt */
    LEAST_DIVISOR = 16,
};
static const double CONFIDENCE = 0.999;
static const double FLATTEST = 0.25;  /* in tolerances: the least height of a sample's triangle */
static const float REACH = 4;         /* in tolerances: the gate of local optimisation, and of shuffled pairs */
static const float CELL = 2;          /* in tolerances: inliers in one cell of either image count as one */
static const float BY_CHANCE = 0.02f; /* a gate's square times the pairs, if it is to hold a tenth of a wrong pair */

/* A round that is centred on a right pair finds the others this often, if there are so many. Fewer lie far apart. */
static const double LOCAL_SUCCESS = 0.5, DENSE_SUPPORT = 25;

/* How unequally a sample's triangles may be magnified. Only a steep view needs the first ratio. The second rejects most
   wrong samples unfitted, and local samples meet it under any view. */
static const double STEEP_RATIO = 64, USUAL_RATIO = 2.5;
static const int STEEP_ROUNDS = 16;

/* One side's points, and how they are normalised. The tolerance is in their own unit. */
typedef struct {
    const double *points;
    double centre_x;
    double centre_y;
    double extent;
    double tolerance;
} Side;

/* A transform of the normalised points, and the pairs that agree with it. */
typedef struct {
    Homography matrix;
    int inliers;
    int support; /* those of them that lie in distinct cells */
    bool is_inlier[MOST_PAIRS];
} Consensus;

typedef struct {
    int model, sample_size, count;
    float x[MOST_PAIRS], y[MOST_PAIRS], u[MOST_PAIRS], v[MOST_PAIRS]; /* the pairs (x, y) -> (u, v) */
    float source_tolerance, tolerance;
    float first_gate; /* in which a sample's own transform is tested; the fewer the pairs, the wider it can be */
    double most_ratio;
    uint64_t random;
    Consensus best, rival, latest;
    float squares[MOST_PAIRS]; /* room for a squared distance of each pair */
    int rows[MOST_PAIRS];      /* and for a list of pairs */
} Search;

/* A number below `limit`, from a linear congruential generator's high bits. */
static int random_below(Search *s, int limit) {
    s->random = s->random * 6364136223846793005u + 1442695040888963407u;
    return (int)((s->random >> 32) * (uint64_t)limit >> 32);
}

static Point source_at(const Search *s, int row) { return (Point){s->x[row], s->y[row]}; }
static Point image_at(const Search *s, int row) { return (Point){s->u[row], s->v[row]}; }

/* Fitting and counting */

/* The least-squares fit to at most REFITTED rows, with the sign that puts the first in front of the camera. */
static Homography fitted(const Search *s, const int *rows, const double *weights, int count) {
    Point source[REFITTED], image[REFITTED];
    for (int i = 0; i < count; i++) {
        source[i] = source_at(s, rows[i]);
        image[i] = image_at(s, rows[i]);
    }
    Homography h;
    plane_least_squares(s->model, (const double *)source, (const double *)image, weights, count, &h.at[0][0]);
    if (depth_of(&h, source_at(s, rows[0])) < 0)
        for (int i = 0; i < 9; i++) h.at[i / 3][i % 3] *= -1;
    return h;
}

/* Put each pair's squared transfer error into `squares`, and count those within `gate`. */
static int count_within(Search *s, const Homography *matrix, float gate) {
    float h[9];
    for (int i = 0; i < 9; i++) h[i] = (float)matrix->at[i / 3][i % 3];
    int within = 0;
    const int count = s->count;
#pragma omp simd reduction(+ : within)
    for (int i = 0; i < count; i++) {
        const float depth = h[6] * s->x[i] + h[7] * s->y[i] + h[8];
        const float across = h[0] * s->x[i] + h[1] * s->y[i] + h[2] - depth * s->u[i];
        const float down = h[3] * s->x[i] + h[4] * s->y[i] + h[5] - depth * s->v[i];
        const float square = (across * across + down * down) / (depth * depth);
        s->squares[i] = depth > 0 ? square : INFINITY;
        within += s->squares[i] < gate * gate;
    }
    return within;
}

/* List in `rows` the pairs whose `squares` are within `gate`. */
static int list_within(Search *s, float gate) {
    int listed = 0;
    for (int i = 0; i < s->count; i++) {
        s->rows[listed] = i;
        listed += s->squares[i] < gate * gate;
    }
    return listed;
}

/* Local optimisation: fit again to the pairs in a wide gate, under a Cauchy loss, while more of them come into it. */
static Homography optimised(Search *s, Homography h) {
    int before = 0;
    for (int step = 0; step < MOST_STEPS; step++) {
        const int within = count_within(s, &h, REACH * s->tolerance);
        if (within <= before || within < s->sample_size) break;
        before = list_within(s, REACH * s->tolerance);

        int rows[REFITTED];
        double weights[REFITTED];
        const int count = min_int(within, REFITTED);
        for (int i = 0; i < count; i++) {
            rows[i] = s->rows[i * within / count];
            weights[i] = 1 / (1 + s->squares[rows[i]] / (s->tolerance * s->tolerance));
        }
        h = fitted(s, rows, weights, count);
    }
    return h;
}

/* Mark the cell of a point in a hashed set, and say whether it was new. */
static bool is_new_cell(uint8_t *cells, float x, float y, float side) {
    const float farthest = 1e6f;
    const int32_t column = (int32_t)(fminf(fmaxf(x / side, -farthest), farthest) + farthest);
    const int32_t row = (int32_t)(fminf(fmaxf(y / side, -farthest), farthest) + farthest);
    const uint32_t hash = ((uint32_t)column * 0x9E3779B1u + (uint32_t)row * 0x85EBCA77u) >> (32 - CELL_BITS);
    const bool is_new = !(cells[hash / 8] >> hash % 8 & 1);
    cells[hash / 8] |= 1 << hash % 8;
    return is_new;
}

/* Many wrong pairs may end on one keypoint, and would all support a transform that collapses onto it. */
static void find_consensus(Search *s, Homography h, Consensus *consensus) {
    uint8_t source_cells[(1 << CELL_BITS) / 8] = {0}, image_cells[(1 << CELL_BITS) / 8] = {0};
    count_within(s, &h, s->tolerance);
    consensus->matrix = h;
    consensus->inliers = list_within(s, s->tolerance);
    consensus->support = 0;
    memset(consensus->is_inlier, false, sizeof consensus->is_inlier);
    for (int i = 0; i < consensus->inliers; i++) {
        const int row = s->rows[i];
        consensus->is_inlier[row] = true;
        consensus->support += is_new_cell(source_cells, s->x[row], s->y[row], CELL * s->source_tolerance) &&
                              is_new_cell(image_cells, s->u[row], s->v[row], CELL * s->tolerance);
    }
}

/* Whether the two share over half of the smaller one's inliers. */
static bool are_one(const Search *s, const Consensus *a, const Consensus *b) {
    int shared = 0;
    for (int i = 0; i < s->count; i++) shared += a->is_inlier[i] & b->is_inlier[i];
    return 2 * shared > min_int(a->inliers, b->inliers);
}

/* Keep a transform if it is the best so far, or the best of those that other pairs support. */
static void offer(Search *s, Homography h) {
    find_consensus(s, h, &s->latest);
    if (s->latest.support <= s->rival.support) return;
    const bool is_another = !are_one(s, &s->latest, &s->best);
    if (s->latest.support > s->best.support) {
        if (is_another) s->rival = s->best;
        s->best = s->latest;
    } else if (is_another) {
        s->rival = s->latest;
    }
}

/* Samples */

/* Twice the signed area of a triangle; zero if it is too flat to fix anything. */
static double firm_area(Point a, Point b, Point c, double tolerance) {
    const double area = cross(difference(b, a), difference(c, a));
    const double ab = squared_distance(a, b), bc = squared_distance(b, c), ca = squared_distance(c, a);
    const double longest = ab > bc && ab > ca ? ab : bc > ca ? bc : ca;
    return area * area > longest * (FLATTEST * tolerance) * (FLATTEST * tolerance) ? area : 0;
}

/* Whether a view of a plane could give the sample: its points are distinct, and its triangles all turn one way. */
static bool is_sound(const Search *s, const int *sample) {
    if (s->sample_size == 1) return true;
    if (s->sample_size == 2)
        return squared_distance(source_at(s, sample[0]), source_at(s, sample[1])) > 0 &&
               squared_distance(image_at(s, sample[0]), image_at(s, sample[1])) > s->tolerance * s->tolerance;
    static const int corners[4][3] = {{0, 1, 2}, {0, 1, 3}, {0, 2, 3}, {1, 2, 3}};
    double first = 0;
    for (int t = 0; t < (s->sample_size == 3 ? 1 : 4); t++) {
        const int a = sample[corners[t][0]], b = sample[corners[t][1]], c = sample[corners[t][2]];
        const double from = firm_area(source_at(s, a), source_at(s, b), source_at(s, c), s->source_tolerance);
        const double to = firm_area(image_at(s, a), image_at(s, b), image_at(s, c), s->tolerance);
        if (from == 0 || to == 0) return false;
        if (t == 0) first = to / from;
        const double ratio = to / from / first;
        if (!(ratio * s->most_ratio > 1 && ratio < s->most_ratio)) return false;
    }
    return true;
}

/* Whether most of a sample lies in a consensus. It would then only lead there again. */
static bool lies_in(const Search *s, const int *sample, const Consensus *consensus) {
    int members = 0;
    for (int i = 0; i < s->sample_size; i++) members += consensus->is_inlier[sample[i]];
    return 2 * members > s->sample_size;
}

static void try_sample(Search *s, const int *sample) {
    if (!is_sound(s, sample)) return;
    const Homography h = fitted(s, sample, NULL, s->sample_size);
    const int near = count_within(s, &h, s->first_gate);
    const bool is_known = lies_in(s, sample, &s->best) || lies_in(s, sample, &s->rival);
    if (near > s->best.inliers) offer(s, h);
    if (near > s->best.inliers || (near >= s->sample_size + TELLING && !is_known)) offer(s, optimised(s, h));
}

/* The pairs that lie nearest to one in both images at once, the nearest first. Returns how many there are. */
static int find_neighbours(Search *s, int centre, int neighbours[NEIGHBOURS]) {
    const float x = s->x[centre], y = s->y[centre], u = s->u[centre], v = s->v[centre];
    const int count = s->count;
#pragma omp simd
    for (int i = 0; i < count; i++)
        s->squares[i] = (s->x[i] - x) * (s->x[i] - x) + (s->y[i] - y) * (s->y[i] - y) + (s->u[i] - u) * (s->u[i] - u) +
                        (s->v[i] - v) * (s->v[i] - v);
    int found = 0;
    float farthest = INFINITY;
    for (int i = 0; i < count; i++) {
        if (!(s->squares[i] < farthest) || s->squares[i] == 0) continue;
        int place = found < NEIGHBOURS ? found++ : NEIGHBOURS - 1;
        for (; place > 0 && s->squares[neighbours[place - 1]] > s->squares[i]; place--)
            neighbours[place] = neighbours[place - 1];
        neighbours[place] = i;
        if (found == NEIGHBOURS) farthest = s->squares[neighbours[NEIGHBOURS - 1]];
    }
    return found;
}

/* A pair that is drawn twice makes its sample unsound, so no care is taken to avoid that. */
static void sample_locally(Search *s) {
    int sample[LARGEST_SAMPLE] = {random_below(s, s->count)}, neighbours[NEIGHBOURS];
    const int found = find_neighbours(s, sample[0], neighbours);
    for (int drawn = 0; drawn < SAMPLES && found > 0; drawn++) {
        for (int i = 1; i < s->sample_size; i++)
            sample[i] = neighbours[random_below(s, min_int(LEAST_POOL + drawn, found))];
        try_sample(s, sample);
    }
}

static bool is_confident(double chance_of_success, int trials) {
    return chance_of_success * trials > -log(1 - CONFIDENCE); /* which errs on the safe side */
}

static bool has_drawn_enough_uniformly(const Search *s, int drawn) {
    double clean_samples = 1, samples = 1;
    for (int i = 0; i < s->sample_size; i++) {
        clean_samples *= max_int(s->best.inliers, s->sample_size) - i;
        samples *= s->count;
    }
    return s->best.inliers == s->count || is_confident(clean_samples / samples, drawn);
}

static void search(Search *s, int most_rounds) {
    int drawn = 0;
    for (int round = 1; round <= most_rounds; round++) {
        s->most_ratio = round <= STEEP_ROUNDS ? STEEP_RATIO : USUAL_RATIO;
        while (drawn < round * SAMPLES) {
            int sample[LARGEST_SAMPLE];
            for (int i = 0; i < s->sample_size; i++) sample[i] = random_below(s, s->count);
            try_sample(s, sample);
            if (has_drawn_enough_uniformly(s, ++drawn)) return;
        }
        sample_locally(s);
        const double success = LOCAL_SUCCESS * pow(fmin(s->best.support / DENSE_SUPPORT, 1), s->sample_size - 1);
        if (is_confident(success * s->best.support / s->count, round)) return;
    }
}

/* How often a pair would lie within the tolerance of the best transform if the ends were shuffled. */
static double shuffled_chance(Search *s) {
    const int shuffles = SHUFFLES / max_int(s->best.support, LEAST_DIVISOR);
    const double gate = REACH * s->tolerance;
    int hits = 0;
    for (int i = 0; i < shuffles; i++) {
        const int first = random_below(s, s->count), second = random_below(s, s->count);
        const bool is_same = squared_distance(source_at(s, first), source_at(s, second)) == 0;
        const Point mapped = project(&s->best.matrix, source_at(s, first));
        hits += !is_same && squared_distance(mapped, image_at(s, second)) < gate * gate;
    }
    return (double)hits / shuffles / (REACH * REACH);
}

/* The way in and out */

static void normalise(const Side *side, int total, int count, float *x, float *y) {
    for (int i = 0; i < count; i++) {
        const Point point = ((const Point *)side->points)[(int64_t)i * total / count];
        x[i] = (float)((point.x - side->centre_x) / side->extent);
        y[i] = (float)((point.y - side->centre_y) / side->extent);
    }
}

static Homography denormalised(Homography h, const Side *source, const Side *image) {
    for (int row = 0; row < 3; row++) {
        h.at[row][0] /= source->extent;
        h.at[row][1] /= source->extent;
        h.at[row][2] -= h.at[row][0] * source->centre_x + h.at[row][1] * source->centre_y;
    }
    for (int column = 0; column < 3; column++) {
        h.at[0][column] = h.at[0][column] * image->extent + image->centre_x * h.at[2][column];
        h.at[1][column] = h.at[1][column] * image->extent + image->centre_y * h.at[2][column];
    }
    return h;
}

/* Write the best transform into `matrix`. The `figures` are its support, its rival's, the number of pairs that were
   looked at, and the chance of a shuffled pair. */
KERNEL int guided_ransac(int model, const Side *source, const Side *image, int count, int most_rounds, double *matrix,
                         double figures[4]) {
    Search *s = allocate(1, sizeof *s);
    if (!s) return OUT_OF_MEMORY;
    s->model = model;
    s->sample_size = (model + 1) / 2;
    s->count = min_int(count, MOST_PAIRS);
    s->source_tolerance = (float)(source->tolerance / source->extent);
    s->tolerance = (float)(image->tolerance / image->extent);
    s->first_gate = fminf(fmaxf(sqrtf(BY_CHANCE / s->count), s->tolerance), REACH * s->tolerance);
    normalise(source, count, s->count, s->x, s->y);
    normalise(image, count, s->count, s->u, s->v);

    search(s, most_rounds);

    *(Homography *)matrix = denormalised(s->best.matrix, source, image);
    figures[0] = s->best.support;
    figures[1] = s->rival.support;
    figures[2] = s->count;
    figures[3] = shuffled_chance(s);
    free(s);
    return OK;
}
