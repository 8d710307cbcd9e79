"""From a problem to hypotheses: the matcher pairs the graphs, and a robust fit finds the transforms in its pairs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imreg.arrays import Array, determinants, jacobians, lengths, project
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.layouts import layout_fit, paired_up
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.significance import distinct_places, residual_lengths, shortlist_significance
from imreg.geometry.transforms import Fit, robust_fit, simpler
from imreg.graphs.graph import pair_noise, picked, points_of
from imreg.images.pair import Pair
from imreg.matchers.protocol import Matcher, checked_matchings
from imreg.propose.source import Hypothesis, Matches, Problem
from imreg.verify.evidence import REAL

GATE = 3.0  # standard deviations within which a pair agrees with the model
PERSPECTIVE_PAIRS = 16  # independent pairs needed for a homography; with fewer it extrapolates worse than an affine map
# By convention two keypoints correspond if they are within 3 pixels. The gate is a little less, to allow for the fit's
# own error.
KEYPOINT_GATE = 2.95


def matchings(pair: Pair, problem: Problem, matcher: Matcher) -> Iterator[Array]:
    """Each rival matching's pairs. Candidates whose own scale or angle the limits rule out are left out."""
    candidates, limits = problem.candidates, pair.limits.of_model(pair.model)
    is_affine = not problem.to_scene[2, :2].any() and not problem.to_template[2, :2].any()
    if limits and is_affine and candidates is not None and candidates.maps is not None:
        maps = problem.to_scene[:2, :2] @ candidates.maps @ np.linalg.inv(problem.to_template[:2, :2])
        candidates = picked(candidates, limits.could_hold(maps))
    return (matching.pairs for matching in checked_matchings(matcher, problem.query, problem.target, candidates))


def hypotheses_of(pair: Pair, problem: Problem, pairs: Array) -> Iterator[Hypothesis]:
    """The transform that most pairs agree on; and a second, if many of those that miss it agree on one.

    A matching grows across a seam as readily as along a surface, as in a form whose lower half has moved by a line.
    A rich model may then stretch over both parts, so the best similarity competes too.
    """
    if (first := hypothesis_of(pair, problem, pairs)) is None:
        return
    yield first
    source, image = problem.ends(pairs)
    matrix = np.linalg.inv(problem.to_scene) @ first.fit.matrix @ problem.to_template
    noise = pair_noise(problem.query, problem.target, _spread(source, image))
    others = pairs[lengths(project(matrix, source) - image) > GATE / 2 * noise]
    least = max(6, 0.15 * len(pairs))
    if len(others) >= least and (second := hypothesis_of(pair, problem, others)) and second.fit.count >= least:
        yield second
    if first.promise > REAL and problem.candidates is not None and pair.model != simpler(pair.model, "similarity"):
        plain = hypothesis_of(pair, replace(problem, richest="similarity"), pairs)
        if plain is not None and plain.fit.count >= 0.4 * first.fit.count:
            yield replace(plain, matches=first.matches)


@unless_degenerate
def hypothesis_of(pair: Pair, problem: Problem, pairs: Array) -> Hypothesis | None:
    """None if the pairs agree on no transform that a camera could give."""
    if problem.candidates is None:
        return _of_layout(pair, problem, pairs)
    if len(pairs) < 2 or (fit := _consensus(pair, problem, *problem.ends(pairs))) is None:
        return None
    return Hypothesis(problem.placed(fit), Matches(problem, pairs), _significance(pair, problem, fit))


def _spread(source: Array, image: Array) -> float:
    """A rough scale from one set of points to the other."""
    return float(np.sqrt(image.var(axis=0).sum() / max(source.var(axis=0).sum(), 1e-12)))


def _consensus(pair: Pair, problem: Problem, source: Array, image: Array) -> Fit | None:
    """A robust fit under the richest model that this many pairs can determine.

    With few pairs, a homography is used only if it has clearly more inliers than the simpler model.
    """
    tolerance = GATE * pair_noise(problem.query, problem.target, _spread(source, image))
    richest = simpler(pair.model, problem.richest)

    def fitted(model: str) -> Fit | None:
        fit = robust_fit(model, source, image, tolerance, pair.seed)
        return fit if fit is not None and fit.count >= 2 and is_plausible(fit) else None

    independent = len(source) * problem.independence
    if independent >= PERSPECTIVE_PAIRS:
        return fitted(richest)
    fit = fitted(simpler(richest, "affine" if len(source) >= 5 else "similarity"))
    needed = max((0 if fit is None else fit.count) + 3, 9)
    if richest == "homography" and independent >= needed and (steep := fitted(richest)) and steep.count >= needed:
        return steep
    return fit


def _significance(pair: Pair, problem: Problem, fit: Fit) -> float:
    places = distinct_places(fit, 8 * (problem.query.noise or 1.0), 8 * (problem.target.noise or 1.0))
    residuals = residual_lengths(fit, pair_noise(problem.query, problem.target, magnification(fit)) / 2)[places]
    candidates = max(len(problem.candidates or ()), fit.count)
    area = pair.scene.area / abs(float(determinants(jacobians(problem.to_scene, fit.scene_points[:1]))[0]))
    return shortlist_significance(simpler(pair.model, "affine"), residuals, candidates, area, problem.independence)


def _of_layout(pair: Pair, problem: Problem, pairs: Array) -> Hypothesis | None:
    judged = layout_fit(problem.query, problem.target, pairs, pair.model, pair.seed)
    if isinstance(judged, str):
        return None
    fit, significance = judged
    if pair.geometry_only:  # the user wants every keypoint that the transform pairs up
        ours, theirs = paired_up(fit.matrix, points_of(problem.query), points_of(problem.target), KEYPOINT_GATE)
        fit = Fit(fit.matrix, ours, theirs) if len(ours) >= fit.count / 2 else fit
    return Hypothesis(fit, Matches(problem, pairs), significance, is_final=True)
