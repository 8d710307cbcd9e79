"""Small copies of a mosaic's images, and their overlaps. Gains, shading and seams are all worked out on these."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.files.rasters.raster import Raster
from imreg.images.picture import make_picture
from imreg.images.resample import dense_map, sampled
from imreg.mosaics.layout import Layout

# A thumbnail has up to AREA pixels. With many images they share ALL_SAMPLES values, down to LEAST_AREA pixels each.
AREA, ALL_SAMPLES, LEAST_AREA = 220**2, 20e6, 40**2


@dataclass(frozen=True, eq=False)
class Image:
    """A tile as it is rendered, and its validity mask, which is None if all pixels are valid."""

    raster: Raster
    valid: Array | None

    @classmethod
    def of(cls, raster: Raster, name: str) -> "Image":
        has_holes = raster.alpha is not None or raster.nodata is not None or raster.mask is not None
        return cls(raster, make_picture(name, raster).valid if has_holes or raster.samples.dtype.kind == "f" else None)

    @cached_property
    def inner(self) -> Array:
        """The mask of the pixels whose cubic kernel meets only valid ones."""
        return cv2.erode(self.valid, np.ones((5, 5), np.uint8))

    @property
    def bands(self) -> Array:
        """(h, w, bands)."""
        return np.atleast_3d(self.raster.samples)


@dataclass(eq=False)
class Thumbnail:
    """(h, w, bands) `values` without any alpha, their 0-or-1 validity mask, and the `scales` along x and y."""

    values: Array
    valid: Array
    scales: Array

    @classmethod
    def of(cls, image: Image, count: int) -> "Thumbnail":
        """The thumbnail of an image. `count` is the number of images, which share ALL_SAMPLES."""
        height, width, bands = image.bands.shape
        scale = min((np.clip(ALL_SAMPLES / (count * bands), LEAST_AREA, AREA) / (height * width)) ** 0.5, 1.0)
        size, step = (max(round(scale * width), 1), max(round(scale * height), 1)), max(int(0.25 / scale), 1)

        def small(band: Array) -> Array:
            values = np.nan_to_num(band[step // 2 :: step, step // 2 :: step].astype(np.float32), posinf=0, neginf=0)
            return cv2.resize(values, size, interpolation=cv2.INTER_AREA)

        values = np.dstack([small(image.bands[..., band]) for band in range(bands) if band != image.raster.alpha])
        valid = np.ones(size[::-1], np.uint8) if image.valid is None else (small(image.valid) > 254.9).view(np.uint8)
        return cls(values * valid[..., None], valid, np.divide(size, (width, height)))

    def to_small(self, points: Array) -> Array:
        return (points + 0.5) * self.scales - 0.5

    def to_full(self, points: Array) -> Array:
        return (points + 0.5) / self.scales - 0.5

    @cached_property
    def depth(self) -> Array:
        """Each pixel's distance from the border or the nearest invalid pixel, which is its weight for feathering."""
        return cv2.distanceTransform(np.pad(self.valid, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]


class Overlap:
    """The overlap of two thumbnails, as a `window` of the `own` one and those pixels' `places` in the `other`."""

    def __init__(self, layout: Layout, thumbnails: dict[int, Thumbnail], image: int, neighbour: int):
        self.own, self.other = own, other = thumbnails[image], thumbnails[neighbour]
        places = dense_map(
            lambda points: other.to_small(layout.between(own.to_full(points), image, neighbour)),
            0,
            0,
            own.valid.shape[1],
            len(own.valid),
            step=8,
        )
        is_shared = (sampled(other.valid * np.float32(1), places) > 0.99) & (own.valid > 0)
        left, top, width, height = cv2.boundingRect(is_shared.view(np.uint8))
        self.window = np.s_[top : top + max(height, 1), left : left + max(width, 1)]
        self.places, self.is_shared = places[self.window], is_shared[self.window]

    def seen(self, image: Array) -> Array:
        """Resample an image that has the other thumbnail's size into the window."""
        return sampled(image, self.places) if image.ndim == 2 else resampled(image, self.places, cv2.INTER_LINEAR)


def resampled(image: Array, places: Array, kernel: int) -> Array:
    """The image remapped to (h, w, bands), in groups of four bands since OpenCV takes no more."""
    bands = np.atleast_3d(image)
    groups = (np.ascontiguousarray(bands[..., start : start + 4]) for start in range(0, bands.shape[2], 4))
    parts = [cv2.remap(group, places, None, kernel, borderMode=cv2.BORDER_REPLICATE) for group in groups]
    return np.atleast_3d(parts[0]) if len(parts) == 1 else np.dstack(parts)
