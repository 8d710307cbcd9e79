/* Nearest neighbours between two sets of descriptors, by brute force.
 *
 * The table of all dot products is a matrix product. It is computed in tiles that fit in the registers, and is never
 * stored: each tile is offered to the lists of the best so far, of its rows and of its columns alike.
 *
 * Where the processor multiplies bytes faster than floats, the caller may let the descriptors be rounded to bytes. The
 * rounding only chooses the neighbours, whose similarities are then computed again in full.
 */
#include "core.h"
#include "lanes.h"

#if defined(__AVX2__)
#define MULTIPLIES_BYTES true
#else
#define MULTIPLIES_BYTES false
#endif

enum {
    ROWS = LANES == 16 ? 8 : 4, /* a tile's descriptors from the first set: as many as the registers hold */
    COLUMNS = 2 * LANES,        /* and from the second */
    RANKS = 8,                  /* the length of a list of neighbours */
    TOP_BYTE = 127,             /* the sum of two products of such bytes still fits in 16 bits */
};

typedef struct {
    const float *values; /* (count, length) */
    int count, length;
} Descriptors;

/* A descriptor's most similar ones in the other set, the best first. */
typedef struct {
    float similarities[RANKS];
    int32_t indices[RANKS];
} List;

/* One entry of a descriptor, or four rounded ones. */
typedef union {
    float value;
    int32_t bytes;
} Word;

/* A set as the tiles read it: in groups of `width` descriptors, whose words are interleaved. */
typedef struct {
    Word *words;
    float *steps;   /* of each rounded descriptor: what one unit of its bytes is worth */
    float *offsets; /* in the first set what a zero byte is worth, and in the second the sum of the entries */
    int count, width;
    int depth; /* words for each descriptor */
} Packed;

/* The similarities of ROWS descriptors to COLUMNS others. */
typedef struct {
    float values[ROWS][COLUMNS];
} Tile;

/* Packing */

static bool reserve(Packed *packed, int count, int width, int depth) {
    size_t padded = (size_t)count + width;
    packed->words = allocate(padded * depth, sizeof(Word));
    packed->steps = allocate(padded, sizeof(float));
    packed->offsets = allocate(padded, sizeof(float));
    packed->count = count;
    packed->width = width;
    packed->depth = depth;
    return packed->words && packed->steps && packed->offsets;
}

static void release(Packed *packed) {
    free(packed->words);
    free(packed->steps);
    free(packed->offsets);
}

static Word *first_word(const Packed *packed, int index) {
    int place = index % packed->width;
    return packed->words + (size_t)(index - place) * packed->depth + place;
}

static void pack_floats(Descriptors set, Packed *packed) {
    for (int index = 0; index < set.count; index++) {
        Word *words = first_word(packed, index);
        const float *values = set.values + (size_t)index * set.length;
        for (size_t i = 0; i < (size_t)set.length; i++) words[i * packed->width].value = values[i];
    }
}

/* The LANES entries of a descriptor from `start` on, with zeros past its end. */
static Floats entries_from(const float *values, int length, int start) {
    if (start + LANES <= length) return load_floats(values + start);
    float rest[LANES] = {0};
    memcpy(rest, values + start, (size_t)(length - start) * sizeof(float));
    return load_floats(rest);
}

typedef struct {
    float low, high, sum; /* the range from `low` to `high` includes zero */
} Summary;

static Summary summarise(const float *values, int length) {
    Floats lows = {0}, highs = {0}, sums = {0};
    for (int i = 0; i < length; i += LANES) {
        Floats entries = entries_from(values, length, i);
        lows = smaller(entries, lows);
        highs = larger(entries, highs);
        sums += entries;
    }
    Summary summary = {.sum = sum_of_lanes(sums)};
    for (int lane = 0; lane < LANES; lane++) {
        if (lows[lane] < summary.low) summary.low = lows[lane];
        if (highs[lane] > summary.high) summary.high = highs[lane];
    }
    return summary;
}

/* Store each entry as the nearest byte to (entry - zero) / step. */
static void round_descriptor(const float *values, int length, float zero, Packed *packed, int index) {
    typedef int8_t Bytes __attribute__((vector_size(LANES)));
    Word *words = first_word(packed, index);
    float gain = 1 / packed->steps[index];
    for (int i = 0; i < length; i += LANES) {
        Floats scaled = (entries_from(values, length, i) - zero) * gain;
        scaled = clamped(scaled, broadcast(-TOP_BYTE), broadcast(TOP_BYTE));
        Ints nearest = as_ints(scaled + (TOP_BYTE + 0.5f)) - TOP_BYTE;
        Bytes bytes = __builtin_convertvector(nearest, Bytes);
        for (int lane = 0; lane < LANES && i + lane < length; lane += 4)
            memcpy(&words[(i + lane) / 4 * packed->width], (const char *)&bytes + lane, 4);
    }
}

/* The instructions multiply unsigned bytes by signed ones, so the first set is counted from its lowest entry. */
static void pack_unsigned(Descriptors set, Packed *packed) {
    for (int index = 0; index < set.count; index++) {
        const float *values = set.values + (size_t)index * set.length;
        Summary summary = summarise(values, set.length);
        packed->steps[index] = (summary.high - summary.low) / TOP_BYTE + 1e-30f;
        packed->offsets[index] = summary.low;
        round_descriptor(values, set.length, summary.low, packed, index);
    }
}

static void pack_signed(Descriptors set, Packed *packed) {
    for (int index = 0; index < set.count; index++) {
        const float *values = set.values + (size_t)index * set.length;
        Summary summary = summarise(values, set.length);
        packed->steps[index] = fmaxf(summary.high, -summary.low) / TOP_BYTE + 1e-30f;
        packed->offsets[index] = summary.sum;
        round_descriptor(values, set.length, 0, packed, index);
    }
}

/* The tiles */

static void multiply_floats(const Packed *ours, int row, const Packed *theirs, int column, Tile *tile) {
    const Word *left = ours->words + (size_t)row * ours->depth;
    const Word *right = theirs->words + (size_t)column * ours->depth;
    Floats sums[ROWS][2] = {0};
    for (int i = 0; i < ours->depth; i++, left += ROWS, right += COLUMNS)
        for (int half = 0; half < 2; half++)
            for (int r = 0; r < ROWS; r++) sums[r][half] += left[r].value * load_floats(&right[half * LANES].value);
    for (int half = 0; half < 2; half++)
        for (int r = 0; r < ROWS; r++) store_floats(&tile->values[r][half * LANES], sums[r][half]);
}

/* Add to each lane the dot product of the four unsigned bytes of `left` with its own four signed ones in `right`. */
static inline Ints add_byte_products(Ints sums, int32_t left, Ints right) {
#if defined(__AVX512VNNI__)
    return (Ints)_mm512_dpbusd_epi32((__m512i)sums, _mm512_set1_epi32(left), (__m512i)right);
#elif defined(__AVX2__)
    __m256i pairs = _mm256_maddubs_epi16(_mm256_set1_epi32(left), (__m256i)right);
    return sums + (Ints)_mm256_madd_epi16(pairs, _mm256_set1_epi16(1));
#else
    for (int shift = 0; shift < 32; shift += 8) {
        Ints signed_bytes = (((right >> shift) & 255) ^ 128) - 128;
        sums += ((left >> shift) & 255) * signed_bytes;
    }
    return sums;
#endif
}

static void multiply_bytes(const Packed *ours, int row, const Packed *theirs, int column, Tile *tile) {
    const Word *left = ours->words + (size_t)row * ours->depth;
    const Word *right = theirs->words + (size_t)column * ours->depth;
    Ints sums[ROWS][2] = {0};
    for (int i = 0; i < ours->depth; i++, left += ROWS, right += COLUMNS)
        for (int half = 0; half < 2; half++) {
            Ints bytes = load_ints(&right[half * LANES].bytes);
            for (int r = 0; r < ROWS; r++) sums[r][half] = add_byte_products(sums[r][half], left[r].bytes, bytes);
        }
    for (int half = 0; half < 2; half++) {
        Floats steps = load_floats(theirs->steps + column + half * LANES);
        Floats totals = load_floats(theirs->offsets + column + half * LANES);
        for (int r = 0; r < ROWS; r++) {
            Floats products = as_floats(sums[r][half]);
            Floats similarities = products * steps * ours->steps[row + r] + totals * ours->offsets[row + r];
            store_floats(&tile->values[r][half * LANES], similarities);
        }
    }
}

/* The lists */

static void clear(List *list) {
    for (int rank = 0; rank < RANKS; rank++) {
        list->similarities[rank] = -INFINITY;
        list->indices[rank] = 0;
    }
}

/* Put a neighbour behind all that are at least as similar. The last of the list drops out. */
static inline void insert(List *list, int index, float similarity) {
#if defined(__AVX2__)
    /* All ranks at once, since a loop's end would be mispredicted nearly every time. */
    const __m256i from_before = _mm256_setr_epi32(0, 0, 1, 2, 3, 4, 5, 6);
    __m256 similarities = _mm256_loadu_ps(list->similarities);
    __m256 indices = _mm256_loadu_ps((const float *)list->indices);
    __m256 newcomer = _mm256_set1_ps(similarity);
    __m256 is_beaten = _mm256_cmp_ps(newcomer, similarities, _CMP_GT_OQ);
    __m256 moves_down = _mm256_blend_ps(_mm256_permutevar8x32_ps(is_beaten, from_before), _mm256_setzero_ps(), 1);
    __m256 similarities_before = _mm256_permutevar8x32_ps(similarities, from_before);
    __m256 indices_before = _mm256_permutevar8x32_ps(indices, from_before);
    __m256 new_similarities = _mm256_blendv_ps(newcomer, similarities_before, moves_down);
    __m256 new_indices = _mm256_blendv_ps((__m256)_mm256_set1_epi32(index), indices_before, moves_down);
    _mm256_storeu_ps(list->similarities, _mm256_blendv_ps(similarities, new_similarities, is_beaten));
    _mm256_storeu_ps((float *)list->indices, _mm256_blendv_ps(indices, new_indices, is_beaten));
#else
    int rank = RANKS - 1;
    if (!(similarity > list->similarities[rank])) return;
    for (; rank > 0 && similarity > list->similarities[rank - 1]; rank--) {
        list->similarities[rank] = list->similarities[rank - 1];
        list->indices[rank] = list->indices[rank - 1];
    }
    list->similarities[rank] = similarity;
    list->indices[rank] = index;
#endif
}

/* The state of a search, while it passes down one panel of COLUMNS descriptors of the second set. */
typedef struct {
    List *forward, *backward; /* of the first set and of the second */
    int wanted;               /* the ranks of each list that must be right */
    int column;               /* the panel's first */
    uint32_t real;            /* a bit for each of its columns that is not padding */
    float bars[COLUMNS];      /* what a similarity must beat to enter a column's list */
} Panel;

/* A bit for each entry of a tile's row that is above its bar. */
static inline uint32_t entries_above(const float *entries, Floats left_bars, Floats right_bars) {
    uint32_t left = lanes_above(load_floats(entries), left_bars);
    uint32_t right = lanes_above(load_floats(entries + LANES), right_bars);
    return left | right << LANES;
}

/* Offer a tile to the lists of its rows and columns.
 *
 * Few entries enter a list, and the processor cannot predict which. So those are noted first, as bits. */
static void offer(const Tile *tile, int row, int rows, Panel *panel) {
    Floats left_bars = load_floats(panel->bars);
    Floats right_bars = load_floats(panel->bars + LANES);
    enum { ROWS_AT_ONCE = 64 / COLUMNS };
    for (int first = 0; first < rows; first += ROWS_AT_ONCE) {
        uint64_t hits = 0;
        for (int r = first; r < min_int(first + ROWS_AT_ONCE, rows); r++) {
            Floats bar = broadcast(panel->forward[row + r].similarities[panel->wanted - 1]);
            uint64_t found = entries_above(tile->values[r], smaller(bar, left_bars), smaller(bar, right_bars));
            hits |= (found & panel->real) << (r - first) * COLUMNS;
        }
        for (; hits; hits &= hits - 1) {
            int r = first + __builtin_ctzll(hits) / COLUMNS;
            int c = __builtin_ctzll(hits) % COLUMNS;
            insert(&panel->forward[row + r], panel->column + c, tile->values[r][c]);
            if (!panel->backward) continue;
            List *list = &panel->backward[panel->column + c];
            insert(list, row + r, tile->values[r][c]);
            panel->bars[c] = list->similarities[panel->wanted - 1];
        }
    }
}

/* Replace the similarities of rounded descriptors by the true ones, and sort each list again. */
static void rescore(Descriptors owners, Descriptors others, int wanted, List *lists) {
    for (size_t owner = 0; owner < (size_t)owners.count; owner++) {
        const float *own = owners.values + owner * owners.length;
        List rough = lists[owner];
        clear(&lists[owner]);
        for (int rank = 0; rank < min_int(wanted, others.count); rank++) {
            const float *other = others.values + (size_t)rough.indices[rank] * others.length;
            insert(&lists[owner], rough.indices[rank], dot_product(own, other, owners.length));
        }
    }
}

static void search(const Packed *ours, const Packed *theirs, bool is_rounded, Panel panel) {
    for (panel.column = 0; panel.column < theirs->count; panel.column += COLUMNS) {
        panel.real = UINT32_MAX >> (32 - min_int(theirs->count - panel.column, COLUMNS));
        for (int c = 0; c < COLUMNS; c++) panel.bars[c] = panel.backward ? -INFINITY : INFINITY;
        for (int row = 0; row < ours->count; row += ROWS) {
            Tile tile;
            if (is_rounded)
                multiply_bytes(ours, row, theirs, panel.column, &tile);
            else
                multiply_floats(ours, row, theirs, panel.column, &tile);
            offer(&tile, row, min_int(ours->count - row, ROWS), &panel);
        }
    }
}

/* Fill the first `wanted` ranks of a list for each descriptor. `backward` may be NULL. */
KERNEL int neighbours(const float *our_values, int our_count, const float *their_values, int their_count, int length,
                      int wanted, bool may_round, List *forward, List *backward) {
    const Descriptors ours = {our_values, our_count, length};
    const Descriptors theirs = {their_values, their_count, length};
    const bool is_rounded = may_round && MULTIPLIES_BYTES;
    const int depth = is_rounded ? (length + 3) / 4 : length;
    Packed rows = {0}, columns = {0};
    const bool has_room = reserve(&rows, our_count, ROWS, depth) && reserve(&columns, their_count, COLUMNS, depth);

    if (has_room) {
        if (is_rounded) {
            pack_unsigned(ours, &rows);
            pack_signed(theirs, &columns);
        } else {
            pack_floats(ours, &rows);
            pack_floats(theirs, &columns);
        }
        for (int i = 0; i < our_count; i++) clear(&forward[i]);
        for (int i = 0; backward && i < their_count; i++) clear(&backward[i]);
        Panel panel = {.forward = forward, .backward = backward, .wanted = wanted};
        search(&rows, &columns, is_rounded, panel);
        if (is_rounded) rescore(ours, theirs, wanted, forward);
        if (is_rounded && backward) rescore(theirs, ours, wanted, backward);
    }
    release(&rows);
    release(&columns);
    return has_room ? OK : OUT_OF_MEMORY;
}
