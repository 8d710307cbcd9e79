"""The model and the canvas: a pan's projection and horizon, `crop`, `mask` and `--alpha`."""

import io
import json
from itertools import combinations_with_replacement
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.spatial.transform import Rotation

import imreg
from imreg.images.reading import read_raster
from imreg.mosaics.cropping import largest_rectangle
from imreg.mosaics.lens import focal_length_of
from pipelines.data.grids import Grid
from tests.mosaics.made import views_from

GRID = Grid.of(4, 3, 2, 160, 0.2)
TILES = list(GRID.tiles())


@pytest.fixture
def tiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for index, tile in enumerate(TILES):
        cv2.imwrite(f"{index}.png", tile)
    return "?.png"


def pan(degrees, pitch=0.0, **lens):
    return views_from([Rotation.from_euler("YX", (angle, pitch), True).as_matrix() for angle in degrees], **lens)


def with_exif(view, **tags):
    exif, file = Image.Exif(), io.BytesIO()
    numbers = {"mm": 0x920A, "film": 0xA405, "resolution": 0xA20E, "unit": 0xA210, "width": 0xA002, "height": 0xA003}
    exif[0x8769] = {numbers[name]: value for name, value in tags.items()}
    Image.fromarray(view).save(file, "jpeg", exif=exif, quality=95)
    return file.getvalue()


@pytest.mark.parametrize(
    ("tags", "pixels"),
    [
        ({"film": 43}, 497),
        ({"mm": 5.0, "resolution": 2540.0}, 500),
        ({"mm": 5.0, "resolution": 10_000.0, "unit": 3, "width": 4000, "height": 3000}, 500),  # shrunk since
        ({"mm": 5.0}, None),
        ({"film": 0, "mm": 0.0, "resolution": 2540.0}, None),
    ],
)
def test_the_focal_length_of_exif(tags, pixels):
    found = focal_length_of(read_raster(with_exif(np.zeros((300, 400), np.uint8), **tags), "image")[1])
    assert found == pytest.approx(pixels, abs=1)


def test_exif_settles_a_zoom_and_a_wrong_one_is_overruled():
    wide, long = pan([0], focal=300.0)[0][0], pan([20], focal=300.0, size=(200, 150))[0][0]
    long = cv2.resize(long, (240, 180), interpolation=cv2.INTER_CUBIC)
    mosaic = imreg.stitch([with_exif(wide, film=43), with_exif(long, film=52)])
    assert mosaic.model == "cylinder" and mosaic.seams[0].error < 0.5
    cropped = imreg.stitch([with_exif(view, film=100) for view in pan([0, 30, 60])[0]])
    assert cropped.focal_length == pytest.approx(220, 0.03)


def test_a_pan_whose_views_do_not_quite_fit_is_still_no_bow_tie():
    views = pan(range(0, 61, 15), focal=400.0, size=(320, 240))[0]
    zoomed = [
        cv2.warpAffine(view, cv2.getRotationMatrix2D((160, 120), 0, 1.003 + 0.003 * (-1) ** index), (320, 240))
        for index, view in enumerate(views)
    ]
    assert imreg.stitch(zoomed).model == "cylinder"


def test_the_horizon_is_level_though_the_camera_looks_up():
    views, matrices = pan([0, 35, 70, 105], pitch=12)
    mosaic = imreg.stitch(views)
    on_horizon = [(np.sin(angle), 0, np.cos(angle)) for angle in np.radians([0, 35, 70, 105])]
    pixels = [np.linalg.solve(matrix, ray) for matrix, ray in zip(matrices, on_horizon, strict=True)]
    assert np.ptp([mosaic.map_points(pixel[:2] / pixel[2], image)[1] for image, pixel in enumerate(pixels)]) < 1.5


@pytest.mark.parametrize("seed", range(5))
def test_the_largest_rectangle_is_that_of_brute_force(seed):
    mask = np.random.default_rng(seed).random((9, 11)) < 0.8
    rows, columns = (list(combinations_with_replacement(range(side + 1), 2)) for side in mask.shape)
    windows = (mask[top:bottom, left:right] for top, bottom in rows for left, right in columns)
    left, top, width, height = largest_rectangle(mask)
    assert mask[top : top + height, left : left + width].all()
    assert width * height == max(window.size for window in windows if window.all())


def test_a_crop_is_the_largest_covered_window_of_the_picture():
    mosaic = imreg.stitch(pan([0, 35, 70], pitch=8)[0])
    (whole, valid), (part, is_covered) = mosaic.render(), mosaic.render(crop=True)
    left, top, width, height = largest_rectangle(valid)
    assert is_covered.all() and np.array_equal(part, whole[top : top + height, left : left + width])


def test_a_cropped_mosaic_is_saved_with_its_canvas(run, tiles):
    result = run("stitch", tiles, "--output", "out.tif", "--crop", "--save", "m.json", "--json")
    written, mosaic = tifffile.imread("out.tif"), imreg.load("m.json")
    assert result.lines()[0]["size"] == list(written.shape[::-1]) and written.min() > 0
    truth = GRID.specimen(GRID.positions[0] - mosaic.map_points([0, 0], 0), mosaic.size)
    assert np.abs(written - truth).mean() < 3


@pytest.mark.parametrize(("output", "dtype", "bands"), [("m.png", "u1", 1), ("m.tif", "u2", 3), ("m.ome.tif", "u1", 3)])
def test_alpha_is_opaque_just_where_an_image_lies(run, tiles, output, dtype, bands):
    for index, tile in enumerate(TILES):
        cv2.imwrite(f"{index}.png", np.dstack([tile.astype(dtype)] * bands))
    assert run("stitch", tiles, "--output", "a" + output, "--alpha", "--save", "m.json").status == 0
    raster, (image, valid) = read_raster(Path("a" + output), "image")[1], imreg.load("m.json").render()
    assert raster.alpha == raster.bands - 1 and np.array_equal(raster.samples[..., -1], valid * np.iinfo(dtype).max)
    assert np.array_equal(raster.samples[..., 0], np.atleast_3d(image)[..., 0])


def test_a_mask_keeps_pixels_out_of_the_links_and_the_picture_and_is_saved(run, tiles):
    mask = np.full((160, 160), 255, np.uint8)
    mask[60:100, 60:] = 0
    cv2.imwrite("mask.bmp", mask)
    for index, tile in enumerate(TILES):
        cv2.imwrite(f"{index}.png", np.where(mask, tile.clip(max=230), 255))
    assert run("stitch", tiles, "--output", "out.tif", "--mask", "mask.bmp", "--save", "m.json").status == 0
    mosaic = imreg.load("m.json")
    image, valid = mosaic.render()
    (x, y), (covered, _) = np.rint(mosaic.map_points([[80, 80], [150, 80]], 0)).astype(int)
    assert np.array_equal(image, tifffile.imread("out.tif")) and image.max() < 245
    assert not valid[y, x] and valid[y, covered] and mosaic.render(crop=True)[1].all()
    assert np.array_equal(imreg.stitch(tiles, mask=mask > 0).render()[0], image)
    Path("m.json").write_text(json.dumps(json.loads(Path("m.json").read_text()) | {"mask": "AAAA"}))
    with pytest.raises(imreg.InputError, match=r"m\.json.*mask is damaged"):
        imreg.load("m.json")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--output", "m.jpg", "--alpha"), "m.jpg: this format has no transparency"),
        (("--output", "m.tif", "--mask", "small.bmp"), "small.bmp: the mask is 20 x 10"),
        (("--output", "m.tif", "--mask", "black.bmp"), "black.bmp: the mask leaves out every pixel"),
        (("--output", "black.bmp", "--mask", "black.bmp"), "black.bmp"),
    ],
)
def test_refusals(run, tiles, options, words):
    cv2.imwrite("small.bmp", np.ones((10, 20), np.uint8))
    cv2.imwrite("black.bmp", np.zeros((160, 160), np.uint8))
    result = run("stitch", tiles, *options)
    assert result.status == 2 and words in result.err
