"""Which of 292 covers and paintings a photograph shows: `Index.match` beside FLANN's votes with `findHomography`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import imreg
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.references import KINDS, FlannVotes, Photograph, photographs, references
from pipelines.peers.opencv import recipe

SETS = [*((kind, camera) for kind, cameras in KINDS.items() for camera in cameras), ("landmarks", "Query")]
RECIPE_STEP = 10  # the recipe is timed on every tenth photograph


def tally(names: Sequence[Path | None], truths: list[Photograph]) -> str:
    """How many are named rightly, and how many wrongly."""
    counts = Counter(name == truth.reference for name, truth in zip(names, truths, strict=True) if name is not None)
    return f"{counts[True]}, {counts[False]}"


def named_by(index: imreg.Index, scene: Path) -> Path | None:
    result = index.match(scene)
    return Path(str(result.name)) if result else None


def rows() -> Iterator[list[object]]:
    paths = references()
    index, peer = imreg.Index(paths), FlannVotes(paths)
    answers = {key: [timed(peer.best, photograph.path) for photograph in photographs(*key)] for key in SETS}
    # The peer gets its best threshold: the lowest that names nothing among the landmarks.
    least_inliers = 1 + max(inliers for (_, inliers), _ in answers[SETS[-1]])
    for kind, camera in SETS:
        truths = photographs(kind, camera)
        ours, seconds = zip(*(timed(named_by, index, photograph.path) for photograph in truths), strict=True)
        theirs = [name if inliers >= least_inliers else None for (name, inliers), _ in answers[kind, camera]]
        one_pair = [timed(recipe, truth or paths[0], path)[1] for path, truth in truths[::RECIPE_STEP]]
        yield [
            kind.replace("_", " ") + ("" if camera == "Query" else f", {camera}"),
            len(truths),
            tally(ours, truths),
            tally(theirs, truths),
            milliseconds(seconds),
            milliseconds(seconds for _, seconds in answers[kind, camera]),
            float(np.median(np.divide(seconds[::RECIPE_STEP], one_pair))),
        ]


if __name__ == "__main__":
    header = "photographs of", "count", "imreg: right, wrong", "FLANN: right, wrong", "imreg's time", "FLANN's"
    print_table([*header, "imreg's over the recipe's for one pair"], rows())
