"""What the matchers that weigh every pair of nodes share: their limits, their costs, and rounding."""

from collections.abc import Callable, Iterator

import numpy as np

from imreg.arrays import Array, among
from imreg.errors import TooLargeError
from imreg.graphs.attributes import feature_distances
from imreg.graphs.graph import Candidates, Graph, Matching, check_candidates
from imreg.matchers.keypoint_windows import WINDOW, Solver, by_windows, unit_costs


def usual_costs(query: Graph, target: Graph, is_relative: bool = True) -> Array | None:
    """The features' distances, brought within 0 to 1."""
    distances = feature_distances(query, target, is_relative)
    if distances is not None and isinstance(query.features, np.ndarray):
        return distances / (1 + distances)
    return distances  # those of sets are within it already


def solve_densely(
    name: str,
    solve: Solver,
    limit: Callable[[Graph, Graph], str | None],
    graphs: tuple[Graph, Graph],
    candidates: Candidates | None,
    window: int = WINDOW,
    feature_costs: Callable[[Graph, Graph], Array | None] = usual_costs,
) -> Iterator[Matching]:
    """Run `solve` on the graphs, or on windows of them if they are keypoints with a shortlist.

    `limit` says which bound the graphs exceed, if any.
    """
    query, target = graphs
    check_candidates(candidates, query, target)
    if not len(query) or not len(target) or (candidates is not None and not len(candidates)):
        return
    if candidates is not None and query.positions is not None and target.positions is not None:
        yield from by_windows(solve, query, target, candidates, window)
        return
    if (exceeded := limit(query, target)) is not None:
        raise TooLargeError(
            f"graphs of {len(query):,} and {len(target):,} nodes are too large for the {name} matcher, which takes "
            f"{exceeded}; use the topology matcher"
        )
    matching = solve(query, target, _node_costs(query, target, candidates, feature_costs))
    if len(matching):
        yield matching


def _node_costs(
    query: Graph, target: Graph, candidates: Candidates | None, feature_costs: Callable[[Graph, Graph], Array | None]
) -> Array:
    if candidates is None:
        costs = feature_costs(query, target)
        return np.zeros((len(query), len(target))) if costs is None else costs
    costs = np.full((len(query), len(target)), np.inf)
    costs[tuple(candidates.pairs.T)] = unit_costs(candidates.costs)
    return costs


def rounded(pairs: Array, values: Array, shape: tuple[int, ...]) -> Array:
    """A mask of the (n, 2) pairs that the Hungarian method picks to maximise the sum of their `values`."""
    gains = np.zeros(shape)
    gains[tuple(pairs.T)] = values
    allowed = np.zeros(shape, bool)
    allowed[tuple(pairs.T)] = True
    return among(pairs, assigned(gains, allowed))


def assigned(gains: Array, allowed: Array) -> Array:
    """The (n, 2) one-to-one allowed pairs with the greatest total gain, by the Hungarian method."""
    from scipy.optimize import linear_sum_assignment

    barred = -(1 + float(np.abs(gains[allowed]).max(initial=0))) * len(gains)
    pairs = np.column_stack(linear_sum_assignment(np.where(allowed, gains, barred), maximize=True))
    return pairs[allowed[tuple(pairs.T)]]
