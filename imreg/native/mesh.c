/* The edges of a triangulation, and which of its triangles are well shaped.
   Side `s` belongs to triangle s / 3, and runs from its corner s % 3 to the next. */

#include <string.h>

#include "core.h"
#include "planar.h"
#include "selection.h"

enum { LOWER, HIGHER };
enum { OUTSIDE = -1 };

typedef struct {
    int ends[2]; /* the lower node and the higher */
    int index;
} Side;

static int next_side(int side) { return side % 3 == 2 ? side - 2 : side + 1; }

static bool have_same_ends(Side a, Side b) {
    return a.ends[LOWER] == b.ends[LOWER] && a.ends[HIGHER] == b.ends[HIGHER];
}

/* A stable counting sort by one end. `starts` has room for one more than the nodes. */
static void sort_by_end(const Side *sides, int count, int end, int *starts, int node_count, Side *sorted) {
    memset(starts, 0, ((size_t)node_count + 1) * sizeof *starts);
    for (int i = 0; i < count; i++) starts[sides[i].ends[end] + 1]++;
    for (int node = 0; node < node_count; node++) starts[node + 1] += starts[node];
    for (int i = 0; i < count; i++) sorted[starts[sides[i].ends[end]]++] = sides[i];
}

/* All sides in the order of their ends, so that those of one edge are adjacent; or NULL. The caller frees them. */
static Side *sorted_sides(const int64_t *triangles, int side_count, int node_count) {
    Side *sides = allocate(2 * (size_t)side_count, sizeof *sides); /* the second half is for sorting */
    int *starts = allocate((size_t)node_count + 1, sizeof *starts);
    if (!sides || !starts) {
        free(sides);
        free(starts);
        return NULL;
    }
    for (int side = 0; side < side_count; side++) {
        const int from = (int)triangles[side], to = (int)triangles[next_side(side)];
        sides[side] = (Side){{min_int(from, to), max_int(from, to)}, side};
    }
    sort_by_end(sides, side_count, HIGHER, starts, node_count, sides + side_count);
    sort_by_end(sides + side_count, side_count, LOWER, starts, node_count, sides);
    free(starts);
    return sides;
}

/* Write the distinct edges in ascending order, and return how many there are. */
KERNEL int mesh_edges(const int64_t *triangles, int side_count, int node_count, int64_t *edges) {
    Side *sides = sorted_sides(triangles, side_count, node_count);
    if (!sides) return OUT_OF_MEMORY;
    int count = 0;
    for (int i = 0; i < side_count; i++) {
        if (i > 0 && have_same_ends(sides[i], sides[i - 1])) continue;
        *edges++ = sides[i].ends[LOWER];
        *edges++ = sides[i].ends[HIGHER];
        count++;
    }
    free(sides);
    return count;
}

/* For each side, the triangle beyond it. */
static void find_neighbours(const Side *sorted, int side_count, int *beyond) {
    for (int side = 0; side < side_count; side++) beyond[side] = OUTSIDE;
    for (int i = 1; i < side_count; i++) {
        if (!have_same_ends(sorted[i], sorted[i - 1])) continue;
        beyond[sorted[i].index] = sorted[i - 1].index / 3;
        beyond[sorted[i - 1].index] = sorted[i].index / 3;
    }
}

static bool is_on_boundary(int triangle, const int *beyond, const bool *is_kept) {
    for (int side = 3 * triangle; side < 3 * triangle + 3; side++)
        if (beyond[side] == OUTSIDE || !is_kept[beyond[side]]) return true;
    return false;
}

static Point side_vector(const Point *points, const int64_t *triangles, int side) {
    return difference(points[triangles[next_side(side)]], points[triangles[side]]);
}

/* Keep the triangles that are no slivers. Write each one's longest side, and every side, as squared lengths. */
static void measure_triangles(const Point *points, const int64_t *triangles, int count, double sliver, double *squares,
                              double *longest, bool *is_kept) {
    for (int triangle = 0; triangle < count; triangle++) {
        Point vectors[3];
        for (int k = 0; k < 3; k++) {
            vectors[k] = side_vector(points, triangles, 3 * triangle + k);
            const double square = squares[3 * triangle + k] = dot(vectors[k], vectors[k]);
            if (square > longest[triangle]) longest[triangle] = square;
        }
        is_kept[triangle] = fabs(cross(vectors[0], vectors[1])) > sliver * longest[triangle];
    }
}

/* Drop overlong triangles from the boundary, and then those that this has exposed, until there are none. */
static void peel(const double *longest, int count, double limit, const int *beyond, bool *is_kept) {
    for (bool has_changed = true; has_changed;) {
        has_changed = false;
        for (int triangle = 0; triangle < count; triangle++) {
            if (longest[triangle] > limit && is_kept[triangle] && is_on_boundary(triangle, beyond, is_kept)) {
                is_kept[triangle] = false;
                has_changed = true;
            }
        }
    }
}

/* Mark the triangles, of which there is at least one, that are neither slivers nor overlong ones at the boundary. */
KERNEL int mesh_well_shaped(const double *points, int node_count, const int64_t *triangles, int side_count,
                            double sliver, double overlong, bool *is_kept) {
    const int count = side_count / 3;
    Side *sides = sorted_sides(triangles, side_count, node_count);
    int *beyond = allocate(side_count, sizeof *beyond);
    double *squares = allocate(side_count, sizeof *squares);
    double *longest = allocate(count, sizeof *longest);
    const bool is_allocated = sides && beyond && squares && longest;
    if (is_allocated) {
        find_neighbours(sides, side_count, beyond);
        measure_triangles((const Point *)points, triangles, count, sliver, squares, longest, is_kept);
        peel(longest, count, overlong * overlong * median_of(squares, side_count), beyond, is_kept);
    }
    free(sides);
    free(beyond);
    free(squares);
    free(longest);
    return is_allocated ? OK : OUT_OF_MEMORY;
}
