"""The geometry of two views, with or without a calibration, and whether the pairs determine it.

Pairs on one plane agree with a whole family of fundamental matrices, and with two poses. Sampling then picks any. So
the largest plane is fitted too, and only the pairs that are off it choose among those.
"""

from dataclasses import dataclass, replace
from enum import Enum

import cv2
import numpy as np

from imreg.arrays import Array, best_rotation, lengths, project, spread
from imreg.geometry.cameras import Camera, WideCamera
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.pose import LOSS_SCALE, Correspondences, RelativePose, refined_pose, relative_pose
from imreg.geometry.ray_pose import Bearings, facing
from imreg.geometry.solvers import Pose, fundamental_of, refined_fundamental, sampled_fundamental
from imreg.geometry.transforms import robust_fit

Cameras = tuple[Camera, Camera]

OFF_PLANE = 3.0  # a pair is off the plane if its transfer error exceeds this many tolerances
FLAT = 0.97  # if a plane or a pure rotation explains this fraction of the pairs, the rest may be outliers
LEAST_OFF_PLANE = 6  # pairs
MOSTLY_FLAT = 0.5  # with less than this fraction of the inliers on one plane, RANSAC cannot be trapped by it
NEARLY_FLAT = 0.15  # with more than this fraction off the plane, a second pose is only a poor estimate of the first
SAME_POSE = 3.0  # degrees
MOST_CORRECTION = 0.08  # the largest undistortion that is fully trusted, as a fraction of the focal length
ROUGH_LOSS = 0.7  # the scale of the robust loss for rough pairs, as a fraction of the tolerance
NARROW = 0.5  # the z of a wide lens's ray within which a pinhole can stand in for it: 60 degrees from the axis
EPIPOLES = 300  # hypotheses for the epipole, each from two pairs off the plane


class Flaw(Enum):
    TURN = "the views show no parallax, so the direction between the cameras is unknown"
    PLANE = (
        "all matches fit one homography, as a flat scene or a pure turn gives, and that does not fix a fundamental "
        "matrix; imreg match finds the homography"
    )
    TWIN = "all matches lie on one plane, and two different poses explain it equally well"


@dataclass(frozen=True, eq=False)
class Epipolar:
    """x_right @ fundamental @ x_left = 0 in undistorted pixels. `off_plane` counts inliers off the dominant plane."""

    fundamental: Array
    pose: Pose | None
    inliers: Array
    off_plane: int
    flaw: Flaw | None = None

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.inliers))


@unless_degenerate
def epipolar_geometry(
    pairs: Correspondences, cameras: Cameras | None, tolerance: float, seed: int, is_rough: bool = False
) -> Epipolar | None:
    """Estimate the geometry from pairs in the images as given. `tolerance` is in the left image's pixels.

    The errors of exact pairs lie far within the tolerance, but for a few outliers. With `is_rough` they spread over all
    of it, so the robust loss is wider, to give them all weight.
    """
    if len(pairs) < 8:
        return None
    if cameras is None:
        return _uncalibrated(pairs, tolerance, ROUGH_LOSS if is_rough else LOSS_SCALE, seed)
    if isinstance(cameras[0], WideCamera):
        return _of_wide_lenses(pairs, cameras, tolerance, seed)
    to_left = cameras[0].matrix @ np.linalg.inv(cameras[1].matrix)  # after which one camera serves for both
    ideal = Correspondences(cameras[0].undistorted(pairs.first), project(to_left, cameras[1].undistorted(pairs.second)))
    usable = np.isfinite(ideal.first + ideal.second).all(axis=1)
    found = _calibrated(ideal.take(usable), cameras[0].matrix, tolerance, seed)
    if found is None:
        return None
    # A lens model is least exact where it corrects most. If most inliers lie elsewhere, refine on those alone.
    correction = lengths(ideal.first - pairs.first)[usable] / cameras[0].matrix[0, 0]
    inner = found.inliers & (correction < MOST_CORRECTION)
    if found.pose is not None and 0.5 < inner.sum() / found.count < 1:
        pose = refined_pose(ideal.take(usable).take(inner), cameras[0].matrix, found.pose, tolerance)
        found = (
            replace(found, pose=pose[:2], fundamental=fundamental_of(cameras[0].matrix, pose[:2])) if pose else found
        )
    usable[usable] = found.inliers
    return Epipolar(_unit(to_left.T @ found.fundamental), found.pose, usable, found.off_plane, found.flaw)


def _of_wide_lenses(pairs: Correspondences, cameras: Cameras, tolerance: float, seed: int) -> Epipolar | None:
    """Find the pose as two pinholes would that face the pairs; then refine it on all the rays."""
    bearings = Bearings(cameras[0].rays(pairs.first), cameras[1].rays(pairs.second))
    pinhole = Camera(cameras[0].matrix)
    turn, other_turn = facing(bearings.first), facing(bearings.second)
    first, second = bearings.first @ turn.T, bearings.second @ other_turn.T
    is_narrow = (first[:, 2] > NARROW) & (second[:, 2] > NARROW)
    narrow = Correspondences(pinhole.pixels(first[is_narrow]), pinhole.pixels(second[is_narrow]))
    found = _calibrated(narrow, pinhole.matrix, tolerance / NARROW, seed)
    if found is None or found.pose is None:
        return None
    start = other_turn.T @ found.pose[0] @ turn, other_turn.T @ found.pose[1]
    (rotation, translation), inliers = bearings.refined(start, tolerance / pinhole.matrix[0, 0])
    essential = np.cross(translation, rotation.T).T
    fundamental = np.linalg.inv(cameras[1].matrix).T @ essential @ np.linalg.inv(cameras[0].matrix)
    off_plane = found.off_plane * int(np.count_nonzero(inliers)) // found.count
    return Epipolar(_unit(fundamental), (rotation, translation), inliers, off_plane, found.flaw)


def _calibrated(pairs: Correspondences, camera: Array, tolerance: float, seed: int) -> Epipolar | None:
    best = relative_pose(pairs, camera, tolerance, seed)
    if best is None or np.count_nonzero(best.inliers) < 8:
        return None

    def cost(pose: RelativePose) -> float:
        distances = pairs.distances(fundamental_of(camera, pose[:2]))
        return float(np.square(np.where(pose.inliers, distances, tolerance)).sum())

    plane, is_off = _plane(pairs, best.inliers, tolerance, seed)
    flaw = Flaw.TURN if _lacks_parallax(pairs.take(best.inliers), camera, tolerance) else None
    if flaw is None and plane is not None and np.mean(is_off[best.inliers]) < MOSTLY_FLAT:
        twins = [
            refined_pose(pairs, camera, pose, tolerance) for pose in _poses_of(plane, camera, pairs.take(~is_off), best)
        ]
        options = sorted([best, *filter(None, twins)], key=cost)
        best, count = options[0], np.count_nonzero(options[0].inliers)
        least = min(count - LEAST_OFF_PLANE, FLAT * count)
        is_flat = np.mean(is_off[best.inliers]) < NEARLY_FLAT
        if is_flat and any(np.count_nonzero(other.inliers) > least and _differ(other, best) for other in options[1:]):
            flaw = Flaw.TWIN
    pose = best.rotation, best.translation
    return Epipolar(fundamental_of(camera, pose), pose, best.inliers, int((best.inliers & is_off).sum()), flaw)


def _uncalibrated(pairs: Correspondences, tolerance: float, loss: float, seed: int) -> Epipolar | None:
    sample = pairs.take(spread(len(pairs), 600))
    sampled = sampled_fundamental(sample.first, sample.second, tolerance, seed)
    agree = np.ones(len(pairs), bool) if sampled is None else pairs.distances(sampled) < tolerance
    plane, is_off = _plane(pairs, agree, tolerance, seed)
    starts = [sampled, None if plane is None else with_parallax(plane, pairs.take(is_off), tolerance, seed)]
    options = [_refined(pairs, start, tolerance, loss) for start in starts if start is not None]
    if not options:
        return None if plane is None else Epipolar(np.zeros((3, 3)), None, ~is_off, 0, Flaw.PLANE)
    fundamental = min(options, key=lambda option: np.square(pairs.distances(option).clip(max=tolerance)).sum())
    inliers = pairs.distances(fundamental) < tolerance
    off_plane = int(np.count_nonzero(inliers & is_off))
    is_flat = off_plane < max(LEAST_OFF_PLANE, (1 - FLAT) / 3 * np.count_nonzero(inliers))
    return Epipolar(_unit(fundamental), None, inliers, off_plane, Flaw.PLANE if is_flat else None)


def _refined(pairs: Correspondences, fundamental: Array, tolerance: float, loss: float) -> Array:
    for _ in range(2):
        if len(near := pairs.take(pairs.distances(fundamental) < 2 * tolerance)) >= 8:
            fundamental = refined_fundamental(near.first, near.second, fundamental, loss * tolerance)
    return fundamental


def _plane(pairs: Correspondences, among: Array, tolerance: float, seed: int) -> tuple[Array | None, Array]:
    """The homography that most of the pairs `among` agree on, and which of all pairs are off it."""
    sample = pairs.take(np.flatnonzero(among)[spread(int(among.sum()), 400)])
    fit = robust_fit("homography", sample.second, sample.first, 2 * tolerance, seed)
    if fit is None or not abs(np.linalg.det(fit.matrix)) > 1e-12:
        return None, np.ones(len(pairs), bool)
    matrix = np.linalg.inv(fit.matrix)
    misses = (
        lengths(project(fit.matrix, pairs.second) - pairs.first),
        lengths(project(matrix, pairs.first) - pairs.second),
    )
    return matrix, np.minimum(*misses) > OFF_PLANE * tolerance


def with_parallax(plane: Array, others: Correspondences, tolerance: float, seed: int) -> Array | None:
    """A fundamental matrix by plane and parallax, from the plane's homography and the pairs that are off it.

    Such a pair's second point, the position that the homography predicts for it, and the epipole lie on one line. So
    two pairs fix the epipole.
    """
    others = others.take(spread(len(others), 300))
    if len(others) < 2:
        return None
    flat, seen = (
        np.column_stack([points, np.ones(len(others))]) for points in (project(plane, others.first), others.second)
    )
    lines = np.cross(flat, seen)[np.random.default_rng(seed).integers(len(others), size=(2, EPIPOLES))]
    epipoles = np.cross(*lines)
    options = [np.cross(epipole, plane.T).T for epipole in epipoles[np.abs(epipoles).max(axis=1) > 0]]
    return max(options, key=lambda option: np.count_nonzero(others.distances(option) < tolerance), default=None)


def _poses_of(plane: Array, camera: Array, on_it: Correspondences, known: RelativePose) -> list[Pose]:
    """The plane's poses that see most of its points from the front, other than the one that is `known`."""
    rays = np.column_stack([project(np.linalg.inv(camera), on_it.first), np.ones(len(on_it))])
    _, rotations, translations, normals = cv2.decomposeHomographyMat(plane, camera)
    poses = (
        RelativePose(rotation, shift.ravel() / np.linalg.norm(shift), np.empty(0))
        for rotation, shift, normal in zip(rotations, translations, normals, strict=True)
        if np.mean(rays @ normal > 0) > 0.9
    )
    return [(pose.rotation, pose.translation) for pose in poses if _differ(pose, known)]


def _differ(first: RelativePose, second: RelativePose) -> bool:
    cosines = (np.trace(first.rotation @ second.rotation.T) - 1) / 2, first.translation @ second.translation
    return bool(min(cosines) < np.cos(np.radians(SAME_POSE)))


def _lacks_parallax(pairs: Correspondences, camera: Array, tolerance: float) -> bool:
    """Whether a rotation alone explains the pairs."""
    inverse = np.linalg.inv(camera)
    rays = [np.column_stack([points, np.ones(len(pairs))]) @ inverse.T for points in (pairs.first, pairs.second)]
    first, second = (ray / np.linalg.norm(ray, axis=1, keepdims=True) for ray in rays)
    misses = lengths(project(camera @ best_rotation(first, second) @ inverse, pairs.first) - pairs.second)
    return bool(np.mean(misses < 1.5 * tolerance) > FLAT)


def _unit(fundamental: Array) -> Array:
    return fundamental / np.copysign(np.linalg.norm(fundamental), fundamental.flat[np.abs(fundamental).argmax()])
