"""`match_points`: registration of two unlabelled point sets."""

from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import as_complex, box_corners, first_occurrences, lengths, rows_of
from imreg.errors import require_choice
from imreg.geometry.bent_layouts import bent_layout
from imreg.geometry.layouts import layout_fit
from imreg.geometry.misfit import richer_model
from imreg.geometry.transforms import ALL_MODELS, DEFORMABLE, SAMPLE_SIZES
from imreg.geometry.uncertainty import corner_uncertainty
from imreg.graphs.delaunay import delaunay_graph
from imreg.keypoints.given import checked_points
from imreg.matchers.protocol import Matcher, checked_matchings
from imreg.matchers.registry import resolve
from imreg.matchers.topology import Topology
from imreg.results.alignment import Alignment, Support
from imreg.results.registration import AMBIGUOUS, Registration, Score
from imreg.search.options import MatcherName, Model, check_seed

RIVALS = 4  # matchings judged
LEAST_FOR_PERSPECTIVE = 12  # pairs; fewer cannot show that a richer model is needed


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
    """
    require_choice("model", model, ALL_MODELS)
    check_seed(seed)
    asked, model = model, "homography" if model == DEFORMABLE else model
    keeps_lengths = model in ("translation", "rigid") and matcher == "topology"
    chosen = Topology(potential="combined") if keeps_lengths else resolve(matcher)
    given = checked_points(a, "a"), checked_points(b, "b")
    ours, theirs = (points[first_occurrences(as_complex(points))] for points in given)
    least = max(3, min(SAMPLE_SIZES[model], 3) + 1)
    if min(len(ours), len(theirs)) < least:
        return Registration(f"the {model} model needs at least {least} distinct points in each set")
    query, target = delaunay_graph(ours), delaunay_graph(theirs)
    corners = box_corners(ours)

    spacing = float(np.median(target.lengths))
    reason, found = "no part of one set has the shape of a part of the other", []
    for matching in islice(checked_matchings(chosen, query, target, None), RIVALS):
        bent = bent_layout(ours, theirs, matching.pairs, spacing, seed) if asked == DEFORMABLE else None
        judged = bent or layout_fit(query, target, matching.pairs, model, seed)
        if isinstance(judged, str):
            reason = judged
        else:
            found.append((*judged, matching.pairs))
    if not found:
        return Registration(reason)
    fit, _, pairs = max(found, key=lambda option: option[1])
    ambiguous = any(
        rival.count >= 0.8 * fit.count
        and lengths(rival.forward(fit.template_points) - fit.scene_points).mean() > spacing / 2
        for rival, *_ in found
    )
    uncertainty, warnings = corner_uncertainty(model, fit, corners, floor=0), [AMBIGUOUS] * ambiguous
    free = layout_fit(query, target, pairs, "homography", seed) if model != "homography" else ""
    if not isinstance(free, str) and free[0].count >= max(fit.count, LEAST_FOR_PERSPECTIVE):
        bound = corner_uncertainty("homography", free[0], corners, floor=1e-6 * spacing)
        fit, uncertainty, advice = richer_model(model, fit, uncertainty, free[0], bound, corners, 1e-4 * spacing)
        warnings += advice
    indices = np.column_stack([rows_of(fit.template_points, given[0]), rows_of(fit.scene_points, given[1])])
    alignment = Alignment.of(fit, corners, None, uncertainty, support=Support(query, target, pairs), indices=indices)
    paired = Score(fit.count / min(len(ours), len(theirs)))
    return Registration("", "layout", ambiguous, alignment, asked, None, tuple(warnings), paired)
