"""Where `stitch` puts images, against the known places of made ones and the ties of real ones."""

import cv2
import numpy as np
import pytest

import imreg
from imreg.mosaics.adjustment import adjusted
from imreg.mosaics.links import Link
from imreg.verify.measure import Evidence
from pipelines.data.grids import Grid
from pipelines.data.scenes import photograph
from pipelines.studies.mosaics import FLOORS, cases, seam_errors
from tests.mosaics.made import views_from

GRID = Grid.of(0, 3, 2, 200, 0.2)
TILES = list(GRID.tiles())


def misses(mosaic, positions):
    """Each placed image's distance from its true place, as seen from the first."""
    placed = np.flatnonzero(mosaic.placed)
    found = np.array([mosaic.map_points([0, 0], image, placed[0]) for image in placed])
    return np.linalg.norm(found - (positions[placed] - positions[placed[0]]), axis=1)


@pytest.mark.parametrize("seed", range(2))
def test_shuffled_tiles_with_shading_need_nothing_else(seed):
    grid, order = Grid.of(seed, 3, 3, 200, 0.15), np.random.default_rng(seed).permutation(9)
    mosaic = imreg.stitch(np.array(list(grid.tiles(shading=0.3)))[order])
    assert mosaic and mosaic.model == "translation" and not mosaic.warnings
    assert misses(mosaic, grid.positions[order]).max() < 0.2
    assert len(mosaic.seams) >= 12  # the loops are closed


def test_with_positions_a_strip_of_16_px_is_enough():
    grid = Grid.of(1, 3, 2, 400, 0.04, jitter=0.0)
    rough = grid.positions + np.random.default_rng(0).uniform(-8, 8, (6, 2))
    mosaic = imreg.stitch(list(grid.tiles()), rough)
    assert not mosaic.implied.any() and misses(mosaic, grid.positions).max() < 0.3


@pytest.mark.parametrize("noise", [0, 3])
def test_a_blank_tile_lies_where_its_neighbours_imply(rng, noise):
    grid = Grid.of(2, 3, 2, 200, 0.2, jitter=0.0)
    tiles = list(grid.tiles())
    tiles[5] = rng.normal(120, noise, (200, 200)).astype(np.uint8)
    mosaic = imreg.stitch(tiles, 1.05 * grid.stated)  # the stage's steps are 5 % too long
    assert mosaic and mosaic.implied.tolist() == [False] * 5 + [True] and "image 5" in mosaic.warnings[0]
    assert misses(mosaic, grid.positions).max() < 1


@pytest.mark.parametrize("fault", [(10, 10), (1, -1)])
def test_wrong_positions_are_set_aside(fault):
    mosaic = imreg.stitch(TILES, GRID.stated * fault)
    assert "check the positions" in mosaic.warnings[0] and misses(mosaic, GRID.positions).max() < 0.2


def test_strays_and_separate_groups_are_named():
    other = list(Grid.of(5, 2, 1, 200, 0.3).tiles())
    mosaic = imreg.stitch([*TILES, photograph("camera")[:200, 150:350], *other])
    assert not mosaic and mosaic.groups == [[0, 1, 2, 3, 4, 5], [7, 8], [6]]
    assert "image 7, image 8" in mosaic.warnings[0] and "image 6 overlaps no other" in mosaic.warnings[1]
    with pytest.raises(imreg.NotFoundError, match="image 6"):
        mosaic.map_points([0, 0], 6)


@pytest.mark.parametrize("positions", [None, GRID.stated[:2]])
def test_two_unrelated_images_are_no_mosaic(positions):
    mosaic = imreg.stitch([TILES[0], TILES[5]], positions)
    assert not mosaic.placed.any()
    with pytest.raises(imreg.NotFoundError):
        mosaic.render()


@pytest.mark.parametrize("positions", [None, GRID.stated])
def test_dust_and_a_scale_bar_do_not_pull_tiles_together(rng, positions):
    dust = np.ones((200, 200), np.float32)
    for centre in rng.integers(0, 200, (25, 2)).tolist():
        cv2.circle(dust, centre, 3, 0.2, -1)
    tiles = [(tile * cv2.GaussianBlur(dust, (0, 0), 1)).astype(np.uint8) for tile in GRID.tiles(shading=0.4)]
    for tile in tiles:
        cv2.putText(tile, "|--| 50 um", (50, 140), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255, 2)
    mosaic = imreg.stitch(tiles, positions)
    assert mosaic and misses(mosaic, GRID.positions).max() < 0.5


@pytest.mark.parametrize(("error", "is_kept"), [(3.0, True), (40.0, False)])
def test_a_link_that_its_loops_contradict_is_dropped(rng, error, is_kept):
    positions, links = Grid.of(0, 3, 3, 200, 0.2).positions, []
    for first, second in [(a, b) for a in range(9) for b in (a + 1, a + 3) if b < 9 and (b - a == 3 or b % 3)]:
        points, is_false = rng.uniform(160, 200, (20, 2)), (first, second) == (3, 4)
        ends = points + positions[first] - positions[second] + rng.normal(0, 0.1, (20, 2)) + error * is_false
        links.append(
            Link(first, second, points, ends, Evidence(150.0 if is_false else 60.0, 0.9, 0.1, 0.9), "keypoints")
        )
    solution = adjusted(np.full((9, 2), 200), links, None)
    assert ((3, 4) in [link[:2] for link in solution.links]) == is_kept
    found = np.array([solution.layout.between(np.zeros(2), image, 0) for image in range(9)])
    assert np.abs(found - positions + positions[0]).max() < (1.0 if is_kept else 0.1)


PLACES = np.array([(5, 5), (160, 2), (298, 12), (0, 158), (148, 149), (310, 163)])
STAGE = np.array([(x, y) for y in (0, 150) for x in (0, 150, 300)])


def cut(image, rng):
    return [
        (image[y : y + 200, x : x + 200] + rng.normal(0, 3, (200, 200))).clip(0, 255).astype("u1") for x, y in PLACES
    ]


@pytest.mark.parametrize(("positions", "model"), [(None, None), (None, "translation"), (STAGE, None)])
def test_bricks_are_not_joined_at_a_wrong_course(rng, positions, model):
    mosaic = imreg.stitch(cut(photograph("brick"), rng), positions, model)
    assert mosaic and misses(mosaic, PLACES).max() < 0.7 and not any("repeats" in w for w in mosaic.warnings)


@pytest.mark.parametrize("positions", [None, STAGE])
def test_a_periodic_pattern_gets_a_warning_and_positions_settle_it(rng, positions):
    mosaic = imreg.stitch(cut(np.tile(photograph("gravel")[100:140, 100:140], (13, 13)), rng), positions)
    assert any("pattern repeats" in warning for warning in mosaic.warnings)
    assert positions is None or misses(mosaic, PLACES).max() < 0.3


@pytest.mark.parametrize("shift", [(0, 0), (0.4, -0.3), (2, 1), (2.6, 0), (3.4, 0), (5, 0)])
def test_two_nearly_identical_tiles_overlap_and_not_at_a_look_alike(rng, shift):
    coins = photograph("coins")
    moved = cv2.warpAffine(coins, np.column_stack([np.eye(2), shift]), coins.shape[::-1], flags=cv2.INTER_CUBIC)
    tiles = [(tile[10:-10, 10:-10] + rng.normal(0, 2, (283, 364))).clip(0, 255).astype("u1") for tile in (coins, moved)]
    assert imreg.stitch(tiles).map_points([0, 0], 0, 1) == pytest.approx(shift, abs=0.1)


def test_turned_scans_are_rigid_and_tilted_views_a_plane():
    specimen, corners = GRID.specimen(np.array([600.0, 600]), (700, 400)), np.array([[0.0, 0], [239, 0], [0, 239]])
    for tilt, model in (0.0, "rigid"), (4e-4, "homography"):
        matrices = []
        for index, degrees in enumerate((0, 8, -6, 4)):
            matrix = np.vstack([cv2.getRotationMatrix2D((120, 120), degrees, 1), [0, tilt * (-1) ** index, 1]])
            matrices.append(np.array([[1, 0, 40 + 120 * index], [0, 1, 70], [0, 0, 1]]) @ matrix)
        views = [cv2.warpPerspective(specimen, np.linalg.inv(m), (240, 240)).astype(np.uint8) for m in matrices]
        mosaic = imreg.stitch(views)
        truth = cv2.perspectiveTransform(corners[None], np.linalg.inv(matrices[2]) @ matrices[1])[0]
        assert mosaic.model == model and np.abs(mosaic.map_points(corners, 1, 2) - truth).max() < 0.7


def turning_views(angles, axis=(0.0, 1, 0)):
    return views_from([cv2.Rodrigues(np.radians(angle) * np.array(axis))[0] for angle in angles])


def test_a_full_circle_closes_and_gives_the_focal_length(rng):
    views, matrices = turning_views(rng.permutation(10) * 36)
    mosaic = imreg.stitch(views)
    assert mosaic and mosaic.model == "cylinder" and len(mosaic.seams) == 10
    assert mosaic.focal_length == pytest.approx(220, abs=0.5) and mosaic.size[0] == pytest.approx(1382, abs=3)
    for first, second, *_ in mosaic.seams:
        truth = cv2.perspectiveTransform(np.array([[[119.5, 40]]]), np.linalg.inv(matrices[second]) @ matrices[first])
        assert np.abs(mosaic.map_points([119.5, 40], first, second) - truth).max() < 0.5
    assert mosaic.render()[1][mosaic.size[1] // 2].all()


def test_a_view_of_the_pole_is_refused_on_a_cylinder_and_fits_a_sphere():
    views = [*turning_views(range(0, 81, 20), axis=(1.0, 0, 0))[0], *turning_views(range(35, 180, 35))[0]]
    with pytest.raises(imreg.InputError, match=r"absurdly large.*sphere"):
        imreg.stitch(views, model="cylinder")
    mosaic = imreg.stitch(views)
    assert mosaic and mosaic.model == "sphere"
    assert mosaic.size[1] == pytest.approx(220 * (np.pi / 2 + np.arctan(90 / 220)), 0.05)


def test_positions_that_are_far_apart_are_refused():
    with pytest.raises(imreg.InputError, match=r"absurdly large.*unit"):
        imreg.stitch([*TILES, np.zeros((200, 200), np.uint8)], [*GRID.stated, (1e6, 1e6)])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([],), "1 to 10,000"),
        ((TILES[0],), "list of images"),
        ((TILES, GRID.stated[:5]), "6 rows"),
        ((TILES, GRID.stated * np.nan), "finite"),
        ((TILES, None, "plane"), "homography"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(imreg.InputError, match=words):
        imreg.stitch(*arguments)


@pytest.mark.parametrize("name", ["speckle", "zircon", "section", "cells-narrow", "cells-shaded", "parrington"])
def test_real_mosaics(datasets, name):
    case = next(case for case in cases(seed=2) if case["name"] == name)
    mosaic = imreg.stitch(case["paths"], case["rough"])
    assert np.flatnonzero(~mosaic.placed).tolist() == case["strays"]
    median, worst = (FLOORS[name] + 0.4, 5) if name in FLOORS else (0.3, 1)
    assert np.median(errors := seam_errors(case, mosaic)) < median and max(errors) < worst
