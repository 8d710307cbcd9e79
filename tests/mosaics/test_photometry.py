"""Evening out brightness and colour does no harm."""

import cv2
import numpy as np
import pytest
from skimage import data

import imreg
from imreg.mosaics.overlap_cells import confirmed_share
from pipelines.data.grids import Grid
from tests.mosaics.made import prose

PHOTO = data.astronaut()
CORNERS = [(x, y) for y in (0, 212) for x in (0, 212)]


def pieces(image, corners=CORNERS, side=300):
    return [image[y : y + side, x : x + side] for x, y in corners]


@pytest.mark.parametrize(
    "whole",
    [PHOTO, data.camera().astype(np.uint16) * 257, PHOTO / np.float32(255), data.immunohistochemistry(), data.brick()],
    ids=["colour", "16 bits", "float", "brightfield", "bricks"],
)
def test_images_that_agree_stay_unchanged_to_the_bit(whole):
    assert np.array_equal(imreg.stitch(pieces(whole), CORNERS).render()[0], whole)


def test_noise_alone_changes_nothing_away_from_the_seams():
    grid = Grid.of(1, 3, 2, 200, 0.2, jitter=0.0)
    tiles = list(grid.tiles(noise=4))
    image = imreg.stitch(tiles, grid.stated).render()[0]
    assert np.array_equal(image[:155, :155], tiles[0][:155, :155])


def test_a_cast_that_the_subject_has_in_every_scan_is_kept(rng):
    """Each scan is yellower at its foot, and so is the paper itself."""
    paper = prose(rng, 300, 360) * np.float32(0.9)
    paper = np.hstack([paper, paper[::-1], paper[:, ::-1]]) * np.linspace((1, 1, 1), (1, 0.97, 0.85), 300)[:, None]
    paper = paper.astype(np.uint8)
    corners = [(x, 0) for x in range(0, 781, 195)]
    assert np.array_equal(imreg.stitch(pieces(paper, corners), corners).render()[0], paper)


def test_exposures_and_white_balances_meet_without_clipping():
    gains = np.array([(0.55, 0.55, 0.55), (1.0, 0.95, 0.85), (0.7, 0.75, 0.8), (0.9, 0.9, 0.9)])
    scene = PHOTO * 0.95
    shots = [np.rint(piece * gain).astype(np.uint8) for piece, gain in zip(pieces(scene), gains, strict=True)]
    image = imreg.stitch(shots, CORNERS).render()[0]
    ratios = cv2.blur(image * 1.0, (15, 15)) / cv2.blur(scene, (15, 15)).clip(1)
    lit = ratios[cv2.blur(scene, (15, 15)).min(axis=2) > 40]
    assert (lit.std(axis=0) < 0.02).all() and lit.mean(axis=0) == pytest.approx(
        np.exp(np.log(gains).mean(axis=0)), 0.03
    )


def test_a_short_exposure_keeps_its_sky_and_the_long_one_gives_way():
    ground = Grid.of(0, 1, 1, 1, 0).specimen(np.array([600.0, 600]), (300, 500))
    scene = np.dstack([ground * 0.4] * 3)
    scene[:150] = 150, 190, 235
    shots = [scene[:300].astype(np.uint8), (scene[200:] * 2.5).clip(0, 255).astype(np.uint8)]
    image = imreg.stitch(shots, [(0, 0), (0, 200)]).render()[0]
    sky = image[:100].reshape(-1, 3)
    assert sky.max() < 250 and np.abs(sky[:, 0] / sky[:, 2] - 150 / 235).max() < 0.02
    rows = (image[160:, :, 1] / scene[160:, :, 1].clip(1)).mean(axis=1)
    assert np.abs(np.diff(rows)).max() < 0.01


def test_a_slope_of_the_light_is_not_turned_into_a_ramp_across_the_mosaic():
    grid = Grid.of(5, 6, 1, 160, 0.2)
    tiles = [(tile * np.linspace(0.9, 1.1, 160)).astype(np.uint8) for tile in grid.tiles()]
    mosaic = imreg.stitch(tiles, grid.stated)
    truth = grid.specimen(grid.positions[0] - mosaic.map_points([0, 0], 0), mosaic.size)
    columns = mosaic.render()[0][10:-10, 2:-2].mean(axis=0) / truth[10:-10, 2:-2].mean(axis=0)
    assert np.abs(columns - 1).max() < 0.03


@pytest.mark.parametrize(
    ("factor", "noise", "share"), [(1, 0.1, 1), (0.5, 0.1, 0.5), (2, 0.1, 1), (-1, 0.1, 0), (1, 3, 0)]
)
def test_a_correction_is_made_as_far_as_it_is_confirmed(rng, factor, noise, share):
    predicted = rng.normal(size=1000)
    observed = factor * predicted + rng.normal(0, noise, 1000)
    assert confirmed_share(observed, predicted, np.ones(1000), 0.2) == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("name", ["mountain", "glacier"])
def test_real_panoramas_turn_and_are_not_burnt_out(datasets, name):
    mosaic = imreg.stitch(datasets / "sets/jobs" / name)
    (image, valid), (plain, _) = mosaic.render(), mosaic.render(blend=False)
    is_newly_clipped = ((image >= 254) & (cv2.dilate(plain, None) < 250)).any(axis=2)
    assert mosaic and mosaic.focal_length and is_newly_clipped[valid].mean() < 0.01


@pytest.mark.parametrize(("columns", "rows", "spread"), [(2, 1, 0.01), (2, 2, 0.025), (3, 3, 0.01)])
def test_small_grids_come_out_flat_too(columns, rows, spread):
    grid = Grid.of(6, columns, rows, 200, 0.15, jitter=0.0)
    y, x = np.mgrid[-1:1:200j, -1:1:200j]
    tiles = [(tile * (1 - 0.15 * (x * x + y * y))).astype(np.uint8) for tile in grid.tiles()]
    mosaic = imreg.stitch(tiles, grid.stated)
    truth = grid.specimen(grid.positions[0] - mosaic.map_points([0, 0], 0), mosaic.size)
    ratios = cv2.blur(mosaic.render()[0] * np.float32(1), (15, 15)) / cv2.blur(truth, (15, 15))
    assert np.log(ratios[10:-10, 10:-10]).std() < spread


def test_paper_that_is_clipped_in_one_photograph_meets_the_other_without_a_step(rng):
    page = prose(rng, 500, 300)
    page[:, 240:] = 255
    shots = [(page[:300] * 0.85).astype(np.uint8), page[200:]]
    margin = imreg.stitch(shots, [(0, 0), (0, 200)]).render()[0][:, 250:, 1].astype(int)
    assert np.abs(margin[4:] - margin[:-4]).max() <= 5
