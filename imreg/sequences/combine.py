"""`combine`."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Literal

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError, NotFoundError, require_choice
from imreg.files.rasters.raster import Raster
from imreg.images.warp import PLAIN
from imreg.results.parts import alignment_of
from imreg.results.registration import Registration
from imreg.results.warping import check_fits
from imreg.sequences.combining import METHODS, combined
from imreg.sequences.frame_results import whole_frames
from imreg.sequences.layers import check_alike, layer_of, plain, step_of


def combine(results: Iterable[Registration], method: Literal["mean", "median", "clipped"] = "mean") -> Array:
    """One picture of aligned frames, as `imreg align --combine` makes it. Memory does not depend on their number.

    Only frames that were found count, and of those only the samples that are in view, opaque and not missing.

    Args:
        results: from `align_stack`, or some of them; or from `match`, all with one scene.
        method: "clipped" is the mean of the samples within three standard deviations of their pixel's median.

    Returns:
        Floats in the frames' own unit, with the reference's height and width and the frames' bands, without alpha. A
        pixel that no frame shows has their nodata value; or else NaN if they are floats, and 0 if not.

    Raises:
        InputError: if the frames differ in depth or bands, or cannot be read again.
        NotFoundError: if no frame was found.
    """
    require_choice("method", method, METHODS)
    found = _found(results)
    with closing(whole_frames(found)) as frames:
        named = ((name, plain(raster)) for name, raster in frames)
        first_name, first = next(named)
        layers = _layers(chain([(first_name, first)], named), found, first.make_up)
        values = combined(layers, method, step_of(first), scratch=None)
    if first.samples.dtype.kind != "f" or first.nodata is not None:
        values[np.isnan(values)] = PLAIN.ground(first)
    return values


def _found(results: Iterable[Registration]) -> list[Registration]:
    given = list(results) if isinstance(results, Iterable) else [None]
    found = [result for result in given if isinstance(result, Registration) and result.found]
    if not all(isinstance(result, Registration) for result in given):
        raise InputError("combine takes the list of results that align_stack returns")
    if not found:
        raise NotFoundError("no frame was found, so there is nothing to combine")
    if len({alignment_of(result).image_extents[1].shape for result in found}) > 1:
        raise InputError("these results lead to references of different sizes, so they cannot be combined")
    return found


def _layers(frames: Iterable[tuple[str, Raster]], results: list[Registration], make_up: str) -> Iterator[Array]:
    for (name, raster), result in zip(frames, results, strict=True):
        check_alike(name, raster, make_up)
        check_fits(name, raster.extent.shape, alignment_of(result))
        yield layer_of(raster, alignment_of(result))
