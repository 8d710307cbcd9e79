"""Medasani et al.'s Tables I to XII: the share of perfect matchings, in both forms and by RRWM."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, product

import networkx as nx
import numpy as np
from numpy.random import Generator

import imreg
from imreg.matchers import Fuzzy
from pipelines.common import FORMS, TIMES, milliseconds, print_table, timed
from pipelines.data.graphs import Truth, shuffled, weighted_graph
from pipelines.data.scenes import Array
from pipelines.peers.rrwm import rrwm

TRIALS = 10  # for each connectivity and share of deleted nodes
PEER_STEP = 5  # RRWM is slow, and gets every fifth pair of at most 40 nodes
# Table, nodes, attributes (0 for a plain weight), noise, and the mean of the paper's eight cells.
TABLES = (
    ("I", 20, 0, 0, 100),
    ("II", 40, 0, 0, 100),
    ("III", 60, 0, 0, 100),
    ("IV", 100, 0, 0, 100),
    ("V", 40, 0, 0.02, 94),
    ("VI", 40, 0, 0.04, 91),
    ("VII", 40, 0, 0.08, 84),
    ("VIII", 40, 0, 0.1, 63),
    ("IX", 20, 5, 0, 100),
    ("IX", 40, 5, 0, 100),
    ("X", 20, 5, 0.04, 100),
    ("X", 40, 5, 0.04, 100),
    ("XI", 20, 5, 0.1, 99),
    ("XI", 40, 5, 0.1, 100),
    ("XII", 20, 5, 0.2, 98),
    ("XII", 40, 5, 0.2, 99),
)
# The paper's noise is uniform "with a standard deviation". These rows read that figure as the bound instead.
BOUNDED = ("VII", 40, 0, 0.08, 84), ("VIII", 40, 0, 0.1, 63)


def case(
    rng: Generator, size: int, attributes: int, noise: float, connectivity: float, deleted: float
) -> tuple[nx.Graph, nx.Graph, Truth]:
    target = weighted_graph(rng, size, connectivity)
    if attributes:
        nx.set_edge_attributes(target, {edge: rng.random(attributes) for edge in target.edges}, "weight")
        nx.set_node_attributes(target, {node: rng.random(attributes) for node in target}, "features")
    query = target.subgraph(rng.permutation(size)[round(deleted * size) :].tolist()).copy()
    for *_, data in [*query.nodes(data=True), *query.edges(data=True)]:
        for key, value in data.items():  # uniform noise with the given standard deviation
            data[key] = value + noise * 3**0.5 * rng.uniform(-1, 1, np.shape(value))
    query, truth = shuffled(query, rng)
    return query, target, truth


def is_perfect(
    mapping: dict[Hashable, Hashable], query: nx.Graph, target: nx.Graph, truth: Truth, noise: float
) -> bool:
    """Without noise: every edge and weight is kept. With it: every node is right that has an edge or a feature."""
    if noise:
        return all(mapping.get(node) == truth[node] for node in query if query.degree[node] or query.nodes[node])
    images = ((mapping.get(tail), mapping.get(head), weight) for tail, head, weight in query.edges(data="weight"))
    return all(target.has_edge(a, b) and np.allclose(target[a][b]["weight"], weight) for a, b, weight in images)


def gaussian(first: Array, second: Array) -> Array:
    return np.exp(-((first - second) ** 2).sum(axis=1) / 0.15)


def cases(
    rng: Generator, size: int, attributes: int, noise: float, trials: int
) -> Iterator[tuple[nx.Graph, nx.Graph, Truth]]:
    for connectivity, deleted, _ in product((0.25, 0.5, 0.75, 1), (0.25, 0.5), range(trials)):
        yield case(rng, size, attributes, noise, connectivity, deleted)


def rows(tables: Sequence[tuple[str, int, int, float, int]], is_bound: bool = False) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for table, size, attributes, figure, claim in tables:
        noise = figure / 3**0.5 if is_bound else figure
        perfect, peer, durations = [], [], []
        for index, (query, target, truth) in enumerate(
            cases(rng, size, attributes, noise, TRIALS if size <= 40 else 1)
        ):
            runs = [timed(imreg.match_graphs, query, target, matcher=Fuzzy(form=form)) for form in ("paper", "imreg")]
            perfect.append([is_perfect(result.mapping, query, target, truth, noise) for result, _ in runs])
            durations.append([seconds for _, seconds in runs])
            if size <= 40 and index % PEER_STEP == 0:
                mapping = rrwm(query, target, gaussian, gaussian if attributes else None)
                peer.append(is_perfect(mapping, query, target, truth, noise))
        name = (
            f"{table}: {size} nodes, {'attributed' if attributes else 'weighted'}, noise {'within ' * is_bound}{figure}"
        )
        shares = [f"{share:.0%}" for share in np.mean(perfect, axis=0)]
        shares.append(f"{sum(peer)} of {len(peer)}" if peer else "not run")
        yield [name, len(perfect), f"{claim}%", *shares, *map(milliseconds, np.transpose(durations))]


if __name__ == "__main__":
    imreg.match_graphs(nx.path_graph(2), nx.path_graph(2), matcher="fuzzy")  # imports what the matcher needs
    print_table(["table", "pairs", *FORMS, "RRWM", *TIMES], chain(rows(TABLES), rows(BOUNDED, is_bound=True)))
