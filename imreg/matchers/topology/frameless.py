"""Seeds among candidates that have no frames, such as learned keypoints or bare putative matches.

Correct pairs that are neighbours in one image are neighbours in the other too, and wrong pairs are not. So a
candidate's neighbours are sought in both images at once. The edge to each neighbour implies a rotation and a scale,
and those of correct pairs agree.
"""

import numpy as np

from imreg.arrays import Array, as_complex, spread

NEIGHBOURS = 12
MOST_PAIRS = 20_000  # the most candidates that are examined, which bounds the memory
RIVAL = 0.5  # a seed is grown only if its support exceeds this fraction of the best seed's
AGREEMENT = 0.35  # the largest relative difference between the similarity transforms of two edges that agree


def seeds_without_frames(source: Array, image: Array) -> Array:
    """(n, 3) seed triangles, the best supported first, as indices of the candidates from `source` to `image`."""
    from scipy.spatial import cKDTree

    if len(source) < 3:
        return np.empty((0, 3), int)
    sample = spread(len(source), MOST_PAIRS)
    joint = np.hstack([_standardised(source[sample]), _standardised(image[sample])])
    tree = cKDTree(joint, balanced_tree=False)
    near = tree.query(joint, min(NEIGHBOURS + 1, len(joint)), eps=1)[1][:, 1:]  # the nearest is the candidate itself
    ours = _edges(joint[:, :2], near)
    theirs = _edges(joint[:, 2:], near)
    factors = np.divide(theirs, ours, out=np.full_like(ours, np.nan), where=(ours != 0) & (theirs != 0))
    agree = np.abs(factors[:, :, None] - factors[:, None]) < AGREEMENT * np.abs(factors[:, :, None])

    # The second corner is the neighbour that most others agree with. Of those, the third makes the largest triangle.
    rows = np.arange(len(near))
    second = agree.sum(axis=2).argmax(axis=1)
    allies = agree[rows, second]
    areas = np.abs((ours * ours[rows, second, None].conj()).imag) * allies
    triangles = np.column_stack([rows, near[rows, second], near[rows, areas.argmax(axis=1)]])

    support = np.where(areas.max(axis=1) > 0, allies.sum(axis=1), 0)
    of_allies = (support[near] * allies).sum(axis=1) / NEIGHBOURS
    order = np.argsort(-support - of_allies, kind="stable")
    return sample[triangles[order[support[order] > RIVAL * support.max()]]]


def _standardised(points: Array) -> Array:
    return (points - points[0]) / (np.sqrt(points.var(axis=0).sum()) + 1e-300)


def _edges(points: Array, near: Array) -> Array:
    """From each point to its (n, k) neighbours, as complex numbers."""
    places = as_complex(points).astype(np.complex64)
    return places[near] - places[:, None]
