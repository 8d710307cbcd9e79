"""The little that a picture of two views needs of each, so that a pose need not keep the images."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.geometry.cameras import Camera
from imreg.geometry.epipolar import Cameras
from imreg.images.picture import Picture
from imreg.images.resample import resized

NO_CAMERA = Camera(np.eye(3))


class ViewThumbnail(NamedTuple):
    """`shape` is that of the image as given. `pixels` are 8-bit grey or RGB, or None if there were only keypoints."""

    name: str
    shape: tuple[int, int]
    pixels: Array | None
    camera: Camera = NO_CAMERA


def thumbnails(pictures: tuple[Picture, Picture], cameras: Cameras | None, side: int) -> tuple[ViewThumbnail, ...]:
    """In grey, with the longer side at most `side` pixels."""
    shown = []
    for picture, camera in zip(pictures, cameras or (NO_CAMERA, NO_CAMERA), strict=True):
        pixels = resized(picture.grey, min(side / max(picture.shape), 1.0))[0]
        shown.append(ViewThumbnail(Path(picture.name).name, picture.shape, pixels, camera))
    return tuple(shown)
