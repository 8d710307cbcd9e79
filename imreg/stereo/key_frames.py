"""One stereo frame of an odometry, the points that it hands on, and their tracks into a later frame."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, as_complex, determinants, first_occurrences, lengths, spread
from imreg.caching import cached_property
from imreg.files.rasters.raster import by_band_count
from imreg.geometry.degenerate import unless_degenerate
from imreg.images.picture import Picture
from imreg.images.resample import resized
from imreg.keypoints.keypoints import Described
from imreg.keypoints.sift import describe
from imreg.refine.patches import tracked
from imreg.stereo.disparity import RADIUS, Matched, RectifiedPair, RoughDisparities
from imreg.stereo.motion import Guess, Motion, MotionModel, Tracks

POINTS = 1500  # corners of a frame
COARSE_POINTS = 300  # so many are tracked at a reduced size
LEVELS = 4  # of the pyramid
ROUGH_AREA = 50_000  # pixels of the thumbnails that give each corner a rough disparity
LEAST_CORRELATION = 0.8
# Of the residuals, as a multiple of what the tracks' noise predicts. A real lens gives up to about 10, and chance 100.
# Plain pixels would not do: a long step magnifies each depth's error along its epipolar line.
MOST_VARIANCE = 30.0
TRUSTED_AGE = 4  # steps, beyond which a track's age adds no more to `KeyFrameMatch.support`
LEAST_POINTS = 40  # of a key frame
NO_POINTS, NO_AGES = np.empty((0, 2)), np.empty(0, int)
MOST_GROWTH = 12.0  # the greatest factor by which a patch's area may grow or shrink
NEXT_LEVEL = 4.0  # from this factor on, the image in which it is larger is taken at half the size
LEAST_KEYPOINTS, PIXELS_PER_KEYPOINT = 320, 130
# An image is washed out if even its thumbnail of this area has under this sharpness both ways. A ramp has 0.25.
WASHED_OUT_AREA, WASHED_OUT = 120_000, 0.28


@dataclass(frozen=True, eq=False)
class StereoFrame:
    """A rectified pair, and what is derived from it when it is first needed. `reach` is as for `rough_disparities`."""

    pair: RectifiedPair
    reach: float = math.inf
    _keypoints: dict[float, Described] = field(default_factory=dict, init=False)

    @cached_property
    def levels(self) -> list[Array]:
        """The left image as `tracked` takes it, and then halved again and again."""
        levels = [self.pair.smooth[0]]
        while len(levels) < LEVELS:
            levels.append(cv2.pyrDown(levels[-1]))
        return levels

    @cached_property
    def rough(self) -> RoughDisparities:
        return self.pair.rough_disparities(self.reach, ROUGH_AREA)

    @cached_property
    def corners(self) -> Array:
        return self.pair.corners(POINTS)

    @cached_property
    def sharpness(self) -> float:
        """That along x or along y, whichever is less, since a jolt blurs in one direction."""
        return min(_sharpnesses(self.pair.greys[0]))

    @property
    def is_washed_out(self) -> bool:
        grey = self.pair.greys[0]
        return max(_sharpnesses(resized(grey, min(1.0, (WASHED_OUT_AREA / grey.size) ** 0.5))[0])) < WASHED_OUT

    def keypoints(self, area: float) -> Described:
        """The SIFT keypoints that the left image shows at no more than `area` pixels."""
        if area not in self._keypoints:
            grey = self.pair.greys[0]
            picture = Picture("left", by_band_count(grey), by_band_count(grey), grey, None)
            count = max(LEAST_KEYPOINTS, int(min(area, grey.size) / PIXELS_PER_KEYPOINT))
            self._keypoints[area] = describe(picture, picture.scale_for(area), count)
        return self._keypoints[area]

    def matched(self, points: Array) -> Matched:
        return self.pair.matched(points, *self.rough.at(points))

    def disparities(self, points: Array) -> Array:
        """Exact where a point can be tracked into the right image, else rough, else NaN."""
        values = self.rough.at(points)[0].astype(float)
        exact = self.matched(points)
        values[exact.rows] = exact.disparities
        return values

    def bare(self) -> "StereoFrame":
        """The same frame without what was derived, which takes ten times the memory of its images."""
        return StereoFrame(replace(self.pair), self.reach)


def _sharpnesses(grey: Array) -> list[float]:
    """The ratio of fine to coarse detail, along x and along y."""
    across = [cv2.norm(grey[:, lag:], grey[:, :-lag], cv2.NORM_L2) for lag in (2, 8)]
    down = [cv2.norm(grey[lag:], grey[:-lag], cv2.NORM_L2) for lag in (2, 8)]
    return [fine / (coarse + 1e-9) for fine, coarse in (across, down)]


@dataclass(frozen=True, eq=False)
class KeyFrame:
    """A frame that later ones are measured against.

    Attributes:
        points: their `rows` count the tracks that came in first, and then the frame's own corners.
        ages: for each point, the steps for which its track has agreed with the rig's motion.
        pose: from its rectified left camera to the first frame's.
    """

    frame: StereoFrame
    points: Matched
    ages: Array
    pose: Array

    @classmethod
    def of(cls, frame: StereoFrame, pose: Array, ends: Array = NO_POINTS, ages: Array = NO_AGES) -> "KeyFrame | None":
        """Make a key frame; None if too few of its points have a disparity.

        The tracks that end at `ends` continue, and corners start new tracks in the grid cells that have none.
        """
        points = np.vstack([ends, frame.corners])
        ages = np.concatenate([ages, np.zeros(len(frame.corners), int)])
        rows = np.argsort(-ages, kind="stable")
        cell = (np.count_nonzero(frame.pair.masks[0]) / POINTS) ** 0.5 + 1e-9
        rows = rows[first_occurrences(as_complex(points[rows] // cell))]
        matched = frame.matched(points[rows])
        if len(matched.rows) < LEAST_POINTS:
            return None
        rows = rows[matched.rows]
        return cls(frame, matched._replace(rows=rows), ages[rows], pose)

    @unless_degenerate
    def tracked_into(self, later: StereoFrame, model: MotionModel, start: Guess, level: int) -> "KeyFrameMatch | None":
        """Track the points from where a motion puts them, at a level of the pyramid, and fit the motion again."""
        rows = spread(len(self.ages), COARSE_POINTS if level else len(self.ages))
        guesses, linear = self._expected(rows, model, start)
        growth = determinants(linear)
        is_sought = later.pair.shows(guesses, 0) & (growth < MOST_GROWTH) & (growth > 1 / MOST_GROWTH)
        rows = rows[is_sought]
        points = self.points.pairs.first[rows]
        ends, covariances, holds = _tracked(self.frame, later, points, guesses[is_sought], linear[is_sought], level)
        unknown = np.full(len(rows), np.nan)
        tracks = Tracks(points, self.points.disparities[rows], ends, covariances, unknown).take(holds)
        motion = model.fitted(tracks, start)
        if motion is None or motion.variance > MOST_VARIANCE:
            return None
        ages = self.ages[rows[holds][motion.inliers]] + 1
        return KeyFrameMatch(self, motion, tracks.take(motion.inliers), ages, len(ages) / len(rows))

    def _expected(self, rows: Array, model: MotionModel, guess: Guess) -> tuple[Array, Array]:
        """Where a motion puts these points, and the (n, 2, 2) linear maps of their patches.

        Each patch is taken for a plane, whose slant the disparity's slopes give.
        """
        points = self.points.pairs.first[rows]
        disparities = self.points.disparities[rows]
        slopes = self.points.slopes[rows]
        starts = np.vstack([points, *(points + step for step in np.eye(2))])
        theirs = np.concatenate([disparities, disparities + slopes[:, 0], disparities + slopes[:, 1]])
        places, across, down = model.predicted(guess, starts, theirs).reshape(3, -1, 2)
        return places, np.stack([across - places, down - places], axis=2)


def _tracked(
    earlier: StereoFrame, later: StereoFrame, points: Array, guesses: Array, linear: Array, level: int
) -> tuple[Array, Array, Array]:
    """The tracks' ends and covariances at full size, and which tracks hold.

    A patch that grows or shrinks much is compared across two levels, so that it has the same detail in both images.
    """
    ends = np.empty_like(points)
    covariances = np.empty_like(linear)
    holds = np.zeros(len(points), bool)
    growth = determinants(linear)
    has_grown, has_shrunk = growth > NEXT_LEVEL, growth < 1 / NEXT_LEVEL
    groups = (~has_grown & ~has_shrunk, level, level), (has_grown, level, level + 1), (has_shrunk, level + 1, level)
    for group, ours, theirs in groups:
        if not group.any():
            continue
        own_zoom, zoom = 2**ours, 2**theirs
        starts, maps = guesses[group] / zoom, linear[group] * own_zoom / zoom
        found = tracked(earlier.levels[ours], later.levels[theirs], points[group] / own_zoom, starts, maps, RADIUS)
        holds[group] = (found.correlations > LEAST_CORRELATION) & (lengths(found.ends - starts) < RADIUS)
        ends[group] = zoom * found.ends
        covariances[group] = zoom**2 * found.covariances
    return ends, covariances, holds


class KeyFrameMatch(NamedTuple):
    """A frame found from a key frame: the tracks that agree, their ages, and their share of the points in view.

    Attributes:
        is_sure: whether most of the view agrees, at some level of detail.
    """

    key: KeyFrame
    motion: Motion
    tracks: Tracks
    ages: Array
    share: float
    is_sure: bool = False

    @property
    def pose(self) -> Array:
        return self.key.pose @ np.linalg.inv(self.motion.matrix)

    def with_depths_of(self, successor: KeyFrame, model: MotionModel) -> "KeyFrameMatch":
        """Fit the motion again, with the disparities that these tracks have in the key frame that they go on into."""
        rows, disparities = successor.points.rows, successor.points.disparities
        is_track = rows < len(self.ages)
        later = np.full(len(self.ages), np.nan)
        later[rows[is_track]] = disparities[is_track]
        motion = unless_degenerate(model.fitted)(self.tracks._replace(later_disparities=later), self.motion.as_guess)
        return self if motion is None else self._replace(motion=motion)

    @property
    def support(self) -> int:
        """The inlier tracks, counted by age. An old track is likely to be static, unlike one on a passing bus."""
        return int(self.ages.clip(max=TRUSTED_AGE).sum())
