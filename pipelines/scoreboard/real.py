"""The cases on real data, named by their files."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from imreg.arrays import corners_of, project
from pipelines.common import datasets, prepared
from pipelines.data.boxes import true_boxes
from pipelines.data.crops import SIDES, crop
from pipelines.data.pairs import Pair, load_pairs
from pipelines.data.scenes import turned
from pipelines.data.sets import Case, load_cases
from pipelines.scoreboard.jobs import Absent, Bent, BestPlace, Copies, Inspected, Job, Placed, Symbols, TwoViews

Cases = Iterator[tuple[str, Callable[[], Job]]]  # each name, and how to make its job
DEFORMABLE = {"model": "deformable"}
BOX_CORNERS = [[118, 161], [284, 175], [267, 298], [89, 272]]  # as OpenCV's recipe has them
CROPS, STRANGERS = 20, 3  # of each side: sought in a second view, and in another scene
PLAN = "file_3"


def real_cases() -> Cases:
    for name in "wild", "reports", "fresh":
        yield from ((f"{name}/{case['name']}", partial(peoples_file, case)) for case in load_cases(name))
    yield from ((f"{pair.suite}/{pair.name}", partial(_pair, pair)) for pair in load_pairs())
    for index, pair in enumerate(load_pairs("multimodal")):
        yield f"multimodal-turned/{pair.name}", partial(_turned, pair, index)
    yield "box/box", _box
    for name, tolerance in ("srif", 10), ("steep", 10), ("robotmaps", 15), ("histology", 10), ("deform", 10):
        yield from ((f"{name}/{case['name']}", partial(_of_set, name, case, tolerance)) for case in load_cases(name))
    for name, *bounds in ("strecha", 5, 30), ("wxbs", 10, 40), ("euroc", 5, 30), ("kitti_raw", 5, 30):
        yield from ((f"{name}/{case['name']}", partial(TwoViews, case, *bounds)) for case in load_cases(name))
    for case in load_cases("bbs"):
        yield f"bbs/{case['name']}", partial(BestPlace, case["template"], case["scene"], np.array(case["box"]))
    for side in SIDES:
        yield from ((f"crops/{side}px-seed{seed}", partial(_crop, side, seed)) for seed in range(CROPS))
        yield from ((f"crops-absent/{side}px-seed{seed}", partial(_stranger, side, seed)) for seed in range(STRANGERS))
    for symbol in sorted((datasets() / "floorplans" / "symbols").iterdir()):
        yield f"floorplans/{PLAN}-{symbol.stem}", partial(_symbols, symbol)
    yield from _tiles("cells-shaded")


def peoples_file(case: Case) -> Job:
    """A case in the form of `sets/reports`. Any answer outside the tolerance is wrong."""
    images, options = (case["template"], case["scene"]), case.get("options", {})
    if case["expect"] == "absent":
        return Absent(*images, options)
    if case["expect"] == "copies":
        return Copies(*images, np.array(case["copies"], float), case["tolerance"], options)
    points, truth = np.hsplit(np.array(case["points"], float), 2)
    if "defects" in case:
        boxes, size = np.array(case["defects"]), cv2.imread(str(case["template"])).shape[1::-1]
        centres = boxes.reshape(-1, 2, 2).mean(axis=1) - (truth - points).mean(axis=0)  # in the template
        is_covered = ((centres >= 0) & (centres < size)).all(axis=1)
        return Inspected(*images, points, truth, case["tolerance"], 1, options, defects=boxes[is_covered])
    return Placed(*images, points, truth, case["tolerance"], 1, options, seeds=case.get("seeds", 1))


def _pair(pair: Pair) -> Job:
    return Placed(pair.template, pair.scene, pair.points[:, :2], pair.points[:, 2:], pair.tolerance)


def _turned(pair: Pair, index: int) -> Job:
    angle, octaves = np.random.default_rng(0).uniform((0, -0.51), (360, 0.49), (index + 1, 2))[-1]
    template, matrix = turned(cv2.imread(str(pair.template)), angle, 2**octaves)
    return Placed(template, pair.scene, project(matrix, pair.points[:, :2]), pair.points[:, 2:], pair.tolerance)


def _box() -> Job:
    template, scene = (datasets() / "pairs" / "box" / name for name in ("box.png", "box_in_scene.png"))
    return Placed(
        template, scene, corners_of(cv2.imread(str(template)).shape), np.array(BOX_CORNERS), 6, average=np.max
    )


def _of_set(name: str, case: Case, tolerance: float) -> Job:
    if "points" in case:
        points, truth = np.hsplit(np.array(case["points"], float), 2)
    else:  # the template's inner 60 %
        corners = corners_of(cv2.imread(str(case["template"])).shape)
        points = 0.6 * corners + 0.2 * corners[2]
        truth = project(np.array(case["matrix"]), points)
    if name in ("srif", "steep"):
        return Placed(case["template"], case["scene"], points, truth, tolerance)
    kind = Placed if name == "robotmaps" else Bent
    return kind(case["template"], case["scene"], points, truth, tolerance, options=DEFORMABLE, average=np.median)


def _crop(side: int, seed: int) -> Job:
    template, scene, truth, _ = crop(side, seed)
    return Placed(template, scene, corners_of(template.shape), truth, 5, strictness=1)


def _stranger(side: int, seed: int) -> Job:
    template, *_, stranger = crop(side, seed)
    return Absent(template, stranger)


def _symbols(symbol: Path) -> Job:
    plan = datasets() / "floorplans" / f"{PLAN}.png"
    return Symbols(symbol, prepared(plan), true_boxes(plan)[symbol.stem])


def _tiles(name: str) -> Cases:
    """The neighbours of a mosaic that share a side, under the model that a microscope's stage has."""
    folder = datasets() / "sets" / "mosaics"
    case = next(case for case in json.loads((folder / "cases.json").read_text()) if case["name"] == name)
    for first, second, ties in case["ties"]:
        steps = np.abs(np.subtract(case["positions"][first], case["positions"][second]))
        if steps.min() < steps.max() / 2:
            template, scene = (folder / case["images"][index] for index in (first, second))
            points, truth = np.hsplit(np.array(ties), 2)
            job = partial(Placed, template, scene, points, truth, 2, 1, {"model": "translation"})
            yield f"tiles/{name}-{first}-{second}", job
