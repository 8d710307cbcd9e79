"""The FGM algorithm as published: one relaxation, at one beta."""

import math

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import feature_distances
from imreg.graphs.graph import Graph, Matching
from imreg.matchers.dense import assigned
from imreg.matchers.fuzzy.steps import memberships, sinkhorn, unit_arcs
from imreg.native.fuzzy_compatibilities import compatibilities

MOST_ROUNDS = 50
STABLE = 1e-3  # the largest change of a membership at which the relaxation ends


def match_as_published(query: Graph, target: Graph, costs: Array, beta: float | None) -> Matching:
    """Run the published relaxation. The score is the matched pairs' mean compatibility."""
    ours, theirs = unit_arcs(query, target)
    allowed = np.isfinite(costs)
    is_attributed = ours.shape[2] > 2 or (query.features is not None and target.features is not None)
    is_exact = is_attributed or bool(np.isin(ours[..., 1:], theirs[..., 1:]).all())
    agreement = np.where(allowed, 1 - costs, 0)  # equation 28
    if not is_attributed:  # equation 25
        agreement *= ours[..., 0].sum(axis=1)[:, None] <= theirs[..., 0].sum(axis=1)
    beta = beta or _usual_beta(theirs, is_attributed, is_exact)

    compatibility = np.exp(-np.pad(agreement, (0, 1)))
    shares = np.zeros(np.add(costs.shape, 1))
    for _ in range(MOST_ROUNDS):
        dissimilarity = np.exp(-beta * compatibility)
        if not is_exact:  # equation 27: the dummy suits a node to the extent that no real node does
            dissimilarity[-1, :-1] = (1 - dissimilarity[:-1, :-1].min(axis=0)) ** 2
            dissimilarity[:-1, -1] = (1 - dissimilarity[:-1, :-1].min(axis=1)) ** 2
        before = shares
        shares = memberships(dissimilarity, eta=math.exp(-beta))
        if np.abs(shares - before).max() < STABLE:
            break
        inner = compatibilities(ours, theirs, agreement, shares[:-1, :-1], 1, is_rooted=not is_attributed)
        compatibility = np.pad(inner, (0, 1))
    pairs = assigned(sinkhorn(shares)[:-1, :-1], allowed)
    return Matching(pairs, float(compatibility[tuple(pairs.T)].sum() / len(query)))


def attribute_costs(query: Graph, target: Graph) -> Array | None:
    """Equation 28: the largest difference in any attribute, relative to its range. Sets use their Jaccard distance."""
    from scipy.spatial.distance import cdist

    distances = feature_distances(query, target)
    if not isinstance(query.features, np.ndarray) or not isinstance(target.features, np.ndarray):
        return distances
    span = np.ptp(target.features, axis=0)
    span = np.where(span > 0, span, 1)
    return cdist(query.features / span, target.features / span, "chebyshev").clip(max=1)


def _usual_beta(theirs: Array, is_attributed: bool, is_exact: bool) -> float:
    """The paper's beta for this kind of graph, from the end of its section III."""
    size = len(theirs)
    if is_attributed:
        return 2.5
    if is_exact:
        return min(3.5 + (size - 20) / 10, 40)
    is_sparse = theirs[..., 0].sum() <= 0.5 * size * (size - 1)
    return 20 if is_sparse else 40
