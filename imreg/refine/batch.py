"""Direct alignment of many copies of one template at once, each under the simplest model that explains it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, determinants, project
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.gauss_newton import DAMPING, damped
from imreg.geometry.selection import RESAMPLING_MISFIT, best_model
from imreg.geometry.transforms import MODELS, Fit
from imreg.images.pair import Pair
from imreg.native.alignment import Alignments, Schedule
from imreg.native.submodels import submodels
from imreg.refine.anchors import ANCHORS, anchor_shifts, inlier_ratio, least_uncertainty
from imreg.refine.direct import AREA
from imreg.refine.grid import BLOCKS, TemplateGrid, suits_a_grid, zoom_at
from imreg.refine.refined import Refined
from imreg.threads import each

CLEAR = 0.4  # the least weighted correlation of a copy; a place with less is left to the slower refiners
# A copy gains quickly, so more is asked at each of the first steps.
SCHEDULE = Schedule(least_correlations=(0.1, 0.2, 0.3) + (CLEAR,) * 11, damping=DAMPING)
ROUGH_AREA = 48**2  # pixels of a first pass
ROUGH_STEP = 0.15  # grid pixels; after a step this short, a finer grid can take over
ROUGH_SCHEDULE = SCHEDULE._replace(settled_step=ROUGH_STEP)
WORTHWHILE = 0.7  # a first pass is made if its zoom is below this fraction of the last one's
SAMPLES_IN_A_BLOCK = 2  # independent ones; a copy differs from its template over about a block at a time
AT_ONCE = 32  # copies between two looks at the deadline
WORTH_A_THREAD = 4  # copies
OWN = -1  # the template's own column, after those of the parameters
# Which two blocks along one side, and which four of the grid, surround each anchor.
PAIRS_OF_BLOCKS = np.eye(ANCHORS, dtype=np.float32).repeat(2, axis=1)
BLOCKS_OF_ANCHORS = np.kron(PAIRS_OF_BLOCKS, PAIRS_OF_BLOCKS)


class Aligned(NamedTuple):
    """One aligned copy, and its correlation with the template under the blocks' robust weights.

    Attributes:
        refined: the fit under the model that model selection picks, among those up to `pair.model`.
        richer: the fit under a model richer than `pair.model`, if model selection prefers one.
    """

    refined: Refined
    richer: Refined | None
    correlation: float


def aligned(pair: Pair, matrices: Array) -> list[Aligned | None]:
    """Refine (n, 3, 3) starts.

    A result is None where there is no clear copy. Each start must be right to within a pixel when the template is
    shrunk to 32 x 32.
    """
    found: dict[int, Aligned | None] = {}

    def align(rows: Array, zoom: float) -> None:
        if (results := _in_two_passes(pair, matrices[rows], zoom)) is not None:
            found.update(zip(rows.tolist(), results, strict=True))

    if suits_a_grid(pair.template):
        zooms = np.array([zoom_at(pair.template, matrix, AREA) for matrix in matrices])
        for zoom in np.unique(zooms[zooms > 0]).tolist():
            each(partial(align, zoom=zoom), _chunks(np.flatnonzero(zooms == zoom)), most=2)
    return [found.get(row) for row in range(len(matrices))]


def _chunks(rows: Array) -> list[Array]:
    """Equal parts of at most `AT_ONCE` rows, for two threads to share."""
    if len(rows) < 2 * WORTH_A_THREAD:
        return [rows]
    return np.array_split(rows, 2 * math.ceil(len(rows) / (2 * AT_ONCE)))


@unless_degenerate
def _in_two_passes(pair: Pair, matrices: Array, zoom: float) -> list[Aligned | None]:
    rough_zoom = pair.template.scale_for(ROUGH_AREA)
    if rough_zoom < WORTHWHILE * zoom and rough_zoom * min(pair.template.shape) >= 2 * BLOCKS:
        rough = pair.template.cached(TemplateGrid, rough_zoom)
        matrices = rough.aligned(pair.scene, matrices, ROUGH_SCHEDULE).poses @ rough.to_unit
    return aligned_on(pair, pair.template.cached(TemplateGrid, zoom), matrices, SAMPLES_IN_A_BLOCK)


def aligned_on(pair: Pair, grid: TemplateGrid, matrices: Array, samples: int) -> list[Aligned | None]:
    """Align (n, 3, 3) starts as homographies, and choose each one's model as if a block held so many `samples`."""
    found = grid.aligned(pair.scene, matrices, SCHEDULE)
    is_clear = found.correlations >= CLEAR
    if not is_clear.any():
        return [None] * len(matrices)
    results = iter(_described(pair, grid, Alignments(*(values[is_clear] for values in found)), samples))
    return [next(results) if is_copy else None for is_copy in is_clear.tolist()]


def _described(pair: Pair, grid: TemplateGrid, found: Alignments, samples_in_a_block: int) -> list[Aligned]:
    """The results for clear copies. A misfit is one less the squared correlation."""
    block_normals = grid.linearised.normals
    normals = np.einsum("nb,bij->nij", found.weights, block_normals).astype(float)
    simpler, costs = submodels(found.poses, grid.radius**2 * damped(normals[:, :OWN, :OWN]), grid.from_unit)
    matrices = np.concatenate([simpler, (found.poses @ grid.to_unit)[:, None]], axis=1)
    least_misfits = np.maximum(1 - found.correlations[:, None] ** 2, 0) + RESAMPLING_MISFIT
    misfits = np.hstack([least_misfits + costs / normals[:, OWN, OWN, None], least_misfits])

    is_shown = found.weights > 0
    samples = samples_in_a_block * is_shown.sum(axis=1)
    ratios = inlier_ratio(found.products[..., OWN], block_normals[:, OWN, OWN], found.energies, is_shown)
    anchors, ends = _correspondences(grid, found)
    pixels = np.sqrt(np.abs(determinants(found.poses))) / grid.radius
    allowed = MODELS[: MODELS.index(pair.model) + 1]

    def described(row: int) -> Aligned:
        def under(model: str) -> Refined:
            fit = Fit(matrices[row, MODELS.index(model)], anchors, ends[row])
            return Refined(fit, float(ratios[row]), least_uncertainty(fit, float(pixels[row])))

        by_model = dict(zip(MODELS, misfits[row].tolist(), strict=True))
        best = best_model(by_model, int(samples[row]))
        correlation = float(found.correlations[row])
        if best in allowed:
            return Aligned(under(best), None, correlation)
        chosen = best_model({model: by_model[model] for model in allowed}, int(samples[row]))
        return Aligned(under(chosen), under(best), correlation)

    return [described(row) for row in range(len(matrices))]


def _correspondences(grid: TemplateGrid, found: Alignments) -> tuple[Array, Array]:
    """The (anchors, 2) points of the template, each amid four blocks, and their (n, anchors, 2) places in the scene."""
    normals = grid.linearised.normals
    weights = BLOCKS_OF_ANCHORS * found.weights[:, None]
    gradients = found.products[..., :2] / found.gains[:, None, None] - normals[:, OWN, :2]
    anchor_normals = (weights @ normals[:, :2, :2].reshape(-1, 4)).reshape(-1, ANCHORS**2, 2, 2)
    shifts = anchor_shifts(anchor_normals, weights @ gradients)
    anchors = grid.nodes[1::2, 1::2].reshape(-1, 2)
    return project(grid.from_unit, anchors), project(found.poses, anchors - shifts / grid.radius)
