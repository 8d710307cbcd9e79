/* The median, by Hoare's selection. */

#ifndef IMREG_SELECTION_H
#define IMREG_SELECTION_H

#include <stddef.h>

/* The upper median of one or more values, which are reordered. NaN gives a useless answer, but stays in bounds. */
static inline double median_of(double *values, ptrdiff_t count) {
    const ptrdiff_t middle = count / 2;
    ptrdiff_t first = 0, last = count - 1;
    while (first < last) {
        const double pivot = values[middle];
        ptrdiff_t low = first, high = last;
        while (low <= high) {
            while (values[low] < pivot) low++;
            while (values[high] > pivot) high--;
            if (low > high) break;
            const double swapped = values[low];
            values[low++] = values[high];
            values[high--] = swapped;
        }
        if (high < middle) first = low;
        if (low > middle) last = high;
    }
    return values[middle];
}

#endif
