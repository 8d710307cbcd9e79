"""The sliding forms' windows: the target's nodes within the query's radius of one node."""

from itertools import islice

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Adjacency, Graph, adjacency_of, components, derived, links_of
from imreg.matchers.transport.problem import cheapest

NEAR = 4  # beyond this many hops a node's image is taken to be anywhere, since so large a ball hardly constrains it


def hops_from_centre(query: Graph) -> Array | None:
    """Each node's distance in hops from the most central node; None if the query is not connected.

    The largest distance is the k of equation 7.
    """
    return derived(query, _hops_from_centre)


def is_roomy(target: Graph, count: int) -> Array:
    """Which nodes lie in a component of at least `count` nodes. No other node's window can hold the query."""
    return derived(target, _part_sizes) >= count


def window_around(target: Graph, centre: int, radius: int) -> Array:
    """The target nodes within `radius` hops of `centre`, the nearest first."""
    return np.concatenate(list(islice(adjacency_of(target).rings(np.array([centre])), radius + 1)))


def passes_filters(costs: Array, threshold: float) -> bool:
    """Equation 8: a window has enough nodes, and its features alone match at a mean cost under the threshold."""
    return costs.shape[1] >= len(costs) and costs[np.arange(len(costs)), cheapest(costs)].mean() < threshold


def feature_bounds(target: Adjacency, reaches: Array, costs: Array) -> Array:
    """For each target node as the centre, a lower bound on the mean feature cost.

    It assumes that the image of query node i lies within `reaches[i]` hops of the centre.
    """
    total = np.zeros(costs.shape[1])
    linked = np.flatnonzero(target.degrees)
    for reach, row in zip(reaches.tolist(), costs, strict=True):
        if reach > NEAR:
            total += row.min()
            continue
        nearest = row.copy()  # the least cost within so many hops of each node
        for _ in range(reach if len(linked) else 0):
            around = np.minimum.reduceat(nearest[target.nodes], target.starts[linked])
            nearest[linked] = np.minimum(nearest[linked], around)
        total += nearest
    return total / len(costs)


def _hops_from_centre(query: Graph) -> Array | None:
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(links_of(query), unweighted=True)
    if not np.isfinite(hops).all():
        return None
    centre = np.lexsort((-adjacency_of(query).degrees, hops.max(axis=1)))[0]
    return hops[centre].astype(int)


def _part_sizes(graph: Graph) -> Array:
    sizes = np.empty(len(graph), int)
    for members in components(graph):
        sizes[members] = len(members)
    return sizes
