"""`match_points`: registration of two unlabelled point sets."""

from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from imreg._arrays import Array, as_complex, first_occurrences, lengths, project
from imreg._errors import InputError, require_choice
from imreg.geometry._transforms import MODELS, SAMPLE_SIZES
from imreg.geometry._uncertainty import corner_uncertainty
from imreg.graphs._delaunay import delaunay_graph
from imreg.matchers._protocol import Matcher, checked_matchings
from imreg.matchers._registry import resolve
from imreg.matchers._topology import Topology
from imreg.registration._layouts import layout_fit
from imreg.registration._result import Alignment, Registration
from imreg.registration._task import Problem

MAX_POINTS = 200_000
RIVALS = 4  # matchings judged


def match_points(
    a: ArrayLike, b: ArrayLike, *, model: str = "similarity", matcher: str | Matcher = "topology", seed: int = 0
) -> Registration:
    """Find the transform from the points `a` to the points `b`, with no known correspondences.

    Either set may lack points of the other or have strays. The result's corners are those of the box around `a`.

    Args:
        a, b: (n, 2) x, y, in any order.
        model: "translation", "rigid", "similarity", "affine" or "homography".
        matcher: a name, an object from `imreg.matchers`, or your own.
        seed: for the robust fit's samples.
    """
    require_choice("model", model, MODELS)
    keeps_lengths = model in ("translation", "rigid") and matcher == "topology"
    chosen = Topology(potential="combined") if keeps_lengths else resolve(matcher)
    ours, theirs = _checked(a, "a"), _checked(b, "b")
    least = max(3, min(SAMPLE_SIZES[model], 3) + 1)
    if min(len(ours), len(theirs)) < least:
        return Registration(f"the {model} model needs at least {least} distinct points in each set")
    problem = Problem(delaunay_graph(ours), delaunay_graph(theirs))
    (left, top), (right, bottom) = ours.min(axis=0), ours.max(axis=0)
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])

    reason, found = "no part of one set has the shape of a part of the other", []
    for matching in islice(checked_matchings(chosen, problem.query, problem.target, None), RIVALS):
        judged = layout_fit(problem, matching.pairs, model, seed)
        if isinstance(judged, str):
            reason = judged.replace("keypoint", "point")
            continue
        fit, significance = judged
        support = problem.support(matching.pairs)
        found.append(Alignment(fit, corners, corner_uncertainty(model, fit, corners, floor=0), significance, support))
    if not found:
        return Registration(reason)
    best = max(found, key=lambda alignment: alignment.quality)
    spacing = float(np.median(problem.target.lengths))
    ambiguous = any(
        rival.fit.count >= 0.8 * best.fit.count
        and lengths(project(rival.fit.matrix, best.fit.template_points) - best.fit.scene_points).mean() > spacing / 2
        for rival in found
    )
    return Registration(attempt="layout", ambiguous=ambiguous, _alignment=best, _model=model)


def _checked(points: ArrayLike, name: str) -> Array:
    try:
        values = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name}: points must be an (n, 2) array of numbers") from None
    if values.size and values.shape[1:] not in ((2,), (1, 2)):  # OpenCV's functions return the second shape
        raise InputError(f"{name}: points must have the shape (n, 2), not {values.shape}")
    values = values.reshape(-1, 2)
    if len(values) > MAX_POINTS:
        raise InputError(f"{name}: {len(values):,} points is past the limit of {MAX_POINTS:,}")
    usable = (np.abs(values) < 1e15).all(axis=1)
    if not usable.all():
        raise InputError(f"{name}: point {int(usable.argmin())} is not a finite number below 1e15")
    return values[first_occurrences(as_complex(values))]
