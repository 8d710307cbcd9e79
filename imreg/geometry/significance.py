"""A-contrario tests: how often would unrelated inputs agree this well?

Each returns a significance: minus the base-10 logarithm of the number of false alarms. Above zero, chance is expected
to do as well less than once.
"""

import math

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths, project
from imreg.geometry.transforms import SAMPLE_SIZES, Fit

SOURCES = 20  # a bound on the sources of a search, each of which is another chance for a false alarm
SHAPES_AGREE = 1 / 12  # the chance that a wrong pair's scale and angle agree with a transform
NEIGHBOURS = 8  # the density of points is measured out to this nearest neighbour


def binomial_significance(hits: Array | int, trials: Array | int, chance: Array | float) -> Array:
    """-log10 of Chernoff's bound on the probability of `hits` or more in `trials`, each with the given chance."""
    share = (np.asarray(hits) / np.maximum(trials, 1)).clip(1e-12, 1 - 1e-12)
    chance = np.asarray(chance).clip(1e-300, 1 - 1e-12)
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
    chances = np.pi * residuals**2 / area * SHAPES_AGREE
    return _best_subset(chances, candidates, SAMPLE_SIZES[model], SHAPES_AGREE, independence)


def ranked_significance(ranks: Array, total: int, chance: float, size: int) -> float:
    """The significance of the inliers among `total` candidates, at the best threshold on their cost.

    `size` inliers are needed to fix the model. `ranks` ascend, and give for each inlier the number of candidates that
    cost no more than it does.
    """
    trials = ranks[size:]
    at_each_rank = binomial_significance(np.arange(1, len(trials) + 1), trials - size, chance)
    log_samples = size * np.log10(trials)
    return float((at_each_rank - log_samples).max(initial=-math.inf)) - math.log10(total)


def layout_significance(model: str, matrix: Array, template_points: Array, scene_points: Array) -> float:
    """For two bare point sets: each mapped point's distance to the nearest, against the density around it."""
    from scipy.spatial import cKDTree

    size = SAMPLE_SIZES[model]
    fewer, more = sorted([len(template_points), len(scene_points)])
    if fewer <= size:
        return -math.inf
    neighbours = min(NEIGHBOURS, len(scene_points))
    distances, nearest = cKDTree(scene_points).query(project(matrix, template_points), neighbours)
    order = np.argsort(distances[:, 0])
    distances = distances[order[first_occurrences(nearest[order, 0])]]  # each scene point counts only once
    closeness = np.maximum(distances[:, 0] / np.maximum(distances[:, -1], 1e-300), 1e-6)
    chances = (neighbours - 1) * closeness**2
    log_partners = size * math.log10(more)  # any point could be the partner of each one in a sample
    return _best_subset(chances, fewer, size, 1.0) - log_partners


def _best_subset(chances: Array, trials: int, size: int, sample_chance: float, independence: float = 1.0) -> float:
    """The significance of the best k pairs, for the best k, after paying for the `size` pairs that fix the model."""
    if len(chances) <= size:
        return -math.inf
    of_each_subset = binomial_significance(
        np.arange(1, len(chances) - size + 1), trials - size, np.sort(chances)[size:]
    )
    tests = math.comb(trials, size) * sample_chance**size * (trials - size) * SOURCES
    return independence * float(of_each_subset.max()) - math.log10(max(tests, 1.0))


def residual_lengths(fit: Fit, least: float) -> Array:
    """Residual distances, no smaller than `least`, below which agreement is luck."""
    return np.maximum(lengths(fit.residuals), least)
