"""Two sets of keypoints and their candidates, with no pixels: the matcher's answers, and a geometry's significance."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths, one_to_one, pair_keys
from imreg.geometry.significance import ranked_significance
from imreg.graphs.graph import Candidates, Graph, pair_noise, points_of
from imreg.keypoints.given import first_rows
from imreg.matchers.protocol import Matcher, checked_matchings

# In standard deviations of the noise. Keypoints this close have overlapping descriptors, so they count as one inlier.
CELL = 8.0
SHUFFLES = 10_000  # random pairs on which chance is measured
WIDENING = 4.0  # of the tolerance for those pairs, so that enough of them agree to be counted

Errors = Callable[[Array, Array], Array]  # from (n, 2) points of each set, how far each pair is from a geometry


class Shortlist:
    """The candidates between two sets of keypoints, cheapest first, with each pair of positions only once.

    A *member* is the index of a candidate.

    Attributes:
        rows: (n, 2) each candidate's rows in the user's two sets.
        nodes: the same for the matcher, to which keypoints that coincide are one node.
        query_points, target_points: (n, 2) each candidate's two ends.
    """

    def __init__(self, query: Graph, target: Graph, given: Candidates):
        self.query = query
        self.target = target
        query_nodes = first_rows(points_of(query))[given.pairs[:, 0]]
        target_nodes = first_rows(points_of(target))[given.pairs[:, 1]]
        nodes = np.column_stack([query_nodes, target_nodes])
        kept = first_occurrences(pair_keys(nodes))
        self.rows = given.pairs[kept]
        self.nodes = nodes[kept]
        self.costs = given.costs[kept]
        self.maps = None if given.maps is None else np.asarray(given.maps)[kept]
        self.query_points = points_of(query)[self.rows[:, 0]]
        self.target_points = points_of(target)[self.rows[:, 1]]

    def __len__(self) -> int:
        return len(self.rows)

    def ends(self, members: Array) -> tuple[Array, Array]:
        """The members' (n, 2) points in the query and in the target."""
        return self.query_points[members], self.target_points[members]

    def most_pairs(self) -> int:
        """How many keypoints have a candidate, in the set in which fewer do."""
        return min(len(np.unique(nodes)) for nodes in self.nodes.T)

    def matchings(self, matcher: Matcher, count: int) -> Iterator[Array]:
        """The members of each of the matcher's first answers."""
        candidates = Candidates(self.nodes, self.costs, self.maps)
        keys = pair_keys(self.nodes)
        for matching in islice(checked_matchings(matcher, self.query, self.target, candidates), count):
            yield np.flatnonzero(np.isin(keys, pair_keys(matching.pairs)))

    def noise(self, scale: float) -> float:
        """The standard deviation of a pair's error in the target, if that shows the query at this scale."""
        return pair_noise(self.query, self.target, scale)

    def inliers(self, errors: Errors, tolerance: float) -> Array:
        """The members within `tolerance` of a geometry, one to one."""
        return self.one_to_one(np.flatnonzero(errors(self.query_points, self.target_points) < tolerance))

    def one_to_one(self, members: Array) -> Array:
        """Of members that share a keypoint, the cheapest stays."""
        return np.sort(members[one_to_one(self.nodes[members, 0], self.nodes[members, 1], members)])

    def significance(self, errors: Errors, tolerance: float, *, sample_size: int, dimensions: int) -> float:
        """How many more candidates agree with a geometry than would if their ends were shuffled.

        Args:
            sample_size: the pairs that fix the geometry.
            dimensions: of an error: 2 from a point, 1 from a line.
        """
        members = self._independent(self.inliers(errors, tolerance))
        ranks = np.searchsorted(self.costs, self.costs[members], side="right")
        return ranked_significance(ranks, len(self), self._chance(errors, tolerance, dimensions), sample_size)

    def _independent(self, members: Array) -> Array:
        """The cheapest member in each cell of either image."""
        for points, graph in (self.query_points, self.query), (self.target_points, self.target):
            cells = points[members] // (CELL * (graph.noise or 1.0))
            members = members[first_occurrences(as_complex(cells))]
        return members

    def _chance(self, errors: Errors, tolerance: float, dimensions: int) -> float:
        """The probability that a wrong pair agrees with a geometry.

        Keypoints crowd together, so it is measured on the keypoints themselves. It is never taken to be less than for
        evenly spread points.
        """
        first, second = np.random.default_rng(0).integers(len(self), size=(2, SHUFFLES))
        is_shuffled = self.nodes[first, 0] != self.nodes[second, 0]
        is_near = errors(self.query_points[first], self.target_points[second]) < WIDENING * tolerance
        measured = float(np.mean(is_near & is_shuffled)) / WIDENING**dimensions
        diagonal = max(float(lengths(np.ptp(self.target_points, axis=0))), tolerance)
        return max(measured, float((2 * tolerance / diagonal) ** dimensions))
