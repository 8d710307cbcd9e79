"""Where each image of a mosaic lies: on a plane, or in the directions around a camera that turns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imreg.arrays import Array, affine, corners_of
from imreg.geometry.transforms import MODELS

STAGES = "translation", "rigid"
TURNING = "cylinder", "sphere"
MOSAIC_MODELS = (*MODELS, *TURNING)
FOLDS_BACK = -0.14  # at a bulge of -4/27 the distortion model has no inverse
BORDER = 24  # points on each side of an image's outline


@dataclass(frozen=True, eq=False)
class Layout:
    """A pixel of image i is undistorted, and `matrices[i]` then takes it to homogeneous *world* coordinates.

    These are a point of the plane or, if the camera turns, a ray. A ray's position on the mosaic is its longitude and
    its height (on a sphere, its latitude), times the `radius`.

    Attributes:
        shapes: (n, 2) each image's height and width.
        distortion: k in p' = p (1 + k |p|^2), for p from an image's centre in units of half its diagonal.
        origin, size: the place of the mosaic's first pixel, and its width and height.
    """

    model: str
    shapes: Array
    matrices: Array
    distortion: float = 0.0
    radius: float = 1.0
    origin: tuple[float, float] = (0.0, 0.0)
    size: tuple[int, int] = (1, 1)

    @property
    def is_turning(self) -> bool:
        return self.model in TURNING

    @cached_property
    def centres(self) -> Array:
        return (self.shapes[:, ::-1] - 1) / 2

    @cached_property
    def half_diagonals(self) -> Array:
        return np.hypot(*self.shapes.T) / 2

    @cached_property
    def inverses(self) -> Array:
        return np.linalg.inv(self.matrices)

    def undistorted(self, points: Array, images: Array | int) -> Array:
        """Remove the lens distortion from (..., 2) points. `images` gives the number of each point's image."""
        offsets = points - self.centres[images]
        return points + offsets * self._bulge(offsets, images)

    def to_world(self, points: Array, images: Array | int) -> Array:
        matrices = self.matrices[images]
        return np.vecdot(matrices[..., :2], self.undistorted(points, images)[..., None, :]) + matrices[..., 2]

    def from_world(self, world: Array, images: Array | int) -> Array:
        """World coordinates as pixels of `images`; NaN behind the camera, or where the distortion model folds back."""
        seen = np.vecdot(self.inverses[images], world[..., None, :])
        points = seen[..., :2] / np.where(seen[..., 2:] > 1e-12, seen[..., 2:], np.nan)
        if not self.distortion:
            return points
        offsets = points - self.centres[images]
        bulge = self._bulge(offsets, images)
        bulge = np.where(bulge > FOLDS_BACK, bulge, np.nan)
        factor = np.ones_like(bulge)
        for _ in range(8):  # Newton's method on factor + bulge * factor**3 = 1
            factor = factor - (factor + bulge * factor**3 - 1) / (1 + 3 * bulge * factor**2)
        return self.centres[images] + offsets * factor

    def between(self, points: Array, source: int, target: int) -> Array:
        return self.from_world(self.to_world(points, source), target)

    def to_mosaic(self, points: Array, image: int) -> Array:
        x, y, z = np.moveaxis(self.to_world(points, image), -1, 0)
        if not self.is_turning:
            return np.stack([x, y], axis=-1) / np.where(z > 1e-12, z, np.nan)[..., None] - self.origin
        height = y / np.hypot(x, z).clip(1e-12) if self.model == "cylinder" else np.arctan2(y, np.hypot(x, z))
        return self.radius * np.stack([np.arctan2(x, z), height], axis=-1) - self.origin

    def from_mosaic(self, places: Array, image: int) -> Array:
        across, down = np.moveaxis((places + self.origin) / self.radius, -1, 0)
        if not self.is_turning:
            return self.from_world(np.stack([across, down, np.ones_like(down)], axis=-1), image)
        height, reach = (down, 1.0) if self.model == "cylinder" else (np.sin(down), np.cos(down))
        return self.from_world(np.stack([reach * np.sin(across), height, reach * np.cos(across)], axis=-1), image)

    def border(self, image: int) -> Array:
        """(n, 2) points along an image's border, in its own pixels."""
        corners = corners_of(self.shapes[image])
        return np.linspace(corners, np.roll(corners, -1, axis=0), BORDER, endpoint=False, axis=1).reshape(-1, 2)

    def contains(self, points: Array, image: int) -> Array:
        """Which of (..., 2) points in an image's coordinates lie on one of its pixels."""
        return (np.abs(points - self.centres[image]) <= self.centres[image] + 0.5).all(axis=-1)

    def overlaps(self, images: Array, margin: float = 0.0) -> dict[tuple[int, int], Array]:
        """For each pair of these images that overlap, the points of the first that lie in the second.

        The points come from a regular grid, so their number measures the overlap. The grid extends beyond each side of
        the first image by `margin` of its size, so that near misses count too.
        """
        from scipy.spatial import cKDTree

        steps = np.linspace(-1 - 2 * margin, 1 + 2 * margin, 2 * BORDER)
        lattice = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) + 1
        middles = self._positions(self.to_world(self.centres[images], images))
        borders = (self._positions(self.to_world(self.border(image), image)) for image in images)
        radii = np.nan_to_num(
            [np.linalg.norm(border - middle, axis=1).max() for border, middle in zip(borders, middles, strict=True)]
        )
        middles = np.nan_to_num(middles)
        neighbours = cKDTree(middles).query_ball_point(middles, (2 + 4 * margin) * radii)
        found = {}
        for row, near in enumerate(neighbours):
            for first, second in (sorted(images[[row, other]].tolist()) for other in near if other != row):
                if (first, second) not in found:
                    points = lattice * self.centres[first]
                    found[first, second] = points[self.contains(self.between(points, first, second), second)]
        return {pair: points for pair, points in sorted(found.items()) if len(points)}

    def outline(self, image: int) -> Array:
        """(n, 2) an image's border on the mosaic. If it shows a pole, the mosaic's whole edge on that side is added."""
        places = self.to_mosaic(self.border(image), image)
        if not self.is_turning:
            return places
        for pole in -1, 1:
            if self.contains(self.from_world(np.array([0.0, pole, 0]), image), image):
                height = pole * (np.pi / 2 if self.model == "sphere" else np.inf)
                places = np.vstack([places, self.radius * np.array([[-np.pi, height], [np.pi, height]]) - self.origin])
        return places

    def moved(self, images: Array, shift: Array) -> "Layout":
        """The layout with these images shifted in the plane."""
        matrices = self.matrices.copy()
        matrices[images] = affine(1.0, shift) @ matrices[images]
        return replace(self, matrices=matrices)

    def flipped(self, images: list[int]) -> "Layout":
        """The layout for these images with their rows in reverse order. Each covers the same part of the mosaic."""
        matrices = self.matrices.copy()
        for image in images:
            matrices[image] = matrices[image] @ affine(np.diag([1.0, -1.0]), (0, self.shapes[image, 0] - 1))
        return replace(self, matrices=matrices)

    def _positions(self, world: Array) -> Array:
        """World coordinates normalised onto the plane z = 1 or the unit sphere, so that distances can be compared."""
        if self.is_turning:
            return world / np.linalg.norm(world, axis=-1, keepdims=True)
        return world / (np.abs(world[..., 2:]) + 1e-12)

    def _bulge(self, offsets: Array, images: Array | int) -> Array:
        """(..., 1) k |p|^2, for (..., 2) offsets from the images' centres."""
        squares = np.square(offsets).sum(axis=-1, keepdims=True)
        return self.distortion * squares / self.half_diagonals[images][..., None] ** 2


def at_positions(shapes: Array, positions: Array) -> Layout:
    """A layout of pure translations, with each image's top left pixel at its (x, y)."""
    return Layout("translation", shapes, np.array([affine(1.0, position) for position in positions]))
