"""Model selection, and fitting a planar model to shifts that are known better in some directions than in others."""

import math
from collections.abc import Mapping

import numpy as np

from imreg.arrays import Array, as_complex, lengths, median, project
from imreg.geometry.bend_fitting import LOSS_SCALE, Shifts
from imreg.geometry.transforms import MODELS, PARAMETERS, Fit, least_squares
from imreg.native.shift_fit import fitted_shifts

PENALTY = 4.0  # chi-square that each parameter must gain, as in the Bayesian information criterion
RESAMPLING_MISFIT = 1e-3  # of an image's energy; added to each model's misfit, since none can explain so little


def best_model(misfits: Mapping[str, float], samples: float) -> str:
    """The model to prefer, given each one's mean squared residual over this many independent samples.

    Parameters are penalised, since spare ones only fit noise. The penalty grows where the samples are few, as in
    Akaike's corrected criterion.
    """

    def cost(model: str) -> float:
        count = PARAMETERS[model]
        return samples * math.log(misfits[model] + 1e-300) + PENALTY * count * (1 + (2 * count / samples) ** 2)

    return min(misfits, key=cost)


def models_near(model: str, matrix: Array, points: Array, tolerance: float) -> dict[str, Array]:
    """The nearest matrix of `model`, and of each simpler model that maps the points within `tolerance` of `matrix`."""
    image = project(matrix, points)
    nearest: dict[str, Array] = {}
    for option in MODELS[MODELS.index(model) :: -1]:
        fitted = least_squares(option, points, image)
        if nearest and not lengths(project(fitted, points) - image).mean() < tolerance:
            break
        nearest[option] = fitted
    return nearest


def simplest_model(matrix: Array, corners: Array, tolerance: float) -> str:
    """The simplest model that maps an upright rectangle's corners within `tolerance` of the matrix, on average."""
    ours, theirs = (z - z.mean() for z in (as_complex(corners), as_complex(project(matrix, corners))))
    factor = np.vdot(ours, theirs) / (np.vdot(ours, ours) + 1e-300)
    twist = abs(theirs @ [1, -1, 1, -1]) / 4  # what no affine map can follow
    rotation = factor / (abs(factor) + 1e-300)
    misses = {
        "translation": np.abs(theirs - ours).mean(),
        "rigid": np.abs(theirs - rotation * ours).mean(),
        "similarity": np.abs(theirs - factor * ours).mean(),
        "affine": twist,
    }
    return next((name for name, miss in misses.items() if miss < tolerance), "homography")


def fitted_plane(model: str, start: Array, data: Shifts, tolerance: float, independence: float = 1.0) -> Fit:
    """The simplest map, up to `model`, that explains shifts in the template's plane which `start` has left over.

    Args:
        tolerance: simpler models are tried if they lie this near to the richest fit, in scene pixels.
        independence: the share of the shifts that would remain if their windows did not overlap.
    """
    points = data.points
    centred = points - points.mean(axis=0)
    unit_points = centred / (float(lengths(centred).mean()) or 1.0)
    back = np.linalg.inv(start)

    def shifts_of(matrix: Array) -> Array:
        return project(back @ matrix, points) - points

    def fitted(option: str, matrix: Array) -> Array:
        predicted = fitted_shifts(
            unit_points,
            data.shifts,
            data.precisions,
            data.is_informative,
            shifts_of(matrix),
            PARAMETERS[option],
            LOSS_SCALE,
        )
        return least_squares(option, points, project(start, points + predicted))

    richest = fitted(model, least_squares(model, points, project(start, points)))
    robust = data.weights(shifts_of(richest))
    weights = data.information * robust
    nearest = models_near(model, richest, points[weights >= median(weights)], tolerance)
    options = {name: richest if name == model else fitted(name, matrix) for name, matrix in nearest.items()}
    misfits = {name: float(robust @ data.chi_squares(shifts_of(matrix))) for name, matrix in options.items()}
    effective_count = weights.sum() ** 2 / (weights @ weights)
    samples = 2 * independence * effective_count  # each shift has two coordinates
    return Fit(options[best_model(misfits, samples)], points, project(start, points + data.shifts))
