"""From a matcher's pairs to the planar transforms that they hold."""

from dataclasses import replace

import numpy as np

from imreg._arrays import Array, as_complex, determinants, jacobians, lengths, project, quantile
from imreg.attempts._attempt import Problem
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._layouts import layout_fit, paired_up
from imreg.geometry._limits import local_map, magnification
from imreg.geometry._plausibility import is_plausible, loose_plane
from imreg.geometry._significance import distinct_places, residual_lengths, shortlist_significance
from imreg.geometry._transforms import Fit, least_squares, robust_fit, simpler
from imreg.graphs._graph import points_of
from imreg.images._resample import visible_area
from imreg.verdict._bending import through_pairs
from imreg.verdict._decision import WORTH_TRACKING
from imreg.verdict._terms import Hypothesis, Task

GATE = 3.0  # standard deviations within which a pair agrees with the model
MISS = 1.5  # the same, beyond which a pair may belong to another; the refined model has no error to allow for
PERSPECTIVE_PAIRS = 16  # independent ones; with fewer, a homography extrapolates worse than an affine map
EARNED = 3, 9  # unless it holds this many more pairs than that does, and this many in all
LEAST_BENT = 8  # pairs
SECOND = 6, 0.15  # a second consensus has at least this many pairs, and this share of the matching
FULL_REACH = 0.25  # of the overlap. Pairs that span less vouch for less: two images may share a caption.
RIVALRY = 0.2, 0.45  # between these the pairs lose their weight. True pairs lie below, two pages of text above.
KEYPOINT_GATE = 2.95  # pixels; the field calls two keypoints the same within 3, and the fit's own error takes the rest


@unless_degenerate
def hypothesis_of(task: Task, problem: Problem, pairs: Array) -> Hypothesis | None:
    """The transform that most of the pairs agree on; None if there is none that a camera could give."""
    if problem.start is not None:
        return _of_start(task, problem.start, *_ends(problem, pairs))
    if problem.candidates is None:
        return _of_layout(task, problem, pairs)
    if len(pairs) < 2:
        return None
    if task.may_bend and problem.independence and len(pairs) >= LEAST_BENT:
        return _of_bent(task, problem, pairs)
    model, fit = _consensus(task, problem, *_ends(problem, pairs))
    if fit is None:
        return None
    if problem.independence:
        placed = problem.placed(fit)
        reach, rivalry = _reach(task, placed), _rivalry(problem, fit)
        weight = min(reach / FULL_REACH, 1.0) * float(np.interp(rivalry, RIVALRY, (1, 0)))
        return Hypothesis(placed, model, _significance(task, problem, fit), weight, is_by_edges=problem.is_by_edges)
    prominence = -np.inf if problem.prominence is None else float(problem.prominence[pairs[:, 1]].max())
    return Hypothesis(fit, model, prominence, is_from_pixels=True, is_by_outline=problem.is_by_outline)


@unless_degenerate
def second_hypothesis(task: Task, problem: Problem, pairs: Array, first: Fit) -> Hypothesis | None:
    """Another transform, if many of the pairs that miss the first agree on one.

    A matching grows across a seam as readily as along a surface, as in a form whose lower half has moved by a line.
    """
    source, image = _ends(problem, pairs)
    matrix = np.linalg.inv(problem.to_scene) @ first.matrix @ problem.to_template
    misses = lengths(project(matrix, source) - image) > MISS * _pair_noise(problem, _spread(source, image))
    least = max(SECOND[0], SECOND[1] * len(pairs))
    second = hypothesis_of(task, problem, pairs[misses]) if np.count_nonzero(misses) >= least else None
    return second if second is not None and second.fit.count >= least else None


def _ends(problem: Problem, pairs: Array) -> tuple[Array, Array]:
    return points_of(problem.query)[pairs[:, 0]], points_of(problem.target)[pairs[:, 1]]


def _spread(source: Array, image: Array) -> float:
    """A rough scale from one set of points to the other."""
    return float(np.sqrt(image.var(axis=0).sum() / max(source.var(axis=0).sum(), 1e-12)))


def _consensus(task: Task, problem: Problem, source: Array, image: Array) -> tuple[str, Fit | None]:
    """Under the richest model that so many pairs can fix. Fewer earn a homography if it holds clearly more of them."""
    tolerance, richest = GATE * _pair_noise(problem, _spread(source, image)), simpler(task.model, problem.richest)

    def fitted(model: str) -> Fit | None:
        fit = robust_fit(model, source, image, tolerance, task.seed)
        return fit if fit is not None and fit.count >= 2 and is_plausible(fit) else None

    witnesses = len(source) * (problem.independence or 1.0)
    if witnesses >= PERSPECTIVE_PAIRS:
        return richest, fitted(richest)
    model = simpler(richest, "affine" if len(source) >= 5 else "similarity")
    fit = fitted(model)
    needed = max((0 if fit is None else fit.count) + EARNED[0], EARNED[1])
    if richest == "homography" and witnesses >= needed and (steep := fitted(richest)) and steep.count >= needed:
        return richest, steep
    return model, fit


def _pair_noise(problem: Problem, scale: float) -> float:
    """The standard deviation of a true pair's residual, in the target's pixels."""
    return float(np.hypot(problem.target.noise or 1.0, scale * (problem.query.noise or 1.0)))


def _significance(task: Task, problem: Problem, fit: Fit) -> float:
    places = distinct_places(fit, 8 * (problem.query.noise or 1.0), 8 * (problem.target.noise or 1.0))
    residuals = residual_lengths(fit, _pair_noise(problem, magnification(fit)) / 2)[places]
    candidates = max(len(problem.candidates or ()), fit.count)
    area = task.scene.area / abs(float(determinants(jacobians(problem.to_scene, fit.scene_points[:1]))[0]))
    return shortlist_significance(simpler(task.model, "affine"), residuals, candidates, area, problem.independence)


def _rivalry(problem: Problem, fit: Fit) -> float:
    """How many candidates agree with the fit at its best wrong offset, for each that agrees with the fit itself."""
    assert problem.candidates is not None
    pairs, cell = problem.candidates.pairs, 2 * GATE * _pair_noise(problem, magnification(fit))
    if problem.candidates.maps is not None:
        linear = local_map(fit).ravel()
        gaps = problem.candidates.maps.reshape(-1, 4) - linear
        pairs = pairs.compress(np.einsum("ij,ij->i", gaps, gaps) < 0.5**2 * (linear @ linear), axis=0)
    source, image = _ends(problem, pairs)
    offsets = (image - project(fit.matrix, source)) / cell
    cells, counts = np.unique(as_complex(np.rint(offsets)), return_counts=True)
    return counts[np.abs(cells) > 1.5].max(initial=0) / max(counts[cells == 0].sum(), 1)


def _reach(task: Task, fit: Fit) -> float:
    """The share of the overlap that the points span. By their spread, so that a stray one or two add little."""
    area = visible_area(task.scene.shape, fit.matrix, task.template.shape[::-1]) or np.inf
    offsets = fit.template_points - np.median(fit.template_points, axis=0)
    core = offsets[lengths(offsets) <= quantile(lengths(offsets), 0.8)]
    return min(1.0, 15 * abs(float(determinants(core.T @ core / len(core)))) ** 0.5 / max(area, 1.0))


def _of_bent(task: Task, problem: Problem, pairs: Array) -> Hypothesis | None:
    """The plane that the pairs lie about, bent through them. They vouch for it only as far as they are flat."""
    flat = hypothesis_of(replace(task, may_bend=False), problem, pairs)
    loose = loose_plane(*_ends(problem, pairs), GATE * (problem.target.noise or 1.0), task.seed, slack=0.06)
    if loose is None:
        return flat
    source, image = _ends(problem, pairs)
    fit = through_pairs(
        task, problem.placed(loose), project(problem.to_template, source), project(problem.to_scene, image)
    )
    if flat is None:
        return Hypothesis(fit, task.model, -np.inf, 0.0)
    return flat if fit.bend is None and flat.fit.count > 0.7 * loose.count else replace(flat, fit=fit)


def _of_start(task: Task, start: Array, source: Array, image: Array) -> Hypothesis:
    """A start adds no evidence of its own, and is worth a look without any."""
    matrix = start if task.model == "homography" else least_squares(task.model, source, image)
    return Hypothesis(Fit(matrix, source, image), task.model, WORTH_TRACKING, weight=0.0)


def _of_layout(task: Task, problem: Problem, pairs: Array) -> Hypothesis | None:
    judged = layout_fit(problem.query, problem.target, pairs, task.model, task.seed)
    if isinstance(judged, str):
        return None
    fit, significance = judged
    if task.geometry_only:  # the user wants every keypoint that the transform pairs up
        ours, theirs = paired_up(fit.matrix, points_of(problem.query), points_of(problem.target), KEYPOINT_GATE)
        fit = Fit(fit.matrix, ours, theirs) if len(ours) >= fit.count / 2 else fit
    return Hypothesis(fit, task.model, significance, is_exact=True)
