"""Approximate nearest neighbours among millions of SIFT descriptors, for an `Index` and for a mosaic's shortlist.

Some of the descriptors serve as *visual words*, in FLANN's randomised k-d trees. Each descriptor is filed under its
nearest word, and a query is compared with those under its few nearest words (Philbin et al., CVPR 2007). In a small
set every descriptor is a word. In a large one the trees stay small, and so can be built anew whenever they are needed.
"""

from functools import cache, cached_property

import cv2
import numpy as np

from imreg.arrays import Array, spread
from imreg.keypoints.given import in_opencv_order
from imreg.native.inverted_lists import InvertedLists
from imreg.threads import both, each, product

MOST_WORDS = 2**16  # so that a word's number takes two bytes
TREES = 3
FILING_CHECKS, QUERY_CHECKS = 16, 40  # words with which FLANN compares a descriptor
PROBES = 8  # words whose descriptors are compared with a query
AT_ONCE = 4096  # descriptors between two looks at the deadline
KD_TREES = 1  # FLANN's number for the algorithm

# A code keeps the low frequencies of a descriptor: over its cells, those that add up to this; over the directions,
# harmonics up to this. They hold nine tenths of the variance, about as principal components do, and need no training.
HIGHEST_FREQUENCY, HIGHEST_HARMONIC = 4, 2
CODE_SCALE = 200  # the length of a code


def codes_of(descriptors: Array) -> Array:
    """(n, 64) signed bytes for imreg's (n, 128) SIFT descriptors, of any length. Saved indexes depend on this."""
    coefficients = product(descriptors.astype(np.float32), _basis())
    return np.rint(CODE_SCALE * unit(coefficients)).clip(-127, 127).astype(np.int8)


def unit(vectors: Array) -> Array:
    """Rows of unit length, as floats."""
    values = vectors.astype(np.float32)
    return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-9)


class InvertedFile:
    """(n, 64) `codes`. A saved one also gives its `words` and `filing`, and then opens quickly.

    Attributes:
        words: (w, 64) codes.
        filing: (n,) the number of each code's word.
    """

    def __init__(self, codes: Array, words: Array | None = None, filing: Array | None = None):
        self.codes = codes
        self.words = codes[spread(len(codes), MOST_WORDS)] if words is None else words
        self.filing = self._filed() if filing is None else filing
        self._lists = InvertedLists(codes, self.filing, len(self.words))

    def nearest(self, queries: Array, count: int) -> tuple[Array, Array]:
        """For one or more (m, 64) codes, the (m, count) rows of the nearest and their squared distances.

        Distances are those between unit vectors. If too few are found, rows of -1 at a huge distance fill the list.
        """

        def search(block: Array) -> tuple[Array, Array]:
            words = self._nearest_words(block, min(PROBES, len(self.words)), QUERY_CHECKS)
            return self._lists.nearest(block, words, count)

        rows, squares = zip(*each(search, _blocks(queries), most=2), strict=True)
        return np.vstack(rows), np.vstack(squares).astype(np.float32) / CODE_SCALE**2

    @cached_property
    def _trees(self) -> cv2.flann.Index:
        """They are random, and OpenCV has one generator per thread. A new thread always starts from the same seed."""
        settings = {"algorithm": KD_TREES, "trees": TREES}
        return both(lambda: cv2.flann.Index(self.words.astype(np.float32), settings), lambda: None)[0]

    def _filed(self) -> Array:
        if len(self.codes) == len(self.words):
            return np.arange(len(self.codes), dtype=np.uint16)
        nearest = each(lambda block: self._nearest_words(block, 1, FILING_CHECKS), _blocks(self.codes), most=2)
        return np.concatenate(nearest).ravel().astype(np.uint16)

    def _nearest_words(self, codes: Array, count: int, checks: int) -> Array:
        return self._trees.knnSearch(codes.astype(np.float32), count, params={"checks": checks})[0]


def _blocks(codes: Array) -> list[Array]:
    return np.array_split(codes, 1 + len(codes) // AT_ONCE)


@cache
def _basis() -> Array:
    """(128, 64): cosines over the 4 x 4 cells times harmonics over the 8 directions, without the constant one."""
    cosines = [np.cos(np.pi * frequency * (np.arange(4) + 0.5) / 4) for frequency in range(4)]
    angles = 2 * np.pi * np.arange(8) / 8
    harmonics = [np.ones(8), *(wave(k * angles) for k in range(1, HIGHEST_HARMONIC + 1) for wave in (np.cos, np.sin))]
    waves = [
        np.kron(np.kron(cosines[down], cosines[across]), harmonic)
        for down, across in np.ndindex(4, 4)
        if down + across <= HIGHEST_FREQUENCY
        for harmonic in harmonics
    ]
    return in_opencv_order(np.eye(128, dtype=np.float32)) @ unit(np.array(waves[1:])).T
