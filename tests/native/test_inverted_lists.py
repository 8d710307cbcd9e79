"""The scan of inverted lists, against brute force."""

import numpy as np
import pytest

from imreg.native.inverted_lists import NO_DISTANCE, NO_ROW, InvertedLists
from tests.native.oracles import inverted_lists as oracle


@pytest.mark.parametrize(("count", "ranks"), [(0, 3), (1, 1), (17, 8), (900, 8)])
def test_it_agrees_with_brute_force(rng, count, ranks):
    codes, queries = (rng.integers(-128, 128, (rows, 64), np.int8) for rows in (count, 11))
    filing = rng.integers(13, size=count).astype(np.uint16)
    words = np.array([rng.permutation(13)[:3] for _ in queries])
    rows, squares = InvertedLists(codes, filing, 13).nearest(queries, words, ranks)
    for query, own_words, own_rows, own_squares in zip(queries, words, rows, squares, strict=True):
        expected = oracle.nearest(codes, filing, query, own_words, ranks)
        found = len(expected)
        assert own_squares.tolist() == [*expected, *[NO_DISTANCE] * (ranks - found)]
        assert ((codes[own_rows[:found]].astype(int) - query) ** 2).sum(axis=1).tolist() == expected.tolist()
        assert (own_rows[found:] == NO_ROW).all()


def test_a_word_out_of_range_is_refused():
    codes = np.zeros((2, 64), np.int8)
    with pytest.raises(ValueError, match="no such word"):
        InvertedLists(codes, np.array([0, 2]), 2)
    with pytest.raises(ValueError, match="no such word"):
        InvertedLists(codes, np.array([0, 1]), 2).nearest(codes, np.array([[0], [-1]]), 1)
