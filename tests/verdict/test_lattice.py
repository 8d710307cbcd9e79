import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw

import imreg
from imreg.geometry._transforms import Fit
from imreg.images._fields import likeliest_repeats
from imreg.images._reading import read_picture
from imreg.registration._answers import LATTICE
from imreg.verdict._decision import Objection, Verdict
from imreg.verdict._lattice import lattice_alone
from imreg.verdict._terms import Hypothesis, Measurement, Task
from pipelines._graphics import font, page, photographed, piece_pair
from pipelines._scenes import corners, degraded, photograph


def typed(seed):
    return page(np.random.default_rng(seed), "DejaVuSansMono", 18)[30:430, 30:430]


def ledger(seed):
    """A ruled table, with a number in some of its cells."""
    rng, image = np.random.default_rng(seed), Image.new("L", (440, 400), 255)
    draw = ImageDraw.Draw(image)
    for x in range(10, 400, 42):
        for y in range(10, 370, 32):
            draw.rectangle((x, y, x + 42, y + 32), outline=0, width=1)
            if rng.random() < 0.4:
                draw.text((x + 8, y + 8), str(rng.integers(100)), 0, font("DejaVuSans", 15))
    return np.array(image)


def laid_over(first, second, **options):
    """The task and the fit of two images as they stand."""
    return Task(read_picture(first), read_picture(second), **options), Fit(np.eye(3), corners(first), corners(first))


def verdict_on(first, second, **options):
    """After refining has been fooled."""
    task, fit = laid_over(first, second, **options)
    return Verdict(task, Hypothesis(fit, "homography", 0.0), Measurement(fit, 20.0, 0.6, is_by_edges=True))


def test_the_likeliest_repeats_are_the_periods_of_a_tiling(rng):
    tiling = np.tile(rng.normal(size=(17, 13)), (8, 10)).astype(np.float32)
    assert [np.abs(shift).tolist() for shift in likeliest_repeats(tiling, 8, 20)] == [[13, 0], [0, 17]]


@pytest.mark.parametrize("seed", range(4))
def test_two_typewritten_pages_share_only_their_lattice(seed, rng):
    first, second = typed([seed, 0]), typed([seed, 1])
    assert verdict_on(first, second).doubt is Objection.LATTICE
    assert verdict_on(photographed(rng, first), photographed(rng, second)).doubt is Objection.LATTICE


@pytest.mark.parametrize("quality", ["clean", "blur 4", "noise 40", "JPEG 10"])
def test_a_poor_copy_of_a_page_shares_more(quality, rng):
    assert lattice_alone(*laid_over(typed(0), degraded(typed(0), quality, rng))) == 0


@pytest.mark.parametrize(("lines", "is_refused"), [(1, True), (6, False)])
def test_a_page_that_keeps_some_of_its_lines_is_that_page(lines, is_refused):
    edited = np.vstack([typed(0)[: 8 + 27 * lines], typed(1)[8 + 27 * lines :]])
    assert (verdict_on(typed(0), edited).doubt is Objection.LATTICE) == is_refused


def test_the_frames_of_a_sequence_may_change_their_text():
    assert verdict_on(typed(0), typed(1), is_frame=True).doubt is None


def test_no_lattice_is_seen_in_a_photograph_a_bare_grid_or_a_few_letters(rng):
    grid = np.where((np.indices((300, 300)) % 20 < 2).any(axis=0), 60, 220).astype(np.uint8)
    assert lattice_alone(*laid_over(photograph("camera"), photograph("astronaut"))) == 0
    assert lattice_alone(*laid_over(*(degraded(grid, "noise 2", rng) for _ in range(2)))) == 0
    assert lattice_alone(*laid_over(typed(0)[:80, :80], typed(1)[:80, :80])) == 0


def test_a_ruled_table_is_found_whatever_is_entered_and_a_warning_says_so():
    other, same = (imreg.match(ledger(0), np.pad(ledger(seed), 9, constant_values=255)) for seed in (1, 0))
    assert other.corners[0] == pytest.approx([9, 9], abs=0.5) and LATTICE in other.warnings
    assert same.corners[0] == pytest.approx([9, 9], abs=0.5) and LATTICE not in same.warnings


@pytest.mark.parametrize("seed", [(0, 22), (1, 18)], ids=["upright", "letters as a field of dots"])
def test_the_search_refuses_pieces_of_two_typewritten_pages(seed):
    result = imreg.match(*piece_pair(np.random.default_rng(seed)))
    assert not result and result.reason.startswith(Objection.LATTICE.value)


def test_two_bars_are_no_lattice(rng):
    bars = np.full((100, 140), 110.0)
    bars[30:45], bars[70:] = 170, 60
    first, second = (cv2.GaussianBlur(bars + rng.normal(0, 40, bars.shape), (0, 0), 1).astype(np.uint8) for _ in "ab")
    assert lattice_alone(*laid_over(first, second)) == 0
