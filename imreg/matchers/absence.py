"""`prove_absent`: a certificate that one graph is no induced subgraph of another."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.errors import TooLargeError
from imreg.graphs.attributes import dense_arcs
from imreg.graphs.graph import Graph
from imreg.graphs.reading import as_graph
from imreg.matchers.dense import assigned, rounded
from imreg.matchers.semidefinite import ROUNDS, disagreements, relaxation, size_limit

if TYPE_CHECKING:
    import networkx as nx

CLEAR = 0.1  # once the bound is this far from zero, more iterations would not change the answer
UNSTEADY_ROUNDS = 2  # after these, the bound's pace tells how far it can still rise
MARGIN = 1e-4  # a proof's bound must exceed this, to allow for rounding: with a match present the optimum can be 0


@dataclass(frozen=True)
class Certificate:
    """The outcome of `prove_absent`. True if absence is proved; "not proved" does not mean "present".

    Attributes:
        lower_bound: a lower bound on the structural cost of any matching that pruning allows, where each edge gained or
            lost costs 2. It is infinite if pruning alone proves absence.
    """

    proved: bool
    lower_bound: float

    def __bool__(self) -> bool:
        return self.proved


def prove_absent(
    query: nx.Graph | Graph, target: nx.Graph | Graph, *, prune: bool = True, nonnegative: bool = True
) -> Certificate:
    """Try to prove that `query` is not an induced subgraph of `target`. Attributes and self-loops are ignored.

    Args:
        query, target: networkx graphs, or the result of `prepare`.
        prune: first rule out, for each query node, the target nodes whose degree is too low.
        nonnegative: tighten the relaxation by keeping every entry of its matrix at zero or more.

    Returns:
        Whether it is proved absent, and the bound that says so. No proof does not mean that it is there.

    Raises:
        InputError: if the product of the two node counts is past 300.
    """
    ours = as_graph(query, "query")
    theirs = as_graph(target, "target")
    if len(ours) > len(theirs):
        return Certificate(True, math.inf)
    if not len(ours):
        return Certificate(False, 0.0)
    if (exceeded := size_limit(ours, theirs)) is not None:
        raise TooLargeError(
            f"graphs of {len(ours):,} and {len(theirs):,} nodes are too large for a proof, which takes {exceeded}; "
            "the topology matcher can search them, but proves nothing"
        )
    allowed = np.ones((len(ours), len(theirs)), bool)
    if prune:
        for axis in 0, 1:  # the arcs that enter each node, and those that leave it
            allowed &= dense_arcs(ours).sum(axis=axis) <= dense_arcs(theirs).sum(axis=axis).T
        if len(assigned(np.ones(allowed.shape), allowed)) < len(ours):
            return Certificate(True, math.inf)
    pairs = np.argwhere(allowed)
    bound = -math.inf
    objective = disagreements(ours, theirs, pairs, weighted=False)
    for done, (latest, lifted) in enumerate(relaxation(pairs, objective, nonnegative), 1):
        pace = abs(latest - bound)
        bound = max(bound, latest)
        is_out_of_reach = done > UNSTEADY_ROUNDS and bound + pace * (ROUNDS - done) < -CLEAR
        if bound > CLEAR or is_out_of_reach:
            break
        if nonnegative and _rounds_to_a_copy(pairs, objective, lifted, allowed):
            break
    return Certificate(bound > MARGIN, bound)


def _rounds_to_a_copy(pairs: Array, objective: Array, lifted: Array, allowed: Array) -> bool:
    """Whether one of the solution's likeliest rows rounds to a matching of no cost, so that no proof can exist."""
    for row in np.argsort(-lifted.diagonal())[: 2 * len(allowed)]:
        chosen = rounded(pairs, lifted[row], allowed.shape)
        if not objective[np.ix_(chosen, chosen)].any():
            return True
    return False
