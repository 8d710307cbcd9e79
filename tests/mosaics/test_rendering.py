"""A mosaic's pixels, against the specimen that its tiles were cut from."""

import cv2
import numpy as np
import pytest

import imreg
from pipelines.data.grids import Grid

GRID = Grid.of(3, 4, 3, 200, 0.2)
TILES = list(GRID.tiles(noise=0))


@pytest.fixture(scope="module")
def mosaic():
    return imreg.stitch(TILES, GRID.stated)


@pytest.fixture(scope="module")
def truth(mosaic):
    return GRID.specimen(GRID.positions[0] - mosaic.map_points([0, 0], 0), mosaic.size)


def test_tiles_that_agree_come_out_as_they_are(mosaic, truth):
    image, valid = mosaic.render()
    assert image.dtype == np.uint8 and image.shape == mosaic.size[::-1] and not image[~valid].any()
    assert np.sqrt(np.square(image - truth)[valid].mean()) < 1.5


def test_gains_and_shading_are_evened_out(mosaic, truth):
    def stripes(blend):
        image = mosaic.render(list(GRID.tiles(shading=0.3)), blend=blend)[0]
        ratio = np.log(
            cv2.blur(image * np.float32(1), (9, 9))[20:-20, 20:-20] / cv2.blur(truth, (9, 9))[20:-20, 20:-20]
        )
        plane = np.column_stack([np.argwhere(np.isfinite(ratio)), np.ones(ratio.size)])  # a slope may be the specimen's
        return np.std(ratio.ravel() - plane @ np.linalg.lstsq(plane, ratio.ravel())[0])

    assert stripes(blend=True) < 0.015 and stripes(blend=False) > 0.07


def test_what_has_moved_shows_whole_or_not_at_all(mosaic, truth):
    tiles = [tile.copy() for tile in TILES]
    cv2.circle(tiles[5], (180, 100), 7, 255, -1)  # in the middle of its overlap with the next
    x, y = np.rint(mosaic.map_points([180, 100], 5)).astype(int)
    window = np.s_[y - 4 : y + 5, x - 4 : x + 5]
    shown = mosaic.render(tiles)[0][window]
    assert shown.min() > 240 or np.abs(shown - truth[window]).max() < 10


def test_without_blending_each_value_is_a_sample_of_one_tile(mosaic):
    labels = [np.arange(40_000, dtype=np.int32).reshape(200, 200) + 40_000 * index for index in range(12)]
    image, valid = mosaic.render(labels, blend=False, fill=-1)
    assert image.dtype == np.int32 and (image[~valid] == -1).all()
    tile, (y, x) = image // 40_000, np.divmod(image % 40_000, 200)
    for index in range(12):
        places = mosaic.map_points(np.argwhere(tile == index)[:, ::-1], None, index)
        assert np.abs(places - np.column_stack([x[tile == index], y[tile == index]])).max() < 0.51


@pytest.mark.parametrize(("dtype", "bands"), [(np.uint16, 5), (np.float32, 2), (np.int16, 3), (np.float64, 1)])
def test_depth_and_bands_are_kept(mosaic, truth, dtype, bands):
    weights = 20.0 * np.arange(1, bands + 1)
    image, valid = mosaic.render([(tile[..., None] * weights).astype(dtype).squeeze() for tile in TILES])
    assert image.dtype == dtype and np.atleast_3d(image).shape[2] == bands
    assert np.abs(np.atleast_3d(image) / weights - truth[..., None])[valid].mean() < 1.5


def test_a_hole_is_filled_by_a_neighbour_or_left_out(mosaic, truth):
    tiles = [tile.astype(np.float32) for tile in TILES]
    tiles[5][90:110, 90:] = np.nan
    image, valid = mosaic.render(tiles)
    (x, y), (covered, _) = np.rint(mosaic.map_points([[100, 100], [185, 100]], 5)).astype(int)
    assert np.isnan(image[y, x]) and not valid[y, x] and valid[y, covered] and np.abs(image - truth)[valid].max() < 25


def test_one_channel_steers(rng):
    tiles = [np.dstack([rng.integers(0, 60_000, tile.shape), tile]).astype(np.uint16) for tile in TILES[:2]]
    found = imreg.stitch(tiles, channel=1).map_points([0, 0], 1, 0)
    assert found == pytest.approx(GRID.positions[1] - GRID.positions[0], abs=0.1)


def test_other_images_must_fit_the_places(mosaic):
    for images, words in (
        (TILES[1:], "12 images, not 11"),
        ([*TILES[1:], TILES[0][1:]], "200 x 199"),
        ([*TILES[1:], TILES[0].astype(np.uint16)], "uint16"),
    ):
        with pytest.raises(imreg.InputError, match=words):
            mosaic.render(images)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_notebook_shows_a_small_picture(tmp_path, dtype):
    grid = Grid.of(0, 3, 1, 1000, 0.1)
    mosaic = imreg.stitch([tile.astype(dtype) for tile in grid.tiles()], grid.stated)
    data = mosaic._repr_png_()
    shown = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)
    whole = cv2.resize(mosaic.render()[0], shown.shape[::-1], interpolation=cv2.INTER_AREA)
    assert len(data) < 400_000 and np.corrcoef(shown[5:-5].ravel(), whole[5:-5].ravel())[0, 1] > 0.97
    mosaic.save(tmp_path / "m.json")
    assert imreg.load(tmp_path / "m.json")._repr_png_() is None  # the arrays are gone


def test_what_two_other_images_outvote_does_not_show():
    scene = GRID.specimen(np.array([600.0, 600]), (300, 200)).clip(0, 255).astype(np.uint8)
    views = [scene[:, left : left + 200].copy() for left in (0, 50, 100)]
    views[1][80:120, 80:120] //= 3  # a shadow in the very middle of its view
    image = imreg.stitch(views, [(0, 0), (50, 0), (100, 0)]).render()[0]
    assert np.abs(image - scene.astype(int)).max() <= 2
