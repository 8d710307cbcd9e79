"""Images whose values name classes. Interpolation would make up classes that lie between two others."""

from dataclasses import replace

import numpy as np

from imreg.arrays import Array, spread
from imreg.files.rasters.raster import Raster, as_shown
from imreg.images.warp import Sampling

RAMP = 8  # in a display's lookup table, all but a few neighbouring colours differ by at most this many levels of 255
FEW_VALUES = 64
_SAMPLE_PIXELS = 200_000
BLENDED = "looks like labels, which interpolation blends; --interpolation nearest keeps them"
NOT_BLENDED = "has a colour table of classes, so each pixel is the nearest one, and not interpolated"


def for_resampling(raster: Raster, sampling: Sampling) -> tuple[Raster, Sampling, tuple[str, ...]]:
    """What to resample, how, and any warning that follows the image's name.

    A TIFF's indices are data: intensities under a lookup table, or else classes. A palette in another format mostly
    just saves space, so its colours are blended unless the nearest pixel is asked for.
    """
    if sampling.interpolation == "nearest" or raster.is_bilevel:
        return raster, sampling, ()
    if raster.palette is not None and "tiff" not in raster.metadata.own:
        return as_shown(raster), sampling, (BLENDED,) if looks_like_labels(raster.samples) else ()
    if raster.palette is not None and not _is_ramp(raster.palette):
        return raster, replace(sampling, interpolation="nearest"), (NOT_BLENDED,)
    may_be_labels = raster.alpha is None and looks_like_labels(raster.samples)
    return raster, sampling, (BLENDED,) if may_be_labels else ()


def looks_like_labels(samples: Array) -> bool:
    """Whether the image is made of flat regions with abrupt borders, or with few values.

    The commonest value is left out, so that a dark or blank background does not count as such a region.
    """
    rows = np.atleast_3d(samples[spread(len(samples), max(_SAMPLE_PIXELS // samples.shape[1], 1))])
    values = rows @ (np.pi ** np.arange(rows.shape[2])) if rows.shape[2] > 1 else rows[..., 0]
    is_same = values[:, 1:] == values[:, :-1]
    if not is_same.size or is_same.mean() < 0.5:
        return False
    distinct, counts = np.unique(values, return_counts=True)
    is_region = values[:, 1:] != distinct[counts.argmax()]
    is_border = ~is_same[:, :-1]
    if not is_region.any() or not is_border.any() or is_same[is_region].mean() < 0.5:
        return False
    return bool(len(distinct) <= FEW_VALUES or is_same[:, 1:][is_border].mean() > 0.9)


def _is_ramp(palette: Array) -> bool:
    """Whether a palette is a smooth lookup table. One of classes jumps in colour, or leaves most entries unused."""
    steps = np.abs(np.diff(palette.astype(np.int16), axis=0)).max(axis=1)
    return bool(np.sum(steps > RAMP) <= 2 and np.count_nonzero(steps) > FEW_VALUES)
