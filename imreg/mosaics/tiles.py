"""The images of a mosaic. They are read when they are needed, so that memory does not depend on their number."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import cv2
import numpy as np

from imreg.arrays import Array, median
from imreg.errors import InputError
from imreg.files.rasters.georeference import georeference_of
from imreg.files.rasters.raster import MAX_MEGAPIXELS, Raster
from imreg.files.rasters.stack import band_of
from imreg.files.rasters.tiff_series import read_series
from imreg.files.tables.tile_positions import described_alone
from imreg.images.picture import Picture, make_picture
from imreg.images.reading import masked, read_raster
from imreg.images.resample import VALID, resized, valid_at
from imreg.keypoints.prepared import PreparedImage, picture_of
from imreg.mosaics.fixed import at_size, sketch_of
from imreg.mosaics.frames import VideoFrame
from imreg.mosaics.lens import focal_length_of

WORKING_AREA = 4_500_000  # pixels; a larger image is linked at this size
KEPT_BYTES, LEAST_KEPT = 250_000_000, 12  # in a dense survey, about so many images meet within a few blocks
HOLE_RIM = 25  # pixels across the rim of a masked area, over which the image continues smoothly
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Tile:
    """One image of a mosaic, not yet read.

    Attributes:
        source: an image as for `match`.
        channel: the one used for registration.
        series: picks one image of an OME-TIFF.
        frame: picks one frame of a video.
        mask: the user's, False where a pixel is neither linked nor drawn.
        fixed: a smaller mask, True on what is fixed in the frame and so must not be linked.
        is_flipped: it is linked with its rows in reverse order.
    """

    index: int
    name: str
    source: Any
    channel: int | None = None
    max_megapixels: float = MAX_MEGAPIXELS
    series: int | None = None
    frame: VideoFrame | None = None
    mask: Array | None = None
    fixed: Array | None = None
    is_flipped: bool = False

    @property
    def path(self) -> Path | None:
        return self.source if isinstance(self.source, Path) else None

    def raster(self) -> Raster:
        if isinstance(self.source, PreparedImage):
            return picture_of(self.source, self.name).raster
        if self.frame is not None:
            return self.frame.raster()
        if self.series is not None:
            return described_alone(read_series(self.source, self.series, self.max_megapixels))
        return described_alone(read_raster(self.source, self.name, self.max_megapixels)[1])

    def check_mask(self, shape: tuple[int, int]) -> None:
        if self.mask is not None and self.mask.shape != shape:
            height, width = shape
            rows, columns = self.mask.shape
            raise InputError(f"{self.name}: it is {width} x {height} pixels, and the mask is {columns} x {rows}")


class WorkingImage(NamedTuple):
    """A tile in grey at its working size, the matrix into that, and the tile's own (height, width).

    Attributes:
        is_south_up: None unless the tile is a map.
        sketch: what `fixed_pattern` needs of it.
        focal_length: in the tile's own pixels, if its EXIF data give it.
    """

    picture: Picture
    to_working: Array
    shape: tuple[int, int]
    notes: tuple[str, ...]
    is_south_up: bool | None
    sketch: Array
    focal_length: float | None


def view_of(tile: Tile) -> WorkingImage:
    picture = _picture_of(tile)
    grey, to_working = resized(picture.grey, picture.scale_for(WORKING_AREA))
    valid = valid_at(picture.valid, grey.shape)
    if tile.is_flipped:
        grey = cv2.flip(grey, 0)
        valid = None if valid is None else cv2.flip(valid, 0)
    raster = Raster(grey)
    small = Picture(tile.name, raster, raster, grey, None if valid is None else (valid > VALID) * np.uint8(255))
    place = georeference_of(picture.raster.grid)
    is_south_up = None if place is None else bool(np.linalg.det(place.matrix) > 0)
    sketch = sketch_of(picture.shown)
    focal_length = focal_length_of(picture.raster)
    return WorkingImage(small, to_working, picture.shape, picture.raster.notes, is_south_up, sketch, focal_length)


def _picture_of(tile: Tile) -> Picture:
    """The tile with all masked that must not be linked."""
    if isinstance(tile.source, PreparedImage) and tile.channel is None:
        picture = picture_of(tile.source, tile.name)  # with its own mask
    else:
        picture = make_picture(tile.name, band_of(tile.raster(), tile.channel, tile.name))
    tile.check_mask(picture.shape)
    kept = tile.mask
    if tile.fixed is not None:
        is_free = ~at_size(tile.fixed, picture.shape)
        kept = is_free if kept is None else kept & is_free
    if kept is None:
        return picture
    picture = masked(picture, kept)
    # The inside of a hole gets the ground's grey. In another grey, a white page around it would pass for padding.
    is_inside = cv2.dilate(kept.view(np.uint8), np.ones((HOLE_RIM, HOLE_RIM), np.uint8)) == 0
    ground = median(picture.grey[kept][::7]) if kept.any() else 0
    return replace(picture, grey=np.where(is_inside, np.uint8(ground), picture.grey))


class Recent(Generic[T]):
    """A thread-safe cache of `read(tile)`, which drops the least recently used above a number of bytes."""

    def __init__(self, read: Callable[[Tile], T], size: Callable[[T], int]):
        self._read, self._size = read, size
        self._kept: OrderedDict[Tile, T] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def __call__(self, tile: Tile) -> T:
        with self._lock:
            if tile in self._kept:
                self._kept.move_to_end(tile)
                return self._kept[tile]
        value = self._read(tile)
        with self._lock:
            if tile not in self._kept:
                self._bytes += self._size(value)
            self._kept[tile] = value
            while self._bytes > KEPT_BYTES and len(self._kept) > LEAST_KEPT:
                self._bytes -= self._size(self._kept.popitem(last=False)[1])
        return value


class Views(Recent[WorkingImage]):
    def __init__(self) -> None:
        super().__init__(view_of, _bytes_of)

    def __call__(self, tile: Tile) -> WorkingImage:
        """The view with a fresh copy of its picture, so that what a caller caches on it does not stay in memory."""
        view = super().__call__(tile)
        return view._replace(picture=replace(view.picture))


def _bytes_of(view: WorkingImage) -> int:
    arrays = view.picture.grey, view.picture.valid, view.sketch
    return sum(array.nbytes for array in arrays if array is not None)
