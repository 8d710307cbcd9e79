"""Two point sets that differ by a smooth bend.

A map this flexible could pair up any two sets. So it is fitted to every second point, and tested on the rest.
"""

from collections.abc import Callable

import numpy as np

from imreg.arrays import Array, lengths, median, project, rows_of
from imreg.geometry.bend import Bend
from imreg.geometry.bend_fitting import Shifts, best_plane, fitted_bend
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.layouts import paired_up
from imreg.geometry.plausibility import loose_plane
from imreg.geometry.significance import layout_significance
from imreg.geometry.transforms import Fit

LEAST_PAIRS = 6  # to fit anything
PLANE_PAIRS = 24  # to fit the homography beneath the bend again
PLANE_SLACK = 0.06  # of the pairs' extent: how far from the first plane a pair may lie
ROUNDS = 12
SURE = 6.0  # the significance needed; it is above zero because the matcher has also seen the held-out points
GATE = 10.0  # points are paired within this many median errors of the fit,
GATE_RANGE = 1e-3, 0.35  # kept within these fractions of the distance between neighbours
CELLS_RANGE = 3, 24  # along the lattice's side; between them a cell holds about four points
USUAL_STIFFNESS = 0.3


@unless_degenerate
def bent_layout(ours: Array, theirs: Array, pairs: Array, spacing: float, seed: int) -> tuple[Fit, float] | None:
    """Grow a bend from a matching's (n, 2) index pairs.

    Returns the fit to all the points that it pairs up, and its significance; or None if that is too low.
    """
    fitting_pairs = pairs[pairs[:, 0] % 2 == 0]
    if len(fitting_pairs) < LEAST_PAIRS:
        return None
    source = ours[fitting_pairs[:, 0]]
    image = theirs[fitting_pairs[:, 1]]
    plane = loose_plane(source, image, spacing / 2, seed, PLANE_SLACK)
    if plane is None:
        return None
    box = np.array([ours.min(axis=0), ours.max(axis=0)])
    fit = _grown(box, Fit(plane.matrix, source, image), ours[::2], theirs, spacing)
    significance = layout_significance("translation", np.eye(3), fit.forward(ours[1::2]), theirs)
    if significance > SURE:
        return _grown(box, fit, ours, theirs, spacing), significance
    return None


def _grown(box: Array, fit: Fit, ours: Array, theirs: Array, spacing: float) -> Fit:
    def pair_up(fit: Fit, miss: float) -> tuple[Array, Array]:
        moved = fit.forward(ours)
        gate = float(np.clip(GATE * miss, GATE_RANGE[0] * spacing, GATE_RANGE[1] * spacing))
        ends, partners = paired_up(np.eye(3), moved, theirs, gate)
        return ours[rows_of(ends, moved)], partners

    return grown_bend(box, fit, len(ours), pair_up)


def grown_bend(box: Array, fit: Fit, count: int, pair_up: Callable[[Fit, float], tuple[Array, Array]]) -> Fit:
    """Fit a bend to the pairs and pair the points up again, for as long as that gives more pairs.

    Args:
        count: about how many pairs there may be, which sets the lattice.
        pair_up: gives the pairs of points under a fit, given that fit's median error on held-out points.
    """
    lattice = Bend.over(box, int(np.clip(count**0.5 / 2, *CELLS_RANGE)))
    fit, miss = _refitted(box, lattice, fit)
    for round_ in range(ROUNDS - 1):
        source, image = pair_up(fit, miss)
        has_stopped_growing = round_ > 0 and len(source) <= fit.count  # the first pairs may include wrong ones
        if len(source) < LEAST_PAIRS or has_stopped_growing:
            break
        fit, miss = _refitted(box, lattice, Fit(fit.matrix, source, image, fit.bend))
    return fit


def _refitted(box: Array, lattice: Bend, fit: Fit) -> tuple[Fit, float]:
    """A new plane and bend for the fit's pairs, and their median error on held-out pairs."""
    source = fit.template_points
    image = fit.scene_points
    matrix = fit.matrix
    if fit.count >= PLANE_PAIRS:
        matrix = best_plane(box, matrix, source, image, np.ones(fit.count))
    inverse = np.linalg.inv(matrix)
    shifts = project(inverse, image) - source
    guesses = project(inverse, fit.forward(source)) - source
    result = fitted_bend(lattice, Shifts.plain(source, shifts), guesses, USUAL_STIFFNESS)
    miss = median(lengths(project(matrix, source + result.held_out) - image))
    return Fit(matrix, source, image, result.bend), miss
