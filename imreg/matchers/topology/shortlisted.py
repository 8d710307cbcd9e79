"""The topology matcher on keypoints with a shortlist: simplex seeds at several densities, then growth."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from imreg.arrays import Array, among, as_complex, as_linear, best_factor, determinants, first_occurrences, lengths
from imreg.graphs.delaunay import delaunay, triangle_edges
from imreg.graphs.graph import Candidates, Graph, Matching, cheapest_first, derived, points_of
from imreg.matchers.topology.frameless import seeds_without_frames
from imreg.matchers.topology.growth import Grower, Prediction, Seed, typical_edge

FIRST_DENSITY = 32  # candidates in the sparsest triangulation; each next one has four times as many
EDGE_TOLERANCE = 0.45  # relative error of an edge as a keypoint's frame predicts it
FRAME_TOLERANCE = 0.6  # relative difference between a keypoint's predicted map and its neighbours'
FRAME_EVIDENCE = 2.5  # log odds; about one chance pair in twelve passes FRAME_TOLERANCE
GATE = 13.8  # the squared Mahalanobis distance (3.7 standard deviations) that holds 99.9 % of true partners
BEND = 0.06
FAILURES = 4  # seeds in a row that may come to nothing at one density
DECISIVE = 30  # a matching with this many pairs that leaves few seeds unexplained is yielded before its rivals


def match_shortlisted(query: Graph, target: Graph, candidates: Candidates, sigma: float | None) -> Iterator[Matching]:
    """Rival matchings. The search goes on to denser triangulations only while the caller asks for more."""
    search = _SeedSearch(query, target, cheapest_first(candidates), sigma)
    waiting: list[Matching] = []
    density = FIRST_DENSITY
    if candidates.maps is None:  # tied costs have no order, so take in all that tie with the last one
        density = int(np.searchsorted(search.candidates.costs, search.candidates.costs[:density][-1], side="right"))
    while density < 4 * max(len(candidates), FIRST_DENSITY):
        seeds = search.seeds(density)
        failures = 0
        while len(open_seeds := seeds[~search.spent[seeds].any(axis=1)]) and failures < FAILURES:
            matching = search.grow(open_seeds[0])
            failures = failures + 1 if matching is None or len(matching) < min(6, len(query) // 10) else 0
            waiting += [] if matching is None else [matching]
            unexplained = np.mean(~search.spent[seeds].any(axis=1))
            if matching is not None and len(matching) >= DECISIVE and unexplained < 0.2:
                waiting.sort(key=lambda found: found.score)
                yield waiting.pop()
        density *= 4
    yield from sorted(waiting, key=lambda found: -found.score)


class _SeedSearch:
    """The state of one search. Candidates are sorted by cost, and a seed is three of their indices."""

    def __init__(self, query: Graph, target: Graph, candidates: Candidates, sigma: float | None):
        self.query, self.target, self.candidates = query, target, candidates
        self.sigma = sigma
        self.source = points_of(query)[candidates.pairs[:, 0]]
        self.image = points_of(target)[candidates.pairs[:, 1]]
        self.spent = np.zeros(len(candidates), bool)  # tried as a seed, or part of a matching
        self.taken = np.zeros(len(candidates), bool)  # part of a matching

    def seeds(self, density: int) -> Array:
        """Simplexes among the best `density` candidates whose edges agree with their frames, the likeliest first.

        When few candidates are right, no triangle of all keypoints has three right corners, but one of the best few
        may. Both images are triangulated, since the right pairs may crowd together in either. An edge with no such
        triangle is a seed too, written with its last corner repeated.
        """
        if self.candidates.maps is None:
            return seeds_without_frames(self.source[:density], self.image[:density])
        found = []
        for side, points in enumerate((self.source, self.image)):
            best = first_occurrences(self.candidates.pairs[:density, side])
            found.append(best[delaunay(points[best])])
        triangles = np.concatenate(found)
        edges = triangle_edges(triangles)
        if len(self.candidates) <= FIRST_DENSITY:
            edges = np.column_stack(np.triu_indices(len(self.candidates), 1))
        edges = edges[self._agree(edges[:, 0], edges[:, 1])]
        support = np.bincount(edges.ravel(), minlength=len(self.candidates))
        triangles = triangles[(support[triangles] >= 2).all(axis=1)]
        triangles = triangles[self._agree(triangles, triangles[:, [1, 2, 0]]).all(axis=1)]
        triangles = triangles[np.argsort(-support[triangles].sum(axis=1), kind="stable")]
        edges = edges[np.argsort(-support[edges].sum(axis=1), kind="stable")]
        return np.concatenate([triangles, edges[:, [0, 1, 1]]])

    def grow(self, seed: Array) -> Matching | None:
        """Grow a seed, and mark what it used up. A mere repeat of an earlier matching counts as a failure."""
        seed = np.unique(seed)
        self.spent[seed] = True
        linear = self._linear(seed)
        if determinants(linear) <= 0:
            return None
        grower = Grower(self.query, self.target, self._partners, BEND, softness=2.0)
        matching = grower.grow(Seed(self.candidates.pairs[seed], linear), self._noise(linear))
        if matching is None:
            return None
        members = among(self.candidates.pairs, matching.pairs)
        is_repeat = self.taken[members].mean() > 0.5
        self.spent |= members
        self.taken |= members
        return None if is_repeat else matching

    def _agree(self, first: Array, second: Array) -> Array:
        """Whether two candidates predict the same map, and each predicts the edge between them."""
        maps = self.candidates.maps
        assert maps is not None
        edge, seen = self.source[second] - self.source[first], self.image[second] - self.image[first]
        allowed = EDGE_TOLERANCE * lengths(seen)
        agree = (allowed > 0) & _similar(maps[first], maps[second])
        for end in first, second:
            agree &= lengths(np.einsum("...ij,...j->...i", maps[end], edge) - seen) < allowed
        return agree

    def _linear(self, seed: Array) -> Array:
        if self.candidates.maps is not None:
            return self.candidates.maps[seed].mean(axis=0)
        return as_linear(best_factor(as_complex(self.source[seed]), as_complex(self.image[seed])))

    def _noise(self, linear: Array) -> float:
        if self.sigma:
            return self.sigma
        ours, theirs = (graph.noise or 0.03 * derived(graph, typical_edge) for graph in (self.query, self.target))
        return float(np.sqrt(theirs**2 + determinants(linear) * ours**2))

    @cached_property
    def _odds(self) -> Array:
        """Each candidate's prior log odds, from its rank, plus the log of the area where a wrong one could fall."""
        extent = np.ptp(points_of(self.target), axis=0) + derived(self.target, typical_edge)
        costs, log_area = self.candidates.costs, np.log(extent.prod() / (2 * np.pi))
        if self.candidates.maps is None:  # candidates that tie share the rank of the middle one
            return log_area - np.log1p((np.searchsorted(costs, costs) + np.searchsorted(costs, costs, "right")) / 8)
        return log_area - np.log1p(np.arange(len(costs)) / 4) + FRAME_EVIDENCE

    @cached_property
    def _from_the_left(self) -> tuple[Array, Array]:
        """The order that sorts the candidates by their x in the target, and the sorted x.

        A copy spans only a narrow range of x in a large scene, so few candidates need to be examined.
        """
        order = np.argsort(self.image[:, 0])
        return order, self.image[order, 0]

    def _partners(self, prediction: Prediction) -> tuple[Array, Array, Array]:
        (order, xs), reach = self._from_the_left, np.sqrt(GATE * prediction.variances)
        span = (
            (prediction.positions[:, 0] - reach).min(initial=np.inf),
            (prediction.positions[:, 0] + reach).max(initial=-np.inf),
        )
        listed, row_of = order[slice(*np.searchsorted(xs, span))], np.full(len(self.query), -1)
        row_of[prediction.nodes] = np.arange(len(prediction.nodes))
        rows = row_of[self.candidates.pairs[listed, 0]]
        listed, rows = listed[rows >= 0], rows[rows >= 0]
        close = lengths(self.image.take(listed, 0) - prediction.positions.take(rows, 0)) < reach[rows]
        listed = np.sort(listed[close])
        rows = row_of[self.candidates.pairs[listed, 0]]
        if self.candidates.maps is not None:
            similar = _similar(self.candidates.maps[listed], prediction.linear[rows])
            listed, rows = listed[similar], rows[similar]
        return rows, self.candidates.pairs[listed, 1], self._odds[listed] - np.log(prediction.variances[rows])


def _similar(first: Array, second: Array) -> Array:
    difference, total = ((first - second) ** 2).sum(axis=(-2, -1)), ((first + second) ** 2).sum(axis=(-2, -1))
    return 4 * difference < FRAME_TOLERANCE**2 * total
