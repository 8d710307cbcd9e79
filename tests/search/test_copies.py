from itertools import islice

import cv2
import numpy as np
import pytest

import imreg
from pipelines.data.pairs import mapped
from pipelines.data.scenes import copies, corners, degraded, icons, paste, photograph, pose, screenshot, textured_crop


def assert_finds(results, template, matrices, within):
    """One result for each copy, judged by centres, so that any pose of a symmetric copy will do."""
    centre = corners(template).mean(axis=0)
    found, wanted = (np.array([mapped(m, centre)[0] for m in ms]) for ms in ([r.matrix for r in results], matrices))
    assert len(found) == len(wanted)
    assert np.linalg.norm(found[:, None] - wanted, axis=2).min(axis=0).max() < within


def test_many_copies_in_a_photograph():
    template, scene, matrices = copies(np.random.default_rng(5), 10, (800, 1100))
    assert_finds(imreg.match_all(template, scene), template, matrices, 1)
    best = imreg.match(template, scene)
    assert best.ambiguous and min(np.abs(best.corners - mapped(m, corners(template))).max() for m in matrices) < 3


def test_no_copy_is_an_empty_list():
    assert imreg.match_all(photograph("astronaut")[:200, 130:330], photograph("coffee"), effort="quick") == []


@pytest.mark.parametrize("transparent", [False, True])
@pytest.mark.parametrize("scale", [1, 1.25, 2])
def test_icons_but_not_their_lookalikes(transparent, scale):
    rng = np.random.default_rng([int(4 * scale), transparent])
    wanted, *similar = islice(icons(rng, transparent), 9)
    scene, matrices = screenshot(rng, [wanted] * 3 + similar, scale)
    template = np.dstack(wanted) if transparent else wanted[0]
    assert_finds(imreg.match_all(template, scene, effort="quick"), template, matrices[:3], 0.5)


def test_a_turned_icon():
    template, scene = photograph("astronaut")[80:128, 190:238], photograph("coffee").copy()
    paste(scene, template, matrix := pose(template, (300, 200), 100, 1.3))
    assert_finds(imreg.match_all(template, scene), template, [matrix], 0.5)


@pytest.mark.parametrize("side", [16, 24, 40, 64, 90])
@pytest.mark.parametrize("name", ["camera", "gravel", "chelsea"])
def test_never_worse_than_match_template(name, side):
    rng = np.random.default_rng(side)
    template, corner = textured_crop(photograph(name), side, rng)
    scene = degraded(photograph(name), "noise 4", rng)
    assert cv2.minMaxLoc(cv2.matchTemplate(scene, template, cv2.TM_CCOEFF_NORMED))[3] == tuple(corner)
    assert imreg.match(template, scene).corners == pytest.approx(corners(template) + corner, abs=1)


def test_a_plain_button():
    button = cv2.rectangle(np.full((40, 150), 240, np.uint8), (4, 4), (145, 35), 90, -1)
    scene = np.full((400, 600), 240, np.uint8)
    scene[100:140, 300:450] = button
    cv2.rectangle(scene, (50, 250), (130, 290), 90, -1)
    assert_finds(imreg.match_all(button, scene), button, [pose(button, (374.5, 119.5))], 0.3)


HOUSE = [
    [(5, 60), (5, 155), (155, 155), (155, 60), (5, 60), (80, 5), (155, 60)],
    [(30, 155), (30, 100), (70, 100), (70, 155)],
]
CRATE = [[(5, 5), (155, 5), (155, 155), (5, 155), (5, 5), (155, 155)], [(155, 5), (5, 155)]]


def draw(image, strokes, matrix, width):
    return cv2.polylines(
        image, [np.rint(mapped(matrix, np.array(line))).astype(np.int32) for line in strokes], False, 0, width
    )


@pytest.mark.parametrize("matcher", ["topology", "product-graph"])
@pytest.mark.parametrize("wanted", [HOUSE, CRATE], ids=["house", "symmetric crate"])
def test_symbols_in_a_line_drawing(matcher, wanted):
    symbol, plan = draw(np.full((161, 161), 255, np.uint8), wanted, np.eye(3), 2), np.full((800, 1200), 255, np.uint8)
    matrices = [pose(symbol, (200, 200), 0, 1.4), pose(symbol, (600, 300), 37, 1.1), pose(symbol, (950, 550), 200, 1.8)]
    for matrix in matrices:
        draw(plan, wanted, matrix, 5)
    cv2.rectangle(plan, (20, 305), (400, 350), 0, -1)  # a wall that the first copy touches
    draw(plan, CRATE if wanted is HOUSE else HOUSE, pose(symbol, (250, 600), 10, 1.3), 5)
    draw(plan, wanted[:1], pose(symbol, (560, 620), 0, 1.2), 5)  # only a part of it
    results = imreg.match_all(symbol, plan, model="similarity", matcher=matcher)
    assert_finds(results, symbol, matrices, 2)
    assert {result.attempt for result in results} == {"strokes"}


WINDOW = [[(2, 2), (222, 2), (222, 42), (2, 42), (2, 2)], [(12, 42), (12, 54), (212, 54), (212, 42)]]


@pytest.mark.parametrize("has_walls", [False, True])
@pytest.mark.parametrize("scale", [1.2, 1.9])
def test_a_plain_symbol_is_found_with_its_ends_sunk_in_walls(scale, has_walls):
    symbol, plan = draw(np.full((57, 226), 255, np.uint8), WINDOW, np.eye(3), 2), np.full((900, 1300), 255, np.uint8)
    matrices = [pose(symbol, (300, 300), 90, scale), pose(symbol, (850, 600), 0, scale)]
    for matrix in matrices:
        draw(plan, WINDOW, matrix, round(2.4 * scale))
        for left in (-60, 220) * has_walls:
            wall = mapped(matrix, np.array([(0, -2), (64, -2), (64, 60), (0, 60)]) + np.array([left, 0]))
            cv2.fillConvexPoly(plan, np.rint(wall).astype(np.int32), 0)
    assert_finds(imreg.match_all(symbol, plan, model="similarity"), symbol, matrices, 3)
