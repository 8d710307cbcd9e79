"""Templates compete for a place."""

import cv2
import numpy as np
import pytest

import imreg
from pipelines.data.graphics import Label, window
from pipelines.data.shelves import PIPS, card, laid, table


def names(results):
    return sorted(result.name for result in results)


@pytest.fixture(scope="module")
def deck():
    images = {f"{rank}{suit}": card(rank, suit) for rank in PIPS for suit in "♠♣"}
    return images, imreg.Index(images)


@pytest.mark.parametrize("name", ["8♠", "9♠"])
def test_a_card_wins_over_those_with_a_pip_more_or_less(deck, name):
    images, index = deck
    scene, _ = laid(table((400, 400)), [(images[name], (200, 200, 25, 0.75))])
    assert imreg.match(images["9♠" if name != "9♠" else "8♠"], scene), "each alone would be found"
    result = index.match(scene)
    assert (result.name, result.alternatives) == (name, ())


def test_each_place_gets_one_name(deck):
    images, index = deck
    scene, _ = laid(table((340, 600)), [(images["9♠"], (160, 170, -20, 0.7)), (images["8♠"], (440, 170, 95, 0.7))])
    assert names(index.match_all(scene)) == ["8♠", "9♠"]


def test_a_place_that_gets_no_name_for_its_colour_is_counted_in_a_warning(rng):
    def label(text, colour):
        return Label(text, colour, "button", "DejaVuSans", 40, 130)

    blue, green, ground = (30, 110, 220), (40, 160, 70), (243, 243, 246)
    index = imreg.Index({text: label(text, blue).drawn(ground) for text in ("Open file", "Send draft")})
    (found,) = index.match_all(window(rng, [label("Open file", blue), label("Send draft", green)])[0])
    assert found.name == "Open file" and "1 place was refused: for another colour" in found.warnings[-1]
    both = index.match_all(window(rng, [label("Open file", blue), label("Send draft", blue)])[0])
    assert [result.warnings for result in both] == [(), ()]


def test_one_small_digit_decides(shelf):
    def issue(digit):
        cover = shelf.images["astronaut"].copy()
        cover[200:230, 60:140] = Label(f"No {digit}", (0, 0, 0), "text", "DejaVuSans", 30, 80).drawn((255,) * 3)[..., 0]
        return cover

    scene, _ = laid(table((330, 330)), [(issue(8), (165, 165, 20, 0.9))])
    result = imreg.Index({digit: issue(digit) for digit in (3, 6, 8, 9)}).match(scene)
    assert (result.name, result.alternatives) == (8, ())


def test_a_sharper_template_does_not_win_for_that(deck):
    images, _ = deck
    index = imreg.Index(
        {"9♠": cv2.resize(images["9♠"], None, fx=0.4, fy=0.4, interpolation=cv2.INTER_AREA), "8♠": images["8♠"]}
    )
    scene, _ = laid(table((440, 440)), [(images["9♠"], (220, 220, 10, 1.0))])
    assert names(index.match_all(scene, exact=False)) == ["9♠"]


@pytest.mark.parametrize("shown", ["single", "double"])
def test_a_whole_wins_over_its_part_only_if_the_rest_is_there(shelf, shown):
    single = shelf.images["astronaut"]
    images = {"single": single, "double": np.hstack([single, shelf.images["coins"]])}
    scene, _ = laid(table((400, 640)), [(images[shown], (250, 200, 5, 0.9))])
    assert all(imreg.match(image, scene) for image in images.values()), "each alone would be found"
    index = imreg.Index(images)
    assert names(index.match_all(scene)) == [shown] and index.match(scene).name == shown


def test_things_that_lie_on_each_other_keep_their_names(shelf):
    images = shelf.images
    things = [("coins", (200, 230, 0, 1.6)), ("astronaut", (190, 230, 15, 0.55)), ("camera", (480, 230, 0, 1.0))]
    things.append(("coffee", (580, 240, 8, 1.0)))  # over half of the one before
    scene, _ = laid(table((470, 720)), [(images[name], pose) for name, pose in things])
    assert names(shelf.index.match_all(scene)) == sorted(dict(things))


def test_templates_that_cannot_be_told_apart_are_alternatives(shelf):
    cover = shelf.images["astronaut"]
    resaved = cv2.imdecode(cv2.imencode(".jpg", cv2.resize(cover, (170, 221)), [cv2.IMWRITE_JPEG_QUALITY, 60])[1], 0)
    index = imreg.Index(
        {"cover": cover, "resaved": resaved, "cropped": cover[6:-9, 8:-4], "coins": shelf.images["coins"]}
    )
    (result,) = index.match_all(shelf.scene)
    assert names([result, *result.alternatives]) == ["cover", "cropped", "resaved"]
    assert result.ambiguous and "cannot be told from" in result.warnings[-1]


def test_many_copies_of_a_template_do_not_cancel_their_votes(shelf):
    result = imreg.Index([shelf.images["astronaut"]] * 12).match(shelf.scene[:320, :320])
    assert names([result, *result.alternatives]) == list(range(12))


def test_a_difference_that_is_out_of_view_decides_nothing(shelf):
    cover, sequel = shelf.images["astronaut"], shelf.images["astronaut"].copy()
    sequel[215:] = shelf.images["coins"][215:]
    scene, _ = laid(table((330, 300)), [(sequel, (150, 160, 0, 1.0))])
    index = imreg.Index({"cover": cover, "sequel": sequel})
    whole, top = index.match(scene), index.match(scene[:230])
    assert (whole.name, whole.alternatives) == ("sequel", ())
    assert names([top, *top.alternatives]) == ["cover", "sequel"]


def test_colour_decides_where_shape_does_not(shelf):
    def tinted(grey, tint):
        return (grey[..., None] * np.array(tint)).astype(np.uint8)

    tints = {"green": (0.4, 1.0, 0.4), "violet": (1.0, 0.4, 1.0)}
    index = imreg.Index({name: tinted(shelf.images["astronaut"], tint) for name, tint in tints.items()})
    for name, tint in tints.items():
        result = index.match(tinted(shelf.scene[:320, :320], tint))
        assert (result.name, result.alternatives) == (name, ())
    assert index.match(tinted(shelf.scene[:320, :320], tint), color=False).ambiguous


def test_a_nine_is_not_called_a_turned_six():
    nine = Label("9", (0, 0, 0), "text", "DejaVuSans-Bold", 60, 40).drawn((255, 255, 255))
    screen = np.full((120, 200, 3), 255, np.uint8)
    screen[30:90, 20:60], screen[30:90, 130:170] = nine, nine[::-1, ::-1]
    results = imreg.Index({"six": nine[::-1, ::-1][2:, 1:], "nine": nine}).match_all(screen)
    assert [result.name for result in sorted(results, key=lambda result: result.corners[:, 0].mean())] == [
        "nine",
        "six",
    ]
