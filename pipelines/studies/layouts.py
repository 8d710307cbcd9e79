"""Matching by positions alone: bare point sets, and star fields."""

from collections.abc import Iterator

import astroalign
import cv2
import numpy as np

import imreg
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.graphs import point_patch
from pipelines.data.pairs import load_pairs, mapped, matrix_of, mean_error


def point_rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    found = false = 0
    durations = []
    for _ in range(100):
        patch, field, truth = point_patch(rng)
        result, seconds = timed(imreg.match_points, patch, field)
        found += mean_error(matrix_of(result), patch, mapped(truth, patch)) < 1
        false += imreg.match_points(patch, point_patch(rng)[1]).found
        durations.append(seconds)
    yield ["170 of 3,000 points", f"{found} of 100 found, {milliseconds(durations)}", ""]
    yield ["unrelated point sets", f"{false} of 100 found", ""]


def star_row() -> list[object]:
    def peer(*paths: object) -> object:
        return astroalign.find_transform(*(cv2.imread(str(path), -1).astype(np.float32) for path in paths))

    solved, ratios = 0, []
    for pair in load_pairs("stars"):
        result, seconds = timed(imreg.match, pair.template, pair.scene, repeats=5)
        solved += pair.error(matrix_of(result)) < pair.tolerance
        ratios.append(seconds / timed(peer, pair.template, pair.scene, repeats=5)[1])
    return ["stars, no flag", f"{solved} of {len(ratios)} solved", f"{np.median(ratios):.2f} of astroalign's time"]


def rows() -> Iterator[list[object]]:
    yield from point_rows()
    yield star_row()


if __name__ == "__main__":
    print_table(["experiment", "imreg", "peer"], rows())
