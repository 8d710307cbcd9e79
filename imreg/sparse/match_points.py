"""`match_points`: registration of two unlabelled point sets."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, as_complex, box_corners, first_occurrences, rows_of
from imreg.errors import require_choice
from imreg.geometry.bent_layouts import bent_layout
from imreg.geometry.layouts import layout_fit
from imreg.geometry.transforms import ALL_MODELS, DEFORMABLE, SAMPLE_SIZES, Fit
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Graph, points_of
from imreg.keypoints.given import checked_points
from imreg.matchers.protocol import Matcher, checked_matchings
from imreg.matchers.registry import MatcherName, resolve
from imreg.matchers.topology import Topology
from imreg.results.alignment import Support
from imreg.results.registration import Registration
from imreg.search.options import Model, check_seed
from imreg.sparse.loop import verified
from imreg.sparse.planar import LEAST_FOR_PERSPECTIVE, IndexedFit, has_rival, matrix_model, planar_result
from imreg.sparse.putative import LEAST_SIGNIFICANCE, Putative

MATCHINGS = 4  # how many of the matcher's answers are verified; enough to meet a rival, and each costs a fit
SEPARATION = 0.5  # in spacings: transforms that differ by more give the points other partners
NEGLIGIBLE = 1e-4  # in spacings: an error of the corners that may be the rounding of the given points
NO_MATCHING = "no part of one set has the shape of a part of the other"
ROWS_CORRESPOND = "but {} of the rows correspond as they stand, and imreg.fit_matches fits such pairs"


def match_points(
    a: ArrayLike,
    b: ArrayLike,
    *,
    model: Model = "similarity",
    matcher: MatcherName | Matcher = "topology",
    seed: int = 0,
) -> Registration:
    """Find the transform from the points `a` to the points `b`, with no known correspondences.

    Either set may lack points of the other or have strays. The result's corners are those of the box around `a`.

    Args:
        a, b: (n, 2) x, y, in any order.
        model: "translation", "rigid", "similarity", "affine", "homography" or "deformable".
        matcher: a name, an object from `imreg.matchers`, or your own.
        seed: for the robust fit's samples.

    Returns:
        The transform and the `indices` of the pairs, or why there is none.

    Raises:
        InputError: if a set is not (n, 2) finite numbers, has over 200,000 points, or an option is unknown.
    """
    require_choice("model", model, ALL_MODELS)
    check_seed(seed)
    matcher = _matcher_for(model, matcher)
    given = checked_points(a, "a"), checked_points(b, "b")
    ours, theirs = (points[first_occurrences(as_complex(points))] for points in given)
    most_pairs = min(len(ours), len(theirs))
    least = _least_points(model)
    if most_pairs < least:
        return Registration(f"the {matrix_model(model)} model needs at least {least} distinct points in each set")

    fitter = _LayoutFitter(delaunay_graph(ours), delaunay_graph(theirs), model, seed)
    matchings = islice(checked_matchings(matcher, fitter.query, fitter.target, None), MATCHINGS)
    layouts, rejection = verified((matching.pairs for matching in matchings), fitter.verify)
    if not layouts:
        return Registration(lambda: _with_advice(rejection or NO_MATCHING, *given))
    best, *others = layouts
    free = fitter.as_homography(best)
    return planar_result(
        _indexed(best.fit, *given),
        None if free is None else _indexed(free, *given),
        attempt="layout",
        model=model,
        corners=box_corners(ours),
        support=Support(fitter.query, fitter.target, best.matching),
        is_ambiguous=has_rival(best.fit, [other.fit for other in others], SEPARATION * fitter.spacing),
        most_pairs=most_pairs,
        negligible=NEGLIGIBLE * fitter.spacing,
    )


class _LayoutMatch(NamedTuple):
    """A fit to all the points that it pairs up. It began from the `matching`, which is (n, 2) nodes."""

    fit: Fit
    significance: float
    matching: Array


@dataclass(frozen=True)
class _LayoutFitter:
    """Fits a model to the matchings of two graphs, whose nodes have positions and nothing else."""

    query: Graph
    target: Graph
    model: str
    seed: int

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbours in the target. Points have no unit, so this one serves."""
        return float(np.median(self.target.lengths))

    def verify(self, matching: Array) -> _LayoutMatch | str:
        """The fit that a matching leads to, or why there is none. Where no bend is found, a homography may be."""
        if self.model == DEFORMABLE:
            bent = bent_layout(points_of(self.query), points_of(self.target), matching, self.spacing, self.seed)
            if bent is not None:
                return _LayoutMatch(*bent, matching)
        flat = layout_fit(self.query, self.target, matching, matrix_model(self.model), self.seed)
        return flat if isinstance(flat, str) else _LayoutMatch(*flat, matching)

    def as_homography(self, match: _LayoutMatch) -> Fit | None:
        """The match fitted again as a homography; None if it is one, or if that pairs up too few points."""
        if matrix_model(self.model) == "homography":
            return None
        outcome = layout_fit(self.query, self.target, match.matching, "homography", self.seed)
        if isinstance(outcome, str):
            return None
        fit, _ = outcome
        return fit if fit.count >= max(match.fit.count, LEAST_FOR_PERSPECTIVE) else None


def _with_advice(reason: str, a: Array, b: Array) -> str:
    """People who have putative matches try this function first."""
    if len(a) != len(b) or len(a) <= SAMPLE_SIZES["homography"]:
        return reason
    agreement = Putative.of(a, b).agreement("homography")
    if agreement is None or agreement.significance < LEAST_SIGNIFICANCE:
        return reason
    return f"{reason}; {ROWS_CORRESPOND.format(agreement.fit.count)}"


def _matcher_for(model: str, matcher: str | Matcher) -> Matcher:
    """Under a model that keeps lengths, the default matcher compares those as well as angles."""
    if matcher == "topology" and model in ("translation", "rigid"):
        return Topology(potential="combined")
    return resolve(matcher)


def _least_points(model: str) -> int:
    """A graph needs a triangle. An affine map takes any triangle to any other, so it needs a fourth point."""
    return 3 if model in ("translation", "rigid", "similarity") else 4


def _indexed(fit: Fit, a: Array, b: Array) -> IndexedFit:
    return IndexedFit(fit, np.column_stack([rows_of(fit.template_points, a), rows_of(fit.scene_points, b)]))
