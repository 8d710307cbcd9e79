/* The steps of one wave of consensus growth: look around the matching, predict, find partners, accept the likely ones.
   matchers/topology/growth.py runs the waves, and explains the method. */

#include "core.h"
#include "planar.h"

enum { MOST_ANCHORS = 200 };            /* matches that vote on predictions; more add cost and little precision */
static const double PRIOR_SPREAD = 0.3; /* the relative error of a seed's linear map */
static const double FULL_EVIDENCE = 3;  /* log odds beyond which a match's vote gains no more weight */
static const double HALF_WEIGHT = 4;    /* the squared Mahalanobis distance that halves a match's vote */

/* growth.py mirrors these five structs. */

typedef struct {
    int64_t query, target;
    double evidence; /* the log odds that the pair is right */
    double misfit;   /* its squared Mahalanobis distance from the prediction */
} Match;

typedef struct {
    int64_t query, target;
    double odds; /* the log odds that the pair is right, if it lies just where it was predicted */
} Partner;

/* Where a query node should lie in the target, with the variance along each axis and the local linear map. */
typedef struct {
    Point position;
    double variance;
    Linear map;
} Prediction;

typedef struct {
    const Point *query, *target;
    const int64_t *starts, *neighbours; /* the query's adjacency, in compressed rows */
    Match *matches;
    int64_t *view;           /* the query nodes in view */
    bool *is_in_view;        /* for each query node */
    Prediction *predictions; /* for each query node, but up to date only for those in view */
    Linear prior;            /* the seed's map */
    double bend, radius;
    double evidence; /* of all matches together */
    int query_count, target_count, match_count, view_count;
} Growth;

typedef struct {
    const int64_t *pairs; /* a query node and a target node for each candidate */
    const double *odds;   /* prior log odds, plus the log of the area where a wrong one could fall over 2 pi */
    const Linear *maps;   /* NULL if they are unknown */
    Partner *partners;    /* room for all candidates */
    double gate, map_tolerance;
    int count;
} Shortlist;

/* Looking */

static void bring_into_view(Growth *growth, int64_t node) {
    if (growth->is_in_view[node]) return;
    growth->is_in_view[node] = true;
    growth->view[growth->view_count++] = node;
}

static void clear_view(Growth *growth) {
    while (growth->view_count > 0) growth->is_in_view[growth->view[--growth->view_count]] = false;
}

/* View the nodes within `rings` edges of a matched one, by breadth-first search. */
KERNEL void growth_look_around(Growth *growth, int rings) {
    clear_view(growth);
    for (int i = 0; i < growth->match_count; i++) bring_into_view(growth, growth->matches[i].query);
    int next = 0;
    for (int ring = 0; ring < rings; ring++) {
        for (const int end = growth->view_count; next < end; next++) {
            const int64_t node = growth->view[next];
            for (int64_t entry = growth->starts[node]; entry < growth->starts[node + 1]; entry++)
                bring_into_view(growth, growth->neighbours[entry]);
        }
    }
}

KERNEL void growth_look_everywhere(Growth *growth) {
    for (int node = 0; node < growth->query_count; node++) bring_into_view(growth, node);
}

/* Predicting, by moving least squares */

static double at_least_zero(double value) { return value < 0 ? 0 : value; }

/* The matches that vote, from (x, y) in the query to (u, v) in the target. Both are measured from the first of them,
   so that large coordinates cost no precision. All are doubles, which lets the loop over them vectorise. */
typedef struct {
    double x[MOST_ANCHORS], y[MOST_ANCHORS], u[MOST_ANCHORS], v[MOST_ANCHORS];
    double node[MOST_ANCHORS], trust[MOST_ANCHORS];
    Point query_origin, target_origin;
    int count;
} Anchors;

/* The anchors' weighted means and covariances, as one node sees them. */
typedef struct {
    Point source_mean, image_mean;
    Linear source_covariance, cross_covariance;
    double votes; /* the effective sample size */
} Moments;

static void choose_anchors(const Growth *growth, Anchors *anchors) {
    anchors->count = min_int(growth->match_count, MOST_ANCHORS);
    anchors->query_origin = growth->query[growth->matches[0].query];
    anchors->target_origin = growth->target[growth->matches[0].target];
    for (int i = 0; i < anchors->count; i++) {
        const Match match = growth->matches[(int64_t)i * growth->match_count / anchors->count];
        const Point source = difference(growth->query[match.query], anchors->query_origin);
        const Point image = difference(growth->target[match.target], anchors->target_origin);
        anchors->x[i] = source.x;
        anchors->y[i] = source.y;
        anchors->u[i] = image.x;
        anchors->v[i] = image.y;
        anchors->node[i] = (double)match.query;
        anchors->trust[i] = fmin(match.evidence, FULL_EVIDENCE) / (1 + match.misfit / HALF_WEIGHT);
    }
}

/* An anchor's weight is its trust within `radius` of the point, and beyond falls with the fourth power of distance. */
static Moments moments_around(Point point, const Anchors *anchors, double radius, double left_out) {
    const double closeness = 1 / (radius * radius);
    double total = 0, squares = 0, x = 0, y = 0, u = 0, v = 0;
    double xx = 0, xy = 0, yy = 0, ux = 0, uy = 0, vx = 0, vy = 0;
#pragma omp simd reduction(+ : total, squares, x, y, u, v, xx, xy, yy, ux, uy, vx, vy)
    for (int i = 0; i < anchors->count; i++) {
        const double falloff = 1 + closeness * squared_distance(point, (Point){anchors->x[i], anchors->y[i]});
        const double vote = anchors->trust[i] / (falloff * falloff);
        const double weight = anchors->node[i] == left_out ? 0 : vote;
        const double weighted_x = weight * anchors->x[i], weighted_y = weight * anchors->y[i];
        total += weight;
        squares += weight * weight;
        x += weighted_x;
        y += weighted_y;
        u += weight * anchors->u[i];
        v += weight * anchors->v[i];
        xx += weighted_x * anchors->x[i];
        xy += weighted_x * anchors->y[i];
        yy += weighted_y * anchors->y[i];
        ux += weighted_x * anchors->u[i];
        uy += weighted_y * anchors->u[i];
        vx += weighted_x * anchors->v[i];
        vy += weighted_y * anchors->v[i];
    }
    const double share = 1 / total;
    const Point from = {x * share, y * share}, to = {u * share, v * share};
    return (Moments){
        .source_mean = from,
        .image_mean = to,
        .source_covariance = combined(outer(from, scaled(from, -1)), (Linear){xx, xy, xy, yy}, share),
        .cross_covariance = combined(outer(to, scaled(from, -1)), (Linear){ux, uy, vx, vy}, share),
        .votes = total * total / squares,
    };
}

/* Ridge regression, which falls back on the seed's map in directions that the anchors leave open. The variance has
   three parts: the node's own noise, the error of the regression, and the bending on the way from the anchors. */
static Prediction predict(const Growth *growth, const Anchors *anchors, int64_t node, double noise, bool leave_out) {
    const Point point = difference(growth->query[node], anchors->query_origin);
    const Moments around = moments_around(point, anchors, growth->radius, leave_out ? (double)node : -1);
    const double area_scale = fabs(determinant(growth->prior));
    const double ridge = noise * noise / (PRIOR_SPREAD * PRIOR_SPREAD * area_scale * around.votes);
    const Linear precision = inverse(combined(around.source_covariance, (Linear){1, 0, 0, 1}, ridge));
    const Linear map = composed(combined(around.cross_covariance, growth->prior, ridge), precision);

    const Point offset = difference(point, around.source_mean);
    const double leverage = at_least_zero(dot(offset, apply(precision, offset)));
    const double scatter = at_least_zero(around.source_covariance.xx + around.source_covariance.yy);
    const double bending = growth->bend * growth->bend * area_scale * (dot(offset, offset) + scatter / 4);
    return (Prediction){
        .position = moved(moved(anchors->target_origin, around.image_mean, 1), apply(map, offset), 1),
        .variance = noise * noise * (1 + (1 + leverage) / around.votes) + bending,
        .map = map,
    };
}

/* Predict every node in view. With `leave_out`, a matched node has no vote on itself. There must be a match. */
KERNEL void growth_predict(Growth *growth, double noise, bool leave_out) {
    Anchors anchors;
    choose_anchors(growth, &anchors);
    for (int i = 0; i < growth->view_count; i++)
        growth->predictions[growth->view[i]] = predict(growth, &anchors, growth->view[i], noise, leave_out);
}

/* Finding partners */

/* List the candidates in view that lie within the gate of their prediction and agree with its map, and count them. */
KERNEL int growth_shortlisted_partners(const Growth *growth, Shortlist *shortlist) {
    int found = 0;
    for (size_t i = 0; i < (size_t)shortlist->count; i++) {
        const int64_t query = shortlist->pairs[2 * i], target = shortlist->pairs[2 * i + 1];
        if (!growth->is_in_view[query]) continue;
        const Prediction *expected = &growth->predictions[query];
        const double miss = squared_distance(growth->target[target], expected->position);
        if (!(miss < shortlist->gate * expected->variance)) continue;
        if (shortlist->maps && !are_similar(shortlist->maps[i], expected->map, shortlist->map_tolerance)) continue;
        shortlist->partners[found++] = (Partner){query, target, shortlist->odds[i] - log(expected->variance)};
    }
    return found;
}

/* Accepting */

static int likeliest_first(const void *first, const void *second) {
    const Match *a = first, *b = second;
    if (a->evidence != b->evidence) return a->evidence > b->evidence ? -1 : 1;
    if (a->query != b->query) return a->query < b->query ? -1 : 1;
    return (a->target > b->target) - (a->target < b->target);
}

static bool is_usable(const Growth *growth, Partner partner) {
    return partner.query >= 0 && partner.query < growth->query_count && growth->is_in_view[partner.query] &&
           partner.target >= 0 && partner.target < growth->target_count;
}

/* The partners that are likelier to be right than to lie there by chance, the likeliest first. */
static int likely_matches(const Growth *growth, const Partner *partners, int count, Match *likely) {
    int found = 0;
    for (int i = 0; i < count; i++) {
        const Partner partner = partners[i];
        if (!is_usable(growth, partner)) continue;
        const Prediction *expected = &growth->predictions[partner.query];
        const double misfit = squared_distance(growth->target[partner.target], expected->position) / expected->variance;
        const double evidence = partner.odds - misfit / 2;
        if (evidence > 0) likely[found++] = (Match){partner.query, partner.target, evidence, misfit};
    }
    qsort(likely, found, sizeof *likely, likeliest_first);
    return found;
}

/* Replace the matching. Each query node asks for its likeliest partner, and each target goes to the likeliest asker. */
KERNEL int growth_accept(Growth *growth, const Partner *partners, int count) {
    Match *likely = allocate(count, sizeof *likely);
    bool *has_asked = allocate(growth->query_count, sizeof *has_asked);
    bool *is_taken = allocate(growth->target_count, sizeof *is_taken);
    const bool is_allocated = likely && has_asked && is_taken;
    if (is_allocated) {
        const int likely_count = likely_matches(growth, partners, count, likely);
        growth->match_count = 0;
        growth->evidence = 0;
        for (int i = 0; i < likely_count; i++) {
            const Match match = likely[i];
            if (has_asked[match.query]) continue;
            has_asked[match.query] = true;
            if (is_taken[match.target]) continue;
            is_taken[match.target] = true;
            growth->matches[growth->match_count++] = match;
            growth->evidence += match.evidence;
        }
    }
    free(likely);
    free(has_asked);
    free(is_taken);
    return is_allocated ? OK : OUT_OF_MEMORY;
}
