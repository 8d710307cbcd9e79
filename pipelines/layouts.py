"""Matching by positions alone: crops of graf without descriptors, bare point sets, and star fields."""

from collections.abc import Iterator

import astroalign
import cv2
import numpy as np
from scipy.spatial import cKDTree

import imreg
from pipelines._common import datasets, milliseconds, print_table, timed
from pipelines._graphs import point_patch
from pipelines._pairs import load_pairs, mapped, matrix_of, mean_error
from pipelines._scenes import pose, render

PAPER = {0: "0.91, 0.97", 30: "0.80, 0.75", 60: "0.85, 0.70", 90: "0.81, 0.72"}
CENTRES = (300.5, 300.5), (480.5, 260.5), (420.5, 400.5), (260.5, 380.5)


def crop_row(degrees: int, scale: float) -> list[object]:
    image = cv2.imread(str(datasets() / "pairs/oxford/graf/img1.png"), cv2.IMREAD_GRAYSCALE)
    scene, side = imreg.prepare(image), 2 * round(120 * scale)
    right = claimed = possible = by_correlation = 0
    for centre in CENTRES:
        truth = pose(np.empty((side, side)), centre, degrees, 1 / scale)
        pixels = render(image, np.linalg.inv(truth), (side, side)) if scale < 1 else None
        if pixels is None:
            pixels = cv2.warpPerspective(image, np.linalg.inv(truth), (side, side), flags=cv2.INTER_CUBIC)
        template = imreg.prepare(pixels)
        result = imreg.match(template, scene, geometry_only=True)
        possible += (cKDTree(scene.keypoints).query(mapped(truth, template.keypoints))[0] < 3).sum()
        if result:
            right += (np.linalg.norm(mapped(truth, result.template_points) - result.scene_points, axis=1) < 3).sum()
            claimed += len(result.scene_points)
        peak = cv2.minMaxLoc(cv2.matchTemplate(image, pixels, cv2.TM_CCOEFF_NORMED))[3]
        by_correlation += int(np.linalg.norm(np.add(peak, (side - 1) / 2) - centre) < 3)
    ours = f"precision {right / max(claimed, 1):.3f}, recall {right / possible:.3f}"
    peer = f"`cv2.matchTemplate` places {by_correlation} of {len(CENTRES)}"
    return [f"graf crops, {degrees} degrees, scale {scale}", ours, peer, PAPER[degrees] if scale == 1 else ""]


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
    yield ["170 of 3,000 points", f"{found} of 100 found, {milliseconds(durations)}", "", ""]
    yield ["unrelated point sets", f"{false} of 100 found", "", ""]


def star_row() -> list[object]:
    def peer(*paths: object) -> object:
        return astroalign.find_transform(*(cv2.imread(str(path), -1).astype(np.float32) for path in paths))

    solved, ratios = 0, []
    for pair in load_pairs("stars"):
        result, seconds = timed(imreg.match, pair.template, pair.scene, repeats=5)
        solved += pair.error(matrix_of(result)) < pair.tolerance
        ratios.append(seconds / timed(peer, pair.template, pair.scene, repeats=5)[1])
    return ["stars, no flag", f"{solved} of {len(ratios)} solved", f"{np.median(ratios):.2f} of astroalign's time", ""]


def rows() -> Iterator[list[object]]:
    yield from (crop_row(degrees, 1) for degrees in PAPER)
    yield from (crop_row(30, scale) for scale in (0.7, 1.4))
    yield from point_rows()
    yield star_row()


if __name__ == "__main__":
    print_table(["experiment", "imreg", "peer", "paper's precision, recall"], rows())
