"""What the matchers that weigh every pair of nodes share: their limits, and the reduction of keypoint graphs.

They cannot take thousands of keypoints. So they get one window at a time: the most distinctive keypoints that could
belong to one copy, with their candidates, as two complete graphs whose edge attributes survive rotation and scale.
"""

from collections.abc import Callable, Iterator

import numpy as np

from imreg._arrays import Array, as_complex, as_linear, determinants, first_occurrences, inverses, lengths, one_to_one
from imreg._errors import TooLargeError
from imreg.graphs._attributes import feature_distances
from imreg.graphs._graph import Candidates, Graph, Matching, cheapest_first, points_of

# Given two graphs and their (query nodes, target nodes) costs from 0 to 1, infinite for pairs that may not match.
Solver = Callable[[Graph, Graph, Array], Matching]

WINDOW = 48  # query nodes
RIVALS_IN_WINDOW = 0.5  # further candidates, as a share of those
MAX_WINDOWS = 200
ATTRIBUTE_NOISE = 0.15  # of a true pair of edges' attributes, which span about 1


def solve_densely(
    name: str,
    solve: Solver,
    limit: Callable[[Graph, Graph], str | None],
    graphs: tuple[Graph, Graph],
    candidates: Candidates | None,
    window: int = WINDOW,
) -> Iterator[Matching]:
    """Run `solve` on the graphs, or on windows of them if they are keypoints with a shortlist.

    `limit` says which bound the graphs exceed, if any.
    """
    query, target = graphs
    if not len(query) or not len(target) or (candidates is not None and not len(candidates)):
        return
    if candidates is not None and query.positions is not None and target.positions is not None:
        yield from _by_windows(solve, query, target, candidates, window)
        return
    if (exceeded := limit(query, target)) is not None:
        raise TooLargeError(
            f"graphs of {len(query):,} and {len(target):,} nodes are too large for the {name} matcher, which takes "
            f"{exceeded}; use the topology matcher"
        )
    matching = solve(query, target, node_costs(query, target, candidates))
    if len(matching):
        yield matching


def node_costs(query: Graph, target: Graph, candidates: Candidates | None) -> Array:
    if candidates is not None:
        costs = np.full((len(query), len(target)), np.inf)
        costs[tuple(candidates.pairs.T)] = _unit_costs(candidates.costs)
        return costs
    distances = feature_distances(query, target)
    if distances is None:
        return np.zeros((len(query), len(target)))
    return distances / (1 + distances) if isinstance(query.features, np.ndarray) else distances


def assigned(gains: Array, allowed: Array) -> Array:
    """The (n, 2) one-to-one allowed pairs with the greatest total gain, by the Hungarian method."""
    from scipy.optimize import linear_sum_assignment

    barred = -(1 + float(np.abs(gains[allowed]).max(initial=0))) * len(gains)
    pairs = np.column_stack(linear_sum_assignment(np.where(allowed, gains, barred), maximize=True))
    return pairs[allowed[tuple(pairs.T)]]


def _unit_costs(costs: Array) -> Array:
    return 0.3 * (costs - costs.min()) / (np.ptp(costs) or 1.0)  # a shortlist's costs are hints; structure decides


def _by_windows(solve: Solver, query: Graph, target: Graph, candidates: Candidates, size: int) -> Iterator[Matching]:
    """One matching for each window, in the order of the windows' best candidates."""
    candidates = cheapest_first(candidates)
    source, image = points_of(query)[candidates.pairs[:, 0]], points_of(target)[candidates.pairs[:, 1]]
    maps = np.tile(np.eye(2), (len(source), 1, 1)) if candidates.maps is None else candidates.maps
    centre, extent = points_of(query).mean(axis=0), float(lengths(np.ptp(points_of(query), axis=0)))
    centres = image + np.einsum("nij,nj->ni", maps, centre - source)  # where each candidate puts the query
    scales, unused = np.sqrt(np.abs(determinants(maps))), np.ones(len(source), bool)
    for _ in range(MAX_WINDOWS):
        if not unused.any():
            return
        best = unused.argmax()
        rows = np.flatnonzero(unused & (lengths(centres - centres[best]) <= 0.4 * extent * scales[best]))
        rows = rows if candidates.maps is not None else np.flatnonzero(unused)
        leaders = rows[first_occurrences(candidates.pairs[rows, 0])[:size]]
        rivals = np.setdiff1d(rows[np.isin(candidates.pairs[rows, 0], candidates.pairs[leaders, 0])], leaders)
        rows = np.concatenate([leaders, rivals[: int(RIVALS_IN_WINDOW * size)]])
        unused[rows] = False
        if len(leaders) < 3:
            continue
        # Each candidate is a target node of its own, since its frame belongs to the pair.
        nodes, owners = np.unique(candidates.pairs[rows, 0], return_inverse=True)
        costs = np.full((len(nodes), len(rows)), np.inf)
        costs[owners, np.arange(len(rows))] = _unit_costs(candidates.costs[rows])
        frames = np.tile(np.eye(2), (len(nodes), 1, 1))
        framed = candidates.maps is not None
        local = solve(
            _complete(points_of(query)[nodes], frames, framed), _complete(image[rows], maps[rows], framed), costs
        )
        chosen = rows[local.pairs[:, 1]]
        chosen = chosen[one_to_one(candidates.pairs[chosen, 0], candidates.pairs[chosen, 1], chosen)]
        if len(chosen):
            yield Matching(candidates.pairs[chosen], local.score)


def _complete(points: Array, frames: Array, framed: bool) -> Graph:
    """Every arc between the points, described in the frame of its tail: its direction and its length's logarithm."""
    edges = np.argwhere(~np.eye(len(points), dtype=bool))
    offsets = points[edges[:, 1]] - points[edges[:, 0]]
    if not framed:  # all that survives without frames is the length against the window's size
        frames = frames @ as_linear(np.asarray(complex(points.std(axis=0).sum() or 1.0)))
    arcs = as_complex(np.einsum("nij,nj->ni", inverses(frames)[edges[:, 0]], offsets)) + 1e-9
    direction = framed * arcs / np.abs(arcs)
    weights = np.column_stack([direction.real / 2, direction.imag / 2, np.log(np.abs(arcs)) / 2])
    return Graph(len(points), edges, weights=weights, directed=True, noise=ATTRIBUTE_NOISE)
