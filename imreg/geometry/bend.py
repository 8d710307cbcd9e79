"""A smooth displacement of the template's plane, as a cubic B-spline. The homography acts after it."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from imreg.arrays import Array, inverses, lengths
from imreg.threads import product

LEAST_AREA = 0.1  # the smallest local area ratio that a bend may have; zero would be a fold
MOST_SMOOTHINGS = 150
SETTLED = 1e-6  # the tolerance of `backward`, as a fraction of the lattice's spacing
_BLOCK = 50_000  # points at a time
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # by power of t


@dataclass(frozen=True, eq=False)
class Bend:
    """Beyond its lattice the displacement fades away, over a third of the lattice's size.

    Attributes:
        origin, spacing: the lattice's cells start at this (x, y), and have this side.
        controls: (rows + 3, columns + 3, 2) for that many cells.
    """

    origin: Array
    spacing: float
    controls: Array

    @classmethod
    def over(cls, box: Array, cells: int) -> "Bend":
        """A zero displacement on about `cells` squared cells that cover a box, given by its low and high corner."""
        sides = np.maximum(box[1] - box[0], 1e-9)
        spacing = max(float(np.sqrt(sides.prod())) / cells, float(sides.max()) / (4 * cells))
        counts = np.maximum(np.ceil(sides / spacing - 1e-6), 1).astype(int)
        return cls((box[0] + box[1] - counts * spacing) / 2, spacing, np.zeros((counts[1] + 3, counts[0] + 3, 2)))

    @property
    def cells(self) -> Array:
        """The number of cells along x and y."""
        return np.array(self.controls.shape[1::-1]) - 3

    def mapped(self, matrix: Array) -> "Bend":
        """The same bend in a plane that `matrix` has shifted, and perhaps mirrored left to right."""
        if matrix[0, 0] > 0:
            return Bend(self.origin + matrix[:2, 2], self.spacing, self.controls)
        left = matrix[0, 2] - self.origin[0] - self.cells[0] * self.spacing
        return Bend(np.array([left, self.origin[1] + matrix[1, 2]]), self.spacing, self.controls[:, ::-1] * (-1, 1))

    def forward(self, points: Array) -> Array:
        return points + self.shifts(points)

    def backward(self, points: Array) -> Array:
        """Invert `forward` by Newton's method, with steps short enough for the Jacobian to stay valid."""
        places, step = points - self.shifts(points), 1e-3 * self.spacing
        rows = np.flatnonzero(np.isfinite(places).all(axis=1))
        for _ in range(60):
            misses = points[rows] - self.forward(places[rows])
            is_open = lengths(misses) > SETTLED * self.spacing
            if not len(rows := rows[is_open]):
                break
            moves = np.einsum("nab,nb->na", inverses(self.slopes(places[rows], step)), misses[is_open])
            places[rows] += moves * np.minimum(1, 0.5 * self.spacing / (lengths(moves) + 1e-300))[:, None]
        return places

    def shifts(self, points: Array) -> Array:
        flat = self.controls.reshape(-1, 2)
        shifts = np.empty(points.shape)
        for start in range(0, len(points), _BLOCK):
            indices, weights = self.basis(points[start : start + _BLOCK])
            shifts[start : start + _BLOCK] = (weights[:, None] @ flat[indices])[:, 0]
        return shifts

    def slopes(self, points: Array, step: float) -> Array:
        """The (n, 2, 2) linear maps around each point."""
        here = self.forward(points)
        return np.stack([(self.forward(points + move) - here) / step for move in step * np.eye(2)], axis=-1)

    def basis(self, points: Array) -> tuple[Array, Array]:
        """For each point, the 16 controls that move it, counted row by row, and their weights."""
        places = np.nan_to_num((points - self.origin) / self.spacing)
        inside = places.clip(0, self.cells)
        first = np.minimum(inside.astype(int), self.cells - 1)
        across, down = (_weights((inside - first)[:, axis]) for axis in range(2))
        across *= np.exp(-((3 * lengths(places - inside).clip(max=1e6) / self.cells.max()) ** 2))[:, None]
        width = self.controls.shape[1]
        steps = np.arange(4)
        indices = (first[:, 1] * width + first[:, 0])[:, None] + (steps[:, None] * width + steps).ravel()
        return indices, (down[:, :, None] * across[:, None, :]).reshape(-1, 16)

    def on_grid(self, xs: Array, ys: Array) -> Array:
        """(len(ys), len(xs), 2) shifts, far quicker than point by point. It does not fade beyond the lattice."""
        across, down = (self._spread((at - self.origin[axis]) / self.spacing, axis) for axis, at in enumerate((xs, ys)))
        return np.stack([product(down, product(self.controls[..., axis], across.T)) for axis in range(2)], axis=-1)

    @property
    def folds(self) -> bool:
        """Whether it comes near to folding anywhere, its fading included."""
        is_too_far = lengths(self.controls).max() > 0.27 * self.cells.max() * self.spacing
        return bool(is_too_far or self._squeezed().any())

    def unfolded(self) -> "Bend | None":
        """The bend smoothed only where it would fold, and no more than needed; None if that does not help."""
        bend = self
        for step in range(MOST_SMOOTHINGS):
            if not (squeezed := bend._squeezed()).any():
                return None if bend.folds else bend
            side = 4 + 2 * (step // 15)  # a cell moves with four controls a side
            cells = np.pad(squeezed, ((1, 2), (1, 2))).astype(np.uint8)
            near = cv2.dilate(cells, np.ones((side, side), np.uint8), anchor=(side // 2, side // 2))[..., None] > 0
            smooth = cv2.blur(bend.controls, (3, 3), borderType=cv2.BORDER_REPLICATE)
            bend = replace(bend, controls=np.where(near, (bend.controls + smooth) / 2, bend.controls))
        return None

    def _squeezed(self) -> Array:
        """Which cells have a place that shrinks below LEAST_AREA."""
        xs, ys = (self.origin[axis] + self.spacing * np.arange(6 * self.cells[axis] + 1) / 6 for axis in range(2))
        shifts = self.on_grid(xs, ys) * 6 / self.spacing
        acrosses = np.diff(shifts, axis=1) + np.array([1, 0])
        downs = np.diff(shifts, axis=0) + np.array([0, 1])
        corners = ((across, down) for across in (acrosses[:-1], acrosses[1:]) for down in (downs[:, :-1], downs[:, 1:]))
        is_small = np.min([a[..., 0] * d[..., 1] - a[..., 1] * d[..., 0] for a, d in corners], axis=0) < LEAST_AREA
        return np.asarray(is_small.reshape(self.cells[1], 6, self.cells[0], 6).any(axis=(1, 3)))

    def _spread(self, places: Array, axis: int) -> Array:
        places = places.clip(0, self.cells[axis])
        count = self.cells[axis]
        first = np.minimum(places.astype(int), count - 1)
        table = np.zeros((len(places), count + 3))
        np.put_along_axis(table, first[:, None] + np.arange(4), _weights(places - first), axis=1)
        return table


def _weights(fractions: Array) -> Array:
    return np.vander(fractions, 4, increasing=True) @ _CUBIC
