"""What the model leaves unexplained: parameters that it lacks, depth in the scene, or a bend."""

from dataclasses import replace

import numpy as np

from imreg.arrays import corners_of, jacobians, lengths, project
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.epipolar import with_parallax
from imreg.geometry.limits import Limits
from imreg.geometry.misfit import richer_model
from imreg.geometry.plausibility import loose_plane
from imreg.geometry.pose import Correspondences
from imreg.geometry.transforms import Fit
from imreg.geometry.uncertainty import corner_uncertainty
from imreg.graphs.graph import points_of
from imreg.images.pair import Pair
from imreg.propose.matching import hypothesis_of
from imreg.propose.source import Hypothesis
from imreg.refine.bending import by_windows, through_pairs
from imreg.refine.refined import Refined
from imreg.search.decision import Decision, best_refinement
from imreg.verify.evidence import Measure

PARALLAX = (
    "the scene has depth, and only one plane of it was aligned; imreg match-stereo or match_stereo matches all of it"
)
BEND = 'the images differ by a bend that no homography follows; --model deformable or model="deformable" does'


def uncertainty_of(model: str, refined: Refined, shape: tuple[int, int]) -> float:
    return max(corner_uncertainty(model, refined.fit, corners_of(shape)), refined.least_uncertainty)


@unless_degenerate
def against_homography(
    decision: Decision, fit: Fit, uncertainty: float, is_best: bool
) -> tuple[Fit, float, list[str]] | None:
    """The result of `richer_model`, if the user chose a simpler model and a homography fits too. Otherwise None."""
    pair, hypothesis, matches = decision.pair, decision.hypothesis, decision.hypothesis.matches
    if pair.model == "homography" or (matches is not None and matches.problem.richest == "similarity"):
        return None
    if hypothesis.aligned is not None:
        refined = hypothesis.aligned.richer
    else:  # refining again is too slow to do for each of many copies
        refined = _as_homography(decision, fit) if is_best else None
    if refined is None:
        return None
    bound = uncertainty_of("homography", refined, pair.template.shape)
    return richer_model(pair.model, fit, uncertainty, refined.fit, bound, corners_of(pair.template.shape), 1.0)


def _as_homography(decision: Decision, fit: Fit) -> Refined | None:
    pair, hypothesis, matches = decision.pair, decision.hypothesis, decision.hypothesis.matches
    free = replace(pair, model="homography", limits=Limits())
    start = hypothesis_of(free, *matches) if hypothesis.is_final and matches else None
    refined, measure = best_refinement(free, start or replace(hypothesis, fit=fit, promise=1.0))
    is_as_good = pair.geometry_only or measure.significance > 0.9 * decision.measure.significance
    return refined if refined.fit is not fit and is_as_good else None


@unless_degenerate
def relief(decision: Decision) -> str | None:
    """`PARALLAX` or `BEND`, if many distinct keypoints miss the plane in a way that one of those explains."""
    matches, pair = decision.hypothesis.matches, decision.pair
    if matches is None or decision.refined.inlier_ratio > 0.65 or pair.model != "homography" or decision.is_stationary:
        return None
    problem, candidates = matches.problem, matches.problem.candidates
    if candidates is None or candidates.maps is None or problem.independence < 1:
        return None
    matrix = np.linalg.inv(problem.to_scene) @ decision.fit.matrix @ problem.to_template
    noise = problem.target.noise or 1.0
    rows = np.flatnonzero(candidates.costs < 0.75)  # these are probably right, unless their node has two of them
    rows = rows[np.bincount(candidates.pairs[rows, 0])[candidates.pairs[rows, 0]] == 1]
    pairs = Correspondences(*problem.ends(candidates.pairs[rows]))
    linear, misses = jacobians(matrix, pairs.first), lengths(project(matrix, pairs.first) - pairs.second)
    is_alike = np.square(candidates.maps[rows] - linear).sum(axis=(1, 2)) < 0.25 * np.square(linear).sum(axis=(1, 2))
    is_near = is_alike & (misses < 0.2 * lengths(np.ptp(points_of(problem.target), axis=0)))  # or it is another copy
    is_on, is_off = is_near & (misses < 1.8 * noise), is_near & (misses >= 1.8 * noise)
    if is_off.sum() < (least := max(8, 0.08 * is_on.sum(), 0.6 * is_off.sum())) or not is_on.any():
        return None
    fundamental = with_parallax(matrix, pairs.take(is_off), 0.7 * noise, pair.seed)
    agree = is_off & (fundamental is not None and pairs.distances(fundamental) < 0.7 * noise)
    if agree.sum() >= least and misses[agree].std() > 0.15 * misses[agree].mean():
        return PARALLAX
    flexible = replace(pair, may_bend=True)
    bent = bent_from(flexible, decision.hypothesis, decision.fit)
    flat = max(Measure(flexible, decision.fit).significance, decision.measure.significance)
    return BEND if bent and Measure(flexible, bent.fit).significance > 2 * flat else None


def bent_from(pair: Pair, hypothesis: Hypothesis, flat: Fit) -> Refined | None:
    """Refine with a bend. It starts from `flat`, or from a bend through the matcher's pairs if that measures better."""
    starts = [flat]
    if hypothesis.matches is not None and len(hypothesis.matches.pairs) >= 16:
        source, image = hypothesis.matches.ends
        if (plane := loose_plane(source, image, 3.0, pair.seed, slack=0.06)) is not None:
            starts += filter(None, [unless_degenerate(through_pairs)(pair, plane, source, image)])
    start = max(starts, key=lambda fit: Measure(pair, fit).significance) if len(starts) > 1 else flat
    return unless_degenerate(by_windows)(pair, start)
