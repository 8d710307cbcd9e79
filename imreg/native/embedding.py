"""Depth-first search for an exact copy of one graph in another."""

from typing import Any, NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

FOUND = 1  # as in embedding.c
OUT_OF_BUDGET = 2

_search_embedding = Kernel("search_embedding")


class LabelledGraph(NamedTuple):
    """Node i's edges are the entries `starts[i]:starts[i + 1]`. The integers are int64."""

    starts: Array
    neighbours: Array
    arcs: Array  # for each entry, a bit for each direction in which an arc runs
    has_loop: Array  # for each node
    labels: Array  # likewise; a node's image must have the same


class Embedding(NamedTuple):
    """Each query node's image, or None. `has_run_out` says whether the budget ran out before the search finished."""

    images: Array | None
    has_run_out: bool = False


def search_embedding(
    query: LabelledGraph, target: LabelledGraph, order: Array, is_induced: bool, budget: int
) -> Embedding:
    """Place the query's nodes in `order`, with at most about `budget` visits to nodes and edges."""
    images = np.empty(len(query.labels), np.int64)
    require(np.array_equal(np.sort(order), np.arange(len(images))), "the order must hold each node once")
    outcome = _search_embedding(_as_struct(query), _as_struct(target), order, is_induced, budget, images)
    return Embedding(images if outcome == FOUND else None, has_run_out=outcome == OUT_OF_BUDGET)


def _as_struct(graph: LabelledGraph) -> dict[str, Any]:
    require(len(graph.labels) == len(graph.has_loop) == len(graph.starts) - 1, "each node must have its values")
    require(len(graph.neighbours) == len(graph.arcs) == graph.starts[-1], "each entry must have its values")
    return {"size": len(graph.labels), **graph._asdict()}
