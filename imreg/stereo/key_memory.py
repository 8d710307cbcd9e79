"""A few earlier key frames, by which a path that was lost is joined again when their view returns."""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, median
from imreg.keypoints.candidates import distance
from imreg.native.neighbours import nearest_both_ways
from imreg.stereo.key_frames import KeyFrame, StereoFrame
from imreg.stereo.linking import AREAS

KEPT = 24  # key frames
NEW_VIEW = 0.3  # radians; a key frame is kept if its view differs by so much from all that are
RATIO = 0.8  # of the ratio test, by which keypoints vote for a view
LEAST_VOTES = 10
TRIED = 2  # views, for one frame


@dataclass(eq=False)
class Piece:
    """A part of the path whose steps were all measured. Only a prediction ties it to earlier ones, until it is joined.

    Attributes:
        joined: the earlier piece that it has become part of, and the 4x4 matrix that corrects its poses.
    """

    number: int
    joined: "tuple[Piece, Array] | None" = None

    def corrected(self, pose: Array) -> Array:
        piece = self
        while piece.joined is not None:
            piece, correction = piece.joined
            pose = correction @ pose
        return pose


class KeptView(NamedTuple):
    key: KeyFrame
    piece: Piece


class KeyMemory:
    """The oldest key frame makes way for a new one."""

    def __init__(self) -> None:
        self._views = deque[KeptView](maxlen=KEPT)

    def keep(self, key: KeyFrame, piece: Piece) -> None:
        self._views.append(KeptView(replace(key, frame=key.frame.bare()), piece))

    def is_new(self, key: KeyFrame, piece: Piece) -> bool:
        """Whether the rig has turned, or moved beside the scene's distance, from each view of this piece."""
        poses = [view.key.pose for view in self._views if view.piece is piece]
        if not poses:
            return True
        rig = key.frame.pair.rig
        inverse_depth = max(median(key.points.disparities), 0) / (rig.baseline * rig.cameras[0].matrix[0, 0])
        relative = np.linalg.inv(key.pose) @ np.array(poses)
        turns = np.arccos(relative[:, 2, 2].clip(-1, 1))  # of the optical axis
        return bool((turns + inverse_depth * np.linalg.norm(relative[:, :3, 3], axis=1)).min() > NEW_VIEW)

    def most_like(self, frame: StereoFrame, before: Piece | None) -> list[KeptView]:
        """Working copies of the views that the frame may show: those of pieces `before` this one, or of any."""
        views = [view for view in self._views if before is None or view.piece.number < before.number]
        votes = {index: _votes(view.key.frame, frame) for index, view in enumerate(views)}
        best = [index for index in sorted(votes, key=lambda index: -votes[index]) if votes[index] >= LEAST_VOTES]
        return [_working_copy(views[index]) for index in best[:TRIED]]

    def join(self, piece: Piece, earlier: Piece, correction: Array) -> None:
        """Move a piece's views into an earlier piece."""
        for index in range(len(self._views)):
            key, own = self._views[index]
            if own is piece:
                self._views[index] = KeptView(replace(key, pose=correction @ key.pose), earlier)


def _working_copy(view: KeptView) -> KeptView:
    return view._replace(key=replace(view.key, frame=view.key.frame.bare()))


def _votes(kept: StereoFrame, frame: StereoFrame) -> int:
    """How many keypoints of two thumbnails are each other's nearest, and clearly so."""
    ours, theirs = (own.keypoints(AREAS[0]).keypoints.descriptors for own in (kept, frame))
    if min(len(ours), len(theirs)) < 2:
        return 0
    forward, backward = nearest_both_ways(ours, theirs, 2, exact=False)
    nearest, second = distance(forward.similarities).T
    is_mutual = backward.indices[forward.indices[:, 0], 0] == np.arange(len(ours))
    return int(np.count_nonzero(is_mutual & (nearest < RATIO * second)))
