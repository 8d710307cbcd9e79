"""Dutta et al.'s experiments: PG-B in both forms, beside RRWM on the same affinities."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator
from scipy.spatial import Delaunay

import imreg
from imreg.matchers import Matcher, ProductGraph
from pipelines.common import FORMS, TIMES, datasets, milliseconds, print_table, timed
from pipelines.data.graphs import Truth, accuracy, shuffled, weighted_graph
from pipelines.data.scenes import Array
from pipelines.peers.rrwm import Affinity, rrwm

Case = tuple[nx.Graph, nx.Graph]  # nodes of one name correspond


def turn(first: Array, second: Array) -> Array:
    return np.abs(np.angle(np.exp(1j * (first - second))))


LANDMARKS: tuple[Affinity, Affinity] = (
    lambda a, b: np.exp(-((a - b)[:, 0] ** 2) / 2500),
    lambda a, b: (a * b).sum(axis=1),
)
CONTOURS: tuple[Affinity, Affinity] = (
    lambda a, b: np.exp(-(np.abs(a - b)[:, 0] / np.minimum(a, b)[:, 0].clip(1e-6) + turn(a[:, 1], b[:, 1])) / 2),
    lambda a, b: np.exp(-np.abs(a - b)[:, 0]),
)
SYNTHETIC: tuple[Affinity, Affinity] = (lambda a, b: np.exp(-((a - b)[:, 0] ** 2) / 0.15),) * 2


def triangulated(names: list[Any], points: Array, features: Array, directed: bool) -> nx.Graph:
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from((name, {"features": value}) for name, value in zip(names, features, strict=True))
    for triangle in Delaunay(points).simplices:
        for tail, head in ((a, b) for a in triangle for b in triangle if a != b):
            edge = complex(*(points[head] - points[tail]))
            graph.add_edge(names[tail], names[head], weight=(abs(edge), np.angle(edge)) if directed else abs(edge))
    return graph


def cmu(name: str, size: int, rng: Generator) -> Iterator[Case]:
    data = np.load(datasets() / "graphs" / f"cmu_{name}.npz")
    points, contexts = data["points"], data["shape_context"] / np.linalg.norm(data["shape_context"], axis=2)[..., None]

    def frame(index: int) -> nx.Graph:
        kept = rng.permutation(30)[:size]
        return triangulated(kept.tolist(), points[index, kept], contexts[index, kept], directed=False)

    for gap in range(10, 91, 10):
        yield from ((frame(first), frame(first + gap)) for first in rng.integers(len(points) - gap, size=4))


def pascal(name: str, outliers: int, rng: Generator) -> Iterator[Case]:
    data = np.load(datasets() / "graphs" / f"pascal_{name}.npz")

    def side(pair: int, letter: str) -> nx.Graph:
        rows, inliers = data[f"{pair}_{letter}"], int(data[f"{pair}_inliers"])
        kept = [*range(inliers), *(inliers + rng.permutation(len(rows) - inliers)[:outliers])]
        names = [index if index < inliers else f"{letter}{index}" for index in kept]
        return triangulated(names, rows[kept, :2], rows[kept, 2], directed=True)

    return ((side(pair, "a"), side(pair, "b")) for pair in range(1, len(data.files) // 3 + 1))


def synthetic(rng: Generator, outliers: int = 0, noise: float = 0, density: float = 1) -> Iterator[Case]:
    for _ in range(5):
        whole = weighted_graph(rng, 20 + 2 * outliers, density, directed=True)
        nx.set_node_attributes(whole, {node: rng.random() for node in whole}, "features")
        query = whole.subgraph(range(20 + outliers)).copy()
        for values, key in (query.nodes(data=True), "features"), (query.edges(data=True), "weight"):
            for *_, data in values:
                data[key] += rng.normal(0, noise)
        yield query, whole.subgraph([*range(20), *range(20 + outliers, len(whole))]).copy()


def accuracies(cases: Iterable[Case], match: Callable[[nx.Graph, nx.Graph], Truth]) -> tuple[float, str]:
    """The mean accuracy on the inliers, and the median time."""
    rng, scores, durations = np.random.default_rng(0), [], []
    for original, target in cases:
        query, names = shuffled(original, rng)
        mapping, seconds = timed(match, query, target)
        scores.append(accuracy(mapping, {new: old for new, old in names.items() if old in target}))
        durations.append(seconds)
    return float(np.mean(scores)), milliseconds(durations)


def by(matcher: Matcher) -> Callable[[nx.Graph, nx.Graph], Truth]:
    return lambda query, target: imreg.match_graphs(query, target, matcher=matcher).mapping


def row(name: str, claim: str, made: Iterable[Case], affinities: tuple[Affinity, Affinity]) -> list[object]:
    cases, published = list(made), tuple[object, str](("too large", ""))
    with suppress(imreg.InputError):
        published = accuracies(cases, by(ProductGraph("backtrackless", *affinities, form="paper")))
    ours, default = (
        accuracies(cases, by(ProductGraph("backtrackless", *given))) for given in (affinities, (None, None))
    )
    peer = accuracies(cases, lambda query, target: rrwm(query, target, *affinities))
    return [name, claim, published[0], ours[0], default[0], peer[0], published[1], ours[1]]


def rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for name in "house", "hotel":
        for size, paper in (30, "almost perfect" if name == "house" else "best of 14"), (25, "best of 14"):
            yield row(f"{name}, {size} nodes", paper, cmu(name, size, rng), LANDMARKS)
    for name in "cars", "motorbikes":
        for outliers in 0, 10, 20:
            yield row(f"{name}, {outliers} outliers", "among the best", pascal(name, outliers, rng), CONTOURS)
    sweeps: dict[str, tuple[Any, ...]] = {"outliers": (10, 20), "noise": (0.1, 0.2), "density": (0.6, 0.2)}
    for sweep, values in sweeps.items():
        for value in values:
            paper = "declines" if sweep == "density" else "level with RRWM"
            yield row(f"synthetic, {sweep} {value}", paper, synthetic(rng, **{sweep: value}), SYNTHETIC)


if __name__ == "__main__":
    print_table(["set", *FORMS, "ours, default kernels", "RRWM", *TIMES], rows())
