/* A small planar motion fitted to measured shifts, by iteratively reweighted least squares. */

#include "core.h"
#include "normal_equations.h"
#include "planar.h"
#include "selection.h"

enum { REWEIGHTINGS = 3 };
static const double DAMPING = 3e-6; /* only enough to keep the equations solvable, since few steps are taken */

typedef struct {
    const Point *points; /* centred, and of about unit size */
    const Point *shifts;
    const Linear *precisions;
    const bool *sets_scale; /* whether its residual counts towards the scale of the loss */
    int count;
} Shifts;

/* How a point moves with each parameter: two shifts, rotation, scale, two shears and two perspective terms. */
static void motions_at(Point p, Point motions[MOST_PARAMETERS]) {
    motions[0] = (Point){1, 0};
    motions[1] = (Point){0, 1};
    motions[2] = (Point){-p.y, p.x};
    motions[3] = p;
    motions[4] = (Point){p.x, -p.y};
    motions[5] = (Point){p.y, p.x};
    motions[6] = scaled(p, p.x);
    motions[7] = scaled(p, p.y);
}

static double chi_square(Shifts data, const Point *predicted, int i) {
    const Point miss = difference(data.shifts[i], predicted[i]);
    return dot(miss, apply(data.precisions[i], miss));
}

/* `room` holds a number for each shift. */
static double median_chi_square(Shifts data, const Point *predicted, double *room) {
    int count = 0;
    for (int i = 0; i < data.count; i++)
        if (data.sets_scale[i]) room[count++] = chi_square(data, predicted, i);
    return count > 0 ? median_of(room, count) : 0;
}

/* For all eight parameters; a simpler model solves for the first few. */
static NormalEquations weighted_equations(Shifts data, const Point *predicted, double loss_scale) {
    NormalEquations system = {0};
    for (int i = 0; i < data.count; i++) {
        const double weight = 1 / (1 + chi_square(data, predicted, i) / loss_scale);
        const Point miss = difference(data.shifts[i], predicted[i]);
        Point motions[MOST_PARAMETERS];
        motions_at(data.points[i], motions);
        for (int row = 0; row < MOST_PARAMETERS; row++) {
            const Point weighted = scaled(apply(data.precisions[i], motions[row]), weight);
            for (int column = row; column < MOST_PARAMETERS; column++)
                system.matrix[row][column] += dot(weighted, motions[column]);
            system.vector[row] += dot(weighted, miss);
        }
    }
    return system;
}

/* Add to the `predictions` the motion in the first `parameters` that brings them nearest to the shifts. The scale of
   the Cauchy loss is `loss_scale` times the median chi-square. */
KERNEL int fit_shifts(const double *points, const double *shifts, const double *precisions, const bool *sets_scale,
                      int count, int parameters, double loss_scale, double *predictions) {
    const Shifts data = {(const Point *)points, (const Point *)shifts, (const Linear *)precisions, sets_scale, count};
    Point *predicted = (Point *)predictions;
    double *room = allocate(count, sizeof *room);
    if (!room) return OUT_OF_MEMORY;
    for (int round = 0; round < REWEIGHTINGS; round++) {
        const double scale = loss_scale * median_chi_square(data, predicted, room) + 1e-300;
        const NormalEquations system = weighted_equations(data, predicted, scale);
        double step[MOST_PARAMETERS];
        solve_normal_equations(system, parameters, DAMPING * (system.matrix[0][0] + system.matrix[1][1] + 1e-9), step);
        for (int i = 0; i < count; i++) {
            Point motions[MOST_PARAMETERS];
            motions_at(data.points[i], motions);
            for (int k = 0; k < parameters; k++) predicted[i] = moved(predicted[i], motions[k], step[k]);
        }
    }
    free(room);
    return OK;
}
