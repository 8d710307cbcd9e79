"""What the paper's form compares (its section 3.1): edge weights, or a shingle's angle, or both combined.

A potential is the rarity of one such quantity, and two values can be equally rare. So the quantity itself is compared,
and its potential decides which simplexes are drawn.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imreg.arrays import Array, as_complex
from imreg.graphs.attributes import edge_weights, entry_weights, weights_are_lengths
from imreg.graphs.graph import Graph, adjacency_of, derived, points_of
from imreg.graphs.potentials import Potential, shingle_quantity

LEAST_NOISE = 0.1  # of the combined quantity, whose first-order noise vanishes at a right angle between equal edges


class Quantity(Protocol):
    """Something measured on each edge (`span` 2) or on each shingle (`span` 3, the shared node first)."""

    def __hash__(self) -> int: ...

    @property
    def span(self) -> int: ...

    def of(self, graph: Graph, parts: Array) -> Array:
        """(..., values) for (..., span) nodes. NaN stands for an arc that runs only the other way."""

    def noise(self, graph: Graph, parts: Array) -> Array:
        """(..., 1) the quantity's standard deviation, in units of that of an edge's weight."""


def quantity_for(query: Graph, target: Graph, potential: str) -> Quantity:
    """The quantity to compare. Angles need positions, and are used only if the weights are just the edges' lengths."""
    is_placed = all(graph.positions is not None and weights_are_lengths(graph) for graph in (query, target))
    if is_placed and potential in ("angle", "combined"):
        return _Corner(potential)
    return _Weight(query.directed or target.directed, edge_weights(query, target) is not None)


def rarities(quantity: Quantity, query: Graph, ours: Array, target: Graph, theirs: Array) -> Array:
    """Equations 9 and 10: the potential of the query's parts, under the histogram of the target's."""
    potential = Potential.fit(np.nan_to_num(quantity.of(target, theirs)))
    return potential(np.nan_to_num(quantity.of(query, ours))).mean(axis=-1)


@dataclass(frozen=True)
class _Weight:
    is_directed: bool
    is_weighted: bool
    span: int = 2

    def of(self, graph: Graph, parts: Array) -> Array:
        weights = derived(graph, entry_weights, self.is_directed, self.is_weighted)
        return weights[adjacency_of(graph).find(parts[..., 0], parts[..., 1])]

    def noise(self, graph: Graph, parts: Array) -> Array:
        return np.ones((*parts.shape[:-1], 1))


@dataclass(frozen=True)
class _Corner:
    """A shingle's angle, or the combined quantity.

    The paper compares cosines. The angle is one to one with its cosine, and its noise does not depend on its size.
    """

    kind: str
    span: int = 3

    def of(self, graph: Graph, parts: Array) -> Array:
        values = shingle_quantity(self.kind, points_of(graph)[parts])
        return (np.arccos(values) if self.kind == "angle" else values)[..., None]

    def noise(self, graph: Graph, parts: Array) -> Array:
        nodes = as_complex(points_of(graph)[parts])
        first, second = (nodes[..., end] - nodes[..., 0] + 1e-12 for end in (1, 2))
        of_angle = np.hypot(1 / np.abs(first), 1 / np.abs(second))
        if self.kind == "angle":
            return of_angle[..., None]
        angle = np.angle(first / second)
        from_lengths = 2**0.5 * np.cos(angle)
        from_angle = (np.abs(first) - np.abs(second)) * np.sin(angle) * of_angle
        return np.hypot(from_lengths, from_angle).clip(LEAST_NOISE)[..., None]
