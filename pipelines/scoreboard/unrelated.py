"""Pairs that show nothing in common: one case's template with another's scene, pages of different prose, and skies."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from pipelines.data.graphics import page_pair, piece_pair
from pipelines.data.pairs import load_pairs, unrelated_pairs
from pipelines.data.scenes import sky_pair
from pipelines.data.sets import Case, load_cases
from pipelines.peers.opencv import Source
from pipelines.scoreboard.jobs import Absent, Job, UnrelatedViews
from pipelines.scoreboard.real import DEFORMABLE, Cases

MADE = {"pages": page_pair, "pieces": piece_pair, "skies": sky_pair}
COUNTS = {  # for each set: the seed that draws its pairs, and how many of each source
    "unrelated": (1, {"pages": 100, "pieces": 60, "skies": 40, "robotmaps": 40, "wxbs": 50, "pairs": 200, "srif": 610}),
    "unrelated-deformable": (3, {"pages": 20, "robotmaps": 40, "wxbs": 30, "pairs": 60, "srif": 150}),
    "unrelated-views": (3, {"pages": 10, "robotmaps": 10, "wxbs": 50, "pairs": 50, "srif": 80}),
}
# srif's infrared cases are tiles of one large image, and these overlap: laid over each other they show the same ground.
OVERLAPPING = {"033": "049", "145": "049", "161": "177", "065": "193"}
USUAL_LENS = np.array([[700.0, 0, 320], [0, 700, 240], [0, 0, 1]])
# Pairs that must never be accepted. Two retinas agree roughly in several ways, and their vignettes agree exactly.
STRANGERS = (
    "Retina_43+Retina_91",
    "Retina_84+LePoint1",
    "Retina_104+Retina_93",
    "Retina_34+OO5",
    "Retina_55+Retina_27",
    "MO4+index",
)
STRANGE_VIEWS = "Retina_101+Retina_67", "Retina_93+Retina_73"

Images = Callable[[], tuple[Source, Source]]


def unrelated_cases() -> Cases:
    for search, (seed, counts) in COUNTS.items():
        for source, count in counts.items():
            for index, (name, images) in enumerate(_drawn(source, count, seed)):
                yield f"{search}/{source}-{name}", partial(_job, search, images, index)
    pairs = {pair.name: pair for pair in load_pairs()}
    for name in STRANGERS + STRANGE_VIEWS:
        first, second = (pairs[part] for part in name.split("+"))
        kind = Absent if name in STRANGERS else UnrelatedViews
        yield f"strangers/{name}", partial(kind, first.template, second.scene)


def _job(search: str, images: Images, index: int) -> Job:
    """Every other pair of views has a camera matrix."""
    if search == "unrelated-views":
        return UnrelatedViews(*images(), USUAL_LENS if index % 2 else None)
    return Absent(*images(), DEFORMABLE if search == "unrelated-deformable" else {})


def _drawn(source: str, count: int, seed: int) -> Iterator[tuple[str, Images]]:
    if source in MADE:
        for index in range(count):
            yield f"seed{index}", partial(_made, source, seed, index)
    else:
        for pair in unrelated_pairs(count, seed) if source == "pairs" else _crossed(source, seed)[:count]:
            names = (f"{path.parent.name}.{path.stem}" if source == "pairs" else path.stem for path in pair)
            yield "+".join(names), partial(tuple, pair)  # type: ignore[misc]


def _made(source: str, seed: int, index: int) -> tuple[Source, Source]:
    return MADE[source](np.random.default_rng([seed, index]))


def _crossed(source: str, seed: int) -> list[tuple[Path, Path]]:
    """One case's image with another's, of the same kind but another place; shuffled."""
    cases = [(a, b) for a, b in permutations(load_cases(source), 2) if _place(a) != _place(b)]
    alike = ((a["template"], b["scene"]) for a, b in cases if source != "srif" or a["kind"] == b["kind"])
    pairs = list(dict.fromkeys(alike))
    return [pairs[index] for index in np.random.default_rng(seed).permutation(len(pairs))]


def _place(case: Case) -> str:
    """Cases with one value may show one place: srif's night cameras are fixed, and a building has several maps."""
    name = case["name"]
    if name.startswith("infrared"):
        return f"infrared_{OVERLAPPING.get(name[-3:], name[-3:])}"
    if name.startswith(("night", "E5", "HIH")):
        return name.split("_")[0]
    return name.split("_")[1].rstrip("2") if name.startswith("W") else name
