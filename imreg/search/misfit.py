"""What the model leaves unexplained: parameters that it lacks, depth in the scene, or a bend."""

from dataclasses import replace

import numpy as np

from imreg.arrays import Array, corners_of, jacobians, lengths, project
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.epipolar import with_parallax
from imreg.geometry.limits import Limits
from imreg.geometry.misfit import richer_model
from imreg.geometry.pose import Correspondences
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import Candidates, points_of
from imreg.images.graphic import is_graphic
from imreg.propose.matching import hypothesis_of
from imreg.propose.source import LIKELY, Hypothesis, Problem
from imreg.refine.refined import Refined
from imreg.search.distances import is_stationary
from imreg.search.finishing import bent_from, uncertainty_of
from imreg.search.place import Place
from imreg.search.refinement import FIRST_MAY_LOSE, refine
from imreg.verify.measure import Measure
from imreg.verify.verdict import LARGEST_SYMBOL

PARALLAX = (
    "the scene has depth, and only one plane of it was aligned; imreg match-stereo or match_stereo matches all of it"
)
BEND = 'the images differ by a bend that no homography follows; --model deformable or model="deformable" does'

DISTINCT_COST = 0.75  # a cheaper candidate is probably right, unless its node has two of them
SAME_SHAPE = 0.5  # the relative difference between a candidate's affine shape and the plane's, below which they agree
SAME_COPY = 0.2  # of the scene's diagonal; a candidate that misses the plane by more lies on another copy
OFF_PLANE, ON_LINE = 1.8, 0.7  # distances from the plane and from an epipolar line, in standard deviations
LEAST_OFF, LEAST_OFF_SHARE = 12, 0.08  # the pairs off the plane that count: this many, and this share of those on it
ON_LINES = 0.6  # the share of them that one epipolar geometry must explain
DEPTH_SPREAD = 0.15  # their distances must vary by this share, since one thing that moves shifts them all alike
BEND_GAIN = 2.0  # the factor by which a bend must raise the significance
CURL_GAIN = 1.7  # the same for a sheet, whose print it fits far more closely than chance could
FLAT_INLIER_RATIO = 0.85  # a sheet is taken as flat if more of its windows than this agree


@unless_degenerate
def against_homography(
    place: Place, fit: Fit, uncertainty: float, is_best: bool
) -> tuple[Fit, float, list[str]] | None:
    """The result of `richer_model`, if the user chose a simpler model and a homography fits too. Otherwise None."""
    pair, matches, aligned = place.pair, place.hypothesis.matches, place.hypothesis.aligned
    if pair.model == "homography" or (matches is not None and matches.problem.richest != "homography"):
        return None
    if aligned is not None and place.measured.refined is aligned.refined:
        refined = aligned.richer
    else:  # refining again is too slow to do for each of many copies
        refined = _as_homography(place, fit) if is_best else None
    if refined is None:
        return None
    bound = uncertainty_of("homography", refined, pair.template.shape)
    return richer_model(pair.model, fit, uncertainty, refined.fit, bound, corners_of(pair.template.shape), 1.0)


def _as_homography(place: Place, fit: Fit) -> Refined | None:
    free = replace(place.pair, model="homography", limits=Limits())
    start: Hypothesis | None = Hypothesis(fit, prior=LIKELY)
    if place.hypothesis.skips_refinement and place.hypothesis.matches is not None:
        start = hypothesis_of(free, *place.hypothesis.matches)
    if start is None:
        return None
    refined, measure, _ = refine(free, start, place.budget)
    is_as_good = (
        place.policy.geometry_only or measure.full_significance > (1 - FIRST_MAY_LOSE) * place.full_significance
    )
    return refined if refined.fit is not fit and is_as_good else None


@unless_degenerate
def relief(place: Place) -> str | None:
    """`PARALLAX` or `BEND`, if the images differ from a plane in a way that one of those explains."""
    pair = place.pair
    if pair.model != "homography" or pair.may_bend or not place.is_sure:
        return None
    if is_stationary(pair, place.fit):  # a camera that has not moved sees no parallax
        return None
    suggested = None if place.agrees_all_over else _by_keypoints(place)
    if suggested == PARALLAX:
        return PARALLAX
    if _may_be_curled(place):
        least_gain = CURL_GAIN
    elif suggested == BEND:
        least_gain = BEND_GAIN
    else:
        return None
    return BEND if _gain_by_bending(place) > least_gain else None


def _may_be_curled(place: Place) -> bool:
    """A sheet that lifts at one end agrees on most of its area, and print gives few keypoints that are distinct."""
    pictures = place.pair.template, place.pair.scene
    if place.measured.refined.inlier_ratio > FLAT_INLIER_RATIO or place.is_weakly_correlated:
        return False
    return max(pictures[0].shape) > LARGEST_SYMBOL and any(picture.cached(is_graphic) for picture in pictures)


def _by_keypoints(place: Place) -> str | None:
    """What the keypoints suggest, if many distinct ones miss the plane. The pixels must still confirm a bend."""
    pair = place.pair
    matches = place.hypothesis.matches
    if matches is None or matches.problem.candidates is None or matches.problem.independence < 1:
        return None
    problem = matches.problem
    matrix = problem.between_graphs(place.fit.matrix)
    noise = problem.target.noise or 1.0
    pairs = _distinct_pairs(problem, matches.problem.candidates, matrix)
    off_plane = pairs.take(_residuals(matrix, pairs) >= OFF_PLANE * noise)
    on_plane = len(pairs) - len(off_plane)
    least = max(LEAST_OFF, LEAST_OFF_SHARE * on_plane, ON_LINES * len(off_plane))
    if len(off_plane) < least or not on_plane:
        return None

    fundamental = with_parallax(matrix, off_plane, ON_LINE * noise, pair.seed)
    if fundamental is not None:
        parallaxes = _residuals(matrix, off_plane.take(off_plane.distances(fundamental) < ON_LINE * noise))
        if len(parallaxes) >= least and parallaxes.std() > DEPTH_SPREAD * parallaxes.mean():
            return PARALLAX
    return BEND


def _distinct_pairs(problem: Problem, candidates: Candidates, matrix: Array) -> Correspondences:
    """The candidates that are probably right, and lie on this copy."""
    assert candidates.maps is not None  # keypoints from pixels have affine shapes
    rows = np.flatnonzero(candidates.costs < DISTINCT_COST)
    nodes = candidates.pairs[rows, 0]
    rows = rows[np.bincount(nodes)[nodes] == 1]
    pairs = Correspondences(*problem.ends(candidates.pairs[rows]))
    expected = jacobians(matrix, pairs.first)
    difference = np.linalg.norm(candidates.maps[rows] - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    diagonal = lengths(np.ptp(points_of(problem.target), axis=0))
    return pairs.take((difference < SAME_SHAPE) & (_residuals(matrix, pairs) < SAME_COPY * diagonal))


def _residuals(matrix: Array, pairs: Correspondences) -> Array:
    return lengths(project(matrix, pairs.first) - pairs.second)


def _gain_by_bending(place: Place) -> float:
    """The factor by which a bend raises the significance."""
    flexible = replace(place.pair, may_bend=True)
    bent = bent_from(flexible, place.hypothesis.matches, place.fit)
    if bent is None:
        return 1.0
    flat = max(Measure(flexible, place.fit.matrix).full_significance, place.full_significance)
    return Measure(flexible, bent.fit.matrix, bent.fit.bend).full_significance / flat
