"""`min_score`: the best place for an object that has changed, and the copies of a coin among other coins."""

from collections.abc import Iterator

import cv2
import numpy as np
import skimage.data

import imreg
from pipelines._common import in_processes, print_table
from pipelines._pairs import mapped
from pipelines._peers import correlation_peak
from pipelines._scenes import Array, corners
from pipelines._sets import Case, load_cases
from pipelines.floorplans import overlap

METHODS = cv2.TM_CCOEFF_NORMED, cv2.TM_CCORR_NORMED, cv2.TM_SQDIFF, cv2.TM_SQDIFF_NORMED
COIN = np.s_[170:220, 75:130]  # as in scikit-image's example of template matching
COIN_SCORE = 0.7


def overlaps(case: Case) -> list[float]:
    """Of a template-sized box with the true one: imreg's, then `matchTemplate`'s with each method."""
    template, scene = cv2.imread(str(case["template"])), cv2.imread(str(case["scene"]))
    half = np.array(template.shape[1::-1]) / 2

    def of(matrix: Array) -> float:
        centre = mapped(matrix, half)[0]
        return overlap(np.concatenate([centre - half, centre + half]), np.array(case["box"]))

    ours = imreg.match(template, scene, min_score=0).matrix
    return [of(matrix) for matrix in (ours, *(correlation_peak(template, scene, method) for method in METHODS))]


def coins_found(centres: Array) -> tuple[int, int]:
    """How many of the 24 coins hold one of the centres, and how many centres are left over."""
    from skimage import measure, segmentation
    from skimage.filters import sobel

    image = skimage.data.coins()
    markers = np.select([image < 30, image > 150], [1, 2])
    discs = measure.regionprops(measure.label(segmentation.watershed(sobel(image), markers) == 2))
    middles = np.array([np.add(disc.bbox[1::-1], disc.bbox[:1:-1]) / 2 for disc in discs if disc.area_filled > 500])
    assert len(middles) == 24
    hits = int((np.linalg.norm(centres.reshape(-1, 1, 2) - middles, axis=2) < 10).any(axis=0).sum())
    return hits, len(centres) - hits


def coin_centres(min_score: float | None) -> Array:
    image = skimage.data.coins()
    middle = corners(image[COIN]).mean(axis=0)
    return np.array([mapped(r.matrix, middle)[0] for r in imreg.match_all(image[COIN], image, min_score=min_score)])


def rows() -> Iterator[list[object]]:
    cases = load_cases("bbs")
    free, *peers = np.mean(in_processes(overlaps, [(case,) for case in cases]), axis=0)
    peer = f"{peers[0]:.3f} with `TM_CCOEFF_NORMED`; {max(peers[1:]):.3f} with the best of its other methods"
    yield [f"bbs, {len(cases)} pairs, `min_score=0`: mean overlap", f"{free:.3f}", peer]
    for min_score in 0.99, COIN_SCORE, None:
        yield [
            f"one coin, `min_score={min_score}`",
            "{} of 24 coins, {} false".format(*coins_found(coin_centres(min_score))),
            "",
        ]


if __name__ == "__main__":
    print_table(["case", "imreg", "`cv2.matchTemplate` in colour"], rows())
