"""The second and fourth harmonics of edge orientation, pooled over a cell; and patches that are sampled from them."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

CHANNELS = 4  # the real and imaginary parts of the two harmonics
_ORDERS = np.array([2, 4])
_OFFSET = np.dtype([("x", "i4"), ("y", "i4"), ("across", "f4"), ("down", "f4")])

_edge_harmonics = Kernel("edge_harmonics")
_edge_descriptors = Kernel("edge_descriptors")


def edge_harmonics(field: Array) -> tuple[Array, Array]:
    """From an (h, w) complex `edge_field`: the (h, w, 4) pooled harmonics, and the (h, w) strength of corners."""
    require(field.ndim == 2 and field.size > 0, "the field must have two axes, and some pixels")
    height, width = field.shape
    harmonics = np.empty((height, width, CHANNELS), np.float32)
    corners = np.empty((height, width), np.float32)
    _edge_harmonics(np.ascontiguousarray(field, np.complex64).view(np.float32), width, height, harmonics, corners)
    return harmonics, corners


def edge_descriptors(harmonics: Array, centres: Array, grid: Array, turns: Array) -> Array:
    """(turns, n, 4 * samples) unit descriptors of the patches around (n, 2) whole pixels.

    `grid` holds the samples' complex offsets from a centre. It is rotated by each of `turns`, in radians, and the
    orientations are measured from its axes.
    """
    height, width, channels = harmonics.shape
    require(channels == CHANNELS and centres.shape[1:] == (2,), "expected four channels, and (n, 2) centres")
    places = np.outer(np.exp(1j * turns), grid)
    offsets = np.empty(places.shape, _OFFSET)
    offsets["x"], offsets["across"] = np.divmod(places.real, 1)
    offsets["y"], offsets["down"] = np.divmod(places.imag, 1)
    factors = np.exp(-1j * np.outer(turns, _ORDERS)).astype(np.complex64).view(np.float32)
    centres = np.ascontiguousarray(centres, np.int32)
    descriptors = np.empty((len(turns), len(centres), CHANNELS * len(grid)), np.float32)
    _edge_descriptors(
        harmonics, width, height, centres, len(centres), offsets, len(grid), factors, len(turns), descriptors
    )
    return descriptors
