"""Solving for all places at once, and choosing the simplest model that fits.

A spanning tree of the links gives the start. The robust loss then narrows step by step (graduated non-convexity).
At first every link has weight, which closes the loops. By the end, a link that its loops contradict has almost none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, corners_of, determinants, jacobians, lengths, median, project
from imreg.geometry.transforms import least_squares, simpler
from imreg.mosaics.layout import STAGES, TURNING, Layout
from imreg.mosaics.links import Link
from imreg.mosaics.models import Start, groups_of, planar_start, stated_start, turning_starts
from imreg.mosaics.optimiser import ViewGraph
from imreg.verify.verdict import margin_of, repeats

FITS = 1.0  # pixels; a translation or rigid model is accepted if its `Solution.error` is within this
# A link counts as contradicted if its error exceeds both this many pixels and this multiple of the solution's error.
# Parallax alone never gives so large an error.
CONTRADICTED = 8.0, 20.0
LONGEST_LENS = 10.0  # diagonals; with a longer focal length, a camera that turns only mimics a plane
AS_STATED = 1.15  # the factor within which a focal length agrees with that of EXIF
# A plane is a bow tie if the pan reaches this far from its middle, and the scales in the picture differ by this ratio.
WIDE_PAN, BOW_TIE = np.radians(30), 1.3
UNSEEN = 0.002  # a seam's error, as a share of the images' diagonal, that a well-cut seam hides
FEW_TIES = 12  # a richer model than a rigid one would fit so few whatever they are
AMPLE_MARGIN, AMPLE_TIES = 4, 20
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
        if not self.links:
            return 0.0
        return float(max(np.median(self.errors), np.quantile(self.errors, 0.9, method="lower") / 3))

    @cached_property
    def groups(self) -> list[Array]:
        return groups_of(len(self.layout.shapes), self.links)


class Optics(NamedTuple):
    """What is known of the images before any link: (n, 2) `shapes`, and (n,) `focal_lengths` in pixels, or NaN."""

    shapes: Array
    focal_lengths: Array

    @property
    def diagonal(self) -> float:
        return float(np.median(np.hypot(*self.shapes.T)))

    @property
    def pixel(self) -> float:
        """The unit of every tolerance. Large images are seldom sharp to the pixel."""
        return max(self.diagonal / 2500, 1.0)


def adjusted(shapes: Array, links: list[Link], model: str | None, focal_lengths: Array | None = None) -> Solution:
    """Solve under `model`, or else the one that suits best. Links that their loops contradict are left out."""
    optics = Optics(shapes, np.full(len(shapes), np.nan) if focal_lengths is None else focal_lengths)
    pixel = optics.pixel

    def solved(chosen: list[Link]) -> Solution:
        return _solved(optics, chosen, model) if model else _simplest(optics, chosen)

    if any(link.is_doubtful for link in links):
        links = _without_look_alikes(links, solved, pixel)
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
    return _solved(optics, _joining(links, solution.errors, is_sound), solution.layout.model)


def _without_look_alikes(links: list[Link], solved: Callable[[list[Link]], Solution], pixel: float) -> list[Link]:
    """Look-alikes may agree with each other, so doubtful links have no vote.

    The least doubtful join what nothing else joins, and the rest are kept if they agree with that solution.
    """
    is_sure = np.array([not link.is_doubtful for link in links])
    trusted = solved(_joining(links, [link.unexplained for link in links], is_sure))
    errors = Solution(trusted.layout, links).errors
    return _joining(links, errors, is_sure | (errors < max(CONTRADICTED[0] * pixel, CONTRADICTED[1] * trusted.error)))


def _joining(links: list[Link], costs: ArrayLike, is_sound: Sequence[bool] | Array) -> list[Link]:
    """The sound links, and the cheapest others that keep the groups connected (Kruskal's method).

    A link that closes no loop cannot be contradicted. If it fits badly, the model does not suit it.
    """
    sets = nx.utils.UnionFind()
    kept = []
    for row in np.argsort(costs, kind="stable").tolist():
        if is_sound[row] or sets[links[row].first] != sets[links[row].second]:
            sets.union(links[row].first, links[row].second)
            kept.append(row)
    return [links[row] for row in sorted(kept)]


def _simplest(optics: Optics, links: list[Link]) -> Solution:
    """The solution under the simplest model that fits.

    No layout fits better than each link does with a transform of its own, so a model that fails on the single links
    need not be solved for.
    """
    best = _alone(links, "homography")
    pixel = optics.pixel
    for model in STAGES:
        enough = max(FITS * pixel, 1.5 * best)
        if _alone(links, model) <= enough and (solution := _solved(optics, links, model)).error <= enough:
            return solution
    turning = _solved(optics, links, "sphere")
    if _half_angle(turning) > WIDEST_PLANE and turning.error < 10 * max(best, pixel):
        return turning
    plane = _solved(optics, links, "homography")
    return turning if _has_turned(optics, turning, plane) else plane


def _has_turned(optics: Optics, turning: Solution, plane: Solution) -> bool:
    """Whether a camera that turns is the better model, by its seams and by the picture that it gives.

    A plane has more freedom, so its seams are nearly always a little better. That counts for nothing if it stretches
    the ends of a pan into a bow tie, or if the turning camera has the focal length that its EXIF data state.
    """
    focal_length = turning.layout.radius
    is_as_stated = bool((np.abs(np.log(focal_length / optics.focal_lengths)) < np.log(AS_STATED)).any())
    is_bow_tie = _half_angle(turning) > WIDE_PAN and _stretch(plane) > BOW_TIE
    if (is_as_stated or is_bow_tie) and turning.error < max(UNSEEN * optics.diagonal, 2 * plane.error):
        return True
    # A camera that moves over a plane mimics one that turns with a far longer lens than it has.
    longest = np.fmin.reduce(2 * optics.focal_lengths, initial=LONGEST_LENS * optics.diagonal)
    return bool(focal_length < longest) and _is_about_as_good(turning, plane, optics.pixel)


def _is_about_as_good(solution: Solution, best: Solution, pixel: float) -> bool:
    return solution.error < 1.3 * best.error + 0.3 * pixel


def _half_angle(turning: Solution) -> float:
    """From the middle of the whole view to its farthest point."""
    rays = np.vstack([turning.layout.to_world(turning.layout.border(image), image) for image in turning.groups[0]])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    middle = rays.mean(axis=0)
    return float(np.arccos((rays @ middle).min() / (np.linalg.norm(middle) + 1e-12)))


def _stretch(plane: Solution) -> float:
    """The ratio of the largest to the smallest scale in the picture."""
    layout = plane.layout
    local_maps = (jacobians(layout.matrices[image], corners_of(layout.shapes[image])) for image in plane.groups[0])
    areas = np.abs([determinants(maps) for maps in local_maps])
    return float(np.sqrt(areas.max() / areas.min()))


def _alone(links: list[Link], model: str) -> float:
    """The median error of the links if each had its own transform of this model."""
    errors = []
    for link in links:
        own_model = model if len(link.ours) > FEW_TIES else simpler(model, "rigid")
        matrix = least_squares(own_model, link.ours, link.theirs)
        errors.append(median(lengths(project(matrix, link.ours) - link.theirs)))
    return float(np.median(errors)) if errors else 0.0


def _solved(optics: Optics, links: list[Link], model: str) -> Solution:
    shapes, pixel = optics.shapes, optics.pixel
    plain = Layout(model, shapes, np.tile(np.eye(3), (len(shapes), 1, 1)))
    if not links:
        return Solution(replace(plain, model="translation"), links)
    if model not in TURNING:
        return _from(planar_start(plain, links), links, pixel)
    enough = 2 * _alone(links, "homography") + pixel
    solutions = []
    for start in turning_starts(plain, links):
        solutions.append(_from(start, links, pixel))
        if solutions[-1].error < enough:
            break
    best = min(solutions, key=lambda solution: solution.error)
    if np.isnan(optics.focal_lengths).all():
        return best
    # Narrow overlaps hardly fix the focal length, so EXIF's counts. But it is wrong for an image that was cropped.
    stated = _from(stated_start(plain, links, optics.focal_lengths), links, pixel)
    return stated if _is_about_as_good(stated, best, pixel) else best


def _weight_of_a_tie(link: Link) -> float:
    """A link weighs more for its evidence and for the number of its ties, but only up to a point."""
    count = len(link.ours)
    return min(margin_of(link.evidence), AMPLE_MARGIN) / AMPLE_MARGIN * min(count, AMPLE_TIES) / count


def _from(start: Start, links: list[Link], pixel: float) -> Solution:
    changed = start.layout_at
    counts = [len(link.ours) for link in links]
    first, second = np.repeat([link[:2] for link in links], counts, axis=0).T
    ours = np.vstack([link.ours for link in links])
    theirs = np.vstack([link.theirs for link in links])

    def residuals(own: Array, other: Array, shared: Array) -> Array:
        """Transfer errors in the second image's pixels, so that shrinking the mosaic does not lower the cost."""
        layout = changed(other, shared)
        seen = np.vecdot(layout.inverses[second], changed(own, shared).to_world(ours, first)[:, None])
        return seen[:, :2] / seen[:, 2:].clip(1e-3) - layout.undistorted(theirs, second)

    weights = np.repeat([_weight_of_a_tie(link) for link in links], counts)
    graph = ViewGraph(residuals, first, second, weights, start.stiffness)
    values = start.values
    scale = float(lengths(residuals(values[0], *values)).max())
    while scale > 4 * pixel:
        values = graph.solved(*values, scale)
        scale = scale / 4
    return Solution(changed(*graph.solved(*values, 1.5 * pixel)), links)
