/* The best transform of each simpler model near an aligned homography, found without another look at the pixels.

   Near its minimum the misfit is quadratic in the eight parameters, and the alignment's normal matrix gives its shape.
   Each model starts from its tangent to the homography, and takes one step in the parameters that it has. */

#include <string.h>

#include "core.h"
#include "increments.h"
#include "normal_equations.h"

enum { TRANSLATION, RIGID, SIMILARITY, AFFINE, SUBMODELS };
static const int PARAMETERS[SUBMODELS] = {2, 3, 4, 6};

/* The linear map of this model that is nearest to `local`. */
static Linear nearest_linear(int model, Linear local) {
    if (model == AFFINE) return local;
    const double angle = model == TRANSLATION ? 0 : atan2(local.yx - local.xy, local.xx + local.yy);
    const double scale = model == SIMILARITY ? sqrt(fabs(determinant(local))) : 1;
    return (Linear){scale * cos(angle), -scale * sin(angle), scale * sin(angle), scale * cos(angle)};
}

/* The map of this model that agrees best with the homography around `centre`. */
static Homography tangent(int model, const Homography *homography, Point centre) {
    const Linear linear = nearest_linear(model, jacobian_at(homography, centre));
    const Point shift = difference(project(homography, centre), apply(linear, centre));
    return (Homography){{{linear.xx, linear.xy, shift.x}, {linear.yx, linear.yy, shift.y}, {0, 0, 1}}};
}

/* Fill in the step in the first `count` parameters that comes nearest to the `wanted` one. Returns what is left of
   the quadratic form. */
static double nearest_step(const double *normal, const double *wanted, int count, double *step) {
    NormalEquations system = {0};
    memcpy(system.matrix, normal, sizeof system.matrix);
    for (int row = 0; row < MOST_PARAMETERS; row++)
        for (int column = 0; column < MOST_PARAMETERS; column++)
            system.vector[row] += system.matrix[row][column] * wanted[column];
    solve_normal_equations(system, count, 0, step);
    double rest = 0;
    for (int k = 0; k < MOST_PARAMETERS; k++) rest += (wanted[k] - step[k]) * system.vector[k];
    return fmax(rest, 0);
}

/* `from_unit` only scales and shifts. `matrices` and `costs` get an entry for each submodel of each pose. */
KERNEL void submodels(const double *poses, const double *normals, int count, const double *from_unit, double *matrices,
                      double *costs) {
    const Homography to_template = *(const Homography *)from_unit;
    const Point centre = {to_template.at[0][2], to_template.at[1][2]};
    /* Rounding a grid's sides makes its pixels a little oblong. A step must be taken on square ones to stay rigid. */
    Homography from_square = to_template;
    from_square.at[1][1] = from_square.at[0][0];

    for (size_t i = 0; i < (size_t)count; i++) {
        const Homography pose = ((const Homography *)poses)[i];
        const double *normal = normals + i * MOST_PARAMETERS * MOST_PARAMETERS;
        const Homography homography = product_of(pose, inverse_of(to_template));
        for (int model = 0; model < SUBMODELS; model++) {
            const Homography start = tangent(model, &homography, centre);
            double wanted[MOST_PARAMETERS];
            double step[MOST_PARAMETERS] = {0};
            step_of(product_of(inverse_of(product_of(start, to_template)), pose), wanted);
            costs[i * SUBMODELS + model] = nearest_step(normal, wanted, PARAMETERS[model], step);
            const Homography change = product_of(from_square, product_of(increment(step), inverse_of(from_square)));
            ((Homography *)matrices)[i * SUBMODELS + model] = product_of(start, change);
        }
    }
}
