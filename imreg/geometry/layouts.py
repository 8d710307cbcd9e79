"""Fitting a matching of bare positions, where no descriptor supports a pair."""

import numpy as np

from imreg.arrays import Array, lengths, project
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.significance import layout_significance
from imreg.geometry.transforms import Fit, least_squares, polished, robust_fit, simpler
from imreg.graphs.graph import Graph, points_of

SURE_LAYOUT = 2.0  # -log10 of the number of false alarms
PIECE = 2000  # points paired up at a time

FEW_PAIRS = "too few point pairs agree on one transform"
IMPOSSIBLE = "the best transform is folded, mirrored or collapsed"
CHANCE = "no more points agree than chance would give"


def layout_fit(query: Graph, target: Graph, pairs: Array, model: str, seed: int) -> tuple[Fit, float] | str:
    """The model fitted to the pairs and then to all the points that it pairs up, and its significance; or why not."""
    ours, theirs = points_of(query), points_of(target)
    source, image = ours[pairs[:, 0]], theirs[pairs[:, 1]]
    if len(pairs) < 3:
        return FEW_PAIRS
    free = least_squares("affine" if len(pairs) > 5 else "similarity", source, image)
    spacing = float(np.median(target.lengths)) if len(target.edges) else 1.0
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
    """As many one-to-one pairs within `gate` as there can be, and of those the closest.

    The assignment's time is quadratic, so it is solved in pieces of points that compete with each other.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.spatial import cKDTree

    distances, nearest = cKDTree(theirs).query(project(matrix, ours), 4, distance_upper_bound=gate)
    rows, ranks = np.nonzero(np.isfinite(distances))
    links = coo_array(
        (np.ones(len(rows)), (rows, len(ours) + nearest[rows, ranks])), shape=(len(ours) + len(theirs),) * 2
    )
    order = reverse_cuthill_mckee(links.tocsr()) if len(ours) > PIECE else np.arange(len(ours))
    order, partners, is_taken = order[order < len(ours)], np.full(len(ours), -1), np.zeros(len(theirs) + 1, bool)
    is_taken[-1] = True  # the tree's index for "none"
    for piece in np.split(order, range(PIECE, len(order), PIECE)):
        rows, ranks = np.nonzero(~is_taken[nearest[piece]])
        first, second = _closest(piece[rows], nearest[piece[rows], ranks], distances[piece[rows], ranks] / gate)
        partners[first], is_taken[second] = second, True
    return ours[partners >= 0], theirs[partners[partners >= 0]]


def _closest(first: Array, second: Array, distances: Array) -> tuple[Array, Array]:
    """The best one-to-one choice among candidate pairs whose distances run from 0 to 1."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    (live, rows), (used, columns) = (np.unique(side, return_inverse=True) for side in (first, second))
    spare = np.arange(len(live))  # each point may also go to a column of its own, at a higher cost: unmatched
    costs = np.concatenate([1 + distances**2, np.full(len(live), 4.0)])
    places = np.append(rows, spare).astype(np.int32), np.append(columns, len(used) + spare).astype(np.int32)
    table = coo_array((costs, places), shape=(len(live), len(used) + len(live)))
    rows, columns = min_weight_full_bipartite_matching(table.tocsr())
    return live[rows[columns < len(used)]], used[columns[columns < len(used)]]
