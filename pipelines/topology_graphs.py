"""Kusari and Sun's experiments on weighted graphs, with the noise given and with it estimated."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import imreg
from imreg.matchers import Topology
from pipelines._common import milliseconds, print_table, timed
from pipelines._graphs import Truth, accuracy, random_case, spatial_graph, spatial_query


def row(name: str, paper: str, cases: Iterable[tuple[Any, Any, Truth, float]]) -> list[object]:
    given, estimated, durations = [], [], []
    for query, target, truth, sigma in cases:
        result, seconds = timed(imreg.match_graphs, query, target, matcher=Topology(sigma=sigma))
        given.append(accuracy(result.mapping, truth))
        estimated.append(accuracy(imreg.match_graphs(query, target).mapping, truth))
        durations.append(seconds)
    return [name, paper, f"{np.mean(given):.1%}", f"{np.mean(estimated):.1%}", milliseconds(durations)]


def random_cases(noises: Iterable[float]) -> Iterator[tuple[Any, Any, Truth, float]]:
    for noise in noises:
        rng = np.random.default_rng(round(1000 * noise))
        yield from ((*random_case(rng, noise), noise) for _ in range(100))


def spatial_cases(noise: float) -> Iterator[tuple[Any, Any, Truth, float]]:
    rng = np.random.default_rng(round(10 * noise))
    graph, points = spatial_graph(rng, 10_000)
    for _ in range(10):
        query, truth = spatial_query(rng, graph, points, noise)
        yield query, graph, truth, noise * 2**0.5  # both ends of an edge move


def rows() -> Iterator[list[object]]:
    yield row("random graph, noise 0.001 to 0.01", "over 95 %, 4 s", random_cases(np.arange(1, 11) / 1000))
    yield row("random graph, noise 0.05", "95 % claimed", random_cases([0.05]))
    for noise, paper in (0.1, ""), (1, ""), (10, "declines after 10"), (100, "about 50 %"):
        yield row(f"10,000 points, noise {noise}", paper, spatial_cases(noise))


if __name__ == "__main__":
    print_table(["experiment", "paper", "accuracy", "with `sigma=None`", "time, conversion included"], rows())
