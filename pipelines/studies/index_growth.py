"""An index of 1,000 and of 10,000 images: the 292 references, among collages of mirrored photographs."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

import imreg
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.references import folder, photographs, references
from pipelines.data.scenes import Array
from pipelines.processes import run_python

SIZES = 1_000, 10_000
PIECE = 180, 240  # the width and height of each of a collage's four pieces
QUERIES = ("book_covers", "Query"), ("museum_paintings", "Query"), ("dvd_covers", "E63")
STEP = 3  # every third of those photographs is asked


def write_collages(into: Path, count: int) -> None:
    """Mirror images match nothing, and yet have the lettering and the textures of the real references."""
    paths = [*references(), *sorted((folder() / "landmarks/Reference").glob("*.jpg"))]
    sources = [
        cv2.resize(cv2.imread(str(path)), (480, 560), interpolation=cv2.INTER_AREA)[:, ::-1].copy() for path in paths
    ]
    rng = np.random.default_rng(0)

    def piece() -> Array:
        linear = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), rng.uniform(0.7, 1.3))[:, :2] + rng.normal(
            0, 0.15, (2, 2)
        )
        matrix = np.column_stack([linear, rng.uniform(140, 340, 2) - linear @ PIECE / 2])
        flags = cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
        return cv2.warpAffine(sources[rng.integers(len(sources))], matrix, PIECE, None, flags, cv2.BORDER_REPLICATE)

    for number in range(count):
        cv2.imwrite(str(into / f"{number}.jpg"), np.vstack([np.hstack([piece(), piece()]) for _ in range(2)]))


def build(work: Path, size: int) -> None:
    real = references()
    imreg.Index([*real, *(work / f"{number}.jpg" for number in range(size - len(real)))]).save(work / "index")


def ask(work: Path) -> None:
    """Print the time to open the index, the names that are right and wrong, and the time of a query."""
    index, opening = timed(imreg.load, work / "index")
    right, wrong, durations = 0, 0, []
    asked = [photograph for key in QUERIES for photograph in photographs(*key)[::STEP]]
    for path, reference in asked:
        result, seconds = timed(index.match, path)
        right += result.name == str(reference)
        wrong += result.found and result.name != str(reference)
        durations.append(seconds)
    print(f"{opening:.2f} s", f"{right}, {wrong} of {len(asked)}", milliseconds(durations), sep="|")


def rows() -> Iterator[list[object]]:
    with TemporaryDirectory() as work:
        write_collages(Path(work), max(SIZES))
        for size in SIZES:
            built = run_python("-m", "pipelines.studies.index_growth", work, size)
            used = run_python("-m", "pipelines.studies.index_growth", work)
            megabytes = (Path(work) / "index").stat().st_size / 2**20, built.megabytes, used.megabytes
            yield [f"{size:,}", f"{built.seconds:.0f} s", *(f"{n:,.0f} MB" for n in megabytes), *used.output.split("|")]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        build(Path(sys.argv[1]), int(sys.argv[2]))
    elif len(sys.argv) == 2:
        ask(Path(sys.argv[1]))
    else:
        memory = "file", "memory to build", "memory to use"
        print_table(["images", "building", *memory, "opening", "right, wrong", "a query"], rows())
