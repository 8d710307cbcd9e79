"""RANSAC for putative matches, of which very few may be right. A model goes by its number of parameters."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require
from imreg.native.plane_fit import MODELS

_guided_ransac = Kernel("guided_ransac")


class Side(NamedTuple):
    """One end of each of the pairs: (n, 2) points, their rough middle and extent, and how far off an inlier may be.

    A model that keeps lengths needs the same extent on both sides.
    """

    points: Array
    centre_x: float
    centre_y: float
    extent: float
    tolerance: float


class Sampled(NamedTuple):
    """The best transform that sampling has found.

    Attributes:
        support: its inliers, of which those that lie close together count as one. Zero if no sample was sound.
        rival_support: the same for the best transform that mostly other pairs support.
        pairs: how many were looked at.
        chance: how often a pair would be an inlier if the ends were shuffled.
    """

    matrix: Array
    support: int
    rival_support: int
    pairs: int
    chance: float


def guided_ransac(model: int, source: Side, image: Side, most_rounds: int) -> Sampled:
    """Sample until a better transform is unlikely, or for `most_rounds` of 64 samples. The samples are seeded."""
    count = len(source.points)
    require(model in MODELS, "there is no such model")
    require(source.points.shape == image.points.shape == (count, 2), "both sides must be (n, 2) points")
    require(2 * count >= model, "there must be enough pairs for one sample")
    require(most_rounds < 1 << 24, "the samples must be countable")
    matrix = np.empty((3, 3))
    figures = np.empty(4)
    _guided_ransac(model, source._asdict(), image._asdict(), count, most_rounds, matrix, figures)
    support, rival_support, pairs, chance = figures.tolist()
    return Sampled(matrix, int(support), int(rival_support), int(pairs), chance)
