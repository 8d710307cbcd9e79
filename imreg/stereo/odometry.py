"""`Odometry`: a rig's path, one stereo pair at a time.

The graph matcher pairs the left image with the key frame's, which gives a rough motion. That predicts where each of the
key frame's points now lies and how its patch has changed, and tracking makes it exact. The tracks that agree go on.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from imreg.arrays import Array, lengths, median, quantile, rigid
from imreg.errors import InputError
from imreg.geometry.degenerate import unless_degenerate
from imreg.images.picture import Picture
from imreg.keypoints.prepared import Image
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, resolve
from imreg.stereo.disparity import Rectifier
from imreg.stereo.key_frames import KeyFrame, KeyFrameMatch, StereoFrame
from imreg.stereo.match_stereo import blank_reason
from imreg.stereo.motion import MotionModel, Tracks
from imreg.stereo.rig import StereoRig, geometry_of, views_of
from imreg.stereo.rig_views import DESPITE_FAULT, HOPELESS, contradiction, free_pairs
from imreg.stereo.two_views import guiding_pairs
from imreg.threads import both

NO_DEPTH = "too few points were found in both images of the pair"
NO_MOTION = "too few points agree on one motion"
BLURRED = "the frame is blurred"
BRIDGED = "the path was lost before this step, and goes on from a predicted pose"
DROPPED = "this step is {:.1f} times as long as the one before, so frames may have been dropped"
# A step needs this many inlier tracks, and this inlier ratio among the points that its motion puts in view.
LEAST_INLIERS, LEAST_SHARE = 20, 0.15
CLEAR_SHARE = 0.4  # below this inlier ratio the key frame is replaced even if the rig is at rest
STILL = 1.0  # pixels; while the points have moved less, the key frame stays, so that a rig at rest does not creep
BLUR = 0.7  # a frame is blurred below this fraction of the key frame's sharpness


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """What `Odometry.track` made of one pair. True if its pose was measured.

    Attributes:
        pose: 4x4, from the left camera's coordinates at this frame to those at the first. If the step was not found,
            it is only a prediction, in which the last motion goes on.
        motion: 4x4, from the left camera at this frame to that at the last frame that was found, or at the frame from
            which the path goes on. So `pose` is that frame's pose @ `motion`.
        covariance: 6x6, of the error of `motion` in this frame's coordinates: x, y and z in the rig's unit, and then
            the rotations about them in radians. It includes the errors that remain after a good calibration, and is
            infinite if the step was not found.
        inliers: how many tracks agree with the motion or, in the first frame, how many points have a depth.
        reason: why it was not found; empty if it was.
        warnings: sentences on what to know before trusting it.
    """

    pose: Array
    motion: Array
    covariance: Array = field(default_factory=lambda: np.diag([np.inf] * 6))
    inliers: int = 0
    reason: str = ""
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        x, y, z = self.pose[:3, 3]
        return (
            f"Step(at {x:z.4g}, {y:z.4g}, {z:z.4g}; {self.inliers} points)"
            if self
            else f"Step(not found: {self.reason})"
        )

    @property
    def found(self) -> bool:
        return not self.reason


class Odometry:
    """Follows a stereo rig through its frames. It keeps three frames at most, and never looks ahead.

    Args:
        matcher: a name, an object from `imreg.matchers`, or your own.
    """

    def __init__(self, rig: StereoRig, *, matcher: MatcherName | Matcher = "topology"):
        self._rig, self._matcher = rig, resolve(matcher)
        self._turn = rigid(geometry_of(rig).rectification.turns[0], np.zeros(3))  # poses are kept as rectified
        self._rectifier: Rectifier | None = None
        self._model = MotionModel(geometry_of(rig).rectification.rectified)
        self._key: KeyFrame | None = None
        self._spare: KeyFrame | None = None  # a frame that was not found, at its predicted pose
        self._pose, self._last_found, self._velocity = np.eye(4), np.eye(4), np.eye(4)
        self._misses = 0  # since the last frame that was found

    def track(self, left: Image, right: Image) -> Step:
        """Take the next pair. "Not found" is a result, and a later frame is then measured against the last good one.

        Raises:
            InputError: if an image cannot be read or has another size. The odometry then stays as it was.
        """
        pictures = views_of(self._rig, left, right)
        rectifier = self._rectifier_for(pictures)
        if blank := blank_reason(*pictures):
            return self._missed(blank)
        if self._key is None:
            return self._first(pictures, rectifier)
        key = self._key
        frame = StereoFrame(pictures[0], rectifier(*pictures), 1.4 * quantile(key.points.disparities, 0.97))
        link = both(lambda: (frame.rough, frame.corners), lambda: self._link(key, frame, rectifier))[1]
        if link is None and self._spare is not None:
            link = self._link(self._spare, frame, rectifier)
        is_blurred = frame.sharpness < BLUR * key.frame.sharpness
        if link is not None:
            return self._found(link, frame, is_blurred)
        step = self._missed(BLURRED if is_blurred else self._fault(pictures, rectifier) or NO_MOTION)
        self._spare = KeyFrame.of(frame, self._pose) or self._spare
        return step

    def _rectifier_for(self, pictures: tuple[Picture, Picture]) -> Rectifier:
        if self._rectifier is None:
            self._rectifier = Rectifier(geometry_of(self._rig), pictures[0].shape)
            self._model = MotionModel(self._rectifier.rectification.rectified)
        if pictures[0].shape != self._rectifier.given_shape:
            raise InputError(f"{pictures[0].name}: its size differs from that of the first frame")
        return self._rectifier

    def _first(self, pictures: tuple[Picture, Picture], rectifier: Rectifier) -> Step:
        """Start the path if this pair gives depths. A pair that contradicts the calibration must give many."""
        fault = self._fault(pictures, rectifier)
        frame = StereoFrame(pictures[0], rectifier(*pictures))
        key = None if fault in HOPELESS else KeyFrame.of(frame, np.eye(4))
        if key is None or (fault and len(key.ages) < DESPITE_FAULT * len(frame.corners)):
            return self._missed(fault or NO_DEPTH)
        self._key, self._misses = key, 0
        return Step(np.eye(4), np.eye(4), np.zeros((6, 6)), len(key.ages), warnings=(fault,) if fault else ())

    def _fault(self, pictures: tuple[Picture, Picture], rectifier: Rectifier) -> str | None:
        return contradiction(geometry_of(self._rig), free_pairs(*pictures, self._matcher), 1 / rectifier.scale)

    def _link(self, key: KeyFrame, frame: StereoFrame, rectifier: Rectifier) -> KeyFrameMatch | None:
        """The matcher's motion and the predicted one compete, since the matcher may follow a passing lorry."""
        pairs = guiding_pairs(key.frame.picture, frame.picture, self._matcher)
        points, ends = (rectifier.rectification.to_rectified(side, 0) for side in (pairs.first, pairs.second))
        rough = Tracks.of_keypoints(points, key.frame.rough.at(points)[0], ends).take(frame.pair.shows(ends, 0))
        predicted, follow = np.linalg.inv(self._pose @ self._velocity) @ key.pose, unless_degenerate(key.link)
        starts = self._model.sampled(rough, self._model.focal / 250), predicted
        coarse = filter(None, (follow(frame, self._model, start, 1) for start in starts if start is not None))
        if (best := max(coarse, key=lambda link: link.support, default=None)) is None:
            return None
        link = follow(frame, self._model, best.motion.matrix, 0)
        return link if link and len(link.ages) >= LEAST_INLIERS and link.share >= LEAST_SHARE else None

    def _found(self, link: KeyFrameMatch, frame: StereoFrame, is_blurred: bool) -> Step:
        before = self._last_found if link.key is self._key else link.key.pose
        motion = np.linalg.inv(before) @ link.pose
        warnings = [BLURRED] * is_blurred + [BRIDGED] * (link.key is not self._key)
        length, usual = (float(np.linalg.norm(step[:3, 3])) for step in (motion, self._velocity))
        if not self._misses and usual > self._model.rig.baseline / 20 and length > 1.7 * usual:
            warnings.append(DROPPED.format(length / usual))
        self._velocity = self._velocity if self._misses else motion
        self._pose = self._last_found = link.pose
        self._key, self._spare, self._misses = link.key, None, 0
        tracks = link.tracks
        is_still = median(lengths(tracks.ends - tracks.points)) < STILL and link.share > CLEAR_SHARE
        if not is_still:
            self._model = replace(self._model, bias=link.motion.bias)
            key = KeyFrame.of(frame, link.pose, tracks.ends, link.ages)
            self._key = key or link.key
            warnings += [NO_DEPTH] * (key is None)
        turn = np.kron(np.eye(2), self._turn[:3, :3])
        covariance = turn.T @ link.motion.covariance @ turn
        return Step(
            self._as_given(link.pose), self._as_given(motion), covariance, len(tracks.points), "", tuple(warnings)
        )

    def _missed(self, reason: str) -> Step:
        self._pose, self._misses = self._pose @ self._velocity, self._misses + 1
        return Step(
            self._as_given(self._pose), self._as_given(np.linalg.inv(self._last_found) @ self._pose), reason=reason
        )

    def _as_given(self, pose: Array) -> Array:
        return self._turn.T @ pose @ self._turn
