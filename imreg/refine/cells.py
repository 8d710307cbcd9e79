"""Refinement to hundredths of a pixel, using every pixel.

A sequence needs that accuracy, since its errors add up from one key frame to the next.

The grid is cut into cells, and each gives the Lucas-Kanade equations of its own shift. They take one gradient from each
image, so that the noise in either adds nothing to them on average.
"""

from dataclasses import replace

import cv2
import numpy as np

from imreg.arrays import Array, lengths, median, project
from imreg.geometry.bend_fitting import Shifts
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.selection import fitted_plane
from imreg.geometry.transforms import Fit
from imreg.images.fields import slopes
from imreg.images.pair import Pair
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 1_100_000  # pixels of the grid
CELL = 24  # pixels along a side
LEAST_CELLS = 16
MARGIN = 9  # pixels that the band-pass filter and the gradient reach
LEAST_SHOWN = 0.3  # the fraction of a cell that must be valid
LEAST_ENERGY = 1e-3  # grey levels squared; a cell with less is blank
LEAST_CORRELATION = 0.3  # over all cells, of images whose intensities are alike
INDEPENDENCE = 0.5  # neighbouring cells err together, since the filter reaches across their borders
LEAST_RESIDUAL = 0.5  # of the median residual; added to each cell's, so that a lucky cell cannot outweigh the rest
DAMPING = 0.02  # of the median cell's information in its best direction
LONGEST_SHIFT = 2.0  # grid pixels; further than this the gradients predict nothing
SETTLED = 0.01  # grid pixels; a step this short needs no other


@unless_degenerate
def exact_matrix(pair: Pair, fit: Fit, steps: int = 2) -> Array | None:
    """The refined matrix, under the simplest model that explains the pixels.

    None if the intensities are not alike, or if the fit was off by a pixel or more.
    """
    warped = warped_pair(pair, fit, AREA)
    if warped is None or (cells := cell_shifts(warped, CELL)) is None:
        return None
    data = warped.left_by(fit.matrix, cells)
    matrix = fitted_plane(pair.model, fit.matrix, data, warped.pixel, INDEPENDENCE).matrix
    moves = lengths(project(matrix, data.points) - project(fit.matrix, data.points))
    moved = np.average(moves, weights=cells.information) / warped.pixel
    if moved >= 1:
        return None
    if steps == 1 or moved <= SETTLED:
        return matrix
    again = exact_matrix(pair, replace(fit, matrix=matrix), steps - 1)
    return matrix if again is None else again


def cell_shifts(warped: WarpedPair, cell: int, polarity: float = 1.0) -> Shifts | None:
    """The shift of each square of `cell` pixels a side. None if there are too few, or the intensities are not alike."""
    columns, rows = (side // cell for side in warped.size)
    if rows * columns < LEAST_CELLS:
        return None

    def mean_product(first: Array, second: Array) -> Array:
        return cv2.resize(first * second, (columns, rows), interpolation=cv2.INTER_AREA).ravel().astype(np.float64)

    window = np.s_[: rows * cell, : columns * cell]
    valid: Array = warped.interior(MARGIN)[window] / np.float32(255)
    ours, our_slopes = _detail(warped.template, valid)
    theirs, their_slopes = _detail(warped.scene * np.float32(polarity), valid)
    shown = mean_product(valid, valid) + 1e-6
    our_energy = mean_product(ours, ours) + 1e-6
    their_energy = mean_product(theirs, theirs) + 1e-6
    shared = mean_product(ours, theirs)
    most_shared = np.sqrt(our_energy * their_energy)
    kept = (shown > LEAST_SHOWN) & (our_energy > LEAST_ENERGY)
    if np.count_nonzero(kept) < LEAST_CELLS or shared.sum() < LEAST_CORRELATION * most_shared.sum():
        return None

    gain = np.sqrt(their_energy / our_energy)
    gradients = np.column_stack([gain * mean_product(s, ours) - mean_product(s, theirs) for s in our_slopes])[kept]
    hessians = np.array([[mean_product(first, second) for first in our_slopes] for second in their_slopes]).T[kept]
    normals = _positive_definite(hessians)
    shifts = np.linalg.solve(normals, gradients[..., None])[..., 0].clip(-LONGEST_SHIFT, LONGEST_SHIFT)

    # The coherence is the fraction of the gradients' energy that the two images share, and that is therefore not noise.
    slope_energy = gain * sum(mean_product(slope, slope) for slope in our_slopes) + 1e-9
    coherence = (np.trace(hessians, axis1=1, axis2=2) / slope_energy[kept]).clip(0, 1)
    residuals = (their_energy * (1 - shared / most_shared) / shown)[kept]
    weights = coherence * gain[kept] / (residuals + LEAST_RESIDUAL * median(residuals) + LEAST_ENERGY)

    places = np.argwhere(kept.reshape(rows, columns))[:, ::-1]
    return Shifts((places + 0.5) * cell - 0.5, shifts, normals * weights[:, None, None], places.sum(axis=1) % 2 > 0)


def _detail(grey: Array, valid: Array) -> tuple[Array, list[Array]]:
    """The band-passed image and its slopes, cut to the size of `valid` and zero outside it."""
    smooth = cv2.GaussianBlur(grey.astype(np.float32, copy=False), (7, 7), 1.0)
    detail = (smooth - cv2.blur(smooth, (15, 15)))[: valid.shape[0], : valid.shape[1]]
    return detail * valid, [slope * valid for slope in slopes(detail)]


def _positive_definite(hessians: Array) -> Array:
    """The nearest damped normal matrices. Products of two images' gradients are neither symmetric nor positive."""
    values, axes = np.linalg.eigh((hessians + hessians.swapaxes(1, 2)) / 2)
    values = values.clip(0)
    values += DAMPING * median(values[:, 1]) + 1e-9
    return (axes * values[:, None]) @ axes.swapaxes(1, 2)
