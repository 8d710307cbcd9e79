"""Pan, Haasler and Frossard: subgraph matching as partial fused Gromov-Wasserstein transport, whole or sliding."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from imreg.arrays import Array, spread
from imreg.errors import require_choice
from imreg.graphs.graph import Candidates, Graph, Matching
from imreg.matchers.dense import solve_densely, usual_costs
from imreg.matchers.protocol import FORMS, Form, require_between
from imreg.matchers.transport.descent import match_whole
from imreg.matchers.transport.problem import TransportProblem
from imreg.matchers.transport.published import sot, ssot
from imreg.matchers.transport.sliding import match_sliding
from imreg.matchers.transport.windows import hops_from_centre, window_around

MAX_QUERY = 500
MAX_NODE_PAIRS = 2_000_000  # in one problem
MAX_SLIDING_PAIRS = 20_000_000  # the most pairs of nodes whose features are compared
SAMPLED_WINDOWS = 8  # to estimate the largest
PAPER_THRESHOLD = 1.0  # which lets every window through, as in the paper's experiments with noise


@dataclass(frozen=True)
class Transport:
    """Move the query's mass onto part of the target, at the least cost in features and structure together (SOT).

    Attributes:
        alpha: the weight of structure, from 0 (features alone) to 1.
        form: "paper" is the published algorithm, with none of our additions.
    """

    alpha: float = 0.5
    form: Form = "imreg"

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha, 0, 1)
        require_choice("form", self.form, FORMS)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is one minus its cost; for keypoints, one for each window."""
        costs = partial(usual_costs, is_relative=self.form != "paper")
        return solve_densely("transport", self._solve, _limit, (query, target), candidates, feature_costs=costs)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        if len(query) > len(target):  # all of the smaller graph's mass moves
            swapped = self._solve(target, query, costs.T)
            return Matching(swapped.pairs[:, ::-1], swapped.score)
        problem = TransportProblem.of(query, target, costs, self.alpha, weighted=self.form != "paper")
        if self.form == "paper":
            return problem.matching(*sot(problem))
        return match_whole(query, problem)


@dataclass(frozen=True)
class SlidingTransport:
    """Solve the transport problem around each target node that could be the query's centre (SSOT). For large targets.

    Attributes:
        alpha: the weight of structure, from 0 (features alone) to 1.
        threshold: a window is skipped unless its features alone match at a lower mean cost than this. By default the
            most promising windows come first, and those that cannot beat the best result so far are skipped. In the
            paper's form the default is 1.
        form: "paper" is the published algorithm, with none of our additions.
    """

    alpha: float = 0.5
    threshold: float | None = None
    form: Form = "imreg"

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha, 0, 1)
        require_between("threshold", self.threshold, 0, float("inf"))
        require_choice("form", self.form, FORMS)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is one minus its cost; for keypoints, one for each window."""
        graphs = query, target
        costs = partial(usual_costs, is_relative=self.form != "paper")
        return solve_densely("sliding-transport", self._solve, _sliding_limit, graphs, candidates, feature_costs=costs)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        hops = hops_from_centre(query)
        # In these cases windows do not help, so the problem is solved on the whole target.
        if hops is None or len(query) > len(target) or (_is_complete(target) and self.threshold is None):
            return Transport(self.alpha, self.form)._solve(query, target, costs)
        problem = TransportProblem.of(query, target, costs, self.alpha, weighted=self.form != "paper")
        if self.form == "paper":
            return ssot(target, problem, hops.max(), PAPER_THRESHOLD if self.threshold is None else self.threshold)
        return match_sliding(query, target, problem, hops, self.threshold)


def _is_complete(graph: Graph) -> bool:
    arcs = len(graph) * (len(graph) - 1)
    return len(graph.edges) == (arcs if graph.directed else arcs // 2)


def _limit(query: Graph, target: Graph) -> str | None:
    if min(len(query), len(target)) > MAX_QUERY or len(query) * len(target) > MAX_NODE_PAIRS:
        return f"{MAX_QUERY} query nodes and {MAX_NODE_PAIRS:,} pairs of nodes"
    return None


def _sliding_limit(query: Graph, target: Graph) -> str | None:
    if len(query) > MAX_QUERY or len(query) * len(target) > MAX_SLIDING_PAIRS:
        return f"{MAX_QUERY} query nodes and {MAX_SLIDING_PAIRS:,} pairs of nodes"
    if (hops := hops_from_centre(query)) is None or _limit(query, target) is None:
        return _limit(query, target)
    radius = hops.max()
    largest = max(len(window_around(target, node, radius)) for node in spread(len(target), SAMPLED_WINDOWS))
    if len(query) * largest > MAX_NODE_PAIRS:
        return f"{MAX_NODE_PAIRS:,} pairs of nodes in a window, and the query's radius of {radius} makes larger ones"
    return None
