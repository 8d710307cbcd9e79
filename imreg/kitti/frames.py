"""Evaluating a short run of frames with each method. The estimators get images and calibration, never the truth."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.geometry.cameras import Camera, WideCamera
from imreg.geometry.pose import Correspondences, RelativePose, epipolar_inliers, relative_pose
from imreg.images.picture import Picture
from imreg.images.reading import read_picture, read_raster
from imreg.keypoints.prepared import PreparedImage, views
from imreg.kitti import baseline
from imreg.kitti.measures import angle_between, right_matches, rotation_angle
from imreg.kitti.sequence import Frame
from imreg.matchers.protocol import Matcher
from imreg.search.options import Options
from imreg.stereo.disparity import AREA
from imreg.stereo.match_stereo import stereo_pose
from imreg.stereo.motion import Tracks
from imreg.stereo.odometry import NO_MOTION
from imreg.stereo.rig import geometry_of, views_of
from imreg.stereo.rig_geometry import Rig
from imreg.stereo.rig_views import contradiction

# A baseline pair is triangulated only above this disparity and below this epipolar error, both in pixels.
LEAST_DISPARITY, MOST_MISS = 0.5, 2.0
GRAPH, USAC, MIXED = METHODS = "graph", "usac", "sift+imreg"  # the third: the baseline's matches, our estimators

Views = tuple[Picture, Picture]


@dataclass
class Outcome:
    """One method on one frame.

    Attributes:
        values: the measures that ground truth allowed.
        failure, step_failure: why the rig's pose, or the motion since the frame before, was not estimated.
        warnings: on the calibration, or on the motion.
        step: 4x4, from the mount at this frame to that at the frame `back` frames before.
        tracks: the baseline's tracks, for imreg's estimator, which keeps state between frames and cannot run in a job.
    """

    values: dict[str, float] = field(default_factory=dict)
    failure: str | None = None
    step_failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    step: Array | None = None
    back: int = 1
    tracks: Tracks | None = None


@dataclass(frozen=True)
class Run:
    """Consecutive frames, and the frame before them if their motion is wanted."""

    frames: list[Frame]
    before: Frame | None
    is_video: bool
    matcher: str | Matcher
    usac: str


class _Estimate(NamedTuple):
    pairs: Correspondences
    pose: tuple[Array, Array] | None = None
    failure: str | None = None


@dataclass(frozen=True)
class _Seen:
    """What a frame leaves for the next one's motion."""

    left: Picture
    sift_stereo: Correspondences
    sift_keypoints: Array  # the left keypoint of each pair in sift_stereo


def evaluate_run(run: Run) -> list[dict[str, Outcome]]:
    """Each frame's outcomes by method. A frame that cannot be read fails for all, and so do the steps that need it."""
    results = []
    earlier = None
    frames = run.frames if run.before is None else [run.before, *run.frames]
    for index, frame in enumerate(frames):
        outcomes = {method: Outcome() for method in METHODS}
        try:
            seen = _evaluate_rig(frame, run, outcomes)
        except InputError as error:
            seen = None
            for outcome in outcomes.values():
                outcome.failure = str(error)
        if index and run.is_video and frame.rig is not None:
            _baseline_step(earlier, seen, frame, run, outcomes)
        results.append(outcomes)
        earlier = seen
    return results[-len(run.frames) :]


def _evaluate_rig(frame: Frame, run: Run, outcomes: dict[str, Outcome]) -> _Seen:
    if frame.fault:
        raise InputError(frame.fault)
    start = time.perf_counter()
    left, right = _rectified_views(frame)
    rig = frame.rectified
    reading = time.perf_counter() - start
    if left.shape != right.shape:
        raise InputError(f"{frame.right}: its size differs from the left image's")
    disparity = None if frame.disparity is None else _read_disparity(frame.disparity, left.shape)
    camera = None if rig is None else rig.cameras[0]

    start = time.perf_counter()
    ours, theirs = left.cached(baseline.features), right.cached(baseline.features)
    sift_pairs = baseline.ratio_pairs(ours, theirs)
    by_ratio = Correspondences(ours.points[sift_pairs[:, 0]], theirs.points[sift_pairs[:, 1]])
    describing = time.perf_counter() - start
    estimators: dict[str, Callable[[], _Estimate]] = {
        GRAPH: partial(_by_graph, (left, right), camera, run.matcher),
        USAC: partial(_by_usac, by_ratio, camera, run.usac),
        MIXED: partial(_by_our_estimator, by_ratio, camera),
    }
    estimates = {}
    for method, estimator in estimators.items():
        start = time.perf_counter()
        estimates[method] = estimate = estimator()
        seconds = time.perf_counter() - start + reading
        if method != GRAPH:
            seconds += describing
        outcomes[method].failure = estimate.failure
        outcomes[method].values = _rig_measures(estimate, rig, disparity) | {"seconds": seconds}
    if rig is not None and (fault := contradiction(rig, estimates[GRAPH].pairs, 1 / left.scale_for(AREA))):
        outcomes[GRAPH].warnings.append(fault)
    return _Seen(left, by_ratio, sift_pairs[:, 0])


def _rectified_views(frame: Frame) -> Views:
    """Every method sees the same rectified images, as KITTI's are."""
    if frame.rig is None:
        return views(frame.left, frame.right, upright=False)
    pictures = views_of(frame.rig, frame.left, frame.right)
    if geometry_of(frame.rig).is_rectified:
        return pictures
    left, right = frame.rig.rectify(*map(PreparedImage, pictures))
    return read_picture(left, pictures[0].name), read_picture(right, pictures[1].name)


def _by_graph(pictures: Views, camera: Camera | None, matcher: str | Matcher) -> _Estimate:
    result = stereo_pose(
        *pictures,
        None if camera is None else (camera, camera),
        Options(matcher=matcher, effort="quick"),
    )
    pairs = Correspondences(result.left_points, result.right_points)
    has_pose = result and camera is not None
    return _Estimate(pairs, (result.rotation, result.translation) if has_pose else None, result.reason or None)


def _by_usac(pairs: Correspondences, camera: Camera | None, variant: str) -> _Estimate:
    if camera is None:
        return _Estimate(baseline.usac_inliers(pairs, variant))
    pairs, ideal = _for_a_pinhole(pairs, camera)
    return _posed(pairs, baseline.usac_pose(ideal, camera.matrix, variant))


def _by_our_estimator(pairs: Correspondences, camera: Camera | None) -> _Estimate:
    if camera is None:
        return _Estimate(pairs.take(epipolar_inliers(pairs, baseline.TOLERANCE)))
    pairs, ideal = _for_a_pinhole(pairs, camera)
    return _posed(pairs, relative_pose(ideal, camera.matrix, baseline.TOLERANCE))


def _for_a_pinhole(pairs: Correspondences, camera: Camera) -> tuple[Correspondences, Correspondences]:
    """OpenCV's estimators know only pinholes. These are the pairs that one would see, as given and undistorted."""
    if not isinstance(camera, WideCamera):
        return pairs, pairs
    ideal = Correspondences(camera.undistorted(pairs.first), camera.undistorted(pairs.second))
    is_seen = np.isfinite(ideal.first + ideal.second).all(axis=1)
    return pairs.take(is_seen), ideal.take(is_seen)


def _posed(pairs: Correspondences, pose: RelativePose | None) -> _Estimate:
    if pose is None:
        return _Estimate(pairs.take(np.arange(0)), None, f"no pose from {len(pairs)} matches")
    return _Estimate(pairs.take(pose.inliers), (pose.rotation, pose.translation))


def _rig_measures(estimate: _Estimate, rig: Rig | None, disparity: Array | None) -> dict[str, float]:
    values: dict[str, float] = {"matches": len(estimate.pairs)}
    if estimate.pose is not None and rig is not None:
        rotation, direction = estimate.pose
        values["rotation_deg"] = rotation_angle(rotation)
        values["direction_deg"] = angle_between(direction, rig.translation)
        values["translation_m"] = float(np.linalg.norm(direction * np.linalg.norm(rig.translation) - rig.translation))
    if disparity is not None:
        values["right_matches"], known = right_matches(estimate.pairs, disparity)
        if known:
            values["precision"] = values["right_matches"] / known
    return values


def _baseline_step(
    earlier: _Seen | None, later: _Seen | None, frame: Frame, run: Run, outcomes: dict[str, Outcome]
) -> None:
    usac = outcomes[USAC]
    mixed = outcomes[MIXED]
    rig = frame.rectified
    if earlier is None or later is None or rig is None:
        usac.step_failure = mixed.step_failure = "one of its two frames could not be read"
        return
    start = time.perf_counter()
    ours = earlier.left.cached(baseline.features)
    theirs = later.left.cached(baseline.features)
    onward = baseline.ratio_pairs(ours, theirs)
    _, in_stereo, in_time = np.intersect1d(earlier.sift_keypoints, onward[:, 0], return_indices=True)
    disparities, misses = rig.disparities(earlier.sift_stereo.take(in_stereo))
    usable = (disparities > LEAST_DISPARITY) & (np.abs(misses) < MOST_MISS)
    pairs = earlier.sift_stereo.take(in_stereo[usable])
    ends = theirs.points[onward[in_time[usable], 1]]
    mixed.tracks = Tracks.of_keypoints(pairs.first, disparities[usable], ends)
    ideal = rig.cameras[0].undistorted(ends)
    is_seen = np.isfinite(ideal).all(axis=1)
    motion = baseline.usac_motion(rig.triangulate(pairs)[is_seen], ideal[is_seen], rig.cameras[0].matrix, run.usac)
    usac.values["step_seconds"] = time.perf_counter() - start
    set_step(usac, motion, frame)


def set_step(outcome: Outcome, motion: Array | None, frame: Frame) -> None:
    """Record a step, given the motion of the rectified left camera's coordinates from the frame before to this one."""
    if motion is None:
        outcome.step_failure = NO_MOTION
    else:
        outcome.step = np.linalg.inv(motion @ frame.to_rectified) @ frame.to_rectified


def _read_disparity(path: Path, shape: tuple[int, int]) -> Array:
    pixels = read_raster(path, "disparity", upright=False)[1].samples
    if pixels.shape != shape or pixels.itemsize < 2:
        raise InputError(f"{path}: a disparity map is a 16-bit grey image of the left image's size")
    return pixels / 256
