"""Fitting a bend to measured shifts, as stiff as they allow.

The fit minimises the weighted residuals plus a stiffness times the thin-plate energy. A weak spring also pulls the
displacement to zero, so that only the homography is left far from any data. The stiffness is chosen by two-fold
cross-validation: it is the one under which each half of the shifts best predicts the other.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, box_corners, median, project
from imreg.geometry.bend import Bend
from imreg.geometry.gauss_newton import cauchy_weights
from imreg.geometry.transforms import least_squares

STIFFNESSES = 300.0, 30.0, 3.0, 0.3, 0.03, 0.003  # relative to the data's weight on a typical control point
SPRING = 0.12  # how far a bend extends beyond its data, as a fraction of the lattice's side
MOST_LEAN = 0.75  # the least ratio of the smallest to the largest projective depth that `best_plane` accepts
WORTH = 2.0  # standard errors by which a bend must predict better than none
LEAST_GAIN = 0.01  # the fraction by which another stiffness must lower the held-out error
CONTROLS_PER_POINT = 16  # a cubic B-spline rests on 4 by 4
LOSS_SCALE = 5.0  # of the Cauchy loss, as a multiple of the median chi-square


@dataclass(frozen=True)
class Shifts:
    """(n, 2) points and how they move; with (n, 2, 2) precisions, since along an edge a shift is unknown.

    Attributes:
        halves: which half each belongs to. Points of different halves must rest on different evidence.
    """

    points: Array
    shifts: Array
    precisions: Array
    halves: Array

    @classmethod
    def plain(cls, points: Array, shifts: Array) -> "Shifts":
        """Shifts that all have the same precision, assigned to the two halves alternately."""
        return cls(points, shifts, np.broadcast_to(np.eye(2), (len(points), 2, 2)), np.arange(len(points)) % 2 > 0)

    def chi_squares(self, predicted: Array) -> Array:
        x, y = (self.shifts - predicted).T
        return self.precisions[:, 0, 0] * x**2 + 2 * self.precisions[:, 0, 1] * x * y + self.precisions[:, 1, 1] * y**2

    @cached_property
    def information(self) -> Array:
        """How well each is known, in all directions together."""
        return self.precisions[:, 0, 0] + self.precisions[:, 1, 1]

    @cached_property
    def is_informative(self) -> Array:
        """Which are among the better-known half."""
        return self.information >= median(self.information)

    def weights(self, predicted: Array) -> Array:
        """Cauchy's weights, at the scale of the better-known half of the shifts."""
        chi_squares = self.chi_squares(predicted)
        usual = median(chi_squares[self.is_informative])
        return cauchy_weights(chi_squares, LOSS_SCALE * usual + 1e-300)


class Fitted(NamedTuple):
    """`held_out` is each shift as the other half predicts it. `bend` is None if none predicts better than no bend."""

    bend: Bend | None
    held_out: Array
    weights: Array


def fitted_bend(lattice: Bend, data: Shifts, start: Array, usual: float = 3.0) -> Fitted:
    """Fit a bend robustly, with a cross-validated stiffness whose search begins at `usual`.

    `start` is a guess at each shift. Shifts far from the guess are down-weighted at first, and then those far from the
    fit.
    """
    indices, weights = lattice.basis(data.points)
    halves = [np.flatnonzero(data.halves == half) for half in (False, True)]

    def at_points(controls: Array, rows: Array | slice = slice(None)) -> Array:
        return (weights[rows, None] @ controls[indices[rows]])[:, 0]

    def equations(robust: Array) -> list[_Equations]:
        weighted = data.precisions * robust[:, None, None]
        return [
            _Equations.of(lattice, indices[half], weights[half], weighted[half], data.shifts[half]) for half in halves
        ]

    parts = equations(data.weights(start))
    unit = float(data.information.sum()) / (2 * len(np.unique(indices))) + 1e-300
    flat = np.zeros_like(start)

    @cache
    def cross_validated(rank: int) -> Array:
        """Each shift as the other half predicts it, under this one of the stiffnesses."""
        held_out = np.empty_like(start)
        for part, others in zip(parts, halves[::-1], strict=True):
            held_out[others] = at_points(part.solved(STIFFNESSES[rank] * unit / 2), others)
        return held_out

    @cache
    def error(rank: int) -> float:
        return float(np.sqrt(data.chi_squares(cross_validated(rank))).sum())

    best = STIFFNESSES.index(usual)
    for step in 1, -1:  # downhill from the usual one, while that gains anything
        while 0 <= best + step < len(STIFFNESSES) and error(best + step) < (1 - LEAST_GAIN) * error(best):
            best += step
    held_out = cross_validated(best)
    robust = data.weights(held_out)
    gains = np.sqrt(data.chi_squares(flat)) - np.sqrt(data.chi_squares(held_out))
    if not gains.sum() > WORTH * gains.std() * len(gains) ** 0.5:
        return Fitted(None, flat, data.weights(flat))
    first, second = equations(robust)
    whole = _Equations(first.band + second.band, first.gradient + second.gradient, first.shape)
    bend = _unfolded(lattice, whole, STIFFNESSES[best] * unit / 2)
    return Fitted(bend, flat if bend is None else held_out, robust)


def following_bend(lattice: Bend, data: Shifts, stiffness: float = STIFFNESSES[-1]) -> Bend | None:
    """Fit a bend with a given stiffness. By default it follows dense shifts as closely as it can without folding."""
    indices, weights = lattice.basis(data.points)
    equations = _Equations.of(lattice, indices, weights, data.precisions, data.shifts)
    return _unfolded(lattice, equations, stiffness * data.information.sum() / (2 * len(np.unique(indices))))


def best_plane(box: Array, known: Array, source: Array, image: Array, weights: Array) -> Array:
    """The homography of the pairs; or an affine change of the `known` one, if it would add strong perspective.

    The perspective is judged at the corners of `box`.
    """
    straightened = project(np.linalg.inv(known), image)
    weights = weights + 1e-12
    change = least_squares("homography", source, straightened, weights)
    depths = box_corners(box) @ change[2, :2] + change[2, 2]
    if depths.min() > MOST_LEAN * depths.max():
        return known @ change
    return known @ least_squares("affine", source, straightened, weights)


def _unfolded(lattice: Bend, equations: "_Equations", stiffness: float) -> Bend | None:
    return replace(lattice, controls=equations.solved(stiffness).reshape(lattice.controls.shape)).unfolded()


class _Equations(NamedTuple):
    """Normal equations over the controls' x and y in turn, as the lower band that LAPACK takes."""

    band: Array
    gradient: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, lattice: Bend, indices: Array, weights: Array, precisions: Array, shifts: Array) -> "_Equations":
        rows, columns = lattice.controls.shape[:2]
        count = rows * columns
        reach = _band_height(columns)
        later, earlier = np.tril_indices(CONTROLS_PER_POINT)  # each pair of the controls that one point rests on
        places = ((indices[:, later] - indices[:, earlier]) * count + indices[:, earlier]).ravel()
        products = weights[:, later] * weights[:, earlier]

        def summed(precision: Array) -> Array:
            return np.bincount(places, (products * precision[:, None]).ravel(), reach * count).reshape(reach, count)

        xy = summed(precisions[:, 0, 1])
        band = np.zeros((2 * reach, 2 * count), order="F")
        band[::2, ::2] = summed(precisions[:, 0, 0])
        band[::2, 1::2] = summed(precisions[:, 1, 1])
        band[1::2, ::2] = xy
        band[1:-1:2, 1::2] = xy[1:]
        forces = np.einsum("nab,nb->na", precisions, shifts)
        totals = [np.bincount(indices.ravel(), (weights * force[:, None]).ravel(), count) for force in forces.T]
        return cls(band, np.column_stack(totals).ravel(), (rows, columns))

    def solved(self, stiffness: float) -> Array:
        """(controls, 2)."""
        from scipy.linalg import solveh_banded

        band = self.band + stiffness * _plate(*self.shape)
        return solveh_banded(band, self.gradient, overwrite_ab=True, lower=True, check_finite=False).reshape(-1, 2)


def _band_height(columns: int) -> int:
    """Controls that share a point are at most three rows and three columns apart; the diagonal adds one."""
    return 3 * columns + 3 + 1


@lru_cache(maxsize=8)
def _plate(rows: int, columns: int) -> Array:
    """The thin plate's energy and the spring's, as a band."""
    from scipy import sparse

    def squared(count: int, order: int) -> sparse.csr_array:
        differences = np.diff(np.eye(count), order, axis=0)
        return sparse.csr_array(differences.T @ differences)

    def derivative(down: int, across: int) -> sparse.csr_array:
        return sparse.kron(squared(rows, down), squared(columns, across))

    plate = derivative(0, 2) + 2 * derivative(1, 1) + derivative(2, 0)
    spring = sparse.eye(rows * columns) / (SPRING * (rows * columns) ** 0.5) ** 4
    lower = sparse.csr_array(sparse.tril(plate + spring))
    lower.eliminate_zeros()
    lower = lower.tocoo()
    band = np.zeros((2 * _band_height(columns), 2 * rows * columns), order="F")
    for axis in range(2):
        band[2 * (lower.row - lower.col), 2 * lower.col + axis] = lower.data
    return band
