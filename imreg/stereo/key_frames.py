"""One stereo frame of an odometry, the points that it hands on, and their tracks into a later frame."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, as_complex, determinants, first_occurrences, lengths, median, spread
from imreg.images.picture import Picture
from imreg.refine.patches import tracked
from imreg.stereo.disparity import RADIUS, Matched, RectifiedPair, RoughDisparities
from imreg.stereo.motion import Motion, MotionModel, Tracks

POINTS, COARSE_POINTS = 1500, 400  # corners per frame, and how many points are tracked at half size
LEAST_CORRELATION = 0.8
MOST_MISS = 1.0  # pixels; the median residual of a true motion is far smaller
TRUSTED_AGE = 4  # steps, beyond which a track's age adds no more to `KeyFrameMatch.support`
LEAST_POINTS = 40  # of a key frame
NO_POINTS, NO_AGES = np.empty((0, 2)), np.empty(0, int)
MOST_GROWTH = 3.0  # the greatest factor by which a patch's area may grow or shrink


@dataclass(frozen=True, eq=False)
class StereoFrame:
    """`picture` is the left image as given. `reach` is as for `rough_disparities`."""

    picture: Picture
    pair: RectifiedPair
    reach: float = math.inf

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The left image as `tracked` takes it, and at half the size."""
        return self.pair.smooth[0], cv2.pyrDown(self.pair.smooth[0])

    @cached_property
    def rough(self) -> RoughDisparities:
        return self.pair.rough_disparities(self.reach)

    @cached_property
    def corners(self) -> Array:
        return self.pair.corners(POINTS)

    @cached_property
    def sharpness(self) -> float:
        """The ratio of fine to coarse detail along x or y, whichever is less, since a jolt blurs in one direction."""
        grey = self.pair.greys[0]
        fine, coarse = (
            np.array(
                [cv2.norm(grey[:, lag:], grey[:, :-lag], cv2.NORM_L2), cv2.norm(grey[lag:], grey[:-lag], cv2.NORM_L2)]
            )
            for lag in (2, 8)
        )
        return float((fine / (coarse + 1e-9)).min())


@dataclass(frozen=True, eq=False)
class KeyFrame:
    """A frame that later ones are measured against.

    Attributes:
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
        order, cell = np.argsort(-ages, kind="stable"), (frame.pair.greys[0].size / POINTS) ** 0.5
        points, ages = np.vstack([ends[order], frame.corners]), np.pad(ages[order], (0, len(frame.corners)))
        rows = first_occurrences(as_complex(points // cell))
        matched = frame.pair.matched(points[rows], *frame.rough.at(points[rows]))
        return cls(frame, matched, ages[rows[matched.rows]], pose) if len(matched.rows) >= LEAST_POINTS else None

    def link(self, later: StereoFrame, model: MotionModel, start: Array, level: int) -> "KeyFrameMatch | None":
        """Track the points from where a motion puts them, at a level of the pyramid, and fit the motion again.

        Each patch is taken for a plane, whose slant the disparity's slopes give. That predicts its change of shape.
        """
        rows = spread(len(self.ages), COARSE_POINTS if level else len(self.ages))
        points, disparities, slopes = (
            self.points.pairs.first[rows],
            self.points.disparities[rows],
            self.points.slopes[rows],
        )
        guesses = model.predicted(start, points, disparities)
        beside = (model.predicted(start, points + step, disparities + slopes @ step) for step in np.eye(2))
        linear = np.stack([places - guesses for places in beside], axis=2)
        growth = determinants(linear)
        sought = later.pair.shows(guesses, 0) & (growth < MOST_GROWTH) & (growth > 1 / MOST_GROWTH)
        rows, points, disparities, guesses, linear = (
            values[sought] for values in (rows, points, disparities, guesses, linear)
        )

        zoom = 2**level
        found = tracked(self.frame.levels[level], later.levels[level], points / zoom, guesses / zoom, linear, RADIUS)
        holds = (found.correlations > LEAST_CORRELATION) & (lengths(found.ends - guesses / zoom) < RADIUS)
        tracks = Tracks(points, disparities, zoom * found.ends, zoom**2 * found.covariances).take(holds)
        if (motion := model.fitted(tracks, start)) is None:
            return None
        inliers = tracks.take(motion.inliers)
        if (
            median(lengths(model.predicted(motion.matrix, inliers.points, inliers.disparities) - inliers.ends))
            > zoom * MOST_MISS
        ):
            return None
        return KeyFrameMatch(
            self, motion, inliers, self.ages[rows[holds][motion.inliers]] + 1, len(inliers.points) / len(rows)
        )


class KeyFrameMatch(NamedTuple):
    """A frame found from a key frame: the tracks that agree, their ages, and their share of the points in view."""

    key: KeyFrame
    motion: Motion
    tracks: Tracks
    ages: Array
    share: float

    @property
    def pose(self) -> Array:
        return self.key.pose @ np.linalg.inv(self.motion.matrix)

    @property
    def support(self) -> int:
        """The inlier tracks, counted by age. An old track is likely to be static, unlike one on a passing bus."""
        return int(self.ages.clip(max=TRUSTED_AGE).sum())
