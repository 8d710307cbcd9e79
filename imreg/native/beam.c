/* One step of the beam search by edges: extend each of many rival partial matchings by one node of the query.

   A query node's partner in the target is its image, and that query node is the partner's owner. */

#include <math.h>

#include "core.h"

enum {
    ANCHORS = 3, /* the matched neighbours around whose images to look; several bridge a missing edge */
    UNMATCHED = -1,
    LISTED = -2, /* for a moment, the owner of a target node that is among the candidates already */
};

static const double PI = 3.14159265358979323846;

/* Node i's edges are the entries from `starts[i]` up to `starts[i + 1]`. */
typedef struct {
    const int64_t *starts;
    const int64_t *neighbours;
    const double *weights; /* (entries, channels), NaN for a direction in which no arc runs */
} Graph;

/* What a match gains and costs, in log odds. */
typedef struct {
    const double *edge_gains;   /* for each entry of the query */
    const double *node_gains;   /* for each target node, or NULL */
    const double *degree_gains; /* for each degree that a target node has */
    int degrees;
    int channels;
    double prior_variance; /* of the weights' noise; 0 if weights do not count */
    double prior_weight;   /* as a number of residuals */
    double missing_cost;
    double extra_cost;
    double skip_cost;
} Model;

typedef struct {
    double log_odds;
    double squares; /* the sum of its squared residuals, from which a hypothesis learns the noise */
    double residuals;
} State;

typedef struct {
    int count;
    int placed_count;
    const int64_t *placed; /* the query nodes on which the hypotheses may differ */
    const int32_t *images; /* (count, placed_count) */
    const double *states;  /* a State for each */
    const int64_t *forced; /* the one partner that each must take, or NULL */
} Beam;

/* The matches that all hypotheses share. Each adds its own while it is extended. */
typedef struct {
    size_t query_size;
    int64_t *image_of;
    int64_t *owner_of;
} Matches;

/* What is the same for every hypothesis in this step. */
typedef struct {
    int64_t node;
    Graph query, target;
    Model model;
    Matches matches;
    const int64_t *place_in_row; /* of each query node among the node's neighbours, counted from 1; else 0 */
} Step;

static void add_matches(Matches matches, const Beam *beam, const int32_t *images) {
    for (int i = 0; i < beam->placed_count; i++) {
        matches.image_of[beam->placed[i]] = images[i];
        if (images[i] >= 0) matches.owner_of[images[i]] = beam->placed[i];
    }
}

static void remove_matches(Matches matches, const Beam *beam, const int32_t *images) {
    for (int i = 0; i < beam->placed_count; i++) {
        matches.image_of[beam->placed[i]] = UNMATCHED;
        if (images[i] >= 0) matches.owner_of[images[i]] = UNMATCHED;
    }
}

/* Count the node's matched neighbours, and write the images of the first few into `anchors`. */
static int matched_neighbours(const Step *step, int64_t anchors[ANCHORS]) {
    const Graph query = step->query;
    int count = 0;
    for (int64_t entry = query.starts[step->node]; entry < query.starts[step->node + 1]; entry++) {
        const int64_t image = step->matches.image_of[query.neighbours[entry]];
        if (image == UNMATCHED) continue;
        if (count < ANCHORS) anchors[count] = image;
        count++;
    }
    return count;
}

/* List the free target nodes beside the anchors, each once, and return their number. */
static int list_candidates(const Step *step, const int64_t *anchors, int anchor_count, int64_t *candidates) {
    const Graph target = step->target;
    int64_t *owner_of = step->matches.owner_of;
    int count = 0;
    for (int i = 0; i < anchor_count; i++) {
        const int64_t end = target.starts[anchors[i] + 1];
        for (int64_t entry = target.starts[anchors[i]]; entry < end; entry++) {
            const int64_t candidate = target.neighbours[entry];
            if (owner_of[candidate] != UNMATCHED) continue;
            owner_of[candidate] = LISTED;
            candidates[count++] = candidate;
        }
    }
    for (int i = 0; i < count; i++) owner_of[candidates[i]] = UNMATCHED;
    return count;
}

/* The state after an edge of the query is laid on one of the target. */
static State with_edge(const Step *step, State state, int64_t our_entry, int64_t their_entry) {
    const Model *model = &step->model;
    const double *ours = step->query.weights + our_entry * model->channels;
    const double *theirs = step->target.weights + their_entry * model->channels;
    State next = state;
    double gain = model->edge_gains[our_entry];
    for (int channel = 0; channel < model->channels; channel++) {
        const bool we_have_it = !isnan(ours[channel]);
        const bool they_have_it = !isnan(theirs[channel]);
        if (we_have_it != they_have_it) {
            gain -= we_have_it ? 2 * model->missing_cost : model->extra_cost;
        } else if (we_have_it && model->prior_variance > 0) {
            /* The log of Student's predictive density, given this hypothesis's residuals so far. */
            const double freedom = model->prior_weight + next.residuals;
            const double total = model->prior_weight * model->prior_variance + next.squares;
            const double residual = ours[channel] - theirs[channel];
            gain -= 0.5 * log(2 * PI * total / freedom) + 0.25 / freedom;
            gain -= 0.5 * (freedom + 1) * log1p(residual * residual / total);
            next.squares += residual * residual;
            next.residuals += 1;
        }
    }
    if (gain > -model->missing_cost) {
        next.log_odds += gain;
        return next;
    }
    state.log_odds -= model->missing_cost; /* so far off that it is as good as missing */
    return state;
}

/* The state after the node is matched to `image`, which should keep an edge for each matched neighbour. */
static State with_match(const Step *step, State state, int64_t image, int expected_edges) {
    const Model *model = &step->model;
    const int64_t first = step->target.starts[image];
    const int64_t end = step->target.starts[image + 1];
    state.log_odds += model->degree_gains[end - first];
    if (model->node_gains) state.log_odds += model->node_gains[image];

    int kept_edges = 0;
    for (int64_t entry = first; entry < end; entry++) {
        const int64_t owner = step->matches.owner_of[step->target.neighbours[entry]];
        if (owner == UNMATCHED) continue;
        const int64_t place = step->place_in_row[owner];
        if (place == 0) {
            state.log_odds -= model->extra_cost;
        } else {
            state = with_edge(step, state, step->query.starts[step->node] + place - 1, entry);
            kept_edges++;
        }
    }
    state.log_odds -= model->missing_cost * (expected_edges - kept_edges);
    return state;
}

/* Slot 0 is for leaving the node unmatched. The others hold the best partners so far. */
static int worst_slot(const State *states, int slots) {
    int worst = 1;
    for (int slot = 2; slot < slots; slot++)
        if (states[slot].log_odds < states[worst].log_odds) worst = slot;
    return worst;
}

static void extend(const Step *step, State parent, const int64_t *forced, int64_t *candidates, int slots,
                   int32_t *children, State *states) {
    int64_t anchors[ANCHORS];
    const int neighbours = matched_neighbours(step, anchors);
    int count = 0;
    if (!forced) {
        count = list_candidates(step, anchors, min_int(neighbours, ANCHORS), candidates);
        states[0] = parent;
        states[0].log_odds -= step->model.skip_cost;
    } else if (step->matches.owner_of[*forced] == UNMATCHED) {
        candidates[count++] = *forced;
    }

    int worst = worst_slot(states, slots);
    for (int i = 0; i < count; i++) {
        const State child = with_match(step, parent, candidates[i], neighbours);
        if (child.log_odds > states[worst].log_odds) {
            children[worst] = (int32_t)candidates[i];
            states[worst] = child;
            worst = worst_slot(states, slots);
        }
    }
}

/* `children` and `child_states` have `slots` for each hypothesis, and come with log odds of minus infinity. */
KERNEL int extend_hypotheses(int64_t node, const Beam *beam, const Graph *query, const Graph *target,
                             const Model *model, const Matches *matches, int slots, int32_t *children,
                             double *child_states) {
    int64_t *place_in_row = allocate(matches->query_size, sizeof *place_in_row);
    int64_t *candidates = allocate((size_t)ANCHORS * model->degrees, sizeof *candidates);
    if (!place_in_row || !candidates) {
        free(place_in_row);
        free(candidates);
        return OUT_OF_MEMORY;
    }
    for (int64_t entry = query->starts[node]; entry < query->starts[node + 1]; entry++)
        place_in_row[query->neighbours[entry]] = entry - query->starts[node] + 1;
    const Step step = {node, *query, *target, *model, *matches, place_in_row};

    for (size_t row = 0; row < (size_t)beam->count; row++) {
        const int32_t *images = beam->images + row * beam->placed_count;
        const State parent = ((const State *)beam->states)[row];
        const int64_t *forced = beam->forced ? beam->forced + row : NULL;
        add_matches(*matches, beam, images);
        extend(&step, parent, forced, candidates, slots, children + row * slots, (State *)child_states + row * slots);
        remove_matches(*matches, beam, images);
    }
    free(place_in_row);
    free(candidates);
    return OK;
}
