"""A mosaic's pixels, one block at a time. What a block needs of the other images is worked out first, on thumbnails."""

from collections import defaultdict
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
from imreg.images.resample import dense_map
from imreg.images.warp import PLAIN, Sampling, in_range
from imreg.mosaics.layout import STAGES, Layout
from imreg.mosaics.photometry import Gains, remainder, samples_of
from imreg.mosaics.seams import cut
from imreg.mosaics.thumbnails import Image, Overlap, Thumbnail, resampled
from imreg.mosaics.tiles import Recent, Tile
from imreg.threads import each

STEP = 16  # pixels between the points of a block that are mapped exactly
FALLBACK = 1e-6  # an image's weight outside its seams, so that it still fills any holes in the image that won there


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
    """

    def __init__(
        self,
        layout: Layout,
        tiles: list[Tile],
        blend: bool,
        fill: Sampling = PLAIN,
        advance: Callable[[str], None] = lambda doing: None,
    ):
        self.layout, self._tiles, self._advance = layout, {tile.index: tile for tile in tiles}, advance
        first, sampling, notes = for_resampling(tiles[0].raster(), PLAIN if blend else Sampling("nearest"))
        self.blends, self.notes = (
            sampling.interpolation != "nearest" and not first.is_bilevel,
            [f"{tiles[0].name} {note}".replace("--interpolation nearest", "--no-blend") for note in notes],
        )
        self.kind = _kind_of(as_shown(first) if first.palette is None else first, layout, tiles[0].index)
        self._ground = self._hole = fill.ground(self.kind)  # outside all images, and where their samples are missing
        if fill.fill is None and self.kind.nodata is None and self.kind.samples.dtype.kind == "f":
            self._hole = np.full((), np.nan, self.kind.samples.dtype)
        self._has_mask = first.mask is not None
        if first.grid.geotiff and not self.kind.grid.geotiff:
            self.notes.append("the mosaic has no georeference, since the images were not merely shifted or turned")
        self._images = Recent(partial(_read, layout=layout, kind=self.kind), lambda image: image.bands.nbytes)
        self._thumbnails = dict(zip(self._tiles, each(self._thumbnail, tiles, 2), strict=True))
        self._boxes = np.array(
            [[*(points := layout.outline(image)).min(axis=0), *points.max(axis=0)] for image in self._tiles]
        )
        pairs = list(layout.overlaps(np.array(list(self._tiles))))
        self._gains = self._evened(pairs) if self.blends else None
        self._offsets, self._masks = self._joined(pairs)

    def blocks(self) -> Iterator[Block]:
        """Yield the blocks in Z-order, so that those which need the same images follow each other."""
        (width, height), batch = self.layout.size, 8
        corners = sorted(product(range(0, height, TILE), range(0, width, TILE)), key=_z_order)
        for start in range(0, len(corners), batch):
            self._advance("rendering")
            yield from each(
                lambda at: self.block(at[1], at[0], min(TILE, width - at[1]), min(TILE, height - at[0])),
                corners[start : start + batch],
                2,
            )

    def whole(self) -> tuple[Raster, Array]:
        samples = np.empty((*self.layout.size[::-1], self.kind.bands), self.kind.samples.dtype)
        valid = np.empty(samples.shape[:2], bool)
        for left, top, values, shown in self.blocks():
            window = np.s_[top : top + len(values), left : left + values.shape[1]]
            samples[window], valid[window] = values, shown
        samples = samples if self.kind.bands > 1 else samples[..., 0]
        return replace(self.kind, samples=samples, mask=valid if self._has_mask else None), valid

    def _thumbnail(self, tile: Tile) -> Thumbnail:
        self._advance("reading")
        return Thumbnail.of(self._images(tile), len(self._tiles))

    def _evened(self, pairs: list[tuple[int, int]]) -> Gains:
        """Solve for the gains, and apply them to the thumbnails."""
        dtype, thumbnails = self.kind.samples.dtype, self._thumbnails
        ceiling = 2.0 ** (self.kind.bits or 8 * dtype.itemsize) - 1 if dtype.kind == "u" else np.inf
        parts = [samples_of(Overlap(self.layout, thumbnails, *pair), pair, len(pairs)) for pair in pairs]
        gains = Gains(self.layout, thumbnails, parts, ceiling)
        for image, thumbnail in thumbnails.items():
            thumbnail.values = gains.applied(thumbnail.values, gains.of(image, thumbnail.valid.shape))
        return gains

    def _joined(self, pairs: list[tuple[int, int]]) -> tuple[dict[int, Array], dict[int, Array]]:
        """Cut the seams. Returns each image's blending offsets and its weight map, which is high within its seams.

        Both have the size of the image's thumbnail.
        """
        thumbnails, neighbours = self._thumbnails, defaultdict(list)
        masks = {image: thumbnail.valid.copy() for image, thumbnail in thumbnails.items()}
        contrast = float(np.mean([4 * thumbnail.values.std() for thumbnail in thumbnails.values()])) or 1.0
        for first, second in pairs:
            self._advance("finding seams")
            overlaps = Overlap(self.layout, thumbnails, first, second), Overlap(self.layout, thumbnails, second, first)
            cut(*overlaps, masks[first], masks[second], contrast)
            neighbours[first].append(second)
            neighbours[second].append(first)

        def offsets(image: int) -> Array:
            return remainder(
                thumbnails[image], [Overlap(self.layout, thumbnails, image, other) for other in neighbours[image]]
            )

        weights = {
            image: cv2.blur(mask * np.float32(1), (3, 3)) ** 2 + FALLBACK * (thumbnails[image].depth + 1)
            for image, mask in masks.items()
        }
        return dict(zip(thumbnails, each(offsets, thumbnails, 2), strict=True)) if self.blends else {}, weights

    def block(self, left: int, top: int, width: int, height: int, step: int = 1) -> Block:
        """A window of the picture that has every `step`th pixel of the mosaic."""
        boxes = self._boxes / step
        dtype, bands = self.kind.samples.dtype, self.kind.bands
        near = ((boxes[:, :2] < (left + width + 1, top + height + 1)) & (boxes[:, 2:] > (left - 2, top - 2))).all(
            axis=1
        )
        layers = filter(
            None,
            (
                self._layer(image, left, top, width, height, step)
                for image in np.array(list(self._tiles))[near].tolist()
            ),
        )
        total = np.zeros((height, width, bands), np.result_type(dtype, np.float32) if self.blends else dtype)
        weight, is_covered = np.zeros((height, width), np.float32), np.zeros((height, width, 1), bool)
        for image, window, places, share in sorted(layers, key=lambda layer: -float(layer[3].max())):
            if (share < 1e-3 * weight[window]).all(where=share > 0):  # others hide it, so it need not be read
                continue
            source = self._images(self._tiles[image])
            if source.valid is not None:
                is_covered[window] |= (share > 0)[..., None]
                share = share * (_nearest(source.inner if self.blends else source.valid, places) > 0)
            if self.blends:
                total[window] += self._corrected(image, source, places) * share[..., None]
                weight[window] += share
            else:
                np.copyto(total[window], _nearest(source.bands, places), where=(share > weight[window])[..., None])
                np.maximum(weight[window], share, out=weight[window])
        if self.blends:
            total = in_range(total / np.maximum(weight, np.float32(1e-30))[..., None], dtype)
            total = total if self.kind.bits is None else np.minimum(total, 2**self.kind.bits - 1)
        ground = np.where(is_covered, self._hole, self._ground) if is_covered.any() else self._ground
        return Block(left, top, np.where((weight > 0)[..., None], total.astype(dtype), ground), weight > 0)

    def _layer(
        self, image: int, left: int, top: int, width: int, height: int, step: int
    ) -> tuple[int, tuple[slice, slice], Array, Array] | None:
        """The window of a block that an image covers, with each pixel's coordinates in the image and its weight."""
        places = dense_map(
            lambda points: self.layout.from_mosaic(step * points, image), left, top, width, height, max(STEP // step, 1)
        )
        inside = cv2.inRange(places, (-0.5, -0.5), tuple((self.layout.shapes[image, ::-1] - 0.5).tolist()))
        x, y, across, down = cv2.boundingRect(inside)
        if not across:
            return None
        window = np.s_[y : y + down, x : x + across]
        share = self._at(image, self._masks[image], places[window]) * (inside[window] > 0)
        return image, window, places[window], share

    def _at(self, image: int, field: Array, places: Array) -> Array:
        """Sample a field that has the size of the image's thumbnail, at `places` in the full image's pixels."""
        scales = self._thumbnails[image].scales
        small = cv2.transform(places, np.column_stack([np.diag(scales), (scales - 1) / 2]))
        return resampled(field, small, cv2.INTER_LINEAR).reshape(*places.shape[:2], *field.shape[2:])

    def _corrected(self, image: int, source: Image, places: Array) -> Array:
        assert self._gains is not None
        last = self.layout.shapes[image, ::-1] - 1
        (left, top), (right, bottom) = (
            np.clip(end, 0, last).astype(int) for end in (_extreme(np.min, places) - 2, _extreme(np.max, places) + 3)
        )
        part = source.bands[top : bottom + 1, left : right + 1].astype(np.result_type(source.bands.dtype, np.float32))
        part = (
            part
            if source.valid is None
            else np.where(source.valid[top : bottom + 1, left : right + 1, None] > 0, part, 0)
        )
        values = resampled(part, places - np.array([left, top], np.float32), cv2.INTER_CUBIC)
        gains, offsets = (
            self._at(image, field, places)
            for field in (self._gains.of(image, self._masks[image].shape), self._offsets[image])
        )
        colours = (
            [band for band in range(self.kind.bands) if band != self.kind.alpha]
            if self.kind.alpha is not None
            else slice(None)
        )
        values[..., colours] = self._gains.applied(values[..., colours], gains) + offsets
        return values


def _read(tile: Tile, layout: Layout, kind: Raster) -> Image:
    raster = as_shown(tile.raster()) if kind.palette is None else tile.raster()
    if raster.samples.shape[:2] != tuple(shape := layout.shapes[tile.index]):
        sizes = ("{1} x {0}".format(*option) for option in (raster.extent.shape, shape))
        raise InputError(f"{tile.name}: it is {next(sizes)} pixels, and the mosaic has {next(sizes)} in its place")
    if raster.make_up != kind.make_up:
        raise InputError(
            f"{tile.name}: it has {raster.make_up}, and the first image {kind.make_up}; convert them to one kind"
        )
    if kind.palette is not None and not _share_colours(raster.palette, kind.palette):
        raise InputError(f"{tile.name}: its palette differs from the first image's; convert the images to RGB")
    return Image.of(raster, tile.name)


def _share_colours(palette: Array | None, other: Array) -> bool:
    """Whether both give each index one colour. A file may leave out the indices that it does not use."""
    return palette is not None and np.array_equal(palette[: len(other), :3], other[: len(palette), :3])


def _z_order(corner: tuple[int, int]) -> int:
    """The bits of the two coordinates, interleaved."""
    return 2 * int(f"{corner[0]:b}", 4) + int(f"{corner[1]:b}", 4)


def _extreme(which: Callable[..., Array], places: Array) -> Array:
    return np.array([which(places[..., axis]) for axis in (0, 1)])


def _nearest(image: Array, places: Array) -> Array:
    x, y = (np.floor(places[..., axis] + 0.5).clip(0, image.shape[1 - axis] - 1).astype(np.intp) for axis in (0, 1))
    return image[y, x]


def _kind_of(raster: Raster, layout: Layout, image: int) -> Raster:
    """A one-pixel raster of this image's kind, without what is true of it alone, such as EXIF.

    Its georeference carries over to the mosaic if it lies there merely shifted.
    """
    metadata = Metadata(
        icc=raster.metadata.icc, own={"tiff": raster.metadata.own["tiff"]} if "tiff" in raster.metadata.own else {}
    )
    grid = raster.grid.unplaced
    if layout.model in STAGES and np.allclose(layout.matrices[image, :2, :2], np.eye(2)):
        left, top = (-layout.to_mosaic(np.zeros(2), image)).tolist()
        grid = replace(grid, geotiff=raster.grid.starting_at(left, top).geotiff)
    return replace(raster, samples=raster.samples[:1, :1].copy(), metadata=metadata, grid=grid, mask=None, notes=())
