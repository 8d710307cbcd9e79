"""The steps of one wave of consensus growth, in NumPy."""

import numpy as np

from imreg.arrays import one_to_one, spread
from tests.native.oracles.simplex_seeds import are_similar


def look(adjacency, matched, rings):
    seen = np.zeros(len(adjacency.starts) - 1, bool)
    seen[matched] = True
    for _ in range(rings):
        seen[adjacency.nodes[seen[adjacency.owners]]] = True
    return np.flatnonzero(seen)


def predict(query, target, nodes, matches, prior, noise, leave_out, bend, radius):
    """The positions, variances and maps of these nodes."""
    anchors = matches[spread(len(matches), 200)]
    source, image = query[anchors["pair"][:, 0]], target[anchors["pair"][:, 1]]
    trust = np.minimum(anchors["evidence"], 3) / (1 + anchors["misfit"] / 4)
    weights = trust / (1 + ((query[nodes, None] - source) ** 2).sum(axis=2) / radius**2) ** 2
    if leave_out:
        weights[nodes[:, None] == anchors["pair"][:, 0]] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    votes = 1 / (weights**2).sum(axis=1)

    source_mean, image_mean = weights @ source, weights @ image
    ours, theirs = source - source_mean[:, None], image - image_mean[:, None]
    covariance, cross = (np.einsum("na,nai,naj->nij", weights, side, ours) for side in (ours, theirs))
    area_scale = abs(np.linalg.det(prior))
    ridge = (noise**2 / (0.3**2 * area_scale * votes))[:, None, None]
    precision = np.linalg.inv(covariance + ridge * np.eye(2))
    maps = (cross + ridge * prior) @ precision

    offsets = query[nodes] - source_mean
    leverage = np.einsum("ni,nij,nj->n", offsets, precision, offsets)
    reach = (offsets**2).sum(axis=1) + np.trace(covariance, axis1=1, axis2=2) / 4
    variances = noise**2 * (1 + (1 + leverage) / votes) + bend**2 * area_scale * reach
    return image_mean + np.einsum("nij,nj->ni", maps, offsets), variances, maps


def misfits(target, pairs, nodes, predictions):
    """The prediction for each pair, whose query nodes are among the ascending `nodes`; and its misfit."""
    expected = predictions[np.searchsorted(nodes, pairs[:, 0])]
    return expected, ((target[pairs[:, 1]] - expected["position"]) ** 2).sum(axis=1) / expected["variance"]


def shortlisted_partners(target, nodes, predictions, pairs, odds, maps, gate, map_tolerance):
    """The partners' pairs and odds."""
    in_view = np.flatnonzero(np.isin(pairs[:, 0], nodes))
    expected, misfit = misfits(target, pairs[in_view], nodes, predictions)
    is_kept = misfit < gate
    if maps is not None:
        is_kept &= are_similar(maps[in_view], expected["map"], map_tolerance)
    return pairs[in_view[is_kept]], odds[in_view[is_kept]] - np.log(expected["variance"][is_kept])


def accept(target, nodes, predictions, pairs, odds):
    """The matches' pairs, evidence and misfits."""
    misfit = misfits(target, pairs, nodes, predictions)[1]
    evidence = odds - misfit / 2
    kept = np.flatnonzero(evidence > 0)
    kept = kept[one_to_one(pairs[kept, 0], pairs[kept, 1], -evidence[kept])]
    return pairs[kept], evidence[kept], misfit[kept]
