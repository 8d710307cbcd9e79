"""`Odometry`: a rig's path, one stereo pair at a time.

Each frame is linked to a key frame, which is the frame before unless the rig has hardly moved. The tracks that agree go
on into the next. Where no link is found, the path goes on from a predicted pose, until an earlier view returns.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from imreg.arrays import Array, lengths, median, quantile, rigid
from imreg.errors import InputError
from imreg.images.picture import Picture
from imreg.images.reading import ImageSource, masked
from imreg.keypoints.prepared import Image
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, resolve
from imreg.stereo.disparity import Rectifier
from imreg.stereo.key_frames import KeyFrame, KeyFrameMatch, StereoFrame
from imreg.stereo.key_memory import KeyMemory, Piece
from imreg.stereo.linking import Linker
from imreg.stereo.motion import MotionModel
from imreg.stereo.pace import Pace
from imreg.stereo.rig import StereoRig, geometry_of, views_of
from imreg.stereo.rig_views import DESPITE_FAULT, HOPELESS, blank_reason, contradiction, free_pairs
from imreg.threads import both

NO_DEPTH = "too few points were found in both images of the pair"
NO_MOTION = "too few points agree on one motion"
BLURRED = "the frame is blurred"
UNSURE = "much of the view does not bear this step out; it may have changed, or parts of it move or repeat"
BRIDGED = "the path was lost before this step, and goes on from a predicted pose"
JOINED = "a view from before the path was lost has returned, so it is joined again; this step holds the correction"
STILL = 1.0  # pixels; while the points have moved less, the key frame stays, so that a rig at rest does not creep
STILL_SHARE = 0.4  # below this inlier ratio the key frame is replaced even if the rig is at rest
JITTER = 0.05  # in baselines; a shorter step tells nothing of the rig's pace
BLUR = 0.7  # a frame is blurred below this fraction of the key frame's sharpness
NEARER = 1.4  # a frame's disparities are sought up to this many times the key frame's largest
FEWER = 0.7  # if that leaves under this fraction of the key frame's points, they are sought again without a limit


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
    _piece: Piece | None = None

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        if not self:
            return f"Step(not found: {self.reason})"
        x, y, z = self.pose[:3, 3]
        return f"Step(at {x:z.4g}, {y:z.4g}, {z:z.4g}; {self.inliers} points)"

    @property
    def found(self) -> bool:
        return not self.reason


def in_hindsight(step: Step) -> Array:
    """A step's pose, corrected if its piece of the path has since been joined to an earlier one."""
    return step.pose if step._piece is None else step._piece.corrected(step.pose)


class Odometry:
    """Follows a stereo rig through its frames. It never looks ahead, and its memory is bounded.

    Args:
        matcher: a name, an object from `imreg.matchers`, or your own.
    """

    def __init__(self, rig: StereoRig, *, matcher: MatcherName | Matcher = "topology"):
        rectification = geometry_of(rig).rectification
        self._rig = rig
        self._turn = rigid(rectification.turns[0], np.zeros(3))  # poses are kept as rectified
        self._rectifier: Rectifier | None = None
        self._linker = Linker(MotionModel(rectification.rectified), resolve(matcher))
        self._pace = Pace(JITTER * rig.baseline)
        self._memory = KeyMemory()
        self._piece = Piece(0)
        self._breaks = 0  # how often the path has gone on from a predicted pose
        self._key: KeyFrame | None = None
        self._spare: KeyFrame | None = None  # a frame that was not found, at its predicted pose
        self._pose = np.eye(4)
        self._last_found = np.eye(4)
        self._misses = 0  # since the last frame that was found

    def track(self, left: Image, right: Image, mask: "ImageSource | None" = None) -> Step:
        """Take the next pair. "Not found" is a result, and a later frame is then measured against the last good one.

        Args:
            left, right: the rig's two images, as for `match`.
            mask: zero where the left image shows what moves with the rig, such as a bonnet or a propeller.

        Returns:
            The step to this frame.

        Raises:
            InputError: if an image cannot be read or has another size. The odometry then stays as it was.
        """
        pictures = views_of(self._rig, left, right)
        pictures = masked(pictures[0], mask), pictures[1]
        rectifier = self._rectifier_for(pictures)
        if blank := blank_reason(*pictures):
            return self._missed(blank)
        if self._key is None:
            return self._first(pictures, rectifier)
        key = self._key
        frame = StereoFrame(rectifier(*pictures), NEARER * quantile(key.points.disparities, 0.97))
        link = both(lambda: (frame.rough, frame.corners), lambda: self._link(key, frame))[1]
        is_blurred = frame.sharpness < BLUR * key.frame.sharpness
        if is_blurred and frame.is_washed_out:
            return self._missed(BLURRED)
        step = self._placed(key, frame, link)
        if step is not None:
            return _warned(step, BLURRED) if is_blurred else step
        step = self._missed(BLURRED if is_blurred else self._fault(pictures, rectifier) or NO_MOTION)
        self._spare = KeyFrame.of(replace(frame, reach=math.inf), self._pose) or self._spare
        return step

    def _rectifier_for(self, pictures: tuple[Picture, Picture]) -> Rectifier:
        if self._rectifier is None:
            self._rectifier = Rectifier(geometry_of(self._rig), pictures[0].shape)
            self._linker = replace(self._linker, model=MotionModel(self._rectifier.rectification.rectified))
        if pictures[0].shape != self._rectifier.given_shape:
            raise InputError(f"{pictures[0].name}: its size differs from that of the first frame")
        return self._rectifier

    def _first(self, pictures: tuple[Picture, Picture], rectifier: Rectifier) -> Step:
        """Start the path if this pair gives depths. A pair that contradicts the calibration must give many."""
        fault = self._fault(pictures, rectifier)
        frame = StereoFrame(rectifier(*pictures))
        key = None if fault in HOPELESS else KeyFrame.of(frame, np.eye(4))
        if key is None or (fault and len(key.ages) < DESPITE_FAULT * len(frame.corners)):
            return self._missed(fault or NO_DEPTH)
        self._key = key
        self._misses = 0
        self._memory.keep(key, self._piece)
        return Step(np.eye(4), np.eye(4), np.zeros((6, 6)), len(key.ages), warnings=(fault,) if fault else ())

    def _fault(self, pictures: tuple[Picture, Picture], rectifier: Rectifier) -> str | None:
        return contradiction(geometry_of(self._rig), free_pairs(*pictures, self._linker.matcher), 1 / rectifier.scale)

    def _link(self, key: KeyFrame, frame: StereoFrame) -> KeyFrameMatch | None:
        return self._linker.link(key, frame, self._pose @ self._pace.velocity)

    def _placed(self, key: KeyFrame, frame: StereoFrame, link: KeyFrameMatch | None) -> Step | None:
        """The step by the key frame's `link`, by an earlier view, or else by the spare frame, in a new piece."""
        if recalled := self._recalled(frame, None if link is None else self._piece):
            return self._rejoined(frame, link, *recalled)
        if link is not None:
            before = self._last_found
            is_next = not self._misses
            step = self._found(link, frame, before)
            return _warned(step, self._pace.add(np.linalg.inv(before) @ self._last_found)) if is_next else step
        if self._spare is not None and (link := self._link(self._spare, frame)):
            self._memory.keep(key, self._piece)
            self._breaks += 1
            self._piece = Piece(self._breaks)
            return _warned(self._found(link, frame, link.key.pose), BRIDGED)
        return None

    def _recalled(self, frame: StereoFrame, before: Piece | None) -> tuple[KeyFrameMatch, Piece] | None:
        """A link to an earlier view, and that view's piece. It must be clear, since nothing else vouches for it."""
        for key, piece in self._memory.most_like(frame, before):
            if link := self._linker.clear_link(key, frame):
                return link, piece
        return None

    def _rejoined(self, frame: StereoFrame, link: KeyFrameMatch | None, recalled: KeyFrameMatch, piece: Piece) -> Step:
        """Go on in the recalled view's piece. If the frame has a `link` in the present piece too, they become one."""
        if piece is self._piece:
            return self._found(recalled, frame, self._last_found)
        if link is not None:
            correction = recalled.pose @ np.linalg.inv(link.pose)
            self._memory.join(self._piece, piece, correction)
            self._piece.joined = piece, self._as_given(correction)
        warning = JOINED if piece.number < self._piece.number else BRIDGED
        self._piece = piece
        return _warned(self._found(recalled, frame, self._last_found), warning)

    def _found(self, link: KeyFrameMatch, frame: StereoFrame, before: Array) -> Step:
        """Move on to a frame that was found. Its `motion` leads back to the pose `before`."""
        is_still = median(lengths(link.tracks.ends - link.tracks.points)) < STILL and link.share > STILL_SHARE
        successor = None if is_still else _successor(link, frame)
        self._key = link.key
        if successor is not None:
            link = link.with_depths_of(successor, self._linker.model)
            self._key = replace(successor, pose=link.pose)
            self._linker = replace(self._linker, model=replace(self._linker.model, bias=link.motion.bias))
        if self._memory.is_new(self._key, self._piece):
            self._memory.keep(self._key, self._piece)
        self._pose = self._last_found = link.pose
        self._spare = None
        self._misses = 0

        turn = np.kron(np.eye(2), self._turn[:3, :3])
        covariance = turn.T @ link.motion.covariance @ turn
        motion = self._as_given(np.linalg.inv(before) @ link.pose)
        step = Step(self._as_given(link.pose), motion, covariance, len(link.ages), _piece=self._piece)
        if not link.is_sure:
            step = _warned(step, UNSURE)
        return _warned(step, NO_DEPTH) if successor is None and not is_still else step

    def _missed(self, reason: str) -> Step:
        self._pose = self._pose @ self._pace.velocity
        self._misses += 1
        motion = np.linalg.inv(self._last_found) @ self._pose
        return Step(self._as_given(self._pose), self._as_given(motion), reason=reason, _piece=self._piece)

    def _as_given(self, pose: Array) -> Array:
        return self._turn.T @ pose @ self._turn


def _warned(step: Step, warning: str | None) -> Step:
    return step if warning is None else replace(step, warnings=(warning, *step.warnings))


def _successor(link: KeyFrameMatch, frame: StereoFrame) -> KeyFrame | None:
    """The frame as a key frame. If it has lost many points, a wall may have come nearer than its disparities reach."""
    key = KeyFrame.of(frame, link.pose, link.tracks.ends, link.ages)
    if key is None or len(key.ages) < FEWER * len(link.key.ages):
        return KeyFrame.of(replace(frame, reach=math.inf), link.pose, link.tracks.ends, link.ages)
    return key
