"""For any pair: how it is framed, which image comes first, and what is added to both, change no answer."""

import cv2
import numpy as np
import pytest

import imreg
from pipelines.data.graphics import Label, label_pair
from pipelines.data.scenes import board, corners, degraded, photograph, pose, render, star_field

GROUND = 243, 243, 246
KINDS = "photograph", "board", "planet", "stars", "other sensor"


def subject(kind, rng):
    """A noiseless picture of 360 x 360 pixels."""
    if kind == "board":
        return board(rng, 360)
    if kind == "stars":
        places, fluxes = rng.uniform(0, 360, (70, 2)), 500 + 600 * rng.pareto(2.0, 70)
        return cv2.convertScaleAbs(star_field(rng, places, fluxes, (360, 360)), alpha=0.2, beta=-190)
    if kind == "planet":
        disc = cv2.circle(np.zeros((360, 360), np.uint8), rng.integers(140, 220, 2).tolist(), 45, 1, -1)
        return cv2.GaussianBlur(disc * (120 + photograph("camera")[100:460, 100:460] // 3), (0, 0), 3)
    return cv2.resize(photograph(str(rng.choice(["astronaut", "coffee", "chelsea"]))), (360, 360), interpolation=3)


def two_frames(kind, seed):
    """Two noisy crops of one subject, and the shift from the first to the second."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    image, (x, y) = subject(kind, rng), rng.integers(7, 30, 2)
    second = 255 - image if kind == "other sensor" else image
    return (
        degraded(image[y : y + 320, x : x + 320], "noise 2", rng),
        degraded(second[:320, :320], "noise 2", rng),
        (x, y),
    )


def tolerance(kind):
    """A soft disc hardly fixes its angle. The shifts are 10 px or more."""
    return 2.5 if kind == "planet" else 1


def miss(result, shift):
    """At the middle of the frame, where every subject has something to show."""
    return np.linalg.norm(result.map_points([160, 160]) - 160 - shift) if result else np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_padding_the_scene_or_cutting_it_changes_no_answer(kind):
    template, scene, shift = two_frames(kind, 0)
    padded = np.pad(scene, 120, constant_values=np.median(scene[[0, -1]]))
    for framed, offset in (scene, 0), (padded, 120), (scene[2:, 2:], -2):
        assert miss(imreg.match(template, framed), np.add(shift, offset)) < tolerance(kind)


@pytest.mark.parametrize("framing", [0, 2, -2, 40], ids=lambda margin: f"margin {margin}")
@pytest.mark.parametrize("seed", range(2))
def test_no_framing_lets_a_look_alike_pass_or_loses_the_label(seed, framing):
    label, alike = (each.drawn(GROUND) for each in label_pair(np.random.default_rng([4, seed]), "digit", 40))

    def framed(image):
        return image[:, :framing] if framing < 0 else np.pad(image, [(framing,) * 2] * 2 + [(0, 0)], "edge")

    assert imreg.match(label, framed(label), effort="quick") and not imreg.match(label, framed(alike), effort="quick")


def test_a_look_alike_on_a_photograph_is_no_match():
    wanted, alike = (
        Label(text, (30, 110, 220), "button", "DejaVuSans", 36, 130) for text in ("Save draft", "Send draft")
    )
    scene = np.dstack([photograph("coffee")[:200, :300]] * 3)
    scene[80:116, 90:220] = alike.drawn(GROUND)
    assert not imreg.match(wanted.drawn(GROUND), scene) and imreg.match(alike.drawn(GROUND), scene)


@pytest.mark.parametrize("kind", KINDS)
def test_exchanging_the_images_inverts_the_answer(kind):
    first, second, _ = two_frames(kind, 1)
    second = render(second, pose(second, (160, 160), 3 * (kind != "planet"), 1), second.shape)
    there, back = imreg.match(first, second), imreg.match(second, first)
    points = 160 + (corners(first) - 160) / (8 if kind == "planet" else 2)
    assert back.map_points(there.map_points(points)) == pytest.approx(points, abs=1)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_a_noisy_dark_border_does_not_move_the_answer(kind, rng):
    *frames, shift = two_frames(kind, 2)
    border = np.pad(np.zeros((270, 270), bool), 25, constant_values=True)
    dark = rng.normal(8, 3, (320, 320)).clip(0)  # the same in both, as a sensor's is
    assert miss(imreg.match(*(np.where(border, dark, frame).astype(np.uint8) for frame in frames)), shift) < tolerance(
        kind
    )


@pytest.mark.parametrize("seed", range(4))
def test_defects_do_not_move_the_answer_and_are_outlined(seed):
    template, scene, shift = two_frames("board", seed)
    spots = np.array([(70, 80), (230, 110), (140, 240)]) + np.random.default_rng(seed).integers(-15, 15, (3, 2))
    for x, y in spots.tolist():
        disc = cv2.circle(np.zeros_like(scene), (x, y), 7, 1, -1) > 0
        scene[disc] = 255 - scene[disc]
    result = imreg.match(template, scene)
    assert miss(result, shift) < 0.3 and result.warnings == (result.warnings[0],) and "3 places" in result.warnings[0]
    centres = result.differences.reshape(-1, 2, 2).mean(axis=1)
    assert np.linalg.norm(centres[:, None] - spots, axis=2).min(axis=0).max() < 3


@pytest.mark.parametrize("pattern", ["grain", "hot pixels", "banner"])
@pytest.mark.parametrize("kind", ["photograph", "planet", "stars"])
def test_what_is_fixed_to_the_sensor_is_not_the_scene(kind, pattern, rng):
    *frames, shift = two_frames(kind, 3)
    fixed = np.abs(rng.normal(0, 9, (320, 320))) * (pattern == "grain")
    if pattern == "hot pixels":
        fixed = cv2.dilate(200.0 * (rng.random((320, 320)) < 0.002), np.ones((2, 2)))
    elif pattern == "banner":
        fixed = cv2.putText(
            np.zeros((320, 320), np.uint8), "CAM 2 2024-05-01", (8, 26), cv2.FONT_HERSHEY_SIMPLEX, 0.9, 255, 2
        )
    result = imreg.match(*((frame + fixed.astype(float)).clip(0, 255).astype(np.uint8) for frame in frames))
    assert miss(result, shift) < tolerance(kind) or (result and result.ambiguous and kind == "stars")


def test_a_passer_by_is_not_the_scene(rng):
    frames = [degraded(photograph("coffee"), "noise 3", rng) for _ in "ab"]
    for frame, left in zip(frames, (60, 300), strict=True):
        frame[100:280, left : left + 200] = photograph("astronaut")[40:220, 130:330]
    assert miss(imreg.match(*frames), (0, 0)) < 0.1


def test_a_soft_planet_in_fixed_grain_is_followed_through_a_stack(rng):
    image, shifts = subject("planet", rng), rng.integers(0, 20, (6, 2))
    grain = np.abs(rng.normal(0, 3, (320, 320)))
    frames = [degraded(image[y : y + 320, x : x + 320] + grain, "noise 1", rng) for x, y in shifts]
    results = imreg.align_stack(frames, model="translation")
    assert max(miss(result, shift - shifts[0]) for result, shift in zip(results, shifts, strict=True)) < 1
