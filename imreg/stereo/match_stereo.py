"""`match_stereo`: how two cameras stand to each other."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array
from imreg.deadline import Stopped, checkpoint, until
from imreg.errors import ImregError, InputError, NotFoundError
from imreg.geometry.cameras import Lens, checked_cameras
from imreg.geometry.epipolar import Cameras, Epipolar
from imreg.geometry.pose import Correspondences
from imreg.graphs.graph import Candidates
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.prepared import Image, views
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, name_of, resolve
from imreg.search.budget import EFFORTS
from imreg.search.options import Effort, Options
from imreg.sparse.features import Features, chosen_candidates
from imreg.sparse.shortlist import Shortlist
from imreg.stereo.keypoint_views import keypoint_geometry, rig_keypoints
from imreg.stereo.rig import StereoRig, geometry_of, views_of
from imreg.stereo.rig_geometry import Rig
from imreg.stereo.rig_views import NOT_ON_LINES, blank_reason, contradiction, rig_pairs
from imreg.stereo.thumbnails import ViewThumbnail, thumbnails
from imreg.stereo.two_views import LEAST_CORNERS, Answer, TwoViews

CHANCE = "no more points agree on one pose than chance would give"
REPEATS = "the scene repeats, as rows of equal windows do, or parts of it move; several poses fit about as well"
ROUGH = "the views differ too much for exact matches, so these are good only to a few pixels"
NEARLY_FLAT = "few matches lie off one plane, so the epipolar lines are less sure away from it"
OUT_OF_TIME = "time ran out, before the search was over"
FEW_OFF_PLANE = 0.05  # with a smaller share of the matches off their plane, a few errors can move the epipoles
CONTESTED_CORNERS = 4 * LEAST_CORNERS  # if so many were tracked and still give no pose, the scene repeats
NOTEBOOK_SIDE = 480  # pixels; a pose keeps its images at this size, to show itself
KEYPOINT_ERROR = 2.0  # in standard deviations of their noise: the error that a rig must allow its keypoints


@dataclass(frozen=True, eq=False, repr=False)
class StereoPose:
    """How the right camera stands to the left, or why that was not found. True if it was.

    x_right = rotation @ x_left + translation. On a miss the point lists are empty, and the geometry raises
    `NotFoundError`.

    Attributes:
        left_points, right_points: (n, 2) the correspondences that support it, in the images as given.
        reason: why it was not found; empty if it was.
        attempt: the name of the source that found it.
        warnings: sentences on what to know before trusting it.
    """

    left_points: Array = field(default_factory=lambda: np.empty((0, 2)))
    right_points: Array = field(default_factory=lambda: np.empty((0, 2)))
    reason: str = ""
    _geometry: Epipolar | None = None
    attempt: str | None = None
    warnings: tuple[str, ...] = ()
    _indices: Array | None = None
    _points: Array | None = None
    _matcher: str = ""
    _thumbnails: tuple[ViewThumbnail, ...] = ()

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        return f"StereoPose({len(self.left_points)} points)" if self else f"StereoPose(not found: {self.reason})"

    def _repr_png_(self) -> bytes | None:
        """A notebook shows the matches and some epipolar lines, over the images if they came from any."""
        from imreg.report.epipolar_plot import small_epipolar_figure
        from imreg.report.output import notebook_picture

        if not self and not self._thumbnails:
            return None
        return notebook_picture(small_epipolar_figure(self, self._thumbnails))

    @property
    def found(self) -> bool:
        return self._geometry is not None

    @property
    def indices(self) -> Array:
        """From `Features`: (n, 2), the rows of the two sets that `left_points` and `right_points` are."""
        if self.found and self._indices is None:
            raise ImregError("only a pose from Features has indices")
        return np.empty((0, 2), np.int64) if self._indices is None else self._indices.copy()

    @property
    def points(self) -> Array:
        """With a rig: (n, 3), the matches in the left camera's coordinates and in the rig's unit."""
        if self.found and self._points is None:
            raise ImregError("only a match with a rig has points, since a pose that is estimated gives poor depths")
        return np.empty((0, 3)) if self._points is None else self._points.copy()

    @property
    def fundamental(self) -> Array:
        """(3, 3), of norm 1: x_right @ fundamental @ x_left = 0, for (x, y, 1) in undistorted pixels."""
        return self._found.fundamental.copy()

    @property
    def rotation(self) -> Array:
        """(3, 3). It needs a camera matrix."""
        return self._pose[0].copy()

    @property
    def translation(self) -> Array:
        """(3,). It is a rig's own, or else of length 1: two images cannot tell the scale."""
        return self._pose[1].copy()

    @property
    def _found(self) -> Epipolar:
        if self._geometry is None:
            raise NotFoundError(f"not found: {self.reason}")
        return self._geometry

    @property
    def _pose(self) -> tuple[Array, Array]:
        if (pose := self._found.pose) is None:
            raise ImregError("a pose needs the camera_matrix; without it there is only the fundamental matrix")
        return pose


def match_stereo(
    left: "Image | Features",
    right: "Image | Features",
    camera_matrix: ArrayLike | None = None,
    *,
    right_camera_matrix: ArrayLike | None = None,
    distortion: ArrayLike | None = None,
    right_distortion: ArrayLike | None = None,
    effort: Effort = "thorough",
    matcher: MatcherName | Matcher = "topology",
    seed: int = 0,
    candidates: Candidates | ArrayLike | Sequence[cv2.DMatch] | None = None,
    rig: StereoRig | None = None,
    lens: Lens = "pinhole",
    timeout: float | None = None,
) -> StereoPose:
    """Find how two views of a scene with depth stand to each other. "Not found" is a result, not an exception.

    Args:
        left, right: images of any sizes, as for `match`. With a camera matrix their EXIF orientation is ignored, since
            a calibration is of the sensor. Or two `Features`; the result then has `indices`.
        camera_matrix: the 3x3 intrinsics. Without them the result has only the fundamental matrix.
        distortion: OpenCV's coefficients k1, k2, p1, p2 and any further ones.
        right_camera_matrix, right_distortion: by default the left's.
        effort: "quick" stops after the cheap ways of searching; "thorough" goes on to the costly ones.
        matcher: a name, an object from `imreg.matchers`, or your own.
        seed: for the robust fit's samples.
        candidates: for `Features`, as in `match_features`.
        rig: in place of the cameras, if their pose is known too. It is kept, and the result has metric `points`.
        lens: "pinhole"; or "fisheye", for the four equidistant coefficients that `cv2.fisheye` gives.
        timeout: in seconds. The result is then the best so far, or a miss, and either says that time ran out.

    Returns:
        The matches and the geometry that they fix, or why there is none.

    Raises:
        InputError: if an image cannot be read, a camera is malformed, or the options contradict each other.
    """
    options = Options(matcher=matcher, effort=effort, seed=seed, timeout=timeout)
    deadline = time.monotonic() + (timeout or math.inf)
    cameras = None
    if rig is not None and camera_matrix is not None:
        raise InputError("give a rig or a camera_matrix, not both")
    if camera_matrix is not None:
        cameras = checked_cameras(camera_matrix, distortion, right_camera_matrix, right_distortion, lens)
    elif any(value is not None for value in (right_camera_matrix, distortion, right_distortion)):
        raise InputError("right_camera_matrix and the distortions need camera_matrix too")
    elif lens != "pinhole" and (rig is None or lens != rig.lens):
        raise InputError(f"lens={lens!r} needs a camera_matrix; a rig has a lens of its own")
    if isinstance(left, Features) and isinstance(right, Features):
        search = partial(_of_features, left, right, candidates, cameras, rig, options)
    elif isinstance(left, Features) or isinstance(right, Features) or candidates is not None:
        raise InputError("give two images, or two Features; only Features take candidates")
    else:
        pictures = views(left, right, cameras is None) if rig is None else views_of(rig, left, right)
        search = partial(_of_pictures, pictures, cameras, rig, options)
    try:
        with until(lambda: time.monotonic() > deadline):
            return search()
    except Stopped:
        return StereoPose(reason=OUT_OF_TIME, warnings=(OUT_OF_TIME,))


def _of_features(
    left: Features,
    right: Features,
    candidates: Candidates | ArrayLike | Sequence[cv2.DMatch] | None,
    cameras: Cameras | None,
    rig: StereoRig | None,
    options: Options,
) -> StereoPose:
    shortlist = Shortlist(left.graph, right.graph, chosen_candidates(left, right, candidates))
    checkpoint()
    if rig is None:
        return _pose_of_keypoints(shortlist, cameras, options)
    return _rig_pose_of_keypoints(shortlist, geometry_of(rig), options)


def _of_pictures(
    pictures: tuple[Picture, Picture], cameras: Cameras | None, rig: StereoRig | None, options: Options
) -> StereoPose:
    if rig is None:
        pose = stereo_pose(*pictures, cameras, options)
    else:
        pose = rig_pose(*pictures, geometry_of(rig), options)
        cameras = geometry_of(rig).cameras
    return replace(pose, _thumbnails=thumbnails(pictures, cameras, NOTEBOOK_SIDE))


def rig_pose(left: Picture, right: Picture, rig: Rig, options: Options) -> StereoPose:
    """Find the matches between the two images of a rig. The result's pose is the rig's own."""
    if blank := blank_reason(left, right):
        return StereoPose(reason=blank)
    pairs, fault = rig_pairs(left, right, rig, resolve(options.matcher))
    return _on_rig(rig, pairs, "epipolar", fault)


def _rig_pose_of_keypoints(shortlist: Shortlist, rig: Rig, options: Options) -> StereoPose:
    inliers, unconstrained = rig_keypoints(shortlist, resolve(options.matcher), rig)
    fault = contradiction(rig, unconstrained, KEYPOINT_ERROR * (shortlist.query.noise or 1.0))
    if inliers is None:
        return _on_rig(rig, None, "features", fault)
    pairs = Correspondences(*shortlist.ends(inliers))
    return replace(_on_rig(rig, pairs, "features", fault), _indices=shortlist.rows[inliers])


def _on_rig(rig: Rig, pairs: Correspondences | None, attempt: str, fault: str | None) -> StereoPose:
    warnings = (fault,) if fault else ()
    if pairs is None:
        return StereoPose(reason=fault or NOT_ON_LINES, warnings=warnings)
    geometry = Epipolar(rig.fundamental, (rig.rotation.copy(), rig.translation.copy()), np.ones(len(pairs), bool), 0)
    return StereoPose(pairs.first, pairs.second, "", geometry, attempt, warnings, _points=rig.triangulate(pairs))


def _pose_of_keypoints(shortlist: Shortlist, cameras: Cameras | None, options: Options) -> StereoPose:
    best = keypoint_geometry(shortlist, resolve(options.matcher), cameras, options.seed)
    if best is None:
        return StereoPose(reason=CHANCE)
    if best.geometry.flaw is not None:
        return StereoPose(reason=best.geometry.flaw.value)
    return StereoPose(
        *shortlist.ends(best.inliers),
        _geometry=best.geometry,
        attempt="features",
        warnings=_flatness(best.geometry, cameras),
        _indices=shortlist.rows[best.inliers],
        _matcher=name_of(resolve(options.matcher)),
    )


def _flatness(geometry: Epipolar, cameras: Cameras | None) -> tuple[str, ...]:
    """A warning, if the matches hardly fix a fundamental matrix. With cameras, one plane fixes the pose."""
    if cameras is None and geometry.off_plane < FEW_OFF_PLANE * geometry.count:
        return (NEARLY_FLAT,)
    return ()


def stereo_pose(
    left: Picture,
    right: Picture,
    cameras: Cameras | None,
    options: Options,
    on_source: Callable[[str], None] = lambda name: None,
) -> StereoPose:
    if blank := blank_reason(left, right):
        return StereoPose(reason=blank)
    search = TwoViews(
        Pair(left, right, seed=options.seed),
        resolve(options.matcher),
        cameras,
        EFFORTS[options.effort],
        on_source,
    )
    try:
        return _as_pose(search.run(), search)
    except Stopped:
        if search.so_far is None:
            raise
        pose = _as_pose(search.so_far, search)
        return replace(pose, warnings=(*pose.warnings, OUT_OF_TIME))


def _as_pose(answer: Answer | None, search: TwoViews) -> StereoPose:
    if answer is None:
        cause = REPEATS if search.pool.claimed > CONTESTED_CORNERS else CHANCE
        return StereoPose(reason=f"{cause} (tried {', '.join(dict.fromkeys(search.tried))})")
    geometry = answer.geometry
    if not answer.is_sound:
        return StereoPose(reason=REPEATS if geometry.flaw is None else geometry.flaw.value)
    pairs = answer.pairs.take(geometry.inliers)
    warnings = _flatness(geometry, search.cameras)
    if not answer.is_exact:
        warnings = (ROUGH, *warnings)
    return StereoPose(
        pairs.first, pairs.second, "", geometry, answer.attempt, warnings, _matcher=name_of(search.matcher)
    )
