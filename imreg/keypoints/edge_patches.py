"""Descriptors that survive a change of sensor or light: large patches of unsigned edge orientation.

Such a patch has no reliable orientation or size of its own. But the field is steerable: rotating the image only rotates
the sampling grid and multiplies each harmonic by a constant.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imreg.arrays import Array, as_complex, as_points, project
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Graph
from imreg.images.fields import cell_maxima, channels, edge_field
from imreg.images.picture import Picture
from imreg.images.regions import content, valid_region
from imreg.images.resample import resized, sampled

CELL = 7.0  # working pixels between a patch's samples; a patch is eight across
NOISE = 1.6  # working pixels
_STEPS = np.arange(8) - 3.5
_GRID = np.array([x + 1j * y for y in _STEPS for x in _STEPS if x * x + y * y < 15])


@dataclass(frozen=True)
class Patches:
    """The patches around the corners of an image at its working size."""

    harmonics: Array  # the second and fourth harmonics of edge orientation, pooled over a cell, as four channels
    points: Array
    to_working: Array

    @cached_property
    def upright(self) -> Array:
        return self.describe(0.0)

    def describe(self, turn: float) -> Array:
        grid = as_points(as_complex(self.points)[:, None] + CELL * np.exp(1j * turn) * _GRID)
        patches = sampled(self.harmonics, grid).view(np.complex64) * np.exp([-2j * turn, -4j * turn]).astype("c8")
        # An orientation that is common to the whole patch says little, so it is discounted.
        patches -= 0.5 * patches.mean(axis=1, keepdims=True)
        vectors = patches.view(np.float32).reshape(len(grid), -1)
        return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.float32(1e-6))

    def graph(self, picture: Picture | None = None) -> Graph:
        scale = self.to_working[0, 0]
        positions = project(np.linalg.inv(self.to_working), self.points)
        frames = np.broadcast_to(np.eye(2) * CELL / scale, (len(positions), 2, 2))
        return delaunay_graph(positions, region=picture and valid_region(picture), frames=frames, noise=NOISE / scale)


def even_and_odd(descriptors: Array) -> tuple[Array, Array]:
    """Split descriptors into the part that a rotation by 180 degrees keeps and the part that it negates.

    Each part is half as long as a descriptor.
    """
    samples = descriptors.reshape(len(descriptors), len(_GRID), -1)
    first, opposite = samples[:, : len(_GRID) // 2], samples[:, : len(_GRID) // 2 - 1 : -1]
    return (first + opposite).reshape(len(samples), -1), (first - opposite).reshape(len(samples), -1)


def patches(picture: Picture, scale: float, count: int) -> Patches:
    """About `count` patches of the picture at `scale`."""
    (grey, to_working), valid = resized(picture.grey, scale), picture.cached(content)
    return patches_of(grey, None if valid is None else resized(valid, scale)[0], count, to_working)


def patches_of(grey: Array, valid: Array | None, count: int, to_working: Array) -> Patches:
    if valid is not None:
        valid = cv2.erode(cv2.compare(valid, 250, cv2.CMP_GT), np.ones((3, 3), np.uint8))
    second = edge_field(grey, valid)
    strength = np.abs(second)
    fourth = second * second / (strength + np.float32(1e-6)) * np.float32(0.7)
    harmonics = cv2.GaussianBlur(cv2.merge([channels(second), channels(fourth)]), (0, 0), 0.4 * CELL)
    # A corner is where strong edges of different orientations meet, and so cancel in the second harmonic.
    corners = cv2.GaussianBlur(strength, (0, 0), 1.5) - np.hypot(
        *cv2.split(cv2.GaussianBlur(channels(second), (0, 0), 1.5))
    )
    cell = max(4, round((np.count_nonzero(strength) / count) ** 0.5))
    if valid is not None:
        corners[valid == 0] = 0
    return Patches(harmonics, cell_maxima(corners - np.float32(0.02), cell)[0].astype(np.float64), to_working)
