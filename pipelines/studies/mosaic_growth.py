"""`imreg stitch` as a whole process on made grids of megapixel tiles, shuffled and with no positions."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from pipelines.common import print_table
from pipelines.data.grids import Grid
from pipelines.processes import run_python

SEED = 1


def row(columns: int, rows: int) -> list[float]:
    grid = Grid.of(SEED, columns, rows, 1000, 0.1)
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as outputs:
        paths = [Path(name) / f"{number}.png" for number in np.random.default_rng(SEED).permutation(columns * rows)]
        for path, tile in zip(paths, grid.tiles(shading=0.2), strict=True):
            cv2.imwrite(str(path), tile)
        usage = run_python("-m", "imreg", "stitch", name, "--output", Path(outputs) / "mosaic.ome.tif", "--json")
    corners = {image["name"]: image["corners"][0] for image in json.loads(usage.output)["images"]}
    misses = np.array([corners[str(path)] for path in paths]) - grid.positions
    return [len(paths), usage.seconds, usage.megabytes, np.linalg.norm(misses - misses.mean(axis=0), axis=1).max()]


def all_rows() -> Iterator[list[object]]:
    small = row(8, 5)
    for tiles, seconds, megabytes, worst in small, row(20, 20):
        yield [tiles, f"{seconds:.0f} s", seconds / small[1], f"{megabytes:.0f} MB", worst]


if __name__ == "__main__":
    print_table(["tiles", "time", "over that of 40", "peak memory", "the worst tile, px"], all_rows())
