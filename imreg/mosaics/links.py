"""Linking two images of a mosaic: a rough transform, exact tie points, `match`'s measure, and a second look.

Where several places pass the measure, the one wins that leaves least unexplained.
Two images are linked pixel on pixel only if nearly all their detail agrees there, since dust and shading always do.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, jacobians, lengths, median, project, spread
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import picked
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.resample import covered, interior
from imreg.keypoints.candidates import shortlist
from imreg.keypoints.keypoints import Keypoints, described
from imreg.keypoints.sift import POSITION_NOISE
from imreg.matchers.protocol import Matcher
from imreg.mosaics.correlation import best_shifts, still_shift
from imreg.mosaics.second_look import has_twin, rest_of
from imreg.mosaics.shortlist import AREA, STILL, unpacked
from imreg.mosaics.tiles import Tile, Views, WorkingImage
from imreg.propose.matching import hypothesis_of, matchings
from imreg.propose.source import PLAUSIBLE, Problem
from imreg.refine.klt import LEAST_CORRELATION, CornerTracks, spread_corners
from imreg.refine.patches import Tracked, smoothed, tracked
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
# With more of its overlap unexplained a drawing is not linked. A photograph of trees or of water may be.
MOSTLY_UNEXPLAINED = 0.5
RIVAL = 3.0  # a doubtful link has a rival if another place leaves less than this many times as much unexplained
SELF_SIMILAR = 0.25  # an overlap that correlates so well at a wrong shift may well have a look-alike elsewhere
SLIVER = 0.35  # an overlap under this fraction of both sides of the image is only a corner

Start = tuple[Array, float]  # a matrix between two tiles at their working size, and its possible error in pixels


class Way(NamedTuple):
    """A way to find a link: its name, the evidence margin that it needs, and whether it tries every shift blindly."""

    source: str
    least_margin: float
    is_blind: bool = False


BY_KEYPOINTS = Way("keypoints", UNEXPECTED)
AS_EXPECTED = Way("correlation", EXPECTED)
ANYWHERE = Way("correlation", UNEXPECTED, is_blind=True)
STANDING_STILL = Way("still", UNEXPECTED)


class Link(NamedTuple):
    """Two tiles' numbers, (n, 2) tie points in each, the evidence of their overlap, and what found it.

    Attributes:
        unexplained: the share of the overlap's detail that does not agree, or 0 if that is only noise.
        is_doubtful: whether that rest suggests a look-alike, so that any link without one is to be preferred.
        has_rival: whether it is doubtful, and another place is about as good.
    """

    first: int
    second: int
    ours: Array
    theirs: Array
    evidence: Evidence
    source: str
    unexplained: float = 0.0
    is_doubtful: bool = False
    has_rival: bool = False

    @property
    def is_ambiguous(self) -> bool:
        """Whether the overlap is periodic, so that another shift fits nearly as well."""
        return self.has_rival or self.evidence.repetition > PERIODIC * self.evidence.correlation

    @property
    def shift(self) -> Array:
        return np.median(self.theirs - self.ours, axis=0)


@unless_degenerate
def by_keypoints(
    views: Views, first: Tile, second: Tile, keypoints: tuple[Keypoints, ...], matcher: Matcher
) -> Link | None:
    """Link two tiles by one of the graph matcher's first two matchings of their keypoints.

    Keypoints favour a look-alike with a large overlap, so correlation competes with a doubtful link.
    """
    candidates = _Candidates(first, second, views(first), views(second))
    if candidates.is_one_view():
        return candidates.best()
    candidates.try_each(_keypoint_starts(candidates.ours, candidates.theirs, keypoints, matcher), BY_KEYPOINTS)
    if candidates.doubtful:
        candidates.try_each(candidates.shifts(None, 0.0), ANYWHERE)
    return candidates.best()


@unless_degenerate
def by_correlation(views: Views, first: Tile, second: Tile, expected: Array | None, reach: float) -> Link | None:
    """Link two tiles by correlation, within `reach` pixels of the `expected` matrix from the first to the second.

    If none is expected, every shift is tried.
    """
    candidates = _Candidates(first, second, views(first), views(second))
    corners = corners_of(candidates.ours.shape)
    may_be_still = expected is None or lengths(project(expected, corners) - corners).max() <= reach
    if may_be_still and candidates.is_one_view():
        return candidates.best()
    candidates.try_each(candidates.shifts(expected, reach), ANYWHERE if expected is None else AS_EXPECTED)
    return candidates.best()


@unless_degenerate
def by_tracking(views: Views, first: Tile, second: Tile, expected: Array) -> Link | None:
    """Link two tiles whose matrix is known to about a pixel."""
    candidates = _Candidates(first, second, views(first), views(second))
    return candidates.verified((candidates.between_working(expected), REACH), AS_EXPECTED)


def is_only_a_corner(points: Array, shape: Array | tuple[int, int]) -> bool:
    """Whether the points of an overlap span little of either side of an image."""
    return bool((np.ptp(points, axis=0) / shape[::-1]).max() <= SLIVER)


def _keypoint_starts(
    ours: WorkingImage, theirs: WorkingImage, keypoints: tuple[Keypoints, ...], matcher: Matcher
) -> Iterator[Start]:
    noises = (POSITION_NOISE / view.picture.scale_for(AREA) for view in (ours, theirs))
    template, scene = (described(unpacked(own), noise, None) for own, noise in zip(keypoints, noises, strict=True))
    candidates = shortlist(template, scene)
    problem = Problem(template.graph, scene.graph, candidates)
    has_moved = lengths(np.subtract(*problem.ends(candidates.pairs))) > STILL
    problem = replace(problem, candidates=picked(candidates, has_moved))
    pair = Pair(ours.picture, theirs.picture)
    for pairs in islice(matchings(pair, problem, matcher), 2):
        hypothesis = hypothesis_of(pair, problem, pairs)
        if hypothesis is not None and hypothesis.prior > PLAUSIBLE:
            yield hypothesis.fit.matrix, 2 * (scene.graph.noise or 1.0)


@dataclass
class _Candidates:
    """The links between two tiles that have passed verification: any `doubtful` ones, and the first `sure` one."""

    first: Tile
    second: Tile
    ours: WorkingImage
    theirs: WorkingImage
    sure: Link | None = None
    doubtful: list[Link] = field(default_factory=list)

    def is_one_view(self) -> bool:
        """Try the tiles pixel on pixel. If they agree there beyond doubt, any other link between them is false."""
        start = still_shift(self.ours.picture, self.theirs.picture)
        if start is None:
            return False
        self.try_each(iter([start]), STANDING_STILL)
        return not self.doubtful

    def between_working(self, matrix: Array) -> Array:
        return self.theirs.to_working @ matrix @ np.linalg.inv(self.ours.to_working)

    def shifts(self, expected: Array | None, reach: float) -> Iterator[Start]:
        ours, theirs = self.ours, self.theirs
        start = None if expected is None else self.between_working(expected)
        return best_shifts(ours.picture, theirs.picture, start, reach * ours.to_working[0, 0])

    def try_each(self, starts: Iterator[Start], way: Way) -> None:
        while self.sure is None and (start := next(starts, None)) is not None:
            link = self.verified(start, way)
            if link is not None and link.is_doubtful:
                self.doubtful.append(link)
            else:
                self.sure = link

    def best(self) -> Link | None:
        if self.sure is not None or not self.doubtful:
            return self.sure
        best = min(self.doubtful, key=lambda link: link.unexplained)
        shifts = np.array([link.shift for link in self.doubtful if link.unexplained <= RIVAL * best.unexplained])
        apart = lengths(shifts - best.shift)
        return best._replace(has_rival=best.has_rival or bool(apart.max() > 4 * TOLERANCE))

    def verified(self, start: Start, way: Way) -> Link | None:
        """The link that a start leads to, if any."""
        ours, theirs = self.ours, self.theirs
        matrix, slack = start
        if (rough := Pair(ours.picture, theirs.picture).fit_of(matrix)) is None:
            return None
        if way.is_blind and is_only_a_corner(rough.template_points, ours.picture.shape):
            return None  # any blob there would fit any other
        border = 4 * slack + 2 * RADIUS
        template, to_template = _part(ours.picture, rough.template_points, border)
        scene, to_scene = _part(theirs.picture, rough.scene_points, border)
        pair = Pair(template, scene)
        if (fit := _tied(pair, to_scene @ matrix @ np.linalg.inv(to_template), slack)) is None:
            return None
        rows = spread(fit.count, TIES)
        points = project(np.linalg.inv(to_template @ ours.to_working), fit.template_points[rows])
        ends = project(np.linalg.inv(to_scene @ theirs.to_working), fit.scene_points[rows])
        if way != STANDING_STILL and median(lengths(ends - points)) * ours.to_working[0, 0] < STILL:
            return None
        measure = Measure(pair, fit.matrix)
        margin = margin_of(measure.evidence)
        if margin < EXPECTED:
            return None
        unexplained, is_drawing = rest_of(pair, measure.fit)
        if unexplained > MOSTLY_UNEXPLAINED and (is_drawing or way.is_blind):
            return None
        is_well_tied = fit.count >= MANY_TIES and not (way.is_blind and unexplained > 0)
        if margin < way.least_margin and not is_well_tied:
            return None
        is_doubtful = unexplained > 0 and (is_drawing or measure.evidence.repetition > SELF_SIMILAR)
        first, second = self.first.index, self.second.index
        link = Link(first, second, points, ends, measure.evidence, way.source, unexplained, is_doubtful)
        # Where look-alikes have been seen, an overlap may be flawless only for holding nothing that tells them apart.
        if is_drawing and self.doubtful and not is_doubtful:
            tied, _ = _part(template, fit.template_points, RADIUS)
            if has_twin(ours.picture, tied):
                return link._replace(is_doubtful=True, has_rival=True)
        return link


def _part(picture: Picture, outline: Array, margin: float) -> tuple[Picture, Array]:
    """Crop to the box around an overlap, so that a narrow strip is judged at full resolution.

    Also returns the matrix into the crop.
    """
    left, top = (outline.min(axis=0) - margin).clip(0).astype(int)
    right, bottom = (outline.max(axis=0) + margin + 1).astype(int)
    window = np.s_[top:bottom, left:right]
    grey = np.ascontiguousarray(picture.grey[window])
    valid = None if picture.valid is None else np.ascontiguousarray(picture.valid[window])
    raster = replace(picture.raster, samples=grey)
    return Picture(picture.name, raster, raster, grey, valid), affine(1.0, (-left, -top))


def _tied(pair: Pair, matrix: Array, slack: float) -> Fit | None:
    """Fit tie points by tracking patches from coarse to fine. If too few can be, they give only a shift."""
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
    return fit or pair.fit_of(affine(1.0, _common_shift(found, guesses)) @ matrix)


def _common_shift(found: Tracked, guesses: Array) -> Array:
    """The one shift that suits all patches. Each counts only across its edges, since it cannot tell how far along."""
    is_alike = found.correlations > LEAST_CORRELATION
    information = np.linalg.inv(found.covariances[is_alike])
    steps = (found.ends - guesses)[is_alike]
    return np.linalg.solve(information.sum(axis=0) + np.eye(2), np.einsum("nij,nj->i", information, steps))
