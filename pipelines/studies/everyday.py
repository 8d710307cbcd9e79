"""Time beside what a user would run instead, on the jobs that the easy pairs do not stand for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import cv2
import numpy as np

import imreg
from pipelines.common import datasets, milliseconds, print_table, timed
from pipelines.data.graphics import desktop
from pipelines.data.pairs import load_pairs, mapped, unrelated_pairs
from pipelines.data.scenes import Array, copies, corners, degraded, paste, photograph, pose, textured_crop
from pipelines.data.sets import load_cases
from pipelines.peers import opencv as peers

SEED = 1  # the search was tuned on seed 0
LEAST_CONTRAST = 10  # grey levels; a crop with a smaller standard deviation shows only the background
# imreg's call, which says whether it was right; and the peer's forms, of which the fastest counts.
Race = tuple[Callable[[], bool], Sequence[Callable[[], Any]]]


def recipes(template: peers.Source, scene: peers.Source) -> list[Callable[[], Any]]:
    return [partial(peers.recipe, template, scene, flann) for flann in (False, True)]


def icons(is_there: bool, seed: int = SEED) -> Iterator[Race]:
    def is_right(icon: Array, screen: Array, place: Array) -> bool:
        result = imreg.match(icon, screen)
        return bool(result and np.abs(result.corners[0] - place).max() < 1) if is_there else not result

    for index in range(12):
        icon, screen, place = desktop(np.random.default_rng([seed, index]))
        icon = icon if is_there else desktop(np.random.default_rng([seed, index, 1]))[0]
        yield partial(is_right, icon, screen, place), [partial(peers.correlation_peak, icon, screen)]


def exact_crops(seed: int = SEED) -> Iterator[Race]:
    """Of a real screenshot, made soft by resizing. A crop that is there several times may be found at any of them."""

    def is_right(crop: Array) -> bool:
        result = imreg.match(crop, screen)
        if not result:
            return False
        left, top = np.rint(result.corners[0]).astype(int).tolist()
        return np.array_equal(crop, screen[top : top + len(crop), left : left + crop.shape[1]])

    rng = np.random.default_rng(seed)
    original = cv2.imread(str(datasets() / "sets/reports/label-store-scene.png"))
    screen = cv2.resize(original, (1920, 1080), interpolation=cv2.INTER_CUBIC)
    places = rng.integers(0, (1920 - 96, 1080 - 64), (1000, 2))
    crops = (screen[top : top + 64, left : left + 96].copy() for left, top in places)
    for crop in islice((crop for crop in crops if peers.grey(crop).std() > LEAST_CONTRAST), 20):
        yield partial(is_right, crop), [partial(peers.correlation_peak, crop, screen)]


def following(seed: int = SEED) -> Iterator[Race]:
    """A prepared template in 720p frames, each sought from the result before. The peer keeps its keypoints too."""
    rng, sift = np.random.default_rng(seed), cv2.SIFT_create()
    template = photograph("astronaut")[:300, 80:380]
    prepared, kept = imreg.prepare(template), peers.features(sift, template)
    last = imreg.Registration()

    def is_right(frame: Array, matrix: Array) -> bool:
        nonlocal last
        last = imreg.match(prepared, frame, initial=last)
        return bool(last) and np.linalg.norm(last.corners - mapped(matrix, corners(template)), axis=1).mean() < 0.2

    def recipe(frame: Array, matcher: Callable[[], Any]) -> object:
        return peers.homography(kept, peers.features(sift, frame), matcher())

    for index in range(40):
        frame = cv2.resize(photograph("coffee"), (1280, 720))
        matrix = pose(template, (400 + 6 * index, 360 + 2 * index), 1.5 * index, 0.9 + index / 200, (0.1, 0))
        paste(frame, template, matrix)
        frame = degraded(frame, "noise 2", rng)
        forms = [partial(recipe, frame, matcher) for matcher in (cv2.BFMatcher, cv2.FlannBasedMatcher)]
        if index == 0:  # the target has to be found before it can be followed
            is_right(frame, matrix)
        else:
            yield partial(is_right, frame, matrix), forms


def turned_copies(seed: int = SEED) -> Iterator[Race]:
    for index in range(6):
        template, scene, _ = copies(np.random.default_rng([seed, index]), 12)
        yield partial(_has_copies, 12, template, scene), recipes(template, scene)


def leds(**options: Any) -> Iterator[Race]:
    case = next(case for case in load_cases("reports") if case["name"] == "leds")
    paths = case["template"], case["scene"]
    yield from [(partial(_has_copies, 36, *paths, **options), [partial(peers.correlation_peaks, *paths)])] * 5


def trays() -> Iterator[Race]:
    def has_all() -> bool:
        return sum(copy.overlap > 0.999 for copy in imreg.match_all(*paths, model="rigid")) == 15

    paths = datasets() / "sets/wild/trays-template.png", datasets() / "sets/wild/trays-scene.jpg"
    yield from [(has_all, [partial(_one_correlation, *paths)])] * 5


def large_scenes(seed: int = SEED) -> Iterator[Race]:
    for index, ground in enumerate(("coffee", "camera", "chelsea", "immunohistochemistry")):
        rng, scene = np.random.default_rng([seed, index]), cv2.resize(photograph(ground), (4000, 3000))
        template = textured_crop(photograph("astronaut"), 300, rng)[0]
        for centre in (700, 800), (2000, 2100), (3200, 900):
            paste(scene, template, pose(template, centre, rng.uniform(0, 360)))
        scene = degraded(scene, "noise 2", rng)
        yield partial(_has_copies, 3, template, scene, model="rigid"), [partial(_one_correlation, template, scene)]


def _one_correlation(template: peers.Source, scene: peers.Source) -> Array:
    return peers.correlation_peak(peers.grey(template), peers.grey(scene))


def multimodal() -> Iterator[Race]:
    for pair in load_pairs("multimodal"):
        yield partial(_is_found, True, pair.template, pair.scene), recipes(pair.template, pair.scene)


def misses(seed: int = SEED) -> Iterator[Race]:
    return ((partial(_is_found, False, *pair), recipes(*pair)) for pair in unrelated_pairs(16, seed))


def _has_copies(count: int, template: peers.Source, scene: peers.Source, **options: Any) -> bool:
    return len(imreg.match_all(template, scene, **options)) == count


def _is_found(wanted: bool, template: peers.Source, scene: peers.Source) -> bool:
    return imreg.match(template, scene).found == wanted


def row(name: str, peer: str, races: Iterable[Race]) -> list[object]:
    runs = [(*timed(ours), min(timed(form)[1] for form in forms)) for ours, forms in races]
    right, ours, theirs = np.array(runs).T
    times = milliseconds(ours), milliseconds(theirs), float(np.median(ours / theirs)), float(np.max(ours / theirs))
    return [name, peer, f"{right.sum():.0f} of {len(right)}", *times]


def rows() -> Iterator[list[object]]:
    yield row("a 96 x 64 icon in a 1920 x 1080 screenshot", "`cv2.matchTemplate` in colour, at one scale", icons(True))
    yield row("one that is not there", "the same", icons(False))
    yield row("exact 96 x 64 crops of a real, resized screenshot", "the same", exact_crops())
    yield row('36 LEDs, `model="translation"`', "`cv2.matchTemplate` with peak picking", leds(model="translation"))
    yield row("36 LEDs", "the same", leds())
    yield row('the trays, `model="rigid"`', "one `cv2.matchTemplate`", trays())
    yield row('three turned parts in 12 megapixels, `model="rigid"`', "the same", large_scenes())
    yield row("twelve turned, partly hidden copies in 1600 x 1200", "the recipe, which finds one", turned_copies())
    yield row("following a target in 720p frames, to 0.2 px", "the recipe", following())
    yield row("`multimodal` pairs", "the recipe", multimodal())
    yield row('"not found" on photographs', "the recipe", misses())


if __name__ == "__main__":
    print_table(["case", "peer", "as expected", "median", "the peer's", "median ratio", "worst"], rows())
