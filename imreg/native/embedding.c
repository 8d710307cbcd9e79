/* Depth-first search for an exact copy of one graph in another: subgraph isomorphism by backtracking.

   A query node's partner in the target is its image, and that query node is the partner's owner. */

#include "core.h"

enum { NONE = -1 };
enum { ABSENT = 0, FOUND = 1, OUT_OF_BUDGET = 2 };

/* Node i's edges are the entries from `starts[i]` up to `starts[i + 1]`. */
typedef struct {
    int64_t size;
    const int64_t *starts;
    const int64_t *neighbours;
    const int64_t *arcs; /* for each entry, a bit for each direction in which an arc runs */
    const bool *has_loop;
    const int64_t *labels;
} Graph;

typedef struct {
    Graph query, target;
    bool is_induced;
    int64_t budget; /* how many more nodes and edges may be visited */
    int64_t *image_of;
    int64_t *owner_of;
    int64_t *wanted_arcs; /* between the node that is being placed and each placed neighbour; else 0 */
} Search;

static inline int64_t degree(const Graph *graph, int64_t node) { return graph->starts[node + 1] - graph->starts[node]; }

/* Whether `image` is free, and could stand for `node` whatever their neighbours are. */
static inline bool suits(const Search *search, int64_t node, int64_t image) {
    const Graph *query = &search->query;
    const Graph *target = &search->target;
    if (search->owner_of[image] != NONE || target->labels[image] != query->labels[node]) return false;
    if (degree(target, image) < degree(query, node)) return false;
    if (query->has_loop[node]) return target->has_loop[image];
    return !(search->is_induced && target->has_loop[image]);
}

/* Whether `image` has the wanted arcs to the images of all placed neighbours; if induced, and no others. */
static inline bool keeps_arcs(Search *search, int64_t image, int64_t placed_neighbours) {
    const Graph *target = &search->target;
    int64_t kept = 0;
    for (int64_t entry = target->starts[image]; entry < target->starts[image + 1]; entry++) {
        search->budget--;
        const int64_t owner = search->owner_of[target->neighbours[entry]];
        if (owner == NONE) continue;
        const int64_t wanted = search->wanted_arcs[owner];
        const int64_t present = target->arcs[entry];
        if (wanted & ~present) return false;
        if (search->is_induced && wanted != present) return false;
        if (wanted) kept++;
    }
    return kept == placed_neighbours;
}

/* The next image that fits `node`, or NONE. `tried` counts the candidates that have been looked at. */
static inline int64_t next_image(Search *search, int64_t node, int64_t *tried) {
    const Graph *query = &search->query;
    const Graph *target = &search->target;
    const int64_t first = query->starts[node];
    const int64_t end = query->starts[node + 1];
    search->budget -= end - first;

    /* The image lies beside every placed neighbour's image, so look around the one with the fewest edges. */
    int64_t anchor = NONE;
    int64_t placed_neighbours = 0;
    for (int64_t entry = first; entry < end; entry++) {
        const int64_t image = search->image_of[query->neighbours[entry]];
        if (image == NONE) continue;
        search->wanted_arcs[query->neighbours[entry]] = query->arcs[entry];
        placed_neighbours++;
        if (anchor == NONE || degree(target, image) < degree(target, anchor)) anchor = image;
    }

    const int64_t candidates = anchor == NONE ? target->size : degree(target, anchor);
    int64_t found = NONE;
    int64_t next = *tried;
    for (; found == NONE && next < candidates; next++) {
        const int64_t image = anchor == NONE ? next : target->neighbours[target->starts[anchor] + next];
        search->budget--;
        if (suits(search, node, image) && keeps_arcs(search, image, placed_neighbours)) found = image;
    }
    *tried = next;
    for (int64_t entry = first; entry < end; entry++) search->wanted_arcs[query->neighbours[entry]] = 0;
    return found;
}

static int backtrack(Search search, const int64_t *order, int64_t *tried) {
    int64_t depth = 0;
    while (depth < search.query.size) {
        const int64_t node = order[depth];
        const int64_t earlier = search.image_of[node];
        if (earlier != NONE) search.owner_of[earlier] = NONE;
        search.image_of[node] = NONE;

        const int64_t image = next_image(&search, node, &tried[depth]);
        if (image != NONE) {
            search.image_of[node] = image;
            search.owner_of[image] = node;
            depth++;
        } else if (depth == 0) {
            return ABSENT;
        } else {
            tried[depth] = 0;
            depth--;
        }
        if (search.budget < 0 && depth < search.query.size) return OUT_OF_BUDGET;
    }
    return FOUND;
}

/* Place the query's nodes in `order`. If it returns FOUND, `images` holds the embedding. */
KERNEL int search_embedding(const Graph *query, const Graph *target, const int64_t *order, bool is_induced,
                            int64_t budget, int64_t *images) {
    int64_t *owners = allocate(target->size, sizeof *owners);
    int64_t *wanted_arcs = allocate(query->size, sizeof *wanted_arcs);
    int64_t *tried = allocate(query->size, sizeof *tried);
    int outcome = OUT_OF_MEMORY;
    if (owners && wanted_arcs && tried) {
        for (int64_t node = 0; node < query->size; node++) images[node] = NONE;
        for (int64_t node = 0; node < target->size; node++) owners[node] = NONE;
        const Search search = {*query, *target, is_induced, budget, images, owners, wanted_arcs};
        outcome = backtrack(search, order, tried);
    }
    free(owners);
    free(wanted_arcs);
    free(tried);
    return outcome;
}
