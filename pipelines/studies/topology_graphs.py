"""Kusari and Sun's experiments on weighted graphs, in both forms."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import networkx as nx
import numpy as np

import imreg
from imreg.matchers import Topology
from pipelines.common import FORMS, TIMES, milliseconds, print_table, timed
from pipelines.data.graphs import Truth, accuracy, random_case, spatial_graph, spatial_query

Case = tuple[nx.Graph, nx.Graph, Truth, float]  # with the noise of a weight


def telling_share(query: nx.Graph, target: nx.Graph, truth: Truth, sigma: float) -> float:
    """Of the query's edges, seen from a node that is matched: the share that no wrong edge could be taken for."""
    return float(
        np.mean(
            [
                not any(
                    abs(data["weight"] - weight) <= 2.24 * sigma
                    for end, data in target[truth[a]].items()
                    if end != truth[b]
                )
                for a, b, weight in query.to_directed().edges(data="weight")
            ]
        )
    )


def row(name: str, claim: str, cases: Iterable[Case]) -> list[object]:
    scores, durations, prepare = [], [], lru_cache(1)(imreg.prepare)
    for query, target, truth, sigma in cases:
        matchers = Topology(sigma, form="paper"), Topology(sigma), Topology()
        runs = [timed(imreg.match_graphs, query, prepare(target), matcher=matcher) for matcher in matchers]
        scores.append(
            [*(accuracy(result.mapping, truth) for result, _ in runs), telling_share(query, target, truth, sigma)]
        )
        durations.append([seconds for _, seconds in runs[:2]])
    return [
        name,
        claim,
        *(f"{score:.1%}" for score in np.mean(scores, axis=0)),
        *map(milliseconds, np.transpose(durations)),
    ]


def random_cases(noises: Iterable[float]) -> Iterator[Case]:
    for noise in noises:
        rng = np.random.default_rng(round(1000 * noise))
        yield from ((*random_case(rng, noise), noise) for _ in range(100))


def spatial_cases(noise: float, trials: int = 10) -> Iterator[Case]:
    rng = np.random.default_rng(round(10 * noise))
    graph, points = spatial_graph(rng, 10_000)
    for _ in range(trials):
        query, truth = spatial_query(rng, graph, points, noise)
        yield query, graph, truth, noise * 2**0.5  # both ends of an edge move


def rows() -> Iterator[list[object]]:
    yield row("random graph, noise 0.001 to 0.01", "over 95 %, 4 s", random_cases(np.arange(1, 11) / 1000))
    yield row("random graph, noise 0.05", "95 %, in the text", random_cases([0.05]))
    for noise, paper in (0.1, ""), (1, ""), (3, ""), (10, "declines after 10"), (100, "about 50 %"):
        yield row(f"10,000 points, noise {noise}", paper, spatial_cases(noise))


if __name__ == "__main__":
    print_table(["experiment", *FORMS, "ours, `sigma=None`", "edges without a rival", *TIMES], rows())
