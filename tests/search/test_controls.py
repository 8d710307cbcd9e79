"""`score`, `min_score`, `color`, `scales`, `angles`, `mirror` and `warnings`."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
import skimage.data
from PIL import Image

import imreg
from pipelines.data.graphics import Label
from pipelines.data.pairs import mapped, matrix_of, mean_error
from pipelines.data.scenes import corners, degraded, paste, photograph, pose, render

BLUE = Label("Send draft", (30, 110, 220), "button", "DejaVuSans", 36, 130)
WHITE = 255, 255, 255


def on_white(*labels):
    return np.vstack(
        [np.pad(label.drawn(WHITE), ((30, 30), (50, 50), (0, 0)), constant_values=255) for label in labels]
    )


@pytest.fixture(scope="module")
def three_copies():
    """Upright at scale 1, at 90 degrees and scale 0.7, and at -170 degrees and scale 1.5."""
    template, scene = photograph("astronaut")[60:160, 170:280], photograph("coffee").copy()
    for centre, degrees, scale in ((90, 90), 0, 1), ((250, 300), 90, 0.7), ((470, 130), -170, 1.5):
        paste(scene, template, pose(template, centre, degrees, scale))
    return imreg.prepare(template), imreg.prepare(scene)


@pytest.mark.parametrize("noise", [0, 15, 40])
@pytest.mark.parametrize("side", [48, 200])
def test_the_score_is_the_correlation_whichever_attempt_found_it(rng, side, noise):
    template = photograph("astronaut")[70 : 70 + side, 170 : 170 + side]
    scene = degraded(photograph("astronaut"), f"noise {noise}", rng)
    result = imreg.match(template, scene)
    pair = (cv2.GaussianBlur(a.astype(float), (0, 0), 0.6) for a in (template, scene[70 : 70 + side, 170 : 170 + side]))
    assert result.attempt.startswith("sift") == (side == 200)
    assert result.score == pytest.approx(np.corrcoef(*(image.ravel() for image in pair))[0, 1], abs=0.03)


def test_the_score_survives_a_change_of_sensor():
    image = photograph("astronaut")[::2, ::2]
    assert imreg.match(image, 255 - image).score > 0.9


def test_min_score_takes_the_place_of_the_verdict():
    template, scene = BLUE.drawn(WHITE), on_white(replace(BLUE, text="Save draft"))
    missed = imreg.match(template, scene, effort="quick")
    score, x, y = map(float, re.search(r"best score ([\d.]+), centred at x (\d+), y (\d+)", missed.reason).groups())
    assert not missed and score == pytest.approx(missed.score, abs=0.005) and 0.7 < score < 0.97
    assert (x, y) == pytest.approx((114.5, 47.5), abs=2)
    found = imreg.match(template, scene, effort="quick", min_score=score - 0.02)
    assert found.score >= score - 0.02 and "min_score" in found.warnings[0]
    assert "min_score" in imreg.match(template, scene, effort="quick", min_score=0.99).reason


def test_a_high_min_score_refuses_what_imreg_would_accept(rng):
    pair = photograph("camera")[100:300, 150:350], degraded(photograph("camera"), "noise 30", rng)
    score = imreg.match(*pair).score
    assert imreg.match(*pair, min_score=score - 0.01).warnings == ()
    assert not imreg.match(*pair, min_score=(1 + score) / 2, effort="quick")


@pytest.mark.parametrize("effort", ["quick", "thorough"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((30, 40), {}),
        ((150, 150), {"model": "translation"}),
        ((300, 320), {"model": "rigid"}),
        ((60, 60), {"scales": (1.5, 1.6), "angles": (40, 50), "color": True}),
        ((6, 7), {}),
    ],
)
def test_zero_always_answers(shape, options, effort):
    template, scene = skimage.data.astronaut()[100:, 150:][: shape[0], : shape[1]], skimage.data.chelsea()[:200, :240]
    result = imreg.match(template, scene, min_score=0, effort=effort, **options)
    assert result and 0 <= result.score <= 1 and result.warnings and np.isfinite(result.corners).all()
    if "scales" in options:
        assert 1.5 - 1e-6 <= result.scale <= 1.6 + 1e-6 and 40 - 1e-6 <= result.angle <= 50 + 1e-6


def test_colour_matters_for_a_graphic_unless_it_is_turned_off():
    template, scene = BLUE.drawn(WHITE), on_white(replace(BLUE, colour=(40, 160, 70)))
    assert "color=False" in imreg.match(template, scene, effort="quick").reason
    assert not imreg.match(template, scene, effort="quick", min_score=0.5)
    assert imreg.match(template, scene, effort="quick", color=False).score > 0.98


def test_colour_matters_for_a_photograph_only_on_request():
    image = skimage.data.astronaut()
    template, tinted = image[150:350, 50:250], image[..., [1, 0, 2]]
    assert imreg.match(template, tinted) and imreg.match(template, image, color=True)
    assert "another colour" in imreg.match(template, tinted, color=True, effort="quick").reason


@pytest.mark.parametrize(
    "mix", ["BGR scene", "BGR template", "grey scene", "grey scene as RGB", "grey template", "grey template as RGB"]
)
def test_programs_that_mix_their_arrays_still_find_the_template(mix):
    images = {"template": BLUE.drawn(WHITE), "scene": on_white(BLUE)}
    kind, role, *again = mix.split()
    images[role] = images[role][..., ::-1] if kind == "BGR" else cv2.cvtColor(images[role], cv2.COLOR_RGB2GRAY)
    images[role] = np.dstack([images[role]] * 3) if again else images[role]
    result = imreg.match(**images, effort="quick")
    assert result.corners[0] == pytest.approx([50, 30], abs=0.3) and result.score > 0.9
    assert bool(result.warnings) == (kind == "BGR")


def test_red_is_not_blue_where_the_order_is_known():
    swapped = replace(BLUE, colour=BLUE.colour[::-1])
    assert not imreg.match(Image.fromarray(BLUE.drawn(WHITE)), Image.fromarray(on_white(swapped)), effort="quick")
    (copy,) = imreg.match_all(BLUE.drawn(WHITE), on_white(swapped, BLUE), effort="quick")
    assert copy.corners[0] == pytest.approx([50, 126], abs=0.3)


@pytest.mark.parametrize(
    ("limits", "wanted"),
    [
        ({}, [0.7, 1, 1.5]),
        ({"scales": (0.5, 0.8)}, [0.7]),
        ({"scales": (1, 1)}, [1]),
        ({"scales": (1.03, 1.45)}, []),
        ({"angles": (170, 200)}, [1.5]),
        ({"angles": (-5, 95)}, [0.7, 1]),
        ({"angles": (3, 87)}, []),
    ],
)
def test_scales_and_angles_limit_the_answer(three_copies, limits, wanted):
    results = imreg.match_all(*three_copies, effort="quick", **limits)
    assert sorted(result.scale for result in results) == pytest.approx(wanted, abs=0.02)
    low, high = limits.get("scales", (0, 9))
    assert all(low - 1e-9 <= result.scale <= high + 1e-9 for result in results)
    assert all(
        result.angle == pytest.approx({7: 90, 10: 0, 15: -170}[round(10 * result.scale)], abs=1) for result in results
    )


def test_a_near_miss_of_the_limits_says_so(three_copies):
    assert "outside the limits" in imreg.match(*three_copies, scales=(1.1, 1.3), effort="quick").reason


def test_scales_reach_beyond_the_usual_range():
    template = cv2.resize(BLUE.drawn(WHITE), None, fx=6, fy=6, interpolation=cv2.INTER_CUBIC)
    scene = np.pad(on_white(BLUE), ((0, 500), (0, 500), (0, 0)), constant_values=255)
    assert imreg.match(template, scene, scales=(0.15, 0.2)).scale == pytest.approx(1 / 6, rel=0.02)


@pytest.mark.parametrize(("side", "model"), [(40, "similarity"), (220, "homography"), (220, "rigid")])
def test_a_mirror_image(side, model):
    template = photograph("astronaut")[80 : 80 + side, 180 : 180 + side]
    scene, degrees = photograph("coffee").copy(), 0 if side < 50 else 25
    matrix = pose(template, (300.2, 200.4), degrees) @ np.array([[-1, 0, side - 1], [0, 1, 0], [0, 0, 1]])
    paste(scene, template, matrix)
    assert "mirror=True" in imreg.match(template, scene, model=model, effort="quick").reason
    result = imreg.match(template, scene, model=model, mirror=True)
    assert result.mirrored and (result.angle, result.scale) == pytest.approx((degrees, 1), abs=0.5)
    assert mean_error(result.matrix, corners(template), mapped(matrix, corners(template))) < 0.3
    assert mapped(result.matrix, result.template_points) == pytest.approx(result.scene_points, abs=1.5)
    assert result.transform(corners(template)) == pytest.approx(result.corners)
    warped, valid = result.warp()
    assert valid.sum() == pytest.approx(side**2, rel=0.1) and np.abs(warped.astype(int) - scene)[valid].mean() < 6
    assert not imreg.match(template, photograph("astronaut"), model=model, mirror=True).mirrored


def test_a_model_that_is_too_simple_is_told_and_bounded(sample):
    result, points = (
        imreg.match(sample.template, sample.scene, model="similarity"),
        corners(np.array(Image.open(sample.template))),
    )
    error = mean_error(result.matrix, points, mapped(sample.matrix, points))
    assert 5 < error <= result.uncertainty < 1.5 * error
    assert len(result.warnings) == 1 and "homography" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "linear", "named"),
    [
        ("translation", [[1, 0], [0, 1]], None),
        ("translation", [[0.9997, -0.025], [0.025, 0.9997]], "rigid"),
        ("rigid", [[1.03, 0], [0, 1.03]], "similarity"),
        ("similarity", [[1.03, 0], [0, 1.03]], None),
        ("similarity", [[1, 0.05], [0, 1]], "affine"),
    ],
)
def test_the_warning_names_the_simplest_model_that_fits(rng, model, linear, named):
    template, matrix = photograph("astronaut")[:260, 120:380], np.eye(3)
    matrix[:2] = np.column_stack([linear, (40.3, 30.6)])
    result = imreg.match(template, degraded(render(template, matrix, (340, 360)), "noise 3", rng), model=model)
    assert [warning.split()[1] for warning in result.warnings] == [named] * bool(named)
    assert mean_error(matrix_of(result), corners(template), mapped(matrix, corners(template))) < result.uncertainty


def test_point_sets_get_a_score_and_the_same_warning(rng):
    ours = rng.uniform(0, 500, (200, 2))
    theirs = ours[:150] @ np.array([[1, 0.012], [0, 1]]) + rng.normal(0, 0.05, (150, 2))
    assert "affine" in imreg.match_points(ours, theirs).warnings[0]
    result = imreg.match_points(ours, theirs, model="affine")
    assert result.warnings == () and result.score > 0.95 and not result.mirrored


def test_an_ambiguous_match_has_a_warning(three_copies):
    assert "ambiguous" in imreg.match(*three_copies).warnings[0]


@pytest.mark.parametrize(
    "options",
    [
        {"min_score": 1.5},
        {"min_score": "high"},
        {"min_score": float("nan")},
        {"color": "yes"},
        {"mirror": None},
        {"scales": 2},
        {"scales": (2, 1)},
        {"scales": (0, 1)},
        {"scales": (2, 3), "model": "rigid"},
        {"angles": "12"},
        {"angles": (170, -170)},
        {"angles": (10, 20), "model": "translation"},
    ],
    ids=str,
)
def test_a_slip_in_a_control_is_refused(sample, options):
    with pytest.raises(imreg.InputError, match=next(iter(options))):
        imreg.match(sample.template, sample.scene, **options)


def test_the_flags(run, tmp_path):
    paths = tmp_path / "template.png", tmp_path / "scene.png"
    Image.fromarray(BLUE.drawn(WHITE)).save(paths[0])
    Image.fromarray(on_white(replace(BLUE, colour=(40, 160, 70)))[:, ::-1]).save(paths[1])
    flags = "--effort", "quick", "--scales", "0,9:1.1", "--angles", "-5:5", "--mirror", "--json"
    assert "--no-color" in run("match", *paths, *flags).lines()[0]["reason"]
    (line,) = run("match", *paths, *flags, "--no-color").lines()
    assert (line["found"], line["mirrored"], line["warnings"]) == (True, True, []) and line["score"] > 0.98
    lenient = run("match", *paths, "--effort", "quick", "--min-score", "0")
    assert lenient.status == 0 and "warning: it was accepted only for min_score" in lenient.err
    assert [run("match", *paths, *bad).status for bad in (["--scales", "2"], ["--min-score", "80"])] == [2, 2]


def test_align_does_an_image_again_when_a_control_changes(run, sample, tmp_path):
    arguments = "align", sample.scene, sample.template, "--out", tmp_path, "--jobs", 1
    assert "1 aligned" in run(*arguments).out
    assert "1 not found, 0 unreadable (0 from" in run(*arguments, "--scales", "2:3", "--effort", "quick").out
    for _ in range(2):  # the second time from the journal
        assert "the homography model fits" in run(*arguments, "--model", "similarity").err
