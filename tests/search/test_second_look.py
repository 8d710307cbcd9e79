"""Two things move, and the answer is held to what it leaves unexplained."""

import json

import cv2
import numpy as np
import pytest
import skimage.data

import imreg
from imreg.report.match_plot import match_figure
from pipelines.data.scenes import degraded, photograph
from pipelines.data.sets import load_cases

SIDE = 480


def in_a_dish(rng, specimen, centre, degrees):
    """A round specimen of 150 px in a dish whose rim is far bolder. Also the matrix from the specimen."""
    frame = np.full((SIDE, SIDE), 128, np.uint8)
    for radius, shade in (225, 255), (218, 0), (211, 230), (204, 40):
        cv2.circle(frame, (240, 240), radius, shade, 3, cv2.LINE_AA)
    matrix = cv2.getRotationMatrix2D((75, 75), degrees, 1)
    matrix[:, 2] += np.subtract(centre, 75)
    disc = cv2.circle(np.zeros((150, 150), np.float32), (75, 75), 72, 1, -1)
    faint = 0.3 * (specimen[:150, :150] - specimen[:150, :150].mean()) * disc
    frame = (frame + cv2.warpAffine(faint, matrix, (SIDE, SIDE))).clip(0, 255).astype(np.uint8)
    return degraded(frame, "noise 1", rng), np.vstack([matrix, [0, 0, 1]])


@pytest.mark.parametrize(("name", "degrees"), [("gravel", 15), ("grass", 130)])
def test_a_specimen_wins_against_its_dish(rng, name, degrees):
    template, ours = in_a_dish(rng, photograph(name), (300, 170), 0)
    scene, theirs = in_a_dish(rng, photograph(name), (190, 300), degrees)
    result = imreg.match(template, scene, model="rigid")
    points = np.array([[40, 60, 1], [110, 90, 1]])
    assert result.map_points(points @ ours[:2].T) == pytest.approx(points @ theirs[:2].T, abs=0.5)
    assert not result.ambiguous


def test_a_fish_scale_wins_against_its_well_which_is_its_alternative(datasets):
    case = next(case for case in load_cases("fresh") if case["name"] == "fish-scale-h8")
    points, truth = np.hsplit(np.array(case["points"]), 2)
    result = imreg.match(case["template"], case["scene"], model="rigid")
    assert np.abs(result.map_points(points) - truth).mean() < 1
    assert result.alternatives[0].map_points([256, 256]) == pytest.approx([256, 256], abs=2)


def test_another_specimen_in_the_same_dish_is_no_match(rng):
    template, scene = (in_a_dish(rng, photograph(name), (250, 230), 0)[0] for name in ("gravel", "grass"))
    result = imreg.match(template, scene, model="rigid")
    assert not result and "only outlines" in result.reason
    assert "only a part" in imreg.match(template, scene, model="rigid", min_score=0.1).warnings[0]


def two_parts(split):
    """The left part moves by 14 px across, and the right one by 20 px down."""
    ground = np.hstack([photograph("gravel")[:360], photograph("grass")[:360]])[:, 256:768]
    ground = cv2.GaussianBlur(ground, (0, 0), 1)
    return ground[20:340, 20:480], np.hstack([ground[20:340, 6 : 6 + split], ground[:320, 20 + split : 480]])


@pytest.mark.parametrize(("split", "is_ambiguous"), [(230, True), (320, False)])
def test_a_second_motion_is_an_alternative_and_ambiguous_if_as_large(split, is_ambiguous):
    result = imreg.match(*two_parts(split), model="translation")
    shifts = [each.matrix[:2, 2].round().tolist() for each in (result, *result.alternatives)]
    assert sorted(shifts) == [[0, 20], [14, 0]] and result.ambiguous == is_ambiguous
    assert is_ambiguous or shifts[0] == [14, 0]


def test_the_start_says_which_of_two_motions_is_meant():
    for shift in (14, 0), (0, 20):
        start = np.array([[1, 0, shift[0] + 2], [0, 1, shift[1] - 2], [0, 0, 1]])
        result = imreg.match(*two_parts(230), model="translation", initial=start)
        assert result.matrix[:2, 2] == pytest.approx(shift, abs=0.2) and not result.ambiguous


def test_a_plain_match_has_no_alternatives(sample):
    assert imreg.match(sample.template, sample.scene).alternatives == ()
    assert imreg.match(photograph("camera")[10:, 6:], photograph("camera")).alternatives == ()


def test_a_passer_by_is_no_reason_for_doubt(rng):
    frames = [degraded(photograph("coffee"), "noise 3", rng) for _ in "ab"]
    for frame, left in zip(frames, (60, 300), strict=True):
        frame[100:280, left : left + 200] = photograph("astronaut")[40:220, 130:330]
    result = imreg.match(*frames)
    assert result.matrix == pytest.approx(np.eye(3), abs=0.1) and not result.ambiguous and not result.warnings


def test_the_json_the_saved_file_and_the_plot_have_the_alternatives(run, tmp_path):
    for name, image in zip(("a.png", "b.png"), two_parts(320), strict=True):
        cv2.imwrite(str(tmp_path / name), image)
    paths = tmp_path / "a.png", tmp_path / "b.png"
    printed = json.loads(run("match", *paths, "--model", "translation", "--json", "--save", tmp_path / "r.json").out)
    (other,) = printed["alternatives"]
    assert np.array(other["matrix"])[:2, 2] == pytest.approx([0, 20], abs=0.2)
    assert imreg.load(tmp_path / "r.json").alternatives[0].matrix == pytest.approx(np.array(other["matrix"]))

    axes = match_figure([imreg.match(*paths, model="translation")]).axes[0]
    assert {"alternatives", "not explained"} <= set(axes.get_legend_handles_labels()[1])
    left, right, _, _ = axes.images[1].get_extent()
    shaded = (axes.patches[0].get_path().vertices[:, 0] - left) / (right - left) * 460
    assert shaded.min() > 300 and shaded.max() > 440


def test_a_bend_follows_a_sliding_part_or_says_that_it_does_not():
    result = imreg.match(*two_parts(300), model="deformable")
    errors = np.abs(result.map_points([[100, 150], [400, 150]]) - [[114, 150], [400, 170]]).max(axis=1)
    assert errors.min() < 1
    assert errors.max() < 1 or any("slid" in warning for warning in result.warnings)


@pytest.mark.parametrize("mirror", [False, True])
def test_a_small_moon_in_a_huge_black_frame_is_searched_at_its_own_size(rng, mirror):
    disc = cv2.circle(np.zeros((160, 160), np.uint8), (80, 80), 70, 1, -1)
    moon = disc * (110 + cv2.resize(skimage.data.moon(), (160, 160), interpolation=cv2.INTER_AREA) // 2)
    places = [cv2.getRotationMatrix2D((80, 80), degrees, 1) for degrees in (0, 7)]
    places[0][:, 2] += 2100, 700
    places[1][:, 2] += 900, 1500
    template, scene = (cv2.warpAffine(moon, place, (3000, 2000)) for place in places)
    ours, theirs = (np.array([[40, 40, 1], [120, 100, 1]]) @ place.T for place in places)
    if mirror:
        template, ours = template[:, ::-1], ours * (-1, 1) + (2999, 0)
    result = imreg.match(template, scene, mirror=mirror)
    assert result.map_points(ours) == pytest.approx(theirs, abs=0.5)
    assert result.map_points(result.template_points) == pytest.approx(result.scene_points, abs=1)


@pytest.mark.parametrize("zoom", [5, 8])
def test_a_view_from_much_closer_is_found(rng, zoom):
    scene = skimage.data.hubble_deep_field()[:800, :1000]
    scene[300:550, 400:650] = cv2.resize(skimage.data.astronaut(), (250, 250), interpolation=cv2.INTER_AREA)
    side = round(500 / zoom * 512 / 250)
    template = cv2.resize(skimage.data.astronaut()[40 : 40 + side, 130 : 130 + side], (500, 500))
    result = imreg.match(template, degraded(scene, "noise 3", rng))
    assert 1 / result.scale == pytest.approx(zoom, rel=0.03)
