"""Medasani, Krishnapuram and Choi: graph matching by relaxation of fuzzy assignments.

Rows are query nodes and columns target nodes; the last of each is the dummy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imreg._arrays import Array
from imreg.graphs._attributes import dense_arcs, edge_weights
from imreg.graphs._graph import Candidates, Graph, Matching
from imreg.matchers._compiled import compiled
from imreg.matchers._dense import assigned, solve_densely
from imreg.matchers._protocol import require_between

MAX_NODE_PAIRS = 15_000
MAX_NODES = 1000
ROUNDS = 12
FIRST_BETA = 0.3  # of its final value; memberships that harden slowly settle on a better matching
SHARPNESS = 4, 1, 16  # powers of an edge's agreement; one relaxation is run for each, until one is convincing
RESTARTS = 10  # further relaxations, each with one pair fixed, while the best has a missing edge


@dataclass(frozen=True)
class Fuzzy:
    """Alternate between node compatibilities and the fuzzy memberships that suit them. For dense weighted graphs.

    Attributes:
        beta: how steeply a compatibility's cost falls at the end of a relaxation; 10 if None.
    """

    beta: float | None = None

    def __post_init__(self) -> None:
        require_between("beta", self.beta, 0.01, 100)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is its nodes' mean compatibility; for keypoints, one for each window."""
        return solve_densely("fuzzy", self._solve, _limit, (query, target), candidates)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        weights = edge_weights(query, target)
        if weights is not None:
            span = np.ptp(weights[1], axis=0) if not target.noise or target.positions is not None else 20 * target.noise
            weights = weights[0] / np.where(span > 0, span, 1), weights[1] / np.where(span > 0, span, 1)
        ours, theirs = dense_arcs(query, weights and weights[0]), dense_arcs(target, weights and weights[1])
        allowed = np.isfinite(costs)
        # Equation 25 bars an image of lower degree. It is only discouraged here, so that a missing edge is not fatal.
        lacking = np.maximum(ours[..., 0].sum(axis=1)[:, None] - theirs[..., 0].sum(axis=1), 0)
        agreement = np.where(allowed, (1 - costs.clip(max=0.99)) ** 4 * np.maximum(0.5**lacking, 0.05), 0)
        relaxation = _Relaxation(ours, theirs, agreement, self.beta or 10.0)

        tried: list[tuple[float, float, Array]] = []
        for sharpness, fixed in relaxation.plans():
            pairs = assigned(sinkhorn(relaxation.run(sharpness, fixed))[:-1, :-1], allowed)
            pairs = relaxation.crisp(pairs, allowed)
            tried.append((*relaxation.merit(pairs), pairs))
            merit, missing, pairs = max(tried, key=lambda result: result[0])
            repeats = sum(abs(result[0] - merit) < 1e-9 for result in tried)
            if merit > 1 - 1e-9 or repeats > 2 or (not missing and (repeats > 1 or len(tried) >= len(SHARPNESS))):
                break
        return Matching(pairs, merit)


@dataclass(frozen=True)
class _Relaxation:
    ours: Array  # see dense_arcs
    theirs: Array
    agreement: Array  # of the nodes' own attributes
    beta: float

    def plans(self) -> Iterator[tuple[int, tuple[int, int] | None]]:
        """The sharpness of each relaxation, and the pair that it takes as given."""
        yield from ((sharpness, None) for sharpness in SHARPNESS)
        first = self._compatibilities(np.ones(self.agreement.shape), SHARPNESS[0])
        hub = int(self.ours[..., 0].sum(axis=1).argmax())
        yield from ((SHARPNESS[0], (hub, int(image))) for image in np.argsort(-first[hub], kind="stable")[:RESTARTS])

    def run(self, sharpness: int, fixed: tuple[int, int] | None) -> Array:
        shares = np.ones(self.agreement.shape)
        if fixed is not None:
            reach = edge_agreement(self.ours[fixed[0]][:, None], self.theirs[fixed[1]], sharpness)
            shares = np.where(self.ours[fixed[0], :, :1] > 0, reach, 1.0)
            shares[fixed[0]], shares[:, fixed[1]], shares[fixed] = 0, 0, 1
        for beta in np.geomspace(FIRST_BETA * self.beta, self.beta, ROUNDS):
            # Soft memberships keep all compatibilities low, so they are measured against the highest.
            compatibility = self._compatibilities(shares, sharpness)
            compatibility = np.pad(0.9 * compatibility / max(compatibility.max(), 1e-300), (0, 1))
            result = memberships(np.exp(-beta * compatibility), math.exp(-beta))
            shares = result[:-1, :-1]
        return result

    def crisp(self, pairs: Array, allowed: Array) -> Array:
        """Go on with memberships of 0 and 1 for as long as that helps; it settles what the relaxation left open."""
        while True:
            support = 1e-3 * self.agreement
            for node, image in pairs:
                support = support + self._support(self.ours[:, node][:, None], self.theirs[:, image])
            better = assigned(support * np.sqrt(self.agreement), allowed)
            if self.merit(better)[0] <= self.merit(pairs)[0]:
                return pairs
            pairs = better

    def merit(self, pairs: Array) -> tuple[float, float]:
        """From 0 to 1, how well the pairs keep edges and attributes; and how many arcs they lose."""
        ours, theirs = self.ours[np.ix_(pairs[:, 0], pairs[:, 0])], self.theirs[np.ix_(pairs[:, 1], pairs[:, 1])]
        total = self._support(ours, theirs).sum() + self.agreement[tuple(pairs.T)].sum()
        missing = float((ours[..., 0] > theirs[..., 0]).sum())
        return float(total / (self.ours[..., 0].sum() + len(self.ours))), missing

    def _support(self, ours: Array, theirs: Array) -> Array:
        extra = (theirs[..., 0] > ours[..., 0]) * 0.2  # of two embeddings, the induced one is likelier
        gap = 1 - edge_agreement(ours, theirs, 1)
        return (1 - np.minimum(2 * gap, 1) ** 2) - extra

    def _compatibilities(self, shares: Array, sharpness: int) -> Array:
        result = np.zeros(shares.shape)
        fuzzy_compatibilities(self.ours, self.theirs, self.agreement, np.sqrt(shares), sharpness, result)
        return result


def edge_agreement(ours: Array, theirs: Array, sharpness: int) -> Array:
    """Of arcs as `dense_arcs` has them: 0 if either is absent, else one minus their largest difference, to a power."""
    return ours[..., 0] * theirs[..., 0] * (1 - np.abs(ours - theirs).max(axis=-1)).clip(0) ** sharpness


@compiled
def fuzzy_compatibilities(
    ours: Array, theirs: Array, agreement: Array, roots: Array, sharpness: int, out: Array
) -> None:
    """Equation 24: for each pair, assign the two nodes' neighbours greedily, and average the scores. O(n^2 m^2)."""
    rows, columns = agreement.shape
    scores, best = np.zeros((rows, columns)), np.zeros(rows, np.int64)
    live = np.zeros((rows, columns), np.int64)  # each row's partners that have any membership left
    counts = np.zeros(rows, np.int64)
    for row in range(rows):
        for column in range(columns):
            if roots[row, column] > 0 and agreement[row, column] > 0:
                live[row, counts[row]] = column
                counts[row] += 1
    waiting, taken = np.zeros(rows, np.int64), np.zeros(columns, np.bool_)
    for node in range(rows):
        for image in range(columns):
            if agreement[node, image] <= 0:
                continue
            degree = 0
            for row in range(rows):
                if ours[node, row, 0] == 0:
                    continue
                waiting[degree], best[row], scores[row, 0] = row, 0, 0.0
                degree += 1
                for slot in range(counts[row]):
                    column, score = live[row, slot], 0.0
                    if theirs[image, column, 0]:
                        gap = 0.0
                        for channel in range(1, ours.shape[2]):
                            gap = max(gap, abs(ours[node, row, channel] - theirs[image, column, channel]))
                        score = roots[row, column] * min(agreement[row, column], max(1 - gap, 0.0) ** sharpness)
                    scores[row, slot] = score
                    if score > scores[row, best[row]]:
                        best[row] = slot
            taken[:] = False
            total, left = 0.0, degree
            while left:
                top = 0
                for index in range(left):
                    if scores[waiting[index], best[waiting[index]]] > scores[waiting[top], best[waiting[top]]]:
                        top = index
                row = waiting[top]
                if scores[row, best[row]] <= 0:
                    break
                if taken[live[row, best[row]]]:  # its favourite is gone: look for the next
                    for slot in range(counts[row]):
                        if taken[live[row, slot]]:
                            scores[row, slot] = 0.0
                    for slot in range(counts[row]):
                        if scores[row, slot] > scores[row, best[row]]:
                            best[row] = slot
                    continue
                total += scores[row, best[row]]
                taken[live[row, best[row]]] = True
                left -= 1
                waiting[top] = waiting[left]
            out[node, image] = math.sqrt(agreement[node, image]) * (total / degree if degree else 0.5)


def memberships(dissimilarity: Array, eta: float) -> Array:
    """The exact minimiser of equation 1 under equation 2, by solving for the multipliers on an active set."""
    give = 1 / (2 * np.maximum(dissimilarity - eta, 1e-6))  # the floor keeps a perfect compatibility finite
    give[-1, -1] = 0
    rows, active = len(give) - 1, give > 0
    for attempt in range(100):
        slack = give * active
        system = np.diag(np.concatenate([slack[:-1].sum(axis=1), slack[:, :-1].sum(axis=0)]) * (1 + 1e-12) + 1e-12)
        system[:rows, rows:], system[rows:, :rows] = slack[:-1, :-1], slack[:-1, :-1].T
        totals = 1 + eta * np.concatenate([slack[:-1].sum(axis=1), slack[:, :-1].sum(axis=0)])
        multipliers = np.linalg.solve(system, totals)
        shares = give * (np.append(multipliers[:rows], 0)[:, None] + np.append(multipliers[rows:], 0) - eta)
        if (shares[active] < -1e-9).any():
            active &= shares > 0
        elif attempt < 40 and (shares[~active] > 1e-9).any():  # one was dropped too soon
            active |= shares > 0
        else:
            break
    return np.where(active, shares, 0).clip(0)


def sinkhorn(shares: Array, steps: int = 20) -> Array:
    """Sharpen memberships, then normalise every row and column but the dummies' in turn."""
    shares = shares**2 + 1e-12
    for _ in range(steps):
        shares[:-1] /= shares[:-1].sum(axis=1, keepdims=True)
        shares[:, :-1] /= shares[:, :-1].sum(axis=0)
    return shares


def _limit(query: Graph, target: Graph) -> str | None:
    if len(query) * len(target) > MAX_NODE_PAIRS or max(len(query), len(target)) > MAX_NODES:
        return f"{MAX_NODES:,} nodes and {MAX_NODE_PAIRS:,} pairs of nodes"
    return None
