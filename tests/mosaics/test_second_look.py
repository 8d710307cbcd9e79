"""What is fixed in the frame, and look-alikes: neither may link, and neither may spoil the picture."""

import cv2
import numpy as np
import pytest

import imreg
from imreg.mosaics import placing
from imreg.mosaics.fixed import fixed_pattern
from pipelines.data.grids import Grid
from tests.mosaics.made import drawing, prose, rows_alike, screens, typeset, write


@pytest.mark.parametrize(
    ("page", "offsets", "menu"),
    [
        (prose, [0, 370], 90),
        (prose, [610, 0, 290], 0),
        (prose, [0, 300, 640], 90),
        (rows_alike, [0, 310, 590], 0),
        (rows_alike, [0, 280, 560], 0),  # by whole rows, so that their frames stay in place too
    ],
)
def test_scrolled_screenshots_give_the_page_to_the_bit_with_each_bar_once(rng, page, offsets, menu):
    shots, truth = screens(page(rng, 1200), offsets, menu=menu)
    mosaic = imreg.stitch(shots)
    assert mosaic and not mosaic.warnings
    assert np.array_equal(mosaic.render()[0], truth)


@pytest.mark.parametrize("pen", [write, typeset("DejaVuSans-Bold")])
def test_lists_that_do_not_overlap_are_not_joined_in_silence(rng, pen):
    mosaic = imreg.stitch(screens(rows_alike(rng, 1200, write=pen), [0, 650])[0])
    assert not mosaic or mosaic.warnings


@pytest.mark.parametrize("face", ["DejaVuSans", "DejaVuSerif"])
def test_a_list_in_other_type(rng, face):
    """The first and the third screen share a strip that any row would fit; the steady rows are no bars."""
    page = rows_alike(rng, 1200, write=typeset(face))
    for offsets in [0, 310, 590], [0, 280, 560]:
        shots, truth = screens(page, offsets)
        mosaic = imreg.stitch(shots)
        assert not mosaic.warnings and np.array_equal(mosaic.render()[0], truth)


def test_a_date_stamp_shows_only_where_no_other_image_does():
    grid = Grid.of(2, 4, 1, 260, 0.4, jitter=0.0)
    tiles = [np.dstack([tile] * 3) for tile in grid.tiles()]
    for tile in tiles:
        cv2.putText(tile, "'24 7 31", (175, 235), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (255, 120, 0), 2)
    image = imreg.stitch(tiles).render()[0].astype(int)
    columns = np.flatnonzero((image[..., 0] - image[..., 2] > 3).any(axis=0))
    assert image.shape[1] - 90 < columns.min() < image.shape[1] - 80


def test_a_strip_of_micrographs_has_its_scale_bar_once_unless_it_is_for_measuring():
    grid = Grid.of(3, 4, 1, 220, 0.15)
    footer = np.zeros((24, 220), np.uint8)
    footer[10:14, 90:150] = 255
    write(footer, "50 um", (160, 16), 0.4, 255)
    mosaic = imreg.stitch([np.vstack([tile // 2, footer]) for tile in grid.tiles()])

    def bars(blend):
        is_long = cv2.erode(mosaic.render(blend=blend)[0], np.ones((1, 40), np.uint8), borderValue=0) > 200
        return cv2.connectedComponents(is_long.view(np.uint8))[0] - 1

    assert (bars(blend=True), bars(blend=False)) == (1, 4)


@pytest.mark.parametrize(("fixed_rows", "is_found"), [(0, False), (30, True), (140, True), (185, False)])
def test_a_pattern_is_fixed_only_if_something_else_moves(fixed_rows, is_found):
    first, second = (tile.astype(np.float32) for tile in Grid.of(0, 2, 1, 200, 0).tiles(noise=0))
    second[:fixed_rows] = first[:fixed_rows]
    pattern = fixed_pattern([first[..., None], second[..., None]])
    assert (pattern is not None and pattern.mask.mean() > 0.05) == is_found
    assert not is_found or pattern.bars[0] == pytest.approx(fixed_rows, abs=3)


@pytest.mark.parametrize("seed", range(2))
def test_a_drawing_is_not_joined_at_a_symbol_that_it_has_twice(seed):
    sheet = drawing(np.random.default_rng(seed))
    mosaic = imreg.stitch([sheet[:, left : left + 400] for left in (0, 300, 600)])
    assert mosaic and not mosaic.warnings and mosaic.size == (1000, 420)
    assert not imreg.stitch([sheet[:, :400], sheet[:, 600:]]).placed.any()


def test_a_link_that_has_slid_is_measured_again(monkeypatch):
    def sliding(*arguments):
        link = original(*arguments)
        return link._replace(theirs=link.theirs + np.array([0, 4])) if link and link[:2] == (3, 4) else link

    original, grid = placing.by_correlation, Grid.of(0, 3, 3, 160, 0.2)
    monkeypatch.setattr(placing, "by_correlation", sliding)
    seams = {seam[:2]: seam.error for seam in imreg.stitch(list(grid.tiles()), grid.stated).seams}
    assert seams[3, 4] < 0.3


def test_the_real_page(datasets):
    paths = [datasets / "sets/jobs/page" / name for name in ("e.png", "f.png")]
    upper, lower = (cv2.cvtColor(cv2.imread(str(path)), cv2.COLOR_BGR2RGB) for path in paths)
    image = imreg.stitch(paths).render()[0][..., :3]
    assert image.shape[:2] == (2778 + 1454, 1284)
    assert np.array_equal(image[:1800], upper[:1800]) and np.array_equal(image[1950:, :1260], lower[496:, :1260])


def test_the_real_schematic(datasets):
    mosaic = imreg.stitch(datasets / "faults/schematic")
    assert mosaic and not mosaic.warnings and mosaic.size[0] == pytest.approx(2462, abs=5)
