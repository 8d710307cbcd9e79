"""`exact`, `region`, `overlap` and `differences`; and that the warnings are true."""

import json
import re
from dataclasses import replace

import cv2
import numpy as np
import pytest

import imreg
from imreg.images.reading import read_picture
from imreg.report.match_plot import match_figure
from imreg.verify.verdict import is_exact_by_default
from pipelines.data.bends import bent
from pipelines.data.graphics import Label
from pipelines.data.scenes import board, corners, degraded, photograph, pose, render

WHITE = 255, 255, 255
SAVE = Label("Save draft", (30, 110, 220), "button", "DejaVuSans", 36, 130)


def padded(image):
    return np.pad(image, ((30, 30), (50, 50), (0, 0)), constant_values=255)


@pytest.fixture
def boards(rng):
    """A good board, and the same moved by (12, 7) with a spot at (150, 120) of the scene."""
    good = board(rng, 420)
    scene, disc = (
        np.pad(good, ((7, 0), (12, 0)), "edge"),
        cv2.circle(np.zeros((427, 432), np.uint8), (150, 120), 8, 1, -1),
    )
    return good, np.where(disc, 255 - scene, scene)


def test_a_label_need_not_be_exact_if_the_user_says_so():
    template, scene = SAVE.drawn(WHITE), padded(replace(SAVE, text="Send draft").drawn(WHITE))
    assert "exact=False" in imreg.match(template, scene, effort="quick").reason
    result = imreg.match(template, scene, exact=False)
    assert result.corners[0] == pytest.approx([50, 30], abs=2) and "differ" in result.warnings[-1]
    assert 60 < result.differences[0, 0] < result.differences[0, 2] < 130  # within the first word


def test_a_board_or_a_photograph_must_be_exact_if_the_user_says_so(boards):
    assert imreg.match(*boards) and "must match whole" in imreg.match(*boards, exact=True, effort="quick").reason
    template, scene = photograph("astronaut")[50:250, 130:330], photograph("astronaut").copy()
    assert imreg.match(template, scene, exact=True)
    scene[120:150, 200:240] = 0
    assert imreg.match(template, scene) and not imreg.match(template, scene, exact=True, effort="quick")


def test_a_region_chooses_between_copies_and_keeps_the_scenes_coordinates():
    template = photograph("astronaut")[30:230, 130:330]
    scene = np.pad(np.hstack([template, template]), 20)
    for region, left in ((0, 0, 230, 240), 20), ((210.5, -5, 9999, 240), 220):
        result = imreg.match(template, scene, region=region)
        assert result.corners[0] == pytest.approx([left, 20], abs=0.1) and not result.ambiguous
        assert result.scene_points == pytest.approx(result.template_points + np.array([left, 20]), abs=0.5)
        assert result.warp()[0].shape == scene.shape and result.overlap == 1
        assert imreg.match(template, scene, region=region, initial=result).attempt == "initial"
    assert len(imreg.match_all(template, scene, region=(0, 0, 230, 240), effort="quick")) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"region": (0, 0, 9)},
        {"region": (9, 0, 3, 9)},
        {"region": "0099"},
        {"region": (5e3, 0, 6e3, 9)},
        {"exact": "yes"},
    ],
    ids=str,
)
def test_a_slip_is_refused(sample, options):
    with pytest.raises(imreg.InputError, match=next(iter(options))):
        imreg.match(sample.template, sample.scene, **options)


def test_the_overlap_is_the_share_of_the_template_in_the_scene(tmp_path):
    result = imreg.match(photograph("gravel")[:300, 100:500], photograph("gravel")[:, :400])
    result.save(tmp_path / "r.json")
    assert result.overlap == pytest.approx(0.75, abs=0.005) == imreg.load(tmp_path / "r.json").overlap
    assert result.differences.shape == (0, 4) and imreg.match(np.zeros((9, 9)), photograph("gravel")).overlap == 0
    with pytest.raises(imreg.ImregError, match="holds no images"):
        _ = imreg.load(tmp_path / "r.json").differences


def test_differences_come_strongest_first_also_in_a_region_and_a_mirror(boards):
    template, scene = boards
    scene[300:330, 200:230] = 255 - scene[300:330, 200:230]
    result = imreg.match(template[:, ::-1], scene, region=(10, 5, 432, 427), mirror=True)
    assert result.differences.reshape(-1, 2, 2).mean(axis=1) == pytest.approx(np.array([[215, 315], [150, 120]]), abs=3)


def test_the_command_writes_prints_and_draws_the_differences(run, boards, tmp_path):
    paths = tmp_path / "good.png", tmp_path / "scene.png"
    for path, image in zip(paths, boards, strict=True):
        cv2.imwrite(str(path), image)
    files = "--differences", tmp_path / "d.png", "--report", tmp_path / "r.html"
    (line,) = run("match", *paths, *files, "--region", "0,0,400,400", "--no-exact", "--json").lines()
    mask = cv2.imread(str(tmp_path / "d.png"), cv2.IMREAD_UNCHANGED)
    assert mask.shape == boards[1].shape and np.argwhere(mask).mean(axis=0) == pytest.approx([120, 150], abs=1.5)
    assert len(line["differences"]) == 1 and line["overlap"] == pytest.approx(1, abs=0.01)
    assert 'class="differs"' in (tmp_path / "r.html").read_text()
    assert "differences" not in json.loads(run("match", *paths, "--json").out)
    place = re.search(r"in 1 place; most at x (\d+), y (\d+)", run("match", *paths).out)
    assert [int(value) for value in place.groups()] == pytest.approx([150, 120], abs=1)
    assert [
        run("match", *paths, *flags).status for flags in (["--exact", "--effort", "quick"], ["--region", "1,2"])
    ] == [1, 2]
    assert "differences" in [text.get_text() for text in match_figure([imreg.match(*boards)]).legends[0].get_texts()]


def test_a_plot_draws_no_graphs_or_matches_that_there_were_none_of():
    result = imreg.match(SAVE.drawn(WHITE), padded(SAVE.drawn(WHITE)))
    assert [text.get_text() for text in match_figure([result]).legends[0].get_texts()] == ["the template's outline"]


def test_a_wrong_start_does_not_make_a_plain_copy_a_mirrored_one():
    template, start = photograph("coffee")[20:320, 150:450], [[1, 0, 300], [0, 1, 200]]
    result = imreg.match(template, photograph("coffee"), mirror=True, initial=start)
    assert not result.mirrored and result.corners[0] == pytest.approx([150, 20], abs=0.1)


@pytest.mark.parametrize(("width", "is_warned"), [(30, True), (400, False)])
def test_corners_far_from_all_evidence_get_a_warning(rng, width, is_warned):
    template = np.full((300, 1600), 128, np.uint8)
    template[140 - width // 4 : 170 + width // 4, :width] = photograph("gravel")[: 30 + width // 4 * 2, :width]
    template[:, width:] += (rng.random((300, 1600 - width)) < 0.5).astype(np.uint8)
    matrix = pose(template, (820, 190), 1, 1.0, (0.02, 0))
    result = imreg.match(template, degraded(render(template, matrix, (400, 1700)), "noise 4", rng), initial=matrix)
    assert any("uncertain" in text for text in result.warnings) == is_warned == (result.uncertainty > 32)


def test_a_bend_is_named_as_one_and_not_as_depth():
    pair = bent(np.random.default_rng(2), "field", 25)
    assert [("deformable" in text) for text in imreg.match(pair.template, pair.scene).warnings] == [True]


def test_a_fixed_camera_sees_no_depth_in_things_that_move(rng):
    frames = [photograph("coffee").copy() for _ in "ab"]
    for row, step in enumerate((9, 17, 26)):
        for frame, left in zip(frames, (150, 150 + step), strict=True):
            frame[20 + 125 * row : 130 + 125 * row, left : left + 300] = photograph("gravel")[125 * row :][:110, :300]
    assert not any("depth" in text for text in imreg.match(*frames, initial=np.eye(3)).warnings)


def test_a_thin_strip_earns_no_advice_of_a_homography(rng):
    shading = np.linspace(0.6, 1, 280)
    left, right = (degraded(photograph("grass")[:400, x : x + 280] * shading, "noise 14", rng) for x in (0, 232))
    result = imreg.match(right, left, model="translation")
    assert result.corners[0] == pytest.approx([232, 0], abs=0.3) and result.warnings == ()


def test_a_sliver_at_the_border_does_not_win_by_its_score():
    template, scene = photograph("camera")[100:260, 150:310].copy(), photograph("coffee")[:300, :300].copy()
    scene[70:230, 60:220] = cv2.addWeighted(template, 0.5, photograph("gravel")[:160, :160], 0.5, 0)[::-1]
    scene[:160, :3] = template[:, -3:]
    assert imreg.match(template, scene, min_score=0, model="translation").overlap > 0.5


def test_zero_answers_by_geometry_alone_too():
    result = imreg.match(
        photograph("camera")[:200, :200], photograph("gravel")[:300, :300], min_score=0, geometry_only=True
    )
    assert result and result.warnings and np.isfinite(result.map_points(corners(np.empty((200, 200))))).all()


@pytest.mark.parametrize(("name", "is_exact"), [("label", True), ("halftone", False), ("soft disc", False)])
def test_only_a_sharp_and_simple_graphic_is_exact_by_default(name, is_exact):
    disc = cv2.GaussianBlur(cv2.circle(np.zeros((100, 100), np.uint8), (50, 50), 20, 200, -1), (0, 0), 2)
    halftone = np.where(photograph("gravel")[:150, :150] > 127, 255, 0).astype(np.uint8)
    template = {"label": SAVE.drawn(WHITE), "halftone": halftone, "soft disc": disc}[name]
    assert is_exact_by_default(read_picture(template)) == is_exact
