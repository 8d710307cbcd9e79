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
from imreg.geometry.limits import magnification
from imreg.geometry.selection import fitted_plane
from imreg.geometry.transforms import Fit
from imreg.images.fields import slopes
from imreg.images.pair import Pair
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 1_100_000  # pixels of the grid
LEAST_CELLS = 16


@unless_degenerate
def exact_matrix(pair: Pair, fit: Fit, steps: int = 2) -> Array | None:
    """The refined matrix, under the simplest model that explains the pixels.

    None if the intensities are not alike, or if the fit was off by a pixel or more.
    """
    warped = warped_pair(pair, fit, AREA)
    if warped is None or (cells := cell_shifts(warped, 24)) is None:
        return None
    (source, image), linear = warped.correspondences(cells.points, cells.shifts), warped.to_grid[:2, :2]
    shifts = project(np.linalg.inv(fit.matrix), image) - source
    data = Shifts(source, shifts, linear.T @ cells.precisions @ linear, cells.halves)
    pixel = magnification(fit) / warped.scale
    matrix = fitted_plane(pair.model, fit.matrix, data, pixel, independence=0.5).matrix
    moved = np.average(lengths(project(matrix, source) - project(fit.matrix, source)), weights=cells.information)
    if moved >= pixel:
        return None
    again = exact_matrix(pair, replace(fit, matrix=matrix), steps - 1) if steps > 1 and moved > 0.01 * pixel else None
    return matrix if again is None else again


def cell_shifts(warped: WarpedPair, cell: int, polarity: float = 1.0) -> Shifts | None:
    """The shift of each square of `cell` pixels a side. None if there are too few, or the intensities are not alike."""
    columns, rows = (side // cell for side in warped.size)
    if rows * columns < LEAST_CELLS:
        return None
    window = np.s_[: rows * cell, : columns * cell]
    valid: Array = warped.interior(9)[window] / np.float32(255)

    def mean(first: Array, second: Array) -> Array:
        return cv2.resize(first * second, (columns, rows), interpolation=cv2.INTER_AREA).ravel().astype(np.float64)

    ours, theirs = _detail(warped.template)[window], _detail(warped.scene)[window] * float(polarity)
    own, other = ([slope * valid for slope in slopes(image)] for image in (ours, theirs))
    ours, theirs, shown = ours * valid, theirs * valid, mean(valid, valid) + 1e-6
    energy, shared, their_energy = mean(ours, ours) + 1e-6, mean(ours, theirs), mean(theirs, theirs) + 1e-6
    kept = (shown > 0.3) & (energy > 1e-3)
    if np.count_nonzero(kept) < LEAST_CELLS or shared.sum() < 0.3 * np.sqrt(energy * their_energy).sum():
        return None
    gain = np.sqrt(their_energy / energy)
    residual = their_energy * (1 - shared / np.sqrt(energy * their_energy)) / shown
    gradients = np.column_stack([gain * mean(slope, ours) - mean(slope, theirs) for slope in own])[kept]
    hessians = np.array([[mean(a, b) for b in other] for a in own]).transpose(2, 0, 1)[kept]
    spreads = (gain * (mean(own[0], own[0]) + mean(own[1], own[1])))[kept] + 1e-9
    # The fraction of the gradients' energy that the two images share, and that is therefore not noise.
    coherence = (np.trace(hessians, axis1=1, axis2=2) / spreads).clip(0, 1)
    weights = coherence * gain[kept] / (residual[kept] + 0.5 * median(residual[kept]) + 1e-3)
    values, axes = np.linalg.eigh((hessians + hessians.swapaxes(1, 2)) / 2)
    values = values.clip(0) + 0.02 * median(values[:, 1].clip(0)) + 1e-9
    hessians, places = (axes * values[:, None]) @ axes.swapaxes(1, 2), np.argwhere(kept.reshape(rows, columns))[:, ::-1]
    shifts = np.linalg.solve(hessians, gradients[..., None])[..., 0].clip(-2, 2)
    return Shifts((places + 0.5) * cell - 0.5, shifts, hessians * weights[:, None, None], places.sum(axis=1) % 2 > 0)


def _detail(grey: Array) -> Array:
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (7, 7), 1.0)
    return smooth - cv2.blur(smooth, (15, 15))
