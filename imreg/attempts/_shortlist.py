"""Shortlists of keypoint pairs from descriptors.

There is no ratio test, which would throw away the true pairs of a repeated pattern. A pair's cost is its distance
over that of a more distant neighbour. Both images nominate, so many copies in one cannot cancel each other.
"""

import numpy as np

from imreg._arrays import Array, as_complex, first_occurrences, inverses, lengths, pair_keys, spread
from imreg._threads import both, product
from imreg.graphs._graph import Candidates
from imreg.images._keypoints import Described

YARDSTICK = 8  # the neighbour whose distance stands for "unrelated"
SHORTLIST = 3  # pairs that each keypoint nominates
MAX_CANDIDATES = 60_000
SAME_PATCH, OTHER_PATCH = 12, 28  # working pixels between two edge patches
_BLOCK = 1 << 20  # similarities computed at a time: 4 MB, which stays in cache


def shortlist(template: Described, scene: Described) -> Candidates:
    """Candidate pairs of nodes, cheapest first."""
    ours, theirs = template.keypoints, scene.keypoints
    if not len(ours.positions) or not len(theirs.positions):
        return Candidates(np.empty((0, 2)), np.empty(0), np.empty((0, 2, 2)))
    return _of_nodes(template, scene, *nominations(ours.descriptors, theirs.descriptors))


def nominations(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Indices into two sets of descriptors, and the costs of those pairs, cheapest first."""
    is_large = len(ours) * len(theirs) > _BLOCK // 4
    forward, backward = both(lambda: _nominate(ours, theirs), lambda: _nominate(theirs, ours), at_once=is_large)
    first, second = np.concatenate([forward[0], backward[1]]), np.concatenate([forward[1], backward[0]])
    costs = np.concatenate([forward[2], backward[2]])
    order = np.argsort(costs, kind="stable")[:MAX_CANDIDATES]
    order = order[first_occurrences(pair_keys(np.column_stack([first, second]))[order])]
    return first[order], second[order], costs[order]


def mutual_patches(ours: Array, theirs: Array, our_places: Array, their_places: Array) -> tuple[Array, Array]:
    """For edge patches: pairs that choose each other, and costs of one less their lead over the best patch elsewhere.

    The descriptors are first whitened on these two images, so that what is common in them, such as a horizon or rows
    of windows, counts for little.
    """
    sample = np.vstack([ours[spread(len(ours), 1500)], theirs[spread(len(theirs), 1500)]])
    mean = sample.mean(axis=0)
    variances, axes = np.linalg.eigh(product((sample - mean).T, sample - mean))
    whitening = axes / np.sqrt(variances + variances.mean() + 1e-9)
    ours, theirs = (product(descriptors - mean, whitening) for descriptors in (ours, theirs))
    ours, theirs = (values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-9) for values in (ours, theirs))
    similarities = product(ours, theirs.T)
    partners = similarities.argmax(axis=1)
    rows = np.flatnonzero(lengths(our_places[similarities.argmax(axis=0)[partners]] - our_places) < SAME_PATCH)
    places, similarities = as_complex(their_places).astype(np.complex64), similarities[rows]
    elsewhere = np.where(np.abs(places - places[partners[rows], None]) > OTHER_PATCH, similarities, 0)
    return np.column_stack([rows, partners[rows]]), 1 - similarities.max(axis=1) + elsewhere.max(axis=1)


def along_lines(template: Described, scene: Described, fundamental: Array, tolerance: float) -> Candidates:
    """As `shortlist`, among the few keypoints within `tolerance` of each one's epipolar line."""
    ours, theirs, found = template.keypoints, scene.keypoints, [np.empty((0, 3))]
    lines = ours.positions @ fundamental[:, :2].T + fundamental[:, 2]
    lines = (lines / (lengths(lines)[:, None] + 1e-300)).astype(np.float32)
    places, step = np.vstack([theirs.positions.T, np.ones(len(theirs.positions))]).astype(np.float32), 256
    for start in range(0, len(lines) * bool(places.size), step):
        similarities = product(ours.descriptors[start : start + step], theirs.descriptors.T)
        similarities[np.abs(product(lines[start : start + step], places)) > tolerance] = 0
        rows = np.arange(len(similarities))
        for _ in range(2):
            best = similarities.argmax(axis=1)
            found.append(np.column_stack([start + rows, best, similarities[rows, best]]))
            similarities[rows, best] = 0
    table = np.vstack(found)
    table = table[np.argsort(-table[:, 2], kind="stable")[: np.count_nonzero(table[:, 2])]]
    first, second = table[:, :2].astype(int).T
    return _of_nodes(template, scene, first, second, np.sqrt(np.maximum(2 - 2 * table[:, 2], 0)))


def _of_nodes(template: Described, scene: Described, first: Array, second: Array, costs: Array) -> Candidates:
    """From pairs of keypoints, cheapest first."""
    pairs = np.column_stack([template.nodes[first], scene.nodes[second]])
    distinct = first_occurrences(pair_keys(pairs))
    maps = scene.keypoints.frames[second[distinct]] @ inverses(template.keypoints.frames)[first[distinct]]
    return Candidates(pairs[distinct], costs[distinct], maps)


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
