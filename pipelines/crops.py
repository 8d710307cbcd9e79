"""Small crops of Oxford's photographs, sought in a second view of them and in scenes that do not hold them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import imreg
from pipelines._common import in_processes, prepared, print_table
from pipelines._pairs import Matrix, load_pairs, mapped, matrix_of, mean_error
from pipelines._peers import correlation_peak, recipe
from pipelines._scenes import Array, corners

SIDES = 32, 48, 64, 96
CROPS, STRANGERS = 100, 50  # for each side
SEED = 1  # the thresholds were chosen on seed 0
TOLERANCE = 5  # pixels, at the corners


class Crop(NamedTuple):
    template: Array
    scene: Path
    true_corners: Array
    stranger: Path  # a scene of another subject


def crop(side: int, index: int, seed: int = SEED) -> Crop:
    """The most contrasted of five random places that the second view shows whole."""
    pairs = [pair for pair in load_pairs("oxford") if pair.name[-1] in "23"]
    pair, rng = pairs[index % len(pairs)], np.random.default_rng([seed, side, index])
    others = [other for other in pairs if other.subject != pair.subject]
    image, scene = cv2.imread(str(pair.template)), cv2.imread(str(pair.scene))
    stranger = others[rng.integers(len(others))].scene
    truth = cv2.findHomography(pair.points[:, :2].copy(), pair.points[:, 2:].copy())[0]
    options: list[tuple[Array, Array]] = []
    while len(options) < 5:
        x, y = rng.integers(0, np.array(image.shape[1::-1]) - side + 1)
        template = image[y : y + side, x : x + side]
        seen = mapped(truth, corners(template) + np.array([x, y]))
        if (seen >= 0).all() and (seen <= corners(scene)[2]).all():
            options.append((template, seen))
    template, seen = max(options, key=lambda option: cv2.cvtColor(option[0], cv2.COLOR_BGR2GRAY).std())
    return Crop(template, pair.scene, seen, stranger)


def trial(side: int, index: int) -> list[bool]:
    template, scene, truth, stranger = crop(side, index)

    def is_right(matrix: Matrix) -> bool:
        return mean_error(matrix, corners(template), truth) < TOLERANCE

    result = imreg.match(template, prepared(scene))
    right = is_right(matrix_of(result))
    false = index < STRANGERS and imreg.match(template, prepared(stranger)).found
    peers = recipe(template, scene), correlation_peak(template, cv2.imread(str(scene)))
    return [right, result.found and not right, false, *map(is_right, peers)]


def rows() -> Iterator[list[object]]:
    for side in SIDES:
        yield [f"{side} px", *np.sum(in_processes(trial, [(side, index) for index in range(CROPS)]), axis=0)]


if __name__ == "__main__":
    header = ["side", f"found of {CROPS}", "found, but off", f"found in {STRANGERS} other scenes", "the recipe finds"]
    print_table([*header, "`matchTemplate` finds"], rows())
