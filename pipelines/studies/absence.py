"""Schellewald's experiment: proving that a 7-node graph is no induced subgraph of a 15-node one."""

from collections.abc import Iterator
from itertools import combinations

import networkx as nx
import numpy as np
from numpy.random import Generator

import imreg
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.graphs import shuffled

FORMS = (
    ("the paper's relaxation", False, False, "19%"),
    ("with degree pruning", True, False, "49%"),
    ("with pruning and non-negativity (the default)", True, True, ""),
)


def connected(rng: Generator, size: int, density: float) -> nx.Graph:
    while not nx.is_connected(graph := nx.gnp_random_graph(size, density, seed=int(rng.integers(2**31)))):
        pass
    return graph


def instance(rng: Generator, planted: bool) -> tuple[nx.Graph, nx.Graph, bool]:
    """A query, a target, and whether the query is present, by networkx."""
    query, target = connected(rng, 7, 0.5), connected(rng, 15, 0.2)
    if planted:
        target.remove_edges_from(combinations(query, 2))
        target.add_edges_from(query.edges)
    target = shuffled(target, rng, "t")[0]
    return query, target, nx.isomorphism.GraphMatcher(target, query).subgraph_is_isomorphic()


def rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    instances = [instance(rng, planted=index >= 300) for index in range(400)]
    present = np.array([truth for *_, truth in instances])
    for name, prune, nonnegative, paper in FORMS:
        runs = [timed(imreg.prove_absent, q, t, prune=prune, nonnegative=nonnegative) for q, t, _ in instances]
        proved, durations = np.array([result.proved for result, _ in runs]), [seconds for _, seconds in runs]
        share, false = (
            f"{proved[~present].mean():.0%} of {(~present).sum()}",
            f"{proved[present].sum()} of {present.sum()}",
        )
        yield [name, share, paper, false, milliseconds(durations), milliseconds([max(durations)])]


if __name__ == "__main__":
    print_table(["form", "absences proved", "paper", "false proofs", "time", "slowest"], rows())
