"""Inverse compositional Gauss-Newton alignment of one template, from many starts. alignment.c describes the method."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MOST_COLUMNS = 9  # as in alignment.c
MOST_BLOCKS = 64  # likewise
MOST_AREA = 2**22  # pixels of a grid; the kernel's indices into it are 32-bit
WIDEST_VECTOR = 16  # floats; a block's length is a multiple of it

_prepare = Kernel("prepare_alignment")
_align = Kernel("align")


class Schedule(NamedTuple):
    """How the alignment proceeds.

    Attributes:
        least_correlations: one for each step that may be taken. A start that correlates less then is given up.
        damping: the ridge of the normal matrix, as a fraction of the information on the shift.
        noise: the variance of a feature of a blank scene, which is added to the scene's so that it does not correlate.
        settled_step: in grid pixels at the rim; a step this short is the last.
    """

    least_correlations: tuple[float, ...]
    damping: float
    noise: float = 0.0
    settled_step: float = 0.03


class Alignments(NamedTuple):
    """For each of n starts, its last pose, and how the scene compared with the template before the last step.

    Attributes:
        poses: (n, 3, 3), with a last entry of 1.
        products: (n, blocks, columns) of the scene's features with the template's columns.
        energies: (n, blocks) of the scene's features.
        weights: (n, blocks) the robust weights.
        gains: (n,) from the template's values to the scene's.
        correlations: (n,) under the weights.
    """

    poses: Array
    products: Array
    energies: Array
    weights: Array
    gains: Array
    correlations: Array


class LinearisedTemplate:
    """The template's side of an alignment. Nothing changes it, so threads may share one.

    Args:
        images: (columns, h, w) the steepest-descent images of the first two to eight parameters, and last the template.
        mask: (h, w) which pixels count.
        blocks: how many blocks lie along each side. They are numbered row by row, and each has a robust weight.
        is_band_passed: whether the features are a difference of Gaussians, or the differences between neighbours.

    Attributes:
        cell: the height and width of a block. The last blocks may be smaller, or empty.
        normals: (blocks, columns, columns) each block's products of the columns' features.
    """

    def __init__(self, images: Array, mask: Array, blocks: int, is_band_passed: bool):
        columns, height, width = images.shape
        require(mask.shape == (height, width) and 0 < mask.size <= MOST_AREA, "the mask must fit a grid of some pixels")
        require(3 <= columns <= MOST_COLUMNS and blocks > 0 and blocks**2 <= MOST_BLOCKS, "too many columns or blocks")
        self.cell = -(-height // blocks), -(-width // blocks)
        order = _feature_order(mask > 0, blocks, self.cell, is_band_passed)
        self._feature_count = np.count_nonzero(order < 2 * mask.size)
        self._grid = {
            "width": width,
            "height": height,
            "is_band_passed": is_band_passed,
            "mask": np.ascontiguousarray(mask > 0, np.float32),
            "blocks": blocks**2,
            "block_length": order.shape[1],
            "order": order,
            "columns": columns,
        }
        features = np.empty((blocks**2, columns, order.shape[1]), np.float32)
        self.normals = np.empty((blocks**2, columns, columns), np.float32)
        _prepare(self._grid, np.ascontiguousarray(images, np.float32), features, self.normals)
        own = self.normals[:, -1, -1].copy()
        self._template = {"columns": features, "normals": self.normals, "energies": own, "mean_energy": own.mean()}

    def aligned(self, scene: Array, starts: Array, schedule: Schedule, is_shown: Array | None = None) -> Alignments:
        """Align to an 8-bit scene. Where that is finer than the grid, the part around each start is averaged first.

        Args:
            starts: (n, 3, 3) from the grid's coordinates, which run from -1 to 1 along its longer side, to the scene.
            is_shown: (n, blocks) which blocks count for each start; by default all.
        """
        count = len(starts)
        blocks, columns = self.normals.shape[:2]
        is_shown = np.ones((count, blocks), bool) if is_shown is None else is_shown
        require(starts.shape == (count, 3, 3), "the starts must be 3 x 3 matrices")
        require(is_shown.shape == (count, blocks), "each start needs a flag for each block")
        require(scene.ndim == 2 and scene.size > 0, "the scene must be grey, and not empty")
        if min(scene.shape) < 2:
            scene = np.pad(scene, ((0, 1), (0, 1)), "edge")

        poses = np.array(starts, np.float64, order="C")
        products = np.zeros((count, blocks, columns), np.float32)
        energies, weights = np.zeros((2, count, blocks), np.float32)
        gains, correlations = np.zeros((2, count), np.float32)
        plan = {
            "steps": len(schedule.least_correlations),
            "least_correlations": np.array(schedule.least_correlations, np.float32),
            "damping": schedule.damping,
            "settled_step": schedule.settled_step,
            "noise_energy": schedule.noise * self._feature_count,
        }
        comparisons = {
            "is_shown": np.ascontiguousarray(is_shown, bool),
            "products": products,
            "energies": energies,
            "weights": weights,
            "gain": gains,
            "correlation": correlations,
        }
        _align(self._grid, self._template, plan, np.ascontiguousarray(scene), *scene.shape, count, poses, comparisons)
        return Alignments(poses, products, energies, weights, gains, correlations)


def _feature_order(mask: Array, blocks: int, cell: tuple[int, int], is_band_passed: bool) -> Array:
    """(blocks, length): where each feature lies among the two filtered images, after which there is a zero."""
    height, width = mask.shape
    if is_band_passed:
        counts = mask[None]
    else:  # a difference to the right, and one downwards, needs both of its pixels
        counts = np.zeros((2, height, width), bool)
        counts[0, :, :-1] = mask[:, 1:] & mask[:, :-1]
        counts[1, :-1] = mask[1:] & mask[:-1]
    zero = 2 * mask.size
    places = np.full((len(counts), blocks * cell[0], blocks * cell[1]), zero, np.int32)
    places[:, :height, :width] = np.where(counts, np.arange(counts.size).reshape(counts.shape), zero)
    by_block = places.reshape(-1, blocks, cell[0], blocks, cell[1]).transpose(1, 3, 0, 2, 4).reshape(blocks**2, -1)
    order = np.full((blocks**2, -(-by_block.shape[1] // WIDEST_VECTOR) * WIDEST_VECTOR), zero, np.int32)
    order[:, : by_block.shape[1]] = by_block
    return order
