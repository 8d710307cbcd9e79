"""The dual edge graph of a line drawing, as in section 5.4 of Dutta et al.

Each segment of the drawing is a node, labelled with the Hu moments of the paths that join its two ends. Segments that
meet are joined, and labelled with their angle, their lengths' ratio and the distance between their middles.
"""

from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import networkx as nx
import numpy as np

import imreg
from imreg.arrays import Array, as_complex, project
from imreg.images.reading import read_picture
from imreg.keypoints.drawing import drawing, trace

PATHS, LONGEST = 4, 8  # the shortest paths that label a segment, and their most segments
POWERS = np.array([1, 2, 3, 3, 6, 4, 6])  # of a second moment, that each of Hu's invariants is as large as
UNIT = 1 / 12  # the first invariant of a straight line


class DualGraph(NamedTuple):
    """`segments` is (n, 2, 2), in the image. `labels` is (n, PATHS, 7), and NaN where a segment has fewer paths."""

    graph: imreg.Graph
    segments: Array
    labels: Array


def dual_graph(path: Path) -> DualGraph:
    """On the polygonal approximation of the thinned strokes."""
    traced = drawing(read_picture(path))
    positions, edges = trace(traced.distance == 0, traced.width, _vertices)
    return dual_of(project(np.linalg.inv(traced.to_working), positions), edges)


def dual_of(positions: Array, edges: Array) -> DualGraph:
    primal, points = nx.Graph(edges.tolist()), as_complex(positions)
    labels, number = np.full((len(edges), PATHS, 7), np.nan), {frozenset(e): i for i, e in enumerate(edges.tolist())}
    for row, (first, last) in enumerate(edges.tolist()):
        near = primal.subgraph(nx.single_source_shortest_path_length(primal, first, LONGEST // 2 + 1)).copy()
        for rank, nodes in enumerate(islice(nx.shortest_simple_paths(near, first, last), PATHS)):
            labels[row, rank] = hu_moments(points[nodes]) if len(nodes) <= LONGEST + 1 else np.nan
    links = np.array([[number[frozenset(edge)] for edge in link] for link in nx.line_graph(primal).edges], int).reshape(
        -1, 2
    )
    graph = imreg.Graph(len(edges), links, weights=_relations(*points[edges][links.T]))
    return DualGraph(graph, positions[edges], labels)


def _relations(first: Array, second: Array) -> Array:
    """(n, 3) of segments given as (n, 2) complex ends. For the angle, each points away from the other."""
    nearest = np.abs(first[:, :, None] - second[:, None]).reshape(-1, 4).argmin(axis=1)
    ours, theirs = (
        np.diff(ends)[:, 0] * (1 - 2 * end) for ends, end in zip((first, second), divmod(nearest, 2), strict=True)
    )
    short, long = np.sort(np.abs([ours, theirs]), axis=0) + 1e-9
    apart = np.abs(first.mean(axis=1) - second.mean(axis=1))
    return np.column_stack([np.abs(np.angle(ours * theirs.conj())) / np.pi, short / long, apart / (short + long)])


def hu_moments(polyline: Array) -> Array:
    """Of a curve through complex points, scaled to length 1. Roots bring the seven to one size."""
    along = np.append(0, np.abs(np.diff(polyline)).cumsum())
    samples = np.interp((np.arange(64) + 0.5) / 64 * along[-1], along, polyline)
    z = (samples - samples.mean()) / (along[-1] + 1e-9)
    c11, c20, c30, c21 = (np.mean(z**p * z.conj() ** q) for p, q in ((1, 1), (2, 0), (3, 0), (2, 1)))
    mixed = c30 * c21.conj() ** 3
    values = np.real([c11, abs(c20) ** 2, abs(c30) ** 2, abs(c21) ** 2, mixed, c20 * c21.conj() ** 2, mixed.imag])
    return np.abs(values) ** (1 / POWERS) / UNIT


def label_distances(ours: Array, theirs: Array) -> Array:
    """(n, m) the paper's modified Hausdorff distance: each path's distance to the other set's nearest, summed."""
    apart = np.linalg.norm(ours[:, None, :, None] - theirs[None, :, None], axis=-1)
    return np.sum([np.nansum(np.fmin.reduce(apart, axis=axis), axis=2) for axis in (2, 3)], axis=0)


def _vertices(path: Array, width: float, is_loop: bool) -> Array:
    """Douglas and Peucker's, within a tenth of the stroke's extent, so that they do not depend on its scale."""
    tolerance = max(width, 0.1 * float(np.ptp(path, axis=0).max()))
    vertices = cv2.approxPolyDP(path[:, None].astype(np.int32), tolerance, is_loop)[:, 0]
    return vertices if is_loop else vertices[1:-1]
