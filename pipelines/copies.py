"""Every copy of a template: in made photographs, and icons in made screenshots."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

import imreg
from pipelines._common import milliseconds, print_table, timed
from pipelines._pairs import mapped, mean_error
from pipelines._scenes import Array, copies, corners, icons, screenshot

Case = tuple[Array, Array, list[Array]]  # template, scene, the true matrices
SCALES = 1, 1.25, 1.5, 2


def photographs() -> Iterator[Case]:
    for trial in range(30):
        yield copies(np.random.default_rng(trial), 2 + trial * 18 // 29)


def screenshots(transparent: bool, present: bool) -> Iterator[Case]:
    for trial in range(12):
        rng = np.random.default_rng([transparent, present, trial])
        wanted, *similar = islice(icons(rng, transparent), 13)
        count = 3 * present
        scene, matrices = screenshot(rng, [wanted] * count + similar, SCALES[trial % 4])
        yield np.dstack([wanted[0]] * 3 + [wanted[1]]) if transparent else wanted[0], scene, matrices[:count]


def row(name: str, cases: Iterator[Case]) -> list[object]:
    wanted = hits = false = 0
    durations = []
    for template, scene, matrices in cases:
        results, seconds = timed(imreg.match_all, template, scene)
        points = corners(template)
        errors = np.array([[mean_error(r.matrix, points, mapped(m, points)) for m in matrices] for r in results])
        right = errors.reshape(len(results), len(matrices)) < 5
        wanted, hits, false = wanted + len(matrices), hits + right.any(axis=0).sum(), false + (~right.any(axis=1)).sum()
        durations.append(seconds)
    return [name, wanted, f"{hits / wanted:.3f}" if wanted else "", false, milliseconds(durations)]


def rows() -> Iterator[list[object]]:
    yield row("30 photographs, 2 to 20 copies each", photographs())
    for transparent, kind in (False, "opaque"), (True, "with alpha"):
        yield row(f"12 screenshots, icon {kind}", screenshots(transparent, present=True))
        yield row(f"12 screenshots, icon {kind}, only similar ones shown", screenshots(transparent, present=False))


if __name__ == "__main__":
    print_table(["scenes", "copies", "recall", "false copies", "time a scene"], rows())
