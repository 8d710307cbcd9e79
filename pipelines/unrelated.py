"""Unrelated pairs: how many are accepted."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np

import imreg
from pipelines._common import in_processes, prepared, print_table
from pipelines._graphics import page_pair, piece_pair
from pipelines._pairs import unrelated_pairs
from pipelines._peers import Source, recipe
from pipelines._sets import Case, load_cases

SEED = 1  # the thresholds were chosen on seed 0
MADE = {"pages of text": page_pair, "pieces of pages": piece_pair}
COUNTS = {"pages of text": 100, "pieces of pages": 60, "robotmaps": 40, "wxbs": 50, "pairs": 200, "srif": 610}
# srif's infrared cases are tiles of one large image, and these overlap: laid over each other they show the same ground.
OVERLAPPING = {"033": "049", "145": "049", "161": "177", "065": "193"}


def _place(case: Case) -> str:
    """Cases with one value may show one place: srif's night cameras are fixed, and a building has several maps."""
    name = case["name"]
    if name.startswith("infrared"):
        return f"infrared_{OVERLAPPING.get(name[-3:], name[-3:])}"
    if name.startswith(("night", "E5", "HIH")):
        return name.split("_")[0]
    return name.split("_")[1].rstrip("2") if name.startswith("W") else name


@cache
def _crossed(name: str, seed: int) -> list[tuple[Source, Source]]:
    """One case's image with another's, of the same kind but another place."""
    if name == "pairs":
        return list(unrelated_pairs(COUNTS[name], seed))
    cases = [(a, b) for a, b in permutations(load_cases(name), 2) if _place(a) != _place(b)]
    pairs = list(
        dict.fromkeys((a["template"], b["scene"]) for a, b in cases if name != "srif" or a["kind"] == b["kind"])
    )
    return [pairs[index] for index in np.random.default_rng(seed).permutation(len(pairs))]


def unrelated(name: str, index: int, seed: int = SEED) -> tuple[Source, Source]:
    return MADE[name](np.random.default_rng([seed, index])) if name in MADE else _crossed(name, seed)[index]


def trial(name: str, index: int) -> tuple[bool, bool]:
    pair = unrelated(name, index)
    ours = imreg.match(*(prepared(image) if isinstance(image, Path) else image for image in pair))
    return ours.found, recipe(*pair) is not None


def rows() -> Iterator[list[object]]:
    for name, count in COUNTS.items():
        ours, theirs = np.array(in_processes(trial, [(name, index) for index in range(count)])).T
        which = f" (numbers {', '.join(map(str, np.flatnonzero(ours)))})" if ours.any() else ""
        yield [name, count, f"{ours.sum()}{which}", theirs.sum()]


if __name__ == "__main__":
    print_table(["source", "pairs", "imreg accepts", "the recipe accepts"], rows())
