"""Candidates for templates too small or plain to have keypoints: masked correlation over scale and angle."""

from collections.abc import Sequence

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of, lengths, project
from imreg._threads import each
from imreg.graphs._delaunay import delaunay_graph
from imreg.graphs._graph import Candidates, Graph
from imreg.images._pattern import Pattern, correlate, pattern, peaks
from imreg.images._picture import Picture
from imreg.images._resample import resized, warped

SEARCH_SIDE = 16.0  # pixels; the scene is shrunk until the template would be about this large
LEAST_PEAK = 0.6  # correlation worth a closer look
MAX_PEAKS = 300
MAX_SEARCH_AREA = 40e6  # pixels of one shrunk scene
GRID = 3  # points a side that stand for the template in the graph


def correlation_candidates(
    template: Picture, scene: Picture, scales: Sequence[float], turns: Sequence[float]
) -> tuple[Graph, Graph, Candidates]:
    """A grid of template points, paired with where each correlation peak puts them."""
    shape, size = template.cached(pattern), template.area**0.5
    searches = [(scale, min(1.0, SEARCH_SIDE / (size * scale))) for scale in scales]
    if list(turns) == [0] and size <= 128:
        searches.append((1.0, 1.0))  # what cv2.matchTemplate would see: fine texture does not survive shrinking
    searches = [(scale, shrink) for scale, shrink in searches if scene.area * shrink**2 <= MAX_SEARCH_AREA]
    found = [hit for hits in each(lambda s: _search(shape, scene, *s, turns), searches, most=2) for hit in hits]
    found.sort(key=lambda hit: -hit[0])
    found = _apart(found, np.array(template.shape[::-1]) / 2, min(template.shape) / 3)

    steps = (np.arange(GRID) + 0.5) / GRID
    grid = np.array([(x, y) for y in steps for x in steps]) * corners_of(template.shape)[2]
    matrices = np.array([matrix for _, matrix in found]).reshape(-1, 3, 3)
    nodes = np.arange(len(found) * len(grid))
    maps = np.repeat(matrices[:, :2, :2], len(grid), axis=0)
    costs = np.repeat([1 - score for score, _ in found], len(grid))
    query = delaunay_graph(grid, frames=np.tile(np.eye(2), (len(grid), 1, 1)), noise=0.2)
    target = delaunay_graph(project(matrices, grid).reshape(-1, 2), frames=maps, noise=0.2)
    return query, target, Candidates(np.column_stack([nodes % len(grid), nodes]), costs, maps)


def _search(
    shape: Pattern, scene: Picture, scale: float, shrink: float, turns: Sequence[float]
) -> list[tuple[float, Array]]:
    """Peaks at one scale, each with its matrix from template to scene."""
    small, to_small = resized(scene.grey, shrink)
    blur = 0.7 if shrink < 1 else 0.3  # pixels; softens the loss when a copy falls between them
    image = cv2.GaussianBlur(small.astype(np.float32) / 255 - 0.5, (0, 0), blur)
    hits = []
    for turn in turns:
        linear = to_small[:2, :2] @ as_linear(scale * np.exp(1j * np.asarray(turn)))
        outline = corners_of(shape.weight.shape) @ linear.T
        width, height = (np.ptp(outline, axis=0) + 1.01).astype(int).tolist()
        if not (3 <= width <= image.shape[1] and 3 <= height <= image.shape[0]):
            continue
        to_patch = affine(linear, -outline.min(axis=0))
        weight = warped(shape.weight, to_patch, (width, height))
        if turn:
            inside = np.zeros_like(weight)
            weight *= cv2.fillConvexPoly(inside, np.rint(outline - outline.min(axis=0)).astype(np.int32), 1.0)
        layers = cv2.GaussianBlur(warped(shape.layers, to_patch, (width, height)), (0, 0), blur)
        if shape.is_glyph:  # on a dark ground, and on a light one
            looks = [layers[..., 1] + layers[..., 0], 2 * layers[..., 1] - layers[..., 0]]
            scores = np.maximum(*(np.abs(correlate(image, look, weight)) for look in looks))
        else:
            scores = correlate(image, layers, weight)
        points, values = peaks(scores, LEAST_PEAK, max(1, min(width, height) // 4), MAX_PEAKS // 3)
        back = np.linalg.inv(to_small)
        hits += [(float(value), back @ affine(1.0, at) @ to_patch) for at, value in zip(points, values, strict=True)]
    return hits


def _apart(found: list[tuple[float, Array]], centre: Array, radius: float) -> list[tuple[float, Array]]:
    """Of the peaks that put the template's centre at one place, keep the highest."""
    matrices = np.array([matrix for _, matrix in found]).reshape(-1, 3, 3)
    centres, scales = project(matrices, centre[None])[:, 0], lengths(matrices[:, :2, 0])
    free, kept = np.ones(len(found), bool), list[tuple[float, Array]]()
    while free.any() and len(kept) < MAX_PEAKS:
        best = int(free.argmax())
        kept.append(found[best])
        alike = np.abs(np.log(scales / scales[best])) < 0.3
        free &= ~(alike & (lengths(centres - centres[best]) < radius * scales[best]))
    return kept
