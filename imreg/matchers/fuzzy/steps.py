"""The steps that both forms alternate. Rows are query nodes and columns target nodes; the last of each is the dummy."""

import math

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import dense_arcs, edge_weights
from imreg.graphs.graph import Graph
from imreg.matchers.compiled import compiled


def unit_arcs(query: Graph, target: Graph) -> tuple[Array, Array]:
    """Both graphs' `dense_arcs`, with weights that span about 1, as the paper assumes."""
    weights = edge_weights(query, target)
    if weights is None:
        return dense_arcs(query), dense_arcs(target)
    span = np.ptp(weights[1], axis=0) if not target.noise or target.positions is not None else 5 * target.noise
    span = np.where(span > 0, span, 1)
    return dense_arcs(query, weights[0] / span), dense_arcs(target, weights[1] / span)


def compatibilities(
    ours: Array, theirs: Array, agreement: Array, shares: Array, sharpness: float, is_rooted: bool = False
) -> Array:
    """Equation 24, without the dummies.

    Two edges agree by one minus their difference (equation 29), to the power `sharpness`. If `is_rooted`, the
    difference's fourth root is taken first (equation 26).
    """
    result = np.zeros(shares.shape)
    fuzzy_compatibilities(ours, theirs, agreement, np.sqrt(shares), sharpness, is_rooted, result)
    return result


def edge_agreement(ours: Array, theirs: Array, sharpness: float) -> Array:
    """The agreement of arcs from `dense_arcs`: 0 if either is absent, else (1 - largest difference) ** sharpness."""
    return ours[..., 0] * theirs[..., 0] * (1 - np.abs(ours - theirs).max(axis=-1)).clip(0) ** sharpness


@compiled
def fuzzy_compatibilities(
    ours: Array, theirs: Array, agreement: Array, roots: Array, sharpness: float, is_rooted: bool, out: Array
) -> None:
    """Equation 24: for each pair, assign the two nodes' neighbours greedily, and average the scores. O(n^2 m^2)."""
    rows, columns = agreement.shape
    scores, best = np.zeros((rows, columns)), np.zeros(rows, np.int64)
    live = np.zeros((rows, columns), np.int64)  # each row's partners that have any membership left
    counts = np.zeros(rows, np.int64)
    for row in range(rows):
        for column in range(columns):
            if roots[row, column] > 0 and agreement[row, column] > 0:
                live[row, counts[row]] = column
                counts[row] += 1
    waiting, taken = np.zeros(rows, np.int64), np.zeros(columns, np.bool_)
    for node in range(rows):
        for image in range(columns):
            if agreement[node, image] <= 0:
                continue
            degree = 0
            for row in range(rows):
                if ours[node, row, 0] == 0:
                    continue
                waiting[degree], best[row], scores[row, 0] = row, 0, 0.0
                degree += 1
                for slot in range(counts[row]):
                    column, score = live[row, slot], 0.0
                    if theirs[image, column, 0]:
                        gap = 0.0
                        for channel in range(1, ours.shape[2]):
                            gap = max(gap, abs(ours[node, row, channel] - theirs[image, column, channel]))
                        gap = math.sqrt(math.sqrt(gap)) if is_rooted else gap
                        score = roots[row, column] * min(agreement[row, column], max(1 - gap, 0.0) ** sharpness)
                    scores[row, slot] = score
                    if score > scores[row, best[row]]:
                        best[row] = slot
            taken[:] = False
            total, left = 0.0, degree
            while left:
                top = 0
                for index in range(left):
                    if scores[waiting[index], best[waiting[index]]] > scores[waiting[top], best[waiting[top]]]:
                        top = index
                row = waiting[top]
                if scores[row, best[row]] <= 0:
                    break
                if taken[live[row, best[row]]]:  # its favourite is gone: look for the next
                    for slot in range(counts[row]):
                        if taken[live[row, slot]]:
                            scores[row, slot] = 0.0
                    for slot in range(counts[row]):
                        if scores[row, slot] > scores[row, best[row]]:
                            best[row] = slot
                    continue
                total += scores[row, best[row]]
                taken[live[row, best[row]]] = True
                left -= 1
                waiting[top] = waiting[left]
            out[node, image] = math.sqrt(agreement[node, image]) * (total / degree if degree else 0.5)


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
