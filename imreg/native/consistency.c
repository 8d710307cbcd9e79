/* How well the candidates of a shortlist agree with each other, two at a time.
 *
 * These cheap counts rank many shortlists, so that the matcher need only see the best. Points are complex numbers, and
 * come as one row of real parts and one of imaginary parts.
 */
#include <math.h>

#include "core.h"

/* Edge patches, in working pixels. */
static const float LEAST_APART = 28; /* nearer patches overlap by half, and so agree by chance */
static const float SHIFT_NOISE = 3;
static const float SHIFT_DRIFT = 0.15f; /* for each pixel between two patches, from the error in turn and scale */

/* Keypoints, in the pixels of their views. */
static const float SHORTEST_EDGE = 3;  /* a shorter one has no reliable direction */
static const float LONGEST_EDGE = 100; /* over a longer one perspective spoils the similarity */
static const float EDGE_ERROR = 0.35f; /* of an edge's length, by which a candidate's similarity may miss its end */

static inline float squared_length(float x, float y) { return x * x + y * y; }

/* For each set of shifts at the same places: how many pairs lie well apart and have about the same shift. */
KERNEL void shift_consistency(const float *x, const float *y, int count, const float *shifts_x, const float *shifts_y,
                              int sets, int64_t *pairs) {
    for (size_t set = 0; set < (size_t)sets; set++) {
        const float *across = shifts_x + set * count;
        const float *down = shifts_y + set * count;
        pairs[set] = 0;
        for (int i = 0; i < count; i++) {
            int agreeing = 0;
            for (int j = 0; j < i; j++) {
                float apart = sqrtf(squared_length(x[i] - x[j], y[i] - y[j]));
                float tolerance = SHIFT_NOISE + SHIFT_DRIFT * apart;
                float error = squared_length(across[i] - across[j], down[i] - down[j]);
                agreeing += (apart > LEAST_APART) & (error < tolerance * tolerance);
            }
            pairs[set] += agreeing;
        }
    }
}

typedef struct {
    const float *x, *y;
} Complexes;

/* Whether multiplying the edge (x, y) by a candidate's factor gives about the edge that is seen. */
static inline bool predicts(Complexes factors, int candidate, float x, float y, float seen_x, float seen_y) {
    float error_x = factors.x[candidate] * x - factors.y[candidate] * y - seen_x;
    float error_y = factors.x[candidate] * y + factors.y[candidate] * x - seen_y;
    return squared_length(error_x, error_y) < EDGE_ERROR * EDGE_ERROR * squared_length(seen_x, seen_y);
}

/* The total weight of the candidates from `first` up to `end` that agree with `own`, and it with them. */
static float support_of(int own, Complexes ours, Complexes theirs, Complexes factors, const float *weights, int first,
                        int end) {
    float support = 0;
#pragma omp simd reduction(+ : support)
    for (int other = first; other < end; other++) {
        float x = ours.x[other] - ours.x[own];
        float y = ours.y[other] - ours.y[own];
        float seen_x = theirs.x[other] - theirs.x[own];
        float seen_y = theirs.y[other] - theirs.y[own];
        float seen = squared_length(seen_x, seen_y);
        bool is_long = (squared_length(x, y) > SHORTEST_EDGE * SHORTEST_EDGE) & (seen > SHORTEST_EDGE * SHORTEST_EDGE);
        bool is_local = seen < LONGEST_EDGE * LONGEST_EDGE;
        bool own_predicts = predicts(factors, own, x, y, seen_x, seen_y);
        bool other_predicts = predicts(factors, other, x, y, seen_x, seen_y);
        float weight = weights[other];
        support += (is_long & is_local & own_predicts & other_predicts) ? weight : 0; /* && would branch */
    }
    return support;
}

/* Each candidate's support within its group. `table` has six rows: its two places, and its factor. */
KERNEL void similarity_support(const float *table, const float *weights, int count, const int32_t *bounds, int groups,
                               float *supports) {
    const size_t row = count;
    const Complexes ours = {table, table + row};
    const Complexes theirs = {table + 2 * row, table + 3 * row};
    const Complexes factors = {table + 4 * row, table + 5 * row};
    for (int group = 0; group < groups; group++)
        for (int own = bounds[group]; own < bounds[group + 1]; own++)
            supports[own] = support_of(own, ours, theirs, factors, weights, bounds[group], bounds[group + 1]);
}
