"""The last hundredths of a pixel, from every pixel. A sequence needs them, since its errors add up from key to key.

The overlay is cut into cells. Each gives the normal equations of its own shift, and a model is fitted to all of them.
The equations take one gradient from each image, so that the noise in either adds nothing to them on average.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imreg._arrays import Array, inverses, lengths, median, project
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._transforms import MODELS, PARAMETERS, Fit, least_squares, parameter_jacobians
from imreg.verdict._frame import slopes
from imreg.verdict._overlay import overlay
from imreg.verdict._terms import Task

AREA = 1_100_000  # pixels of the overlay
CELL = 24  # pixels a side
BAND = 1.0, 15  # the blur, and the side of the mean that is taken off; in pixels
LEAST_CELLS = 16
ALIKE = 0.3  # correlation of the detail; below it the tones say little, as between sensors
EARNED = 5.0  # chi-square that each further parameter must gain
CELLS_EACH = 4  # for each parameter. With fewer that have detail, as one living cell gives, it must gain far more.
REACH = 1.0  # pixels; the equations are linear, and do not hold beyond


@dataclass(frozen=True)
class Cells:
    """`tensors @ shift = pulls` for the moving layer's shift at each of the `centres`.

    Attributes:
        precisions: (n, 2, 2) of the pulls, up to one factor.
        weights: how far each cell's gradients are those of the picture, over its noise.
    """

    centres: Array
    tensors: Array
    pulls: Array
    precisions: Array
    weights: Array

    @cached_property
    def say(self) -> Array:
        """Each cell's share of the fit."""
        say = self.weights * np.trace(self.tensors, axis1=1, axis2=2).clip(0)
        return say / say.sum()

    def surprises(self, shifts: Array) -> Array:
        left = self.pulls - np.einsum("nab,nb->na", self.tensors, shifts)
        return np.einsum("na,nab,nb->n", left, self.precisions, left)

    def best_shifts(self, model: str, start: Array) -> Array:
        """From `start`, by a step of the model, with Cauchy's weights against cells whose content has moved."""
        middle = self.centres.mean(axis=0)
        moves = parameter_jacobians(
            model, np.eye(3), self.centres, middle, float(lengths(self.centres - middle).mean())
        )
        shifts = start
        for _ in range(3):
            surprises = self.surprises(shifts)
            weighted = moves * (self.weights / (1 + surprises / (8 * self.usual(surprises))))[:, None, None]
            left = self.pulls - np.einsum("nab,nb->na", self.tensors, shifts)
            normal = np.einsum("nap,naq->pq", weighted, self.tensors @ moves)
            shifts = shifts + moves @ np.linalg.solve(normal, np.einsum("nap,na->p", weighted, left))
        return shifts

    def usual(self, surprises: Array) -> float:
        """The median over the cells, by their say in the fit."""
        order = np.argsort(surprises)
        return float(surprises[order[np.searchsorted(self.say[order].cumsum(), 0.5)]]) + 1e-12


@unless_degenerate
def on_cells(task: Task, fit: Fit) -> Array | None:
    """The fit's matrix made exact, with no more freedom than the pixels call for; None if the tones cannot do that."""
    layers = overlay(task.template, task.scene, fit.matrix, fit.template_points.mean(axis=0), AREA)
    cells = None if layers is None else cells_of(layers.fixed, layers.moving, layers.valid, CELL)
    if layers is None or cells is None:
        return None
    source, image = layers.correspondences(cells.centres, cells.centres)
    options = {}
    for model in MODELS[1:] if task.model == "homography" else [task.model]:
        across = (
            layers.from_scene @ least_squares(model, source, image, cells.say) @ np.linalg.inv(layers.from_template)
        )
        start = project(across if layers.template_is_fixed else np.linalg.inv(across), cells.centres) - cells.centres
        if model == task.model or cells.say @ lengths(start) < REACH:
            options[model] = cells.best_shifts(model, start)
    unit = cells.usual(cells.surprises(options[task.model])) / 1.4  # the median of chi-square with two degrees

    def cost(model: str) -> float:
        scarcity = CELLS_EACH * PARAMETERS[model] * float(cells.say @ cells.say)
        misfit = float(8 * np.log1p(cells.surprises(options[model]) / (8 * unit)).sum())
        return misfit + EARNED * PARAMETERS[model] * (1 + scarcity**2)

    model = min(options, key=cost)
    if not cells.say @ lengths(options[model]) < REACH:
        return None
    return least_squares(model, *layers.correspondences(cells.centres, cells.centres + options[model]))


def cells_of(fixed: Array, moving: Array, valid: Array, cell: int) -> Cells | None:
    """None if they are too few, or the tones too unlike."""
    rows, columns = (side // cell for side in fixed.shape)
    if rows * columns < LEAST_CELLS:
        return None
    window = np.s_[: rows * cell, : columns * cell]
    valid = cv2.erode(valid, np.ones((BAND[1] + 4,) * 2, np.uint8), borderValue=0)[window] / np.float32(255)

    def mean(first: Array, second: Array) -> Array:
        return cv2.resize(first * second, (columns, rows), interpolation=cv2.INTER_AREA).ravel().astype(np.float64)

    ours, theirs = (_detail(layer)[window] for layer in (fixed, moving))
    own, other = ([slope * valid for slope in slopes(layer)] for layer in (ours, theirs))
    ours, theirs, shown = ours * valid, theirs * valid, mean(valid, valid)
    energy, shared, their_energy = mean(ours, ours) + 1e-6, mean(ours, theirs), mean(theirs, theirs) + 1e-6
    gain, left = np.sqrt(their_energy / energy), their_energy * (1 - shared / np.sqrt(energy * their_energy))
    pulls = np.column_stack([gain * mean(slope, ours) - mean(slope, theirs) for slope in own])
    tensors, spreads = (
        np.array([[mean(a, b) for b in second] for a in own]).transpose(2, 0, 1) for second in (other, own)
    )
    kept = (shown > 0.3) & (energy > 1e-3)
    if np.count_nonzero(kept) < LEAST_CELLS or shared.sum() < ALIKE * np.sqrt(energy * their_energy).sum():
        return None
    traces = np.trace(spreads, axis1=1, axis2=2) + 1e-9
    noise = left / (shown + 1e-6) + 0.5 * median((left / (shown + 1e-6))[kept]) + 1e-3
    coherence = (np.trace(tensors, axis1=1, axis2=2) / (gain * traces)).clip(0, 1)
    precisions = inverses(spreads + 0.02 * traces[:, None, None] * np.eye(2)) / noise[:, None, None]
    centres = np.argwhere(np.ones((rows, columns)))[:, ::-1] * cell + (cell - 1) / 2
    return Cells(*(values[kept] for values in (centres, tensors, pulls, precisions, coherence * gain / noise)))


def _detail(grey: Array) -> Array:
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (7, 7), BAND[0])
    return smooth - cv2.blur(smooth, (BAND[1], BAND[1]))
