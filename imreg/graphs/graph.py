"""The three values that pass through a matcher: `Graph`, `Candidates` and `Matching`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from imreg.arrays import Array, are_below, lengths, ranges
from imreg.errors import InputError
from imreg.graphs.potentials import Potential, corner_shingles, shingle_quantity

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import csr_array

T = TypeVar("T")
SHOWN_PAIRS = 12


class Adjacency(NamedTuple):
    """Neighbours in compressed rows, ignoring direction: node i's are `nodes[starts[i]:starts[i + 1]]`, ascending."""

    starts: Array
    nodes: Array
    owners: Array  # the node whose row each entry is in
    keys: Array  # ascending owner * len(starts) + node for each entry, and a larger sentinel at the end

    @property
    def degrees(self) -> Array:
        return np.diff(self.starts)

    def find(self, first: Array, second: Array) -> Array:
        """The entry of each pair of nodes, or -1 where no edge joins them."""
        wanted = first * len(self.starts) + second
        entries = np.searchsorted(self.keys, wanted)
        return np.where(self.keys[entries] == wanted, entries, -1)

    def around(self, node: int) -> Array:
        return self.nodes[self.starts[node] : self.starts[node + 1]]

    def entries(self, nodes: Array) -> Array:
        """The entries of the given nodes' rows."""
        return ranges(self.starts[nodes], self.starts[nodes + 1] - self.starts[nodes])

    def shingles(self, most: int | None = None) -> tuple[Array, Array]:
        """The two entries of every shingle, which is a pair of edges that share a node.

        `most` limits how many later entries of its row each entry is paired with.
        """
        entries = np.arange(len(self.nodes))
        later = (self.starts[self.owners + 1] - entries - 1).clip(0, most)
        return np.repeat(entries, later), ranges(entries + 1, later)

    def rings(self, start: Array) -> Iterator[Array]:
        """The nodes at each number of edges from `start`, beginning with `start` itself."""
        seen = np.zeros(len(self.starts), bool)
        ring = start
        while len(ring):
            yield ring
            seen[ring] = True
            reached = self.nodes[self.entries(ring)]
            ring = np.unique(reached[~seen[reached]])


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A graph as plain arrays, on the nodes 0 to `node_count` - 1. Treat the arrays as read-only.

    Attributes:
        edges: (m, 2) node indices. An undirected edge appears once.
        weights: (m,) numbers, or (m, k) for edges with several attributes.
        positions: (n, 2) x, y.
        frames: (n, 2, 2) each keypoint's affine shape: the linear map from its own axes to the image's.
        features: (n, d) vectors, or one set for each node.
        directed: whether an edge runs only from its first node to its second.
        triangles: (t, 3) node indices, if the graph is a triangulation.
        noise: the standard deviation of a position or, without positions, of a weight; if it is known.
        names: each node's name in networkx.
    """

    node_count: int
    edges: Array
    _: KW_ONLY
    weights: Array | None = None
    positions: Array | None = None
    frames: Array | None = None
    features: Array | Sequence[frozenset[Hashable]] | None = None
    triangles: Array | None = None
    noise: float | None = None
    directed: bool = False
    names: Sequence[Hashable] | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.node_count, Integral) or self.node_count < 0:
            raise InputError(f"node_count must be a whole number, 0 or more, not {self.node_count!r}")
        object.__setattr__(self, "edges", _nodes(self.edges, 2, self.node_count, "edges"))
        if self.triangles is not None:
            object.__setattr__(self, "triangles", _nodes(self.triangles, 3, self.node_count, "triangles"))
        shapes = {
            "weights": (len(self.edges), ...),
            "positions": (self.node_count, 2),
            "frames": (self.node_count, 2, 2),
        }
        for name, shape in shapes.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _finite(getattr(self, name), shape, name))
        for name in "features", "names":
            if getattr(self, name) is not None and len(getattr(self, name)) != self.node_count:
                raise InputError(f"{name} must have {self.node_count} rows, one for each node")

    def __len__(self) -> int:
        return self.node_count

    def __repr__(self) -> str:
        return f"Graph({self.node_count} nodes, {len(self.edges)} edges)"

    @classmethod
    def from_networkx(cls, graph: nx.Graph) -> Graph:
        """Convert a networkx graph.

        Args:
            graph: directed or not, with edge "weight" and node "features" and "pos", each optional.

        Returns:
            The same as arrays, with the nodes in `names`.

        Raises:
            InputError: for a multigraph, or an attribute that is not finite numbers.
        """
        from imreg.graphs.networkx import fields_of

        return cls(**fields_of(graph))

    def to_networkx(self) -> nx.Graph:
        """The inverse of `from_networkx`.

        Returns:
            A new networkx graph, with the same names and attributes.
        """
        from imreg.graphs.networkx import to_networkx

        return to_networkx(self)

    @property
    def lengths(self) -> Array:
        """(m,) each edge's length. Needs positions."""
        return lengths(self._vectors())

    @property
    def angles(self) -> Array:
        """(m,) each edge's direction in radians, from the x axis towards the y axis. Needs positions."""
        vectors = self._vectors()
        return np.arctan2(vectors[:, 1], vectors[:, 0])

    @property
    def potentials(self) -> dict[str, Array]:
        """How rare each part of the graph is within it, after Kusari and Sun.

        "distance" has a value for each edge; "angle" and "combined" have one for each corner of each triangle, (t, 3).
        """
        return derived(self, _own_potentials)

    def _vectors(self) -> Array:
        return edge_vectors(points_of(self), self.edges)


def _indices(values: Any, width: int, name: str) -> Array:
    try:
        indices = np.asarray(values, dtype=np.int64)
        if indices.ndim < 2 or not indices.size or indices.shape[-1] == width:
            return indices.reshape(-1, width)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be (n, {width}) node indices")


def _nodes(values: Any, width: int, node_count: int, name: str) -> Array:
    nodes = _indices(values, width, name)
    if not are_below(nodes, node_count):
        raise InputError(f"{name} must join nodes from 0 to {node_count - 1}")
    return nodes


def _finite(values: Any, shape: tuple[Any, ...], name: str) -> Array:
    """The values as finite floats of this `shape`. If it ends in an ellipsis, any further axes are allowed."""
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    rows = shape[0]
    if shape[-1] is ...:
        has_shape = numbers.shape[:1] == (rows,)
        contents = "finite numbers"
    else:
        if rows == numbers.size == 0:
            numbers = numbers.reshape(shape)
        has_shape = numbers.shape == shape
        contents = " x ".join(map(str, shape[1:])) + " finite numbers"
    if not has_shape or not np.isfinite(numbers).all():
        raise InputError(f"{name} must have {rows} rows of {contents}")
    return numbers


def edge_vectors(points: Array, edges: Array) -> Array:
    """(m, 2) from each edge's first point to its second."""
    return points.take(edges[:, 1], axis=0) - points.take(edges[:, 0], axis=0)


def points_of(graph: Graph) -> Array:
    """`graph.positions`, for code that cannot work without them."""
    if graph.positions is None:
        raise InputError("this graph has no node positions")
    return graph.positions


def pair_noise(query: Graph, target: Graph, scale: float) -> float:
    """The standard deviation of a right pair's residual in the target, which is `scale` times as large as the query."""
    return float(np.hypot(target.noise or 1.0, scale * (query.noise or 1.0)))


def derived(graph: Graph, derive: Callable[..., T], *options: Hashable) -> T:
    """`derive(graph, *options)`, computed once. This is how a prepared graph keeps its indexes."""
    key = (derive, *options)
    if key not in graph._derived:
        value = derive(graph, *options)
        if value is graph:  # keeping it would make a cycle, and the graph would wait for the garbage collector
            return value
        graph._derived[key] = value
    return graph._derived[key]


def _shingle_potential(graph: Graph, kind: str) -> Potential:
    """The potential `kind`, estimated on the corners of a graph's triangles."""
    triangles = np.empty((0, 3), np.int64) if graph.triangles is None else graph.triangles
    return Potential.fit(shingle_quantity(kind, points_of(graph)[corner_shingles(triangles)]))


def rarity(points: Array, kind: str, target: Graph) -> Array:
    """The energy of shingles (see `shingle_quantity`) under the target's histogram; zero for the kind "none"."""
    if kind == "none":
        return np.zeros(points.shape[:-2])
    return derived(target, _shingle_potential, kind)(shingle_quantity(kind, points))


def _own_potentials(graph: Graph) -> dict[str, Array]:
    """Each potential that the graph's data allow, under the graph's own histograms."""
    potentials = {}
    if graph.weights is not None or graph.positions is not None:
        distances = graph.lengths if graph.weights is None else graph.weights
        potentials["distance"] = Potential.fit(distances)(distances)
    if graph.triangles is not None:
        corners = points_of(graph)[corner_shingles(graph.triangles)]
        potentials |= {kind: rarity(corners, kind, graph) for kind in ("angle", "combined")}
    return potentials


def adjacency_of(graph: Graph) -> Adjacency:
    return derived(graph, _adjacency)


def links_of(graph: Graph) -> csr_array:
    """The adjacency as a sparse matrix of ones."""
    from scipy.sparse import csr_array

    adjacency = adjacency_of(graph)
    indices = adjacency.nodes.astype(np.int32), adjacency.starts.astype(np.int32)
    return csr_array((np.ones(len(adjacency.nodes)), *indices), shape=(len(graph),) * 2)


def components(graph: Graph) -> list[Array]:
    """The nodes of each connected part, the largest first."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(links_of(graph), directed=False)[1]
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return sorted(parts, key=len, reverse=True)


def _adjacency(graph: Graph) -> Adjacency:
    is_loop = graph.edges[:, 0] == graph.edges[:, 1]
    first, second = graph.edges.compress(~is_loop, axis=0).T
    size = graph.node_count + 1
    keys = np.sort(np.concatenate([first * size + second, second * size + first]))
    keys = np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))
    owners, nodes = np.divmod(keys, size)
    return Adjacency(np.searchsorted(owners, np.arange(size)), nodes, owners, np.append(keys, size * size))


@dataclass(frozen=True, eq=False)
class Candidates:
    """A shortlist of node pairs that may correspond.

    Attributes:
        pairs: (n, 2) indices of a query node and a target node.
        costs: (n,) lower for likelier pairs.
        maps: (n, 2, 2) the linear map from query to target that each pair predicts around itself, if known.
    """

    pairs: Array
    costs: Array
    maps: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "pairs", _indices(self.pairs, 2, "candidates' pairs"))
        object.__setattr__(self, "costs", np.asarray(self.costs, dtype=np.float64))
        if self.costs.shape != (len(self.pairs),):
            raise InputError("candidates need one cost for each pair")
        if self.maps is not None:
            if np.shape(self.maps) != (len(self.pairs), 2, 2):
                raise InputError("candidates need one 2 x 2 map for each pair, or none")
            object.__setattr__(self, "maps", np.ascontiguousarray(self.maps, dtype=np.float64))

    def __len__(self) -> int:
        return len(self.pairs)


def check_candidates(candidates: Candidates | None, query: Graph, target: Graph) -> None:
    """Raise InputError if a candidate names a node that its graph does not have."""
    if candidates is None:
        return
    pairs = candidates.pairs
    if are_below(pairs[:, 0], len(query)) and are_below(pairs[:, 1], len(target)):
        return
    is_outside = ((pairs < 0) | (pairs >= (len(query), len(target)))).any(axis=1)
    pair = tuple(pairs[is_outside.argmax()].tolist())
    raise InputError(f"the candidate {pair} is out of range: the graphs have {len(query)} and {len(target)} nodes")


def picked(candidates: Candidates, rows: Array) -> Candidates:
    """The candidates that these indices, or this mask, select."""
    maps = candidates.maps
    return Candidates(candidates.pairs[rows], candidates.costs[rows], None if maps is None else maps[rows])


def cheapest_first(candidates: Candidates) -> Candidates:
    costs = candidates.costs
    if (costs[:-1] <= costs[1:]).all():
        return candidates
    return picked(candidates, np.argsort(costs, kind="stable"))


@dataclass(frozen=True, eq=False)
class Matching:
    """One answer from a matcher.

    Attributes:
        pairs: (n, 2) indices of a query node and its target node, one to one.
        score: higher is better; comparable only among one matcher's answers.
    """

    pairs: Array
    score: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "pairs", np.asarray(self.pairs, dtype=np.int64).reshape(-1, 2))

    def __len__(self) -> int:
        return len(self.pairs)

    def _repr_html_(self) -> str:
        """A notebook shows its size, its score and its first pairs."""
        more = ["&hellip;"] if len(self) > SHOWN_PAIRS else []
        rows = ""
        for side, nodes in zip(("query", "target"), self.pairs[:SHOWN_PAIRS].T.tolist(), strict=True):
            cells = "".join(f"<td>{node}</td>" for node in nodes + more)
            rows += f"<tr><th>{side} node</th>{cells}</tr>"
        return f"<table><caption>Matching: {len(self):,} pairs, score {self.score:.4g}</caption>{rows}</table>"
