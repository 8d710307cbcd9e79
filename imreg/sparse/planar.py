"""From a transform between two sets of points to a `Registration`, with its uncertainty and its warnings."""

from collections.abc import Iterable
from typing import NamedTuple

from imreg.arrays import Array, lengths, median
from imreg.geometry.misfit import richer_model
from imreg.geometry.transforms import DEFORMABLE, Fit
from imreg.geometry.uncertainty import corner_uncertainty
from imreg.results.alignment import Alignment, Support
from imreg.results.registration import AMBIGUOUS, Registration, Score

RIVAL_SHARE = 0.8  # a transform with this share of the best one's inliers is about as good
LEAST_FOR_PERSPECTIVE = 12  # pairs; fewer cannot show that a richer model is needed


class IndexedFit(NamedTuple):
    """A fit, and the (n, 2) rows of the user's two sets that its pairs are."""

    fit: Fit
    indices: Array


def matrix_model(model: str) -> str:
    """The model of the matrix alone. A bend lies beneath a homography."""
    return "homography" if model == DEFORMABLE else model


def has_rival(best: Fit, others: Iterable[Fit], separation: float) -> bool:
    """Whether another fit is about as good, and pairs its points over `separation` from where the best puts them."""
    for other in others:
        distance = median(lengths(best.forward(other.template_points) - other.scene_points))
        if other.count >= RIVAL_SHARE * best.count and distance > separation:
            return True
    return False


def planar_result(
    best: IndexedFit,
    homography: IndexedFit | None,
    *,
    attempt: str,
    model: str,
    corners: Array,
    is_ambiguous: bool,
    most_pairs: int,
    negligible: float,
    support: Support | None = None,
) -> Registration:
    """The result for the `best` fit.

    Args:
        homography: the same match fitted freely, if `model` is simpler. It shows what that model costs.
        corners: (4, 2), of the box around the first set.
        most_pairs: how many pairs a perfect match would have. The score is the share of those that it has.
        negligible: the error of the corners below which a richer model is not worth a warning.
    """
    fit, indices = best
    uncertainty = corner_uncertainty(matrix_model(model), fit, corners, floor=0)
    warnings = [AMBIGUOUS] if is_ambiguous else []
    if homography is not None:
        bound = corner_uncertainty("homography", homography.fit, corners, floor=0)
        fit, uncertainty, advice = richer_model(model, fit, uncertainty, homography.fit, bound, corners, negligible)
        warnings += advice
        if fit is not best.fit:  # it was fitted again, to the homography's pairs
            indices = homography.indices
    return Registration(
        attempt=attempt,
        ambiguous=is_ambiguous,
        _alignment=Alignment.of(fit, corners, None, uncertainty, support=support, indices=indices),
        _model=model,
        _warnings=tuple(warnings),
        _scored=Score(fit.count / most_pairs),
    )
