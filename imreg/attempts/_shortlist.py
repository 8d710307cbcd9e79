"""Shortlists of keypoint pairs from descriptors.

There is no ratio test, which would throw away the true pairs of a repeated pattern. A pair's cost is its distance
over that of a more distant neighbour. Both images nominate, so many copies in one cannot cancel each other.
"""

import numpy as np

from imreg._arrays import Array, first_occurrences, inverses, pair_keys
from imreg._threads import both, product
from imreg.graphs._graph import Candidates
from imreg.images._keypoints import Described

YARDSTICK = 8  # the neighbour whose distance stands for "unrelated"
SHORTLIST = 3  # pairs that each keypoint nominates
MAX_CANDIDATES = 60_000
_BLOCK = 1 << 20  # similarities computed at a time: 4 MB, which stays in cache


def shortlist(template: Described, scene: Described) -> Candidates:
    """Candidate pairs of nodes, cheapest first."""
    ours, theirs = template.keypoints, scene.keypoints
    if not len(ours.positions) or not len(theirs.positions):
        return Candidates(np.empty((0, 2)), np.empty(0), np.empty((0, 2, 2)))
    first, second, costs = nominations(ours.descriptors, theirs.descriptors)
    pairs = np.column_stack([template.nodes[first], scene.nodes[second]])
    distinct = first_occurrences(pair_keys(pairs))
    maps = theirs.frames[second[distinct]] @ inverses(ours.frames)[first[distinct]]
    return Candidates(pairs[distinct], costs[distinct], maps)


def nominations(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Indices into two sets of descriptors, and the costs of those pairs, cheapest first."""
    is_large = len(ours) * len(theirs) > _BLOCK // 4
    forward, backward = both(lambda: _nominate(ours, theirs), lambda: _nominate(theirs, ours), at_once=is_large)
    first, second = np.concatenate([forward[0], backward[1]]), np.concatenate([forward[1], backward[0]])
    costs = np.concatenate([forward[2], backward[2]])
    order = np.argsort(costs, kind="stable")[:MAX_CANDIDATES]
    order = order[first_occurrences(pair_keys(np.column_stack([first, second]))[order])]
    return first[order], second[order], costs[order]


def nearest(ours: Array, theirs: Array, count: int) -> tuple[Array, Array]:
    """For each of our unit descriptors, the indices of and distances to its `count` nearest of theirs."""
    indices = np.empty((len(ours), count), np.int64)
    similarities = np.empty((len(ours), count), np.float32)
    step = max(250, _BLOCK // len(theirs))
    for start in range(0, len(ours), step):
        block = product(ours[start : start + step], theirs.T)
        rows = np.arange(len(block))
        for rank in range(count):  # a few passes of argmax beat argpartition several times over
            best = indices[start : start + step, rank] = block.argmax(axis=1)
            similarities[start : start + step, rank] = block[rows, best]
            block[rows, best] = -2
    return indices, np.sqrt(np.maximum(2 - 2 * similarities, 0))


def _nominate(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    indices, distances = nearest(ours, theirs, min(YARDSTICK, len(theirs)))
    kept = min(SHORTLIST, len(theirs))
    costs = (distances[:, :kept] + 0.01) / (distances[:, -1:] + 0.01)
    return np.repeat(np.arange(len(ours)), kept), indices[:, :kept].ravel(), costs.ravel()
