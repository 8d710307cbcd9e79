/* The five planar models fitted to pairs of points: by least squares, by RANSAC, and by reweighting. */

#include <string.h>

#include "core.h"
#include "normal_equations.h"
#include "planar.h"
#include "selection.h"

/* A model goes by its number of parameters. */
enum { TRANSLATION = 2, RIGID = 3, SIMILARITY = 4, AFFINE = 6, HOMOGRAPHY = 8 };

enum {
    LARGEST_SAMPLE = HOMOGRAPHY / 2,
    SCORED = 150,    /* pairs on which each RANSAC hypothesis is scored */
    REWEIGHTINGS = 3 /* the start is a consensus already, so these few settle it */
};
static const double CONFIDENCE = 0.999; /* RANSAC stops once this is the probability that a sample held only inliers */
static const double TINY = 1e-300;      /* keeps a divisor above zero when all points coincide */

typedef struct {
    const Point *source, *image;
    const double *weights; /* NULL if they are equal */
    int count;
} Pairs;

/* The weighted centres of both sides, and each side's root mean square distance from its centre. */
typedef struct {
    Point source_centre, image_centre;
    double source_radius, image_radius;
    double total_weight;
} Normalisation;

static int sample_size(int model) { return (model + 1) / 2; }

static double weight_of(Pairs pairs, int i) { return pairs.weights ? pairs.weights[i] : 1; }

static double transfer_error(const Homography *h, Pairs pairs, int i) {
    return sqrt(squared_distance(project(h, pairs.source[i]), pairs.image[i]));
}

/* Least squares */

static Normalisation normalisation_of(Pairs pairs) {
    Normalisation n = {0};
    for (int i = 0; i < pairs.count; i++) {
        const double weight = weight_of(pairs, i);
        n.source_centre = moved(n.source_centre, pairs.source[i], weight);
        n.image_centre = moved(n.image_centre, pairs.image[i], weight);
        n.total_weight += weight;
    }
    n.source_centre = scaled(n.source_centre, 1 / n.total_weight);
    n.image_centre = scaled(n.image_centre, 1 / n.total_weight);

    double source_squares = 0, image_squares = 0;
    for (int i = 0; i < pairs.count; i++) {
        source_squares += weight_of(pairs, i) * squared_distance(pairs.source[i], n.source_centre);
        image_squares += weight_of(pairs, i) * squared_distance(pairs.image[i], n.image_centre);
    }
    n.source_radius = sqrt(source_squares / n.total_weight) + TINY;
    n.image_radius = sqrt(image_squares / n.total_weight) + TINY;
    return n;
}

/* The rotation between the centred points, with a scale unless the model is rigid: Procrustes' problem. */
static Homography procrustes(int model, Pairs pairs, const Normalisation *n) {
    double cosine = 0, sine = 0;
    for (int i = 0; i < pairs.count; i++) {
        const double weight = weight_of(pairs, i) / n->total_weight;
        const Point from = difference(pairs.source[i], n->source_centre);
        const Point to = difference(pairs.image[i], n->image_centre);
        cosine += weight * dot(from, to);
        sine += weight * cross(from, to);
    }
    const double norm = fmax(model == RIGID ? hypot(cosine, sine) : n->source_radius * n->source_radius, TINY);
    return (Homography){{{cosine / norm, -sine / norm, 0}, {sine / norm, cosine / norm, 0}, {0, 0, 1}}};
}

/* A pair (x, y) -> (u, v) gives two equations in the first eight entries of a homography whose last entry is one:

       [x y 1 0 0 0 -ux -uy] h = u
       [0 0 0 x y 1 -vx -vy] h = v

   Their normal equations hold only the sums of p p', for p = (x, y, 1), times 1, u, v and u^2 + v^2. */
static NormalEquations direct_linear_equations(Pairs pairs, const Normalisation *n) {
    enum { ONE, U, V, SQUARES, FACTORS };
    enum { MONOMIALS = 6 };
    static const int monomial_at[3][3] = {{0, 1, 2}, {1, 3, 4}, {2, 4, 5}};

    double sums[MONOMIALS][FACTORS] = {{0}};
    for (int i = 0; i < pairs.count; i++) {
        const double weight = weight_of(pairs, i) / n->total_weight;
        const Point p = scaled(difference(pairs.source[i], n->source_centre), 1 / n->source_radius);
        const Point q = scaled(difference(pairs.image[i], n->image_centre), 1 / n->image_radius);
        const double monomials[MONOMIALS] = {p.x * p.x, p.x * p.y, p.x, p.y * p.y, p.y, 1};
        const double factors[FACTORS] = {weight, weight * q.x, weight * q.y, weight * dot(q, q)};
        for (int m = 0; m < MONOMIALS; m++)
            for (int f = 0; f < FACTORS; f++) sums[m][f] += monomials[m] * factors[f];
    }

    NormalEquations system = {0};
    for (int row = 0; row < 3; row++) {
        for (int column = 0; column < 3; column++) {
            const double *sum = sums[monomial_at[row][column]];
            system.matrix[row][column] = sum[ONE];
            system.matrix[3 + row][3 + column] = sum[ONE];
            if (column == 2) continue;
            system.matrix[row][6 + column] = -sum[U];
            system.matrix[3 + row][6 + column] = -sum[V];
            if (row < 2) system.matrix[6 + row][6 + column] = sum[SQUARES];
        }
        const double *sum = sums[monomial_at[row][2]];
        system.vector[row] = sum[U];
        system.vector[3 + row] = sum[V];
        if (row < 2) system.vector[6 + row] = -sum[SQUARES];
    }
    return system;
}

/* The normalised direct linear transform between the centred points. An affine map has only its first six unknowns. */
static Homography direct_linear(int model, Pairs pairs, const Normalisation *n) {
    double h[MOST_PARAMETERS] = {0};
    solve_normal_equations(direct_linear_equations(pairs, n), model, 1e-12, h);
    const double in = n->source_radius, out = n->image_radius;
    return (Homography){{{h[0] * out / in, h[1] * out / in, h[2] * out},
                         {h[3] * out / in, h[4] * out / in, h[5] * out},
                         {h[6] / in, h[7] / in, 1}}};
}

static Homography least_squares(int model, Pairs pairs) {
    const Normalisation n = normalisation_of(pairs);
    Homography h = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
    if (model == RIGID || model == SIMILARITY) h = procrustes(model, pairs, &n);
    if (model == AFFINE || model == HOMOGRAPHY) h = direct_linear(model, pairs, &n);

    /* That maps centred points. Add the image's centre after it, and subtract the source's before it. */
    for (int column = 0; column < 3; column++) {
        h.at[0][column] += n.image_centre.x * h.at[2][column];
        h.at[1][column] += n.image_centre.y * h.at[2][column];
    }
    for (int row = 0; row < 3; row++)
        h.at[row][2] -= h.at[row][0] * n.source_centre.x + h.at[row][1] * n.source_centre.y;
    return h;
}

KERNEL void plane_least_squares(int model, const double *source, const double *image, const double *weights, int count,
                                double *matrix) {
    *(Homography *)matrix = least_squares(model, (Pairs){(const Point *)source, (const Point *)image, weights, count});
}

/* RANSAC */

typedef struct {
    Homography matrix;
    double cost; /* the sum of the errors, each cut off at the tolerance */
    int inliers;
} Consensus;

static Consensus consensus_of(Homography matrix, Pairs pairs, double tolerance) {
    double cost = 0, inliers = 0;
#pragma omp simd reduction(+ : cost, inliers)
    for (int i = 0; i < pairs.count; i++) {
        const double error = transfer_error(&matrix, pairs, i);
        cost += error < tolerance ? error : tolerance;
        inliers += error < tolerance ? 1 : 0;
    }
    return (Consensus){matrix, cost, (int)inliers};
}

/* A number below `limit`, from the SplitMix64 generator, which is the same on every platform. */
static int random_below(int limit, uint64_t *state) {
    uint64_t bits = *state += 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return (int)(((bits ^ bits >> 31) >> 32) * (uint64_t)limit >> 32);
}

/* The model through a minimal sample, which is drawn by shuffling the start of the permutation `order`. */
static Homography sampled_model(int model, Pairs pairs, int *order, uint64_t *random) {
    Point source[LARGEST_SAMPLE], image[LARGEST_SAMPLE];
    for (int i = 0; i < sample_size(model); i++) {
        const int other = i + random_below(pairs.count - i, random);
        const int drawn = order[other];
        order[other] = order[i];
        order[i] = drawn;
        source[i] = pairs.source[drawn];
        image[i] = pairs.image[drawn];
    }
    return least_squares(model, (Pairs){source, image, NULL, sample_size(model)});
}

static bool has_sampled_enough(int drawn, int model, int inliers, int count) {
    const double clean_sample = pow((double)inliers / count, sample_size(model));
    return pow(1 - clean_sample, drawn) < 1 - CONFIDENCE || drawn >= pow(count, sample_size(model));
}

/* The best of the `guesses` and of the models through random samples, which are drawn `batch` at a time. */
KERNEL void plane_ransac(int model, const double *source, const double *image, int count, double tolerance,
                         const double *guesses, int guess_count, int batch, int most_samples, uint64_t seed,
                         double *matrix) {
    Point scored_source[SCORED], scored_image[SCORED];
    int order[SCORED];
    const Pairs scored = {scored_source, scored_image, NULL, min_int(count, SCORED)};
    for (int i = 0; i < scored.count; i++) {
        const int64_t row = (int64_t)i * count / scored.count;
        scored_source[i] = ((const Point *)source)[row];
        scored_image[i] = ((const Point *)image)[row];
        order[i] = i;
    }

    Consensus best = {.cost = INFINITY};
    for (int i = 0; i < guess_count; i++) {
        const Consensus guess = consensus_of(((const Homography *)guesses)[i], scored, tolerance);
        if (guess.cost < best.cost) best = guess;
    }
    int drawn = 0;
    do {
        for (int i = 0; i < batch; i++, drawn++) {
            const Consensus sample = consensus_of(sampled_model(model, scored, order, &seed), scored, tolerance);
            if (sample.cost < best.cost) best = sample;
        }
    } while (drawn < most_samples && !has_sampled_enough(drawn, model, best.inliers, scored.count));
    *(Homography *)matrix = best.matrix;
}

/* Reweighting */

/* Mark the pairs that `matrix` maps to within `tolerance`, and count them. */
KERNEL int plane_inliers(const double *matrix, const double *source, const double *image, int count, double tolerance,
                         bool *is_inlier) {
    const Pairs pairs = {(const Point *)source, (const Point *)image, NULL, count};
    int inliers = 0;
    for (int i = 0; i < count; i++) {
        is_inlier[i] = transfer_error((const Homography *)matrix, pairs, i) < tolerance;
        inliers += is_inlier[i];
    }
    return inliers;
}

/* Room for the inliers of one step. */
typedef struct {
    Point *source, *image;
    double *errors, *weights;
} Inliers;

/* One step of least squares on the inliers, under a Cauchy loss whose scale follows their errors. */
static bool reweight(int model, Pairs pairs, double tolerance, Inliers kept, Homography *h) {
    int count = 0;
    for (int i = 0; i < pairs.count; i++) {
        kept.source[count] = pairs.source[i];
        kept.image[count] = pairs.image[i];
        kept.errors[count] = transfer_error(h, pairs, i);
        if (kept.errors[count] < tolerance) count++;
    }
    if (count < sample_size(model)) return false;

    double *reordered = memcpy(kept.weights, kept.errors, count * sizeof *kept.errors);
    const double scale = fmax(2 * median_of(reordered, count), 1e-3 * tolerance);
    for (int i = 0; i < count; i++) {
        const double error = kept.errors[i] / scale;
        const double depth = depth_of(h, kept.source[i]); /* turns the algebraic error into a distance */
        kept.weights[i] = 1 / ((1 + error * error) * fmax(depth * depth, 1e-12));
    }
    *h = least_squares(model, (Pairs){kept.source, kept.image, kept.weights, count});
    return true;
}

/* Improve `matrix` in place, and mark and count its inliers. The count is zero if too few were left to go on. */
KERNEL int plane_polish(int model, const double *source, const double *image, int count, double tolerance,
                        double *matrix, bool *is_inlier) {
    const Pairs pairs = {(const Point *)source, (const Point *)image, NULL, count};
    const Inliers kept = {allocate(count, sizeof(Point)), allocate(count, sizeof(Point)),
                          allocate(count, sizeof(double)), allocate(count, sizeof(double))};
    int result = OUT_OF_MEMORY;
    if (kept.source && kept.image && kept.errors && kept.weights) {
        int steps = 0;
        while (steps < REWEIGHTINGS && reweight(model, pairs, tolerance, kept, (Homography *)matrix)) steps++;
        result = steps == REWEIGHTINGS ? plane_inliers(matrix, source, image, count, tolerance, is_inlier) : 0;
    }
    free(kept.source);
    free(kept.image);
    free(kept.errors);
    free(kept.weights);
    return result;
}
