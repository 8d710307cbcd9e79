"""The verdict on a matching of bare positions, where no descriptor vouches for a pair."""

import numpy as np

from imreg._arrays import Array, corners_of, lengths, project
from imreg.geometry._plausibility import is_plausible
from imreg.geometry._significance import layout_significance
from imreg.geometry._transforms import Fit, least_squares, polished, robust_fit, simpler
from imreg.graphs._graph import points_of
from imreg.registration._judges import CHANCE, FEW_PAIRS, IMPOSSIBLE
from imreg.registration._result import Alignment
from imreg.registration._task import Problem, Task

SURE_LAYOUT = 2.0  # -log10 of the number of false alarms
KEYPOINT_GATE = 2.95  # pixels; the field calls two keypoints the same within 3, and the fit's own error takes the rest


def layout_fit(problem: Problem, pairs: Array, model: str, seed: int) -> tuple[Fit, float] | str:
    """The model fitted to the pairs and then to all the points that it pairs up, and its significance."""
    ours, theirs = points_of(problem.query), points_of(problem.target)
    source, image = ours[pairs[:, 0]], theirs[pairs[:, 1]]
    if len(pairs) < 3:
        return FEW_PAIRS
    free = least_squares("affine" if len(pairs) > 5 else "similarity", source, image)
    spacing = float(np.median(problem.target.lengths)) if len(problem.target.edges) else 1.0
    noise = np.median(lengths(project(free, source) - image))
    gate = float(np.clip(4 * noise, 1e-4 * spacing, 0.5 * spacing))
    fit = robust_fit(model if len(pairs) >= 12 else simpler(model, "affine"), source, image, gate, seed)
    if fit is None:
        return FEW_PAIRS
    if not is_plausible(fit):
        return IMPOSSIBLE
    significance = layout_significance(simpler(model, "affine"), fit.matrix, ours, theirs)
    if significance < SURE_LAYOUT:
        return CHANCE
    return polished(model, fit.matrix, *paired_up(fit.matrix, ours, theirs, gate), gate) or fit, significance


def paired_up(matrix: Array, ours: Array, theirs: Array, gate: float) -> tuple[Array, Array]:
    """As many one-to-one pairs within `gate` as there can be, and of those the closest."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching
    from scipy.spatial import cKDTree

    distances, nearest = cKDTree(theirs).query(project(matrix, ours), 4, distance_upper_bound=gate)
    rows, ranks = np.nonzero(np.isfinite(distances))
    live, rows_live = np.unique(rows, return_inverse=True)
    used, columns = np.unique(nearest[rows, ranks], return_inverse=True)
    spare = np.arange(len(live))  # each point may also go to a column of its own, at a higher cost: unmatched
    costs = np.concatenate([1 + (distances[rows, ranks] / gate) ** 2, np.full(len(live), 4.0)])
    places = np.append(rows_live, spare).astype(np.int32), np.append(columns, len(used) + spare).astype(np.int32)
    table = coo_array((costs, places), shape=(len(live), len(used) + len(live)))
    first, second = min_weight_full_bipartite_matching(table.tocsr())
    matched = second < len(used)
    return ours[live[first[matched]]], theirs[used[second[matched]]]


def judge_dots(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For dots: their centres are the pixels' evidence, and are more exact than tracking would be."""
    judged = layout_fit(problem, pairs, task.model, task.seed)
    if isinstance(judged, str):
        return judged
    fit, significance = judged
    if significance < 4 * SURE_LAYOUT:  # borders and scratches make dots that are not independent
        return CHANCE
    return task.alignment(fit, significance, problem.support(pairs))


def judge_keypoint_layout(task: Task, problem: Problem, pairs: Array) -> Alignment | str:
    """For `geometry_only`: the result's correspondences are all the keypoints that the transform pairs up."""
    judged = judge_dots(task, problem, pairs)
    if isinstance(judged, str):
        return judged
    ours, theirs = paired_up(judged.fit.matrix, points_of(problem.query), points_of(problem.target), KEYPOINT_GATE)
    fit = Fit(judged.fit.matrix, ours, theirs) if len(ours) >= judged.fit.count / 2 else judged.fit
    return Alignment(fit, corners_of(task.template.shape), judged.uncertainty, judged.quality, judged.support)
