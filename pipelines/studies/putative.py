"""Bare putative matches: `fit_matches` beside USAC_MAGSAC, which gets ever more samples until it solves as many."""

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np

import imreg
from pipelines.common import print_table, timed
from pipelines.data.pairs import Matrix, mapped, matrix_of, mean_error
from pipelines.data.scenes import Array

SEED = 1  # the samplers were tuned on seed 0
SIZE, TRIALS = np.array([1280.0, 960.0]), 20
SAMPLES = 2_000, 10_000, 100_000, 1_000_000  # the first is OpenCV's default
# How many pairs there are, the share that is right, and the share of the image in which those lie.
CASES = [(count, share, 1.0) for count in (200, 2000) for share in (0.05, 0.2, 0.8)] + [(2000, 0.05, 0.1)]


def putative(
    rng: np.random.Generator, side: float, right: int = 100, count: int = 2000
) -> tuple[Array, Array, Array, Array]:
    """Both ends, the homography, and the right rows, which lie in a box with this share of each side."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * SIZE
    turned = cv2.transform(corners[None], cv2.getRotationMatrix2D(SIZE / 2, rng.uniform(0, 360), rng.uniform(0.6, 1.1)))
    truth = cv2.findHomography(corners, turned[0] + rng.uniform(-0.1, 0.1, (4, 2)) * SIZE)[0]
    source, image = rng.uniform(0, SIZE, (2, count, 2))
    rows = rng.permutation(count)[:right]
    source[rows] = (rng.uniform(0, 1 - side, 2) + rng.uniform(0, side, (right, 2))) * SIZE
    image[rows] = mapped(truth, source[rows]) + rng.normal(0, 1, (right, 2))
    return source, image, truth, rows


def by_imreg(source: Array, image: Array) -> Matrix:
    return matrix_of(imreg.fit_matches(source, image))


def by_usac(samples: int, source: Array, image: Array) -> Matrix:
    return cv2.findHomography(source, image, cv2.USAC_MAGSAC, 3.0, maxIters=samples, confidence=0.999)[0]


def trials(method: Callable[[Array, Array], Matrix], count: int, share: float, area: float) -> tuple[int, int, str]:
    """How many answers are within 3 px where the right matches lie, how many are not, and the median time."""
    solved, wrong, durations = 0, 0, []
    for trial in range(TRIALS):
        rng = np.random.default_rng([SEED, trial])
        source, image, truth, rows = putative(rng, area**0.5, round(share * count), count)
        matrix, seconds = timed(method, source, image)
        is_solved = mean_error(matrix, source[rows], mapped(truth, source[rows])) < 3
        solved += is_solved
        wrong += matrix is not None and not is_solved
        durations.append(seconds)
    return solved, wrong, f"{1000 * np.median(durations):.2f} ms"


def rows() -> Iterator[list[object]]:
    for count, share, area in CASES:
        ours = trials(by_imreg, count, share, area)
        for samples in SAMPLES:
            if (theirs := trials(partial(by_usac, samples), count, share, area))[0] >= ours[0]:
                break
        where = "" if area == 1 else ", in a tenth of the image"
        yield [f"{round(100 * share)} % of {count:,}{where}", *ours, f"{samples:,}", *theirs]


if __name__ == "__main__":
    print_table(["right", "imreg: solved of 20", "wrong", "time", "USAC's samples", "solved", "wrong", "time"], rows())
