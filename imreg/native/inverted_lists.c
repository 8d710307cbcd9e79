/* The nearest codes among those that are filed under a few words. A code is a descriptor of LENGTH signed bytes. */

#include "core.h"

enum {
    LENGTH = 64,
    AHEAD = 8, /* the members of a list lie anywhere in memory, so each is fetched this many turns early */
};

/* The members of word w are members[starts[w]] up to members[starts[w + 1]]. Each is a row of `codes`. */
typedef struct {
    const int8_t *codes;
    const int32_t *starts;
    const int32_t *members;
} Lists;

static inline int32_t squared_distance(const int8_t *a, const int8_t *b) {
    int32_t sum = 0;
    for (int i = 0; i < LENGTH; i++) {
        const int16_t difference = (int16_t)(a[i] - b[i]);
        sum += difference * difference;
    }
    return sum;
}

/* Put a row into a list that is sorted by distance, from which the last drops out. */
static void insert(int32_t row, int32_t square, int32_t *rows, int32_t *squares, int ranks) {
    int place = ranks - 1;
    for (; place > 0 && squares[place - 1] > square; place--) {
        rows[place] = rows[place - 1];
        squares[place] = squares[place - 1];
    }
    rows[place] = row;
    squares[place] = square;
}

/* For each query, improve its `ranks` best rows and squared distances by the members of its `probes` words. */
KERNEL void nearest_listed(const Lists *lists, const int8_t *queries, int count, const int32_t *words, int probes,
                           int ranks, int32_t *rows, int32_t *squares) {
    for (int query = 0; query < count; query++, queries += LENGTH, words += probes, rows += ranks, squares += ranks)
        for (int probe = 0; probe < probes; probe++) {
            const int end = lists->starts[words[probe] + 1];
            for (int i = lists->starts[words[probe]]; i < end; i++) {
                __builtin_prefetch(lists->codes + (size_t)lists->members[min_int(i + AHEAD, end - 1)] * LENGTH);
                const int32_t row = lists->members[i];
                const int32_t square = squared_distance(queries, lists->codes + (size_t)row * LENGTH);
                if (square < squares[ranks - 1]) insert(row, square, rows, squares, ranks);
            }
        }
}
