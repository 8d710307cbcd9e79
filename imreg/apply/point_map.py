"""What a result and a mosaic have in common when they move points: a function between two images."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imreg.arrays import Move
from imreg.files.rasters.georeference import Georeference, georeference_of
from imreg.files.rasters.grid import Extent
from imreg.results.alignment import Alignment
from imreg.results.records import ROLES

BEND = 0.5  # pixels; an edge that curves by more than this when it is moved gets further vertices
POINT_SET_BEND = 0.001  # the same without pixels, as a share of the point set's size


class ImagePlane(NamedTuple):
    """An image that points lie on: its name in messages, its (height, width), and its pixels' place and size in um."""

    name: str
    shape: tuple[int, int]
    georeference: Georeference | None
    pixel_size: tuple[float, float] | None

    @classmethod
    def of(cls, name: str, extent: Extent) -> "ImagePlane":
        return cls(name, extent.shape, georeference_of(extent.grid), extent.grid.pixel_size)


@dataclass(frozen=True)
class PointMap:
    """Takes (n, 2) points from the first of two images to the second, in pixels with their centres on whole numbers.

    A match of point sets has no `images`, and works in the points' own unit.
    """

    forward: Move
    backward: Move
    images: tuple[ImagePlane, ImagePlane] | None
    tolerance: float = BEND

    @classmethod
    def of(cls, alignment: Alignment) -> "PointMap":
        if alignment.extents is None:
            size = float(np.ptp(alignment.corners, axis=0).max())
            return cls(alignment.forward, alignment.backward, None, POINT_SET_BEND * size)
        template, scene = map(ImagePlane.of, ROLES, alignment.extents)
        return cls(alignment.forward, alignment.backward, (template, scene))

    def inverted(self) -> "PointMap":
        return PointMap(self.backward, self.forward, self.images and self.images[::-1], self.tolerance)

    def counting_from(self, centre: float) -> Move:
        """`forward`, for a program that gives the first pixel's centre these coordinates."""
        if self.images is None:
            return self.forward
        return lambda points: self.forward(points - centre) + centre
