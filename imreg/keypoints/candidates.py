"""Shortlists of keypoint pairs from descriptors.

There is no ratio test, which would throw away the true pairs of a repeated pattern. A pair's cost is its descriptor
distance divided by the distance to a more distant neighbour. The keypoints of both images propose pairs, so that many
copies in one image cannot cancel each other.
"""

import math
from collections.abc import Sequence

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, inverses, lengths, pair_keys, spread
from imreg.graphs.graph import Candidates
from imreg.keypoints.keypoints import Described
from imreg.native.neighbours import Neighbours, nearest_both_ways
from imreg.threads import each, product

YARDSTICK = 8  # the rank of the neighbour whose distance is taken as that of an unrelated descriptor
SHORTLIST = 3  # candidate pairs that each keypoint proposes
PER_LINE = 2  # the same, along its epipolar line
MAX_CANDIDATES = 60_000
# Two edge patches are at the same place within the first distance, and at different places beyond the second. Both are
# in working pixels.
SAME_PATCH, OTHER_PATCH = 12, 28
WHITENING_SAMPLE = 1500  # patches of each image, which is plenty for a covariance of 176 entries
LINES_AT_ONCE = 256  # epipolar lines whose similarities are computed together, and stay in the cache
DISTANCE_FLOOR = 0.01  # added to both distances of a cost, so that identical descriptors do not give 0 / 0
# A long search goes in blocks, which two threads share and between which a timeout can end it.
BLOCK_COMPARISONS = 12_000_000
LEAST_BLOCK_ROWS = 1000  # each block fills the other set's lists afresh, which a shorter one would not repay


def shortlist(template: Described, scene: Described) -> Candidates:
    """Candidate pairs of nodes, cheapest first."""
    ours, theirs = template.keypoints, scene.keypoints
    if not len(ours.positions) or not len(theirs.positions):
        return _no_candidates()
    exact = template.is_given or scene.is_given
    return _of_nodes(template, scene, *nominations(ours.descriptors, theirs.descriptors, exact=exact))


def nominations(ours: Array, theirs: Array, *, exact: bool = False) -> tuple[Array, Array, Array]:
    """Indices into two sets of descriptors, and the costs of those pairs, cheapest first.

    Unless `exact`, the neighbours are sought among descriptors that are rounded to bytes, which does SIFT's no harm.
    """
    forward, backward = _nearest_in_blocks(ours, theirs, exact)
    our_rows, their_nominees, our_costs = _nominated(forward)
    their_rows, our_nominees, their_costs = _nominated(backward)
    first = np.concatenate([our_rows, our_nominees])
    second = np.concatenate([their_nominees, their_rows])
    costs = np.concatenate([our_costs, their_costs])
    order = np.argsort(costs, kind="stable")[:MAX_CANDIDATES]
    order = order[first_occurrences(pair_keys(np.column_stack([first, second]))[order])]
    return first[order], second[order], costs[order]


def mutual_patches(ours: Array, theirs: Array, our_places: Array, their_places: Array) -> tuple[Array, Array]:
    """Mutual nearest neighbours among edge patches, and their costs.

    A pair's cost is one minus the margin by which its similarity beats that of the best patch at another place.

    The descriptors are first whitened on these two images, so that what is common in them, such as a horizon or rows
    of windows, counts for little.
    """
    ours, theirs = _whitened(ours, theirs)
    forward, backward = nearest_both_ways(ours, theirs, SHORTLIST, exact=False)  # the best of a few, despite rounding
    partners = forward.indices[:, 0]
    returns = backward.indices[partners, 0]
    rows = np.flatnonzero(lengths(our_places[returns] - our_places) < SAME_PATCH)
    places = as_complex(their_places).astype(np.complex64)
    is_elsewhere = np.abs(places - places[partners[rows], None]) > OTHER_PATCH
    rivals = (product(ours[rows], theirs.T) * is_elsewhere).max(axis=1)
    return np.column_stack([rows, partners[rows]]), 1 - (forward.similarities[rows, 0] - rivals)


def _whitened(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Unit descriptors in which the directions that vary more than the average are toned down."""
    sample = np.vstack([ours[spread(len(ours), WHITENING_SAMPLE)], theirs[spread(len(theirs), WHITENING_SAMPLE)]])
    mean = sample.mean(axis=0)
    variances, axes = np.linalg.eigh(product((sample - mean).T, sample - mean))
    whitening = axes / np.sqrt(variances + variances.mean() + 1e-9)

    def whiten(descriptors: Array) -> Array:
        values = product(descriptors - mean, whitening)
        return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-9)

    return whiten(ours), whiten(theirs)


def along_lines(template: Described, scene: Described, fundamental: Array, tolerance: float) -> Candidates:
    """As `shortlist`, among the few keypoints within `tolerance` of each one's epipolar line."""
    ours, theirs = template.keypoints, scene.keypoints
    if not len(ours.positions) or not len(theirs.positions):
        return _no_candidates()
    lines = ours.positions @ fundamental[:, :2].T + fundamental[:, 2]
    lines = (lines / (lengths(lines)[:, None] + 1e-300)).astype(np.float32)
    places = np.vstack([theirs.positions.T, np.ones(len(theirs.positions))]).astype(np.float32)
    found = []
    for start in range(0, len(lines), LINES_AT_ONCE):
        block = slice(start, start + LINES_AT_ONCE)
        similarities = product(ours.descriptors[block], theirs.descriptors.T)
        similarities[np.abs(product(lines[block], places)) > tolerance] = 0
        rows = np.arange(len(similarities))
        for _ in range(PER_LINE):
            best = similarities.argmax(axis=1)
            found.append(np.column_stack([start + rows, best, similarities[rows, best]]))
            similarities[rows, best] = 0
    table = np.vstack(found)
    table = table[np.argsort(-table[:, 2], kind="stable")[: np.count_nonzero(table[:, 2])]]
    first, second = table[:, :2].astype(int).T
    return _of_nodes(template, scene, first, second, distance(table[:, 2]))


def _no_candidates() -> Candidates:
    return Candidates(np.empty((0, 2)), np.empty(0), np.empty((0, 2, 2)))


def _of_nodes(template: Described, scene: Described, first: Array, second: Array, costs: Array) -> Candidates:
    """Turn pairs of keypoints, given cheapest first, into distinct candidate pairs of graph nodes."""
    pairs = np.column_stack([template.nodes[first], scene.nodes[second]])
    distinct = first_occurrences(pair_keys(pairs))
    from_ours = inverses(template.keypoints.frames).take(first[distinct], axis=0)
    maps = scene.keypoints.frames.take(second[distinct], axis=0) @ from_ours
    return Candidates(pairs[distinct], costs[distinct], maps)


def _nearest_in_blocks(ours: Array, theirs: Array, exact: bool) -> tuple[Neighbours, Neighbours]:
    """Each descriptor's `YARDSTICK` nearest neighbours in the other set. The larger set is split into blocks."""
    if len(ours) < len(theirs):
        backward, forward = _nearest_in_blocks(theirs, ours, exact)
        return forward, backward
    blocks = min(1 + len(ours) * len(theirs) // BLOCK_COMPARISONS, len(ours) // LEAST_BLOCK_ROWS)
    if blocks <= 1:
        return nearest_both_ways(ours, theirs, YARDSTICK, exact=exact)
    step = math.ceil(len(ours) / blocks)

    def in_block(start: int) -> tuple[Neighbours, Neighbours]:
        forward, backward = nearest_both_ways(ours[start : start + step], theirs, YARDSTICK, exact=exact)
        return forward, backward._replace(indices=start + backward.indices)

    forwards, backwards = zip(*each(in_block, range(0, len(ours), step), most=2), strict=True)
    return Neighbours(*map(np.vstack, zip(*forwards, strict=True))), _merged(backwards)


def _merged(blocks: Sequence[Neighbours]) -> Neighbours:
    """The nearest among the neighbours that the same descriptors have in several blocks."""
    indices = np.hstack([block.indices for block in blocks])
    similarities = np.hstack([block.similarities for block in blocks])
    best = np.argsort(-similarities, axis=1, kind="stable")[:, :YARDSTICK]
    return Neighbours(np.take_along_axis(indices, best, 1), np.take_along_axis(similarities, best, 1))


def _nominated(neighbours: Neighbours) -> tuple[Array, Array, Array]:
    """The pairs that one set proposes: its own rows, the other set's, and their costs."""
    distances = distance(neighbours.similarities) + DISTANCE_FLOOR
    costs = distances[:, :SHORTLIST] / distances[:, -1:]
    rows = np.repeat(np.arange(len(costs)), costs.shape[1])
    return rows, neighbours.indices[:, :SHORTLIST].ravel(), costs.ravel()


def distance(similarities: Array) -> Array:
    """The Euclidean distance between unit descriptors that have these dot products."""
    return np.sqrt(np.maximum(2 - 2 * similarities, 0))
