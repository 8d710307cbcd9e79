"""`match_features`: from keypoints to a transform and a verdict, with no pixels."""

from collections.abc import Iterable, Iterator, Sequence

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, box_corners
from imreg.errors import require_choice
from imreg.geometry.transforms import ALL_MODELS, DEFORMABLE
from imreg.graphs.graph import Candidates, points_of
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, resolve
from imreg.results.alignment import Support
from imreg.results.registration import Registration
from imreg.search.options import Model, check_seed
from imreg.sparse.consensus import Consensus, PlaneFitter
from imreg.sparse.features import Features, are_of_two_kinds, chosen_candidates
from imreg.sparse.loop import verified
from imreg.sparse.match_points import match_points
from imreg.sparse.planar import IndexedFit, has_rival, matrix_model, planar_result
from imreg.sparse.shortlist import Shortlist

MATCHINGS = 6  # how many of the matcher's answers are verified; enough to meet a rival, and each costs a fit
SEPARATION = 3.0  # in tolerances: transforms that differ by less are one answer
NEGLIGIBLE = 0.05  # in tolerances: an error of the corners that is not worth a warning
NO_MATCHING = "no part of one graph matches a part of the other"
TWO_KINDS = "the descriptors are of two kinds, since only one set has negative entries; describe both images alike"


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
        a, b: the two sets.
        candidates: the pairs that may correspond: `Candidates`, (n, 2) rows, or OpenCV's DMatches. By default they come
            from the descriptors; if neither set has any, the positions alone decide, as in `match_points`.
        model: "translation", "rigid", "similarity", "affine", "homography" or "deformable".
        matcher: a name, an object from `imreg.matchers`, or your own.
        seed: for the robust fit's samples.

    Returns:
        The transform, or why there is none.

    Raises:
        InputError: if the candidates name rows that do not exist, or an option is unknown.
    """
    require_choice("model", model, ALL_MODELS)
    check_seed(seed)
    if candidates is None and all(isinstance(side, Features) and side.descriptors is None for side in (a, b)):
        return match_points(a.positions, b.positions, model=model, matcher=matcher, seed=seed)
    given = chosen_candidates(a, b, candidates)
    shortlist = Shortlist(a.graph, b.graph, given)
    matchings = _with_their_union(shortlist.matchings(resolve(matcher), MATCHINGS))
    result = register_matchings(shortlist, matchings, model, seed)
    if not result and candidates is None and are_of_two_kinds(a, b):
        return Registration(TWO_KINDS)
    return result


def register_matchings(shortlist: Shortlist, matchings: Iterable[Array], model: str, seed: int) -> Registration:
    """The best transform that any of the matchings leads to. Each is a set of the shortlist's members."""
    fitter = PlaneFitter(shortlist, matrix_model(model), seed)
    planes, rejection = verified(matchings, fitter.verify, Consensus.explains)
    if not planes:
        return Registration(rejection or NO_MATCHING)
    best, *others = planes
    if model == DEFORMABLE:
        best = fitter.bent(best) or best
    free = fitter.as_homography(best)
    return planar_result(
        IndexedFit(best.fit, shortlist.rows[best.inliers]),
        None if free is None else IndexedFit(free.fit, shortlist.rows[free.inliers]),
        attempt="features",
        model=model,
        corners=box_corners(points_of(shortlist.query)),
        support=Support(shortlist.query, shortlist.target, shortlist.nodes[best.matching]),
        is_ambiguous=has_rival(best.fit, [other.fit for other in others], SEPARATION * best.tolerance),
        most_pairs=shortlist.most_pairs(),
        negligible=NEGLIGIBLE * best.tolerance,
    )


def _with_their_union(matchings: Iterable[Array]) -> Iterator[Array]:
    """Under a steep view a plane may be matched in pieces, none of which fixes it alone."""
    seen = []
    for matching in matchings:
        seen.append(matching)
        yield matching
    if len(seen) > 1:
        yield np.unique(np.concatenate(seen))
