/* Seeds for the topology matcher: the triangles and edges of candidates whose own maps agree with their positions. */

#include "core.h"
#include "planar.h"

/* Each candidate pairs a point with its image, and predicts the linear map around them. */
typedef struct {
    const Point *source, *image;
    const Linear *maps;
    double edge_tolerance, map_tolerance;
} Candidates;

typedef struct {
    int64_t corners[3];
    int support; /* the agreeing edges at its corners */
    int row;     /* in the input, which breaks ties */
} Seed;

/* Whether two candidates predict the same map, and each predicts the edge between them. */
static bool agree(const Candidates *candidates, int64_t first, int64_t second) {
    const Point edge = difference(candidates->source[second], candidates->source[first]);
    const Point seen = difference(candidates->image[second], candidates->image[first]);
    const double allowed = candidates->edge_tolerance * candidates->edge_tolerance * dot(seen, seen);
    return squared_distance(apply(candidates->maps[first], edge), seen) < allowed &&
           squared_distance(apply(candidates->maps[second], edge), seen) < allowed &&
           are_similar(candidates->maps[first], candidates->maps[second], candidates->map_tolerance);
}

/* List the edges that agree, and count for each candidate in `support` how many of them meet there. */
static int agreeing_edges(const Candidates *candidates, const int64_t *edges, int count, int *support, Seed *seeds) {
    int found = 0;
    for (int row = 0; row < count; row++) {
        const int64_t *ends = edges + 2 * (size_t)row;
        if (!agree(candidates, ends[0], ends[1])) continue;
        seeds[found++] = (Seed){{ends[0], ends[1], ends[1]}, 0, row};
        support[ends[0]]++;
        support[ends[1]]++;
    }
    for (int i = 0; i < found; i++) seeds[i].support = support[seeds[i].corners[0]] + support[seeds[i].corners[1]];
    return found;
}

static int agreeing_triangles(const Candidates *candidates, const int64_t *triangles, int count, const int *support,
                              Seed *seeds) {
    int found = 0;
    for (int row = 0; row < count; row++) {
        const int64_t *corners = triangles + 3 * (size_t)row;
        const int64_t a = corners[0], b = corners[1], c = corners[2];
        if (support[a] < 2 || support[b] < 2 || support[c] < 2) continue;
        if (agree(candidates, a, b) && agree(candidates, b, c) && agree(candidates, c, a))
            seeds[found++] = (Seed){{a, b, c}, support[a] + support[b] + support[c], row};
    }
    return found;
}

static int best_supported_first(const void *first, const void *second) {
    const Seed *a = first, *b = second;
    return a->support != b->support ? b->support - a->support : a->row - b->row;
}

static void write_ranked(Seed *seeds, int count, int64_t *ranked) {
    qsort(seeds, count, sizeof *seeds, best_supported_first);
    for (int i = 0; i < count; i++)
        for (int corner = 0; corner < 3; corner++) *ranked++ = seeds[i].corners[corner];
}

/* Write the agreeing triangles and then the agreeing edges to `ranked`, and return how many there are. */
KERNEL int simplex_seeds(const double *source, const double *image, const double *maps, int count,
                         const int64_t *triangles, int triangle_count, const int64_t *edges, int edge_count,
                         double edge_tolerance, double map_tolerance, int64_t *ranked) {
    const Candidates candidates = {(const Point *)source, (const Point *)image, (const Linear *)maps, edge_tolerance,
                                   map_tolerance};
    int *support = allocate(count, sizeof *support);
    Seed *seeds = allocate((size_t)edge_count + triangle_count, sizeof *seeds);
    int result = OUT_OF_MEMORY;
    if (support && seeds) {
        const int edge_seeds = agreeing_edges(&candidates, edges, edge_count, support, seeds);
        Seed *after = seeds + edge_seeds;
        const int triangle_seeds = agreeing_triangles(&candidates, triangles, triangle_count, support, after);
        write_ranked(after, triangle_seeds, ranked);
        write_ranked(seeds, edge_seeds, ranked + 3 * (size_t)triangle_seeds);
        result = triangle_seeds + edge_seeds;
    }
    free(support);
    free(seeds);
    return result;
}
