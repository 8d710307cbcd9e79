"""Topology-preserving units of a weighted graph: its simplexes, and where a search starts."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, permutations
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array, spread
from imreg.errors import TooLargeError
from imreg.graphs.attributes import weight_table
from imreg.graphs.graph import Adjacency, Graph, adjacency_of

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

MAX_QUERY = 20_000
MAX_SHINGLES = 6_000_000  # a denser graph is indexed by its single edges
LOOKAHEAD = 30  # frontier nodes that `growth_order` compares when none of them closes a cycle
MOST_APEXES = 500_000  # the most nodes tried as a triangle's fourth; a dense graph has far more cliques than needed
USE_PENALTY = 100.0  # for each time that a node has begun a unit; over twice any priority
MAX_PATH = 2  # nodes between a unit's two simplexes


@dataclass(frozen=True)
class ShingleIndex:
    """A graph's edges, shingles and triangles, each in a search tree of their weights that is built when first used.

    It enforces the paper's first two constraints: a shingle of a simplex is looked up among simplexes only, with the
    simplex's other shingles. The other two, that shared edges and the path agree, hold because each hypothesis is one
    mapping of nodes.
    """

    adjacency: Adjacency
    weights: Array  # for each entry of the adjacency

    @classmethod
    def of(cls, graph: Graph) -> ShingleIndex:
        adjacency = adjacency_of(graph)
        table = weight_table(graph)
        totals = np.zeros(len(adjacency.nodes) + 1)  # the last takes the self-loops, which have no entry
        counts = np.zeros_like(totals)
        for first, second in graph.edges.T, graph.edges.T[::-1]:  # the two directions of an arc are averaged
            entries = adjacency.find(first, second)
            totals[entries] += 0 if table is None else table[:, 0]
            counts[entries] += 1
        return cls(adjacency, totals[:-1] / counts[:-1])

    @property
    def is_sparse(self) -> bool:
        return bool((self.adjacency.degrees**2).sum() <= 2 * MAX_SHINGLES)

    @cached_property
    def triangles(self) -> Array:
        if not self.is_sparse:
            return np.empty((0, 3), np.int64)
        shingles = self._shingles()
        shingles = shingles[shingles[:, 0] < shingles[:, 1]]  # rows ascend, so this keeps one corner of each
        return shingles[self.adjacency.find(shingles[:, 1], shingles[:, 2]) >= 0]

    def simplexes(self, order: int) -> Array:
        """The edges (1), the triangles (2) or four-cliques (3), each with its nodes ascending."""
        if order == 1:
            edges = np.column_stack([self.adjacency.owners, self.adjacency.nodes])
            return edges[edges[:, 0] < edges[:, 1]]
        return self.triangles if order == 2 else _four_cliques(self.adjacency, self.triangles)

    def weights_among(self, nodes: Array, closed: bool) -> Array:
        """The weights of edges (n, 2), or of shingles (n, 3) with the shared node first, or of triangles."""
        sides = [(0, 1)]
        if nodes.shape[1] == 3:
            sides += [(0, 2), (1, 2)] if closed else [(0, 2)]
        return np.column_stack([self.weights[self.adjacency.find(nodes[:, a], nodes[:, b])] for a, b in sides])

    def nearest(self, weights: Array, count: int) -> Array:
        """The `count` edges, shingles or triangles most like one with these weights, in every order of their nodes."""
        orders: list[tuple[int, ...]]
        if len(weights) == 1:
            nodes, tree = self._edge_tree
            orders = [(0, 1), (1, 0)]
        elif len(weights) == 2:
            nodes, tree = self._shingle_tree
            orders = [(0, 1, 2), (0, 2, 1)]  # the shared node stays first
        else:
            nodes, tree = self._triangle_tree
            orders = list(permutations(range(3)))
        if count < len(nodes):
            nodes = nodes[tree.query(np.sort(weights), count)[1]]
        return nodes[:, orders].reshape(-1, nodes.shape[1])

    @cached_property
    def _edge_tree(self) -> tuple[Array, cKDTree]:
        return self._tree(self.simplexes(1), closed=False)

    @cached_property
    def _shingle_tree(self) -> tuple[Array, cKDTree]:
        return self._tree(self._shingles(), closed=False)

    @cached_property
    def _triangle_tree(self) -> tuple[Array, cKDTree]:
        return self._tree(self.triangles, closed=True)

    def _shingles(self) -> Array:
        first, second = self.adjacency.shingles()
        return np.column_stack(
            [self.adjacency.owners[first], self.adjacency.nodes[first], self.adjacency.nodes[second]]
        )

    def _tree(self, nodes: Array, closed: bool) -> tuple[Array, cKDTree]:
        from scipy.spatial import cKDTree

        return nodes, cKDTree(np.sort(self.weights_among(nodes, closed), axis=1), balanced_tree=False)


def units(index: ShingleIndex, members: Array, priorities: Array, order: int, closed: bool) -> Iterator[list[int]]:
    """Yield units within one component, the highest priority first, each away from earlier ones while there is room.

    A unit is two simplexes and the shortest path between them. If the component has no four-cliques, triangles are
    used, and if it has no triangles, a single shingle. Without `closed`, a unit is always a shingle.
    """
    adjacency = index.adjacency
    uses = np.zeros(len(priorities))
    simplexes = index.triangles[np.isin(index.triangles[:, 0], members)] if closed else np.empty((0, 3), np.int64)
    if order == 3 and len(cliques := _four_cliques(adjacency, simplexes)):
        simplexes = cliques
    while True:
        worth = priorities - USE_PENALTY * uses
        is_unused = (worth[simplexes] > -USE_PENALTY / 2).all(axis=1)
        if is_unused.any():
            unit = _joined(adjacency, simplexes[np.argsort(-worth[simplexes].sum(axis=1), kind="stable")])
        else:
            centre = members[worth[members].argmax()]
            around = adjacency.around(centre)
            unit = [int(centre), *around[np.argsort(-worth[around], kind="stable")[:2]].tolist()]
        uses[unit[:3]] += 1
        yield unit


def shortest_path(adjacency: Adjacency, sources: list[int], ends: list[int]) -> list[int] | None:
    """The shortest path from any of `sources` to any of `ends`, with both ends; None if they are not connected."""
    hops = np.full(len(adjacency.starts), len(adjacency.starts))
    for distance, ring in enumerate(adjacency.rings(np.array(sources))):
        hops[ring] = distance
        nearest = ends[hops[ends].argmin()]
        if hops[nearest] == distance:
            path = [nearest]
            while hops[path[0]]:
                around = adjacency.around(path[0])
                path.insert(0, int(around[hops[around].argmin()]))
            return path
    return None


def growth_order(adjacency: Adjacency, start: list[int], free: Array, placed: Array) -> list[int]:
    """The order in which to match nodes: `start`, then the `free` nodes reachable from it or from the `placed` ones.

    The next node is the one with the most neighbours that are already placed.
    """
    rows = adjacency.starts.tolist()
    degrees = adjacency.degrees
    links = np.bincount(adjacency.nodes[adjacency.entries(placed)], minlength=len(free))  # to placed nodes
    is_waiting = free.copy()
    is_dangling = _outside_cycles(adjacency, free)
    reached_at: dict[int, int] = {}  # ties go to the node reached first, which keeps the matched region compact
    order: list[int] = []

    def around(node: int) -> Array:
        return adjacency.nodes[rows[node] : rows[node + 1]]

    def entry(node: int) -> tuple[int, bool, int, int, int]:
        """A node's place in the queue. It is queued again whenever it gains a link."""
        return -links[node], is_dangling[node], reached_at.get(node, 0), -degrees[node], node

    def cycles_opened(node: int) -> int:
        neighbours = around(node)
        return int(np.count_nonzero(is_waiting[neighbours] & (links[neighbours] > 0)))

    def place(node: int) -> None:
        is_waiting[node] = False
        order.append(node)
        for other in around(node).tolist():
            links[other] += 1
            if is_waiting[other]:
                reached_at.setdefault(other, len(order))
                heapq.heappush(queue, entry(other))

    queue = [entry(node) for node in np.flatnonzero(is_waiting & (links > 0)).tolist()]
    heapq.heapify(queue)
    for node in start:
        place(node)
    while queue:
        node = heapq.heappop(queue)[-1]
        if not is_waiting[node]:
            continue
        if links[node] == 1 and not is_dangling[node]:
            # Nothing closes a cycle now, so prefer a node that lets the next one do so.
            heapq.heappush(queue, entry(node))
            others = [other for *_, other in queue[:LOOKAHEAD] if is_waiting[other]]
            node = max([node, *others], key=cycles_opened)
        place(node)
    return order


def _outside_cycles(adjacency: Adjacency, free: Array) -> Array:
    """The free nodes of dangling trees. They test no hypothesis and only multiply them, so they come last."""
    degrees = adjacency.degrees
    dangling = np.zeros(len(free), bool)
    while len(leaves := np.flatnonzero(free & ~dangling & (degrees <= 1))):
        dangling[leaves] = True
        np.subtract.at(degrees, adjacency.nodes[adjacency.entries(leaves)], 1)
    return dangling


def _four_cliques(adjacency: Adjacency, triangles: Array) -> Array:
    """All four-cliques or, in a dense graph, those that extend an evenly spaced sample of the triangles."""
    apex_count = int(adjacency.degrees[triangles[:, 0]].sum())
    affordable = max(len(triangles) * MOST_APEXES // max(apex_count, 1), 1)
    triangles = triangles[spread(len(triangles), affordable)]
    bases = np.repeat(triangles, adjacency.degrees[triangles[:, 0]], axis=0)
    apexes = adjacency.nodes[adjacency.entries(triangles[:, 0])]
    joined = (adjacency.find(bases[:, 1], apexes) >= 0) & (adjacency.find(bases[:, 2], apexes) >= 0)
    return np.column_stack([bases, apexes])[joined & (apexes > bases[:, 2])]


def _joined(adjacency: Adjacency, simplexes: Array) -> list[int]:
    """The first simplex, the path to the nearest other one, and that one."""
    hops = np.full(len(adjacency.starts), MAX_PATH + 2)
    for distance, ring in enumerate(islice(adjacency.rings(simplexes[0]), MAX_PATH + 2)):
        hops[ring] = distance
    others = simplexes[1:][hops[simplexes[1:]].min(axis=1) <= MAX_PATH + 1]
    if not len(others):
        return simplexes[0].tolist()
    second = others[hops[others].sum(axis=1).argmin()]
    second = second[np.argsort(hops[second], kind="stable")].tolist()
    first = simplexes[0].tolist()
    return list(dict.fromkeys([*first, *(shortest_path(adjacency, first, second) or []), *second]))


def require_small_query(query: Graph) -> None:
    if len(query) > MAX_QUERY:
        raise TooLargeError(f"a query of {len(query):,} nodes is past the topology matcher's limit of {MAX_QUERY:,}")
