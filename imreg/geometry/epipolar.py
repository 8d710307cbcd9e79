"""The geometry of two views, with or without a calibration, and whether the pairs determine it.

Pairs on one plane agree with a whole family of fundamental matrices, and with two poses. Sampling then picks any. So
the largest plane is fitted too, and only the pairs that are off it choose among those.
"""

from dataclasses import dataclass, replace
from enum import Enum

import cv2
import numpy as np

from imreg.arrays import Array, best_rotation, homogeneous, lengths, project, spread
from imreg.geometry.cameras import Camera, WideCamera
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.pose import (
    LOSS_SCALE,
    NEAR,
    REFINEMENTS,
    Correspondences,
    RelativePose,
    refined_pose,
    relative_pose,
)
from imreg.geometry.ray_pose import Bearings, facing
from imreg.geometry.solvers import (
    LEAST_PAIRS,
    Pose,
    essential_of,
    fundamental_of,
    refined_fundamental,
    sampled_fundamental,
)
from imreg.geometry.transforms import robust_fit

Cameras = tuple[Camera, Camera]

OFF_PLANE = 3.0  # a pair is off the plane if its transfer error exceeds this many tolerances
FLAT = 0.97  # if a plane or a pure rotation explains this fraction of the pairs, the rest may be outliers
LEAST_OFF_PLANE = 6  # pairs
LEAST_SHARE_OFF_PLANE = 0.01  # of the inliers, to fix a fundamental matrix
MOSTLY_FLAT = 0.5  # with less than this fraction of the inliers on one plane, RANSAC cannot be trapped by it
NEARLY_FLAT = 0.15  # with more than this fraction off the plane, a second pose is only a poor estimate of the first
SAME_POSE = 3.0  # degrees
MOST_CORRECTION = 0.08  # the largest undistortion that is fully trusted, as a fraction of the focal length
ROUGH_LOSS = 0.7  # the scale of the robust loss for rough pairs, as a fraction of the tolerance
NARROW = 0.5  # the z of a wide lens's ray within which a pinhole can stand in for it: 60 degrees from the axis
EPIPOLES = 300  # hypotheses for the epipole, each from two pairs off the plane
IN_FRONT = 0.9  # the fraction of a plane's points that a pose must see from the front
NO_PARALLAX = 1.5  # tolerances within which a rotation alone explains a pair
# The most pairs that each kind of sampling is given. Its result is then judged on all of them.
SAMPLED_FOR_FUNDAMENTAL = 600
SAMPLED_FOR_PLANE = 400
SAMPLED_FOR_EPIPOLE = 300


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
    if len(pairs) < LEAST_PAIRS:
        return None
    if cameras is None:
        return _uncalibrated(pairs, tolerance, ROUGH_LOSS if is_rough else LOSS_SCALE, seed)
    if isinstance(cameras[0], WideCamera):
        return _of_wide_lenses(pairs, cameras, tolerance, seed)
    return _of_pinholes(pairs, cameras, tolerance, seed)


def _of_pinholes(pairs: Correspondences, cameras: Cameras, tolerance: float, seed: int) -> Epipolar | None:
    """Take out the lenses' distortion, and find the pose."""
    camera = cameras[0].matrix
    to_left = camera @ np.linalg.inv(cameras[1].matrix)  # after which one camera serves for both
    ideal = Correspondences(cameras[0].undistorted(pairs.first), project(to_left, cameras[1].undistorted(pairs.second)))
    usable = np.isfinite(ideal.first + ideal.second).all(axis=1)
    ideal = ideal.take(usable)
    found = _calibrated(ideal, camera, tolerance, seed)
    if found is None:
        return None
    # A lens model is least exact where it corrects most. If most inliers lie elsewhere, refine on those alone.
    correction = lengths(ideal.first - pairs.first[usable]) / camera[0, 0]
    inner = found.inliers & (correction < MOST_CORRECTION)
    if found.pose is not None and 0.5 < inner.sum() / found.count < 1:
        refined = refined_pose(ideal.take(inner), camera, found.pose, tolerance)
        if refined is not None:
            found = replace(found, pose=refined.pose, fundamental=fundamental_of(camera, refined.pose))
    inliers = np.zeros(len(pairs), bool)
    inliers[usable] = found.inliers
    return replace(found, fundamental=_unit(to_left.T @ found.fundamental), inliers=inliers)


def _of_wide_lenses(pairs: Correspondences, cameras: Cameras, tolerance: float, seed: int) -> Epipolar | None:
    """Find the pose as two pinholes would that face the pairs; then refine it on all the rays."""
    bearings = Bearings(cameras[0].rays(pairs.first), cameras[1].rays(pairs.second))
    pinhole = Camera(cameras[0].matrix)
    turn = facing(bearings.first)
    other_turn = facing(bearings.second)
    first = bearings.first @ turn.T
    second = bearings.second @ other_turn.T
    is_narrow = (first[:, 2] > NARROW) & (second[:, 2] > NARROW)
    narrow = Correspondences(pinhole.pixels(first[is_narrow]), pinhole.pixels(second[is_narrow]))
    found = _calibrated(narrow, pinhole.matrix, tolerance / NARROW, seed)
    if found is None or found.pose is None:
        return None
    rotation, translation = found.pose
    start = other_turn.T @ rotation @ turn, other_turn.T @ translation
    pose, inliers = bearings.refined(start, tolerance / pinhole.matrix[0, 0])
    fundamental = np.linalg.inv(cameras[1].matrix).T @ essential_of(pose) @ np.linalg.inv(cameras[0].matrix)
    off_plane = found.off_plane * int(np.count_nonzero(inliers)) // found.count
    return Epipolar(_unit(fundamental), pose, inliers, off_plane, found.flaw)


def _calibrated(pairs: Correspondences, camera: Array, tolerance: float, seed: int) -> Epipolar | None:
    best = relative_pose(pairs, camera, tolerance, seed)
    if best is None or best.inlier_count < LEAST_PAIRS:
        return None

    def cost(option: RelativePose) -> float:
        distances = pairs.distances(fundamental_of(camera, option.pose))
        return float(np.square(np.where(option.inliers, distances, tolerance)).sum())

    plane, is_off = _plane(pairs, best.inliers, tolerance, seed)
    flaw = Flaw.TURN if _lacks_parallax(pairs.take(best.inliers), camera, tolerance) else None
    if flaw is None and plane is not None and np.mean(is_off[best.inliers]) < MOSTLY_FLAT:
        poses = _poses_of(plane, camera, pairs.take(~is_off), best)
        twins = [refined_pose(pairs, camera, pose, tolerance) for pose in poses]
        best, *others = sorted([best, *filter(None, twins)], key=cost)
        is_flat = np.mean(is_off[best.inliers]) < NEARLY_FLAT
        if is_flat and any(_is_twin(other, best) for other in others):
            flaw = Flaw.TWIN
    off_plane = int(np.count_nonzero(best.inliers & is_off))
    return Epipolar(fundamental_of(camera, best.pose), best.pose, best.inliers, off_plane, flaw)


def _is_twin(other: RelativePose, best: RelativePose) -> bool:
    """Whether it is another pose that explains about as many pairs."""
    nearly_as_many = min(best.inlier_count - LEAST_OFF_PLANE, FLAT * best.inlier_count)
    return other.inlier_count > nearly_as_many and _differ(other, best)


def _uncalibrated(pairs: Correspondences, tolerance: float, loss: float, seed: int) -> Epipolar | None:
    sample = pairs.take(spread(len(pairs), SAMPLED_FOR_FUNDAMENTAL))
    sampled = sampled_fundamental(sample.first, sample.second, tolerance, seed)
    agree = np.ones(len(pairs), bool) if sampled is None else pairs.distances(sampled) < tolerance
    plane, is_off = _plane(pairs, agree, tolerance, seed)
    starts = [sampled]
    if plane is not None:
        starts.append(with_parallax(plane, pairs.take(is_off), tolerance, seed))
    options = [_refined(pairs, start, tolerance, loss) for start in starts if start is not None]
    if not options:
        return None if plane is None else Epipolar(np.zeros((3, 3)), None, ~is_off, 0, Flaw.PLANE)

    def cost(option: Array) -> float:
        return float(np.square(pairs.distances(option).clip(max=tolerance)).sum())

    fundamental = min(options, key=cost)
    inliers = pairs.distances(fundamental) < tolerance
    off_plane = int(np.count_nonzero(inliers & is_off))
    is_flat = off_plane < max(LEAST_OFF_PLANE, LEAST_SHARE_OFF_PLANE * np.count_nonzero(inliers))
    return Epipolar(_unit(fundamental), None, inliers, off_plane, Flaw.PLANE if is_flat else None)


def _refined(pairs: Correspondences, fundamental: Array, tolerance: float, loss: float) -> Array:
    for _ in range(REFINEMENTS):
        near = pairs.take(pairs.distances(fundamental) < NEAR * tolerance)
        if len(near) >= LEAST_PAIRS:
            fundamental = refined_fundamental(near.first, near.second, fundamental, loss * tolerance)
    return fundamental


def _plane(pairs: Correspondences, among: Array, tolerance: float, seed: int) -> tuple[Array | None, Array]:
    """The homography that most of the pairs `among` agree on, and which of all pairs are off it."""
    sample = pairs.take(np.flatnonzero(among)[spread(int(among.sum()), SAMPLED_FOR_PLANE)])
    fit = robust_fit("homography", sample.second, sample.first, NEAR * tolerance, seed)
    if fit is None or not abs(np.linalg.det(fit.matrix)) > 1e-12:
        return None, np.ones(len(pairs), bool)
    matrix = np.linalg.inv(fit.matrix)
    in_first = lengths(project(fit.matrix, pairs.second) - pairs.first)
    in_second = lengths(project(matrix, pairs.first) - pairs.second)
    return matrix, np.minimum(in_first, in_second) > OFF_PLANE * tolerance


def with_parallax(plane: Array, others: Correspondences, tolerance: float, seed: int) -> Array | None:
    """A fundamental matrix by plane and parallax, from the plane's homography and the pairs that are off it.

    Such a pair's second point, the position that the homography predicts for it, and the epipole lie on one line. So
    two pairs fix the epipole.
    """
    others = others.take(spread(len(others), SAMPLED_FOR_EPIPOLE))
    if len(others) < 2:
        return None
    lines = np.cross(homogeneous(project(plane, others.first)), homogeneous(others.second))
    some, some_others = np.random.default_rng(seed).integers(len(others), size=(2, EPIPOLES))
    epipoles = np.cross(lines[some], lines[some_others])
    options = [np.cross(epipole, plane.T).T for epipole in epipoles[np.abs(epipoles).max(axis=1) > 0]]
    return max(options, key=lambda option: np.count_nonzero(others.distances(option) < tolerance), default=None)


def _poses_of(plane: Array, camera: Array, on_it: Correspondences, known: RelativePose) -> list[Pose]:
    """The plane's poses that see most of its points from the front, other than the one that is `known`."""
    rays = homogeneous(project(np.linalg.inv(camera), on_it.first))
    _, rotations, translations, normals = cv2.decomposeHomographyMat(plane, camera)
    options = (
        RelativePose(rotation, shift.ravel() / np.linalg.norm(shift), np.empty(0))
        for rotation, shift, normal in zip(rotations, translations, normals, strict=True)
        if np.mean(rays @ normal > 0) > IN_FRONT
    )
    return [option.pose for option in options if _differ(option, known)]


def _differ(first: RelativePose, second: RelativePose) -> bool:
    rotation_cosine = (np.trace(first.rotation @ second.rotation.T) - 1) / 2
    direction_cosine = first.translation @ second.translation
    return bool(min(rotation_cosine, direction_cosine) < np.cos(np.radians(SAME_POSE)))


def _lacks_parallax(pairs: Correspondences, camera: Array, tolerance: float) -> bool:
    """Whether a rotation alone explains the pairs."""
    inverse = np.linalg.inv(camera)
    rays = [homogeneous(points) @ inverse.T for points in (pairs.first, pairs.second)]
    first, second = (ray / np.linalg.norm(ray, axis=1, keepdims=True) for ray in rays)
    misses = lengths(project(camera @ best_rotation(first, second) @ inverse, pairs.first) - pairs.second)
    return bool(np.mean(misses < NO_PARALLAX * tolerance) > FLAT)


def _unit(fundamental: Array) -> Array:
    return fundamental / np.copysign(np.linalg.norm(fundamental), fundamental.flat[np.abs(fundamental).argmax()])
