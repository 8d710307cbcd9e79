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
    quantity = quantity_for(query, target, options.potential)
    simplexes = _drawn(query, target, quantity, options)
    best = None
    for sigma in _sigmas(query, options.sigma):
        sets = FeasibleSets(query, target, candidates, quantity, sigma, options.alpha)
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


def _sigmas(query: Graph, given: float | None) -> list[float]:
    """The noise levels to try, in the weights' unit."""
    table = weight_table(query)
    typical = 1.0
    if table is not None and table.size:
        typical = median(np.abs(table).ravel()) or 1.0
    if given is not None:
        return [max(given, NOISES[0] * typical)]
    return [noise * typical for noise in NOISES]


def matched_units(sets: FeasibleSets, simplexes: Array) -> Array:
    """Algorithm 1. Each query node's image, or -1, from the units that have exactly one feasible match.

    The paper leaves open what happens if none has; the nearest match of the largest unit then stands.
    """
    starts = [matches for matches in map(sets.of_simplex, simplexes.tolist()) if len(matches.images)]
    images = np.full(len(sets.query), -1)
    found: list[Partial] = []
    choices = [(0, 0)] if len(starts) == 1 else list(combinations(range(len(starts)), 2))
    for first, other in np.random.default_rng(0).permutation(choices)[:TRIES].tolist():
        unit = starts[first]
        second = starts[other].nodes
        path = shortest_path(adjacency_of(sets.query), unit.nodes, second)
        if path is not None:
            unit = _extended_by(sets, unit, [*path, *second])
        if len(unit.images):
            unit = sets.feasible(unit)
        if len(unit.images):
            found.append(unit)
            if path is not None and len(unit.images) == 1:
                _adopt(images, unit.nodes, unit.images[0])
        if len(found) == UNITS:
            break
    if found and (images < 0).all():
        unit = max(found, key=lambda unit: len(unit.links))
        images[unit.nodes] = unit.images[np.nansum(np.abs(sets.residuals(unit)), axis=1).argmin()]
    return images


def _extended_by(sets: FeasibleSets, unit: Partial, nodes: list[int]) -> Partial:
    for node in nodes:
        if node not in unit.nodes and len(unit.images):
            unit = sets.similar(sets.extended(unit, node))
    return unit


def consensus(sets: FeasibleSets, images: Array) -> Array:
    """Algorithm 2, repeated until it adds nothing. A path with two matches may have one once other nodes are taken."""
    while ((grown := _one_pass(sets, images)) != images).any():
        images = grown
    return images


def _one_pass(sets: FeasibleSets, images: Array) -> Array:
    """Follow each edge that leaves the matched nodes, until the path so far has one feasible match."""
    adjacency = adjacency_of(sets.query)
    images = images.copy()
    is_taken = np.isin(np.arange(len(sets.target)), images)
    waiting = deque(np.flatnonzero(images >= 0).tolist())
    while waiting:
        anchor = waiting.popleft()
        around = adjacency.around(anchor)
        behind = around[images[around] >= 0][: sets.quantity.span - 2]  # an angle needs an edge that is matched
        known = [*behind.tolist(), anchor]
        for node in around.tolist():
            path = Partial(known, [(0, 1)] if len(behind) else [], images[known][None])
            for step in _path_from(adjacency, node, images):
                path = sets.feasible(sets.extended(path, step), since=len(known))
                path = path.where(~is_taken[path.images[:, -1]])
                if len(path.images) <= 1:
                    break
            if len(path.images) == 1:
                images[path.nodes] = path.images[0]
                is_taken[path.images[0]] = True
                waiting.extend(path.nodes[len(known) :])
    return images


def _path_from(adjacency: Adjacency, node: int, images: Array) -> Iterator[int]:
    """Unmatched nodes, each a neighbour of the one before."""
    path: list[int] = []
    onward = [node]
    while len(path) < LONGEST_PATH:
        free = [near for near in onward if images[near] < 0 and near not in path]
        if not free:
            return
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
    index = derived(query, ShingleIndex.of)
    order = options.order
    while len(simplexes := index.simplexes(order)) < 2 and order > 1:
        order -= 1
    keys = np.random.default_rng(0).gumbel(size=len(simplexes))
    if options.potential != "none" and order >= quantity.span - 1:
        theirs = derived(target, ShingleIndex.of).simplexes(quantity.span - 1)
        ours = corner_shingles(simplexes)[..., : quantity.span] if order > 1 else simplexes[:, None]
        if quantity.span == 3:
            theirs = corner_shingles(theirs)
        keys += rarities(quantity, query, ours, target, theirs).mean(axis=1)
    return simplexes[np.argsort(-keys, kind="stable")[:SIMPLEXES]]
