"""The made cases, named by their seeds. Their truths are exact."""

from functools import partial
from itertools import islice, product

import numpy as np
import skimage.data

from imreg.arrays import Array, corners_of, project
from pipelines.data.bends import bent
from pipelines.data.graphics import DIFFERENCES, label_case
from pipelines.data.scenes import DEGRADATIONS, coin_centres, copies, degraded, icons, known_warp, repeating, screenshot
from pipelines.scoreboard.jobs import Absent, Bent, Copies, Job, Placed
from pipelines.scoreboard.real import DEFORMABLE, Cases

BENDS = ("field", 0), ("field", 4), ("field", 12), ("field", 25), ("page", 30), ("barrel", 25)
QUALITIES = "clean", "JPEG 85"
COIN = np.s_[170:220, 75:130]  # as in scikit-image's example of template matching


def made_cases() -> Cases:
    yield from ((f"repeating/seed{seed}", partial(_repeating, seed)) for seed in range(20))
    for (level, degradation), seed in product(enumerate(DEGRADATIONS), range(12)):
        yield f"warps/{_word(degradation)}-seed{seed}", partial(_warp, level, seed)
    for (kind, (name, amount)), seed in product(enumerate(BENDS), range(2)):
        yield f"bends/{name}{amount}-seed{seed}", partial(_bend, kind, seed)
    for quality, seed in product(QUALITIES, range(9)):
        name = f"{DIFFERENCES[seed % 3]}-{_word(quality)}-seed{seed}"
        yield f"labels/{name}", partial(_label, quality, seed, True)
        yield f"labels-absent/{name}", partial(_label, quality, seed, False)
    yield from ((f"copies/seed{seed}", partial(_copies, seed)) for seed in range(5))
    for has_alpha, is_shown, seed in product((False, True), (True, False), range(3)):
        name = f"icons{'-absent' * (not is_shown)}/{'alpha' if has_alpha else 'opaque'}-seed{seed}"
        yield name, partial(_icons, has_alpha, is_shown, seed)
    yield from ((f"coins/min_score={least}", partial(_coins, least)) for least in (None, 0.7))


def _word(degradation: str) -> str:
    return degradation.replace(" ", "")


def _placed(template: Array, scene: Array, matrix: Array) -> Job:
    return Placed(template, scene, corners_of(template.shape), project(matrix, corners_of(template.shape)), 3)


def _repeating(seed: int) -> Job:
    return _placed(*repeating(np.random.default_rng([0, seed]), seed))


def _warp(level: int, seed: int) -> Job:
    return _placed(*known_warp(np.random.default_rng([level, seed]), DEGRADATIONS[level], (100, 160, 290)[seed % 3]))


def _bend(kind: int, seed: int) -> Job:
    pair = bent(np.random.default_rng([1, kind, seed]), *BENDS[kind])
    return Bent(*pair, tolerance=1, options=DEFORMABLE, average=np.median)


def _label(quality: str, seed: int, is_shown: bool) -> Job:
    rng = np.random.default_rng([1, seed])
    template, without, both, place = label_case(rng, DIFFERENCES[seed % 3])
    if is_shown:
        return Copies(template, degraded(both, quality, rng), place, 2, points=np.zeros((1, 2)))
    return Absent(template, degraded(without, quality, rng))


def _all_of(template: Array, scene: Array, matrices: list[Array]) -> Job:
    points = corners_of(template.shape)
    return Copies(template, scene, project(np.reshape(matrices, (-1, 3, 3)), points), 5, points=points)


def _copies(seed: int) -> Job:
    return _all_of(*copies(np.random.default_rng([2, seed]), 12))


def _icons(has_alpha: bool, is_shown: bool, seed: int) -> Job:
    rng, count = np.random.default_rng([has_alpha, is_shown, seed]), 3 * is_shown
    (grey, alpha), *similar = islice(icons(rng, has_alpha), 13)
    scene, matrices = screenshot(rng, [(grey, alpha)] * count + similar, (1, 1.25, 2)[seed])
    return _all_of(np.dstack([grey, grey, grey, alpha]) if has_alpha else grey, scene, matrices[:count])


def _coins(least: float | None) -> Job:
    image = skimage.data.coins()
    return Copies(image[COIN], image, coin_centres(), 10, {"min_score": least})
