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
from pipelines._common import datasets, milliseconds, print_table, timed
from pipelines._graphs import shuffled

Case = tuple[nx.Graph, nx.Graph, nx.Graph, Any]  # the clean query, the noisy one, the target, the prepared target
Noise = Callable[[Any, Generator], Any]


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


def row(name: str, paper: str, cases: Iterable[Case]) -> list[object]:
    records: dict[str, list[tuple[bool, float]]] = {"sliding-transport": [], "transport": []}
    for clean, noisy, target, prepared in cases:
        for matcher, record in records.items():
            result, seconds = timed(imreg.match_graphs, noisy, prepared, matcher=matcher)
            record.append((succeeds(result.mapping, clean, target), seconds))
    cells: list[object] = [name, len(records["transport"])]
    for record in records.values():
        successes, durations = zip(*record, strict=True)
        cells += [float(np.mean(successes)), milliseconds(durations)]
    return [*cells, paper]


def rows() -> Iterator[list[object]]:
    for name, graphs, each, noise, papers in (
        ("BZR", tu_graphs("BZR"), 1, gaussian(0.5), ("1.0, 1.0", "0.69, 0.26")),
        ("FIRSTMM_DB", tu_graphs("FIRSTMM_DB"), 2, gaussian(0.1), ("0.84, 0.78", "0.84, 0.78")),
        ("Deezer", [deezer()], 50, rounded_up, ("1.0 in 0.25 s, out of memory", "1.0 in 179 s, out of memory")),
    ):
        yield row(f"{name}, clean", papers[0], breadth_first(graphs, each, None))
        yield row(f"{name}, noisy", papers[1], breadth_first(graphs, each, noise))
    for sigma in 0.01, 0.05, 0.1:
        yield row(f"100 random nodes, noise {sigma}", "plot only", random_graphs(100, sigma, None))
    for size in 100, 1000, 3000:
        yield row(f"{size:,} random nodes, 20 feature values", "plot only", random_graphs(size, 0, 20))


if __name__ == "__main__":
    print_table(["set", "queries", "SSOT success", "time", "SOT success", "time", "paper's SSOT, SOT"], rows())
