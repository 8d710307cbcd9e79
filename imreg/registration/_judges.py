"""The verdict on one matching: an `Alignment`, or the reason why it is none.

Every judge fits the model to the matcher's pairs, refuses an impossible outline, asks how often chance would do as
well, and confirms on the pixels if there are any. They differ in what the pixels of their kind of image can confirm.
"""

import numpy as np

from imreg._arrays import Array, determinants, jacobians
from imreg.attempts._strokes import SCALES
from imreg.geometry._plausibility import is_plausible
from imreg.geometry._significance import distinct_places, residual_lengths, shortlist_significance
from imreg.geometry._transforms import Fit, robust_fit, simpler
from imreg.graphs._graph import points_of
from imreg.images._drawing import drawing
from imreg.registration._result import Alignment, Support
from imreg.registration._task import Judge, Problem, Task
from imreg.verdict._likeness import compare
from imreg.verdict._refinement import Refined
from imreg.verdict._tracing import Tracing, trace

GATE = 3.0  # standard deviations within which a pair agrees with the model
SMALL_OVERLAP = 160**2  # pixels; it has few keypoints and few windows, and is cheap to test
PERSPECTIVE_PAIRS = 16  # with fewer, a homography extrapolates worse than an affine map

# Significances are -log10 of a probability or of a number of false alarms. The thresholds on pixels stand well
# above zero because the matcher chose the transform for looking right. pipelines/unrelated.py is their check.
WORTH_CONFIRMING = -2.0
SURE_KEYPOINTS = 8.0
SURE_INTENSITIES = 14.0
SURE_EDGES = 28.0
KEYPOINT_WEIGHT = 0.2  # of the keypoints' significance that counts towards SURE_EDGES
SURE_DETAIL = 40.0
SURE_LIKENESS = 20.0
LEAST_SHARE = 0.12  # of the windows in the overlap; fewer is a shared logo or caption, not a shared scene
LEAST_CORRELATION = 0.85  # of a small template with its copy
MOST_BLEMISH = 0.1  # of its contrast
MOST_MISSING = 0.04  # of a symbol's strokes
MOST_SURPLUS = 0.1

FEW_PAIRS = "too few keypoint pairs agree on one transform"
IMPOSSIBLE = "the best transform is folded, mirrored or collapsed"
CHANCE = "no more keypoints agree than chance would give"
UNCONFIRMED = "the pixels do not confirm the transform that the keypoints suggest"
ONLY_SIMILAR = "the most alike place in the scene differs from the template"


def rough_fit(task: Task, problem: Problem, pairs: Array, most: str = "homography") -> Fit | str:
    """The model, or the simpler `most`, fitted to the matcher's pairs."""
    source, image = points_of(problem.query)[pairs[:, 0]], points_of(problem.target)[pairs[:, 1]]
    if len(pairs) < 2:
        return FEW_PAIRS
    affordable = "similarity" if len(pairs) < 5 else "affine" if len(pairs) < PERSPECTIVE_PAIRS else "homography"
    model = simpler(simpler(task.model, most), affordable)
    magnification = float(np.sqrt(image.var(axis=0).sum() / max(source.var(axis=0).sum(), 1e-12)))
    fit = robust_fit(model, source, image, GATE * pair_noise(problem, magnification), task.seed)
    if fit is None:
        return FEW_PAIRS
    return fit if is_plausible(fit) else IMPOSSIBLE


def pair_noise(problem: Problem, magnification: float) -> float:
    """The standard deviation of a true pair's residual, in scene pixels."""
    return float(np.hypot(problem.target.noise or 1.0, magnification * (problem.query.noise or 1.0)))


def magnification(fit: Fit) -> float:
    """The scale from template to scene amid the fit's points."""
    return abs(float(determinants(jacobians(fit.matrix, fit.template_points.mean(axis=0)[None]))[0])) ** 0.5


def keypoint_significance(task: Task, problem: Problem, fit: Fit) -> float:
    noise = pair_noise(problem, magnification(fit))
    places = distinct_places(fit, 8 * (problem.query.noise or 1.0), 8 * (problem.target.noise or 1.0))
    residuals = residual_lengths(fit, noise / 2)[places]
    candidates = max(len(problem.candidates or ()), fit.count)
    area = task.scene.area / abs(float(determinants(jacobians(problem.to_scene, fit.scene_points[:1]))[0]))
    return shortlist_significance(simpler(task.model, "affine"), residuals, candidates, area)


def judge_photograph(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For SIFT keypoints. Intensities confirm; where the keypoints are sure but the light has changed, edges do."""
    fit = rough_fit(task, problem, pairs)
    if isinstance(fit, str):
        return fit
    significance = keypoint_significance(task, problem, fit)
    fit = problem.placed(fit)
    is_small = task.template.area * min(magnification(fit), 1) ** 2 < SMALL_OVERLAP
    if significance < WORTH_CONFIRMING and not is_small:
        return CHANCE
    support = problem.support(pairs)
    refined = task.refiner.on_intensities(fit, patient=significance > WORTH_CONFIRMING)
    credit = float(np.clip(significance - SURE_KEYPOINTS, 0, SURE_INTENSITIES - 3))  # a small overlap has few windows
    if _confirms(refined, SURE_INTENSITIES - credit) and refined is not None and refined.share > 0.3:
        return _better(task, fit, refined, support)
    if is_small and refined is not None and refined.share > 0.35 and task.refiner.detail(refined.fit) > SURE_DETAIL:
        return _better(task, fit, refined, support)
    if significance > 0:
        edges = task.refiner.on_edges(fit if refined is None or refined.significance < 8 else refined.fit)
        if edges is not None and _confirms(edges, SURE_EDGES - min(significance, 50) * KEYPOINT_WEIGHT):
            return task.alignment(edges.fit, edges.share, support)
    if refined is not None and _confirms(refined, SURE_INTENSITIES):
        return _better(task, fit, refined, support)
    return UNCONFIRMED


def judge_across_sensors(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For large patches of edges. They overlap so much that their significance is heavily discounted."""
    fit = rough_fit(task, problem, pairs, most="homography" if len(pairs) >= 4 * PERSPECTIVE_PAIRS else "affine")
    if isinstance(fit, str):
        return fit
    significance = keypoint_significance(task, problem, fit)
    if significance < 2 * SURE_KEYPOINTS:
        return CHANCE
    refined = task.refiner.on_edges(fit)
    if refined is None or refined.significance < max(6, SURE_EDGES - significance * KEYPOINT_WEIGHT):
        return UNCONFIRMED
    support = problem.support(pairs)
    if refined.significance < SURE_EDGES / 2:  # enough to confirm the patches' fit, not to improve on it
        return task.alignment(fit, refined.share, support)
    exact = task.refiner.on_intensities(refined.fit, patient=False)  # if the sensors were alike after all
    best = exact if exact is not None and exact.share > max(0.5, refined.share) else refined
    return task.alignment(best.fit, best.share, support)


def judge_likeness(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For small or plain templates, which have too few windows to count: the whole must match, without a blemish."""
    fit = rough_fit(task, problem, pairs, most="similarity")
    if isinstance(fit, str):
        return fit
    likeness = compare(task.template, task.scene, fit, task.model)
    if likeness is None or likeness.correlation < LEAST_CORRELATION or likeness.blemish > MOST_BLEMISH:
        return ONLY_SIMILAR
    if likeness.significance < SURE_LIKENESS:
        return CHANCE
    support = problem.support(pairs)
    return task.alignment(likeness.fit, likeness.correlation, support, 0.25 * max(magnification(fit), 1.0))


def judge_strokes(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For line drawings: all of the symbol's strokes must be there, and little else among them."""
    fit = rough_fit(task, problem, pairs, most="similarity")
    if isinstance(fit, str):
        return fit
    tracing = _traced(task, fit, simpler(task.model, "similarity"))
    if tracing is None or magnification(tracing.fit) < SCALES[0]:  # closest points can shrink a symbol into a blot
        return ONLY_SIMILAR
    quality = 1 - tracing.missing - tracing.surplus
    return task.alignment(tracing.fit, quality, problem.support(pairs), problem.target.noise or 0)


def judge_on_strokes_too(judge: Judge, task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For a symbol in a line drawing, whichever rung placed it: one corner of a drawing looks much like another."""
    verdict = judge(task, problem, pairs)
    if isinstance(verdict, str) or _traced(task, verdict.fit, task.model) is not None:
        return verdict
    return ONLY_SIMILAR


def _traced(task: Task, fit: Fit, model: str) -> Tracing | None:
    tracing = trace(task.template.cached(drawing), task.scene.cached(drawing), fit.matrix, model)
    return None if tracing is None or tracing.missing > MOST_MISSING or tracing.surplus > MOST_SURPLUS else tracing


def _confirms(refined: Refined | None, significance: float) -> bool:
    return refined is not None and refined.significance >= significance and refined.share >= LEAST_SHARE


def _better(task: Task, rough: Fit, refined: Refined, support: Support) -> Alignment:
    """The refinement, unless it has fewer points than the keypoints' own fit and is less certain too."""
    alignment = task.alignment(refined.fit, refined.share, support)
    if refined.fit.count >= min(rough.count, 30):
        return alignment
    return min(alignment, task.alignment(rough, refined.share, support), key=lambda option: option.uncertainty)
