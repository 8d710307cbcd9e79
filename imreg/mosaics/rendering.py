"""A mosaic's pixels, one block at a time. What a block needs of the other images is worked out first, on thumbnails."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.pyramid_tiff import TILE
from imreg.files.rasters.raster import Metadata, Raster, as_shown
from imreg.images.labels import for_resampling
from imreg.images.warp import PLAIN, Sampling, in_range
from imreg.mosaics.fixed import FixedPattern, fixed_pattern, sampled_from, sketch_of
from imreg.mosaics.footprints import Footprints, nearest_samples
from imreg.mosaics.joins import Joins
from imreg.mosaics.layout import STAGES, Layout
from imreg.mosaics.photometry import Tones
from imreg.mosaics.thumbnails import Image, Thumbnail, resampled
from imreg.mosaics.tiles import Recent, Tile
from imreg.threads import each

AT_ONCE = 8  # blocks that are in memory together
NEGLIGIBLE = 1e-3  # an image with a smaller share of a pixel's weight has no part in it


class Block(NamedTuple):
    """A block of the mosaic: its top left pixel, its (h, w, bands) values, and the mask of what any image covers."""

    left: int
    top: int
    values: Array
    valid: Array


class Renderer:
    """Without `blend`, each pixel is the nearest sample of one image, unchanged.

    Attributes:
        kind: a raster of one pixel, with the mosaic's type, bands and metadata.
        notes: warnings.
        joins: the seams and the corrections.
    """

    def __init__(
        self,
        layout: Layout,
        tiles: list[Tile],
        blend: bool,
        fill: Sampling = PLAIN,
        advance: Callable[[str], None] = lambda doing: None,
    ):
        self.layout = layout
        self._tiles = {tile.index: tile for tile in tiles}
        self._advance = advance
        first, sampling, notes = for_resampling(tiles[0].raster(), PLAIN if blend else Sampling("nearest"))
        self.blends = sampling.interpolation != "nearest" and not first.is_bilevel
        self.notes = [f"{tiles[0].name} {note}".replace("--interpolation nearest", "--no-blend") for note in notes]
        self.kind = _kind_of(as_shown(first) if first.palette is None else first, layout, tiles[0].index)
        self._ground = self._hole = fill.ground(self.kind)  # outside all images, and where their samples are missing
        if fill.fill is None and self.kind.nodata is None and self.kind.samples.dtype.kind == "f":
            self._hole = np.full((), np.nan, self.kind.samples.dtype)
        self._has_mask = first.mask is not None
        if first.grid.geotiff and not self.kind.grid.geotiff:
            self.notes.append("the mosaic has no georeference, since the images were not merely shifted or turned")
        self._images = Recent(partial(_read, layout=layout, kind=self.kind), _bytes_of)
        self._footprints = Footprints(layout, list(self._tiles))
        thumbnails, fixed = self._surveyed()
        self._tones = Tones.of(self.kind, thumbnails)
        self.joins = Joins(layout, thumbnails, fixed, self._tones if self.blends else None, advance)
        self._wiped = Recent(self._without_marks, _bytes_of)

    def blocks(self) -> Iterator[Block]:
        """Yield the blocks in Z-order, so that those which need the same images follow each other."""
        width, height = self.layout.size

        def block_at(corner: tuple[int, int]) -> Block:
            top, left = corner
            return self.block(left, top, min(TILE, width - left), min(TILE, height - top))

        corners = sorted(product(range(0, height, TILE), range(0, width, TILE)), key=_z_order)
        for start in range(0, len(corners), AT_ONCE):
            self._advance("rendering")
            yield from each(block_at, corners[start : start + AT_ONCE], 2)

    def whole(self) -> tuple[Raster, Array]:
        samples = np.empty((*self.layout.size[::-1], self.kind.bands), self.kind.samples.dtype)
        valid = np.empty(samples.shape[:2], bool)
        for left, top, values, shown in self.blocks():
            window = np.s_[top : top + len(values), left : left + values.shape[1]]
            samples[window], valid[window] = values, shown
        samples = samples if self.kind.bands > 1 else samples[..., 0]
        return replace(self.kind, samples=samples, mask=valid if self._has_mask else None), valid

    def block(self, left: int, top: int, width: int, height: int, step: int = 1) -> Block:
        """A window of the picture that has every `step`th pixel of the mosaic."""
        dtype = self.kind.samples.dtype
        values = np.zeros((height, width, self.kind.bands), np.result_type(dtype, np.float32) if self.blends else dtype)
        weight = np.zeros((height, width), np.float32)
        is_reached = np.zeros((height, width, 1), bool)  # by an image that has holes
        layers = [
            (image, window, places, self._at(image, self.joins.weights[image], places) * is_inside)
            for image, window, places, is_inside in self._footprints.within(left, top, width, height, step)
        ]
        for image, window, places, share in sorted(layers, key=lambda layer: -float(layer[3].max())):
            if (share < NEGLIGIBLE * weight[window]).all(where=share > 0):  # others hide it, so it need not be read
                continue
            source = self._source(image)
            if source.valid is not None:
                is_reached[window] |= (share > 0)[..., None]
                share = share * (nearest_samples(source.inner if self.blends else source.valid, places) > 0)
            if self.blends:
                _mix(values[window], weight[window], self._corrected(image, source, places), share)
            else:
                wins = share > weight[window]
                np.copyto(values[window], nearest_samples(source.bands, places), where=wins[..., None])
                np.maximum(weight[window], share, out=weight[window])
        if self.blends:
            values = in_range(values, dtype)
            values = values if self.kind.bits is None else np.minimum(values, 2**self.kind.bits - 1)
        ground = np.where(is_reached, self._hole, self._ground) if is_reached.any() else self._ground
        return Block(left, top, np.where((weight > 0)[..., None], values.astype(dtype), ground), weight > 0)

    def _surveyed(self) -> tuple[dict[int, Thumbnail], tuple[FixedPattern, list[int]] | None]:
        """Read each image once. Returns the thumbnails; and anything fixed in the frame, with that frame's images."""
        shapes = {image: tuple(self.layout.shapes[image].tolist()) for image in self._tiles}
        sample = sampled_from(shapes)
        sketches = {}

        def thumbnail(image: int) -> Thumbnail:
            self._advance("reading")
            source = self._images(self._tiles[image])
            if image in sample:
                sketches[image] = sketch_of(source.raster)
            return Thumbnail.of(source, len(self._tiles))

        thumbnails = dict(zip(self._tiles, each(thumbnail, self._tiles, 2), strict=True))
        pattern = fixed_pattern([sketches[image] for image in sample])
        alike = [image for image, shape in shapes.items() if shape == shapes[sample[0]]]
        return thumbnails, None if pattern is None else (pattern, alike)

    def _source(self, image: int) -> Image:
        read = self._wiped if self.blends and self.joins.wiped.get(image) else self._images
        return read(self._tiles[image])

    def _without_marks(self, tile: Tile) -> Image:
        source = self._images(tile)
        for bar in self.joins.wiped[tile.index]:
            source = bar.wiped(source)
        return source

    def _at(self, image: int, field: Array, places: Array) -> Array:
        """Sample a field that has the size of the image's thumbnail, at `places` in the full image's pixels."""
        scales = self.joins.thumbnails[image].scales
        small = cv2.transform(places, np.column_stack([np.diag(scales), (scales - 1) / 2]))
        return resampled(field, small, cv2.INTER_LINEAR).reshape(*places.shape[:2], *field.shape[2:])

    def _corrected(self, image: int, source: Image, places: Array) -> Array:
        values = _interpolated(source, places)
        gains = self.joins.gains(image)
        offsets = self.joins.offsets[image]
        is_colour = np.arange(self.kind.bands) != self.kind.alpha
        bands = slice(None) if is_colour.all() else is_colour
        colours = values[..., bands]
        if gains is not None:
            colours = self._tones.scaled(colours, self._at(image, gains, places))
        if offsets is not None:
            rates = self._at(image, offsets.rates, places)
            colours = self._tones.shifted(colours, rates * (np.abs(colours) + offsets.floor))
        values[..., bands] = colours
        return values


def _interpolated(source: Image, places: Array) -> Array:
    """(h, w, bands) floats. Only the part of the image that is needed is converted."""
    last = np.subtract(source.bands.shape[1::-1], 1)
    left, top = np.clip(_extreme(np.min, places) - 2, 0, last).astype(int)
    right, bottom = np.clip(_extreme(np.max, places) + 3, 0, last).astype(int)
    window = np.s_[top : bottom + 1, left : right + 1]
    part = source.bands[window].astype(np.result_type(source.bands.dtype, np.float32))
    if source.valid is not None:
        part[source.valid[window] == 0] = 0
    return resampled(part, places - np.array([left, top], np.float32), cv2.INTER_CUBIC)


def _mix(mean: Array, weight: Array, values: Array, share: Array) -> None:
    """Add values to a running weighted mean, in place. Equal values, or negligible ones, change no bit of it."""
    weight += share
    part = (share / np.maximum(weight, np.float32(1e-30)))[..., None]
    np.add(mean, (values - mean) * part, out=mean, where=part > NEGLIGIBLE)
    np.copyto(mean, values, where=part > 1 - NEGLIGIBLE)


def _bytes_of(image: Image) -> int:
    return image.bands.nbytes


def _read(tile: Tile, layout: Layout, kind: Raster) -> Image:
    raster = as_shown(tile.raster()) if kind.palette is None else tile.raster()
    height, width = raster.extent.shape
    rows, columns = layout.shapes[tile.index]
    if (height, width) != (rows, columns):
        raise InputError(
            f"{tile.name}: it is {width} x {height} pixels, and the mosaic has {columns} x {rows} in its place"
        )
    if raster.make_up != kind.make_up:
        raise InputError(
            f"{tile.name}: it has {raster.make_up}, and the first image {kind.make_up}; convert them to one kind"
        )
    if kind.palette is not None and not _share_colours(raster.palette, kind.palette):
        raise InputError(f"{tile.name}: its palette differs from the first image's; convert the images to RGB")
    return Image.of(raster, tile)


def _share_colours(palette: Array | None, other: Array) -> bool:
    """Whether both give each index one colour. A file may leave out the indices that it does not use."""
    return palette is not None and np.array_equal(palette[: len(other), :3], other[: len(palette), :3])


def _z_order(corner: tuple[int, int]) -> int:
    """The bits of the two coordinates, interleaved."""
    return 2 * int(f"{corner[0]:b}", 4) + int(f"{corner[1]:b}", 4)


def _extreme(which: Callable[..., Array], places: Array) -> Array:
    return np.array([which(places[..., axis]) for axis in (0, 1)])


def _kind_of(raster: Raster, layout: Layout, image: int) -> Raster:
    """A one-pixel raster of this image's kind, without what is true of it alone, such as EXIF.

    Its georeference carries over to the mosaic if it lies there merely shifted.
    """
    own = {key: value for key, value in raster.metadata.own.items() if key == "tiff"}
    metadata = Metadata(icc=raster.metadata.icc, own=own)
    grid = raster.grid.unplaced
    if layout.model in STAGES and np.allclose(layout.matrices[image, :2, :2], np.eye(2)):
        left, top = (-layout.to_mosaic(np.zeros(2), image)).tolist()
        grid = replace(grid, geotiff=raster.grid.starting_at(left, top).geotiff)
    return replace(raster, samples=raster.samples[:1, :1].copy(), metadata=metadata, grid=grid, mask=None, notes=())
