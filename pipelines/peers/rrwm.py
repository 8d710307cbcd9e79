"""pygmtools' reweighted random walks, the peer of the dense matchers, with the care that ours get."""

from collections.abc import Callable, Hashable
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Affinity = Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]
SHARPNESS = 1, 8, 64  # powers of the affinities; for a Gaussian, ever narrower kernels


def rrwm(query: nx.Graph, target: nx.Graph, edge: Affinity, node: Affinity | None) -> dict[Hashable, Hashable]:
    """Match on the affinities that the two functions give to rows of edge weights and of node features.

    They are made symmetric and tried at three sharpnesses; the matching with the greatest plain affinity wins.
    """
    import pygmtools  # the tests share the studies' cases, and do without this peer

    (ours, our_ends, our_weights), (theirs, their_ends, their_weights) = _arrays(query), _arrays(target)
    affinity = np.zeros((len(theirs), len(ours), len(theirs), len(ours)), np.float32)
    first, second = np.divmod(np.arange(len(our_ends) * len(their_ends)), len(their_ends))
    if len(first):
        places = their_ends[second, 0], our_ends[first, 0], their_ends[second, 1], our_ends[first, 1]
        affinity[places] = edge(our_weights[first], their_weights[second])
    if node is not None:
        first, second = np.divmod(np.arange(len(ours) * len(theirs)), len(theirs))
        left, right = (np.array([np.ravel(v) for _, v in graph.nodes(data="features")]) for graph in (query, target))
        affinity[second, first, second, first] = node(left[first], right[second])
    table = affinity.reshape((len(ours) * len(theirs),) * 2)
    table = (table + table.T) / 2
    # One batch is far quicker than three calls, and subnormal numbers are very slow.
    batch = np.array([np.where(table > 1e-12 ** (1 / power), table, 0) ** power for power in SHARPNESS])
    sizes = (np.full(len(batch), len(names)) for names in (ours, theirs))
    softs = np.nan_to_num(pygmtools.rrwm(batch, *sizes, backend="numpy"))
    matchings = [np.argwhere(pygmtools.hungarian(soft, backend="numpy")) for soft in softs]

    def total(pairs: NDArray[Any]) -> float:
        places = pairs[:, 1] * len(ours) + pairs[:, 0]
        return float(table[np.ix_(places, places)].sum())

    return {ours[row]: theirs[column] for row, column in max(matchings, key=total)}


def _arrays(graph: nx.Graph) -> tuple[list[Hashable], NDArray[Any], NDArray[Any]]:
    names, arcs = list(graph), list(graph.to_directed().edges(data="weight"))
    ends = np.array([(names.index(tail), names.index(head)) for tail, head, _ in arcs])
    return names, ends, np.array([np.ravel(weight) for *_, weight in arcs])
