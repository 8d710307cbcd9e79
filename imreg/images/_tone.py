"""From pixels of any depth to 8-bit grey."""

import cv2
import numpy as np

from imreg._arrays import Array

TAIL = 0.005  # this share of the pixels at either end may be hot or dead
HEADROOM = 0.25  # the range may reach this far past the rest, as a share of their span
_SAMPLE_PIXELS = 30_000


def luminance(pixels: Array) -> Array:
    """One channel: 8- and 16-bit unsigned data keep their type, and the rest become floats."""
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        pixels = pixels[..., 0]
    if pixels.dtype not in (np.uint8, np.uint16, np.float32):
        pixels = pixels.astype(np.float32 if pixels.itemsize <= 2 else np.float64)
    if pixels.ndim == 2:
        return pixels
    # Red and blue weigh the same, so that RGB and BGR arrays give the very same grey.
    weights = np.array([[0.25, 0.5, 0.25, 0.0][: pixels.shape[2]]])
    return cv2.transform(np.ascontiguousarray(pixels), weights).reshape(pixels.shape[:2])


def real_range(values: Array, valid: Array | None) -> tuple[float, float]:
    """The range that the valid values really use, leaving out a few far from the rest."""
    step = max(1, int((values.size / _SAMPLE_PIXELS) ** 0.5))
    sample = values[::step, ::step] if valid is None else values[::step, ::step][valid[::step, ::step]]
    ordered = np.sort(sample, axis=None, kind="stable")
    if ordered.size:
        tail = int(TAIL * ordered.size)
        low, high = float(ordered[tail]), float(ordered[-1 - tail])
        if high > low:
            margin = HEADROOM * (high - low)
            return max(float(ordered[0]), low - margin), min(float(ordered[-1]), high + margin)
    counted = values if valid is None else values[valid]  # nearly flat: the few that differ are the picture
    return (float(counted.min()), float(counted.max())) if counted.size else (0.0, 0.0)


def stretch(values: Array, valid: Array | None) -> Array:
    """Map the real range onto 0 to 255."""
    low, high = real_range(values, valid)
    gain = 255 / (high - low) if high > low else 0.0
    if values.dtype.kind == "u":
        table = np.clip(np.rint((np.arange(256**values.itemsize) - low) * gain), 0, 255).astype(np.uint8)
        return cv2.LUT(np.ascontiguousarray(values), table) if values.dtype == np.uint8 else table[values]
    scaled = np.clip(np.nan_to_num(values, nan=low), low, high)
    scaled -= low
    scaled *= gain
    return np.rint(scaled, out=scaled).astype(np.uint8)
