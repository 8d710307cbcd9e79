"""How the time grows with the copies and with the pixels, and how long a search outlives its `timeout`."""

from collections.abc import Iterator

import cv2
import numpy as np

import imreg
from pipelines.common import print_table, timed
from pipelines.data.scenes import paste, photograph, pose, textured_crop

SEED = 1  # the search was tuned on seed 0


def rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(SEED)
    part = textured_crop(photograph("astronaut"), 64, rng)[0]

    def seconds(count: int, side: int) -> float:
        scene, across = cv2.resize(photograph("coffee"), (side, side)), side // 100
        for cell in rng.permutation(across**2)[:count].tolist():
            paste(scene, part, pose(part, (cell % across * 100 + 50, cell // across * 100 + 50), rng.uniform(0, 360)))
        copies, duration = timed(imreg.match_all, part, scene, model="rigid", repeats=3)
        return duration if len(copies) == count else np.nan

    yield ["300 copies against 30, in 4 megapixels", seconds(300, 2000) / seconds(30, 2000)]
    yield ["20 megapixels against 2, with 30 copies", seconds(30, 4472) / seconds(30, 1414)]
    huge = imreg.prepare(np.tile(cv2.resize(photograph("coffee"), (2000, 2000)), (5, 5)))
    yield ["a miss in 100 megapixels, against its `timeout=0.5`", timed(imreg.match, part, huge, timeout=0.5)[1] / 0.5]


if __name__ == "__main__":
    print_table(["case", "ratio of the times"], rows())
