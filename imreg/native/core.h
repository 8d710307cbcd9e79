/* What every kernel shares. docs/core.md says how to write one. */

#ifndef IMREG_CORE_H
#define IMREG_CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* Marks a function that Python calls. kernel.py reads the types of its arguments from the definition. */
#if defined(_WIN32)
#define KERNEL __declspec(dllexport)
#else
#define KERNEL __attribute__((visibility("default")))
#endif

/* For a helper that is only quick once its caller's constants are folded into it. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* The size of a vector register, for a type with `__attribute__((vector_size(VECTOR_BYTES)))`. */
#if defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

/* A kernel that returns `int` returns one of these, or a count. Python raises MemoryError for the second. */
enum { OK = 0, OUT_OF_MEMORY = -1 };

/* Zeroed room for `count` items, to be given back with `free`. Unlike calloc's, NULL always means failure. */
static inline void *allocate(size_t count, size_t item_size) { return calloc(count > 0 ? count : 1, item_size); }

static inline int min_int(int a, int b) { return a < b ? a : b; }
static inline int max_int(int a, int b) { return a > b ? a : b; }

#endif
