"""Codes that are filed under words, and the nearest among those of a few words. A code is 64 signed bytes."""

import numpy as np

from imreg.arrays import Array, are_below
from imreg.native.kernel import Kernel, require

LENGTH = 64  # as in inverted_lists.c
NO_ROW, NO_DISTANCE = -1, np.iinfo(np.int32).max

_nearest_listed = Kernel("nearest_listed")


class InvertedLists:
    """(n, 64) int8 `codes`, each under one of (n,) `words`, which are numbers below `word_count`."""

    def __init__(self, codes: Array, words: Array, word_count: int):
        require(codes.shape == (len(words), LENGTH) and len(words) < NO_DISTANCE, "each code must have a word")
        require(are_below(words, word_count), "there is no such word")
        self._word_count = word_count
        starts = np.concatenate([[0], np.bincount(words, minlength=word_count).cumsum()])
        members = np.argsort(words, kind="stable")
        self._lists = {"codes": codes, "starts": starts.astype(np.int32), "members": members.astype(np.int32)}

    def nearest(self, queries: Array, words: Array, ranks: int) -> tuple[Array, Array]:
        """For (m, 64) codes, the nearest under each one's (m, probes) distinct `words`.

        Returns (m, ranks) rows and squared distances, the nearest first. `NO_ROW` and `NO_DISTANCE` fill a short list.
        """
        require(queries.shape == (len(words), LENGTH) and ranks > 0, "each query must have its words")
        require(are_below(words, self._word_count), "there is no such word")
        rows = np.full((len(queries), ranks), NO_ROW, np.int32)
        squares = np.full((len(queries), ranks), NO_DISTANCE, np.int32)
        words = np.ascontiguousarray(words, np.int32)
        _nearest_listed(self._lists, queries, len(queries), words, words.shape[1], ranks, rows, squares)
        return rows, squares
