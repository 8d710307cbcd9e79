"""Two sets of keypoints and their candidates, with no pixels: the matcher's answers, and the verdict on a geometry."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths, one_to_one, pair_keys
from imreg.geometry.significance import ranked_significance
from imreg.graphs.graph import Candidates, Graph, pair_noise, points_of
from imreg.keypoints.given import first_rows
from imreg.matchers.protocol import Matcher, checked_matchings

SURE = 6.0  # significance; above zero, since neighbouring keypoints are not independent
# In standard deviations of the noise. Keypoints this close have overlapping descriptors, so they count as one inlier.
CELL = 8.0
# Chance is measured on SHUFFLES random pairs, with a gate of WIDER times the tolerance.
SHUFFLES, WIDER = 10_000, 4.0

Misses = Callable[[Array, Array], Array]  # from (n, 2) points of each set, how far each pair is from a geometry


class Shortlist:
    """The candidates between two sets of keypoints, cheapest first, with each pair of positions only once.

    A *member* is the index of a candidate.

    Attributes:
        rows: (n, 2) each candidate's rows in the user's two sets.
        nodes: the same for the matcher, to which keypoints that coincide are one node.
    """

    def __init__(self, query: Graph, target: Graph, given: Candidates):
        self.query, self.target = query, target
        places = points_of(query), points_of(target)
        nodes = np.column_stack([first_rows(points)[rows] for points, rows in zip(places, given.pairs.T, strict=True)])
        kept = first_occurrences(pair_keys(nodes))
        self.rows, self.nodes, self.costs = given.pairs[kept], nodes[kept], given.costs[kept]
        self.maps = None if given.maps is None else np.asarray(given.maps)[kept]
        self.source, self.image = places[0][self.rows[:, 0]], places[1][self.rows[:, 1]]

    def __len__(self) -> int:
        return len(self.rows)

    def matchings(self, matcher: Matcher, count: int) -> Iterator[Array]:
        """The members of each of the matcher's first answers."""
        candidates, keys = Candidates(self.nodes, self.costs, self.maps), pair_keys(self.nodes)
        for matching in islice(checked_matchings(matcher, self.query, self.target, candidates), count):
            yield np.flatnonzero(np.isin(keys, pair_keys(matching.pairs)))

    def noise(self, scale: float) -> float:
        return pair_noise(self.query, self.target, scale)

    def agreeing(self, misses: Misses, tolerance: float) -> Array:
        """The members within `tolerance` of a geometry, one to one. Of rivals, the cheapest stays."""
        members = np.flatnonzero(misses(self.source, self.image) < tolerance)
        return self.one_to_one(members, members)

    def one_to_one(self, members: Array, costs: Array) -> Array:
        return np.sort(members[one_to_one(self.nodes[members, 0], self.nodes[members, 1], costs)])

    def significance(self, misses: Misses, tolerance: float, sample_size: int, dimensions: int) -> float:
        """How many more candidates agree with a geometry than would if their ends were shuffled.

        Keypoints crowd together, so the chance of agreeing is measured on the keypoints themselves. It is never
        taken to be less than for evenly spread points.

        Args:
            sample_size: the pairs that fix the geometry.
            dimensions: of a miss: 2 from a point, 1 from a line.
        """
        first, second = np.random.default_rng(0).integers(len(self), size=(2, SHUFFLES))
        is_near = misses(self.source[first], self.image[second]) < WIDER * tolerance
        share = np.mean(is_near & (self.nodes[first, 0] != self.nodes[second, 0])) / WIDER**dimensions
        even = (2 * tolerance / max(float(lengths(np.ptp(self.image, axis=0))), tolerance)) ** dimensions
        members = self.agreeing(misses, tolerance)
        for points, graph in (self.source, self.query), (self.image, self.target):
            members = members[first_occurrences(as_complex(points[members] // (CELL * (graph.noise or 1.0))))]
        ranks = np.searchsorted(self.costs, self.costs[members], side="right")
        return ranked_significance(ranks, len(self), max(float(share), even), sample_size)
