"""A-contrario tests: how often would unrelated inputs agree this well?

Each returns a significance: minus the base-10 logarithm of the number of false alarms. Above zero, chance is expected
to do as well less than once.
"""

import math

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths, project
from imreg.geometry.transforms import SAMPLE_SIZES, Fit

SOURCES = 20  # a bound on the sources of a search, each of which is another chance for a false alarm


def binomial_significance(hits: Array | int, trials: Array | int, chance: Array | float) -> Array:
    """-log10 of Chernoff's bound on the probability of `hits` or more in `trials`, each with the given chance."""
    share = np.clip(np.asarray(hits) / np.maximum(trials, 1), 1e-12, 1 - 1e-12)
    chance = np.clip(chance, 1e-300, 1 - 1e-12)
    divergence = share * np.log10(share / chance) + (1 - share) * np.log10((1 - share) / (1 - chance))
    return np.where(share > chance, trials * divergence, 0.0)


def distinct_places(fit: Fit, template_cell: float, scene_cell: float) -> Array:
    """Indices of pairs, at most one per cell in each image. Overlapping descriptors are not independent."""
    rows = first_occurrences(as_complex(fit.template_points // template_cell))
    return rows[first_occurrences(as_complex(fit.scene_points[rows] // scene_cell))]


def shortlist_significance(model: str, residuals: Array, candidates: int, area: float, independence: float) -> float:
    """The significance of inliers among `candidates`, if a wrong pair lands anywhere in `area` at any scale and angle.

    `independence` is the share of the pairs that would remain if their descriptors did not overlap.
    """
    frames_agree = 1 / 12
    chances = np.pi * residuals**2 / area * frames_agree
    return _best_subset(chances, candidates, SAMPLE_SIZES[model], frames_agree, independence)


def ranked_significance(ranks: Array, total: int, chance: float, size: int) -> float:
    """The significance of the inliers among `total` candidates, at the best threshold on their cost.

    `size` inliers are needed to fix the model. `ranks` ascend, and give for each inlier the number of candidates that
    cost no more than it does.
    """
    trials = ranks[size:]
    surprises = binomial_significance(np.arange(1, len(trials) + 1), trials - size, chance)
    return float((surprises - size * np.log10(trials)).max(initial=-math.inf)) - math.log10(total)


def layout_significance(model: str, matrix: Array, template_points: Array, scene_points: Array) -> float:
    """For two bare point sets: each mapped point's distance to the nearest, against the density around it."""
    from scipy.spatial import cKDTree

    size, neighbours = SAMPLE_SIZES[model], min(8, len(scene_points))
    if min(len(template_points), len(scene_points)) <= size:
        return -math.inf
    distances, nearest = cKDTree(scene_points).query(project(matrix, template_points), neighbours)
    order = np.argsort(distances[:, 0])
    distances = distances[order[first_occurrences(nearest[order, 0])]]  # each scene point counts only once
    chances = (neighbours - 1) * (np.maximum(distances[:, 0] / np.maximum(distances[:, -1], 1e-300), 1e-6)) ** 2
    return _best_subset(chances, min(len(template_points), len(scene_points)), size, 1.0) - size * math.log10(
        max(len(template_points), len(scene_points))
    )


def _best_subset(chances: Array, trials: int, size: int, sample_chance: float, independence: float = 1.0) -> float:
    """The significance of the best k pairs, for the best k, after paying for the `size` pairs that fix the model."""
    if len(chances) <= size:
        return -math.inf
    surprises = binomial_significance(np.arange(1, len(chances) - size + 1), trials - size, np.sort(chances)[size:])
    tests = math.comb(trials, size) * sample_chance**size * (trials - size) * SOURCES
    return independence * float(surprises.max()) - math.log10(max(tests, 1.0))


def residual_lengths(fit: Fit, least: float) -> Array:
    """Residual distances, no smaller than `least`, below which agreement is luck."""
    return np.maximum(lengths(fit.residuals), least)
