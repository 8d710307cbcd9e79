"""The nearest codes under a few words, by brute force."""

import numpy as np


def nearest(codes, filing, query, words, ranks):
    """The squared distances, the least first."""
    listed = codes[np.isin(filing, words)].astype(int)
    return np.sort(((listed - query) ** 2).sum(axis=1))[:ranks]
