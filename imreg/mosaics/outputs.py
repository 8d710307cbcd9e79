"""Writing a mosaic's picture."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.atomic import atomic, write
from imreg.files.rasters.encode import check_suffix, encode, ending_of
from imreg.files.rasters.pyramid_tiff import write_pyramid
from imreg.files.rasters.raster import MAX_MEGAPIXELS, Raster, as_shown
from imreg.images.warp import Fill, Sampling
from imreg.mosaics.rendering import Renderer
from imreg.mosaics.tiles import Tile
from imreg.sequences.outputs import check_fill

LARGE = 40e6  # samples; a TIFF with more is written tile by tile
WITH_ALPHA = ".png", ".webp", ".tif", ".tiff"


def write_mosaic(renderer: Renderer, path: Path, alpha: bool = False) -> None:
    """A large TIFF, or one named .ome.tif, is a pyramid. Other formats need the whole picture in memory.

    With `alpha`, what no image covers is transparent.
    """

    def finished(samples: Array, valid: Array) -> Raster:
        raster = replace(renderer.kind, samples=samples if samples.shape[2:] != (1,) else samples[..., 0])
        return _with_alpha(raster, valid) if alpha else raster

    width, height = renderer.layout.size
    is_large = width * height * renderer.kind.bands > LARGE or path.name.lower().endswith((".ome.tif", ".ome.tiff"))
    if is_large and ending_of(path) in (".tif", ".tiff"):
        kind = finished(renderer.kind.samples, np.ones((1, 1), bool))
        blocks = ((x, y, np.atleast_3d(finished(values, valid).samples)) for x, y, values, valid in renderer.blocks())
        with atomic(path) as temporary:
            write_pyramid(temporary, blocks, (width, height), kind, not renderer.blends)
    elif width * height > 1e6 * MAX_MEGAPIXELS:
        raise InputError(f"{path}: {width} x {height} pixels is too large for this format; use .tif")
    else:
        raster, valid = renderer.whole()
        write(path, encode(_with_alpha(raster, valid) if alpha else raster, path))


def check_picture(path: Path, first: Tile, fill: Fill, alpha: bool = False) -> None:
    """Refuse, before any work, a format or a fill that does not suit these images' depth and bands."""
    check_suffix(path)
    if alpha and ending_of(path) not in WITH_ALPHA:
        raise InputError(f"{path}: this format has no transparency; end the name with one of {', '.join(WITH_ALPHA)}")
    raster = first.raster()
    check_fill(Sampling(fill=fill), raster, first.name)
    pixel = replace(raster, samples=raster.samples[:1, :1].copy(), mask=None)
    encode(_with_alpha(pixel, np.ones((1, 1), bool)) if alpha else pixel, path)


def _with_alpha(raster: Raster, valid: Array) -> Raster:
    """In grey or RGB, and transparent where it is not `valid`. An alpha band that it already has is kept elsewhere."""
    raster = as_shown(raster)
    bands = np.atleast_3d(raster.samples)
    dtype = raster.samples.dtype
    if raster.alpha is not None:
        bands = bands.copy()
        bands[~valid, raster.alpha] = 0
        return replace(raster, samples=bands)
    if raster.bits:
        opaque = 2**raster.bits - 1
    elif dtype.kind in "ui":
        opaque = np.iinfo(dtype).max
    else:
        opaque = 1
    samples = np.dstack([bands, valid * dtype.type(opaque)])
    return replace(raster, samples=samples, alpha=raster.bands, is_bilevel=False, mask=None)
