"""Small crops of Oxford's photographs, with a second view of them and a scene that does not hold them."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from pipelines.data.pairs import load_pairs, mapped
from pipelines.data.scenes import Array, corners

SIDES = 32, 48, 64, 96


class Crop(NamedTuple):
    template: Array
    scene: Path
    true_corners: Array
    stranger: Path  # a scene of another subject


def crop(side: int, index: int, seed: int = 1) -> Crop:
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
