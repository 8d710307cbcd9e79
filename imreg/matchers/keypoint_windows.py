"""Keypoint graphs, reduced for the matchers that weigh every pair of nodes.

They cannot take thousands of keypoints. So they get one window at a time: keypoints that could belong to one copy,
with their candidates, as two complete graphs whose edge attributes survive rotation and scale.
"""

from collections.abc import Callable, Iterator

import numpy as np

from imreg.arrays import (
    Array,
    as_complex,
    determinants,
    first_occurrences,
    inverses,
    lengths,
    one_to_one,
    spread,
)
from imreg.graphs.graph import Candidates, Graph, Matching, cheapest_first, points_of

# A solver takes two graphs and (query nodes, target nodes) costs from 0 to 1, which are infinite for barred pairs.
Solver = Callable[[Graph, Graph, Array], Matching]

WINDOW = 32  # query nodes in a window; it also holds up to this many rival candidates
ANCHORS = 0.3  # the fraction of a later window's nodes that are pairs already matched
WINDOWS = 4  # the most windows that one matching grows by
LEAST_PAIRS = 3  # the fewest new pairs that a window must add
FAILURES = 4  # the search ends when this many matchings in a row fail at their first window
MAX_MATCHINGS = 200
# Two candidates can belong to one copy if they agree to within these relative tolerances: the first on where they put
# the query's centre, and the second on their linear maps.
SAME_CENTRE, SAME_MAP = 0.4, 0.7
ATTRIBUTE_NOISE = 0.15  # the noise between the attributes of two corresponding edges; attributes span about 1
WORST_COST = 0.3  # of a shortlist's worst candidate; low, since those costs are hints and structure decides
BLANK_COST = 0.31  # the cost of leaving a node unmatched, just above that of any candidate


def by_windows(
    solve: Solver, query: Graph, target: Graph, candidates: Candidates, size: int = WINDOW
) -> Iterator[Matching]:
    """Rival matchings, in the order of their best candidates. Each grows by one window after another."""
    windows = _Windows(query, target, cheapest_first(candidates), size)
    failures = 0
    for _ in range(MAX_MATCHINGS):
        if not windows.is_unused.any() or failures == FAILURES:
            return
        matching = _grown(windows, solve)
        if matching is None:
            continue
        if len(matching):
            failures = 0
            yield matching
        else:
            failures += 1


def _grown(windows: "_Windows", solve: Solver) -> Matching | None:
    """The matching around the best unused candidate, which may be empty; None if there are too few to try."""
    pool = windows.around_best()
    matched = np.empty(0, int)
    score = 0.0
    for _ in range(WINDOWS):
        anchors = matched[spread(len(matched), round(ANCHORS * windows.size))]
        rows = windows.next_of(pool, matched, anchors)
        if len(rows) < len(anchors) + LEAST_PAIRS:
            if not len(matched):
                return None
            break
        chosen, gain = windows.solved(rows, solve)
        added = np.setdiff1d(chosen, anchors)
        keeps_anchors = len(chosen) - len(added) >= len(anchors) / 2
        if len(added) < LEAST_PAIRS or not keeps_anchors:
            break
        matched = np.append(matched, added)
        score += gain
    return Matching(windows.pairs[matched], score)


class _Windows:
    """The candidates, cheapest first, and which of them no window has held yet."""

    def __init__(self, query: Graph, target: Graph, candidates: Candidates, size: int):
        self.pairs = candidates.pairs
        self.costs = candidates.costs
        self.size = size
        self.source = points_of(query)[self.pairs[:, 0]]
        self.image = points_of(target)[self.pairs[:, 1]]
        self.is_framed = candidates.maps is not None
        self.is_unused = np.ones(len(candidates), bool)
        self.maps = np.tile(np.eye(2), (len(candidates), 1, 1)) if candidates.maps is None else candidates.maps
        self.extent = float(lengths(np.ptp(points_of(query), axis=0)))
        # Where each candidate puts the middle of the query.
        self.centres = self.image + np.einsum("nij,nj->ni", self.maps, points_of(query).mean(axis=0) - self.source)

    def around_best(self) -> Array:
        """The candidates that could belong to one copy with the best unused one."""
        if not self.is_framed:
            return np.arange(len(self.pairs))
        best = self.is_unused.argmax()
        reach = SAME_CENTRE * self.extent * abs(determinants(self.maps[best])) ** 0.5
        gaps = ((self.maps - self.maps[best]) ** 2).sum(axis=(1, 2))
        is_alike = gaps <= SAME_MAP**2 * (self.maps[best] ** 2).sum()
        return np.flatnonzero(is_alike & (lengths(self.centres - self.centres[best]) <= reach))

    def next_of(self, pool: Array, matched: Array, anchors: Array) -> Array:
        """The candidates of the next window.

        They are the anchors, the best candidate of each of the pool's best free query nodes, and those nodes' rivals.
        """
        is_taken = np.any([np.isin(nodes[pool], nodes[matched]) for nodes in self.pairs.T], axis=0)
        rows = pool[self.is_unused[pool] & ~is_taken]
        leaders = rows[first_occurrences(self.pairs[rows, 0])[: self.size - len(anchors)]]
        rivals = np.setdiff1d(rows[np.isin(self.pairs[rows, 0], self.pairs[leaders, 0])], leaders)[: self.size]
        self.is_unused[leaders] = self.is_unused[rivals] = False
        return np.concatenate([anchors, leaders, rivals])

    def solved(self, rows: Array, solve: Solver) -> tuple[Array, float]:
        """Solve one window. Returns those of `rows` that the solver picks, and its score.

        Each candidate becomes a target node of its own, since a local frame belongs to a pair and not to a keypoint.
        """
        _, firsts, owners = np.unique(self.pairs[rows, 0], return_index=True, return_inverse=True)
        costs = np.full((len(firsts), len(rows) + len(firsts)), np.inf)
        costs[owners, np.arange(len(rows))] = unit_costs(self.costs[rows])
        np.fill_diagonal(costs[:, len(rows) :], BLANK_COST)
        ours = _arcs(self.source[rows[firsts]], np.tile(np.eye(2), (len(firsts), 1, 1)), self.is_framed)
        theirs = _with_blanks(_arcs(self.image[rows], self.maps[rows], self.is_framed), ours, owners)
        local = solve(_complete(ours), _complete(theirs), costs)
        chosen = rows[local.pairs[local.pairs[:, 1] < len(rows), 1]]
        return chosen[one_to_one(self.pairs[chosen, 0], self.pairs[chosen, 1], chosen)], local.score


def unit_costs(costs: Array) -> Array:
    """A shortlist's costs, brought within 0 to `WORST_COST`."""
    return WORST_COST * (costs - costs.min()) / (np.ptp(costs) or 1.0)


def _arcs(points: Array, frames: Array, is_framed: bool) -> Array:
    """(n, n, 4) attributes of each arc in its tail's frame: its direction (x, y), its log length, and a zero.

    `_with_blanks` uses the last attribute to set a blank's arcs apart from real ones.
    """
    if not is_framed:  # without frames, the only invariant is the length relative to the window's size
        frames = frames * (points.std(axis=0).sum() or 1.0)
    arcs = as_complex(np.einsum("nij,nmj->nmi", inverses(frames), points - points[:, None])) + 1e-9
    direction = arcs / np.abs(arcs) if is_framed else np.zeros_like(arcs)
    return np.dstack([direction.real, direction.imag, np.log(np.abs(arcs)), np.zeros(arcs.shape)]) / 2


def _with_blanks(theirs: Array, ours: Array, owners: Array) -> Array:
    """The target's arcs, and a blank for each query node, which stands for "no partner".

    A blank's arcs copy those of its query node, offset by the usual error of a true pair. So a solver picks the blank
    if every candidate fits worse than that.
    """
    owners = np.append(owners, np.arange(len(ours)))
    arcs = ours[np.ix_(owners, owners)] + [0, 0, 0, ATTRIBUTE_NOISE]
    arcs[: len(theirs), : len(theirs)] = theirs
    return arcs


def _complete(arcs: Array) -> Graph:
    is_arc = ~np.eye(len(arcs), dtype=bool)
    return Graph(len(arcs), np.argwhere(is_arc), weights=arcs[is_arc], directed=True, noise=ATTRIBUTE_NOISE)
