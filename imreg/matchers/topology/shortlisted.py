"""The topology matcher on keypoints with a shortlist: simplex seeds at several densities, then growth."""

import math
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from imreg.arrays import Array, as_complex, as_linear, best_factor, determinants, first_occurrences
from imreg.graphs.delaunay import delaunay
from imreg.graphs.graph import Candidates, Graph, Matching, cheapest_first, derived, points_of
from imreg.matchers.topology.frameless import seeds_without_frames
from imreg.matchers.topology.growth import Grower, Seed, typical_edge
from imreg.native.growth import ShortlistedPartners
from imreg.native.mesh import triangle_edges
from imreg.native.simplex_seeds import simplex_seeds

FIRST_DENSITY = 32  # candidates in the sparsest triangulation
DENSITY_STEP = 4  # each next one has this many times as many
EDGE_TOLERANCE = 0.45  # relative error of an edge as a candidate's map predicts it
MAP_TOLERANCE = 0.6  # relative difference between a candidate's map and its neighbours'
MAP_EVIDENCE = 2.5  # log odds; about one chance pair in twelve passes MAP_TOLERANCE
EVEN_RANK = 4  # the prior odds of a candidate are 1 / (1 + rank / EVEN_RANK)
GATE = 13.8  # the squared Mahalanobis distance (3.7 standard deviations) that holds 99.9 % of true partners
BEND = 0.06  # departure from an affine map per unit of distance: enough for perspective, or a curved page
SOFTNESS = 2.0  # in median edges; a map that may bend so much must take its votes from nearby
UNKNOWN_NOISE = 0.03  # in median edges, for a graph that does not state its noise
FAILURES = 4  # seeds in a row that may come to nothing at one density
PROMISING = 6  # a matching with fewer pairs counts as nothing, unless it holds a tenth of the query
# A matching with this many pairs, which leaves less than this share of the seeds open, is yielded before its rivals.
DECISIVE_PAIRS, DECISIVE_OPEN = 30, 0.2

_by_score = attrgetter("score")


def match_shortlisted(query: Graph, target: Graph, candidates: Candidates, sigma: float | None) -> Iterator[Matching]:
    """Rival matchings. The search goes on to denser triangulations only while the caller asks for more."""
    search = _SeedSearch(query, target, cheapest_first(candidates), sigma)
    promising = min(PROMISING, len(query) // 10)
    waiting: list[Matching] = []
    for density in _densities(search.candidates):
        seeds = search.seeds(density)
        open_seeds = search.still_open(seeds)
        failures = 0
        while len(open_seeds) and failures < FAILURES:
            matching = search.grow(open_seeds[0])
            open_seeds = search.still_open(open_seeds)
            if matching is None:
                failures += 1
                continue
            waiting.append(matching)
            if len(matching) < promising:
                failures += 1
            else:
                failures = 0
            if len(matching) >= DECISIVE_PAIRS and len(open_seeds) < DECISIVE_OPEN * len(seeds):
                waiting.sort(key=_by_score)
                yield waiting.pop()
    yield from sorted(waiting, key=_by_score, reverse=True)


def _densities(candidates: Candidates) -> Iterator[int]:
    """How many of the cheapest candidates to seek seeds among: ever more, until all have been."""
    density = FIRST_DENSITY
    if candidates.maps is None:  # tied costs have no order, so take in all that tie with the last one
        density = int(np.searchsorted(candidates.costs, candidates.costs[:density][-1], side="right"))
    yield density
    while density < max(len(candidates), FIRST_DENSITY):
        density *= DENSITY_STEP
        yield density


class _SeedSearch:
    """The state of one search. Candidates are sorted by cost, and a seed is three of their indices."""

    def __init__(self, query: Graph, target: Graph, candidates: Candidates, sigma: float | None):
        self.query = query
        self.target = target
        self.candidates = candidates
        self.sigma = sigma
        self.source = points_of(query).take(candidates.pairs[:, 0], axis=0)
        self.image = points_of(target).take(candidates.pairs[:, 1], axis=0)
        self.is_spent = np.zeros(len(candidates), bool)  # tried as a seed, or part of a matching
        self.is_matched = np.zeros(len(candidates), bool)
        self.grower = Grower(query, target, BEND, SOFTNESS)
        odds = _prior_odds(candidates) + math.log(_area_of(target) / (2 * math.pi))
        self.partners = ShortlistedPartners(
            self.grower.growth, candidates.pairs, odds, candidates.maps, GATE, MAP_TOLERANCE
        )

    def seeds(self, density: int) -> Array:
        """Simplexes among the best `density` candidates whose edges agree with their maps, the likeliest first.

        When few candidates are right, no triangle of all keypoints has three right corners, but one of the best few
        may. Both images are triangulated, since the right pairs may crowd together in either. An edge with no such
        triangle is a seed too, written with its last corner repeated.
        """
        maps = self.candidates.maps
        if maps is None:
            return seeds_without_frames(self.source[:density], self.image[:density])
        query_nodes, target_nodes = self.candidates.pairs[:density].T
        triangles = np.concatenate([_triangles(query_nodes, self.source), _triangles(target_nodes, self.image)])
        if len(self.candidates) <= FIRST_DENSITY:  # so few that every two can be tried
            edges = np.column_stack(np.triu_indices(len(self.candidates), 1))
        else:
            edges = triangle_edges(triangles)
        return simplex_seeds(self.source, self.image, maps, triangles, edges, EDGE_TOLERANCE, MAP_TOLERANCE)

    def still_open(self, seeds: Array) -> Array:
        """The seeds of which no corner is spent."""
        first, second, third = self.is_spent[seeds].T
        return seeds.compress(~(first | second | third), axis=0)

    def grow(self, seed: Array) -> Matching | None:
        """Grow a seed, and mark what it used up. A mere repeat of an earlier matching counts as a failure."""
        corners = np.array(sorted(set(seed.tolist())))
        self.is_spent[corners] = True
        linear = self._linear(corners)
        area_scale = float(determinants(linear))
        if area_scale <= 0:
            return None
        start = Seed(self.candidates.pairs.take(corners, axis=0), linear)
        matching = self.grower.grow(start, self.partners, self._noise(area_scale))
        if matching is None:
            return None
        members = self._members(matching)
        is_repeat = 2 * np.count_nonzero(self.is_matched[members]) > len(members)
        self.is_spent[members] = True
        self.is_matched[members] = True
        return None if is_repeat else matching

    def _linear(self, corners: Array) -> Array:
        """The (2, 2) map around a seed."""
        if self.candidates.maps is not None:
            return self.candidates.maps.take(corners, axis=0).sum(axis=0) / len(corners)
        return as_linear(best_factor(as_complex(self.source[corners]), as_complex(self.image[corners])))

    def _noise(self, area_scale: float) -> float:
        """The standard deviation of a right pair's residual in the target."""
        return self.sigma or math.hypot(_noise_of(self.target), math.sqrt(area_scale) * _noise_of(self.query))

    def _members(self, matching: Matching) -> Array:
        """The indices of the candidates that a matching holds."""
        images = np.full(len(self.query), -1)
        images[matching.pairs[:, 0]] = matching.pairs[:, 1]
        return np.flatnonzero(images[self.candidates.pairs[:, 0]] == self.candidates.pairs[:, 1])


def _triangles(nodes: Array, points: Array) -> Array:
    """The Delaunay triangles of the first candidate at each of these nodes, as indices of candidates."""
    firsts = first_occurrences(nodes)
    return firsts[delaunay(points.take(firsts, axis=0))]


def _prior_odds(candidates: Candidates) -> Array:
    """Each candidate's prior log odds, from its rank, given that any map of its own agrees with its neighbours'."""
    costs = candidates.costs
    if candidates.maps is not None:
        return MAP_EVIDENCE - np.log1p(np.arange(len(costs)) / EVEN_RANK)
    ranks = (np.searchsorted(costs, costs, "left") + np.searchsorted(costs, costs, "right")) / 2  # ties share theirs
    return -np.log1p(ranks / EVEN_RANK)


def _area_of(graph: Graph) -> float:
    """The area in which a wrong candidate could fall: the box around the nodes, with half an edge all round."""
    margin = derived(graph, typical_edge)
    x, y = points_of(graph).T
    return float((np.ptp(x) + margin) * (np.ptp(y) + margin))


def _noise_of(graph: Graph) -> float:
    return graph.noise or UNKNOWN_NOISE * derived(graph, typical_edge)
