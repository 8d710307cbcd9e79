"""Measuring a frame against a key frame: from the predicted motion if that fits, and else from the graph matcher's.

Either motion is only a guess. It is tested, and made exact, by tracking the key frame's points from coarse to fine.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, lengths
from imreg.errors import TooLargeError
from imreg.geometry.degenerate import unless_degenerate
from imreg.keypoints.candidates import shortlist
from imreg.matchers.protocol import Matcher
from imreg.sparse.shortlist import Shortlist
from imreg.stereo.key_frames import KeyFrame, KeyFrameMatch, StereoFrame
from imreg.stereo.keypoint_views import pooled
from imreg.stereo.motion import Guess, MotionModel, Tracks

AREAS = 34_000, 140_000, math.inf  # pixels at which keypoints are matched, one size after the other
MATCHINGS = 4  # of the matcher's, since each covers one surface
MOTIONS = 3  # taken from their pairs, since a tiled floor fits several
COARSE_LEVELS = 2, 1  # a quarter of the size forgives a poor guess
# A step needs so many tracks, and this share of the points that it puts in view; twice that at a coarse level.
LEAST_INLIERS, LEAST_SHARE = 20, 0.15
CLEAR_INLIERS, CLEAR_SHARE = 50, 0.6  # with these, no other guess is tried
SURE_SHARE = 0.5  # with less, the rest of the view could outvote the step
ABOUT_AS_GOOD = 0.6  # of the best merit; among such motions the prediction decides
BLURRED_SHARE = 0.5  # a level is passed over if its share is under this fraction of another's
SAMPLING_TOLERANCE = 1 / 250  # in focal lengths
NEAR = 4  # in those tolerances; the pairs this close to RANSAC's motion are fitted, with the errors of their depths
SAME_DEPTH = 2.0, 0.15  # a rough disparity may miss the expected one by so many pixels, and this fraction of it


class TriedGuess(NamedTuple):
    """What a guess gave at the coarse levels; and the matcher's own pairs, if it came from those."""

    links: list[KeyFrameMatch]
    pairs: KeyFrameMatch | None = None

    @property
    def merit(self) -> float:
        """Points that agree count for it, and those in view that do not count against it."""
        return max((link.support * link.share for link in self.links), default=0.0)

    @property
    def share(self) -> float:
        return max((link.share for link in self.links), default=0.0)

    @property
    def is_clear(self) -> bool:
        return any(len(link.ages) >= CLEAR_INLIERS and link.share >= CLEAR_SHARE for link in self.links)


@dataclass(frozen=True)
class Linker:
    model: MotionModel
    matcher: Matcher

    def link(self, key: KeyFrame, frame: StereoFrame, predicted: Array) -> KeyFrameMatch | None:
        """The best supported motion, for a frame that is expected to have the 4x4 pose `predicted`.

        All guesses compete, since the matcher's may be that of a passing lorry.
        """
        prediction = Guess(np.linalg.inv(predicted) @ key.pose, self.model.bias.value)
        rivals = []
        for rival in chain([self._tried(key, frame, prediction)], self._by_matcher(key, frame, AREAS)):
            rivals.append(rival)
            if rival.is_clear:
                break
        return self._finest(key, frame, _likeliest(rivals, prediction)) or _by_pairs_alone(rivals)

    def clear_link(self, key: KeyFrame, frame: StereoFrame) -> KeyFrameMatch | None:
        """For a key frame that may show another place altogether."""
        best = next((rival for rival in self._by_matcher(key, frame, AREAS[:-1]) if rival.is_clear), None)
        return None if best is None else self._finest(key, frame, best)

    def _tried(self, key: KeyFrame, frame: StereoFrame, guess: Guess) -> TriedGuess:
        links = []
        for level in COARSE_LEVELS:
            if link := key.tracked_into(frame, self.model, guess, level):
                links.append(link)
                guess = link.motion.as_guess
        return TriedGuess(links)

    def _finest(self, key: KeyFrame, frame: StereoFrame, best: TriedGuess) -> KeyFrameMatch | None:
        """Track at full size. If blur has taken that detail, a coarser level gives the step."""
        if not best.links:
            return None
        finest = key.tracked_into(frame, self.model, best.links[-1].motion.as_guess, 0)
        for link in filter(None, [finest, *reversed(best.links)]):
            least_share = max(LEAST_SHARE if link is finest else 2 * LEAST_SHARE, BLURRED_SHARE * best.share)
            if len(link.ages) >= LEAST_INLIERS and link.share >= least_share:
                return link._replace(is_sure=best.share >= SURE_SHARE)
        return None

    def _by_matcher(self, key: KeyFrame, frame: StereoFrame, areas: Sequence[float]) -> Iterator[TriedGuess]:
        """Sequential RANSAC on the matcher's pairs, at each size in turn."""
        tolerance = SAMPLING_TOLERANCE * self.model.focal
        for area in areas:
            tracks = self._pairs(key.frame, frame, area)
            for _ in range(MOTIONS):
                if (start := self.model.sampled(tracks, tolerance)) is None:
                    break
                misses = lengths(self.model.predicted(start, tracks.points, tracks.disparities) - tracks.ends)
                is_near = misses < NEAR * tolerance
                if pairs := self._fitted_pairs(key, frame, tracks.take(is_near), start):
                    yield self._tried(key, frame, pairs.motion.as_guess)._replace(pairs=pairs)
                tracks = tracks.take(~is_near)

    def _pairs(self, earlier: StereoFrame, later: StereoFrame, area: float) -> Tracks:
        """The matcher's pairs between the two left images."""
        ours, theirs = earlier.keypoints(area), later.keypoints(area)
        candidates = Shortlist(ours.graph, theirs.graph, shortlist(ours, theirs))
        try:
            members = pooled(candidates, self.matcher, MATCHINGS)
        except TooLargeError:
            members = np.empty(0, int)
        points, ends = candidates.ends(members)
        tracks = Tracks.of_keypoints(points, earlier.disparities(points), ends, (theirs.graph.noise or 1.0) / 2)
        return tracks.take(earlier.pair.shows(points, 0) & later.pair.shows(ends, 0))

    @unless_degenerate
    def _fitted_pairs(self, key: KeyFrame, frame: StereoFrame, tracks: Tracks, start: Guess) -> KeyFrameMatch | None:
        """The pairs' motion, if the frame's own depths bear it out. One poster in two sizes would fit the rest."""
        if (motion := self.model.fitted(tracks, start)) is None:
            return None
        inliers = tracks.take(motion.inliers)
        expected = self.model.predicted_disparities(motion.as_guess, inliers.points, inliers.disparities)
        is_off = np.abs(frame.disparities(inliers.ends) - expected) > SAME_DEPTH[0] + SAME_DEPTH[1] * expected
        if np.mean(is_off) > 0.5:
            return None
        return KeyFrameMatch(key, motion, inliers, np.ones(len(expected), int), share=0.0)


def _likeliest(rivals: list[TriedGuess], prediction: Guess) -> TriedGuess:
    """A bus may fill as much of the view as the street does, but to follow it the rig would have to jump."""
    best = max(rivals, key=lambda rival: rival.merit)
    if not best.links:
        return best

    def jump(rival: TriedGuess) -> float:
        return float(np.linalg.norm(rival.links[-1].motion.matrix[:3, 3] - prediction.matrix[:3, 3]))

    return min((rival for rival in rivals if rival.merit >= ABOUT_AS_GOOD * best.merit), key=jump)


def _by_pairs_alone(rivals: list[TriedGuess]) -> KeyFrameMatch | None:
    """The motion with the most pairs, where tracking has too few points to give the step but does not refute it."""
    links = (rival.pairs for rival in rivals if rival.pairs is not None and rival.share >= LEAST_SHARE)
    return max((link for link in links if len(link.ages) >= LEAST_INLIERS), key=lambda link: link.support, default=None)
