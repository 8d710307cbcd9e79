/* How a planar model's parameters move points, and how a fit's residuals propagate through them to other points. */

#include "core.h"
#include "normal_equations.h"
#include "planar.h"

enum { BLOCKS_A_SIDE = 4, BLOCKS = BLOCKS_A_SIDE * BLOCKS_A_SIDE };

typedef struct {
    const Homography *matrix;
    int parameters;
    Point centre;  /* the basis is well conditioned for points around here, */
    double radius; /* at about this distance */
} Model;

/* How a mapped point moves with each parameter. */
typedef struct {
    Point by[MOST_PARAMETERS];
} Derivatives;

/* Each model's parameters begin with those of the simpler ones: two shifts, a turn, a scale, two shears, two tilts. */
static Derivatives derivatives_at(const Model *model, Point point) {
    const Point z = scaled(difference(point, model->centre), 1 / model->radius);
    Derivatives basis = {{{1, 0}, {0, 1}, {-z.y, z.x}, z, {z.x, -z.y}, {z.y, z.x}, scaled(z, z.x), scaled(z, z.y)}};
    const Linear local = jacobian_at(model->matrix, point);
    for (int p = 0; p < MOST_PARAMETERS; p++) basis.by[p] = scaled(apply(local, basis.by[p]), model->radius);
    return basis;
}

KERNEL void parameter_jacobians(int parameters, const double *matrix, const double *points, int count, double centre_x,
                                double centre_y, double radius, double *jacobians) {
    const Model model = {(const Homography *)matrix, parameters, {centre_x, centre_y}, radius};
    for (int i = 0; i < count; i++) {
        const Derivatives derivatives = derivatives_at(&model, ((const Point *)points)[i]);
        for (int p = 0; p < parameters; p++) *jacobians++ = derivatives.by[p].x;
        for (int p = 0; p < parameters; p++) *jacobians++ = derivatives.by[p].y;
    }
}

static Model centred_on(const Point *points, int count, const Homography *matrix, int parameters) {
    Model model = {matrix, parameters, {0, 0}, 0};
    for (int i = 0; i < count; i++) model.centre = moved(model.centre, points[i], 1.0 / count);
    for (int i = 0; i < count; i++) model.radius += sqrt(squared_distance(points[i], model.centre)) / count;
    if (model.radius == 0) model.radius = 1;
    return model;
}

/* The normal equations of a fit, for each block of a grid over its points and for all together. */
typedef struct {
    NormalEquations of_block[BLOCKS], total;
    bool is_occupied[BLOCKS];
    double ridge;
} Blocks;

static int cell_of(double value, double low, double high) {
    const double place = (value - low) / (high - low + 1e-9) * BLOCKS_A_SIDE;
    return place >= 0 && place < BLOCKS_A_SIDE ? (int)place : BLOCKS_A_SIDE - 1;
}

static void add_observation(NormalEquations *system, const Derivatives *derivatives, Point residual) {
    for (int row = 0; row < MOST_PARAMETERS; row++) {
        for (int column = 0; column < MOST_PARAMETERS; column++)
            system->matrix[row][column] += dot(derivatives->by[row], derivatives->by[column]);
        system->vector[row] += dot(derivatives->by[row], residual);
    }
}

static void add_matrix(NormalEquations *system, const NormalEquations *other, double times) {
    for (int row = 0; row < MOST_PARAMETERS; row++)
        for (int column = 0; column < MOST_PARAMETERS; column++)
            system->matrix[row][column] += times * other->matrix[row][column];
}

static void fill_blocks(const Model *model, const Point *points, const Point *residuals, int count, Blocks *blocks) {
    Point low = points[0], high = points[0];
    for (int i = 1; i < count; i++) {
        low = (Point){fmin(low.x, points[i].x), fmin(low.y, points[i].y)};
        high = (Point){fmax(high.x, points[i].x), fmax(high.y, points[i].y)};
    }
    for (int i = 0; i < count; i++) {
        const int block = cell_of(points[i].x, low.x, high.x) * BLOCKS_A_SIDE + cell_of(points[i].y, low.y, high.y);
        const Derivatives derivatives = derivatives_at(model, points[i]);
        add_observation(&blocks->of_block[block], &derivatives, residuals[i]);
        blocks->is_occupied[block] = true;
    }
    for (int block = 0; block < BLOCKS; block++) add_matrix(&blocks->total, &blocks->of_block[block], 1);
    for (int p = 0; p < model->parameters; p++) blocks->ridge += 1e-12 * blocks->total.matrix[p][p];
}

/* How far a point moves when the parameters change by the solution of `system`. */
static Point movement(NormalEquations system, int parameters, double ridge, const Derivatives *derivatives) {
    double change[MOST_PARAMETERS];
    solve_normal_equations(system, parameters, ridge, change);
    Point total = {0, 0};
    for (int p = 0; p < parameters; p++) total = moved(total, derivatives->by[p], change[p]);
    return total;
}

/* The variance of a mapped point, summed over both axes, if the fit's residuals are independent with unit variance. */
static double plain_variance(const Blocks *blocks, int parameters, const Derivatives *derivatives) {
    NormalEquations along_x = blocks->total, along_y = blocks->total;
    for (int p = 0; p < parameters; p++) {
        along_x.vector[p] = derivatives->by[p].x;
        along_y.vector[p] = derivatives->by[p].y;
    }
    return fabs(movement(along_x, parameters, blocks->ridge, derivatives).x +
                movement(along_y, parameters, blocks->ridge, derivatives).y);
}

/* The sum of the squared distances that a mapped point moves when each block in turn is left out of the fit. */
static double jackknife_variance(const Blocks *blocks, int parameters, const Derivatives *derivatives) {
    double variance = 0;
    for (int block = 0; block < BLOCKS; block++) {
        if (!blocks->is_occupied[block]) continue;
        NormalEquations without = blocks->total;
        add_matrix(&without, &blocks->of_block[block], -1);
        for (int p = 0; p < parameters; p++) without.vector[p] = blocks->of_block[block].vector[p];
        const Point shift = movement(without, parameters, blocks->ridge, derivatives);
        variance += dot(shift, shift);
    }
    return variance;
}

/* Write both variances of each of the `places`, given one or more points. Returns the number of blocks with points. */
KERNEL int propagated_variances(int parameters, const double *matrix, const double *points, const double *residuals,
                                int count, const double *places, int place_count, double *plain, double *jackknife) {
    const Model model = centred_on((const Point *)points, count, (const Homography *)matrix, parameters);
    Blocks blocks = {0};
    fill_blocks(&model, (const Point *)points, (const Point *)residuals, count, &blocks);
    for (int i = 0; i < place_count; i++) {
        const Derivatives derivatives = derivatives_at(&model, ((const Point *)places)[i]);
        plain[i] = plain_variance(&blocks, parameters, &derivatives);
        jackknife[i] = jackknife_variance(&blocks, parameters, &derivatives);
    }
    int occupied = 0;
    for (int block = 0; block < BLOCKS; block++) occupied += blocks.is_occupied[block];
    return occupied;
}
