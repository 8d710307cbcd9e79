"""Descriptors that survive a change of sensor or light: large patches of unsigned edge orientation.

Such a patch has no reliable orientation or size of its own. But the field is steerable: rotating the image only rotates
the sampling grid and multiplies each harmonic by a constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imreg.arrays import Array, project
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Graph
from imreg.images.fields import cell_maxima
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.regions import content, valid_region
from imreg.images.resample import VALID, valid_at
from imreg.native.edge_field import edge_field
from imreg.native.edge_harmonics import edge_descriptors, edge_harmonics

CELL = 7.0  # working pixels between a patch's samples; a patch is eight across
NOISE = 1.6  # working pixels
FAINTEST_CORNER = 0.02  # in the units of the edge field, whose strongest edges approach 1
LEAST_SPACING = 4  # working pixels; each square of at least this side gives one patch
_STEPS = np.arange(8) - 3.5
_GRID = CELL * np.array([x + 1j * y for y in _STEPS for x in _STEPS if x * x + y * y < 15])  # the square's inner disc


@dataclass(frozen=True)
class Patches:
    """The patches around the corners of an image at its working size."""

    harmonics: Array  # the second and fourth harmonics of edge orientation, pooled over a cell, as four channels
    points: Array  # whole pixels
    to_working: Array

    @cached_property
    def upright(self) -> Array:
        return self.describe([0.0])[0]

    def describe(self, turns: Sequence[float]) -> Array:
        """(turns, patches, length) unit descriptors, on a grid that is rotated by each of `turns`, in radians."""
        return edge_descriptors(self.harmonics, self.points, _GRID, np.array(turns))

    def graph(self, picture: Picture | None = None) -> Graph:
        scale = self.to_working[0, 0]
        positions = project(np.linalg.inv(self.to_working), self.points)
        frames = np.broadcast_to(np.eye(2) * CELL / scale, (len(positions), 2, 2))
        return delaunay_graph(positions, region=picture and valid_region(picture), frames=frames, noise=NOISE / scale)


def patches(picture: Picture, scale: float, count: int) -> Patches:
    """About `count` patches of the picture at `scale`."""
    grey, to_working = reduced(picture, scale)
    return patches_of(grey, valid_at(picture.cached(content), grey.shape), count, to_working)


def patches_of(grey: Array, valid: Array | None, count: int, to_working: Array) -> Patches:
    if valid is not None:
        valid = cv2.erode(cv2.compare(valid, VALID, cv2.CMP_GT), np.ones((3, 3), np.uint8))
    field = edge_field(grey, valid)
    harmonics, corners = edge_harmonics(field)
    if valid is not None:
        corners[valid == 0] = 0
    edge_area = np.count_nonzero(np.abs(field) > 0)
    spacing = max(LEAST_SPACING, round((edge_area / count) ** 0.5))
    points, _ = cell_maxima(corners - np.float32(FAINTEST_CORNER), spacing)
    return Patches(harmonics, points.astype(np.float64), to_working)
