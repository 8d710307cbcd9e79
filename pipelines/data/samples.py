"""Pairs with true points, for the studies that put one matcher in another's place."""

from collections.abc import Iterator

import numpy as np

from pipelines.data.pairs import load_pairs, mapped
from pipelines.data.scenes import corners, repeating
from pipelines.peers.opencv import Source

Case = tuple[Source, Source, np.ndarray, np.ndarray]  # template, scene, points, where they truly go


def real(suite: str) -> Iterator[Case]:
    for pair in load_pairs(suite):
        yield pair.template, pair.scene, pair.points[:, :2], pair.points[:, 2:]


def patterns(seed: int = 0) -> Iterator[Case]:
    for index in range(50):
        template, scene, matrix = repeating(np.random.default_rng([seed, index]), index)
        yield template, scene, corners(template), mapped(matrix, corners(template))
