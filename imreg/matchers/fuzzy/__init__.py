"""Medasani, Krishnapuram and Choi: graph matching by relaxation of fuzzy assignments."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from imreg.errors import require_choice
from imreg.graphs.graph import Candidates, Graph, Matching
from imreg.matchers.dense import solve_densely, usual_costs
from imreg.matchers.fuzzy.published import attribute_costs, match_as_published
from imreg.matchers.fuzzy.restarted import match_restarted
from imreg.matchers.protocol import FORMS, Form, require_between

MAX_NODE_PAIRS = 15_000
MAX_NODES = 1000


@dataclass(frozen=True)
class Fuzzy:
    """Alternate between node compatibilities and the fuzzy memberships that suit them. For dense weighted graphs.

    Attributes:
        beta: how steeply a pair's cost falls as its compatibility rises. If None it is 10 or, in the paper's form, the
            paper's value for this kind of graph.
        form: "paper" is the published algorithm, with none of our additions.
    """

    beta: float | None = None
    form: Form = "imreg"

    def __post_init__(self) -> None:
        require_between("beta", self.beta, 0.01, 100)
        require_choice("form", self.form, FORMS)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is its nodes' mean compatibility; for keypoints, one for each window."""
        is_published = self.form == "paper"
        solve = partial(match_as_published if is_published else match_restarted, beta=self.beta)
        costs = attribute_costs if is_published else usual_costs
        return solve_densely("fuzzy", solve, _limit, (query, target), candidates, feature_costs=costs)


def _limit(query: Graph, target: Graph) -> str | None:
    if len(query) * len(target) > MAX_NODE_PAIRS or max(len(query), len(target)) > MAX_NODES:
        return f"{MAX_NODES:,} nodes and {MAX_NODE_PAIRS:,} pairs of nodes"
    return None
