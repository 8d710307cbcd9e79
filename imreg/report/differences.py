"""Showing where the aligned images differ."""

import cv2
import numpy as np

from imreg.files.rasters.raster import Raster
from imreg.results.parts import outlines_of, pictures_of
from imreg.results.registration import Registration


def difference_mask(copies: list[Registration]) -> Raster:
    """A mask in the scene's coordinates and grid: 255 where any copy differs, else 0."""
    scene = pictures_of(copies[0])[1]
    mask = np.zeros(scene.shape, np.uint8)
    for outline in (outline for copy in copies for outline in outlines_of(copy)):
        cv2.fillPoly(mask, [np.rint(outline).astype(np.int32)], 255)
    return Raster(mask, grid=scene.raster.grid)
