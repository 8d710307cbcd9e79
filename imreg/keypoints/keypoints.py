"""Keypoints with frames and descriptors, and the graph that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from imreg.arrays import Array, as_complex, jacobians, project
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Graph

if TYPE_CHECKING:
    from shapely import Geometry


class Keypoints(NamedTuple):
    """Positions (n, 2), frames (n, 2, 2) and unit descriptors (n, d). A position may come with several frames."""

    positions: Array
    frames: Array
    descriptors: Array

    def take(self, rows: Array) -> Keypoints:
        return Keypoints(self.positions[rows], self.frames[rows], self.descriptors[rows])

    def mapped(self, matrix: Array) -> Keypoints:
        """The keypoints carried into another image's coordinates."""
        frames = jacobians(matrix, self.positions) @ self.frames
        return Keypoints(project(matrix, self.positions), frames, self.descriptors)


NO_KEYPOINTS = Keypoints(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 128), np.float32))


def joined(parts: Sequence[Keypoints]) -> Keypoints:
    return parts[0] if len(parts) == 1 else Keypoints(*(np.concatenate(field) for field in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Described:
    """A graph with one node for each distinct position, and the node that each keypoint belongs to."""

    graph: Graph
    keypoints: Keypoints
    nodes: Array
    is_given: bool = False  # the descriptors are the user's, so nothing is known of the precision that they need


def described(keypoints: Keypoints, noise: float, region: Geometry | None) -> Described:
    """Merge keypoints that coincide, and triangulate them."""
    cells = as_complex(np.rint(keypoints.positions * 1000))
    _, first, nodes = np.unique(cells, return_index=True, return_inverse=True)
    graph = delaunay_graph(keypoints.positions[first], region=region, frames=keypoints.frames[first], noise=noise)
    return Described(graph, keypoints, nodes)
