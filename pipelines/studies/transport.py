"""Pan et al.'s experiments: small queries with node features, in molecules, point clouds and a social network."""

import gzip
import json
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import combinations, islice
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator

import imreg
from imreg.matchers import Matcher, SlidingTransport, Transport
from pipelines.common import FORMS, TIMES, datasets, milliseconds, print_table, timed
from pipelines.data.graphs import shuffled

Case = tuple[nx.Graph, nx.Graph, nx.Graph, Any]  # the clean query, the noisy one, the target, the prepared target
Noise = Callable[[Any, Generator], Any]
EXACT = 1e-9  # the threshold for features without noise


def tu_graphs(name: str) -> list[nx.Graph]:
    stem = datasets() / "graphs" / name / name
    whole = nx.Graph()
    features = np.loadtxt(f"{stem}_node_attributes.txt", delimiter=",", ndmin=2)
    whole.add_nodes_from((index + 1, {"features": value}) for index, value in enumerate(features))
    whole.add_edges_from(
        edge for edge in np.loadtxt(f"{stem}_A.txt", delimiter=",", dtype=int).tolist() if len(set(edge)) > 1
    )
    owners = np.loadtxt(f"{stem}_graph_indicator.txt", dtype=int)
    return [whole.subgraph((np.flatnonzero(owners == owner) + 1).tolist()).copy() for owner in np.unique(owners)]


def deezer() -> nx.Graph:
    folder, graph = datasets() / "graphs" / "deezer", nx.Graph()
    features = json.loads(gzip.decompress((folder / "features.json.gz").read_bytes()))
    graph.add_nodes_from((int(node), {"features": frozenset(ids)}) for node, ids in features.items())
    graph.add_edges_from(np.loadtxt(folder / "edges.csv", delimiter=",", skiprows=1, dtype=int).tolist())
    return graph


def gaussian(sigma: float) -> Noise:
    return lambda value, rng: value + rng.normal(0, sigma, np.shape(value))


def rounded_up(ids: frozenset[int], rng: Generator) -> frozenset[int]:
    return frozenset(np.ceil(np.array(sorted(ids)) + rng.normal(0, 1, len(ids))).astype(int).tolist())


def case(target: nx.Graph, prepared: Any, nodes: list[Any], noise: Noise | None, rng: Generator) -> Case:
    clean = shuffled(target.subgraph(nodes).copy(), rng)[0]
    noisy = clean.copy()
    for _, data in noisy.nodes(data=True):
        data["features"] = noise(data["features"], rng) if noise else data["features"]
    return clean, noisy, target, prepared


def breadth_first(graphs: list[nx.Graph], each: int, noise: Noise | None) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    for graph in graphs:
        prepared, names = imreg.prepare(graph), list(graph)
        starts = (names[rng.integers(len(names))] for _ in range(100 * each))
        balls = ([start, *(head for _, head in islice(nx.bfs_edges(graph, start), 5))] for start in starts)
        for nodes in islice((ball for ball in balls if len(ball) == 6), each):
            yield case(graph, prepared, nodes, noise, rng)


def random_graphs(size: int, sigma: float, levels: int | None) -> Iterator[Case]:
    rng = np.random.default_rng(size)
    for _ in range(50):
        graph = nx.fast_gnp_random_graph(size, 3 / (size - 1), seed=int(rng.integers(2**31)))
        while not nx.is_connected(core := nx.gnp_random_graph(5, 0.5, seed=int(rng.integers(2**31)))):
            pass
        graph.remove_edges_from(combinations(core, 2))
        graph.add_edges_from(core.edges)
        values = rng.random(size) if levels is None else rng.integers(1, levels + 1, size) / levels
        nx.set_node_attributes(graph, dict(enumerate(values)), "features")
        yield case(graph, graph, list(core), gaussian(sigma), rng)


def succeeds(mapping: dict[Hashable, Hashable], clean: nx.Graph, target: nx.Graph) -> bool:
    """Whether the matched nodes have the clean query's features and edges."""
    return (
        len(mapping) == len(clean)
        and all(
            np.all(value == target.nodes[mapping[node]]["features"]) for node, value in clean.nodes(data="features")
        )
        and all(clean.has_edge(a, b) == target.has_edge(mapping[a], mapping[b]) for a, b in combinations(clean, 2))
    )


def success(cases: list[Case], matcher: Matcher) -> tuple[float, str]:
    """The share of successes, and the median time."""
    runs = [timed(imreg.match_graphs, noisy, prepared, matcher=matcher) for _, noisy, _, prepared in cases]
    right = [succeeds(result.mapping, case[0], case[2]) for (result, _), case in zip(runs, cases, strict=True)]
    return float(np.mean(right)), milliseconds(seconds for _, seconds in runs)


def row(name: str, claim: str, made: Iterable[Case], threshold: float, published: int = 50) -> list[object]:
    """The paper's forms get its `threshold` for such data, and only the first `published` queries, as they are slow."""
    cases = list(made)
    theirs = [
        success(cases[:published], m) for m in (SlidingTransport(0.5, threshold, "paper"), Transport(form="paper"))
    ]
    ours = [success(cases, matcher) for matcher in (SlidingTransport(), Transport())]
    shares = (", ".join(f"{share:.2f}" for share, _ in form) for form in (theirs, ours))
    times = (", ".join(time for _, time in form) for form in (theirs, ours))
    return [name, f"{len(cases[:published])}, {len(cases)}", claim, *shares, *times]


def rows() -> Iterator[list[object]]:
    molecules, clouds, network = tu_graphs("BZR"), tu_graphs("FIRSTMM_DB"), [deezer()]
    yield row("BZR, clean", "1.00, 1.00", breadth_first(molecules, 1, None), EXACT, 405)
    yield row("BZR, noisy", "0.69, 0.26", breadth_first(molecules, 1, gaussian(0.5)), 1, 405)
    yield row("FIRSTMM_DB, clean", "0.84, 0.78", breadth_first(clouds, 2, None), EXACT, 82)
    yield row("FIRSTMM_DB, noisy", "0.84, 0.78", breadth_first(clouds, 2, gaussian(0.1)), 0.01, 10)
    yield row("Deezer, clean", "1.00, out of memory", breadth_first(network, 50, None), EXACT, 10)
    yield row("Deezer, noisy", "1.00, out of memory", breadth_first(network, 50, rounded_up), 0.8, 2)
    for sigma in 0.01, 0.05, 0.1:
        yield row(f"100 random nodes, noise {sigma}", "a plot", random_graphs(100, sigma, None), 1)
    for size in 100, 1000, 3000:
        yield row(f"{size:,} random nodes, 20 feature values", "a plot", random_graphs(size, 0, 20), EXACT)


if __name__ == "__main__":
    print_table(["SSOT, SOT", "queries: its form, ours", *FORMS, *TIMES], rows())
