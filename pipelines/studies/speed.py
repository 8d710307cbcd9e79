"""Time and memory as ratios to the OpenCV recipe, side by side."""

import compileall
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

import imreg
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.pairs import load_pairs, unrelated_pairs
from pipelines.data.scenes import degraded, paste, photograph, pose
from pipelines.peers import opencv as peers
from pipelines.processes import run_python


def row(name: str, ours: list[float], theirs: list[float]) -> list[object]:
    return [name, milliseconds(ours), milliseconds(theirs), float(np.median(np.divide(ours, theirs)))]


def warm() -> Iterator[list[object]]:
    ours, orb, recipe = [], [], []
    for pair in load_pairs("oxford"):
        ours.append(timed(imreg.match, pair.template, pair.scene, repeats=3)[1])
        orb.append(timed(peers.orb, pair.template, pair.scene, repeats=3)[1])
        recipe.append(
            min(
                timed(peers.recipe, pair.template, pair.scene, flann, repeats=3 if flann else 1)[1]
                for flann in (False, True)
            )
        )
    yield row("`imreg.match` on oxford, warm", ours, recipe)
    yield row("ORB with 2,000 keypoints, the same", orb, recipe)


def whole_process() -> Iterator[list[object]]:
    compileall.compile_dir(Path(imreg.__file__).parent, quiet=1)  # as pip does when it installs a wheel
    pairs = load_pairs("oxford")[::2]
    ours = [run_python("-m", "imreg", "match", pair.template, pair.scene) for pair in pairs]
    theirs = [
        min(run_python(peers.__file__, pair.template, pair.scene, flag) for flag in ("", "--flann")) for pair in pairs
    ]
    yield row("`imreg match`, a whole process", [run.seconds for run in ours], [run.seconds for run in theirs])
    sizes = [np.median([run.megabytes for run in runs]) for runs in (ours, theirs)]
    yield ["its peak memory", f"{sizes[0]:.0f} MB", f"{sizes[1]:.0f} MB", float(sizes[0] / sizes[1])]


def video() -> Iterator[list[object]]:
    """The template is away in ten of the frames. Only the others are timed."""
    rng, sift = np.random.default_rng(0), cv2.SIFT_create()
    template = photograph("astronaut")[:300, 80:380]
    prepared, kept = imreg.prepare(template), peers.features(sift, template)
    times, right, last = defaultdict[str, list[float]](list), Counter[str](), imreg.Registration()

    def recipe(frame: np.ndarray, matcher: object) -> object:
        return peers.homography(kept, peers.features(sift, frame), matcher)

    for index in range(70):
        frame = cv2.resize(photograph(("coffee", "camera", "immunohistochemistry")[index % 3]), (640, 480))
        if is_there := index not in range(30, 40):
            paste(frame, template, pose(template, (250 + 2 * index, 240), 6 * index, 0.7 + index / 175, (0.1, 0)))
        frame = degraded(frame, "noise 2", rng)
        for name, start in ("a prepared template in 640x480 frames", None), ("the same with `initial`", last):
            last, seconds = timed(imreg.match, prepared, frame, effort="quick", initial=start)
            right[name] += last.found == is_there
            times[name] += [seconds] * is_there
        if is_there:
            times["recipe"].append(
                min(timed(recipe, frame, kind())[1] for kind in (cv2.BFMatcher, cv2.FlannBasedMatcher))
            )
    for name, count in right.items():
        yield row(f"{name} (right in {count} of 70)", times[name], times["recipe"])


def not_found() -> Iterator[list[object]]:
    pairs, times = unrelated_pairs(16), defaultdict(list)
    for pair in pairs:
        for effort in "thorough", "quick":
            times[effort].append(timed(imreg.match, *pair, effort=effort)[1])
        times["asift"].append(timed(peers.asift, *pair)[1])
        times["recipe"].append(min(timed(peers.recipe, *pair, flann)[1] for flann in (False, True)))
    yield row('"not found" after every source, beside ASIFT', times["thorough"], times["asift"])
    yield row('"not found" with `effort="quick"`', times["quick"], times["recipe"])


if __name__ == "__main__":
    print_table(["case", "median", "the peer's", "median ratio"], [*warm(), *whole_process(), *video(), *not_found()])
