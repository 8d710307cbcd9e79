/* Vectors as wide as the processor's, for loops that compilers do not vectorise well by themselves. */
#ifndef IMREG_LANES_H
#define IMREG_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
enum { LANES = 16 };
#elif defined(__AVX2__)
enum { LANES = 8 };
#else
enum { LANES = 4 };
#endif

typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Ints __attribute__((vector_size(4 * LANES)));

static inline Floats load_floats(const float *from) {
    Floats values;
    memcpy(&values, from, sizeof values);
    return values;
}

static inline Ints load_ints(const int32_t *from) {
    Ints values;
    memcpy(&values, from, sizeof values);
    return values;
}

static inline void store_floats(float *to, Floats values) { memcpy(to, &values, sizeof values); }

/* The same value in every lane. */
static inline Floats broadcast(float value) { return value - (Floats){0}; }

static inline Floats absolute(Floats values) { return (Floats)((Ints)values & INT32_MAX); }

/* `yes` in the lanes where a comparison holds, and `no` in the others. */
static inline Floats choose(Ints holds, Floats yes, Floats no) {
    return (Floats)(((Ints)yes & holds) | ((Ints)no & ~holds));
}

/* The larger value in each lane, or `second` where either is NaN. */
static inline Floats larger(Floats first, Floats second) {
#if defined(__AVX512F__)
    return _mm512_max_ps(first, second);
#elif defined(__AVX2__)
    return _mm256_max_ps(first, second);
#else
    return choose(first > second, first, second);
#endif
}

/* The smaller value in each lane, or `second` where either is NaN. */
static inline Floats smaller(Floats first, Floats second) {
#if defined(__AVX512F__)
    return _mm512_min_ps(first, second);
#elif defined(__AVX2__)
    return _mm256_min_ps(first, second);
#else
    return choose(first < second, first, second);
#endif
}

static inline Floats clamped(Floats values, Floats low, Floats high) { return smaller(larger(values, low), high); }

static inline Floats square_root(Floats values) {
    for (int lane = 0; lane < LANES; lane++) values[lane] = sqrtf(values[lane]);
    return values;
}

static inline Floats as_floats(Ints values) { return __builtin_convertvector(values, Floats); }

/* Rounded towards zero. The values must be finite, and fit. */
static inline Ints as_ints(Floats values) { return __builtin_convertvector(values, Ints); }

/* One bit for each lane, set where `first` is greater than `second`. */
static inline uint32_t lanes_above(Floats first, Floats second) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(first, second, _CMP_GT_OQ);
#elif defined(__AVX2__)
    return (uint32_t)_mm256_movemask_ps((Floats)(first > second));
#else
    Ints bits = (first > second) & (Ints){1, 2, 4, 8};
    return (uint32_t)(bits[0] | bits[1] | bits[2] | bits[3]);
#endif
}

/* Clear the lowest bit that is set, and return its number. */
static inline int pop_lane(uint32_t *bits) {
    int lane = __builtin_ctz(*bits);
    *bits &= *bits - 1;
    return lane;
}

static inline float sum_of_lanes(Floats values) {
    typedef float Quad __attribute__((vector_size(16)));
    Quad quads[LANES / 4];
    memcpy(quads, &values, sizeof values);
    for (int i = 1; i < LANES / 4; i++) quads[0] += quads[i];
    return (quads[0][0] + quads[0][2]) + (quads[0][1] + quads[0][3]);
}

static inline float dot_product(const float *first, const float *second, int length) {
    Floats sums = {0};
    int i = 0;
    for (; i + LANES <= length; i += LANES) sums += load_floats(first + i) * load_floats(second + i);
    float sum = sum_of_lanes(sums);
    for (; i < length; i++) sum += first[i] * second[i];
    return sum;
}

#endif
