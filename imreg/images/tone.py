"""From pixels of any depth to 8-bit grey."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.files.rasters.raster import Raster
from imreg.native.grey_bytes import block_range, mixed_colours

TAIL = 0.005  # this share of the pixels at either end may be far from the bulk
HEADROOM = 2.0  # for data over 8 bits, the range ends at most this many spans of the bulk past it; stars go further
FLAT = 1e-4  # a bulk that spans less than this share of the range is mere background
STRAYS = 100  # pixels; so few cannot be the picture, however far from the bulk they are
_SAMPLE_PIXELS, _STRIP_PIXELS = 30_000, 200_000


def luminance(raster: Raster) -> Array:
    """One channel of a grey or RGB raster: 8- and 16-bit unsigned data keep their type, and the rest become floats.

    Of RGB it takes the three colours, and otherwise all bands but alpha.
    """
    pixels = raster.samples.astype(np.uint8) if raster.samples.dtype == bool else raster.samples
    bands = [band for band in range(3 if raster.colour == "rgb" else raster.bands) if band != raster.alpha]
    if pixels.ndim == 3 and len(bands) == 1:
        pixels = pixels[..., bands[0]]
    dtype = pixels.dtype
    if dtype not in (np.uint8, np.uint16, np.float32):
        dtype = np.dtype(np.float32 if pixels.itemsize <= 2 else np.float64)
    if pixels.ndim == 2:
        return pixels.astype(dtype, copy=False)
    if bands == [0, 1, 2]:  # red and blue weigh the same, so that RGB and BGR arrays give the very same grey
        colours = np.ascontiguousarray(pixels if dtype.kind == "u" and raster.bands <= 4 else pixels[..., :3], dtype)
        if dtype == np.uint8:
            return mixed_colours(colours)
        return cv2.transform(colours, np.array([[0.25, 0.5, 0.25, 0.0][: colours.shape[2]]])).reshape(pixels.shape[:2])
    mean = np.zeros(pixels.shape[:2], np.result_type(dtype, np.float32))
    with np.errstate(all="ignore"):  # missing samples may be infinite, or nearly
        for band in bands:
            mean += pixels[..., band] / np.float32(len(bands))
    return mean


def real_range(values: Array, valid: Array | None) -> tuple[float, float]:
    """The range that the valid values really use. Lone hot or dead pixels do not widen it."""
    step = max(1, int((values.size / _SAMPLE_PIXELS) ** 0.5))
    sample = values[::step, ::step] if valid is None else values[::step, ::step][valid[::step, ::step]]
    ordered = np.sort(sample if sample.size else values[valid], axis=None, kind="stable")
    if not ordered.size:
        return 0.0, 0.0
    tail = int(TAIL * ordered.size)
    low, high = float(ordered[tail]), float(ordered[-1 - tail])
    filled = np.ascontiguousarray(values if valid is None else np.where(valid, values, ordered[len(ordered) // 2]))
    darkest, brightest = _range_of_blocks(filled)
    least, most = min(low, darkest), max(high, brightest)
    if least == most:  # the lone pixels are the picture
        return float(filled.min()), float(filled.max())
    if values.dtype == np.uint8:
        return least, most
    floor, ceiling = low - HEADROOM * (high - low), high + HEADROOM * (high - low)
    if high - low < FLAT * (most - least) and (high == low or np.sum((filled < floor) | (filled > ceiling)) > STRAYS):
        return least, most
    return max(least, floor), min(most, ceiling)


def _range_of_blocks(values: Array) -> tuple[float, float]:
    """The lowest level that a whole 2 x 2 block stays within, and the highest that one reaches."""
    if values.dtype == np.uint8:
        darkest, brightest = block_range(values)
        return float(darkest), float(brightest)
    square = np.ones((2, 2), np.uint8)
    return float(cv2.dilate(values, square).min()), float(cv2.erode(values, square).max())


def stretch(values: Array, valid: Array | None) -> Array:
    """Map the real range onto 0 to 255."""
    low, high = real_range(values, valid)
    if values.dtype == np.uint8 and (low, high) == (0, 255):
        return np.ascontiguousarray(values)
    gain = 255 / (high - low) if high > low else 0.0
    if values.dtype.kind == "u":
        table = np.clip(np.rint((np.arange(256**values.itemsize) - low) * gain), 0, 255).astype(np.uint8)
        return cv2.LUT(np.ascontiguousarray(values), table) if values.dtype == np.uint8 else table[values]
    grey = np.empty(values.shape, np.uint8)
    rows = max(_STRIP_PIXELS // values.shape[1], 1)
    for top in range(0, len(values), rows):
        strip = np.clip(np.nan_to_num(values[top : top + rows], nan=low), low, high)
        grey[top : top + rows] = np.rint((strip - low) * gain)
    return grey
