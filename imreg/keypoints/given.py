"""Other people's keypoints, as they come from OpenCV or from a network."""

from typing import Any

import numpy as np

from imreg.arrays import Array, as_linear, determinants, lengths, rows_of
from imreg.errors import InputError
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Graph
from imreg.keypoints.keypoints import Described, Keypoints

MAX_POINTS = 200_000
SIFT_BYTES = 128  # as COLMAP stores it; binary descriptors have 16 to 64
# imreg's SIFT keeps a plane of 16 cells for each direction. These are the planes of OpenCV's directions, which begin
# along the keypoint's own and run anticlockwise.
OPENCV_DIRECTIONS = [7, 3, 6, 2, 5, 1, 4, 0]


def checked_points(points: Any, name: str) -> Array:
    """Validate points, and return them as (n, 2) floats."""
    try:
        values = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name}: points must be an (n, 2) array of numbers") from None
    if values.size and values.shape[1:] not in ((2,), (1, 2)):  # OpenCV's functions return the second shape
        raise InputError(f"{name}: points must have the shape (n, 2), not {values.shape}")
    values = values.reshape(-1, 2)
    if len(values) > MAX_POINTS:
        raise InputError(f"{name}: {len(values):,} points is past the limit of {MAX_POINTS:,}")
    is_usable = np.abs(values) < 1e15
    if not is_usable.all():
        raise InputError(f"{name}: point {int(is_usable.all(axis=1).argmin())} is not a finite number below 1e15")
    return values


def positions_and_frames(points: Any, frames: Any) -> tuple[Array, Array | None]:
    """Validated copies of the positions and the keypoint frames.

    OpenCV's keypoints supply their own frames, unless all have the same angle, which means that none was measured.
    """
    is_listed = isinstance(points, list | tuple | np.ndarray) and np.iterable(points)
    if is_listed and any(hasattr(first, "pt") for first in points[:1]):
        try:
            x, y, sizes, angles = np.array([(*k.pt, k.size, k.angle) for k in points]).T
        except AttributeError:
            raise InputError("positions: all must be OpenCV's KeyPoints, or none") from None
        points = np.column_stack([x, y])
        if frames is None and np.ptp(angles) > 0 and sizes.min() > 0:
            frames = as_linear(sizes / 2 * np.exp(1j * np.radians(angles)))
    positions = checked_points(points, "positions").copy()
    if frames is None:
        return positions, None
    frames = _numbers(frames, "frames").astype(np.float64)
    if frames.shape != (len(positions), 2, 2) or not determinants(frames).all():
        raise InputError(f"frames must be {len(positions)} invertible 2 x 2 matrices, one for each position")
    return positions, frames


def checked_descriptors(descriptors: Any, count: int) -> Array:
    """A validated copy of the descriptors, in their own dtype."""
    values = _numbers(descriptors, "descriptors")
    is_empty = count == 0 and values.size == 0
    has_a_row_each = values.ndim == 2 and len(values) == count and values.shape[1] > 0
    if not is_empty and not has_a_row_each:
        raise InputError(
            f"descriptors must have one row for each of the {count} positions, not the shape {values.shape}"
        )
    return values if values.ndim == 2 else values.reshape(0, 0)


def unit_descriptors(descriptors: Array) -> Array:
    """Descriptors of unit length. Bits become -1 and 1, so that dot products rank them as the Hamming distance does."""
    if descriptors.dtype == np.uint8 and descriptors.shape[1] != SIFT_BYTES:
        descriptors = np.unpackbits(descriptors, axis=1).view(bool)
    values = np.where(descriptors, 1.0, -1.0) if descriptors.dtype == bool else descriptors.astype(np.float64)
    return (values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)).astype(np.float32)


def in_opencv_order(descriptors: Array) -> Array:
    """imreg's (n, 128) SIFT descriptors, rearranged as OpenCV's are: cell by cell, with eight directions in each."""
    planes = descriptors.reshape(-1, 8, 16)[:, OPENCV_DIRECTIONS]
    return planes.transpose(0, 2, 1).reshape(-1, SIFT_BYTES)


def graph_of(positions: Array, frames: Array | None) -> Graph:
    """The Delaunay graph of the user's keypoints.

    The position noise is assumed to be 1, clamped to between 1/1000 and 1/300 of the bounding box's diagonal.
    """
    extent = float(lengths(np.ptp(positions, axis=0))) if len(positions) else 0.0
    return delaunay_graph(positions, frames=frames, noise=float(np.clip(1.0, extent / 1000, extent / 300)) or 1.0)


def graph_by_rows(described: Described) -> Graph:
    """The graph with one node for each keypoint. Where several keypoints coincide, only the first has edges."""
    graph, (positions, frames, _) = described.graph, described.keypoints
    rows = np.unique(described.nodes, return_index=True)[1]
    return Graph(
        len(positions),
        rows[graph.edges],
        weights=graph.weights,
        positions=positions[rows[described.nodes]],
        frames=frames,
        triangles=None if graph.triangles is None else rows[graph.triangles],
        noise=graph.noise,
    )


def first_rows(positions: Array) -> Array:
    """For each point, the first that lies in the same place."""
    return rows_of(positions, positions)


def as_described(graph: Graph, descriptors: Array) -> Described:
    """Attach descriptors to a graph that has one node for each keypoint. Without frames, all keypoints are upright."""
    assert graph.positions is not None
    frames = np.broadcast_to(np.eye(2), (len(graph), 2, 2)) if graph.frames is None else graph.frames
    keypoints = Keypoints(graph.positions, frames, unit_descriptors(descriptors))
    return Described(graph, keypoints, first_rows(graph.positions), is_given=True)


def _numbers(values: Any, name: str) -> Array:
    try:
        numbers = np.array(values)
        if numbers.dtype.kind in "buif" and np.isfinite(numbers).all():
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of finite numbers")
