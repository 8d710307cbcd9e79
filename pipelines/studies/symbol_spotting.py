"""Dutta et al.'s symbol spotting: the paper's form on dual edge graphs, with none of imreg's search or verdict."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np

from imreg.matchers.product_graph.published import match_as_published
from pipelines.common import datasets, in_processes, print_table
from pipelines.data.boxes import overlap, true_boxes
from pipelines.data.scenes import Array
from pipelines.peers.dual_graph import DualGraph, dual_graph, label_distances

WALKS = {"none": ("PG-N", 0.65), "random": ("PG-R", 0.79), "backtrackless": ("PG-B", 0.80)}
SHORTLIST = 60  # segments of the plan for each of the symbol's; the whole program would take minutes a symbol
ROUNDS = 10  # one program finds one copy, so it is solved again on the segments that are left
LEAST = 0.2  # score; below it the rounds end


def spotted(symbol: DualGraph, plan: DualGraph, walk: str) -> Iterator[tuple[float, Array]]:
    """Each cluster of adjacent matched segments: the sum of their similarities over the symbol's size, and its box."""
    similarity, links = np.exp(-label_distances(symbol.labels, plan.labels)), nx.Graph(plan.graph.edges.tolist())
    is_listed = np.argsort(np.argsort(-similarity, axis=1), axis=1) < SHORTLIST
    for _ in range(ROUNDS):
        if not is_listed.any():
            return
        given = np.argwhere(is_listed), similarity[is_listed]
        pairs = match_as_published(symbol.graph, plan.graph, *given, _edge_affinity, walk).pairs
        gains = dict(zip(pairs[:, 1].tolist(), similarity[tuple(pairs.T)] / len(symbol.graph), strict=True))
        clusters = [
            (sum(map(gains.__getitem__, part)), list(part)) for part in nx.connected_components(links.subgraph(gains))
        ]
        score, nodes = max(clusters, default=(0.0, []))
        if score < LEAST:
            return
        is_listed[:, nodes], ends = False, plan.segments[nodes].reshape(-1, 2)
        yield score, np.concatenate([ends.min(axis=0), ends.max(axis=0)])


def _edge_affinity(ours: Array, theirs: Array) -> Array:
    return np.exp(-np.linalg.norm(ours - theirs, axis=1))


@cache
def _symbols() -> dict[str, DualGraph]:
    return {path.stem: dual_graph(path) for path in sorted((datasets() / "floorplans" / "symbols").iterdir())}


def retrievals(path: Path) -> dict[str, list[tuple[float, bool]]]:
    """For each walk, the score of each box in one plan, and whether it is the first to overlap a true one by half."""
    plan, found = dual_graph(path), {walk: list[tuple[float, bool]]() for walk in WALKS}
    for walk in WALKS:
        for name, boxes in ((name, true_boxes(path)[name]) for name in _symbols()):
            for score, box in sorted(spotted(_symbols()[name], plan, walk), key=lambda spot: -spot[0]):
                overlaps = [overlap(box, true) for true in boxes]
                is_right = max(overlaps, default=0) >= 0.5 and boxes.pop(int(np.argmax(overlaps))) is not None
                found[walk].append((score, is_right))
    return found


def rows() -> Iterator[list[object]]:
    plans = sorted((datasets() / "floorplans").glob("*.png"))
    found = in_processes(retrievals, [(plan,) for plan in plans])
    wanted = sum(len(boxes) for plan in plans for boxes in true_boxes(plan).values())
    for walk, (name, claim) in WALKS.items():
        ranked = sorted((spot for plan in found for spot in plan[walk]), key=lambda spot: -spot[0])
        right, claimed = np.cumsum([is_right for _, is_right in ranked]), np.arange(1, len(ranked) + 1)
        best = int(np.argmax(right / (claimed + wanted)))
        yield [name, claim, 2 * right[best] / (best + 1 + wanted), right[best] / (best + 1), right[best] / wanted]


if __name__ == "__main__":
    print_table(["walk", "the paper's F", "F here", "precision", "recall"], rows())
