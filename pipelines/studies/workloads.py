"""Large scenes, large pairs, refusals and batches: time and peak memory of whole processes."""

import json
import os
import resource
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from pipelines.common import print_table, timed
from pipelines.data.pairs import load_pairs, mapped
from pipelines.data.scenes import Array, corners, photograph, pose
from pipelines.processes import run_python

CELL = 500  # pixels of one photograph in the mosaic
imreg = partial(run_python, "-m", "imreg")


def mosaic(side: int) -> tuple[Array, Array]:
    """Crops of photographs at their own resolution, and the top left of one photograph that appears only once."""
    rng, pairs = np.random.default_rng(0), load_pairs("oxford", "homogr")
    photographs = [
        cv2.imread(str(p.scene)) for p in pairs if p.subject in ("bark", "boat", "leuven", "wall", "BostonLib")
    ]
    scene = np.empty((side, side, 3), np.uint8)
    for top in range(0, side, CELL):
        for left in range(0, side, CELL):
            photograph = np.rot90(photographs[rng.integers(len(photographs))], int(rng.integers(4)))
            y, x = rng.integers(0, np.array(photograph.shape[:2]) - CELL + 1)
            scene[top : top + CELL, left : left + CELL] = photograph[y : y + CELL, x : x + CELL][
                : side - top, : side - left
            ]
    place = np.array([side * 3 // 10, side * 9 // 20])
    graffiti = cv2.imread(str(next(p.template for p in pairs if p.subject == "graf")))
    scene[place[1] : place[1] + CELL, place[0] : place[0] + CELL] = graffiti[:CELL, 100 : 100 + CELL]
    return scene, place


def sift_by_tiles(grey: Array) -> None:
    for top in range(0, len(grey), 2000):
        for left in range(0, len(grey), 2000):
            cv2.SIFT_create().detectAndCompute(grey[top : top + 2000, left : left + 2000], None)


def match_row(name: str, folder: Path, template: Array, scene: Array, truth: Array) -> tuple[list[object], float]:
    paths = folder / "template.jpg", folder / "scene.jpg"
    for path, pixels in zip(paths, (template, scene), strict=True):
        cv2.imwrite(str(path), pixels)
    usage = imreg("match", *paths, "--json")
    found = json.loads(usage.output)["corners"]
    error = np.linalg.norm(found - mapped(truth, corners(template)), axis=1).mean() if found else np.inf
    return [name, f"{usage.seconds:.1f} s", f"{usage.megabytes:,.0f} MB", f"error {error:.2f} px"], usage.seconds


def large_images(folder: Path) -> Iterator[list[object]]:
    for megapixels in 1, 10, 100:
        scene, place = mosaic(round(1000 * megapixels**0.5))
        truth = pose(np.empty((400, 400)), place + CELL / 2, degrees=12)
        template = cv2.warpPerspective(scene, truth, (400, 400), flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
        row, seconds = match_row(f"400 px template, {megapixels} megapixels", folder, template, scene, truth)
        peer = timed(sift_by_tiles, cv2.cvtColor(scene, cv2.COLOR_BGR2GRAY))[1]
        yield [*row[:-1], f"{row[-1]}; {seconds / peer:.2f} of the time of SIFT by tiles"]
    cv2.imwrite(str(folder / "template.jpg"), photograph("astronaut")[:400, :400])
    miss = imreg("match", folder / "template.jpg", folder / "scene.jpg")
    outcome = f"{miss.output.partition(':')[0]}; {miss.seconds / peer:.2f} of the time of SIFT by tiles"
    yield ["one that is not in those 100 megapixels", f"{miss.seconds:.1f} s", f"{miss.megabytes:,.0f} MB", outcome]
    first = scene[:4000, :6000]
    truth = pose(first, (3100, 1900), degrees=8, scale=1.05, tilt=(0.05, 0))
    yield match_row(
        "two images of 24 megapixels", folder, first, cv2.warpPerspective(first, truth, (6000, 4000)), truth
    )[0]


def refusal(folder: Path) -> list[object]:
    (folder / "huge.pgm").write_bytes(b"P5 30000 30000 255\n")
    cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (2**29, 2**29))
    usage = imreg("match", folder / "huge.pgm", folder / "huge.pgm", preexec_fn=cap, stderr=-2)
    outcome = "refused" if "past the limit" in usage.output else usage.output
    return ["900 megapixels, under a cap of 512 MB", f"{usage.seconds:.1f} s", f"{usage.megabytes:,.0f} MB", outcome]


def batch(folder: Path) -> list[object]:
    reference = load_pairs("oxford")[0].template
    image, paths = cv2.imread(str(reference)), [folder / f"{index}.png" for index in range(200)]
    for index, path in enumerate(paths):
        cv2.imwrite(str(path), cv2.warpPerspective(image, pose(image, (380, 250), index), image.shape[1::-1]))
    one_core = partial(os.sched_setaffinity, 0, {min(os.sched_getaffinity(0))})
    one = imreg("align", reference, *paths, "--out", folder / "one", "--jobs", 1, preexec_fn=one_core)
    two = imreg("align", reference, *paths, "--out", folder / "two", "--jobs", 2)
    gain = f"{one.seconds / two.seconds:.2f} times the throughput of one core"
    return ["`align`, 200 images, two jobs", f"{two.seconds:.1f} s", f"{two.megabytes:,.0f} MB each", gain]


def rows() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        yield from large_images(Path(folder))
        yield refusal(Path(folder))
        yield batch(Path(folder))


if __name__ == "__main__":
    print_table(["case", "time", "peak memory", "result"], rows())
