"""Samples of the real data. The studies in pipelines/ run all of it."""

import numpy as np
import pytest
from PIL import Image

import imreg
from pipelines._pairs import auc, load_pairs, matrix_of, unrelated_pairs
from pipelines._sets import load_cases
from pipelines.floorplans import hits, true_boxes
from pipelines.reports import outcome
from pipelines.unrelated import unrelated

pytestmark = pytest.mark.usefixtures("datasets")


def errors(pairs):
    return np.array([pair.error(matrix_of(imreg.match(pair.template, pair.scene))) for pair in pairs])


def test_oxford():
    found = errors(load_pairs("oxford"))
    assert (found < 5).sum() >= 24 and found.max() < 20 and auc(found) > 0.68


@pytest.mark.parametrize(("suite", "step"), [("homogr", 1), ("stars", 1), ("multimodal", 4), ("evd", 5)])
def test_other_suites(suite, step):
    pairs = load_pairs(suite)[::step]
    assert errors(pairs).max() < pairs[0].tolerance


def test_a_steep_view_of_a_facade_whose_best_matching_is_a_wrong_row_of_windows():
    assert errors([pair for pair in load_pairs("evd") if pair.name == "cafe"]) < 10


def test_the_box_is_found_where_it_lies(datasets):
    result = imreg.match(datasets / "pairs/box/box.png", datasets / "pairs/box/box_in_scene.png")
    assert (
        np.abs(result.corners - [[118, 161], [284, 175], [267, 298], [89, 272]]).max() < 6
    )  # as OpenCV's recipe has it


@pytest.mark.parametrize("index", range(6))
def test_unrelated_pairs(index):
    assert not imreg.match(*unrelated_pairs(6)[index])


def test_two_map_tiles_in_one_style():
    assert not imreg.match(*unrelated("srif", 604, seed=1))


def test_a_floor_plan(datasets):
    path = datasets / "floorplans/file_3.png"
    plan, boxes = imreg.prepare(path), true_boxes(path)
    for name in "armchair", "door1", "door2", "table1", "tub":
        symbol = datasets / f"floorplans/symbols/{name}.tiff"
        strokes = np.argwhere(~np.array(Image.open(symbol)))[:, ::-1]
        assert list(hits(imreg.match_all(symbol, plan, model="similarity"), strokes, boxes[name])) == [True] * len(
            boxes[name]
        )


@pytest.mark.parametrize("index", range(22))
def test_peoples_own_files(index):
    case = load_cases("reports")[index]
    is_right, summary = outcome(case | {"seeds": min(case.get("seeds", 1), 4)})
    assert is_right, f"{case['name']}: {summary}"
