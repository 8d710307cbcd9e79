/* A weighted median of disparities, in which a neighbour counts by how like the pixel it looks; one pixel a lane. */

#include "core.h"
#include "lanes.h"

enum { REACH = 4, SIDE = 2 * REACH + 1, SAMPLES = SIDE * SIDE }; /* the neighbours form a square lattice */
enum { HALVINGS = 14 };                                          /* of the interval that holds the median */

typedef struct {
    int spacing;       /* pixels between the neighbours */
    float likeness;    /* the mean difference over the bands at which a neighbour has a quarter of the weight */
    float tolerance;   /* a disparity this close to the median stays as it is */
    float least_known; /* the share of the weight that must have a disparity */
} MedianRule;

/* The neighbours of a run of pixels. One without a disparity has no weight. */
typedef struct {
    Floats values[SAMPLES], weights[SAMPLES];
    Floats known, whole; /* the sum of the weights, and what it would be if all had a disparity */
    Floats least, most;
} Neighbourhood;

/* `disparities` and `guide` point at the run's first pixel. Each disparity is carried to the pixel along the slopes. */
static void gather(const float *disparities, const float *guide, int bands, ptrdiff_t pitch, ptrdiff_t plane,
                   Floats slope_x, Floats slope_y, const MedianRule *rule, Neighbourhood *own) {
    const Floats zero = broadcast(0);
    own->known = own->whole = zero;
    own->least = broadcast(INFINITY);
    own->most = broadcast(-INFINITY);
    for (int i = 0; i < SAMPLES; i++) {
        const int x = (i % SIDE - REACH) * rule->spacing;
        const int y = (i / SIDE - REACH) * rule->spacing;
        const ptrdiff_t offset = y * pitch + x;
        Floats difference = zero;
        for (int band = 0; band < bands; band++)
            difference += absolute(load_floats(guide + band * plane + offset) - load_floats(guide + band * plane));
        difference *= 1 / (bands * rule->likeness);
        const Floats root = 1 + difference * difference;
        const Floats weight = 1 / (root * root);
        const Floats value = load_floats(disparities + offset) - slope_x * (float)x - slope_y * (float)y;
        own->values[i] = value;
        own->weights[i] = choose(value == value, weight, zero);
        own->known += own->weights[i];
        own->whole += weight;
        own->least = smaller(value, own->least);
        own->most = larger(value, own->most);
    }
}

/* Whether at least half of the weight lies at or below a value. */
static inline Ints reaches_median(const Neighbourhood *own, Floats value) {
    Floats below = broadcast(0);
    for (int i = 0; i < SAMPLES; i++) below += choose(own->values[i] <= value, own->weights[i], broadcast(0));
    return 2 * below >= own->known;
}

static Floats weighted_median(const Neighbourhood *own) {
    Floats low = own->least, high = own->most;
    for (int i = 0; i < HALVINGS; i++) {
        const Floats middle = (low + high) / 2;
        const Ints is_high = reaches_median(own, middle);
        high = choose(is_high, middle, high);
        low = choose(is_high, low, middle);
    }
    return high;
}

/* The width is a multiple of 16. `disparities` and the planes of `guide` have a rim of REACH spacings all round. */
KERNEL void guided_median(const float *disparities, const float *guide, int bands, const float *slopes_x,
                          const float *slopes_y, int height, int width, const MedianRule *rule, float *result) {
    const ptrdiff_t rim = REACH * rule->spacing;
    const ptrdiff_t pitch = width + 2 * rim;
    const ptrdiff_t plane = pitch * (height + 2 * rim);
    Neighbourhood own;
    for (ptrdiff_t y = 0; y < height; y++) {
        for (ptrdiff_t x = 0; x < width; x += LANES) {
            const ptrdiff_t at = y * width + x;
            const ptrdiff_t within_rim = (y + rim) * pitch + x + rim;
            gather(disparities + within_rim, guide + within_rim, bands, pitch, plane, load_floats(slopes_x + at),
                   load_floats(slopes_y + at), rule, &own);
            const Floats given = load_floats(disparities + within_rim);
            const Floats median = weighted_median(&own);
            const Floats value = choose(absolute(given - median) <= rule->tolerance, given, median);
            store_floats(result + at, choose(own.known > rule->least_known * own.whole, value, broadcast(NAN)));
        }
    }
}
