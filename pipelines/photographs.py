"""Real pairs of every suite: imreg with default options beside the OpenCV recipe."""

from collections.abc import Iterator

import cv2
import numpy as np

import imreg
from pipelines._common import print_table, timed
from pipelines._pairs import auc, load_pairs, mapped, matrix_of, mean_error, outcome
from pipelines._peers import Source, recipe
from pipelines._scenes import corners, repeating, turned

Case = tuple[Source, Source, np.ndarray, np.ndarray]  # template, scene, points, where they truly go


def real(suite: str) -> Iterator[Case]:
    for pair in load_pairs(suite):
        yield pair.template, pair.scene, pair.points[:, :2], pair.points[:, 2:]


def turned_multimodal(seed: int = 0) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for pair in load_pairs("multimodal"):
        template, matrix = turned(cv2.imread(str(pair.template)), rng.uniform(0, 360), 2 ** rng.uniform(-0.51, 0.49))
        yield template, pair.scene, mapped(matrix, pair.points[:, :2]), pair.points[:, 2:]


def patterns(seed: int = 0) -> Iterator[Case]:
    for index in range(50):
        template, scene, matrix = repeating(np.random.default_rng([seed, index]), index)
        yield template, scene, corners(template), mapped(matrix, corners(template))


def row(name: str, cases: Iterator[Case], tolerance: float) -> list[object]:
    ours, theirs, ratios = [], [], []
    for template, scene, points, truth in cases:
        result, seconds = timed(imreg.match, template, scene)
        matrix, peer_seconds = timed(recipe, template, scene)
        ours.append(mean_error(matrix_of(result), points, truth))
        theirs.append(mean_error(matrix, points, truth))
        ratios.append(seconds / min(peer_seconds, timed(recipe, template, scene, flann=True)[1]))
    return [name, *outcome(ours, tolerance), auc(ours), *outcome(theirs, tolerance), auc(theirs), np.median(ratios)]


def rows() -> Iterator[list[object]]:
    for suite in "oxford", "homogr", "evd", "multimodal":
        yield row(suite, real(suite), load_pairs(suite)[0].tolerance)
    yield row("multimodal, turned and scaled", turned_multimodal(), 10)
    yield row("repeating patterns (made)", patterns(), 3)


if __name__ == "__main__":
    header = ["suite", "solved", "wrong", "AUC@3", "recipe: solved", "wrong", "AUC@3", "time / recipe's"]
    print_table(header, rows())
