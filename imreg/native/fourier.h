/* The discrete Fourier transform of LANES sequences at once, one in each lane of a vector.

   It is Stockham's algorithm, which goes back and forth between two buffers and leaves its result in order. An image is
   transformed down each strip of LANES columns, and then, with its square tiles transposed, along each band of rows. */

#ifndef IMREG_FOURIER_H
#define IMREG_FOURIER_H

#include "core.h"
#include "lanes.h"

enum { MOST_RADIX = 5 };

/* Packed, so that an array of them may begin wherever an array of floats does. */
typedef struct __attribute__((packed, may_alias)) {
    Floats real, imaginary;
} Complexes;

typedef struct {
    float real, imaginary;
} Root;

typedef struct {
    int length;        /* it has no prime factor but 2, 3 and 5 */
    Root *roots;       /* the powers of exp(-2 pi i / length) */
    Complexes *values; /* what `transform` works on */
    Complexes *spare;
    void *memory;
} Fourier;

/* The first address in `memory` that suits a vector. It uses up less than one `Complexes`. */
static inline Complexes *aligned(void *memory) {
    return (Complexes *)((char *)memory + sizeof(Floats) - (uintptr_t)memory % sizeof(Floats));
}

/* The result is to be given back with `free(fourier.memory)`. That is NULL if there was no room. */
static inline Fourier open_fourier(int length) {
    Fourier fourier = {.length = length};
    fourier.memory = malloc((2 * (size_t)length + 1) * sizeof(Complexes) + length * sizeof(Root));
    if (!fourier.memory) return fourier;
    fourier.values = aligned(fourier.memory);
    fourier.spare = fourier.values + length;
    fourier.roots = (Root *)(fourier.spare + length);

    const double angle = -2 * acos(-1.0) / length;
    const double cosine = cos(angle);
    const double sine = sin(angle);
    double real = 1;
    double imaginary = 0;
    for (int k = 0; k < length; k++) {
        fourier.roots[k] = (Root){(float)real, (float)imaginary};
        const double next_real = real * cosine - imaginary * sine;
        imaginary = real * sine + imaginary * cosine;
        real = next_real;
    }
    return fourier;
}

ALWAYS_INLINE Complexes plus(Complexes a, Complexes b) {
    return (Complexes){a.real + b.real, a.imaginary + b.imaginary};
}

ALWAYS_INLINE Complexes minus(Complexes a, Complexes b) {
    return (Complexes){a.real - b.real, a.imaginary - b.imaginary};
}

ALWAYS_INLINE Complexes scaled(Complexes a, float factor) { return (Complexes){a.real * factor, a.imaginary * factor}; }

ALWAYS_INLINE Complexes times_minus_i(Complexes a) { return (Complexes){a.imaginary, -a.real}; }

ALWAYS_INLINE Complexes turned(Complexes a, Root by) {
    return (Complexes){a.real * by.real - a.imaginary * by.imaginary, a.real * by.imaginary + a.imaginary * by.real};
}

/* The transform of 2, 3, 4 or 5 values, in place. Outputs k and radix - k share their cosine and their sine terms. */
ALWAYS_INLINE void butterfly(Complexes *x, int radix) {
    const Complexes first = x[0];
    if (radix == 2) {
        x[0] = plus(first, x[1]);
        x[1] = minus(first, x[1]);
        return;
    }
    const Complexes sum = plus(x[1], x[radix - 1]);
    const Complexes difference = times_minus_i(minus(x[1], x[radix - 1]));
    Complexes cosines, sines;
    if (radix == 3) {
        const float sin_120 = 0.866025404f;
        cosines = minus(first, scaled(sum, 0.5f));
        sines = scaled(difference, sin_120);
        x[0] = plus(first, sum);
    } else if (radix == 4) {
        cosines = minus(first, x[2]);
        sines = difference;
        x[0] = plus(plus(first, x[2]), sum);
        x[2] = minus(plus(first, x[2]), sum);
    } else {
        const float cos_72 = 0.309016994f, sin_72 = 0.951056516f;
        const float cos_144 = -0.809016994f, sin_144 = 0.587785252f;
        const Complexes inner_sum = plus(x[2], x[3]);
        const Complexes inner_difference = times_minus_i(minus(x[2], x[3]));
        const Complexes inner_cosines = plus(plus(first, scaled(sum, cos_144)), scaled(inner_sum, cos_72));
        const Complexes inner_sines = minus(scaled(difference, sin_144), scaled(inner_difference, sin_72));
        cosines = plus(plus(first, scaled(sum, cos_72)), scaled(inner_sum, cos_144));
        sines = plus(scaled(difference, sin_72), scaled(inner_difference, sin_144));
        x[0] = plus(plus(first, sum), inner_sum);
        x[2] = plus(inner_cosines, inner_sines);
        x[3] = minus(inner_cosines, inner_sines);
    }
    x[1] = plus(cosines, sines);
    x[radix - 1] = minus(cosines, sines);
}

/* Split each of `count` interleaved transforms into `radix` shorter ones. Returns how many there are then. */
ALWAYS_INLINE int split(Fourier *fourier, int count, int radix) {
    Complexes *from = fourier->values;
    Complexes *to = fourier->spare;
    const int part = fourier->length / radix;
    for (int start = 0; start < part; start += count) {
        Root twiddles[MOST_RADIX];
        for (int k = 1; k < radix; k++) twiddles[k] = fourier->roots[k * start];
        for (int i = 0; i < count; i++) {
            Complexes x[MOST_RADIX];
#pragma GCC unroll 5
            for (int k = 0; k < radix; k++) {
                x[k].real = from[start + i + k * part].real;
                x[k].imaginary = from[start + i + k * part].imaginary;
            }
            butterfly(x, radix);
#pragma GCC unroll 5
            for (int k = 0; k < radix; k++) {
                const Complexes result = k == 0 ? x[0] : turned(x[k], twiddles[k]);
                to[radix * start + i + k * count].real = result.real;
                to[radix * start + i + k * count].imaginary = result.imaginary;
            }
        }
    }
    fourier->values = to;
    fourier->spare = from;
    return count * radix;
}

/* Replace `fourier->values` by their transform. */
static inline void transform(Fourier *fourier) {
    int count = 1;
    while (fourier->length / count % 4 == 0) count = split(fourier, count, 4);
    while (fourier->length / count % 2 == 0) count = split(fourier, count, 2);
    while (fourier->length / count % 3 == 0) count = split(fourier, count, 3);
    while (fourier->length / count % 5 == 0) count = split(fourier, count, 5);
}

static inline Ints lane_numbers(void) {
    static const int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load_ints(numbers);
}

/* The even (`parity` 0) or odd (1) lanes of `first`, and then those of `second`. */
ALWAYS_INLINE Floats every_other(Floats first, Floats second, int parity) {
#if defined(__clang__)
    Floats result = {0};
    for (int lane = 0; lane < LANES / 2; lane++) {
        result[lane] = first[2 * lane + parity];
        result[LANES / 2 + lane] = second[2 * lane + parity];
    }
    return result;
#else /* gcc does not see that the loop is one shuffle */
    return __builtin_shuffle(first, second, 2 * lane_numbers() + parity);
#endif
}

/* Each round of sorting the even elements before the odd ones moves one bit of the column's number to the row's. */
ALWAYS_INLINE void transpose(Floats rows[LANES]) {
#pragma GCC unroll 4
    for (int bit = 1; bit < LANES; bit *= 2) {
        Floats sorted[LANES];
#pragma GCC unroll 8
        for (int i = 0; i < LANES / 2; i++) {
            sorted[i] = every_other(rows[2 * i], rows[2 * i + 1], 0);
            sorted[LANES / 2 + i] = every_other(rows[2 * i], rows[2 * i + 1], 1);
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; i++) rows[i] = sorted[i];
    }
}

/* Cut `fourier->values` into square tiles, filling the last with zeros. Store each transposed, `step` apart. */
static inline void store_tiles(const Fourier *fourier, Complexes *tiles, size_t step) {
    for (int start = 0; start < fourier->length; start += LANES, tiles += step) {
        const Complexes *from = fourier->values + start;
        const int count = fourier->length - start;
        Floats real[LANES], imaginary[LANES];
        for (int i = 0; i < LANES; i++) real[i] = i < count ? from[i].real : broadcast(0);
        transpose(real);
        for (int i = 0; i < LANES; i++) tiles[i].real = real[i];
        for (int i = 0; i < LANES; i++) imaginary[i] = i < count ? from[i].imaginary : broadcast(0);
        transpose(imaginary);
        for (int i = 0; i < LANES; i++) tiles[i].imaginary = imaginary[i];
    }
}

/* Fill `fourier->values` from tiles that are `step` apart. */
static inline void load_tiles(Fourier *fourier, const Complexes *tiles, size_t step) {
    for (int start = 0; start < fourier->length; start += LANES, tiles += step)
        memcpy(fourier->values + start, tiles, min_int(fourier->length - start, LANES) * sizeof *tiles);
}

#endif
