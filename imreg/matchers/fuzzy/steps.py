"""The steps that both forms alternate. Rows are query nodes and columns target nodes; the last of each is the dummy."""

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import dense_arcs, edge_weights, weight_noise
from imreg.graphs.graph import Graph

NOISE_SPAN = 5  # if the weights' noise is known, this many standard deviations count as their span
# Changes of the active set. After the first of these, memberships only leave it, so that it cannot cycle.
TWO_WAY_CHANGES, MOST_CHANGES = 40, 100


def unit_arcs(query: Graph, target: Graph) -> tuple[Array, Array]:
    """Both graphs' `dense_arcs`, with weights that span about 1, as the paper assumes."""
    weights = edge_weights(query, target)
    if weights is None:
        return dense_arcs(query), dense_arcs(target)
    ours, theirs = weights
    noise = weight_noise(target)
    span = NOISE_SPAN * noise if noise else np.ptp(theirs, axis=0)
    span = np.where(span > 0, span, 1)
    return dense_arcs(query, ours / span), dense_arcs(target, theirs / span)


def edge_agreement(ours: Array, theirs: Array, sharpness: float) -> Array:
    """The agreement of arcs from `dense_arcs`: 0 if either is absent, else (1 - largest difference) ** sharpness."""
    return ours[..., 0] * theirs[..., 0] * (1 - np.abs(ours - theirs).max(axis=-1)).clip(0) ** sharpness


def memberships(dissimilarity: Array, eta: float) -> Array:
    """The exact minimiser of equation 1 under equation 2, by solving for the multipliers on an active set."""
    give = 1 / (2 * np.maximum(dissimilarity - eta, 1e-6))  # the floor keeps a perfect compatibility finite
    give[-1, -1] = 0
    active = give > 0
    for attempt in range(MOST_CHANGES):
        of_rows, of_columns = _multipliers(give * active, eta)
        shares = give * (of_rows[:, None] + of_columns - eta)
        if (shares[active] < -1e-9).any():
            active &= shares > 0
        elif attempt < TWO_WAY_CHANGES and (shares[~active] > 1e-9).any():  # one was dropped too soon
            active |= shares > 0
        else:
            break
    return np.where(active, shares, 0).clip(0)


def _multipliers(give: Array, eta: float) -> tuple[Array, Array]:
    """The Lagrange multipliers that make each real row and column sum to 1. The dummies' are zero."""
    rows = len(give) - 1
    sums = np.concatenate([give[:-1].sum(axis=1), give[:, :-1].sum(axis=0)])
    system = np.diag(sums * (1 + 1e-12) + 1e-12)
    system[:rows, rows:] = give[:-1, :-1]
    system[rows:, :rows] = give[:-1, :-1].T
    multipliers = np.linalg.solve(system, 1 + eta * sums)
    return np.append(multipliers[:rows], 0), np.append(multipliers[rows:], 0)


def sinkhorn(shares: Array, steps: int = 20) -> Array:
    """Sharpen memberships, then normalise every row and column but the dummies' in turn."""
    shares = shares**2 + 1e-12
    for _ in range(steps):
        shares[:-1] /= shares[:-1].sum(axis=1, keepdims=True)
        shares[:, :-1] /= shares[:, :-1].sum(axis=0)
    return shares
