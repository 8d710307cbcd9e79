"""`match_features`: from keypoints to a transform and a verdict, with no pixels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, as_complex, box_corners, lengths, median
from imreg.errors import require_choice
from imreg.geometry.bent_layouts import LEAST_PAIRS, grown_bend
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.layouts import CHANCE, FEW_PAIRS
from imreg.geometry.limits import magnification
from imreg.geometry.misfit import richer_model
from imreg.geometry.plausibility import is_plausible, loose_plane
from imreg.geometry.transforms import ALL_MODELS, DEFORMABLE, SAMPLE_SIZES, Fit, least_squares, robust_fit, simpler
from imreg.geometry.uncertainty import corner_uncertainty
from imreg.graphs.graph import Candidates
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import resolve
from imreg.propose.matching import GATE, PERSPECTIVE_PAIRS
from imreg.results.alignment import Alignment, Support
from imreg.results.registration import AMBIGUOUS, Registration, Score
from imreg.search.options import MatcherName, Model, check_seed
from imreg.sparse.features import Features, chosen_candidates
from imreg.sparse.match_points import match_points
from imreg.sparse.shortlist import SURE, Misses, Shortlist

RIVALS = 6  # matchings judged
MOST_SAMPLES = 20_000  # enough for a homography if one of the matcher's pairs in eight is right
ROUNDS, REACH = 8, 4.0  # the most rounds of local optimisation, and its gate as a multiple of the tolerance


class _Plane(NamedTuple):
    """A fit to the `members` of a shortlist, which began from the matcher's `matched` ones."""

    fit: Fit
    members: Array
    matched: Array
    tolerance: float
    significance: float


def match_features(
    a: Features,
    b: Features,
    candidates: Candidates | ArrayLike | Sequence[cv2.DMatch] | None = None,
    *,
    model: Model = "homography",
    matcher: MatcherName | Matcher = "topology",
    seed: int = 0,
) -> Registration:
    """Find the transform from the keypoints `a` to the keypoints `b`. "Not found" is a result, not an exception.

    The result's `indices` are rows of the two sets, and its corners are those of the box around `a`.

    Args:
        candidates: the pairs that may correspond: `Candidates`, (n, 2) rows, or OpenCV's DMatches. By default they come
            from the descriptors; if neither set has any, the positions alone decide, as in `match_points`.
        model: "translation", "rigid", "similarity", "affine", "homography" or "deformable".
        matcher: a name, an object from `imreg.matchers`, or your own.
        seed: for the robust fit's samples.
    """
    require_choice("model", model, ALL_MODELS)
    check_seed(seed)
    if candidates is None and all(isinstance(side, Features) and side.descriptors is None for side in (a, b)):
        return match_points(a.positions, b.positions, model=model, matcher=matcher, seed=seed)
    given, chosen = chosen_candidates(a, b, candidates), resolve(matcher)
    shortlist, flat = Shortlist(a.graph, b.graph, given), "homography" if model == DEFORMABLE else model
    reason, planes = "no part of one graph matches a part of the other", list[_Plane]()
    for matched in _with_their_union(shortlist.matchings(chosen, RIVALS)):
        if any(np.isin(matched, plane.members).sum() > min(len(matched), len(plane.members)) / 2 for plane in planes):
            continue
        plane = unless_degenerate(_plane)(shortlist, matched, flat, seed)
        reason = FEW_PAIRS if plane is None and reason != CHANCE else CHANCE
        planes += [plane] if plane is not None and plane.significance >= SURE else []
    return _result(shortlist, planes, model, seed) if planes else Registration(reason)


def _with_their_union(matchings: Iterable[Array]) -> Iterator[Array]:
    """Under a steep view a plane may be matched in pieces, none of which fixes it alone."""
    seen = []
    for matched in matchings:
        seen.append(matched)
        yield matched
    if len(seen) > 1:
        yield np.unique(np.concatenate(seen))


def _plane(shortlist: Shortlist, matched: Array, model: str, seed: int) -> _Plane | None:
    """The transform that most of a matching agrees on, fitted again to all the candidates that agree with it."""
    source, image = shortlist.source[matched], shortlist.image[matched]
    if len(matched) <= SAMPLE_SIZES[simpler(model, "affine")]:
        return None
    spreads = [median(lengths(points - np.median(points, axis=0))) for points in (source, image)]
    tolerance = GATE * shortlist.noise(spreads[1] / spreads[0])
    models = [model] if len(matched) >= PERSPECTIVE_PAIRS else dict.fromkeys([simpler(model, "affine"), model])
    starts = (robust_fit(name, source, image, tolerance, seed, most_samples=MOST_SAMPLES) for name in models)
    start = max((fit for fit in starts if fit and is_plausible(fit)), key=lambda fit: fit.count, default=None)
    if start is None:
        return None
    tolerance = GATE * shortlist.noise(magnification(start))
    fit, members = _paired_up(shortlist, model, start, tolerance, seed)
    if len(members) <= SAMPLE_SIZES[simpler(model, "affine")]:
        return None
    significance = shortlist.significance(_misses(fit), tolerance, SAMPLE_SIZES[model], 2)
    # A similarity is fixed by fewer pairs, which leaves more of them to count as evidence.
    if significance < SURE and model != simpler(model, "similarity"):
        plain = replace(fit, matrix=least_squares("similarity", fit.template_points, fit.scene_points))
        significance = shortlist.significance(_misses(plain), tolerance, SAMPLE_SIZES["similarity"], 2)
    return _Plane(fit, members, matched, tolerance, significance)


def _paired_up(shortlist: Shortlist, model: str, fit: Fit, tolerance: float, seed: int) -> tuple[Fit, Array]:
    """Local optimisation: fit again to the candidates in a wider gate, for as long as more of them agree."""
    members = shortlist.agreeing(_misses(fit), tolerance)
    for _ in range(ROUNDS):
        near = shortlist.agreeing(_misses(fit), REACH * tolerance)
        latest = robust_fit(model, shortlist.source[near], shortlist.image[near], tolerance, seed, fit.matrix)
        if latest is None or not is_plausible(latest):
            break
        fit, before, members = latest, len(members), shortlist.agreeing(_misses(latest), tolerance)
        if len(members) <= before:
            break
    return Fit(fit.matrix, shortlist.source[members], shortlist.image[members]), members


def _misses(fit: Fit) -> Misses:
    return lambda source, image: lengths(fit.forward(source) - image)


def _bent(shortlist: Shortlist, plane: _Plane, box: Array, seed: int) -> _Plane | None:
    """Fit a bend, starting from the matcher's pairs, which follow it. The significance stays that of the plane."""
    members = np.union1d(plane.matched, plane.members)
    source, image = shortlist.source[members], shortlist.image[members]
    if len(members) < LEAST_PAIRS or (loose := loose_plane(source, image, plane.tolerance, seed, 0.06)) is None:
        return None

    def pair_up(fit: Fit, miss: float) -> tuple[Array, Array]:
        near = shortlist.agreeing(_misses(fit), float(np.clip(10 * miss, plane.tolerance, 3 * plane.tolerance)))
        return shortlist.source[near], shortlist.image[near]

    fit = grown_bend(box, loose, len(members), pair_up)
    members = shortlist.agreeing(_misses(fit), plane.tolerance)
    fit = replace(fit, template_points=shortlist.source[members], scene_points=shortlist.image[members])
    return plane._replace(fit=fit, members=members) if len(members) >= len(plane.members) else None


def _result(shortlist: Shortlist, planes: list[_Plane], model: str, seed: int) -> Registration:
    query, target = shortlist.query, shortlist.target
    assert query.positions is not None
    best, corners = max(planes, key=lambda plane: plane.significance), box_corners(query.positions)
    if model == DEFORMABLE:
        best = unless_degenerate(_bent)(shortlist, best, corners[::2], seed) or best
    ambiguous = any(
        len(rival.members) >= 0.8 * len(best.members)
        and median(_misses(best.fit)(rival.fit.template_points, rival.fit.scene_points)) > 3 * best.tolerance
        for rival in planes
    )
    fit, warnings = best.fit, [AMBIGUOUS] * ambiguous
    uncertainty = corner_uncertainty("homography" if model == DEFORMABLE else model, fit, corners, floor=0)
    if model not in ("homography", DEFORMABLE) and fit.count >= PERSPECTIVE_PAIRS:
        free, members = _paired_up(shortlist, "homography", fit, best.tolerance, seed)
        bound = corner_uncertainty("homography", free, corners, floor=0)
        fit, uncertainty, advice = richer_model(model, fit, uncertainty, free, bound, corners, best.tolerance / 20)
        best, warnings = best if fit is best.fit else best._replace(members=members), warnings + advice
    support = Support(query, target, shortlist.nodes[best.matched])
    alignment = Alignment.of(fit, corners, None, uncertainty, support=support, indices=shortlist.rows[best.members])
    places = min(len(np.unique(as_complex(points))) for points in (shortlist.source, shortlist.image))
    return Registration("", "features", ambiguous, alignment, model, None, tuple(warnings), Score(fit.count / places))
