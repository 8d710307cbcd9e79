/* The robust normal equations of a stereo rig's motion, for any lens. stereo/motion.py explains the model. */

#include <math.h>
#include <string.h>

#include "core.h"
#include "selection.h"

enum { BIAS = 6, UNKNOWNS = 7 };    /* a translation, a rotation, and the bias of all inverse depths */
enum { LATER_DEPTH = 2, RESIDUALS = 3 }; /* of a track: its end's x and y, and the inverse depth there */
static const double MEDIAN_CHI_SQUARE = 1.386; /* with two degrees of freedom; the depth's noise is generous */

typedef struct {
    double depth_noise;       /* the standard deviation of an inverse depth in the first frame */
    double later_depth_noise; /* and in the second */
    double loss_scale;        /* of the Cauchy loss, as a chi-square */
    double outlier;           /* the chi-square from which a track has no weight */
    double least_variance;    /* as a fraction of what the noises predict */
} Weighting;

/* One measurement: how its prediction changes with the unknowns, then with the track's own depth; and what is left. */
enum { OWN_DEPTH = UNKNOWNS, RESIDUAL, COLUMNS };
typedef double Row[COLUMNS];

static inline double dot3(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* Fill a track's rows. False if the motion leaves its point behind the camera. */
static bool linearise_track(const double *motion, const double *ray, const double *inverse_depths,
                            const double *projection, Row *rows) {
    const double shift[3] = {motion[3], motion[7], motion[11]};
    double moved[3]; /* the point, divided by its depth in the first frame so that a far one stays finite */
    for (int axis = 0; axis < 3; axis++) moved[axis] = dot3(motion + 4 * axis, ray) + inverse_depths[0] * shift[axis];
    const double depth = dot3(projection + 6, moved);
    if (!(depth > 0)) return false;

    const double nearness = 1 / depth;
    for (int index = 0; index < RESIDUALS; index++) {
        const bool is_depth = index == LATER_DEPTH;
        const double predicted = nearness * (is_depth ? inverse_depths[0] : dot3(projection + 3 * index, moved));
        double slope[3]; /* of the prediction, by the moved point */
        for (int i = 0; i < 3; i++)
            slope[i] = nearness * ((is_depth ? 0 : projection[3 * index + i]) - predicted * projection[6 + i]);
        double *row = rows[index];
        for (int i = 0; i < 3; i++) {
            row[i] = inverse_depths[0] * slope[i];
            row[3 + i] = moved[(i + 1) % 3] * slope[(i + 2) % 3] - moved[(i + 2) % 3] * slope[(i + 1) % 3];
        }
        row[OWN_DEPTH] = dot3(slope, shift) + (is_depth ? nearness : 0);
        row[BIAS] = row[OWN_DEPTH] - (is_depth ? 1 : 0); /* the measured inverse depth holds the bias too */
        row[RESIDUAL] = (is_depth ? inverse_depths[1] : 0) - predicted;
    }
    if (isnan(inverse_depths[1])) memset(rows[LATER_DEPTH], 0, sizeof(Row));
    return true;
}

/* Mix the rows so that their errors are independent and of variance 1. Returns the chi-square. */
static double whiten_track(const double *noise, const Weighting *weighting, Row *rows) {
    const double first = 1 / sqrt(noise[0]); /* by the Cholesky factor of the end's covariance */
    const double below = noise[1] * first;
    const double second = 1 / sqrt(noise[3] - below * below);
    const double third = 1 / weighting->later_depth_noise;
    for (int i = 0; i < COLUMNS; i++) {
        rows[0][i] *= first;
        rows[1][i] = (rows[1][i] - below * rows[0][i]) * second;
        rows[LATER_DEPTH][i] *= third;
    }

    /* The first depth's error moves all three along one direction, so that direction is shrunk. */
    double along[RESIDUALS];
    for (int index = 0; index < RESIDUALS; index++) along[index] = weighting->depth_noise * rows[index][OWN_DEPTH];
    const double deviation = sqrt(1 + dot3(along, along));
    const double shrinking = 1 / (deviation * (deviation + 1));
    for (int i = 0; i < COLUMNS; i++) {
        const double part = shrinking * (along[0] * rows[0][i] + along[1] * rows[1][i] + along[2] * rows[2][i]);
        for (int index = 0; index < RESIDUALS; index++) rows[index][i] -= part * along[index];
    }

    double chi_square = 0;
    for (int index = 0; index < RESIDUALS; index++) chi_square += rows[index][RESIDUAL] * rows[index][RESIDUAL];
    return isnan(chi_square) ? INFINITY : chi_square;
}

/* `normal` and `gradients` must start as zeros. There must be a track. */
KERNEL int motion_equations(const double *motion, const double *rays, const double *inverse_depths,
                            const double *projections, const double *noises, int count, const Weighting *weighting,
                            double *normal, double *gradients, uint8_t *inliers, double *variance_found) {
    Row(*tracks)[RESIDUALS] = allocate(count, sizeof *tracks);
    double *chi_squares = allocate(2 * (size_t)count, sizeof *chi_squares);
    if (!tracks || !chi_squares) {
        free(tracks);
        free(chi_squares);
        return OUT_OF_MEMORY;
    }
    double *reordered = chi_squares + count;
    for (size_t i = 0; i < (size_t)count; i++) {
        const bool is_seen =
            linearise_track(motion, rays + 3 * i, inverse_depths + 2 * i, projections + 9 * i, tracks[i]);
        reordered[i] = chi_squares[i] = is_seen ? whiten_track(noises + 4 * i, weighting, tracks[i]) : INFINITY;
    }
    const double variance = fmax(median_of(reordered, count) / MEDIAN_CHI_SQUARE, weighting->least_variance);
    *variance_found = variance;

    for (size_t i = 0; i < (size_t)count; i++) {
        inliers[i] = chi_squares[i] < weighting->outlier * variance;
        if (!inliers[i]) continue;
        const double weight = 1 / (variance + chi_squares[i] / weighting->loss_scale);
        for (int index = 0; index < RESIDUALS; index++) {
            const double *jacobian = tracks[i][index];
            for (int row = 0; row < UNKNOWNS; row++) {
                const double weighted = weight * jacobian[row];
                gradients[UNKNOWNS * i + row] += weighted * jacobian[RESIDUAL];
                for (int column = 0; column < UNKNOWNS; column++)
                    normal[UNKNOWNS * row + column] += weighted * jacobian[column];
            }
        }
    }
    free(tracks);
    free(chi_squares);
    return OK;
}
