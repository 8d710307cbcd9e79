"""A rendered drive through a town, with exact poses: turns, a stop, traffic, noise and an imperfect calibration.

The world is made of textured rectangles. Its x and z lie in the road's plane, and y points down, as a camera's does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from pipelines.data.scenes import PHOTOGRAPHS, Array, photograph

BASELINE, HEIGHT = 0.54, 1.65  # metres, as on KITTI's car
SIDE, LEVELS = 512, 7  # of a texture, and of its pyramid
FINE = 2  # samples each way in a pixel
SIGHT = 120.0  # metres


class Face(NamedTuple):
    """A corner, two edges from it, and its texture: the number, an offset and the texels in a metre."""

    corner: Array
    edges: Array
    texture: int
    offset: Array
    density: float


@dataclass(frozen=True)
class Drive:
    """`scale` is the images' size against KITTI's. Frames are a tenth of a second apart, at up to 12 m a second."""

    seed: int
    metres: float
    scale: float = 1.0

    @property
    def size(self) -> tuple[int, int]:
        return round(1240 * self.scale), round(376 * self.scale)

    @property
    def camera(self) -> Array:
        return np.diag([self.scale, self.scale, 1]) @ [[720.0, 0, 615], [0, 720, 180], [0, 0, 1]]

    @cached_property
    def stated(self) -> tuple[Array, Array]:
        """The projection matrices that the calibration gives. The focal length and the baseline are 0.1 % off, and the
        principal point half a pixel. The right camera is also turned a little, which biases each disparity."""
        signs = np.random.default_rng([self.seed, 1]).choice([-1, 1], 4)
        camera = self.camera + self.scale * np.array(
            [[0.72 * signs[0], 0, signs[1] / 2], [0, 0.72 * signs[0], signs[2] / 2], [0, 0, 0]]
        )
        left = camera @ np.eye(3, 4)
        return left, left - np.outer(camera[:, 0], [0, 0, 0, BASELINE * (1 + 0.001 * signs[3])])

    @cached_property
    def poses(self) -> Array:
        """(frames, 4, 4) from the left camera to the world. The car sways, and waits two seconds after 200 m."""
        rng, travelled, waited = np.random.default_rng([self.seed, 2]), [0.0], 0
        while travelled[-1] < self.metres:
            here = travelled[-1]
            is_waiting = here >= 200 and (waited := waited + 1) <= 20
            curvature = abs(np.interp(here, self._road[0], np.gradient(self._road[2], self._road[0])))
            travelled.append(
                here + (not is_waiting) * min(1.2 / (1 + 12 * curvature), 0.03 + 0.25 * abs(here - 200) ** 0.5)
            )
        sway = gaussian_filter1d(rng.normal(size=(len(self._road[0]), 3)), 8, axis=0) * [0.02, 0.015, 0.08]
        poses = np.array([self._on_road(distance) for distance in travelled])
        for pose, distance in zip(poses, travelled, strict=True):
            pitch, roll, bounce = (np.interp(distance, self._road[0], column) for column in sway.T)
            pose[:3, :3], pose[1, 3] = (
                pose[:3, :3] @ Rotation.from_rotvec([pitch, 0, roll]).as_matrix(),
                bounce - HEIGHT,
            )
        return poses

    def views(self, frame: int) -> tuple[Array, Array]:
        """The two 8-bit images, each with its own exposure and noise."""
        rng, to_left = np.random.default_rng([self.seed, 3, frame]), np.eye(4)
        to_left[:3, :3], to_left[0, 3] = Rotation.from_rotvec([1e-4, 5e-4, 2e-4]).as_matrix(), BASELINE
        faces = [*self._town, *self._traffic(frame)]
        images = (self._view(faces, self.poses[frame] @ offset) for offset in (np.eye(4), to_left))
        left, right = (image * rng.uniform(0.9, 1.1) + rng.normal(0, 3, image.shape) for image in images)
        return left.clip(0, 255).astype(np.uint8), right.clip(0, 255).astype(np.uint8)

    def write_text(self, folder: Path) -> None:
        """The calibration and the poses, as a sequence of KITTI's has them."""
        lines = [
            " ".join(f"{value:.9e}" for value in matrix[:3].ravel())
            for matrix in (*self.stated, *np.linalg.inv(self.poses[0]) @ self.poses)
        ]
        (folder / "calib.txt").write_text(f"P0: {lines[0]}\nP1: {lines[1]}\n")
        (folder / "poses.txt").write_text("\n".join(lines[2:]) + "\n")

    def write_frame(self, folder: Path, frame: int) -> None:
        for camera, image in enumerate(self.views(frame)):
            (folder / f"image_{camera}").mkdir(parents=True, exist_ok=True)
            cv2.imwrite(str(folder / f"image_{camera}" / f"{frame:06d}.png"), image)

    @cached_property
    def _road(self) -> tuple[Array, Array, Array]:
        """At each quarter of a metre: the distance along it, its (x, z), and its heading. It turns left and right."""
        rng, distances = np.random.default_rng([self.seed, 4]), np.arange(-30, self.metres + 2 * SIGHT, 0.25)
        turns, start, sign = np.zeros(len(distances)), 10.0, rng.choice([-1, 1])
        while (start := start + rng.uniform(30, 80)) < distances[-1]:
            length, angle, sign = rng.uniform(20, 35), np.radians(rng.uniform(45, 95)), -sign
            turns[(distances > start) & (distances < start + length)] = sign * angle / length / 4
            start += length
        headings = np.cumsum(gaussian_filter1d(turns, 10))
        return distances, np.cumsum(np.column_stack([np.sin(headings), np.cos(headings)]), axis=0) / 4, headings

    def _on_road(self, distance: float, right: float = 0.0) -> Array:
        distances, places, headings = self._road
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_rotvec([0, np.interp(distance, distances, headings), 0]).as_matrix()
        pose[[0, 2], 3] = [np.interp(distance, distances, column) for column in places.T]
        pose[:3, 3] += right * pose[:3, 0]
        return pose

    @cached_property
    def _town(self) -> list[Face]:
        """Houses on both sides, and parked cars on the right."""
        rng, road, faces = np.random.default_rng([self.seed, 5]), cKDTree(self._road[1]), list[Face]()
        for distance in np.arange(-20, self._road[0][-1], 9.0):
            for side in -1, 1:
                size = rng.uniform([5, 4, 6], [9, 14, 11])
                house = list(_box(rng, self._on_road(distance, side * rng.uniform(11, 24)), size, rng.uniform(25, 60)))
                faces += house * bool(road.query([face.corner[[0, 2]] for face in house])[0].min() > 6)
            if rng.random() < 0.3:
                faces += _box(rng, self._on_road(distance, 3.2), np.array([1.7, 1.4, 4]), 120)
        return faces

    def _traffic(self, frame: int) -> Iterator[Face]:
        """A van that keeps ahead, and cars and buses that come the other way."""
        rng = np.random.default_rng([self.seed, 6])
        ahead = self._road[0][cKDTree(self._road[1]).query(self.poses[:, [0, 2], 3])[1]]
        ahead = gaussian_filter1d(ahead, 15, mode="nearest")[frame] + 16 + 4 * np.sin(frame / 30)
        yield from _box(rng, self._on_road(ahead), np.array([2, 2.3, 5]), 120)
        for start in np.arange(25, 2.5 * self.metres + SIGHT, 55):
            size = np.array([2.5, 3.2, 11] if rng.random() < 0.3 else [1.8, 1.5, 4.2])
            vehicle = list(_box(rng, self._on_road(start - 0.9 * frame, -3.6), size, 90))
            yield from vehicle * bool(-20 < start - 0.9 * frame < self._road[0][-1])

    def _view(self, faces: list[Face], pose: Array) -> Array:
        """Each sample takes the nearest face, and its texture at the level of the pyramid that suits its footprint."""
        camera = np.array([[FINE, 0, (FINE - 1) / 2], [0, FINE, (FINE - 1) / 2], [0, 0, 1]]) @ self.camera
        projection, shape = camera @ np.linalg.inv(pose)[:3], (FINE * self.size[1], FINE * self.size[0])
        nearness, u, v, texture = np.zeros((4, *shape), np.float32)
        ground = Face(
            np.round(pose[:3, 3] * [1, 0, 1] / 100) * 100 - [300, 0, 300],
            600 * np.eye(3)[[0, 2]],
            0,
            np.zeros(2),
            2 * SIDE * 0.07,
        )
        for face in ground, *(face for face in faces if np.linalg.norm(face.corner - pose[:3, 3]) < SIGHT):
            to_image = projection @ np.vstack([np.column_stack([*face.edges, face.corner]), [0, 0, 1]])
            if (window := _window(to_image, shape)) is None:
                continue
            rows, columns = (np.arange(part.start, part.stop, dtype=np.float32) for part in window)
            a, b, near = (
                x * columns + (y * rows[:, None] + c) for x, y, c in np.linalg.inv(to_image).astype(np.float32)
            )
            shown = (near > nearness[window]) & (a >= 0) & (a <= near) & (b >= 0) & (b <= near)
            near, texels = near[shown], face.density * np.linalg.norm(face.edges, axis=1)
            nearness[window][shown], texture[window][shown] = near, face.texture
            u[window][shown] = a[shown] / near * np.float32(texels[0]) + face.offset[0]
            v[window][shown] = b[shown] / near * np.float32(texels[1]) + face.offset[1]
        image = np.where(nearness > 0, textured(texture, u, v), np.float32(225))
        return cv2.resize(cv2.GaussianBlur(image, (0, 0), 0.5 * FINE), self.size, interpolation=cv2.INTER_AREA)


def _box(rng: Generator, pose: Array, size: Array, density: float) -> Iterator[Face]:
    """The four walls and the roof of a box of this width, height and length that stands at a pose."""
    across, down, along = (pose[:3, :3] * size).T
    first, texture = pose[:3, 3] - across / 2 - along / 2 - down, int(rng.integers(1, len(PHOTOGRAPHS)))
    walls = (0, across, down), (along, across, down), (0, along, down), (across, along, down), (0, across, along)
    return (Face(first + shift, np.array(edges), texture, rng.uniform(0, SIDE, 2), density) for shift, *edges in walls)


def _window(to_image: Array, shape: tuple[int, int]) -> tuple[slice, slice] | None:
    """The rows and columns in which a unit square may show."""
    corners = np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) @ to_image.T
    points = [corner for corner in corners if corner[2] > 0.3]
    for one, other in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if (one[2] > 0.3) != (other[2] > 0.3):
            points.append(one + (other - one) * (0.3 - one[2]) / (other[2] - one[2]))
    if not points or abs(np.linalg.det(to_image)) < 1e-6:
        return None
    places = np.array([point[1::-1] / point[2] for point in points])
    low, high = places.min(axis=0).clip(0, shape).astype(int), (places.max(axis=0) + 2).clip(0, shape).astype(int)
    return (slice(low[0], high[0]), slice(low[1], high[1])) if (high > low).all() else None


def textured(texture: Array, u: Array, v: Array) -> Array:
    """Trilinear filtering. A texture repeats as its own mirror image."""
    steps = [np.abs(cv2.Sobel(values, -1, *axis, ksize=1, scale=0.5)) for values in (u, v) for axis in ((1, 0), (0, 1))]
    level = np.log2(np.maximum(cv2.erode(np.maximum.reduce(steps), None) / 2, 1)).clip(0, LEVELS - 1.001)
    u, v = (np.abs(values - 2 * SIDE * np.floor(values / (2 * SIDE)) - SIDE).clip(0, SIDE - 1) for values in (u, v))
    lower = np.floor(level)
    fine, coarse = (
        cv2.remap(_atlas(), u + SIDE * texture, v + SIDE * at, cv2.INTER_LINEAR) for at in (lower, lower + 1)
    )
    return fine + (coarse - fine) * (level - lower)


@cache
def _atlas() -> Array:
    """The textures side by side, and beneath each its more and more blurred forms. The first is the road's."""
    names = "gravel", *(name for name in PHOTOGRAPHS if name != "gravel")
    images = [cv2.resize(photograph(name), (SIDE, SIDE)).astype(np.float32) for name in names]
    images[0] = 0.3 * images[0] + 60  # asphalt has little contrast
    return np.block([[cv2.GaussianBlur(image, (0, 0), 0.5 * 2**level) for image in images] for level in range(LEVELS)])
