"""Linking two images of a mosaic: a rough transform, exact tie points, and the verdict of `match`'s measure.

Two images are never linked pixel on pixel. Dust, shading and a burnt-in scale bar would always agree there.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, jacobians, lengths, median, project, spread
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import picked
from imreg.images.fields import contrast_normalised
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.resample import covered, interior, resized
from imreg.keypoints.candidates import shortlist
from imreg.keypoints.keypoints import Keypoints, described
from imreg.keypoints.sift import POSITION_NOISE
from imreg.matchers.protocol import Matcher
from imreg.mosaics.correlation import best_shifts
from imreg.mosaics.shortlist import AREA, STILL, unpacked
from imreg.mosaics.tiles import Tile, Views, WorkingImage
from imreg.propose.matching import hypothesis_of, matchings
from imreg.propose.source import PLAUSIBLE, Problem
from imreg.refine.klt import CornerTracks, spread_corners
from imreg.refine.patches import smoothed, tracked
from imreg.verify.measure import Evidence, Measure
from imreg.verify.verdict import margin_of

# Up to CORNERS corners are tracked, and up to TIES are kept as tie points. Tracking needs LEAST_TIES inliers.
CORNERS, TIES, LEAST_TIES = 200, 80, 8
MANY_TIES = 32  # with this many ties a homography is fitted, and the link needs only the EXPECTED margin
RADIUS = 6  # pixels of a tracked patch
REACH = 1.5  # pixels from which a patch converges; a rougher start needs a pyramid
MOST_DEVIATION = 0.3  # pixels; a patch whose position is less sure, as on a straight edge, makes no tie
TOLERANCE = 3.0  # pixels by which a tie may miss the pair's own homography
# The evidence margin that a link needs. An unpredicted link needs more, since many pairs are tried and each could match
# by chance. A predicted link is sought in only a few places.
UNEXPECTED, EXPECTED = 2.0, 0.75
PERIODIC = 0.7  # of a link's correlation, that another shift must reach to make it ambiguous


class Link(NamedTuple):
    """Two tiles' numbers, (n, 2) tie points in each, the evidence of their overlap, and what found it."""

    first: int
    second: int
    ours: Array
    theirs: Array
    evidence: Evidence
    source: str

    @property
    def is_ambiguous(self) -> bool:
        """Whether the overlap is periodic, so that another shift fits nearly as well."""
        return self.evidence.repetition > PERIODIC * self.evidence.correlation


@unless_degenerate
def by_keypoints(
    views: Views, first: Tile, second: Tile, keypoints: tuple[Keypoints, ...], matcher: Matcher
) -> Link | None:
    """Link two tiles by one of the graph matcher's first two matchings of their keypoints."""
    ours, theirs = views(first), views(second)
    noises = (POSITION_NOISE / view.picture.scale_for(AREA) for view in (ours, theirs))
    template, scene = (described(unpacked(own), noise, None) for own, noise in zip(keypoints, noises, strict=True))
    problem = Problem(template.graph, scene.graph, candidates := shortlist(template, scene))
    problem = replace(
        problem, candidates=picked(candidates, lengths(np.subtract(*problem.ends(candidates.pairs))) > STILL)
    )
    pair = Pair(ours.picture, theirs.picture)
    hypotheses = (hypothesis_of(pair, problem, pairs) for pairs in islice(matchings(pair, problem, matcher), 2))
    starts = ((one.fit.matrix, 2 * (scene.graph.noise or 1.0)) for one in hypotheses if one and one.prior > PLAUSIBLE)
    return _first_link(first, second, ours, theirs, starts, "keypoints", UNEXPECTED)


@unless_degenerate
def by_correlation(views: Views, first: Tile, second: Tile, expected: Array | None, reach: float) -> Link | None:
    """Link two tiles by correlation, within `reach` pixels of the `expected` matrix from the first to the second.

    If none is expected, every shift is tried.
    """
    ours, theirs = views(first), views(second)
    start = None if expected is None else theirs.to_working @ expected @ np.linalg.inv(ours.to_working)
    starts = best_shifts(ours.picture, theirs.picture, start, reach * ours.to_working[0, 0])
    return _first_link(first, second, ours, theirs, starts, "correlation", UNEXPECTED if expected is None else EXPECTED)


def _first_link(
    first: Tile,
    second: Tile,
    ours: WorkingImage,
    theirs: WorkingImage,
    starts: Iterator[tuple[Array, float]],
    source: str,
    least: float,
) -> Link | None:
    """The link from the first of the `starts` that passes verification.

    Each start is a matrix between the tiles at their working size, with its possible error in pixels. `least` is the
    evidence margin needed by a link with fewer than MANY_TIES ties.
    """
    whole = Pair(ours.picture, theirs.picture)
    for matrix, slack in starts:
        if (rough := whole.fit_of(matrix)) is None:
            continue
        margin = 4 * slack + 2 * RADIUS
        (template, to_template), (scene, to_scene) = (
            _part(ours.picture, rough.template_points, margin),
            _part(theirs.picture, rough.scene_points, margin),
        )
        pair = Pair(template, scene)
        if (fit := _tied(pair, to_scene @ matrix @ np.linalg.inv(to_template), slack)) is None:
            continue
        rows = spread(fit.count, TIES)
        points = project(np.linalg.inv(to_template @ ours.to_working), fit.template_points[rows])
        ends = project(np.linalg.inv(to_scene @ theirs.to_working), fit.scene_points[rows])
        if median(lengths(ends - points)) * ours.to_working[0, 0] < STILL:
            continue
        evidence = Measure(pair, fit.matrix).evidence
        if margin_of(evidence) >= (EXPECTED if fit.count >= MANY_TIES else least):
            is_look_alike = least == UNEXPECTED and _is_one_view(ours.picture, theirs.picture)
            return None if is_look_alike else Link(first.index, second.index, points, ends, evidence, source)
    return None


def _is_one_view(first: Picture, second: Picture) -> bool:
    """Whether two images show the same detail pixel on pixel, so that any other link between them is false."""
    if first.shape != second.shape:
        return False
    thumbnails = (resized(picture.grey, picture.scale_for(200**2))[0].astype(np.float32) for picture in (first, second))
    ours, theirs = (contrast_normalised(image - cv2.GaussianBlur(image, (0, 0), 2)) for image in thumbnails)
    return bool(np.vdot(ours, theirs) > 0.9 * np.linalg.norm(ours) * np.linalg.norm(theirs))


def _part(picture: Picture, outline: Array, margin: float) -> tuple[Picture, Array]:
    """Crop to the box around an overlap, so that a narrow strip is judged at full resolution.

    Also returns the matrix into the crop.
    """
    (left, top), (right, bottom) = (
        (outline.min(axis=0) - margin).clip(0).astype(int),
        (outline.max(axis=0) + margin + 1).astype(int),
    )
    grey, valid = (
        None if image is None else np.ascontiguousarray(image[top:bottom, left:right])
        for image in (picture.grey, picture.valid)
    )
    assert grey is not None
    raster = replace(picture.raster, samples=grey)
    return Picture(picture.name, raster, raster, grey, valid), affine(1.0, (-left, -top))


def _tied(pair: Pair, matrix: Array, slack: float) -> Fit | None:
    """Fit tie points by tracking patches from coarse to fine. If too few can be, the overlap's corners stand in."""
    template, scene = pair.template, pair.scene
    shared = covered(scene.valid, scene.shape, np.linalg.inv(matrix), template.shape[::-1])
    if template.valid is not None:
        shared &= template.valid
    corners, _ = spread_corners(template.grey, interior(shared, RADIUS + 1), CORNERS, RADIUS)
    levels = [[smoothed(template.grey), smoothed(scene.grey)]]
    while REACH * 2 ** (len(levels) - 1) < slack:
        levels.append([cv2.pyrDown(image) for image in levels[-1]])

    fit = None
    for level, (ours, theirs) in reversed(list(enumerate(levels))):
        zoom = 2**level
        guesses = project(matrix, corners)
        found = tracked(ours, theirs, corners / zoom, guesses / zoom, jacobians(matrix, corners), RADIUS)
        is_sure = np.trace(found.covariances, axis1=1, axis2=2) < MOST_DEVIATION**2
        tracks = CornerTracks(corners, zoom * found.ends, found.correlations).where(is_sure).alike()
        model = "homography" if tracks.count >= MANY_TIES else "similarity"
        fit = tracks.fitted(model, zoom * TOLERANCE, LEAST_TIES, guess=matrix)
        if fit is not None:
            matrix = fit.matrix
    return fit or pair.fit_of(matrix)
