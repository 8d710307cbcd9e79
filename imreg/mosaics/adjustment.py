"""Solving for all places at once, and choosing the simplest model that fits.

A spanning tree of the links gives the start. The robust loss then narrows step by step (graduated non-convexity).
At first every link has weight, which closes the loops. By the end, a link that its loops contradict has almost none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, lengths, median, project
from imreg.geometry.transforms import least_squares, simpler
from imreg.mosaics.layout import STAGES, TURNING, Layout
from imreg.mosaics.links import Link
from imreg.mosaics.models import Start, groups_of, planar_start, turning_starts
from imreg.mosaics.optimiser import ViewGraph
from imreg.verify.verdict import margin_of, repeats

FITS = 1.0  # pixels; a translation or rigid model is accepted if its `Solution.error` is within this
# A link counts as contradicted if its error exceeds both this many pixels and this multiple of the solution's error.
# Parallax alone never gives so large an error.
CONTRADICTED = 8.0, 20.0
WIDEST_PLANE = np.radians(55)  # from the middle of the view; a camera that has turned further fits on no plane


@dataclass(frozen=True, eq=False)
class Solution:
    """A layout and the links that it was fitted to. Each connected group of images has a world of its own."""

    layout: Layout
    links: list[Link]

    @cached_property
    def errors(self) -> Array:
        """For each link, the median transfer error of its tie points, in pixels."""
        misses = (self.layout.between(link.ours, link.first, link.second) - link.theirs for link in self.links)
        return np.array([median(np.nan_to_num(lengths(miss), nan=np.inf)) for miss in misses])

    @property
    def error(self) -> float:
        """The median of the links' errors, or a third of their 90th percentile if that is larger."""
        return (
            float(max(np.median(self.errors), np.quantile(self.errors, 0.9, method="lower") / 3)) if self.links else 0.0
        )

    @cached_property
    def groups(self) -> list[Array]:
        return groups_of(len(self.layout.shapes), self.links)


def adjusted(shapes: Array, links: list[Link], model: str | None) -> Solution:
    """Solve under `model`, or else the simplest model that fits. Links that their loops contradict are left out."""
    pixel = max(float(np.median(np.hypot(*shapes.T))) / 2500, 1.0)  # large images are seldom sharp to the pixel

    def solved(chosen: list[Link]) -> Solution:
        return _solved(shapes, chosen, model, pixel) if model else _simplest(shapes, chosen, pixel)

    if any(link.is_doubtful for link in links):
        # Look-alikes may agree with each other, so they do not vote. They count only to join what nothing else joins.
        trusted = solved(
            _joining(links, [link.unexplained for link in links], [not link.is_doubtful for link in links])
        )
        bound = max(CONTRADICTED[0] * pixel, CONTRADICTED[1] * trusted.error)
        errors = Solution(trusted.layout, links).errors
        is_sound = [not link.is_doubtful or error < bound for link, error in zip(links, errors, strict=True)]
        links = _joining(links, errors, is_sound)
    solution = solved(links)
    agrees = solution.errors < CONTRADICTED[0] * pixel
    if np.count_nonzero(agrees) < 0.8 * len(links) and any(repeats(link.evidence) for link in links):
        # On a repeating texture so many links may be false that they outvote the true ones, which correlate better.
        tree = solved(_joining(links, [-link.evidence.correlation for link in links], [False] * len(links)))
        is_sound = Solution(tree.layout, links).errors < CONTRADICTED[0] * pixel
        if np.count_nonzero(is_sound) >= np.count_nonzero(agrees):
            return solved(_joining(links, ~is_sound, is_sound))
    is_sound = solution.errors < max(CONTRADICTED[0] * pixel, CONTRADICTED[1] * solution.error)
    if is_sound.all():
        return solution
    return _solved(shapes, _joining(links, solution.errors, is_sound), solution.layout.model, pixel)


def _joining(links: list[Link], costs: ArrayLike, is_sound: Sequence[bool] | Array) -> list[Link]:
    """The sound links, and the cheapest others that keep the groups connected (Kruskal's method).

    A link that closes no loop cannot be contradicted. If it fits badly, the model does not suit it.
    """
    sets, kept = nx.utils.UnionFind(), []
    for row in np.argsort(costs, kind="stable").tolist():
        if is_sound[row] or sets[links[row].first] != sets[links[row].second]:
            sets.union(links[row].first, links[row].second)
            kept.append(row)
    return [links[row] for row in sorted(kept)]


def _simplest(shapes: Array, links: list[Link], pixel: float) -> Solution:
    """The solution under the simplest model that fits.

    No layout fits better than each link does with a transform of its own, so a model that fails on the single links
    need not be solved for.
    """
    best = _alone(links, "homography")
    for model in STAGES:
        enough = max(FITS * pixel, 1.5 * best)
        if _alone(links, model) <= enough and (solution := _solved(shapes, links, model, pixel)).error <= enough:
            return solution
    turning = _solved(shapes, links, "sphere", pixel)
    rays = np.vstack([turning.layout.to_world(turning.layout.border(image), image) for image in turning.groups[0]])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    is_wide = (rays @ rays.mean(axis=0)).min() < np.cos(WIDEST_PLANE) * np.linalg.norm(rays.mean(axis=0))
    if is_wide and turning.error < 10 * max(best, pixel):
        return turning
    plane = _solved(shapes, links, "homography", pixel)
    is_lens = turning.layout.radius < 20 * np.median(turning.layout.half_diagonals)  # else it mimics a plane
    return turning if is_lens and turning.error < 1.3 * plane.error + 0.3 * pixel else plane


def _alone(links: list[Link], model: str) -> float:
    """The median error of the links if each had its own transform of this model."""
    fits = (
        (link, least_squares(model if len(link.ours) > 12 else simpler(model, "rigid"), link.ours, link.theirs))
        for link in links
    )
    return float(np.median([median(lengths(project(matrix, link.ours) - link.theirs)) for link, matrix in fits] or [0]))


def _solved(shapes: Array, links: list[Link], model: str, pixel: float) -> Solution:
    plain = Layout(model, shapes, np.tile(np.eye(3), (len(shapes), 1, 1)))
    if not links:
        return Solution(replace(plain, model="translation"), links)
    enough, solutions = 2 * _alone(links, "homography") + pixel, list[Solution]()
    for start in turning_starts(plain, links) if model in TURNING else [planar_start(plain, links)]:
        solutions.append(_from(start, links, pixel))
        if solutions[-1].error < enough:
            break
    return min(solutions, key=lambda solution: solution.error)


def _from(start: Start, links: list[Link], pixel: float) -> Solution:
    changed = start.layout_at
    counts = [len(link.ours) for link in links]
    first, second = np.repeat([link[:2] for link in links], counts, axis=0).T
    ours, theirs = np.vstack([link.ours for link in links]), np.vstack([link.theirs for link in links])

    def residuals(own: Array, other: Array, shared: Array) -> Array:
        """Transfer errors in the second image's pixels, so that shrinking the mosaic does not lower the cost."""
        layout = changed(other, shared)
        seen = np.vecdot(layout.inverses[second], changed(own, shared).to_world(ours, first)[:, None])
        return seen[:, :2] / seen[:, 2:].clip(1e-3) - layout.undistorted(theirs, second)

    weights = np.repeat(
        [
            min(margin_of(link.evidence), 4) / 4 * min(count, 20) / count
            for link, count in zip(links, counts, strict=True)
        ],
        counts,
    )
    graph, values = ViewGraph(residuals, first, second, weights, start.stiffness), start.values
    scale = float(lengths(residuals(values[0], *values)).max())
    while scale > 4 * pixel:
        values, scale = graph.solved(*values, scale), scale / 4
    return Solution(changed(*graph.solved(*values, 1.5 * pixel)), links)
