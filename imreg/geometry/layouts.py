"""Fitting a matching of bare positions, where no descriptor supports a pair."""

import numpy as np

from imreg.arrays import Array, lengths, project
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.significance import layout_significance
from imreg.geometry.transforms import Fit, least_squares, polished, robust_fit, simpler
from imreg.graphs.graph import Graph, points_of

SURE_LAYOUT = 2.0  # -log10 of the number of false alarms
PIECE = 2000  # points paired up at a time
FEWEST_PAIRS = 3  # any two pairs fit a similarity, so they say nothing
AFFINE_PAIRS = 6  # with twice the pairs that fix an affine map, its residuals show the noise
PERSPECTIVE_PAIRS = 12  # with fewer, a homography extrapolates worse than an affine map
GATE = 4.0  # a pair agrees with a fit within this many median residuals,
GATE_RANGE = 1e-4, 0.5  # kept within these fractions of the points' spacing
RIVALS = 4  # the nearest points among which each may find its partner
UNPAIRED = 4.0  # the cost of leaving a point without one; a pair costs from 1 to 2

FEW_PAIRS = "too few point pairs agree on one transform"
IMPOSSIBLE = "the best transform is folded, mirrored or collapsed"
CHANCE = "no more points agree than chance would give"


def layout_fit(query: Graph, target: Graph, pairs: Array, model: str, seed: int) -> tuple[Fit, float] | str:
    """The model fitted to the pairs and then to all the points that it pairs up, and its significance; or why not."""
    ours, theirs = points_of(query), points_of(target)
    source, image = ours[pairs[:, 0]], theirs[pairs[:, 1]]
    if len(pairs) < FEWEST_PAIRS:
        return FEW_PAIRS
    free = least_squares("affine" if len(pairs) >= AFFINE_PAIRS else "similarity", source, image)
    spacing = float(np.median(target.lengths)) if len(target.edges) else 1.0
    noise = np.median(lengths(project(free, source) - image))
    gate = float(np.clip(GATE * noise, GATE_RANGE[0] * spacing, GATE_RANGE[1] * spacing))
    sampled = model if len(pairs) >= PERSPECTIVE_PAIRS else simpler(model, "affine")
    fit = robust_fit(sampled, source, image, gate, seed)
    if fit is None:
        return FEW_PAIRS
    if not is_plausible(fit):
        return IMPOSSIBLE
    significance = layout_significance(simpler(model, "affine"), fit.matrix, ours, theirs)
    if significance < SURE_LAYOUT:
        return CHANCE
    source, image = paired_up(fit.matrix, ours, theirs, gate)
    return polished(model, fit.matrix, source, image, gate) or fit, significance


def paired_up(matrix: Array, ours: Array, theirs: Array, gate: float) -> tuple[Array, Array]:
    """As many one-to-one pairs within `gate` as there can be, and of those the closest.

    The assignment's time is quadratic, so it is solved in pieces of points that compete with each other.
    """
    from scipy.spatial import cKDTree

    distances, nearest = cKDTree(theirs).query(project(matrix, ours), RIVALS, distance_upper_bound=gate)
    order = _rivals_together(nearest, len(theirs)) if len(ours) > PIECE else np.arange(len(ours))
    partners = np.full(len(ours), -1)
    is_taken = np.zeros(len(theirs) + 1, bool)
    is_taken[-1] = True  # the tree's index for "none"
    for piece in np.split(order, range(PIECE, len(order), PIECE)):
        rows, ranks = np.nonzero(~is_taken[nearest[piece]])
        points = piece[rows]
        first, second = _closest(points, nearest[points, ranks], distances[points, ranks] / gate)
        partners[first] = second
        is_taken[second] = True
    is_paired = partners >= 0
    return ours[is_paired], theirs[partners[is_paired]]


def _rivals_together(nearest: Array, partner_count: int) -> Array:
    """An order of the points in which those that want the same partners are close. `partner_count` stands for none."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    count = len(nearest)
    rows, ranks = np.nonzero(nearest < partner_count)
    size = count + partner_count  # the points and then their partners are the nodes of one graph
    links = coo_array((np.ones(len(rows)), (rows, count + nearest[rows, ranks])), shape=(size, size))
    order = reverse_cuthill_mckee(links.tocsr())
    return order[order < count]


def _closest(first: Array, second: Array, distances: Array) -> tuple[Array, Array]:
    """The best one-to-one choice among candidate pairs whose distances run from 0 to 1."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    points, rows = np.unique(first, return_inverse=True)
    partners, columns = np.unique(second, return_inverse=True)
    spare = np.arange(len(points))  # each point may also go to a column of its own, which leaves it unpaired
    costs = np.concatenate([1 + distances**2, np.full(len(points), UNPAIRED)])
    rows = np.append(rows, spare).astype(np.int32)
    columns = np.append(columns, len(partners) + spare).astype(np.int32)
    table = coo_array((costs, (rows, columns)), shape=(len(points), len(partners) + len(points)))
    rows, columns = min_weight_full_bipartite_matching(table.tocsr())
    is_paired = columns < len(partners)
    return points[rows[is_paired]], partners[columns[is_paired]]
