"""Python has what the command has: `channel`, `smooth`, `exact` and `combine`. Volumes get a warning."""

import pickle
import warnings
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import imreg
from pipelines.data.scenes import photograph

GRAVEL, CAMERA = photograph("gravel"), photograph("camera")
SCENE = np.dstack([GRAVEL[:300, :300], CAMERA[100:400, 100:400], np.full((300, 300), 90, np.uint8)])
PART = np.dstack([SCENE[20:140, 30:150, 0], SCENE[60:180, 90:210, 1], SCENE[:120, :120, 2]])
SHIFTS = [(0, 0), (3, 1), (5, 4), (2, 7), (-3, 5)]
STACK = np.array([CAMERA[100 + y : 196 + y, 180 + x : 308 + x] for x, y in SHIFTS])


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("channel", "corner"), [(0, [30, 20]), (1, [90, 60])])
@pytest.mark.parametrize("given", [np.array, Image.fromarray, imreg.prepare])
def test_one_channel_steers_and_every_band_warps(channel, corner, given):
    result = imreg.match(given(PART), given(SCENE), channel=channel)
    assert result.corners[0] == pytest.approx(corner, abs=0.1) and result.score > 0.99
    assert np.array_equal(result.warp()[0][corner[1] :, corner[0] :][:120, :120], PART)


def test_match_all_and_a_grey_image_beside_one_with_bands():
    (copy,) = imreg.match_all(PART[..., 1], SCENE, channel=1, effort="quick")
    assert copy.corners[0] == pytest.approx([90, 60], abs=0.1)


@pytest.mark.parametrize("how", ["option", "prepared", "alpha"])
def test_masked_pixels_of_the_channel_do_not_steer(how):
    template = PART.copy()
    template[:, :80, 1] = SCENE[150:270, 20:100, 1]
    mask = np.zeros((120, 120), np.uint8)
    mask[:, 80:] = 255
    given = {"option": template, "prepared": imreg.prepare(template, mask=mask), "alpha": np.dstack([template, mask])}
    options = {"template_mask": mask if how == "option" else None, "model": "translation"}
    result = imreg.match(given[how], SCENE, channel=1, **options)
    assert result.corners[0] == pytest.approx([90, 60], abs=0.1) and result.warp()[1].sum() == 120 * 40


def test_what_another_band_lacks_does_not_matter():
    template = PART.astype(np.float32)
    template[..., 0] = np.nan
    assert imreg.match(template, SCENE, channel=1).corners[0] == pytest.approx([90, 60], abs=0.1)


@pytest.mark.parametrize(
    ("channel", "words"), [(3, "template: it has no channel 3"), (-1, "no channel -1"), ("red", "whole number")]
)
def test_a_channel_that_is_not_there_is_named(channel, words):
    with pytest.raises(imreg.InputError, match=words):
        imreg.match(PART, SCENE, channel=channel)


@pytest.mark.parametrize(("depth", "channel", "is_warned"), [(16, None, False), (17, None, True), (17, 3, False)])
def test_a_volume_gets_a_warning(depth, channel, is_warned):
    volume = np.dstack([CAMERA[100:196, 180:276]] * depth)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert imreg.match(volume[4:, 6:], volume, channel=channel)
    assert any("imreg is two-dimensional" in str(warning.message) for warning in said) == is_warned


@pytest.mark.parametrize("options", [{}, {"planarconfig": "contig"}])
def test_a_volume_in_a_file_gets_a_warning(run, options):
    volume = np.dstack([CAMERA[100:164, 180:244]] * 64) if options else STACK
    tifffile.imwrite("v.tif", volume, photometric="minisblack", **options)
    assert "imreg is two-dimensional" in run("match", "v.tif", "v.tif").err


@pytest.mark.parametrize(
    ("header", "depth", "left_out"),
    [
        ("x,y,z", "{0}", "z"),
        ("x [nm],y [nm],z [nm]", "{0}", "z [nm]"),
        ("POSITION_X,POSITION_Y,POSITION_Z", "{0}", "POSITION_Z"),
        ("axis-2,axis-1,axis-0", "{0}", "axis-0"),
        ("XM,YM,Slice", "{0}", "Slice"),
        ("x,y,z", "0.0", None),
        ("x,y,size", "{0}", None),
    ],
)
def test_a_third_coordinate_gets_a_warning(run, rng, header, depth, left_out):
    rows = (f"{x},{y},{depth.format(row)}" for row, (x, y) in enumerate(rng.uniform(0, 100, (12, 2))))
    Path("p.csv").write_text("\n".join([header, *rows]))
    result = run("match-points", "p.csv", "p.csv")
    assert result.status == 0 and ("two-dimensional" in result.err) == bool(left_out)
    assert not left_out or repr(left_out) in result.err


@pytest.mark.parametrize("given", [lambda frames: frames, iter, lambda frames: "s.tif"])
def test_smooth_is_the_commands(run, given):
    shake = [2, -2] * 4
    frames = np.array([GRAVEL[100 + y : 196 + y, 5 * step : 5 * step + 128] for step, y in enumerate(shake)])
    frames[-1] = 0
    tifffile.imwrite("s.tif", frames)
    *results, last = imreg.align_stack(given(frames), smooth=3, model="translation")
    lines = run("align", "s.tif", "--smooth", 3, "--model", "translation", "--out", "out", "--json").lines()
    assert np.allclose([result.matrix for result in results], [line["matrix"] for line in lines[:-1]])
    assert results[3].matrix[:2, 2] == pytest.approx([0, shake[3]], abs=0.1) and last.reason == lines[-1]["reason"]
    assert np.array_equal(results[3].warp(frames[3])[0], tifffile.imread("out/s.tif")[3])


@pytest.mark.parametrize(
    "options",
    [{"smooth": 0}, {"smooth": True}, {"smooth": 2, "reference": 1}, {"smooth": 2, "model": "deformable"}],
)
def test_smooth_refuses_what_the_command_refuses(options):
    with pytest.raises(imreg.InputError, match="smooth"):
        imreg.align_stack(STACK, **options)


def test_exact_refuses_a_frame_that_has_changed():
    frames = STACK[[0, 1, 1]]
    frames[1, 30:50, 50:70] = 255 - frames[1, 30:50, 50:70]
    options = {"model": "translation", "effort": "quick"}
    assert all(imreg.align_stack(frames, **options))
    assert list(map(bool, imreg.align_stack(frames, exact=True, **options))) == [True, False, True]


@pytest.mark.parametrize("method", ["mean", "median", "clipped"])
@pytest.mark.parametrize("has_channels", [False, True])
def test_combine_is_the_commands(run, rng, method, has_channels):
    frames = (STACK + rng.normal(0, 4, STACK.shape)).clip(0, 255).astype(np.uint8)
    data = np.stack([frames, frames // 2], axis=1) if has_channels else frames
    tifffile.imwrite("s.tif", data, imagej=True, metadata={"axes": "TCYX" if has_channels else "TYX"})
    assert run("align", "s.tif", "--model", "rigid", "--combine", method, "--output", "o.tif", "--jobs", 1).status == 0
    picture = imreg.combine(imreg.align_stack("s.tif", model="rigid"), method)
    written = tifffile.imread("o.tif")
    assert picture.dtype == np.float32
    assert np.allclose(picture, np.moveaxis(written, 0, -1) if has_channels else written, atol=0.01)


def test_combine_counts_only_what_was_found_and_is_in_view():
    frames = [*np.stack([STACK, STACK // 2, STACK // 3], axis=-1), np.zeros((96, 128, 3), np.uint8)]
    frames[2][40:43, 60:63] = 255
    results = pickle.loads(pickle.dumps(imreg.align_stack(frames, model="translation", channel=0)))
    assert np.array_equal(imreg.combine(results, "median"), frames[0])
    assert imreg.combine(results)[44, 65] == pytest.approx((4.0 * frames[0][44, 65] + 255) / 5)
    assert not imreg.combine(results[1:2])[:, :3].any()


def test_combine_takes_results_of_match_and_leaves_floats_missing():
    results = [imreg.match(frame / 255, STACK[0], model="translation") for frame in STACK[1:3]]
    picture = imreg.combine(results)
    assert np.isnan(picture[:, :3]).all() and np.allclose(picture[1:, 3:], STACK[0, 1:, 3:] / 255)


def test_combine_says_what_it_cannot_take():
    results = imreg.align_stack(STACK[:2], model="translation")
    mixed = imreg.align_stack([STACK[0], cv2.merge([STACK[1]] * 3)], model="translation")
    for given, method, words in (
        (results, "average", "unknown method"),
        (STACK, "mean", "results that align_stack returns"),
        (imreg.align_stack(iter(STACK[:2]), model="translation"), "mean", "iterator"),
        (mixed, "mean", "frame 1: it has 3 bands"),
        ([*results, *imreg.align_stack(STACK[:1, :50])], "mean", "different sizes"),
    ):
        with pytest.raises(imreg.InputError, match=words):
            imreg.combine(given, method)
    with pytest.raises(imreg.NotFoundError):
        imreg.combine([])
