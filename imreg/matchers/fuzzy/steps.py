"""The steps that both forms alternate. Rows are query nodes and columns target nodes; the last of each is the dummy."""

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import dense_arcs, edge_weights
from imreg.graphs.graph import Graph


def unit_arcs(query: Graph, target: Graph) -> tuple[Array, Array]:
    """Both graphs' `dense_arcs`, with weights that span about 1, as the paper assumes."""
    weights = edge_weights(query, target)
    if weights is None:
        return dense_arcs(query), dense_arcs(target)
    span = np.ptp(weights[1], axis=0) if not target.noise or target.positions is not None else 5 * target.noise
    span = np.where(span > 0, span, 1)
    return dense_arcs(query, weights[0] / span), dense_arcs(target, weights[1] / span)


def edge_agreement(ours: Array, theirs: Array, sharpness: float) -> Array:
    """The agreement of arcs from `dense_arcs`: 0 if either is absent, else (1 - largest difference) ** sharpness."""
    return ours[..., 0] * theirs[..., 0] * (1 - np.abs(ours - theirs).max(axis=-1)).clip(0) ** sharpness


def memberships(dissimilarity: Array, eta: float) -> Array:
    """The exact minimiser of equation 1 under equation 2, by solving for the multipliers on an active set."""
    give = 1 / (2 * np.maximum(dissimilarity - eta, 1e-6))  # the floor keeps a perfect compatibility finite
    give[-1, -1] = 0
    rows, active = len(give) - 1, give > 0
    for attempt in range(100):
        slack = give * active
        system = np.diag(np.concatenate([slack[:-1].sum(axis=1), slack[:, :-1].sum(axis=0)]) * (1 + 1e-12) + 1e-12)
        system[:rows, rows:], system[rows:, :rows] = slack[:-1, :-1], slack[:-1, :-1].T
        totals = 1 + eta * np.concatenate([slack[:-1].sum(axis=1), slack[:, :-1].sum(axis=0)])
        multipliers = np.linalg.solve(system, totals)
        shares = give * (np.append(multipliers[:rows], 0)[:, None] + np.append(multipliers[rows:], 0) - eta)
        if (shares[active] < -1e-9).any():
            active &= shares > 0
        elif attempt < 40 and (shares[~active] > 1e-9).any():  # one was dropped too soon
            active |= shares > 0
        else:
            break
    return np.where(active, shares, 0).clip(0)


def sinkhorn(shares: Array, steps: int = 20) -> Array:
    """Sharpen memberships, then normalise every row and column but the dummies' in turn."""
    shares = shares**2 + 1e-12
    for _ in range(steps):
        shares[:-1] /= shares[:-1].sum(axis=1, keepdims=True)
        shares[:, :-1] /= shares[:, :-1].sum(axis=0)
    return shares
