/* The first occurrence of each distinct key, found with a hash table. */

#include "core.h"

enum { EMPTY = 0 };

/* The finaliser of MurmurHash3, which lets every bit of a word change every bit of its hash. */
static uint64_t mixed(uint64_t word) {
    word = (word ^ word >> 33) * 0xFF51AFD7ED558CCDu;
    word = (word ^ word >> 33) * 0xC4CEB9FE1A85EC53u;
    return word ^ word >> 33;
}

static uint64_t hash_of(const uint64_t *key, int words) {
    uint64_t hash = 0;
    for (int i = 0; i < words; i++) hash = mixed(hash ^ key[i]);
    return hash;
}

static bool are_equal(const uint64_t *first, const uint64_t *second, int words) {
    for (int i = 0; i < words; i++)
        if (first[i] != second[i]) return false;
    return true;
}

/* Write the ascending rows at which a key, of so many `words`, is new. Returns how many there are. */
KERNEL int first_occurrences(const uint64_t *keys, int count, int words, int64_t *rows) {
    size_t size = 1; /* a power of two that leaves most slots empty, so that a probe soon ends */
    while (size < 4 * (size_t)count) size *= 2;
    int *table = allocate(size, sizeof *table); /* one more than the row of the key in each slot */
    if (!table) return OUT_OF_MEMORY;

    int found = 0;
    for (int row = 0; row < count; row++) {
        const uint64_t *key = keys + (size_t)row * words;
        size_t slot = hash_of(key, words) & (size - 1);
        while (table[slot] != EMPTY && !are_equal(key, keys + (size_t)(table[slot] - 1) * words, words))
            slot = (slot + 1) & (size - 1);
        if (table[slot] == EMPTY) {
            table[slot] = row + 1;
            rows[found++] = row;
        }
    }
    free(table);
    return found;
}
