"""Unrelated pairs under the deformable model, and as two views of a solid scene: how many are accepted."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import imreg
from pipelines._common import in_processes, prepared, print_table
from pipelines.unrelated import unrelated

SEED = 3  # the rules were chosen on seeds 0 and 2
COUNTS = {  # of each source in `unrelated`
    "deformable": {"pages of text": 20, "robotmaps": 40, "wxbs": 30, "pairs": 60, "srif": 150},
    "two views": {"pages of text": 10, "robotmaps": 10, "wxbs": 50, "pairs": 50, "srif": 80},
}


def trial(search: str, source: str, index: int, seed: int = SEED) -> bool:
    """Every other pair of views has a camera matrix, of a usual lens."""
    first, second = (prepared(image) if isinstance(image, Path) else image for image in unrelated(source, index, seed))
    if search == "deformable":
        return imreg.match(first, second, model="deformable").found
    return imreg.match_stereo(first, second, [[700, 0, 320], [0, 700, 240], [0, 0, 1]] if index % 2 else None).found


def rows() -> Iterator[list[object]]:
    for search, counts in COUNTS.items():
        for source, count in counts.items():
            accepted = np.flatnonzero(in_processes(trial, [(search, source, index) for index in range(count)]))
            yield [
                search,
                source,
                count,
                f"{len(accepted)}" + f" (numbers {', '.join(map(str, accepted))})" * bool(len(accepted)),
            ]


if __name__ == "__main__":
    print_table(["search", "source", "pairs", "accepted"], rows())
