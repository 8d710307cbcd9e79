"""What an image file holds: its samples, what they mean, and what it says about them."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.grid import Extent, Grid

MAX_MEGAPIXELS = 500.0
COLOUR_BANDS = {"grey": 1, "negative": 1, "rgb": 3, "cmyk": 4}
SEVERAL_PAGES = "has several pages or frames; using the first, since imreg is two-dimensional"
_USUAL_BANDS = 4  # against the size limit, an image with more bands counts as proportionally larger


@dataclass(frozen=True)
class Metadata:
    """What a file says of the image itself. An output keeps this.

    Attributes:
        text: a PNG's keywords, or a JPEG's or TIFF's comment under "Comment".
        own: for each format, the metadata that only that format can hold, in the terms of its writer.
    """

    exif: bytes | None = None
    xmp: bytes | None = None
    icc: bytes | None = None
    text: dict[str, str] = field(default_factory=dict)
    own: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Raster:
    """Samples as stored, (h, w) or (h, w, bands), with their meaning.

    Attributes:
        colour: what the first bands are. Any further ones are data, except `alpha`. "negative" is grey with 0 as white.
        palette: (n, 3) RGB or (n, 4) RGBA bytes, if the first band holds indices into it.
        bits: the bits per sample, if that is fewer than the samples' type has.
        mask: (h, w) False where a GeoTIFF's internal mask hides the pixel.
        alpha: the band that is opacity.
        nodata: the value that marks a missing sample. NaN always does.
        is_bilevel: the samples are 0 and 255, and were one bit.
        is_mosaic: the samples are those under a Bayer filter.
        notes: warnings about the reading.
        pixel_aspect: of a video's frame, a pixel's width over its height as it is shown.
    """

    samples: Array
    colour: Literal["grey", "negative", "rgb", "cmyk"] = "grey"
    alpha: int | None = None
    nodata: float | None = None
    is_bilevel: bool = False
    is_mosaic: bool = False
    metadata: Metadata = field(default_factory=Metadata)
    grid: Grid = field(default_factory=Grid)
    notes: tuple[str, ...] = ()
    palette: Array | None = None
    bits: int | None = None
    mask: Array | None = None
    pixel_aspect: Fraction = Fraction(1)

    @property
    def bands(self) -> int:
        return 1 if self.samples.ndim == 2 else self.samples.shape[2]

    @property
    def make_up(self) -> str:
        """The bands and the depth, in words. Rasters can be joined or combined if this is the same."""
        bands = "1 band" if self.bands == 1 else f"{self.bands} bands"
        return f"{bands} of {self.samples.dtype}"

    @property
    def size(self) -> tuple[int, int]:
        """(width, height)."""
        return self.samples.shape[1], self.samples.shape[0]

    @property
    def extent(self) -> Extent:
        return Extent((self.samples.shape[0], self.samples.shape[1]), self.grid)


def by_band_count(samples: Array, **more: Any) -> Raster:
    """A raster whose band count gives its colours: two bands are grey and alpha, three are RGB and four are RGBA."""
    count = 1 if samples.ndim == 2 else samples.shape[2]
    alpha = count - 1 if count in (2, 4) else None
    return Raster(samples, "rgb" if count in (3, 4) else "grey", alpha, **more)


def as_shown(raster: Raster) -> Raster:
    """In grey or RGB, as a viewer would show it."""
    if raster.palette is not None:
        return _in_its_colours(raster, raster.palette)
    if raster.bits is not None and raster.bits < 8:
        step = 255 // (2**raster.bits - 1)
        nodata = None if raster.nodata is None else raster.nodata * step
        raster = replace(raster, samples=raster.samples * np.uint8(step), nodata=nodata, bits=None)
    if raster.colour == "negative":
        return _as_positive(raster)
    if raster.colour == "cmyk":
        return _as_rgb(raster)
    return raster


def _full_scale(raster: Raster) -> int:
    if raster.samples.dtype.kind != "u":
        return 1
    return 2 ** (raster.bits or 8 * raster.samples.itemsize) - 1


def _as_positive(raster: Raster) -> Raster:
    bands = np.atleast_3d(raster.samples)
    is_unsigned = bands.dtype.kind == "u"
    light = _full_scale(raster) - bands[..., :1] if is_unsigned else -bands[..., :1]
    shown = np.dstack([light, bands[..., 1:]])
    if raster.nodata is not None:
        shown[bands == raster.nodata] = raster.nodata
    return replace(raster, samples=shown[..., 0] if raster.bands == 1 else shown, colour="grey")


def _as_rgb(raster: Raster) -> Raster:
    """From CMYK, with no colour profile. Any further bands move up by one."""
    samples = raster.samples
    full = _full_scale(raster)
    light = full - samples[..., :4]
    rgb = light[..., :3] * (light[..., 3:] / np.float32(full))
    if samples.dtype.kind == "u":
        rgb = np.rint(rgb)
    alpha = None if raster.alpha is None else raster.alpha - 1
    return replace(raster, samples=np.dstack([rgb.astype(samples.dtype), samples[..., 4:]]), colour="rgb", alpha=alpha)


def _in_its_colours(raster: Raster, palette: Array) -> Raster:
    """Expand palette indices to colours. `nodata` becomes a mask, since other indices may have the same colour."""
    bands = np.atleast_3d(raster.samples)
    mask = raster.mask
    if raster.nodata is not None:
        has_data = bands[..., 0] != raster.nodata
        mask = has_data if mask is None else has_data & mask
    colours = palette.take(bands[..., 0], axis=0, mode="clip")
    samples = np.dstack([colours, bands[..., 1:]]) if raster.bands > 1 else colours
    alpha = None if raster.alpha is None else raster.alpha + 2  # one band has become three
    if palette.shape[1] == 4:
        alpha = 3
    return replace(raster, samples=samples, colour="rgb", alpha=alpha, nodata=None, palette=None, bits=None, mask=mask)


def check_size(width: int, height: int, bands: int, max_megapixels: float) -> None:
    if width * height * max(bands / _USUAL_BANDS, 1) > max_megapixels * 1e6:
        size = f"{width} x {height} pixels"
        if bands > _USUAL_BANDS:
            size += f" of {bands} bands"
        raise InputError(
            f"{size} is past the limit of {max_megapixels:g} megapixels; "
            "raise it with --max-megapixels, or with imreg.prepare(image, max_megapixels=...)"
        )
