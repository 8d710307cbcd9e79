"""The agreement of candidates, from whole tables of their pairs."""

import numpy as np


def shift_consistency(places, shifts):
    apart = np.abs(places[:, None] - places)
    tolerance = np.where(apart > 28, 3 + 0.15 * apart, 0)
    return np.count_nonzero(np.abs(shifts[:, None] - shifts) < tolerance) // 2


def similarity_support(ours, theirs, factors, weights):
    edges, seen = ours[:, None] - ours, theirs[:, None] - theirs
    is_usable = (np.abs(edges) > 3) & (np.abs(seen) > 3) & (np.abs(seen) < 100)
    predicts = np.abs(factors[:, None] * edges - seen) < 0.35 * np.abs(seen)
    return (is_usable & predicts & predicts.T) @ weights
