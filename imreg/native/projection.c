/* Points through homographies, and the linear maps around them. */

#include "core.h"
#include "planar.h"

/* Map `count` points through each matrix: the same points for all if they are shared, or else each matrix's own. */
KERNEL void project_points(const double *matrices, size_t matrix_count, const double *points, size_t count,
                           bool are_shared, double *images) {
    for (size_t m = 0; m < matrix_count; m++) {
        const Homography matrix = ((const Homography *)matrices)[m];
        const Point *from = (const Point *)points + (are_shared ? 0 : m * count);
        Point *to = (Point *)images + m * count;
        for (size_t i = 0; i < count; i++) to[i] = project(&matrix, from[i]);
    }
}

KERNEL void local_maps(const double *matrix, const double *points, size_t count, double *maps) {
    const Homography homography = *(const Homography *)matrix;
    for (size_t i = 0; i < count; i++) ((Linear *)maps)[i] = jacobian_at(&homography, ((const Point *)points)[i]);
}
