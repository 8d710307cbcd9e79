/* Points, linear maps and homographies of the plane, laid out as NumPy's (2,), (2, 2) and (3, 3) arrays of float64. */

#ifndef IMREG_PLANAR_H
#define IMREG_PLANAR_H

#include <math.h>
#include <stdbool.h>

typedef struct {
    double x, y;
} Point;

/* The matrix [[xx, xy], [yx, yy]]. */
typedef struct {
    double xx, xy, yx, yy;
} Linear;

typedef struct {
    double at[3][3];
} Homography;

static inline Point difference(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y}; }
static inline Point scaled(Point p, double factor) { return (Point){p.x * factor, p.y * factor}; }
static inline Point moved(Point p, Point by, double times) { return (Point){p.x + times * by.x, p.y + times * by.y}; }
static inline double dot(Point a, Point b) { return a.x * b.x + a.y * b.y; }
static inline double cross(Point a, Point b) { return a.x * b.y - a.y * b.x; }
static inline double squared_distance(Point a, Point b) { return dot(difference(a, b), difference(a, b)); }

static inline double determinant(Linear map) { return map.xx * map.yy - map.xy * map.yx; }

static inline double squared_norm(Linear map) {
    return map.xx * map.xx + map.xy * map.xy + map.yx * map.yx + map.yy * map.yy;
}

/* a + times * b */
static inline Linear combined(Linear a, Linear b, double times) {
    return (Linear){a.xx + times * b.xx, a.xy + times * b.xy, a.yx + times * b.yx, a.yy + times * b.yy};
}

static inline Linear outer(Point a, Point b) { return (Linear){a.x * b.x, a.x * b.y, a.y * b.x, a.y * b.y}; }

/* Whether two maps differ by less than `tolerance` times their mean, in Frobenius' norm. */
static inline bool are_similar(Linear a, Linear b, double tolerance) {
    return 4 * squared_norm(combined(a, b, -1)) < tolerance * tolerance * squared_norm(combined(a, b, 1));
}

static inline Linear composed(Linear a, Linear b) {
    return (Linear){a.xx * b.xx + a.xy * b.yx, a.xx * b.xy + a.xy * b.yy,
                    a.yx * b.xx + a.yy * b.yx, a.yx * b.xy + a.yy * b.yy};
}

static inline Linear inverse(Linear map) {
    const double factor = 1 / determinant(map);
    return (Linear){map.yy * factor, -map.xy * factor, -map.yx * factor, map.xx * factor};
}

static inline Point apply(Linear map, Point p) {
    return (Point){map.xx * p.x + map.xy * p.y, map.yx * p.x + map.yy * p.y};
}

/* The third homogeneous coordinate of a mapped point. */
static inline double depth_of(const Homography *h, Point p) {
    return h->at[2][0] * p.x + h->at[2][1] * p.y + h->at[2][2];
}

/* A point on the horizon goes far away, but not to infinity. */
static inline Point project(const Homography *h, Point p) {
    const double depth = depth_of(h, p);
    const double divisor = fabs(depth) < 1e-12 ? 1e-12 : depth;
    return (Point){(h->at[0][0] * p.x + h->at[0][1] * p.y + h->at[0][2]) / divisor,
                   (h->at[1][0] * p.x + h->at[1][1] * p.y + h->at[1][2]) / divisor};
}

/* The linear map that a homography applies around a point. */
static inline Linear jacobian_at(const Homography *h, Point p) {
    const double depth = depth_of(h, p);
    const Point image = project(h, p);
    return (Linear){(h->at[0][0] - image.x * h->at[2][0]) / depth, (h->at[0][1] - image.x * h->at[2][1]) / depth,
                    (h->at[1][0] - image.y * h->at[2][0]) / depth, (h->at[1][1] - image.y * h->at[2][1]) / depth};
}

#endif
