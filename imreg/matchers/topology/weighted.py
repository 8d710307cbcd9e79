"""The topology matcher on edges, weights and features: a beam of rival matchings grown from a unit.

The paper keeps its first match. Here every feasible start is a hypothesis, growth goes on until one is left, and
wherever the winner conflicts with the graphs its matches are taken back and grown again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Candidates, Graph, Matching, adjacency_of, components, derived
from imreg.matchers.topology.beam import Attempt, Beam, Costs
from imreg.matchers.topology.evidence import Assessment, AttributeModel
from imreg.matchers.topology.feasible import is_feasible
from imreg.matchers.topology.units import ShingleIndex, growth_order, units

if TYPE_CHECKING:
    from imreg.matchers.topology import Topology

CONVINCING = 8.0  # the evidence, in log odds, above which a matching is taken to be right
LIKELY = 0.2  # the posterior probability within its beam from which a faultless matching is worth reporting
SAME = 0.9  # two matchings are the same if they agree on more than this share of the nodes
MOSTLY_MATCHED = 0.7  # of a component's nodes
TINY = 3  # a component of at most this many nodes can never be convincing
NOISE_MARGIN = 1.2  # the accepted matches understate the noise, since the worst were refused
REPAIRS, DOUBTFUL_REPAIRS = 40, 2  # the most conflicts that are repaired: if the matching beats chance, and if not
REPAIR_RINGS = 4  # the rings of nodes around a conflict that are unmatched and grown again
USUAL_STEP = 170  # the usual number of edges examined to place one node; the beam is narrower in graphs that need more
FEWEST_STARTS = 200

# A good start has many edges and rare weights, or a feature that few target nodes share.
RARITY_BONUS = 0.3  # edges that a node is credited with, for each unit of its weights' mean surprisal
MOST_PRIORITY = 40  # edges; a hub is no better a start than this
AS_LIKELY = 2.0  # target nodes within these log odds of the best are its rivals
MOST_GAIN = 10.0  # the log odds of a feature that count, either way
BESIDE_RIVALS = 0.25  # the weight of edges and of log odds, where the logarithm of the number of rivals has 1

_EXACT = Costs(missing_edge=9.0, extra_edge=7.0, unmatched_node=7.0)
_TOLERANT = Costs(missing_edge=3.0, extra_edge=1.5, unmatched_node=1.0)
_ATTEMPTS = (  # each starts from another unit
    Attempt(600, 64, _EXACT),
    Attempt(6000, 500, _EXACT),
    Attempt(6000, 300, _TOLERANT),
    Attempt(120_000, 1000, _EXACT),
    Attempt(30_000, 1000, _TOLERANT),
    Attempt(120_000, 2000, _EXACT),
    Attempt(30_000, 1000, _TOLERANT),
)
_FIRST_TOLERANT = [attempt.costs for attempt in _ATTEMPTS].index(_TOLERANT)


def match_weighted(query: Graph, target: Graph, candidates: Candidates | None, options: Topology) -> Iterator[Matching]:
    """Match the query's components, largest first. The rivals are other matchings of the largest."""
    search = _Search(query, target, candidates, options)
    model = search.model
    images = np.full(len(query), -1)
    score = 0.0
    of_largest: list[Assessment] = []
    for members in components(query):
        found = search.component(members, images)
        if not found:
            continue
        best = found[0]
        images = best.images
        score += best.score
        of_largest = of_largest or found
        if model.sigma is None and best.evidence > CONVINCING:  # the other components share its noise
            model.sigma = max(NOISE_MARGIN * best.sigma, model.least_sigma)
    matchings = [_matching(images, score)]
    matchings += [_matching(rival.images, min(rival.score, score)) for rival in of_largest[1:]]
    yield from (matching for matching in matchings if len(matching))


def _matching(images: Array, score: float) -> Matching:
    matched = np.flatnonzero(images >= 0)
    return Matching(np.column_stack([matched, images[matched]]), score)


class _Search:
    def __init__(self, query: Graph, target: Graph, candidates: Candidates | None, options: Topology):
        self.options = options
        self.model = AttributeModel(query, target, candidates, options.sigma, options.potential != "none")
        self.ours = derived(query, ShingleIndex.of)
        self.theirs = derived(target, ShingleIndex.of)
        self.priorities = _priorities(self.model)
        self.effort = min(1.0, USUAL_STEP / derived(target, _step_cost))

    def component(self, members: Array, images: Array) -> list[Assessment]:
        """Believable matchings of one component, best first, that keep clear of the `images` so far."""
        model = self.model
        has_features = model.node_gains is not None
        if len(members) == 1 and model.weighted and not has_features:
            return []  # nothing but a guess could place it
        starts = units(self.ours, members, self.priorities, self.options.order, closed=self.theirs.is_sparse)
        found: list[Assessment] = []
        for number, (attempt, unit) in enumerate(zip(_ATTEMPTS, starts, strict=False)):
            grown, posterior = self._grown(members, images, unit, attempt)
            result = self._repaired(model.assess(grown, members), members, attempt)
            matched_share = np.mean(result.images[members] >= 0)
            is_faultless = matched_share == 1 and not result.conflicts.any()
            is_exact = is_faultless and result.sigma <= model.least_sigma and not has_features
            is_repeat = any(np.mean(result.images == other.images) > SAME for other in found)
            is_convincing = result.evidence > CONVINCING
            if result.evidence > 0 or is_exact or (is_faultless and (posterior > LIKELY or has_features)):
                found.append(result)
            is_retry_of_tiny = number > 0 and len(members) <= TINY
            if is_exact or (is_faultless and (is_convincing or is_repeat or is_retry_of_tiny)):
                break
            if is_convincing and is_repeat and matched_share > MOSTLY_MATCHED and number >= _FIRST_TOLERANT:
                break
        found.sort(key=lambda result: -result.score)
        distinct = {result.images.tobytes(): result for result in found}.values()
        return [replace(result, images=np.where(result.misfits, -1, result.images)) for result in distinct]

    def _grown(self, members: Array, images: Array, unit: list[int], attempt: Attempt) -> tuple[Array, float]:
        """The best matching that grows from a unit, and its posterior probability within the beam."""
        model = self.model
        free = np.zeros(len(images), bool)
        free[members] = True
        beam = Beam(model, images, self._seeds(unit, attempt), attempt, model.sigma, self.effort)
        has_given_noise = model.weighted and self.options.sigma is not None
        for count, node in enumerate(growth_order(model.query, unit, free, members[:0]), 1):
            if not len(beam):
                break
            beam.place(node)
            if count == len(unit) and has_given_noise and len(beam):
                beam.keep(self._are_feasible)
        return beam.best()

    def _are_feasible(self, nodes: Array, images: Array) -> Array:
        assert self.model.sigma is not None
        residuals = self.model.residuals(nodes, images)
        return is_feasible(residuals, self.model.sigma, self.options.alpha, self.options.threshold)

    def _seeds(self, unit: list[int], attempt: Attempt) -> Array:
        """(hypotheses, 1 to 3) the likeliest images of the unit's first nodes: by features, weights or degree."""
        model = self.model
        count = max(int(attempt.starts * self.effort), FEWEST_STARTS)
        if model.node_gains is not None:
            gains = model.node_gains[unit[0]]
        elif model.weighted:
            return self._seeds_by_weights(unit, count)
        else:
            gains = model.degree_gains(unit[0], attempt.costs.missing_edge)[model.target.degrees]
        return np.argsort(-gains, kind="stable")[:count, None]

    def _seeds_by_weights(self, unit: list[int], count: int) -> Array:
        first = np.array([unit[: 3 if self.theirs.is_sparse else 2]])
        is_triangle = first.shape[1] == 3 and self.model.query.find(first[:, 1], first[:, 2])[0] >= 0
        weights = self.ours.weights_among(first, is_triangle)[0]
        orders = 6 if is_triangle else 2  # in which each hit's nodes can be taken
        seeds = self.theirs.nearest(weights, count // orders)
        if len(seeds):
            return seeds
        return self.theirs.nearest(weights[:1], count // 2)  # the target has no such shape, so start from an edge

    def _repaired(self, result: Assessment, members: Array, attempt: Attempt) -> Assessment:
        """Take back the matches around each conflict or gap, and grow them again from the rest."""
        if result.evidence < 0 and np.mean(result.images[members] >= 0) < 0.5:
            return result
        visited = np.zeros(len(result.images), bool)
        for _ in range(REPAIRS if result.evidence > 0 else DOUBTFUL_REPAIRS):
            is_troubled = (result.images < 0) | (result.conflicts > 0)
            troubled = members[is_troubled[members] & ~visited[members]]
            if not len(troubled):
                break
            rings = list(islice(self.model.query.rings(troubled[:1]), REPAIR_RINGS))
            visited[np.concatenate(rings[:2])] = True  # the node and its neighbours
            while sum(map(len, rings)) > max(len(members) // 2, 1):  # half of the matching stays, to grow from
                rings.pop()
            again = self._regrown(result, members, np.concatenate(rings), attempt)
            if again.score > result.score:
                result = again
        return result

    def _regrown(self, result: Assessment, members: Array, taken_back: Array, attempt: Attempt) -> Assessment:
        model = self.model
        images = result.images.copy()
        images[taken_back] = -1
        free = np.zeros(len(images), bool)
        free[members] = images[members] < 0
        sigma = model.sigma or max(result.sigma, model.least_sigma)
        one_unseeded = np.empty((1, 0), np.int64)
        beam = Beam(model, images, one_unseeded, replace(attempt, starts=0), sigma, self.effort)
        for node in growth_order(model.query, [], free, members[images[members] >= 0]):
            if not len(beam):
                break
            beam.place(node)
        return model.assess(beam.best()[0], members)


def _priorities(model: AttributeModel) -> Array:
    """How good a start each query node is."""
    degrees = model.query_degrees
    surprisals = np.bincount(model.query.owners, model.rewards - model.rewards.min(initial=np.inf), len(degrees))
    by_edges = np.minimum(degrees + RARITY_BONUS * surprisals / np.maximum(degrees, 1), MOST_PRIORITY)
    if model.node_gains is None:
        return by_edges
    best = model.node_gains.max(axis=1)
    rivals = np.count_nonzero(model.node_gains > best[:, None] - AS_LIKELY, axis=1)
    return BESIDE_RIVALS * by_edges - np.log(rivals) + BESIDE_RIVALS * best.clip(-MOST_GAIN, MOST_GAIN)


def _step_cost(graph: Graph) -> float:
    """The mean number of edges within two hops of a node that was reached along an edge. Hubs weigh heavily in it."""
    adjacency = adjacency_of(graph)
    within_two = np.bincount(adjacency.owners, adjacency.degrees[adjacency.nodes], len(graph))
    return float(within_two[adjacency.nodes].sum() + 1) / max(len(adjacency.nodes), 1)
