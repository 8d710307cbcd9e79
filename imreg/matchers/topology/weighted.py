"""The topology matcher on edges, weights and features: a beam of rival matchings grown from a unit.

The paper keeps its first match. Here every feasible start is a hypothesis, growth goes on until one is left, and
wherever the winner conflicts with the graphs its matches are taken back and grown again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.graphs.graph import Candidates, Graph, Matching, adjacency_of, components, derived
from imreg.matchers.topology.evidence import FORBIDDEN, Assessment, AttributeModel
from imreg.matchers.topology.feasible import is_feasible
from imreg.matchers.topology.units import ShingleIndex, growth_order, units
from imreg.native.beam import extend_hypotheses
from imreg.threads import core_count, each

if TYPE_CHECKING:
    from imreg.matchers.topology import Topology

MARGIN = 20.0  # a hypothesis is dropped when its log odds are this far behind the best
NARROWING = 0.85  # the factor by which the beam shrinks at each node, from an attempt's `starts` down to its `width`
LAG = 200  # nodes after which the leader's matches become final, so that time is linear in the query
CONVINCING = 8.0  # the evidence, in log odds, above which a matching is taken to be right
REPAIRS = 40  # the most conflicts whose surroundings are unmatched and grown again
USUAL_STEP = 170  # the usual number of edges examined to place one node; the beam is narrower in graphs that need more
SHARED_FROM = 8000  # a beam with more hypotheses than this is split between threads


@dataclass(frozen=True)
class _Attempt:
    """How hard to look, and the costs, in log odds, of a missing edge, an extra edge and an unmatched node."""

    starts: int
    width: int
    costs: tuple[float, float, float]


_EXACT, _TOLERANT = (9.0, 7.0, 7.0), (3.0, 1.5, 1.0)
_ATTEMPTS = (
    _Attempt(600, 64, _EXACT),
    _Attempt(6000, 500, _EXACT),
    _Attempt(6000, 300, _TOLERANT),
    _Attempt(120_000, 1000, _EXACT),
    _Attempt(30_000, 1000, _TOLERANT),
    _Attempt(120_000, 2000, _EXACT),
    _Attempt(30_000, 1000, _TOLERANT),
)


def match_weighted(query: Graph, target: Graph, candidates: Candidates | None, options: Topology) -> Iterator[Matching]:
    """Match the query's components, largest first. The rivals are other matchings of the largest."""
    search = _BeamSearch(query, target, candidates, options)
    images = np.full(len(query), -1)
    score = 0.0
    rivals: list[Assessment] = []
    for members in components(query):
        found = search.component(members, images)
        if found:
            images, score, rivals = found[0].images, score + found[0].score, rivals or found
            if search.evidence.sigma is None and found[0].evidence > CONVINCING:  # the rest share its noise
                search.evidence.sigma = max(1.2 * found[0].sigma, search.evidence.least_sigma)
    for rival_images, rival_score in [(images, score), *((rival.images, rival.score) for rival in rivals[1:])]:
        matched = np.flatnonzero(rival_images >= 0)
        if len(matched):
            yield Matching(np.column_stack([matched, rival_images[matched]]), min(rival_score, score))


class _BeamSearch:
    def __init__(self, query: Graph, target: Graph, candidates: Candidates | None, options: Topology):
        self.options = options
        self.evidence = evidence = AttributeModel(query, target, candidates, options.sigma, options.potential != "none")
        self.ours = derived(query, ShingleIndex.of)
        self.theirs = derived(target, ShingleIndex.of)
        self.target_size = len(target)
        self.most_degree = int(adjacency_of(target).degrees.max())
        self.degrees = evidence.query.degrees
        # A good start has many edges and rare weights, or a feature that few target nodes share.
        rewards = np.bincount(
            evidence.query.owners, evidence.rewards - evidence.rewards.min(initial=np.inf), len(query)
        )
        self.promise = np.minimum(self.degrees + 0.3 * rewards / np.maximum(self.degrees, 1), 40)
        if evidence.node_gains is not None:
            gains = evidence.node_gains
            rivals = np.count_nonzero(gains > gains.max(axis=1, keepdims=True) - 2, axis=1)
            self.promise = self.promise / 4 - np.log(rivals) + gains.max(axis=1).clip(-10, 10) / 4
        self.effort = min(1.0, USUAL_STEP / derived(target, _step_cost))

    def component(self, members: Array, images: Array) -> list[Assessment]:
        """Believable matchings of one component, best first, that keep clear of the `images` so far."""
        evidence = self.evidence
        if len(members) == 1 and evidence.node_gains is None and evidence.weighted:
            return []  # nothing but a guess could place it
        starts = units(self.ours, members, self.promise, self.options.order, closed=self.theirs.is_sparse)
        found: list[Assessment] = []
        for number, (attempt, unit) in enumerate(zip(_ATTEMPTS, starts, strict=False)):
            grown, belief = self._grow(members, images, unit, attempt)
            result = self._repair(evidence.assess(grown, members), members, attempt)
            is_clean = (result.images[members] >= 0).all() and not result.conflicts.any()
            is_exact = is_clean and result.sigma <= evidence.least_sigma and evidence.node_gains is None
            is_repeat = any((result.images == other.images).mean() > 0.9 for other in found)
            is_likely = belief > 0.2 or evidence.node_gains is not None
            if result.evidence > 0 or is_exact or (is_clean and is_likely):
                found.append(result)
            is_whole = np.mean(result.images[members] >= 0) > 0.7
            is_small_retry = number > 0 and len(members) < 4
            is_confirmed = result.evidence > CONVINCING or is_repeat or is_small_retry
            if is_exact or (is_clean and is_confirmed):
                break
            if is_whole and is_repeat and result.evidence > CONVINCING and number >= 2:
                break
        found.sort(key=lambda result: -result.score)
        distinct = {result.images.tobytes(): result for result in found}.values()
        return [replace(result, images=np.where(result.misfits, -1, result.images)) for result in distinct]

    def _grow(self, members: Array, images: Array, unit: list[int], attempt: _Attempt) -> tuple[Array, float]:
        evidence, count = self.evidence, max(int(attempt.starts * self.effort), 200)
        if evidence.node_gains is not None:
            seeds = np.argsort(-evidence.node_gains[unit[0]], kind="stable")[:count, None]
        elif evidence.weighted:
            first = np.array([unit[: 3 if self.theirs.is_sparse else 2]])
            closed = first.shape[1] == 3 and evidence.query.find(first[:, 1], first[:, 2])[0] >= 0
            weights = self.ours.weights_among(first, closed)[0]
            seeds = self.theirs.nearest(weights, count // (6 if closed else 2))
            seeds = seeds if len(seeds) else self.theirs.nearest(weights[:1], count // 2)
        else:
            gains = evidence.degree_gains(self.degrees[unit[0]], self.most_degree, attempt.costs[0])
            seeds = np.argsort(-gains[evidence.target.degrees], kind="stable")[:count, None]
        free = np.zeros(len(images), bool)
        free[members] = True
        order = growth_order(evidence.query, unit, free, members[:0])
        return self._beam(order, images, seeds, len(unit), attempt, evidence.sigma)

    def _repair(self, result: Assessment, members: Array, attempt: _Attempt) -> Assessment:
        """Take back the matches around each conflict or gap, and grow them again from the rest."""
        adjacency = self.evidence.query
        if result.evidence < 0 and np.mean(result.images[members] >= 0) < 0.5:
            return result
        visited = np.zeros(len(result.images), bool)
        for _ in range(REPAIRS if result.evidence > 0 else 2):
            troubled = members[((result.images[members] < 0) | (result.conflicts[members] > 0)) & ~visited[members]]
            if not len(troubled):
                break
            rings = list(islice(adjacency.rings(troubled[:1]), 4))
            visited[np.concatenate(rings[:2])] = True
            while sum(map(len, rings)) > max(len(members) // 2, 1):
                rings.pop()
            images, free = result.images.copy(), np.zeros(len(visited), bool)
            images[np.concatenate(rings)] = -1
            free[members] = images[members] < 0
            order = growth_order(adjacency, [], free, members[images[members] >= 0])
            sigma = self.evidence.sigma or max(result.sigma, self.evidence.least_sigma)
            no_seeds = np.empty((1, 0), np.int64)
            again = self._beam(order, images, no_seeds, 0, replace(attempt, starts=0), sigma)[0]
            result = max(result, self.evidence.assess(again, members), key=lambda option: option.score)
        return result

    def _beam(
        self, order: list[int], images: Array, seeds: Array, unit: int, attempt: _Attempt, sigma: float | None
    ) -> tuple[Array, float]:
        """Beam search over the nodes in `order`, of which the first take their images from `seeds`.

        Returns the best hypothesis's images, and its posterior probability within the beam.
        """
        evidence = self.evidence
        images, owners = images.copy(), np.full(self.target_size, -1)
        owners[images[images >= 0]] = np.flatnonzero(images >= 0)
        noise = (sigma**2, 20.0) if sigma else ((0.01 * evidence.spread) ** 2, 0.5)
        model = (*(noise if evidence.weighted else (0.0, 0.0)), *attempt.costs)
        beam, state, first = np.empty((len(seeds), 0), np.int32), np.zeros((len(seeds), 3)), 0
        for step, node in enumerate(order):
            if not len(beam):
                break
            width = max(int(max(attempt.width, attempt.starts * NARROWING**step) * self.effort), 16)
            forced = np.ascontiguousarray(seeds[:, step]) if step < seeds.shape[1] else np.empty(0, np.int64)
            placed = np.array(order[first:step], dtype=np.int64)
            children, states = self._extend(node, placed, beam, state, forced, images, owners, model, width)
            scores = states[..., 0].ravel()
            kept = np.flatnonzero(scores > max(scores.max() - MARGIN - 10 * (step < 4), FORBIDDEN / 2))
            if len(kept) > width and step + 1 >= seeds.shape[1]:
                kept = kept[np.argpartition(-scores[kept], width)[:width]]
            parents = kept // children.shape[1]
            beam = np.column_stack([beam[parents], children.ravel()[kept]])
            state, seeds = states.reshape(-1, 3)[kept], seeds[parents] if len(forced) else seeds[:0]
            is_unit_placed = step + 1 == unit and len(beam) > 0
            is_noise_given = evidence.weighted and self.options.sigma is not None
            if is_unit_placed and is_noise_given and sigma:
                residuals = evidence.residuals(np.array(order[:unit]), beam.astype(np.int64))
                feasible = is_feasible(residuals, sigma, self.options.alpha, self.options.threshold)
                beam, state = beam[feasible], state[feasible]
            if beam.shape[1] == LAG and len(beam):
                final = beam[state[:, 0].argmax(), : LAG // 2]
                settled = np.array(order[first : first + LAG // 2])
                agree = (beam[:, : LAG // 2] == final).all(axis=1)
                images[settled], owners[final[final >= 0]] = final, settled[final >= 0]
                beam = np.ascontiguousarray(beam[agree, LAG // 2 :])
                state = state[agree]
                first = first + LAG // 2
        if not len(beam):
            return images, 0.0
        images[order[first:]] = beam[state[:, 0].argmax()]
        return images, float(1 / np.exp(state[:, 0] - state[:, 0].max()).sum())

    def _extend(
        self,
        node: int,
        placed: Array,
        beam: Array,
        state: Array,
        forced: Array,
        images: Array,
        owners: Array,
        model: tuple[float, ...],
        width: int,
    ) -> tuple[Array, Array]:
        evidence = self.evidence
        slots = 2 if len(forced) else 1 + int(min(max(4 * width // len(beam), 4), self.most_degree + 1, 64))
        children = np.full((len(beam), slots), -1, np.int32)
        states = np.full((len(beam), slots, 3), -np.inf)
        graphs = (
            (evidence.query.starts, evidence.query.nodes, evidence.query_weights, evidence.rewards),
            (evidence.target.starts, evidence.target.nodes, evidence.target_weights),
            np.empty(0) if evidence.node_gains is None else evidence.node_gains[node],
            evidence.degree_gains(self.degrees[node], self.most_degree, model[2]),
        )
        parts = core_count() if len(beam) > SHARED_FROM else 1
        bounds = np.arange(parts + 1) * len(beam) // parts

        def extend(part: int) -> None:
            rows = slice(bounds[part], bounds[part + 1])
            scratch = (images, owners) if parts == 1 else (images.copy(), owners.copy())
            hypotheses = node, placed, beam[rows], state[rows], forced[rows]
            extend_hypotheses(*hypotheses, *graphs, *scratch, model, children[rows], states[rows])

        each(extend, range(parts))
        return children, states


def _step_cost(graph: Graph) -> float:
    """The mean number of edges within two hops of a node that was reached along an edge. Hubs weigh heavily in it."""
    adjacency = adjacency_of(graph)
    within_two = np.bincount(adjacency.owners, adjacency.degrees[adjacency.nodes], len(graph))
    return float(within_two[adjacency.nodes].sum() + 1) / max(len(adjacency.nodes), 1)
