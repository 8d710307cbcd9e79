"""`align --combine`, against the scene that the frames were made from, and against NumPy."""

from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile

from imreg.sequences import combining
from pipelines.data.footage import night_burst

FRAMES, TRUTH, TRAIL = night_burst(np.random.default_rng(3), 16, 200)
INNER, ALIGN = np.s_[15:-15, 15:-15], ("--model", "translation", "--jobs", 1)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("method", "gain", "has_trail"), [("clipped", 3.8, False), ("median", 3.1, False), ("mean", 3.8, True)]
)
def test_the_noise_falls_by_the_root_of_the_number_and_the_trail_goes(run, method, gain, has_trail):
    tifffile.imwrite("burst.tif", FRAMES)
    result = run("align", "burst.tif", *ALIGN, "--interpolation", "cubic", "--combine", method, "--output", "one.tif")
    assert result.status == 0 and "of 16 frames" in result.err
    errors, trail = (tifffile.imread("one.tif") - TRUTH)[INNER], TRAIL[INNER]
    assert 6 / errors[~trail].std() > gain
    assert errors[trail].mean() > 4 if has_trail else abs(errors[trail].mean()) < 1
    assert sorted(path.name for path in Path().iterdir()) == ["burst.tif", "one.tif"]


@pytest.mark.parametrize("count", [1, 2, 5, 12])
def test_the_statistics_are_numpys_in_any_chunks(rng, tmp_path, monkeypatch, count):
    monkeypatch.setattr(combining, "CHUNK", 1)
    layers = rng.normal(size=(count, 23, 31, 3)).astype(np.float32)
    layers[rng.random(layers.shape) < 0.3] = np.nan
    for method, truth in ("mean", np.ma.mean), ("median", np.ma.median):
        found = combining.combined(iter(layers), method, 0, tmp_path)
        np.testing.assert_allclose(found, truth(np.ma.masked_invalid(layers), axis=0).filled(np.nan), atol=1e-6)


def test_clipping_keeps_a_signal_that_is_less_than_one_step(rng, tmp_path):
    layers = (rng.random((20, 100, 100)) < 0.2).astype(np.float32)
    assert combining.combined(layers, "clipped", 1, tmp_path).mean() == pytest.approx(layers.mean(), abs=1e-4)


def test_a_quiet_band_is_clipped_beside_noisy_ones(rng, tmp_path):
    layers = rng.normal(0, (100, 100, 1), (15, 30, 30, 3))
    layers[4, 10:14, :, 2] += 200
    assert np.abs(combining.combined(layers, "clipped", 0, tmp_path)[..., 2]).max() < 1.5


def test_only_valid_pixels_of_found_frames_count_and_so_does_the_reference(run, rng):
    clean = np.rint(TRUTH).astype(np.uint8)
    views = [np.dstack([np.roll(clean, 7 * step, 1)] * 3 + [np.full_like(clean, 255)]) for step in range(3)]
    views[1][50:90, 50:90] = 0
    for index, view in enumerate([*views, rng.integers(0, 256, views[0].shape, np.uint8) | 1]):
        cv2.imwrite(f"{index}.png", view)
    command = "align", "0.png", "1.png", "2.png", "3.png", *ALIGN, "--effort", "quick", "--combine", "mean"
    result = run(*command, "--out", "out", "--output", "out/one.png")
    assert result.status == 1 and "of 3 frames" in result.err
    one = cv2.imread("out/one.png", cv2.IMREAD_UNCHANGED)
    assert one.dtype == np.uint16 and np.array_equal(one, np.dstack([clean * np.uint16(257)] * 3))
    result = run(*command, "--out", "out", "--output", "one.jpg", "--crop")
    assert "8 bits" in result.err and cv2.imread("one.jpg").shape == (200, 186, 3)


def test_channels_stay_channels_and_fits_keeps_its_header(run):
    fits = pytest.importorskip("astropy.io.fits")
    stack = FRAMES[:4].astype(np.uint16)
    metadata = {"axes": "TCYX", "unit": "um"}
    tifffile.imwrite("c.tif", np.stack([stack, 200 * stack], axis=1), imagej=True, resolution=(2, 2), metadata=metadata)
    fits.PrimaryHDU(200 * stack, fits.Header({"OBJECT": "M 13"})).writeto("c.fits")
    for name in "c.tif", "c.fits":
        assert run("align", name, *ALIGN, "--combine", "mean", "--output", f"one-{name}").status == 0
    bands, (plane, header) = tifffile.imread("one-c.tif"), fits.getdata("one-c.fits", header=True)
    assert np.allclose(bands[1], 200 * bands[0], 1e-4) and np.allclose(plane, bands[1], 0.01)
    assert header["OBJECT"] == "M 13" and header["BITPIX"] == -32


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_what_all_frames_lack_stays_missing_and_a_map_keeps_its_scale(run, dtype):
    rasterio, place = pytest.importorskip("rasterio"), (10, 0, 5e5, 0, -10, 4e6)
    image, mask = TRUTH.astype(dtype), np.ones(TRUTH.shape, bool)
    mask[50:60, 50:60] = False
    for name in "a.tif", "b.tif":
        with rasterio.open(name, "w", "GTiff", 200, 200, 1, "EPSG:32633", rasterio.Affine(*place), dtype) as file:
            file.write(np.where(mask, image, np.nan) if dtype == "float32" else image, 1)
            file.scales = [1e-4]
            if dtype == "uint16":
                file.write_mask(mask)
    assert run("align", "a.tif", "b.tif", *ALIGN, "--combine", "median", "--output", "one.tif").status == 0
    with rasterio.open("one.tif") as file:
        assert np.array_equal((file.read_masks(1) > 0) & np.isfinite(file.read(1)), mask)
        assert file.scales == (1e-4,) and file.transform[:6] == place


def test_hot_pixels_do_not_pin_the_first_frames(run, rng):
    sky, hot = np.zeros((300, 300), np.float32), tuple(rng.integers(0, 240, (2, 150)))
    sky[tuple(rng.integers(0, 300, (2, 40)))] = rng.uniform(3e3, 3e4, 40)
    sky, shifts = cv2.GaussianBlur(sky, (0, 0), 1.5) + 500, np.arange(3)[:, None] * (1.3, 0.7)
    frames = np.array([cv2.getRectSubPix(sky, (240, 240), (140 + x, 140 + y)) for x, y in shifts])
    frames += rng.normal(0, 20, frames.shape)
    frames[:, *hot] = rng.uniform(3e3, 6e4, 150)
    tifffile.imwrite("burst.tif", frames.astype(np.uint16), photometric="minisblack")
    lines = run("align", "burst.tif", *ALIGN, "--combine", "mean", "--output", "one.tif", "--json").lines()
    assert np.array([line["corners"][0] for line in lines]) == pytest.approx(shifts, abs=0.25)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("burst.tif", "--combine", "mean"), "go together"),
        (("burst.tif",), "--out"),
        (("burst.tif", "--combine", "mean", "--output", "burst.tif"), "burst.tif"),
        (("burst.tif", "--combine", "mean", "--output", "one.png"), "float32"),
        (("volumes.tif", "--combine", "mean", "--output", "one.tif"), "several depths"),
    ],
)
def test_refusals_come_before_any_work(run, arguments, words):
    tifffile.imwrite("burst.tif", FRAMES.astype(np.float32))
    tifffile.imwrite("volumes.tif", FRAMES.reshape(8, 2, 200, 200), imagej=True, metadata={"axes": "TZYX"})
    result = run("align", *arguments)
    assert result.status == 2 and words in result.err and not result.out
