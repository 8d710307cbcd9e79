"""Made labels and buttons, each beside one that differs in a word, a digit or the colour."""

from collections.abc import Iterator

import cv2
import numpy as np

import imreg
from pipelines._common import in_processes, print_table
from pipelines._graphics import DIFFERENCES, label_case
from pipelines._scenes import Array, degraded

LABELS = 100
SEED = 1  # the thresholds were chosen on seed 0
QUALITIES = "clean", "JPEG 85"


def trial(index: int, quality: str, seed: int = SEED) -> tuple[bool, bool, float, float]:
    """Whether the look-alike is accepted, and the true one found alone; then `matchTemplate`'s score for each."""
    rng = np.random.default_rng([seed, index])
    template, without, both, place = label_case(rng, DIFFERENCES[index % 3])
    without, both = degraded(without, quality, rng), degraded(both, quality, rng)
    copies = imreg.match_all(template, both)
    alone = len(copies) == 1 and np.abs(copies[0].corners[0] - place).max() < 2

    def score(scene: Array) -> float:
        return float(cv2.matchTemplate(scene, template, cv2.TM_CCOEFF_NORMED).max())

    return imreg.match(template, without).found, bool(alone), score(without), score(both)


def rows() -> Iterator[list[object]]:
    for quality in QUALITIES:
        accepted, alone, false, true = np.array(in_processes(trial, [(i, quality) for i in range(LABELS)])).T
        for kind, difference in enumerate(DIFFERENCES):
            some = np.s_[kind::3]
            counts = (
                accepted[some].sum(),
                alone[some].sum(),
                (false[some] > 0.9).sum(),
                (false[some] >= true.min()).sum(),
            )
            yield [f"{difference}, {quality}", len(alone[some]), *map(int, counts)]


if __name__ == "__main__":
    header = ["difference", "labels", "look-alikes accepted", "true ones found alone"]
    print_table([*header, "`matchTemplate` accepts at 0.9", "at its best threshold"], rows())
