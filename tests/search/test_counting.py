"""Counting as a person would: the sure copies teach, and no real place is dropped without a word."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image

import imreg
from imreg.report.match_plot import match_figure
from pipelines.data.scenes import board, degraded, photograph


def centres(results):
    return sorted(np.rint(result.corners.mean(axis=0)).astype(int).tolist() for result in results)


def pasted(scene, places):
    for (x, y), image in places.items():
        height, width = image.shape[:2]
        scene[y - height // 2 : y - height // 2 + height, x - width // 2 : x - width // 2 + width] = image
    return scene


def arrow():
    button = np.full((25, 25), 225, np.uint8)
    cv2.rectangle(button, (0, 0), (24, 24), 120, 1)
    return cv2.fillConvexPoly(button, np.array([[6, 9], [18, 9], [12, 16]]), 0)


def screen(turns):
    return pasted(
        np.full((80, 300), 240, np.uint8), {(30 + 50 * n, 40): np.rot90(arrow(), k) for n, k in enumerate(turns)}
    )


def test_on_a_screen_a_turned_arrow_is_another_arrow():
    copies = imreg.match_all(arrow(), screen([2, 0, 1, 0]))
    assert centres(copies) == [[80, 40], [180, 40]]
    assert copies[0].warnings == ("2 places were refused: for being turned, which --angles or angles accepts",)
    assert len(imreg.match_all(arrow(), screen([2, 0, 1, 0]), angles=(-180, 180))) == 4
    best = imreg.match(arrow(), screen([2, 0, 2]))
    assert centres([best]) == [[80, 40]] and not best.warnings


def test_an_arrow_that_is_there_only_upside_down_gets_a_warning():
    assert "only turned by 180 degrees" in imreg.match(arrow(), screen([2])).warnings[0]


def test_the_plot_and_a_notebook_show_the_refused_places():
    copies = imreg.match_all(arrow(), screen([2, 0, 1, 0]))
    (refused,) = (drawn for drawn in match_figure(copies).axes[0].collections if drawn.get_label() == "refused")
    assert len(refused.get_segments()) == 2
    assert Image.open(io.BytesIO(copies._repr_png_())).format == "PNG" and isinstance(copies, list)


def earth(lead=(0, 0, 255), bars=(0, 0, 255)):
    symbol = np.full((61, 91, 3), 255, np.uint8)
    cv2.line(symbol, (45, 0), (45, 14), lead, 4)
    for row, half in (15, 38), (28, 26), (41, 15), (53, 5):
        cv2.line(symbol, (45 - half, row), (45 + half, row), bars, 4)
    return symbol


def test_a_symbol_in_a_schematic_may_lie_any_way_up_and_have_a_lead_of_any_colour():
    symbols = earth(), earth(lead=(90, 0, 90)), np.rot90(earth()), np.rot90(earth(), 2), earth(bars=(255, 0, 0))
    scene = pasted(np.full((200, 700, 3), 255, np.uint8), {(80 + 130 * n, 100): s for n, s in enumerate(symbols)})
    copies = imreg.match_all(earth(), scene)
    assert centres(copies) == [[80, 100], [210, 100], [340, 100], [470, 100]]
    assert "1 place was refused" in copies[0].warnings[0]


def test_an_empty_list_warns_of_the_places_that_were_refused():
    scene = pasted(np.full((200, 400, 3), 255, np.uint8), {(100, 100): earth(*[(255, 140, 0)] * 2)})
    with pytest.warns(UserWarning, match="1 place was refused: for another colour"):
        assert imreg.match_all(earth(), scene) == []


@pytest.mark.parametrize("name", ["coffee", "astronaut", "grass"])
def test_a_white_glyph_in_alpha_is_found_on_any_ground(name):
    cover = np.zeros((48, 48), np.uint8)
    cv2.circle(cover, (24, 24), 14, 255, 4, cv2.LINE_AA)
    cv2.putText(cover, "?", (17, 33), cv2.FONT_HERSHEY_SIMPLEX, 0.8, 255, 2, cv2.LINE_AA)
    scene = photograph(name)[100:300, 100:400] * 0.7
    scene[80:128, 130:178] += (255 - scene[80:128, 130:178]) * cover / 255
    glyph = np.dstack([np.full((48, 48, 3), 255, np.uint8), cover])
    assert imreg.match(Image.fromarray(glyph), scene.astype(np.uint8)).corners[0] == pytest.approx([130, 80], abs=0.5)


def test_a_marked_slot_is_not_an_empty_one(rng):
    slot = rng.integers(28, 40, (37, 37), np.uint8)
    cv2.rectangle(slot, (0, 0), (36, 36), 90, 2)
    marked = cv2.line(slot.copy(), (9, 9), (27, 27), 85, 2)
    scene = pasted(np.full((60, 180), 20, np.uint8), {(30, 30): slot, (70, 30): marked, (110, 30): slot})
    assert centres(imreg.match_all(slot, scene)) == [[30, 30], [110, 30]]
    assert len(imreg.match_all(slot, scene, exact=False)) == 3


def test_a_product_is_not_its_neighbour_of_the_same_brand(rng):
    def box(name):
        front = cv2.resize(photograph("astronaut"), (121, 161), interpolation=cv2.INTER_AREA)
        front[42:150, 8:113] = cv2.resize(photograph(name), (105, 108), interpolation=cv2.INTER_AREA)
        return front

    names = "coffee", "gravel", "coffee", "coffee", "grass"
    shelf = pasted(np.full((220, 720), 60, np.uint8), {(80 + 140 * n, 110): box(name) for n, name in enumerate(names)})
    copies = imreg.match_all(box("coffee"), degraded(shelf, "noise 3", rng))
    assert centres(copies) == [[80, 110], [360, 110], [500, 110]]
    assert "2 places were refused: for being unlike" in copies[0].warnings[0]


@pytest.mark.parametrize(("raggedness", "radius"), [(0.0, 4), (0.6, 5), (1.0, 7)])
@pytest.mark.parametrize("seed", range(2))
def test_the_tolerance_of_differences_follows_the_pairs_own_raggedness(seed, raggedness, radius):
    rng = np.random.default_rng([11, seed])
    template = board(rng, 360)
    wobble = cv2.GaussianBlur(rng.normal(size=(360, 360, 2)).astype(np.float32), (0, 0), 2.5)
    places = np.indices((360, 360), np.float32).T + raggedness * wobble / wobble.std()
    scene = cv2.remap(template, places, None, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
    spots = np.array([(70, 80), (250, 110), (140, 260)]) + rng.integers(-15, 15, (3, 2))
    for x, y in spots.tolist():
        disc = cv2.circle(np.zeros_like(scene), (x, y), radius, 1, -1) > 0
        scene[disc] = 255 - scene[disc]
    found = imreg.match(template, scene).differences.reshape(-1, 2, 2).mean(axis=1)
    assert len(found) == 3 and np.linalg.norm(found[:, None] - spots, axis=2).min(axis=0).max() < radius
