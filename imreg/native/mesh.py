"""The edges of a triangulation, and which of its triangles are well shaped. Triangles are (t, 3) indices of nodes."""

import numpy as np

from imreg.arrays import Array, are_below
from imreg.native.kernel import Kernel, require

_edges = Kernel("mesh_edges")
_well_shaped = Kernel("mesh_well_shaped")


def triangle_edges(triangles: Array) -> Array:
    """(m, 2) the distinct edges in ascending order, each with its lower node first."""
    node_count = int(triangles.max(initial=-1)) + 1
    triangles = _checked(triangles, node_count)
    edges = np.empty((triangles.size, 2), np.int64)
    return edges[: _edges(triangles, triangles.size, node_count, edges)].copy()


def well_shaped(points: Array, triangles: Array, sliver: float, overlong: float) -> Array:
    """(t,) a mask of the triangles to keep, in a triangulation of (n, 2) points.

    A triangle is dropped if its height is under `sliver` times its longest side. It is also dropped if that side is
    over `overlong` times the median side, and it lies on the boundary of those that are kept.
    """
    require(points.shape[1:] == (2,), "the points must be (n, 2)")
    points = np.ascontiguousarray(points, np.float64)
    triangles = _checked(triangles, len(points))
    is_kept = np.empty(len(triangles), bool)
    if len(triangles):
        _well_shaped(points, len(points), triangles, triangles.size, sliver, overlong, is_kept)
    return is_kept


def _checked(triangles: Array, node_count: int) -> Array:
    require(triangles.shape[1:] == (3,) and are_below(triangles, node_count), "a triangle must be three nodes")
    return np.ascontiguousarray(triangles, np.int64)
