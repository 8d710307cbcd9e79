"""A rendered room with furniture, and a rig that flies through it in six degrees of freedom, behind any lens.

The room and its furniture are upright boxes. Its y points down, as a camera's does, and its unit is the metre.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

import imreg
from imreg.arrays import rigid
from imreg.files.cameras.trajectories import kitti_lines
from pipelines.data.drives import SIDE, textured
from pipelines.data.scenes import PHOTOGRAPHS, Array

ROOM = np.array([[-3.5, -1.5, -3.0], [3.5, 1.5, 3.0]])  # its low and its high corner
FURNITURE = np.array(
    [
        [[-3.5, 0.5, -1.0], [-2.6, 1.5, 1.2]],
        [[2.4, -0.6, 1.9], [3.5, 1.5, 3.0]],
        [[-0.3, 1.0, -0.5], [0.6, 1.5, 0.4]],
        [[0.8, -1.5, -3.0], [1.5, 1.5, -2.4]],
    ]
)
TO_RIGHT = rigid(np.radians([0.8, -0.5, 0.3]), [-0.11, 0.002, -0.001])  # from the left camera to the right
FISHEYE = np.array([0.004, -0.003, 0.0008, -0.0002])  # k1 to k4
FINE = 2  # samples each way in a pixel


@dataclass(frozen=True)
class Room:
    """Images are `side` pixels square. The fisheye's circle spans 180 degrees, and the pinhole sees 80."""

    seed: int
    lens: str = "fisheye"
    side: int = 640
    frames: int = 80  # of one round

    @property
    def camera(self) -> Array:
        focal = self.side / (np.pi if self.lens == "fisheye" else 2 * np.tan(np.radians(40)))
        return np.array([[focal, 0, self.side / 2 - 1.3], [0, focal, self.side / 2 + 0.8], [0, 0, 1]])

    @property
    def rig(self) -> imreg.StereoRig:
        if self.lens == "fisheye":
            return imreg.StereoRig(self.camera, TO_RIGHT[:3, :3], TO_RIGHT[:3, 3], distortion=FISHEYE, lens="fisheye")
        return imreg.StereoRig(self.camera, TO_RIGHT[:3, :3], TO_RIGHT[:3, 3])

    @cached_property
    def poses(self) -> Array:
        """(frames, 4, 4) from the left camera to the room: once around, while it climbs, turns, pitches and rolls."""
        phases = np.random.default_rng([self.seed, 1]).uniform(0, 2 * np.pi, 5)
        way = np.linspace(0, 2 * np.pi, self.frames, endpoint=False)
        way = way + 0.15 * np.sin(3 * way + phases[0])  # so that the speed changes
        places = np.column_stack([1.9 * np.cos(way), 0.5 * np.sin(2 * way + phases[1]), 1.5 * np.sin(way)])
        angles = [
            phases[2] - way + 0.5 * np.sin(2 * way),
            0.4 * np.sin(3 * way + phases[3]),
            0.5 * np.sin(2 * way + phases[4]),
        ]
        turns = Rotation.from_euler("YXZ", np.column_stack(angles)).as_matrix()
        return np.array([rigid(turn, place) for turn, place in zip(turns, places, strict=True)])

    def views(self, pose: Array, noise_seed: int = 0) -> tuple[Array, Array]:
        """The two 8-bit images from a pose of the left camera, each with its own exposure and noise."""
        rng = np.random.default_rng([self.seed, 2, noise_seed])
        images = (self._view(own) for own in (pose, pose @ np.linalg.inv(TO_RIGHT)))
        left, right = (image * rng.uniform(0.85, 1.1) + rng.normal(0, 2, image.shape) for image in images)
        return left.clip(0, 255).astype(np.uint8), right.clip(0, 255).astype(np.uint8)

    def depths(self, pose: Array) -> Array:
        """The true z of each pixel of the left image; NaN outside the fisheye's circle."""
        rays = self._rays_at(1)
        return np.where(rays[2] > 0, rays[2] * _cast(rays, pose)[0], np.nan)

    def write(self, folder: Path, frames: int | None = None) -> None:
        """As a rig's own recording, with Kalibr's calibration; all of it, or its first frames."""
        (fx, _, cx), (_, fy, cy), _ = self.camera.tolist()
        model, terms = ("equidistant", FISHEYE.tolist()) if self.lens == "fisheye" else ("radtan", [0] * 4)
        camera = f"  intrinsics: {[fx, fy, cx, cy]}\n  distortion_model: {model}\n  distortion_coeffs: {terms}\n"
        for side in "left", "right":
            (folder / side).mkdir(parents=True, exist_ok=True)
        (folder / "camchain.yaml").write_text(f"cam0:\n{camera}cam1:\n{camera}  T_cn_cnm1: {TO_RIGHT.tolist()}\n")
        (folder / "poses.txt").write_text(kitti_lines(self.poses))
        for frame, pose in enumerate(self.poses[:frames]):
            for side, image in zip(("left", "right"), self.views(pose, frame), strict=True):
                cv2.imwrite(str(folder / side / f"{frame:06d}.png"), image)

    @cached_property
    def _fine_rays(self) -> Array:
        return self._rays_at(FINE)

    def _rays_at(self, fine: int) -> Array:
        """(3, rows, columns) of length 1, with so many samples each way in a pixel."""
        places = (np.indices((fine * self.side,) * 2)[::-1] + 0.5) / fine - 0.5
        x, y = (places - self.camera[:2, 2, None, None]) / self.camera[0, 0]
        radii = np.hypot(x, y) + 1e-12
        angles = np.arctan(radii)
        if self.lens == "fisheye":
            angles = radii.clip(max=1.7)
            for _ in range(8):
                angles = radii.clip(max=1.7) / np.polyval([*FISHEYE[::-1], 1], angles**2)
        return np.array([x * np.sin(angles) / radii, y * np.sin(angles) / radii, np.cos(angles)], np.float32)

    def _view(self, pose: Array) -> Array:
        _, faces, across, down = _cast(self._fine_rays, pose)
        rng, count = np.random.default_rng([self.seed, 3]), 6 * (len(FURNITURE) + 1)
        textures = rng.integers(1, len(PHOTOGRAPHS), count).astype(np.float32)
        densities, offsets = rng.uniform([[90], [0]], [[220], [SIDE]], (2, count)).astype(np.float32)
        u, v = (along * densities[faces] + offsets[faces] for along in (across, down))
        image = textured(textures[faces], u, v) * (self._fine_rays[2] > 0)
        return cv2.resize(cv2.GaussianBlur(image, (0, 0), 0.5 * FINE), (self.side,) * 2, interpolation=cv2.INTER_AREA)


def _cast(rays: Array, pose: Array) -> tuple[Array, Array, Array, Array]:
    """For each ray: the distance to the face that it meets, that face's number, and the two coordinates on it."""
    pose = pose.astype(np.float32)
    directions, origin = np.einsum("ab,bij->aij", pose[:3, :3], rays), pose[:3, 3, None, None]
    reciprocals = 1 / np.where(directions == 0, np.float32(1e-9), directions)

    def crossings(box: Array) -> tuple[Array, Array]:
        """Along each axis, where the ray enters the space between the box's two faces, and where it leaves."""
        low, high = ((corner[:, None, None] - origin) * reciprocals for corner in box.astype(np.float32))
        return np.minimum(low, high), np.maximum(low, high)

    candidates = crossings(ROOM)[1]
    distances, boxes = candidates.min(axis=0), np.zeros(rays.shape[1:], np.uint8)
    for number, box in enumerate(FURNITURE, 1):
        entries, exits = crossings(box)
        entry = entries.max(axis=0)
        is_hit = (entry > 0) & (entry < np.minimum(exits.min(axis=0), distances))
        for values, own in (distances, entry), (candidates, entries), (boxes, np.uint8(number)):
            np.copyto(values, own, where=is_hit)
    is_x, is_y = candidates[:2] == distances
    x, y, z = origin + distances * directions
    is_forward = np.where(is_x, directions[0], np.where(is_y, directions[1], directions[2])) > 0
    faces = 6 * boxes + np.where(is_x, 0, np.where(is_y, 2, 4)) + is_forward
    return distances, faces, np.where(is_x, z, x), np.where(is_y, z, y)
