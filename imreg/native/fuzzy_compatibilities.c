/* Equation 24 of Medasani, Krishnapuram and Choi: how well a query node and a target node suit each other.

   For each such pair, the two nodes' neighbours are assigned to each other greedily, and their scores are averaged.
   That takes O(n^2 m^2). Rows are the query's nodes, and columns the target's. */

#include <math.h>
#include <string.h>

#include "core.h"

static const double WITHOUT_NEIGHBOURS = 0.5; /* the mean score of a node that has no edges to judge it by */

typedef struct {
    int rows;
    int columns;
    int channels;             /* of an arc: 1 if it is there and else 0, and then its weights */
    const double *our_arcs;   /* (rows, rows, channels) */
    const double *their_arcs; /* (columns, columns, channels) */
    const double *agreement;  /* (rows, columns), of the nodes' own attributes */
    const double *roots;      /* (rows, columns), the square roots of the memberships */
    double sharpness;
    bool is_rooted;
} Problem;

/* A column that a row may be assigned to. */
typedef struct {
    int column;
    double agreement, root;
} Partner;

/* A neighbour of the query node, waiting for its partner. */
typedef struct {
    const Partner *partners;
    double *scores; /* for each of them */
    int count;
    int favourite; /* the one with the highest score */
    double best;   /* and that score */
} Bidder;

typedef struct {
    Partner *partners; /* (rows, columns), of which each row uses the first `partner_counts` */
    int *partner_counts;
    double *scores; /* (rows, columns) */
    Bidder *bidders;
    bool *is_taken; /* for each column */
} Workspace;

static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return b > a ? b : a; }

/* The matcher's exponents are powers of two, for which squaring is many times as fast as `pow`. */
static inline double power(double base, double exponent) {
    for (; exponent >= 2; exponent /= 2) base *= base;
    return exponent == 1 ? base : pow(base, exponent);
}

/* Equation 29, or with the root 26: one minus the largest difference of the two arcs' weights. */
static inline double arc_agreement(const Problem *problem, const double *ours, const double *theirs) {
    double gap = 0;
    for (int channel = 1; channel < problem->channels; channel++)
        gap = greater(gap, fabs(ours[channel] - theirs[channel]));
    if (problem->is_rooted) gap = sqrt(sqrt(gap));
    return power(greater(1 - gap, 0), problem->sharpness);
}

/* Most memberships soon reach zero, so only the others are listed. */
static void list_partners(const Problem *problem, const Workspace *work) {
    for (int row = 0; row < problem->rows; row++) {
        const size_t start = (size_t)row * problem->columns;
        for (int column = 0; column < problem->columns; column++) {
            const Partner partner = {column, problem->agreement[start + column], problem->roots[start + column]};
            if (partner.root > 0 && partner.agreement > 0)
                work->partners[start + work->partner_counts[row]++] = partner;
        }
    }
}

/* Score a neighbour of the query node, reached by `our_arc`, against the neighbours of the target node. */
static Bidder bidder_for(const Problem *problem, const Workspace *work, int row, const double *our_arc,
                         const double *their_arcs) {
    const size_t start = (size_t)row * problem->columns;
    Bidder bidder = {work->partners + start, work->scores + start, work->partner_counts[row], 0, 0};
    for (int i = 0; i < bidder.count; i++) {
        const Partner partner = bidder.partners[i];
        const double *their_arc = their_arcs + (size_t)partner.column * problem->channels;
        double score = 0;
        if (their_arc[0] != 0)
            score = partner.root * lesser(partner.agreement, arc_agreement(problem, our_arc, their_arc));
        bidder.scores[i] = score;
        if (score > bidder.best) {
            bidder.favourite = i;
            bidder.best = score;
        }
    }
    return bidder;
}

static void choose_again(Bidder *bidder, const bool *is_taken) {
    double best = 0;
    for (int i = 0; i < bidder->count; i++) {
        if (bidder->scores[i] > best && !is_taken[bidder->partners[i].column]) {
            bidder->favourite = i;
            best = bidder->scores[i];
        }
    }
    bidder->best = best;
}

/* The total score when the highest bid wins, again and again. */
static double assign_greedily(Bidder *bidders, int waiting, bool *is_taken) {
    double total = 0;
    while (waiting > 0) {
        Bidder *highest = bidders;
        for (int i = 1; i < waiting; i++)
            if (bidders[i].best > highest->best) highest = bidders + i;
        if (highest->best == 0) break;
        const int column = highest->partners[highest->favourite].column;
        if (is_taken[column]) {
            choose_again(highest, is_taken);
        } else {
            total += highest->best;
            is_taken[column] = true;
            *highest = bidders[--waiting];
        }
    }
    return total;
}

static double mean_score(const Problem *problem, const Workspace *work, size_t node, size_t image) {
    const double *our_arcs = problem->our_arcs + node * problem->rows * problem->channels;
    const double *their_arcs = problem->their_arcs + image * problem->columns * problem->channels;
    int degree = 0;
    for (int row = 0; row < problem->rows; row++) {
        const double *our_arc = our_arcs + (size_t)row * problem->channels;
        if (our_arc[0] != 0) work->bidders[degree++] = bidder_for(problem, work, row, our_arc, their_arcs);
    }
    if (degree == 0) return WITHOUT_NEIGHBOURS;
    memset(work->is_taken, 0, problem->columns * sizeof *work->is_taken);
    return assign_greedily(work->bidders, degree, work->is_taken) / degree;
}

KERNEL int fuzzy_compatibilities(const Problem *problem, double *compatibilities) {
    const size_t pairs = (size_t)problem->rows * problem->columns;
    const Workspace work = {
        .partners = allocate(pairs, sizeof(Partner)),
        .partner_counts = allocate(problem->rows, sizeof(int)),
        .scores = allocate(pairs, sizeof(double)),
        .bidders = allocate(problem->rows, sizeof(Bidder)),
        .is_taken = allocate(problem->columns, sizeof(bool)),
    };
    const bool has_room = work.partners && work.partner_counts && work.scores && work.bidders && work.is_taken;
    if (has_room) {
        list_partners(problem, &work);
        for (size_t pair = 0; pair < pairs; pair++) {
            const double agreement = problem->agreement[pair];
            const size_t node = pair / problem->columns;
            const size_t image = pair % problem->columns;
            compatibilities[pair] = agreement > 0 ? sqrt(agreement) * mean_score(problem, &work, node, image) : 0;
        }
    }
    free(work.partners);
    free(work.partner_counts);
    free(work.scores);
    free(work.bidders);
    free(work.is_taken);
    return has_room ? OK : OUT_OF_MEMORY;
}
