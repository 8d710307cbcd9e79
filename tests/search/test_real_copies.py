"""Copies as they really come: a little different from the template, and among things that look like it."""

import cv2
import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw

import imreg
from pipelines.data.graphics import DIFFERENCES, font, label_pair, page, page_pair
from pipelines.data.pairs import mapped, matrix_of, mean_error
from pipelines.data.scenes import corners, degraded, paste, photograph, pose, render, textured_crop

GROUND = 243, 243, 246


def panel(*labels):
    """The labels one under another, the first at (30, 20)."""
    scene = np.full((40 + sum(label.height + 20 for label in labels), labels[0].width + 110, 3), GROUND, np.uint8)
    for index, label in enumerate(labels):
        top = 20 + index * (label.height + 20)
        scene[top : top + label.height, 30 : 30 + label.width] = label.drawn(GROUND)
    return scene


def centres(results, template):
    return np.array([mapped(result.matrix, corners(template).mean(axis=0))[0] for result in results]).reshape(-1, 2)


def assert_at(results, template, wanted, within):
    found = centres(results, template)
    assert len(found) == len(wanted)
    assert np.linalg.norm(found[:, None] - wanted, axis=2).min(axis=0).max() < within


def lettering(text, size, face="DejaVuSans", stroke=0):
    letters = font(face, size)
    image = Image.new("L", (round(letters.getlength(text)) + size // 2, 3 * size // 2), 255)
    ImageDraw.Draw(image).text((size // 4, size // 8), text, 0, letters, stroke_width=stroke)
    return np.array(image)


@pytest.mark.parametrize("quality", ["clean", "JPEG 85"])
@pytest.mark.parametrize("height", [16, 40, 72, 73, 200])
@pytest.mark.parametrize("difference", DIFFERENCES)
def test_a_label_is_found_alone_and_its_look_alike_is_not(difference, height, quality):
    rng = np.random.default_rng([7, height])
    label, alike = label_pair(rng, difference, height)
    template, effort = label.drawn(GROUND), "thorough" if height == 40 else "quick"
    (copy,) = imreg.match_all(template, degraded(panel(label, alike), quality, rng), effort=effort)
    assert copy.corners[0] == pytest.approx([30, 20], abs=0.5) and copy.score > 0.95
    assert len(copy.warnings) == 1 or (difference, height) == ("word", 16)  # which is too unlike to be real
    for warning in copy.warnings:
        assert "1 place was refused" in warning and ("--no-color" in warning) == (difference == "colour")
    missed = imreg.match(template, degraded(panel(alike), quality, rng), effort=effort)
    assert not missed and ("another colour" in missed.reason) == (difference == "colour")


def test_a_label_on_a_screen_of_another_density():
    label, alike = label_pair(np.random.default_rng(3), "digit", 30)
    scene = cv2.resize(panel(alike, label), None, fx=1.5, fy=1.5, interpolation=cv2.INTER_CUBIC)
    (copy,) = imreg.match_all(label.drawn(GROUND), scene, effort="quick")
    assert copy.corners[0] == pytest.approx([45.25, 105.25], abs=0.5)


def test_half_a_label_is_not_a_hidden_label_but_half_a_photograph_is():
    for template, is_found in (lettering("Order 66 now", 30), False), (photograph("astronaut")[70:170, 170:280], True):
        scene = np.pad(template, 90, constant_values=255)
        scene[:, 90 + 2 * template.shape[1] // 3 :] = 255
        assert imreg.match(template, scene, effort="quick").found == is_found


def test_a_label_cut_off_by_the_screens_edge_is_not_whole():
    template = lettering("Total 1250", 24)
    scene = np.pad(template, 60, constant_values=255)
    assert imreg.match(template, scene[:, :-60], effort="quick")
    assert not imreg.match(template, scene[:, :-85], effort="quick")


@pytest.mark.parametrize("digit", "358")
def test_printed_glyphs_differ_in_weight_and_focus_but_not_in_ink(rng, digit):
    text = "3B85S39685E8"
    cells = [
        cv2.resize(lettering(c, 160, "DejaVuSansMono", int(rng.integers(0, 4))), (44, 60), interpolation=3)
        for c in text
    ]
    cells = [degraded(cell, f"blur {rng.uniform(0.3, 0.9)}", rng) for cell in cells]
    scene = degraded(np.pad(np.hstack(cells), 20, constant_values=255), "noise 4", rng)
    template = cv2.resize(lettering(digit, 160, "DejaVuSansMono", 1), (44, 60), interpolation=cv2.INTER_AREA)
    wanted = [(41.5 + 44 * index, 49.5) for index, character in enumerate(text) if character == digit]
    assert_at(imreg.match_all(template, scene, model="translation", effort="quick"), template, wanted, 1)


def test_plain_parts_that_differ_in_their_fine_detail(rng):
    def part():
        body = cv2.rectangle(np.full((90, 120), 210, np.float32), (16, 14), (103, 75), 110 + rng.uniform(-15, 15), -1)
        body = cv2.GaussianBlur(cv2.circle(body, (88, 30), 7, 50, -1), (0, 0), rng.uniform(4, 6))
        return body + cv2.GaussianBlur(rng.normal(0, 14, body.shape), (0, 0), 1.2)

    scene = cv2.resize(photograph("gravel"), (560, 420)) // 3
    places = [(30 + 180 * column, 20 + 135 * row) for row in range(3) for column in range(3)]
    for x, y in places:
        scene[y : y + 90, x : x + 120] = part()
    template = part().astype(np.uint8)
    assert_at(imreg.match_all(template, scene, model="translation"), template, np.add(places, (59.5, 44.5)), 2)


def test_parts_that_lie_across_each_other():
    clip = cv2.ellipse(np.full((160, 160), 255, np.uint8), (80, 80), (60, 60), 0, 130, 410, 0, 16, cv2.LINE_AA)
    cv2.circle(clip, (80, 36), 12, 0, -1, cv2.LINE_AA)
    matrices = [pose(clip, (130, 130), -25), pose(clip, (235, 150), -70), pose(clip, (150, 330), 15)]
    scene = np.min([255 - render(255 - clip, matrix, (440, 380)) for matrix in matrices], axis=0)
    assert_at(imreg.match_all(clip, scene), clip, [(130, 130), (235, 150), (150, 330)], 1)


def test_markers_printed_at_a_third_of_the_size_and_photographed_in_blue_light(rng):
    marker = np.full((160, 160), 255, np.uint8)
    for radius, tone in (78, 0), (62, 255), (46, 0), (30, 255), (14, 0):
        cv2.circle(marker, (80, 80), radius, tone, -1, cv2.LINE_AA)
    sheet, wanted = page(rng)[:400, :500].copy(), [(50, 50), (450, 55), (55, 350), (445, 345)]
    for place in wanted:
        paste(sheet, marker, pose(marker, place, 0, 0.32))
    scene = degraded(degraded(sheet, "blur 0.7", rng)[..., None] * np.array([0.72, 0.78, 0.86]) + 20, "noise 2", rng)
    assert_at(imreg.match_all(np.dstack([marker] * 3), scene, effort="quick"), marker, wanted, 1)


@pytest.mark.parametrize("side", [32, 48, 64, 71, 73, 96])
@pytest.mark.parametrize("name", ["astronaut", "chelsea"])
def test_a_small_crop_in_a_second_view(name, side):
    rng, image = np.random.default_rng([side, 1]), photograph(name)[:300, 60:400]
    template, corner = textured_crop(image[60:240, 60:280], side, rng)
    view = pose(image, (170, 150), 35, 0.85, (0.25, 0.1))
    scene = degraded(255 * (render(image, view, image.shape) / 255) ** 0.8, "noise 2", rng)
    result = imreg.match(template, scene)
    assert mean_error(matrix_of(result), corners(template), mapped(view, corners(template) + corner + 60)) < 1.5
    assert not imreg.match(template, photograph("coffee")[:300, :400], effort="quick")


def test_ink_that_exists_only_in_alpha():
    word = lettering("Ark9", 80)
    sheet = np.full((300, 520), 255, np.uint8)
    paste(sheet, word, matrix := pose(word, (370, 200), -35, 0.6))
    paste(sheet, other := lettering("Arb7", 80), pose(other, (130, 100), 20, 0.7))
    template, scene = (np.dstack([np.zeros_like(image)] * 3 + [255 - image]) for image in (word, sheet))
    result = imreg.match(template, scene)
    assert mean_error(matrix_of(result), corners(word), mapped(matrix, corners(word))) < 0.5
    assert result.warp()[1].sum() < 0.5 * result.outline.area  # what is transparent is still no pixel of the result


def test_tiles_at_different_focus_that_share_a_quarter(rng):
    def layer(blur):
        noise = cv2.GaussianBlur(rng.normal(size=(560, 1400)), (0, 0), blur)
        return noise / noise.std()

    coarse = layer(7)
    left, right = (coarse + 1.5 * layer(1.5) for _ in range(2))  # each focal plane has fine detail of its own
    result = imreg.match(right[40:, 600:], left[:520, :800], model="translation")
    assert result.corners[0] == pytest.approx([600, 40], abs=3)


@pytest.mark.parametrize("seed", range(4))
def test_of_two_alignments_of_a_form_the_greater_wins(seed):
    template = page(np.random.default_rng(5))
    moved = template.copy()
    moved[580:-27], moved[-27:] = template[607:], 255  # a line was cut, so the last third moved up
    moved = cv2.putText(moved, "Ann Other", (380, 880), cv2.FONT_HERSHEY_SCRIPT_SIMPLEX, 1.2, 0, 2)
    matrix = pose(template, (400, 500), 2, 1.05)
    result = imreg.match(template, 255 - render(255 - moved, matrix, (1000, 800)), seed=seed)
    assert mean_error(matrix_of(result), corners(template), mapped(matrix, corners(template))) < 2


@pytest.mark.parametrize("seed", range(3))
def test_two_pages_of_prose_in_one_font(seed):
    assert not imreg.match(*(image[:500] for image in page_pair(np.random.default_rng([9, seed]))))


def test_a_page_is_found_in_its_own_scan(rng):
    template = page(rng)
    matrix = pose(template, (400, 480), -4, 0.95, (0.03, 0))
    scan = degraded(255 - render(255 - template, matrix, (960, 800)), "noise 6", rng)
    assert (
        mean_error(matrix_of(imreg.match(template, scan)), corners(template), mapped(matrix, corners(template))) < 0.3
    )


def test_a_small_colour_photograph_needs_no_colour():
    image = skimage.data.astronaut()
    assert imreg.match(image[80:140, 190:250], image[..., [1, 2, 0]][:260, :400], effort="quick")


def test_two_masks_of_one_shape_are_aligned_though_they_differ():
    horse = (~skimage.data.horse() * 255).astype(np.uint8)
    other = cv2.circle(np.roll(horse, (6, -9), (0, 1)), (200, 130), 12, 0, -1)
    assert imreg.match(horse, other, model="translation").corners[0] == pytest.approx([-9, 6], abs=0.2)


def test_a_label_is_not_its_look_alike_even_with_no_room_around_it():
    label, alike = label_pair(np.random.default_rng(1), "digit", 40)
    assert imreg.match(label.drawn(GROUND), label.drawn(GROUND))
    assert not imreg.match(label.drawn(GROUND), alike.drawn(GROUND))
