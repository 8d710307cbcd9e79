"""Random graphs with known matchings, and the measures on them."""

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial import cKDTree

Truth = dict[Hashable, Hashable]


def shuffled(graph: nx.Graph, rng: Generator, prefix: str = "q") -> tuple[nx.Graph, Truth]:
    """A copy with new names and a new order of nodes and edges, and the old name of each new one."""
    nodes, edges = list(graph), list(graph.edges(data=True))
    names = {nodes[old]: f"{prefix}{new}" for new, old in enumerate(rng.permutation(len(nodes)))}
    copy = type(graph)()
    copy.add_nodes_from((new, graph.nodes[old]) for old, new in names.items())
    copy.add_edges_from((names[edges[i][0]], names[edges[i][1]], edges[i][2]) for i in rng.permutation(len(edges)))
    return copy, {new: old for old, new in names.items()}


def accuracy(mapping: Mapping[Hashable, Hashable], truth: Truth) -> float:
    """The share of all query nodes that are matched rightly."""
    return float(np.mean([mapping.get(node) == image for node, image in truth.items()]))


def weighted_graph(rng: Generator, size: int, density: float, directed: bool = False) -> nx.Graph:
    graph = nx.gnp_random_graph(size, density, seed=int(rng.integers(2**31)), directed=directed)
    nx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    return graph


def random_case(rng: Generator, noise: float) -> tuple[nx.Graph, nx.Graph, Truth]:
    """Kusari and Sun's first experiment: 20 of 100 nodes, grown along edges lighter than 0.5."""
    target, nodes = weighted_graph(rng, 100, 0.1), list[int]()
    while len(nodes) < 20:
        frontier = sorted({b for a in nodes for b in target[a] if b not in nodes and target[a][b]["weight"] < 0.5})
        nodes = [*nodes, int(rng.choice(frontier))] if frontier else [int(rng.integers(100))]
    query = target.subgraph(nodes).copy()
    for *_, data in query.edges(data=True):
        data["weight"] += rng.normal(0, noise)
    query, truth = shuffled(query, rng)
    return query, target, truth


def spatial_graph(rng: Generator, size: int) -> tuple[nx.Graph, NDArray[Any]]:
    """Each point joined to its five nearest, at one point in 100 x 100. Only the edges' lengths are kept."""
    points = rng.uniform(0, 100 * size**0.5, (size, 2))
    distances, nearest = cKDTree(points).query(points, 6)
    graph = nx.empty_graph(size)
    tails = np.repeat(np.arange(size), 5).tolist()
    graph.add_weighted_edges_from(zip(tails, nearest[:, 1:].ravel().tolist(), distances[:, 1:].ravel(), strict=True))
    return graph, points


def spatial_query(rng: Generator, graph: nx.Graph, points: NDArray[Any], noise: float) -> tuple[nx.Graph, Truth]:
    """The largest component within 1,000 of a random node, its points moved by `noise` in each axis."""
    near = np.flatnonzero(np.linalg.norm(points - points[rng.integers(len(points))], axis=1) < 1000)
    query = graph.subgraph(max(nx.connected_components(graph.subgraph(near.tolist())), key=len)).copy()
    moved = {node: points[node] + rng.normal(0, noise, 2) for node in query}
    for first, second, data in query.edges(data=True):
        data["weight"] = float(np.linalg.norm(moved[first] - moved[second]))
    return shuffled(query, rng)


def point_patch(rng: Generator) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """About 170 of 3,000 points, turned and scaled, 30 % dropped, 30 % strays; the field; the patch's matrix."""
    field, centre = rng.uniform(0, 1000, (3000, 2)), rng.uniform(150, 850, 2)
    patch = field[(np.abs(field - centre) < 119).all(axis=1)]
    strays = centre + rng.uniform(-119, 119, (round(0.3 * len(patch)), 2))
    patch = np.vstack([patch[rng.random(len(patch)) > 0.3], strays])
    factor = 2 ** rng.uniform(-1, 1) * np.exp(2j * np.pi * rng.random())
    linear = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    moved = (patch + rng.normal(0, 0.3, patch.shape) - centre) @ np.linalg.inv(linear).T
    return rng.permutation(moved), field, np.vstack([np.column_stack([linear, centre]), [0, 0, 1]])
