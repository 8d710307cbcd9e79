"""What `stitch` returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array
from imreg.errors import ImregError, InputError, NotFoundError
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.stored import MOSAIC
from imreg.images.warp import Fill, Sampling
from imreg.keypoints.prepared import Image
from imreg.mosaics.cropping import cropped
from imreg.mosaics.layout import Layout
from imreg.mosaics.listing import tiles_of
from imreg.mosaics.preview import Preview, encoded
from imreg.mosaics.records import saved_record
from imreg.mosaics.rendering import Renderer
from imreg.mosaics.tiles import Tile
from imreg.results.registration import points_to_map

MOST_RENDERED_PIXELS = 4 * MAX_MEGAPIXELS * 1e6  # in one array; a file is written in blocks, and has no such limit
NOTEBOOK_AREA = 160_000  # pixels, which take under half a megabyte even if they do not compress


class Seam(NamedTuple):
    """A link between two images, with the method that found it, its number of ties, and their median pixel error."""

    first: int
    second: int
    source: str
    ties: int
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class Mosaic:
    """Where each image lies in one picture. True if all were placed. Images go by their numbers, counted from 0.

    Attributes:
        warnings: sentences on what was left out, and on what to know before trusting the rest.
        seams: for each link, its `first` and `second` image, its `source`, its number of `ties`, and their median
            `error` in pixels.
    """

    _layout: Layout
    _tiles: tuple[Tile, ...]
    _groups: tuple[tuple[int, ...], ...]
    _implied: tuple[int, ...]
    seams: tuple[Seam, ...]
    warnings: tuple[str, ...]

    def __bool__(self) -> bool:
        return bool(self.placed.all())

    def __repr__(self) -> str:
        width, height = self.size
        return f"Mosaic({self.placed.sum()} of {len(self._tiles)} images, {self.model}, {width} x {height})"

    @property
    def placed(self) -> Array:
        """(n,) bool: which images are in the mosaic."""
        return np.isin(np.arange(len(self._tiles)), self._groups[0])

    @property
    def implied(self) -> Array:
        """(n,) bool: which images were placed by their given positions, since no link joins them to the main group."""
        return np.isin(np.arange(len(self._tiles)), self._implied)

    @property
    def groups(self) -> list[list[int]]:
        """The images that belong together. The first group is the mosaic, and the others were left out."""
        return [list(group) for group in self._groups]

    @property
    def model(self) -> str:
        return self._layout.model

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        return self._layout.size

    @property
    def focal_length(self) -> float | None:
        """The focal length in pixels if the camera turned, and otherwise None."""
        return self._layout.radius if self._layout.is_turning else None

    def map_points(self, points: ArrayLike, source: int | None, target: int | None = None) -> Array:
        """Map points from one image to another, or to or from the mosaic.

        Args:
            points: x, y in pixels, of any shape (..., 2).
            source, target: the numbers of two images. None stands for the mosaic.

        Returns:
            The points in the target, in the same shape. What lies behind the target's camera is NaN.

        Raises:
            InputError: if the points have another shape, or there is no such image.
            NotFoundError: if an image was left out of the mosaic.
        """
        values = points_to_map(points)
        layout = self._layout
        ours, theirs = (None if image is None else self._number(image) for image in (source, target))
        if ours is None:
            return values if theirs is None else layout.from_mosaic(values, theirs)
        return layout.to_mosaic(values, ours) if theirs is None else layout.between(values, ours, theirs)

    def render(
        self,
        images: Iterable[Image] | str | os.PathLike[str] | None = None,
        *,
        blend: bool = True,
        fill: Fill = None,
        crop: bool = False,
    ) -> tuple[Array, Array]:
        """The picture, with the images' dtype and bands, and the boolean mask of the pixels that any of them covers.

        Args:
            images: a replacement of the same size for each stitched image, such as another channel; given as
                for `stitch`, and in the same order. By default the stitched images themselves.
            blend: False leaves the values untouched: each pixel is one image's nearest sample, with no gain.
            fill: the value where no image lies, or one for each band. By default 0, or the images' nodata.
            crop: True gives only the largest upright rectangle in which every pixel is covered.

        Returns:
            The picture and its mask.

        Raises:
            InputError: if an image cannot be read or does not fit, or the picture is too large for one array.
            NotFoundError: if no image was placed.
        """
        width, height = self.size
        if width * height > MOST_RENDERED_PIXELS:
            raise InputError(f"{width} x {height} pixels is too large for one array; save it, and use imreg apply")
        tiles = None if images is None else tiles_of(images)
        if tiles is not None and len(tiles) != len(self._tiles):
            raise InputError(f"the mosaic has {len(self._tiles)} images, not {len(tiles)}")
        renderer = renderer_of(cropped_mosaic(self, tiles) if crop else self, tiles, blend, fill)
        for note in renderer.notes:
            warnings.warn(note, stacklevel=2)
        raster, valid = renderer.whole()
        return raster.samples, valid

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a small JSON file, with no pixels, that `imreg.load` and `imreg apply` read.

        Args:
            path: where. The file appears whole or not at all.

        Raises:
            InputError: if the path is one of the images, or its folder does not exist.
            OSError: if it cannot be written.
        """
        MOSAIC.save(Path(path), saved_record(self, Path(path).parent), inputs=[tile.path for tile in self._tiles])

    def _repr_png_(self) -> bytes | None:
        """A notebook shows the mosaic as a small picture, if its images can still be read."""
        try:
            return encoded(Preview(renderer_of(self, None, True, None), NOTEBOOK_AREA).small, ".png")
        except ImregError:
            return None

    def _number(self, image: int) -> int:
        if not isinstance(image, Integral) or not -len(self._tiles) <= image < len(self._tiles):
            raise InputError(f"an image goes by its number, from 0 to {len(self._tiles) - 1}, not {image!r}")
        if (number := int(image) % len(self._tiles)) not in self._groups[0]:
            raise NotFoundError(f"{self._tiles[number].name} was not placed")
        return number


def parts_of(mosaic: Mosaic) -> tuple[Layout, tuple[Tile, ...]]:
    """For the package's own use."""
    return mosaic._layout, mosaic._tiles


def renderer_of(
    mosaic: Mosaic,
    tiles: Sequence[Tile] | None,
    blend: bool,
    fill: Fill,
    advance: Callable[[str], None] = lambda doing: None,
) -> Renderer:
    """A renderer for the mosaic's own tiles, or for other `tiles` that take their places."""
    return Renderer(mosaic._layout, _placed_tiles(mosaic, tiles), blend, Sampling(fill=fill), advance)


def cropped_mosaic(mosaic: Mosaic, tiles: Sequence[Tile] | None = None) -> Mosaic:
    """The mosaic on a smaller canvas, which its own tiles or these others cover wholly."""
    return replace(mosaic, _layout=cropped(mosaic._layout, _placed_tiles(mosaic, tiles)))


def _placed_tiles(mosaic: Mosaic, tiles: Sequence[Tile] | None) -> list[Tile]:
    placed = set(mosaic._groups[0])
    chosen = [replace(tile, mask=mosaic._tiles[0].mask) for tile in tiles or mosaic._tiles if tile.index in placed]
    if not chosen:
        raise NotFoundError("no image was placed, so there is nothing to render")
    if any(tile.source is None for tile in chosen):
        raise InputError("this mosaic was made of arrays, and holds no pixels; give render the images")
    return chosen
