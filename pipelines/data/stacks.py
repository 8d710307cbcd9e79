"""Made time-lapses with a known motion."""

from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np
from numpy.random import Generator

from imreg.arrays import Array, affine
from pipelines.data.scenes import photograph, pose

SUBJECTS = "cells", "tissue", "spots"


@cache
def specimen(subject: str, height: int, width: int, seed: int = 0) -> Array:
    """From 0 to 1: fluorescent nuclei, a stained section, or beads. The section is a patchwork."""
    rng = np.random.default_rng(seed)
    if subject == "tissue":
        source, image = 1 - photograph("immunohistochemistry") / np.float32(255), np.zeros((height, width), np.float32)
        for top, left in np.ndindex(-(-height // 200), -(-width // 200)):
            matrix = pose(source, 100 + rng.uniform(-90, 90, 2), rng.uniform(0, 360), rng.uniform(1, 1.5))
            patch = image[200 * top : 200 * top + 200, 200 * left : 200 * left + 200]
            patch[...] = cv2.warpAffine(source, matrix[:2], patch.shape[::-1], borderMode=cv2.BORDER_REFLECT)
        return cv2.GaussianBlur(image, (0, 0), 0.7)
    image = np.zeros((height, width), np.float32)
    for x, y in rng.integers(0, (width, height), (height * width // (3000 if subject == "cells" else 900), 2)).tolist():
        axes = rng.integers(7, 17, 2).tolist() if subject == "cells" else (1, 1)
        cv2.ellipse(image, (x, y), axes, rng.uniform(0, 180), 0, 360, rng.uniform(0.3, 1), -1)
    grain = cv2.GaussianBlur(rng.normal(0, 1.5, image.shape).astype(np.float32), (0, 0), 2)
    image = cv2.GaussianBlur(image * (1 + grain).clip(0), (0, 0), 1.3)
    return 0.03 + image / image.max()


def motion(rng: Generator, count: int, side: int, drift: float, turn: float = 5.0) -> Array:
    """(count, 3, 3) from each frame to the first: a drift of so many pixels and degrees, a random walk, and jitter."""
    steps = rng.normal(0, (0.4, 0.4, 0.03), (count, 3)).cumsum(axis=0) + rng.normal(0, (0.7, 0.7, 0.05), (count, 3))
    path = steps - steps[0] + np.linspace(0, 1, count)[:, None] * (drift, 0.1 * drift, turn)
    frame, middle = np.empty((side, side)), (side - 1) / 2
    return np.array([pose(frame, (middle + x, middle + y), angle) for x, y, angle in path])


def frames(
    rng: Generator, subject: str, matrices: Array, side: int, photons: float = 60, blanks: tuple[int, ...] = ()
) -> Iterator[Array]:
    """16-bit, with shot noise, bleaching to 40 %, and the shutter closed in the `blanks`."""
    centres = (matrices @ [side / 2, side / 2, 1])[:, :2]
    low, (width, height) = centres.min(axis=0) - side, (np.ptp(centres, axis=0) + 2 * side).astype(int).tolist()
    source, flags = specimen(subject, height, width, int(rng.integers(99))), cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    for index, matrix in enumerate(matrices):
        light = cv2.warpAffine(source, (affine(1.0, -low) @ matrix)[:2], (side, side), flags=flags).clip(0)
        light *= 0 if index in blanks else photons * 0.4 ** (index / len(matrices))
        yield np.rint(100 + 4 * rng.poisson(light) + rng.normal(0, 3, light.shape)).astype(np.uint16)
