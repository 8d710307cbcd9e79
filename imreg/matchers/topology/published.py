"""Kusari and Sun's method as published: units of two simplexes and a path (Algorithm 1), then consensus (Algorithm 2).

There are no rivals and no second thoughts: a match, once made, is trusted. Node features are not used.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array, median
from imreg.errors import TooLargeError
from imreg.graphs.attributes import kept_edges, weight_table
from imreg.graphs.graph import Adjacency, Candidates, Graph, Matching, adjacency_of, derived
from imreg.graphs.potentials import corner_shingles
from imreg.matchers.topology.feasible import FeasibleSets, Partial
from imreg.matchers.topology.shingles import Quantity, quantity_for, rarities
from imreg.matchers.topology.units import MAX_SHINGLES, ShingleIndex, require_small_query, shortest_path

if TYPE_CHECKING:
    from imreg.matchers.topology import Topology

SIMPLEXES = 300  # drawn from the query
# Algorithm 1's n: at most TRIES pairs of those simplexes are tried, until UNITS of them have had a feasible match.
TRIES, UNITS = 1500, 12
LONGEST_PATH = 8  # edges after which Algorithm 2 gives up a path that is still not unique
MAX_TRIANGLES = 500_000  # the most triangles in the target; each is stored in all six orders of its nodes
# The noise levels that are tried when sigma is not given, as fractions of the median weight.
NOISES = 1e-9, *(2.0**power for power in range(-10, -1))


def match_as_published(
    query: Graph, target: Graph, candidates: Candidates | None, options: Topology
) -> Iterator[Matching]:
    """The one matching, whose score is the number of edges that it keeps less those that it loses.

    With no `sigma`, it is tuned as in the paper's section 5: raised for as long as the matching gains by it.
    """
    require_small_query(query)
    ours, theirs = derived(query, ShingleIndex.of), derived(target, ShingleIndex.of)
    if not ours.is_sparse or not theirs.is_sparse or len(theirs.triangles) > MAX_TRIANGLES:
        raise TooLargeError(
            f"the paper's form of the topology matcher takes {MAX_SHINGLES:,} shingles and {MAX_TRIANGLES:,} "
            "triangles, and these graphs have more; use the default form"
        )
    quantity, table = quantity_for(query, target, options.potential), weight_table(query)
    unit = (median(np.abs(table).ravel()) if table is not None and table.size else 0.0) or 1.0
    simplexes, best = _drawn(query, target, quantity, options), None
    for noise in NOISES if options.sigma is None else (max(options.sigma / unit, NOISES[0]),):
        sets = FeasibleSets(query, target, candidates, quantity, noise * unit, options.alpha)
        images = consensus(sets, matched_units(sets, simplexes))
        pairs = np.column_stack([np.arange(len(query)), images])[images >= 0]
        kept, lost = kept_edges(query, target, pairs)
        if best is not None and kept - lost < best.score:
            break
        if len(pairs) and (best is None or kept - lost > best.score):
            best = Matching(pairs, kept - lost)
        if kept == len(query.edges):
            break
    if best is not None:
        yield best


def matched_units(sets: FeasibleSets, simplexes: Array) -> Array:
    """Algorithm 1. Each query node's image, or -1, from the units that have exactly one feasible match.

    The paper leaves open what happens if none has; the nearest match of the largest unit then stands.
    """
    adjacency, rng = adjacency_of(sets.query), np.random.default_rng(0)
    starts = [matches for simplex in simplexes.tolist() if len((matches := sets.of_simplex(simplex)).images)]
    images = np.full(len(sets.query), -1)
    found: list[Partial] = []
    draws = rng.permutation(list(combinations(range(len(starts)), 2)) or [(0, 0)] * len(starts))
    for first, other in draws[:TRIES].tolist():
        unit, second = starts[first], starts[other].nodes
        path = shortest_path(adjacency, unit.nodes, second)
        for node in [] if path is None else dict.fromkeys([*path, *second]):
            if node not in unit.nodes and len(unit.images):
                unit = sets.similar(sets.extended(unit, node))
        if len(unit.images) and len((unit := sets.feasible(unit)).images):
            found.append(unit)
            if path is not None and len(unit.images) == 1:
                _adopt(images, unit.nodes, unit.images[0])
        if len(found) == UNITS:
            break
    if found and (images < 0).all():
        unit = max(found, key=lambda unit: len(unit.links))
        images[unit.nodes] = unit.images[np.nansum(np.abs(sets.residuals(unit)), axis=1).argmin()]
    return images


def consensus(sets: FeasibleSets, images: Array) -> Array:
    """Algorithm 2, repeated until it adds nothing. A path with two matches may have one once other nodes are taken."""
    while ((grown := _one_pass(sets, images)) != images).any():
        images = grown
    return images


def _one_pass(sets: FeasibleSets, images: Array) -> Array:
    """Follow each edge that leaves the matched nodes, until the path so far has one feasible match."""
    adjacency, images = adjacency_of(sets.query), images.copy()
    is_taken = np.isin(np.arange(len(sets.target)), images)
    waiting = deque(np.flatnonzero(images >= 0).tolist())
    while waiting:
        anchor = waiting.popleft()
        around = adjacency.around(anchor)
        known = [*around[images[around] >= 0][: sets.quantity.span - 2].tolist(), anchor]  # an angle needs two edges
        for node in around.tolist():
            path = Partial(known, [(0, 1)] * (len(known) - 1), images[known][None])
            for step in _path_from(adjacency, node, images):
                path = sets.feasible(sets.extended(path, step), since=len(known))
                path = path.where(~is_taken[path.images[:, -1]])
                if len(path.images) <= 1:
                    break
            if len(path.images) == 1:
                images[path.nodes], is_taken[path.images[0]] = path.images[0], True
                waiting.extend(path.nodes[len(known) :])
    return images


def _path_from(adjacency: Adjacency, node: int, images: Array) -> Iterator[int]:
    """Unmatched nodes, each a neighbour of the one before."""
    path: list[int] = []
    onward = [node]
    while len(path) < LONGEST_PATH and (free := [near for near in onward if images[near] < 0 and near not in path]):
        path.append(free[0])
        yield free[0]
        onward = adjacency.around(free[0]).tolist()


def _adopt(images: Array, nodes: list[int], theirs: Array) -> None:
    """Add a unit's match, unless it contradicts an earlier one."""
    is_new = images[nodes] != theirs
    if (images[nodes][is_new] < 0).all() and not np.isin(theirs[is_new], images).any():
        images[nodes] = theirs


def _drawn(query: Graph, target: Graph, quantity: Quantity, options: Topology) -> Array:
    """Draw simplexes of the query at random, favouring rare ones. The order is lowered if there are fewer than two."""
    index, order = derived(query, ShingleIndex.of), options.order
    while len(simplexes := index.simplexes(order)) < 2 and order > 1:
        order -= 1
    keys = np.random.default_rng(0).gumbel(size=len(simplexes))
    if options.potential != "none" and order >= quantity.span - 1:
        theirs = derived(target, ShingleIndex.of).simplexes(quantity.span - 1)
        ours = corner_shingles(simplexes)[..., : quantity.span] if order > 1 else simplexes[:, None]
        keys += rarities(quantity, query, ours, target, corner_shingles(theirs) if quantity.span == 3 else theirs).mean(
            axis=1
        )
    return simplexes[np.argsort(-keys, kind="stable")[:SIMPLEXES]]
