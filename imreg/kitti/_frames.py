"""Evaluating a short run of frames with each method. The estimators get images and calibration, never the truth."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.geometry._cameras import Camera
from imreg.geometry._pose import Correspondences, RelativePose, epipolar_inliers, relative_pose
from imreg.images._picture import Picture
from imreg.images._reading import read_raster
from imreg.kitti import _baseline as baseline
from imreg.kitti._layouts import Frame
from imreg.kitti._measures import angle_between, right_matches, rotation_angle
from imreg.kitti._motion import Step, absolute_pose, graph_motion, triangulate
from imreg.kitti._text import Rig
from imreg.matchers._protocol import Matcher
from imreg.matchers._registry import resolve
from imreg.registration._options import Options
from imreg.registration._stereo import stereo_pose, views

GRAPH, USAC, MIXED = METHODS = "graph", "usac", "sift+imreg"  # the third: the baseline's matches, our estimators

Views = tuple[Picture, Picture]


@dataclass
class Outcome:
    """One method on one frame.

    Attributes:
        values: the measures that ground truth allowed.
        failure, step_failure: why the rig's pose, or the motion since the frame before, was not estimated.
        step: 4x4, from camera 0 at this frame to camera 0 at the frame before.
        motion: what `step` is worked out from, once the whole sequence has told the rig's bias.
    """

    values: dict[str, float] = field(default_factory=dict)
    failure: str | None = None
    step_failure: str | None = None
    step: Array | None = None
    motion: Step | Array | None = None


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

    frame: Frame
    left: Picture
    graph_stereo: Correspondences
    sift_stereo: Correspondences
    sift_keypoints: Array  # the left keypoint of each pair in sift_stereo


def evaluate_run(run: Run) -> list[dict[str, Outcome]]:
    """Each frame's outcomes by method. A frame that cannot be read fails for all, and so do the steps that need it."""
    results, earlier = [], None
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
            _evaluate_step(earlier, seen, frame.rig, run, outcomes)
        results.append(outcomes)
        earlier = seen
    return results[-len(run.frames) :]


def _evaluate_rig(frame: Frame, run: Run, outcomes: dict[str, Outcome]) -> _Seen:
    if frame.fault:
        raise InputError(frame.fault)
    start = time.perf_counter()
    left, right = views(frame.left, frame.right, upright=False)
    reading = time.perf_counter() - start
    if left.shape != right.shape:
        raise InputError(f"{frame.right}: its size differs from the left image's")
    disparity = None if frame.disparity is None else _read_disparity(frame.disparity, left.shape)
    camera = None if frame.rig is None else frame.rig.camera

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
        seconds = time.perf_counter() - start + reading + (method != GRAPH) * describing
        outcomes[method].failure = estimate.failure
        outcomes[method].values = _rig_measures(estimate, frame.rig, disparity) | {"seconds": seconds}
    return _Seen(frame, left, estimates[GRAPH].pairs, by_ratio, sift_pairs[:, 0])


def _by_graph(pictures: Views, camera: Array | None, matcher: str | Matcher) -> _Estimate:
    result = stereo_pose(
        *pictures,
        None if camera is None else (Camera(camera), Camera(camera)),
        Options(matcher=matcher, effort="quick"),
    )
    pairs, has_pose = Correspondences(result.left_points, result.right_points), result and camera is not None
    return _Estimate(pairs, (result.rotation, result.translation) if has_pose else None, result.reason or None)


def _by_usac(pairs: Correspondences, camera: Array | None, variant: str) -> _Estimate:
    if camera is None:
        return _Estimate(baseline.usac_inliers(pairs, variant))
    return _posed(pairs, baseline.usac_pose(pairs, camera, variant))


def _by_our_estimator(pairs: Correspondences, camera: Array | None) -> _Estimate:
    if camera is None:
        return _Estimate(pairs.take(epipolar_inliers(pairs, baseline.TOLERANCE)))
    return _posed(pairs, relative_pose(pairs, camera, baseline.TOLERANCE))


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
        values |= {"precision": values["right_matches"] / known} if known else {}
    return values


def _evaluate_step(
    earlier: _Seen | None, later: _Seen | None, rig: Rig, run: Run, outcomes: dict[str, Outcome]
) -> None:
    if earlier is None or later is None:
        for outcome in outcomes.values():
            outcome.step_failure = "one of its two frames could not be read"
        return
    start = time.perf_counter()
    points, pixels = _sift_tracks(earlier, later, rig)
    tracking = time.perf_counter() - start
    estimators: dict[str, Callable[[], Step | Array | None]] = {
        GRAPH: partial(graph_motion, earlier.left, earlier.graph_stereo, later.left, rig, resolve(run.matcher)),
        USAC: partial(baseline.usac_motion, points, pixels, rig.camera, run.usac),
        MIXED: partial(absolute_pose, points, pixels, rig),
    }
    for method, estimator in estimators.items():
        outcome, start = outcomes[method], time.perf_counter()
        outcome.motion = estimator()
        outcome.values["step_seconds"] = time.perf_counter() - start + (method != GRAPH) * tracking
        outcome.step_failure = "too few points agree on one motion" if outcome.motion is None else None


def _sift_tracks(earlier: _Seen, later: _Seen, rig: Rig) -> tuple[Array, Array]:
    """The baseline's 3D points in the earlier frame, and their pixels in the later one."""
    ours, theirs = earlier.left.cached(baseline.features), later.left.cached(baseline.features)
    onward = baseline.ratio_pairs(ours, theirs)
    _, in_stereo, in_time = np.intersect1d(earlier.sift_keypoints, onward[:, 0], return_indices=True)
    points, usable = triangulate(earlier.sift_stereo.take(in_stereo), rig)
    return points[usable], theirs.points[onward[in_time[usable], 1]]


def _read_disparity(path: Path, shape: tuple[int, int]) -> Array:
    pixels = read_raster(path, "disparity", upright=False)[1].samples
    if pixels.shape != shape or pixels.itemsize < 2:
        raise InputError(f"{path}: a disparity map is a 16-bit grey image of the left image's size")
    return pixels / 256
