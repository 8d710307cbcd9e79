"""Other stitchers. This runs in their own environment: it reads a case as JSON, and prints what each setting gave.

Given a folder too, it writes there each picture under its number of images, and stops at the first that has them all.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import cv2
import numpy as np


def opencv(paths: list[str], mode: int, confidence: float, megapixels: float) -> tuple[int, Any]:
    stitcher = cv2.Stitcher_create(mode)
    stitcher.setPanoConfidenceThresh(confidence)
    stitcher.setRegistrationResol(megapixels)
    status, picture = stitcher.stitch([cv2.imread(path) for path in paths])
    return 0 if status else len(stitcher.component()), picture


def stitching(paths: list[str], is_flat: bool, detector: str, confidence: float) -> tuple[int, Any]:
    from stitching import AffineStitcher, Stitcher

    stitcher = (AffineStitcher if is_flat else Stitcher)(detector=detector, confidence_threshold=confidence, crop=False)
    picture = stitcher.stitch(paths)
    return len(stitcher.images.names), picture


def m2stitch(paths: list[str], cells: list[list[int]], threshold: float, is_flattened: bool) -> tuple[Any, None]:
    """It must be told each tile's column and row. Returns their positions, and no picture."""
    from m2stitch import stitch_images

    images = np.array([cv2.imread(path, cv2.IMREAD_ANYDEPTH) for path in paths], np.float32)
    # Its correlation does not remove the mean, and it expects the shading to be gone.
    images -= np.array([cv2.GaussianBlur(image, (0, 0), 10) if is_flattened else [[image.mean()]] for image in images])
    columns, rows = np.transpose(cells).tolist()
    table = stitch_images(images, rows, columns, row_col_transpose=False, ncc_threshold=threshold)[0]
    return table[["x_pos", "y_pos"]].to_numpy(float).tolist(), None


def settings(peer: str, case: dict[str, Any]) -> Iterator[Callable[[], Any]]:
    paths, is_flat = case["paths"], case["kind"] != "panorama"
    if peer == "cv2.Stitcher":
        mode = cv2.Stitcher_SCANS if is_flat else cv2.Stitcher_PANORAMA
        yield from (partial(opencv, paths, mode, *values) for values in product((1.0, 0.3), (0.6, -1.0)))
    elif peer == "stitching":
        yield from (partial(stitching, paths, is_flat, *values) for values in product(("orb", "sift"), (1.0, 0.3)))
    elif case["kind"] == "tiles":
        yield from (partial(m2stitch, paths, case["cells"], *values) for values in product((0.5, 0.1), (False, True)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    case = json.load(sys.stdin)
    for call in settings(sys.argv[1], case):
        start = time.perf_counter()
        try:
            result, picture = call()
        except Exception:  # a peer that fails has placed nothing
            continue
        print(json.dumps([result, time.perf_counter() - start]), flush=True)
        if len(sys.argv) > 2 and result:
            cv2.imwrite(f"{sys.argv[2]}/{result}.bmp", picture)
            if result >= len(case["paths"]) - len(case["strays"]):
                break
