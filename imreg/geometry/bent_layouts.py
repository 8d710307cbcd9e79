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

LEAST_PAIRS = 12
ROUNDS = 12
SURE = 6.0  # the significance needed; it is above zero because the matcher has also seen the held-out points
MOST_GATE = 0.35  # the largest pairing distance, as a fraction of the distance between neighbours
MOST_CELLS = 24


@unless_degenerate
def bent_layout(ours: Array, theirs: Array, pairs: Array, spacing: float, seed: int) -> tuple[Fit, float] | None:
    """Grow a bend from a matching's (n, 2) index pairs.

    Returns the fit to all the points that it pairs up, and its significance; or None if that is too low.
    """
    own = pairs[pairs[:, 0] % 2 == 0]
    plane = (
        loose_plane(ours[own[:, 0]], theirs[own[:, 1]], spacing / 2, seed, 0.06)
        if len(own) >= LEAST_PAIRS / 2
        else None
    )
    if plane is None:
        return None
    box = np.array([ours.min(axis=0), ours.max(axis=0)])
    fit = _grown(box, Fit(plane.matrix, ours[own[:, 0]], theirs[own[:, 1]]), ours[::2], theirs, spacing)
    significance = layout_significance("translation", np.eye(3), fit.forward(ours[1::2]), theirs)
    return (_grown(box, fit, ours, theirs, spacing), significance) if significance > SURE else None


def _grown(box: Array, fit: Fit, ours: Array, theirs: Array, spacing: float) -> Fit:
    def pair_up(fit: Fit, miss: float) -> tuple[Array, Array]:
        moved = fit.forward(ours)
        gate = float(np.clip(10 * miss, 1e-3 * spacing, MOST_GATE * spacing))
        ends, partners = paired_up(np.eye(3), moved, theirs, gate)
        return ours[rows_of(ends, moved)], partners

    return grown_bend(box, fit, len(ours), pair_up)


def grown_bend(box: Array, fit: Fit, count: int, pair_up: Callable[[Fit, float], tuple[Array, Array]]) -> Fit:
    """Fit a bend to the pairs and pair the points up again, for as long as that gives more pairs.

    Args:
        count: about how many pairs there may be, which sets the lattice.
        pair_up: gives the pairs of points under a fit, given that fit's median error on held-out points.
    """
    for round_ in range(ROUNDS):
        source, image = fit.template_points, fit.scene_points
        matrix = (
            best_plane(box, fit.matrix, source, image, np.ones(fit.count))
            if fit.count >= 2 * LEAST_PAIRS
            else fit.matrix
        )
        shifts, start = (project(np.linalg.inv(matrix), points) - source for points in (image, fit.forward(source)))
        lattice = Bend.over(box, int(np.clip(count**0.5 / 2, 3, MOST_CELLS)))
        result = fitted_bend(lattice, Shifts.plain(source, shifts), start, usual=0.3)
        fit = Fit(matrix, source, image, result.bend)
        miss = median(lengths(project(matrix, source + result.held_out) - image))
        ends, partners = pair_up(fit, miss)
        if len(ends) < LEAST_PAIRS / 2 or (round_ and len(ends) <= fit.count) or round_ == ROUNDS - 1:
            break
        fit = Fit(matrix, ends, partners, result.bend)
    return fit
