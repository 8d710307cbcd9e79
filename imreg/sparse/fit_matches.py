"""`fit_matches`: the transform of putative matches, in place of `cv2.findHomography`."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, box_corners
from imreg.errors import InputError, require_choice
from imreg.geometry.layouts import CHANCE
from imreg.geometry.transforms import ALL_MODELS, DEFORMABLE, PARAMETERS, SAMPLE_SIZES, Fit
from imreg.geometry.uncertainty import QUANTILE
from imreg.keypoints.given import checked_points
from imreg.native.propagation import propagated_variances
from imreg.results.parts import alignment_of, with_warnings
from imreg.results.registration import Registration
from imreg.search.options import Model
from imreg.sparse.features import Features
from imreg.sparse.match_features import match_features
from imreg.sparse.planar import LEAST_FOR_PERSPECTIVE, RIVAL_SHARE, IndexedFit, matrix_model, planar_result
from imreg.sparse.putative import LEAST_SIGNIFICANCE, Putative, PutativeFit

FAINT_SIGNIFICANCE = 2.0  # enough, with a warning, if most of the pairs agree
NEGLIGIBLE = 0.2  # pixels: an error of the corners that is not worth a warning

UNCHECKED = "nothing checks this fit: every pair is needed to fix the {} model, so a wrong one would go unnoticed"
BARELY_CHECKED = "few pairs check this fit, so a wrong one may go unnoticed"
DEGENERATE = (
    "the pairs fix no transform that a view of a plane could give: "
    "the points coincide, lie on a line, or are not in the same order on both sides"
)


def fit_matches(template_points: ArrayLike, scene_points: ArrayLike, model: Model = "homography") -> Registration:
    """Fit a transform to matches of which many may be wrong. "Not found" is a result, not an exception.

    The result's `inlier_mask` says which rows agree with it. There is no threshold to choose: it follows the noise,
    from 3 to 12 pixels. The corners are those of the box around `template_points`.

    Args:
        template_points, scene_points: (n, 2) or (n, 1, 2) x, y, in any unit. Their rows correspond.
        model: "translation", "rigid", "similarity", "affine", "homography" or "deformable".

    Returns:
        The transform, or why there is none.

    Raises:
        InputError: if the points are not two lists of one length, or the model is unknown.
    """
    require_choice("model", model, ALL_MODELS)
    ours = checked_points(template_points, "template_points")
    theirs = checked_points(scene_points, "scene_points")
    if len(ours) != len(theirs):
        raise InputError(
            f"there are {len(ours)} template points and {len(theirs)} scene points, but the rows must correspond; "
            "match_points needs no correspondences"
        )
    result = _flat(ours, theirs, matrix_model(model))
    if model == DEFORMABLE:
        result = _bent(ours, theirs) or result
    is_inlier = np.zeros(len(ours), bool)
    is_inlier[result.indices[:, 0]] = True
    return replace(result, _inlier_mask=is_inlier)


def _flat(ours: Array, theirs: Array, model: str) -> Registration:
    size = SAMPLE_SIZES[model]
    if len(ours) < size:
        return Registration(f"the {model} model needs at least {size} of the pairs, and there are {len(ours)}")
    pairs = Putative.of(ours, theirs)
    agreement = pairs.agreement(model)
    if agreement is None:
        return Registration(DEGENERATE)
    if agreement.significance >= LEAST_SIGNIFICANCE:
        return _result(pairs, agreement, model)
    if agreement.is_inlier.all() and agreement.sampled.support <= size:
        result = _with_assumed_noise(_result(pairs, agreement, model), pairs, model)
        return with_warnings(result, UNCHECKED.format(model))
    if agreement.significance >= FAINT_SIGNIFICANCE and 2 * agreement.fit.count > len(pairs):
        return with_warnings(_result(pairs, agreement, model), BARELY_CHECKED)
    return Registration(CHANCE)


def _result(pairs: Putative, agreement: PutativeFit, model: str) -> Registration:
    sampled = agreement.sampled
    return planar_result(
        _indexed(agreement.fit, agreement.is_inlier),
        _as_homography(pairs, agreement, model),
        attempt="matches",
        model=model,
        corners=box_corners(pairs.template.points),
        is_ambiguous=sampled.rival_support >= RIVAL_SHARE * sampled.support,
        most_pairs=len(pairs),
        negligible=NEGLIGIBLE * pairs.pixel,
    )


def _as_homography(pairs: Putative, agreement: PutativeFit, model: str) -> IndexedFit | None:
    """The same match fitted freely; None if it is a homography, or has too few pairs to fix one well."""
    if model == "homography" or agreement.fit.count < LEAST_FOR_PERSPECTIVE:
        return None
    free = pairs.refitted("homography", agreement.fit.matrix)
    return None if free is None else _indexed(*free)


def _indexed(fit: Fit, is_inlier: Array) -> IndexedFit:
    rows = np.flatnonzero(is_inlier)
    return IndexedFit(fit, rows.repeat(2).reshape(-1, 2))


def _with_assumed_noise(result: Registration, pairs: Putative, model: str) -> Registration:
    """An exact fit leaves no residuals to measure the noise by, so each point is taken to be off by a pixel."""
    alignment = alignment_of(result)
    fit, corners = alignment.fit, alignment.template_corners
    variances = propagated_variances(PARAMETERS[model], fit.matrix, fit.template_points, fit.residuals, corners)
    uncertainty = QUANTILE * pairs.pixel * float(np.sqrt(variances.plain).mean())
    return replace(result, _alignment=replace(alignment, uncertainty=uncertainty))


def _bent(ours: Array, theirs: Array) -> Registration:
    """No sample fixes a bend, so the graph matcher grows one from the pairs that agree with their neighbours."""
    rows = np.arange(len(ours)).repeat(2).reshape(-1, 2)
    return match_features(Features(ours), Features(theirs), rows, model="deformable")
