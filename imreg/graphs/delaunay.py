"""Constrained Delaunay graphs. The only module that uses `triangle`; without it, SciPy and shapely do the job."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths
from imreg.graphs.graph import Graph, edge_vectors
from imreg.native.mesh import triangle_edges, well_shaped

if TYPE_CHECKING:
    from shapely import Geometry

try:
    import triangle
except ImportError:
    triangle = None

COLLINEAR = 1e-9  # points lie on a line if they are within this fraction of their extent from it
SLIVER = 0.03  # height over longest side; flatter triangles have no stable shape
OVERLONG = 8.0  # a hull triangle with a side longer than this many median edges joins unrelated points, and is dropped


def delaunay(points: Array) -> Array:
    """(t, 3) Delaunay triangles. A repeated point is used once. Collinear points, or fewer than three, give none."""
    distinct = first_occurrences(as_complex(points))
    centred = points.take(distinct, axis=0) - points[:1]
    if _collinear(centred):
        return np.empty((0, 3), np.int64)
    if triangle is None:
        from scipy.spatial import Delaunay

        return distinct[Delaunay(centred).simplices]
    mesh = triangle.triangulate({"vertices": centred}, "QBN")  # quietly, and with no markers or nodes in the answer
    return distinct.take(mesh["triangles"])


def delaunay_graph(
    points: Array, *, region: Geometry | None = None, frames: Array | None = None, noise: float | None = None
) -> Graph:
    """The Delaunay graph of (n, 2) points, kept inside `region`, without slivers and overlong hull triangles.

    Node i is point i. Collinear points are chained in order, and a repeat of an earlier point has no edges.
    """
    points = np.asarray(points, dtype=np.float64).reshape(-1, 2)
    if _collinear(points):
        chain = np.unique(as_complex(points), return_index=True)[1]
        triangles = np.empty((0, 3), np.int64)
        edges = np.column_stack([chain[:-1], chain[1:]])
    else:
        triangles = _well_shaped(points, delaunay(points) if region is None else _constrained(points, region))
        edges = triangle_edges(triangles)
    weights = lengths(edge_vectors(points, edges))
    return Graph(len(points), edges, weights=weights, positions=points, frames=frames, triangles=triangles, noise=noise)


def _collinear(points: Array) -> bool:
    if len(points) < 3:
        return True
    offsets = points - points[0]
    x, y = offsets[np.einsum("ni,ni->n", offsets, offsets).argmax()]  # the farthest point
    return bool(np.abs(offsets @ np.array([-y, x])).max() <= COLLINEAR * (x**2 + y**2))


def _constrained(points: Array, region: Geometry) -> Array:
    """The triangles inside the region whose corners are all among `points`.

    If `triangle` is installed, the region's boundary constrains the triangulation.
    """
    import shapely

    triangles = delaunay(points) if triangle is None else _with_boundary(points, region)
    shapely.prepare(region)
    return triangles[shapely.covers(region, shapely.polygons(points[triangles]))]


def _with_boundary(points: Array, region: Geometry) -> Array:
    import shapely

    rings = shapely.get_rings(shapely.get_parts(region))
    outline, ring = shapely.get_coordinates(rings, return_index=True)
    if not len(outline):
        return np.empty((0, 3), np.int64)
    # Repeated vertices with segments crash the interpreter, so merge them first.
    vertices = np.vstack([points, outline])
    _, original, merged = np.unique(as_complex(vertices), return_index=True, return_inverse=True)
    starts = len(points) + np.flatnonzero(ring[1:] == ring[:-1])
    segments = np.column_stack([merged[starts], merged[starts + 1]])
    segments = segments[segments[:, 0] != segments[:, 1]]
    switches = "Qpc"  # quietly, with the segments as edges, over the whole convex hull
    mesh = triangle.triangulate({"vertices": vertices[original], "segments": segments}, switches)["triangles"]
    triangles = original[mesh[(mesh < len(original)).all(axis=1)]]
    return triangles[(triangles < len(points)).all(axis=1)]


def _well_shaped(points: Array, triangles: Array) -> Array:
    if len(triangles) < 2:
        return triangles
    return triangles.compress(well_shaped(points, triangles, SLIVER, OVERLONG), axis=0)
