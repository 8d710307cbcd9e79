"""Frames as the layers that are combined: aligned, in floats, and NaN wherever they have nothing to add."""

from dataclasses import replace

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.raster import Raster, as_shown
from imreg.images.picture import missing_samples, opacity
from imreg.images.warp import Sampling
from imreg.results.alignment import Alignment
from imreg.results.warping import moved


def layer_of(raster: Raster, alignment: Alignment, interpolation: str = "linear") -> Array:
    """The samples of a `plain` raster, in the reference's frame."""
    return moved(_in_floats(raster), alignment, Sampling(interpolation, np.nan))[0].samples


def step_of(raster: Raster) -> float:
    """The least difference between two of its values; 0 for floats."""
    return float(raster.samples.dtype.kind != "f")


def check_alike(name: str, raster: Raster, make_up: str) -> None:
    if raster.make_up != make_up:
        raise InputError(f"{name}: it has {raster.make_up}, and the first frame {make_up}; they cannot be combined")


def plain(raster: Raster) -> Raster:
    """The raster in grey or RGB, with a mask in place of any alpha band."""
    raster = replace(as_shown(raster), bits=None, is_bilevel=False)
    if raster.alpha is None or (alpha := opacity(raster)) is None:
        return raster
    samples = np.delete(raster.samples, raster.alpha, axis=2)
    mask = (alpha > 0.5) & (True if raster.mask is None else raster.mask)
    return replace(raster, samples=samples if samples.shape[2] > 1 else samples[..., 0], alpha=None, mask=mask)


def _in_floats(raster: Raster) -> Raster:
    """The raster as floats, so that warping rounds nothing, with NaN for every missing or masked sample."""
    samples = raster.samples.astype(np.result_type(raster.samples.dtype, np.float32))
    if (missing := missing_samples(raster.samples, raster.nodata)) is not None:
        samples[missing] = np.nan
    if raster.mask is not None:
        samples[~raster.mask] = np.nan
    return replace(raster, samples=samples, nodata=None, mask=None)
