/* The robust normal equations of a stereo rig's motion, for any lens. stereo/motion.py explains the model. */

#include <math.h>

#include "core.h"
#include "selection.h"

enum { UNKNOWNS = 7 }; /* a translation, a rotation, and the bias of all inverse depths */
static const double MEDIAN_CHI_SQUARE = 1.386; /* with two degrees of freedom */

typedef struct {
    double depth_noise;    /* the standard deviation of an inverse depth */
    double loss_scale;     /* of the Cauchy loss, as a chi-square */
    double outlier;        /* the chi-square from which a track has no weight */
    double least_variance; /* as a fraction of what the noises predict */
} Weighting;

/* One track's residual and Jacobian, whitened by the residual's covariance. */
typedef struct {
    double residual[2], jacobian[2][UNKNOWNS];
} Whitened;

static inline double dot3(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* Returns the track's chi-square, which is infinite if the motion leaves its point behind the camera. */
static double whiten_track(const double *motion, const double *ray, double inverse_depth, const double *projection,
                          const double *noise, double depth_noise, Whitened *own) {
    const double shift[3] = {motion[3], motion[7], motion[11]};
    double moved[3]; /* the point, divided by its depth in the first frame so that a far one stays finite */
    for (int axis = 0; axis < 3; axis++) moved[axis] = dot3(motion + 4 * axis, ray) + inverse_depth * shift[axis];
    const double depth = dot3(projection + 6, moved);
    if (!(depth > 0)) return INFINITY;

    for (int axis = 0; axis < 2; axis++) {
        const double offset = dot3(projection + 3 * axis, moved) / depth;
        double slope[3];
        for (int i = 0; i < 3; i++) slope[i] = (projection[3 * axis + i] - offset * projection[6 + i]) / depth;
        double *jacobian = own->jacobian[axis];
        for (int i = 0; i < 3; i++) {
            jacobian[i] = inverse_depth * slope[i];
            jacobian[3 + i] = moved[(i + 1) % 3] * slope[(i + 2) % 3] - moved[(i + 2) % 3] * slope[(i + 1) % 3];
        }
        jacobian[6] = dot3(slope, shift);
        own->residual[axis] = -offset;
    }

    /* The depth's error slides the point along its epipolar line. Whiten by the Cholesky factor of the sum. */
    const double along_x = depth_noise * own->jacobian[0][6];
    const double along_y = depth_noise * own->jacobian[1][6];
    const double first = 1 / sqrt(noise[0] + along_x * along_x);
    const double below = (noise[1] + along_x * along_y) * first;
    const double second = 1 / sqrt(noise[3] + along_y * along_y - below * below);
    own->residual[0] *= first;
    own->residual[1] = (own->residual[1] - below * own->residual[0]) * second;
    for (int i = 0; i < UNKNOWNS; i++) {
        own->jacobian[0][i] *= first;
        own->jacobian[1][i] = (own->jacobian[1][i] - below * own->jacobian[0][i]) * second;
    }
    const double chi_square = own->residual[0] * own->residual[0] + own->residual[1] * own->residual[1];
    return chi_square < 1e30 ? chi_square : INFINITY;
}

/* `normal` and `gradients` must start as zeros. There must be a track. */
KERNEL int motion_equations(const double *motion, const double *rays, const double *inverse_depths,
                            const double *projections, const double *noises, int count, const Weighting *weighting,
                            double *normal, double *gradients, uint8_t *inliers) {
    Whitened *tracks = allocate(count, sizeof *tracks);
    double *chi_squares = allocate(2 * (size_t)count, sizeof *chi_squares);
    if (!tracks || !chi_squares) {
        free(tracks);
        free(chi_squares);
        return OUT_OF_MEMORY;
    }
    double *reordered = chi_squares + count;
    for (size_t i = 0; i < (size_t)count; i++)
        reordered[i] = chi_squares[i] = whiten_track(motion, rays + 3 * i, inverse_depths[i], projections + 9 * i,
                                                     noises + 4 * i, weighting->depth_noise, tracks + i);
    const double variance = fmax(median_of(reordered, count) / MEDIAN_CHI_SQUARE, weighting->least_variance);

    for (size_t i = 0; i < (size_t)count; i++) {
        inliers[i] = chi_squares[i] < weighting->outlier * variance;
        if (!inliers[i]) continue;
        const double weight = 1 / (variance + chi_squares[i] / weighting->loss_scale);
        for (int axis = 0; axis < 2; axis++) {
            const double *jacobian = tracks[i].jacobian[axis];
            for (int row = 0; row < UNKNOWNS; row++) {
                const double weighted = weight * jacobian[row];
                gradients[UNKNOWNS * i + row] += weighted * tracks[i].residual[axis];
                for (int column = 0; column < UNKNOWNS; column++)
                    normal[UNKNOWNS * row + column] += weighted * jacobian[column];
            }
        }
    }
    free(tracks);
    free(chi_squares);
    return OK;
}
