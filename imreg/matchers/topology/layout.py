"""The topology matcher on bare positions: seeds from an index of shapes, then growth.

A shingle is two edges that share a node. Its shape survives rotation and scaling, and it exists even where a missing
or stray point has flipped the triangulation. No three points have an affine invariant, so for sheared layouts the
index holds pairs of adjacent triangles.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import (
    Array,
    among,
    as_complex,
    as_linear,
    best_factor,
    determinants,
    homogeneous,
    inverses,
    lengths,
    pair_keys,
)
from imreg.graphs.delaunay import delaunay
from imreg.graphs.graph import Graph, Matching, adjacency_of, derived, points_of, rarity
from imreg.graphs.potentials import corner_shingles
from imreg.matchers.topology.growth import Grower, Seed, typical_edge
from imreg.native.growth import PARTNER
from imreg.native.mesh import triangle_edges

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

SPARSEST = 12  # nodes in the sparsest triangulation
LOOKUPS = 4000  # shape pairs in the first batch; each next batch has twice as many
BATCHES = 4
FEWEST_SHAPES = 100  # of the query in the first batch, however many partners each has
SHAPES_PER_PARTNER = 1500  # a query shape is given one partner for every so many shapes of the target,
PARTNER_RANGE = 8, 200  # within these bounds
SPARSE_BONUS, RARE_BONUS = 0.7, 0.5  # log odds of being looked up early: for each sparser level, and for rarity
GOLDEN_RATIO = 0.6180339887  # its multiples, modulo one, are evenly spread however many are taken
WITNESSES = 5, 16  # how many neighbours verify a pair of shapes: first for all pairs, then for the best tenth
RANKED_SEEDS = 40  # the seeds that a batch offers,
SEEDS_PER_BATCH = 4  # of which this many are grown, passing over those that earlier matchings explain
HUB = 16  # the most neighbours that each edge makes a shingle with; more add little but bulk
LEAST_RADIUS = 0.1  # in median edges, so that a clump is not infinitely dense
DENSITY_NEIGHBOURS = 8  # the density of nodes is measured out to this nearest neighbour
NOISE = 0.06  # the initial estimate of the noise if none is given, as a fraction of the spacing of the nodes
LEAST_NOISE = 0.125  # of that estimate
PRESENT = 0.6  # the assumed fraction of nodes that have a partner
DECISIVE = 40.0  # the log odds above which a matching is yielded without waiting for its rivals
MAX_SHEAR = 4.0  # the greatest anisotropy of a seed's map
BEND = 0.01  # with no descriptors to vouch for a pair, the map must stay nearly affine
SOFTNESS = 4.0  # in median edges; so stiff a map can take its votes from far away
SAME_PLACE = 0.25  # a seed within this fraction of the nodes' spacing of an earlier matching's map repeats it


def match_layout(query: Graph, target: Graph, sigma: float | None, potential: str) -> Iterator[Matching]:
    """Yield rival matchings from similarity-invariant shapes, and then from affine-invariant ones.

    If the potential says that lengths are kept, only congruent shapes are used.
    """
    query, target = derived(query, _with_triangles), derived(target, _with_triangles)
    if len(query) < 3 or len(target) < 3:
        return
    keeps_lengths = potential in ("distance", "combined")
    kinds = ("rigid",) if keeps_lengths else ("similar", "affine")
    search = _LayoutSearch(query, target, sigma)
    waiting: list[Matching] = []
    has_yielded = False
    for kind in kinds:
        for seeds in search.seed_batches(kind, potential):
            waiting += search.grow(seeds)
            waiting.sort(key=lambda found: found.score)
            if has_yielded and not _ends_decisively(waiting):
                return  # a real rival would have shown by now
            while _ends_decisively(waiting):
                has_yielded = True
                yield waiting.pop()
    yield from reversed(waiting)


def _ends_decisively(matchings: list[Matching]) -> bool:
    return bool(matchings) and matchings[-1].score > DECISIVE


@dataclass(frozen=True)
class _Shapes:
    nodes: Array  # (n, 3 or 4)
    keys: Array  # (n, 2 or 3) invariants
    levels: Array  # 0 for the densest triangulation


class _LayoutSearch:
    def __init__(self, query: Graph, target: Graph, sigma: float | None):
        self.query = query
        self.target = target
        self.sigma = sigma
        self.tree, self.density = derived(target, _neighbourhoods)
        self.grower = Grower(query, target, BEND, SOFTNESS, miss=-np.log(1 - PRESENT) / 2)
        self.explained = np.empty((0, 2), np.int64)  # the pairs of all matchings so far
        self.maps = np.empty((0, 3, 2))  # and the affine map of each

    def seed_batches(self, kind: str, potential: str) -> Iterator[list[Seed]]:
        """Look up ever more of the query's shapes, the rarest and sparsest first, and yield each batch's best."""
        ours = derived(self.query, _shapes, kind)
        theirs, index = derived(self.target, _index, kind)
        if not len(ours.nodes) or not len(theirs.nodes):
            return
        rare = rarity(points_of(self.query)[ours.nodes[:, :3]], potential, self.target)
        # The golden ratio spreads each batch over the whole query, whatever the order of its nodes.
        scatter = np.argsort(np.argsort(ours.keys[:, 0])) * GOLDEN_RATIO % 1
        priority = SPARSE_BONUS * ours.levels + RARE_BONUS * rare.clip(max=1) - np.log(scatter + 1e-9)
        order = np.argsort(-priority, kind="stable")
        partners = _partner_count(len(ours.nodes), len(theirs.nodes))
        first_size = max(LOOKUPS // partners, FEWEST_SHAPES)
        for batch in range(BATCHES):
            rows, order = np.split(order, [first_size * 2**batch])
            if len(rows):
                hits = index.query(ours.keys[rows], partners)[1].ravel()
                yield self._best_seeds(np.repeat(ours.nodes[rows], partners, axis=0), theirs.nodes[hits])

    def grow(self, seeds: list[Seed]) -> Iterator[Matching]:
        attempts = 0
        for seed in seeds:
            if self._is_explained(seed):
                continue
            noise = float(self._noise(seed.linear, seed.pairs[0, 1]))
            matching = self.grower.grow(seed, self._partners, noise, None if self.sigma else LEAST_NOISE * noise)
            if matching is not None and among(matching.pairs, self.explained).mean() < 0.5:
                self.explained = np.vstack([self.explained, matching.pairs])
                self.maps = np.vstack([self.maps, [np.linalg.lstsq(*self._ends(matching.pairs))[0]]])
                yield matching
            attempts += 1
            if attempts == SEEDS_PER_BATCH:
                return

    def _is_explained(self, seed: Seed) -> bool:
        """Whether a seed is part of an earlier matching, or lies where that matching's affine map would put it."""
        source, image = self._ends(seed.pairs)
        misses = lengths(source @ self.maps - image).max(axis=1) * np.sqrt(self.density[seed.pairs[0, 1]])
        return bool((misses < SAME_PLACE).any() or among(seed.pairs, self.explained).sum() >= 2)

    def _ends(self, pairs: Array) -> tuple[Array, Array]:
        source = points_of(self.query)[pairs[:, 0]] - points_of(self.query)[0]
        return homogeneous(source), points_of(self.target)[pairs[:, 1]]

    def _best_seeds(self, ours: Array, theirs: Array) -> list[Seed]:
        """Rank pairs of shapes by how well they carry the neighbouring nodes onto target nodes."""
        linear = _linear_maps(points_of(self.query)[ours], points_of(self.target)[theirs])
        area = determinants(linear)
        is_mild = (linear**2).sum(axis=(1, 2)) < (MAX_SHEAR + 1 / MAX_SHEAR) * area
        rows = np.flatnonzero((area > 0) & is_mild)
        for count in WITNESSES:
            scores = self._witnessed(ours[rows], theirs[rows], linear[rows], count)
            rows = rows[np.argsort(-scores, kind="stable")[: max(len(rows) // 10, RANKED_SEEDS)]]
        return [Seed(np.column_stack([ours[row], theirs[row]]), linear[row]) for row in rows[:RANKED_SEEDS]]

    def _witnessed(self, ours: Array, theirs: Array, linear: Array, count: int) -> Array:
        """The log odds that about `count` neighbours give to each pair of shapes."""
        source = points_of(self.query)[ours]
        image = points_of(self.target)[theirs]
        witnesses = derived(self.query, _nearest_nodes)[ours[:, 0], : count + 2]
        offsets = points_of(self.query)[witnesses] - source.mean(axis=1, keepdims=True)
        predicted = offsets @ linear.swapaxes(1, 2) + image.mean(axis=1, keepdims=True)
        distances, nearest = self.tree.query(predicted)
        reach = lengths(offsets) / lengths(source - source[:, :1]).max(axis=1, keepdims=True)  # in the shape's sizes
        variances = self._noise(linear, theirs[:, 0])[:, None] ** 2 * (1 + reach**2)
        odds = np.exp(-(distances**2) / (2 * variances)) / (2 * np.pi * variances * self.density[nearest])
        is_corner = ((witnesses[:, :, None] == ours[:, None]) | (nearest[:, :, None] == theirs[:, None])).any(axis=2)
        return np.where(is_corner, 0, np.log(1 - PRESENT + PRESENT * odds)).sum(axis=1)

    def _noise(self, linear: Array, near: Array) -> Array:
        """The standard deviation of a residual under each linear map, near the given target nodes."""
        if self.sigma:
            return np.full(np.shape(near), self.sigma)
        if self.query.noise and self.target.noise:
            return np.sqrt(self.target.noise**2 + determinants(linear) * self.query.noise**2)
        return NOISE / np.sqrt(self.density[near])

    def _partners(self) -> Array:
        """The two target nodes nearest to each prediction. Where nodes are dense, one is likelier there by chance."""
        nodes, predictions = self.grower.growth.predictions()
        nearest = self.tree.query(predictions["position"], 2)[1]
        chance = 2 * np.pi * predictions["variance"][:, None] * self.density[nearest]
        partners = np.empty(nearest.shape, PARTNER)
        partners["query"] = nodes[:, None]
        partners["target"] = nearest
        partners["odds"] = np.log(PRESENT / (1 - PRESENT) / chance)
        return partners


def _partner_count(query_shapes: int, target_shapes: int) -> int:
    """How many of the target's nearest shapes each query shape is paired with: all, if they fit in one batch."""
    if query_shapes * target_shapes <= LOOKUPS:
        return target_shapes
    return min(target_shapes, int(np.clip(target_shapes / SHAPES_PER_PARTNER, *PARTNER_RANGE)))


def _with_triangles(graph: Graph) -> Graph:
    """The graph itself if it is a triangulation, else that of its positions, with the slivers kept."""
    if graph.triangles is not None and len(graph.triangles):
        return graph
    triangles = delaunay(points_of(graph))
    return Graph(len(graph), triangle_edges(triangles), positions=graph.positions, triangles=triangles)


def _neighbourhoods(graph: Graph) -> tuple[cKDTree, Array]:
    """A search tree of the nodes, and the number of nodes per unit area around each."""
    from scipy.spatial import cKDTree

    tree = cKDTree(points_of(graph))
    count = min(DENSITY_NEIGHBOURS, len(graph) - 1)
    distances = tree.query(points_of(graph), [count + 1])[0][:, 0]
    radii = np.maximum(distances, LEAST_RADIUS * derived(graph, typical_edge))
    return tree, count / (np.pi * radii**2)


def _nearest_nodes(graph: Graph) -> Array:
    """Each node's nearest others: the witnesses, and two more since a shape's own corners may be among them."""
    tree, _ = derived(graph, _neighbourhoods)
    _, nearest = tree.query(points_of(graph), min(1 + WITNESSES[-1] + 2, len(graph)))
    return nearest[:, 1:]


def _index(graph: Graph, kind: str) -> tuple[_Shapes, cKDTree]:
    from scipy.spatial import cKDTree

    shapes = derived(graph, _shapes, kind)
    return shapes, cKDTree(shapes.keys, balanced_tree=False, compact_nodes=False)


def _triangulations(graph: Graph) -> list[Array]:
    """The graph's triangles and, if its nodes have sizes, those of the largest half, quarter and so on."""
    assert graph.triangles is not None
    levels = [graph.triangles]
    if graph.frames is not None:
        largest = np.argsort(-np.abs(determinants(graph.frames)), kind="stable")
        while len(largest := largest[: len(largest) // 2]) >= SPARSEST:
            levels.append(largest[delaunay(points_of(graph)[largest])])
    return levels


def _shapes(graph: Graph, kind: str) -> _Shapes:
    points = as_complex(points_of(graph))
    shapes_of = _quads if kind == "affine" else _shingles
    found = [shapes_of(points, triangles) for triangles in derived(graph, _triangulations)]
    nodes = np.concatenate(found)
    levels = np.repeat(np.arange(len(found)), [len(part) for part in found])
    arms = points[nodes[:, 1:]] - points[nodes[:, :1]]
    with np.errstate(all="ignore"):
        if kind == "affine":  # where the diagonals cross, as a fraction of each
            left = _cross(arms[:, 0], arms[:, 1])
            right = _cross(arms[:, 2], arms[:, 0])
            keys = np.column_stack([left, _cross(arms[:, 2], arms[:, 1])]) / (left + right)[:, None]
        else:
            ratio = np.log(arms[:, 1] / arms[:, 0])
            keys = np.column_stack([ratio.real, ratio.imag])
        if kind == "rigid":
            keys = np.column_stack([keys, np.log(np.abs(arms[:, 0]))])
    usable = (np.abs(keys) < 1e6).all(axis=1)
    return _Shapes(nodes[usable], keys[usable], levels[usable])


def _cross(first: Array, second: Array) -> Array:
    return (first.conj() * second).imag


def _shingles(points: Array, triangles: Array) -> Array:
    """Each node with each two of its neighbours, in the order that turns from the x axis to the y axis."""
    adjacency = adjacency_of(Graph(len(points), triangle_edges(triangles)))
    first, second = adjacency.shingles(most=HUB)
    return _turning(points, np.column_stack([adjacency.owners[first], adjacency.nodes[first], adjacency.nodes[second]]))


def _turning(points: Array, triples: Array) -> Array:
    arms = points[triples[:, 1:]] - points[triples[:, :1]]
    return np.where((_cross(arms[:, 0], arms[:, 1]) < 0)[:, None], triples[:, [0, 2, 1]], triples)


def _quads(points: Array, triangles: Array) -> Array:
    """Each edge, in both directions, with the corners of the triangles on its two sides."""
    sides = corner_shingles(_turning(points, triangles)).reshape(-1, 3)
    _, here, there = np.intersect1d(pair_keys(sides), pair_keys(sides[:, 1::-1]), return_indices=True)
    return np.column_stack([sides[here], sides[there, 2]])


def _linear_maps(source: Array, image: Array) -> Array:
    """Least-squares linear parts between stacks of shapes: similarities of three points, affinities of four."""
    source = source - source.mean(axis=1, keepdims=True)
    image = image - image.mean(axis=1, keepdims=True)
    if source.shape[1] == 4:
        return image.swapaxes(1, 2) @ source @ inverses(source.swapaxes(1, 2) @ source)
    return as_linear(best_factor(as_complex(source), as_complex(image)))
