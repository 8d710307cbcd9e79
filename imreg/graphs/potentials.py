"""Kusari and Sun's knowledge-based potentials: U(x) = -ln(P[x] / P_ref[x]), with a uniform reference.

A potential measures rarity, and two different values can be equally rare. So it orders seeds and weighs evidence,
and is never the quantity that is compared.
"""

from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array, as_complex

BINS = 24  # coarse enough for a graph of a few dozen edges


@dataclass(frozen=True)
class Potential:
    """A histogram of one quantity, stored as energies. A value outside its range counts as one in an empty bin."""

    low: float
    width: float
    energies: Array

    @classmethod
    def fit(cls, values: Array) -> "Potential":
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        width = (high - low) * (1 + 1e-9) or 1.0
        counts = np.bincount(((values.ravel() - low) * (BINS / width)).astype(np.int64), minlength=BINS)
        # The added count keeps empty bins finite; the two outer bins take the values out of range.
        shares = (np.concatenate([[0], counts, [0]]) + 1) / (values.size + BINS)
        return cls(low, width, -np.log(shares * BINS))

    def __call__(self, values: Array) -> Array:
        bins = np.clip(np.floor((values - self.low) * (BINS / self.width)), -1, BINS)
        return self.energies[bins.astype(np.int64) + 1]


def shingle_quantity(kind: str, points: Array) -> Array:
    """What the potential `kind` measures on shingles, given as (..., 3, 2) points with the shared node first."""
    nodes = as_complex(points)
    first, second = nodes[..., 1] - nodes[..., 0], nodes[..., 2] - nodes[..., 0]
    if kind == "distance":
        return (np.abs(first) + np.abs(second)) / 2
    cosine = np.cos(np.angle(first * second.conj()))
    return cosine if kind == "angle" else np.abs(np.abs(first) - np.abs(second)) * cosine


def corner_shingles(triangles: Array) -> Array:
    """The three shingles of each triangle, (t, 3, 3)."""
    return triangles[:, [[0, 1, 2], [1, 2, 0], [2, 0, 1]]]
