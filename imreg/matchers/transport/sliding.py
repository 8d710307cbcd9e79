"""Our sliding form: solve the windows in the order of a lower bound on their cost, until none can do better."""

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Graph, Matching, adjacency_of
from imreg.matchers.transport.descent import breadth_first, greedy, solved
from imreg.matchers.transport.problem import TOLERANCE, TransportProblem
from imreg.matchers.transport.windows import feature_bounds, is_roomy, passes_filters, window_around

# The search ends when this many windows in a row, or this many pairs of nodes in them, give no better result.
MOST_IDLE_WINDOWS, MOST_IDLE_PAIRS = 150, 2_000_000


def match_sliding(
    query: Graph, target: Graph, problem: TransportProblem, hops: Array, threshold: float | None
) -> Matching:
    """Solve the most promising windows, and return the best matching.

    The bound uses the fact that a query node k edges from the centre has its image within k edges of the centre's.
    """
    order = breadth_first(query, int(hops.argmin()))
    bounds = feature_bounds(adjacency_of(target), hops, problem.costs)
    shortfall = np.maximum(adjacency_of(query).degrees[order[0]] - adjacency_of(target).degrees, 0)
    outside_in = [order[0], *reversed(order[1:])]
    best = np.empty(0, int)
    lowest = np.inf
    idle_windows = idle_pairs = 0
    centres = np.lexsort((shortfall, bounds))
    for centre in centres[is_roomy(target, len(query))[centres]].tolist():
        limit = lowest / max(1 - problem.alpha, 1e-12) if threshold is None else threshold
        has_stalled = idle_windows > MOST_IDLE_WINDOWS or idle_pairs > MOST_IDLE_PAIRS
        if bounds[centre] >= limit or lowest < TOLERANCE or has_stalled:
            break
        window = window_around(target, centre, hops.max())
        if not passes_filters(problem.costs[:, window], limit):
            continue
        local = problem.within(window)
        images, cost = solved(local, [greedy(local, order, 0), greedy(local, outside_in, 0)])
        if cost < lowest - TOLERANCE:
            best = window[images]
            lowest = cost
            idle_windows = idle_pairs = 0
        else:
            idle_windows += 1
            idle_pairs += local.costs.size
    return problem.matching(best, lowest)
