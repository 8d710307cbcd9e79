"""From a problem to hypotheses: the matcher pairs the graphs, and a robust fit finds the transforms in its pairs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imreg.arrays import Array, determinants, jacobians, lengths, project
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.layouts import layout_fit
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.significance import distinct_places, residual_lengths, shortlist_significance
from imreg.geometry.transforms import Fit, robust_fit, simpler
from imreg.graphs.graph import pair_noise, picked
from imreg.images.pair import Pair
from imreg.matchers.protocol import Matcher, checked_matchings
from imreg.propose.source import Hypothesis, Matches, Problem

GATE = 3.0  # standard deviations within which a pair agrees with the model
SAME_PLACE = 8.0  # standard deviations within which two pairs count as one piece of evidence
AFFINE_PAIRS = 5  # pairs needed for an affine map
PERSPECTIVE_PAIRS = 16  # independent pairs needed for a homography; with fewer it extrapolates worse than an affine map
STEEP_PAIRS, STEEP_GAIN = 9, 3  # unless it has this many inliers, and this many more than the affine map
SECOND_PAIRS, SECOND_SHARE = 6, 0.15  # what a second transform needs of a matching's pairs
STRETCHED_PRIOR, STRETCHED_SHARE = 16.0, 0.4  # a similarity competes with so significant a fit, given this share of it


def matchings(pair: Pair, problem: Problem, matcher: Matcher) -> Iterator[Array]:
    """Each rival matching's pairs. Candidates whose own scale or angle the limits rule out are left out."""
    candidates = problem.candidates
    has_perspective = problem.to_scene[2, :2].any() or problem.to_template[2, :2].any()
    if pair.poses and not has_perspective and candidates is not None and candidates.maps is not None:
        maps = problem.to_scene[:2, :2] @ candidates.maps @ np.linalg.inv(problem.to_template[:2, :2])
        candidates = picked(candidates, pair.poses.could_hold(maps))
    return (matching.pairs for matching in checked_matchings(matcher, problem.query, problem.target, candidates))


def hypotheses_of(pair: Pair, problem: Problem, pairs: Array) -> Iterator[Hypothesis]:
    """The transform that most pairs agree on; and a second, if many of those that miss it agree on one.

    A matching grows across a seam as readily as along a surface, as in a form whose lower half has moved by a line.
    A rich model may then stretch over both parts, so the best similarity competes too.
    """
    first = hypothesis_of(pair, problem, pairs)
    if first is None:
        return
    yield first
    ours, theirs = problem.ends(pairs)
    residuals = lengths(project(problem.between_graphs(first.fit.matrix), ours) - theirs)
    outliers = pairs[residuals > _tolerance(problem, ours, theirs) / 2]
    least = max(SECOND_PAIRS, SECOND_SHARE * len(pairs))
    if len(outliers) >= least:
        second = hypothesis_of(pair, problem, outliers)
        if second is not None and second.fit.count >= least:
            yield second
    if first.prior > STRETCHED_PRIOR and problem.candidates is not None and pair.model in ("affine", "homography"):
        rigid = hypothesis_of(pair, replace(problem, richest="similarity"), pairs)
        if rigid is not None and rigid.fit.count >= STRETCHED_SHARE * first.fit.count:
            yield replace(rigid, matches=first.matches)


@unless_degenerate
def hypothesis_of(pair: Pair, problem: Problem, pairs: Array) -> Hypothesis | None:
    """None if the pairs agree on no transform that a camera could give."""
    if problem.candidates is None:
        return _of_layout(pair, problem, pairs)
    fit = _consensus(pair, problem, *problem.ends(pairs)) if len(pairs) > 1 else None
    if fit is None:
        return None
    return Hypothesis(problem.placed(fit), Matches(problem, pairs), _significance(pair, problem, fit))


def _tolerance(problem: Problem, ours: Array, theirs: Array) -> float:
    """How far a pair may miss a model, in the target's pixels. The ratio of the spreads stands for the scale."""
    scale = float(np.sqrt(theirs.var(axis=0).sum() / max(ours.var(axis=0).sum(), np.finfo(float).eps)))
    return GATE * pair_noise(problem.query, problem.target, scale)


def _consensus(pair: Pair, problem: Problem, ours: Array, theirs: Array) -> Fit | None:
    """A robust fit under the richest model that this many pairs can determine."""
    tolerance = _tolerance(problem, ours, theirs)
    richest = simpler(pair.model, problem.richest)

    def fitted(model: str) -> Fit | None:
        fit = robust_fit(model, ours, theirs, tolerance, pair.seed)
        return fit if fit is not None and fit.count > 1 and is_plausible(fit) else None

    independent_pairs = len(ours) * problem.independence
    if independent_pairs >= PERSPECTIVE_PAIRS:
        return fitted(richest)
    flat = fitted(simpler(richest, "affine" if len(ours) >= AFFINE_PAIRS else "similarity"))
    needed = STEEP_PAIRS if flat is None else max(flat.count + STEEP_GAIN, STEEP_PAIRS)
    if richest == "homography" and independent_pairs >= needed:
        steep = fitted(richest)
        if steep is not None and steep.count >= needed:
            return steep
    return flat


def _significance(pair: Pair, problem: Problem, fit: Fit) -> float:
    """The negative log p-value of this many of the candidates agreeing this well by chance."""
    query_noise, target_noise = problem.query.noise or 1.0, problem.target.noise or 1.0
    places = distinct_places(fit, SAME_PLACE * query_noise, SAME_PLACE * target_noise)
    residuals = residual_lengths(fit, pair_noise(problem.query, problem.target, magnification(fit)) / 2)[places]
    candidates = max(len(problem.candidates or ()), fit.count)
    area = pair.scene.area / abs(float(determinants(jacobians(problem.to_scene, fit.scene_points[:1]))[0]))
    return shortlist_significance(simpler(pair.model, "affine"), residuals, candidates, area, problem.independence)


def _of_layout(pair: Pair, problem: Problem, pairs: Array) -> Hypothesis | None:
    judged = layout_fit(problem.query, problem.target, pairs, pair.model, pair.seed)
    if isinstance(judged, str):  # the reason why there is none
        return None
    fit, significance = judged
    return Hypothesis(fit, Matches(problem, pairs), significance, skips_refinement=True)
