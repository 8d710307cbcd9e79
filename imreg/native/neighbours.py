"""Nearest neighbours between two sets of descriptors, by brute force. The nearest has the highest dot product."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

RANKS = 8  # as in neighbours.c
_LIST = np.dtype([("similarities", np.float32, RANKS), ("indices", np.int32, RANKS)])
_neighbours = Kernel("neighbours")


class Neighbours(NamedTuple):
    """(n, k) indices into the other set and their dot products, the nearest first. Of equals, the first comes first."""

    indices: Array
    similarities: Array


def nearest(ours: Array, theirs: Array, *, exact: bool) -> Neighbours:
    """The one nearest of (m, d) descriptors to each of (n, d) others. `exact` is as in `nearest_both_ways`."""
    forward = np.empty(len(ours), _LIST)
    _search(ours, theirs, 1, exact, forward, None)
    return _first_ranks(forward, min(1, len(theirs)))


def nearest_both_ways(ours: Array, theirs: Array, count: int, *, exact: bool) -> tuple[Neighbours, Neighbours]:
    """For (n, d) and (m, d) descriptors, each one's `count` nearest in the other set, or all if there are fewer.

    Unless `exact`, they may be chosen on entries that are rounded to 7 bits, which is several times as fast. Two that
    are almost equally near can then change places at the end of a list. The dot products are never rounded.
    """
    forward = np.empty(len(ours), _LIST)
    backward = np.empty(len(theirs), _LIST)
    _search(ours, theirs, count, exact, forward, backward)
    return _first_ranks(forward, min(count, len(theirs))), _first_ranks(backward, min(count, len(ours)))


def _search(ours: Array, theirs: Array, count: int, exact: bool, forward: Array, backward: Array | None) -> None:
    require(ours.ndim == theirs.ndim == 2 and ours.shape[1] == theirs.shape[1], "descriptors must have one length")
    require(1 <= count <= RANKS, f"a list holds 1 to {RANKS} neighbours")
    ours = np.ascontiguousarray(ours, np.float32)
    theirs = np.ascontiguousarray(theirs, np.float32)
    _neighbours(ours, len(ours), theirs, len(theirs), ours.shape[1], count, not exact, forward, backward)


def _first_ranks(lists: Array, count: int) -> Neighbours:
    return Neighbours(lists["indices"][:, :count].astype(np.intp), lists["similarities"][:, :count])
