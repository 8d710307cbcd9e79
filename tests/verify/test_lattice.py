"""Lines of text and ruled tables agree whatever stands in them."""

import numpy as np
import pytest
from PIL import Image, ImageDraw

import imreg
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from imreg.verify.measure import Measure
from imreg.verify.verdict import margin_of
from pipelines.data.graphics import font, page, photographed, piece_pair
from pipelines.data.scenes import degraded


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


def is_real(first, second):
    """Of two images as they stand."""
    pair = Pair(read_picture(first), read_picture(second))
    return margin_of(Measure(pair, np.eye(3)).evidence) >= 1


@pytest.mark.parametrize("seed", range(4))
def test_two_typewritten_pages_share_only_their_lattice(seed, rng):
    first, second = typed([seed, 0]), typed([seed, 1])
    assert not is_real(first, second) and not is_real(photographed(rng, first), photographed(rng, second))


@pytest.mark.parametrize("quality", ["clean", "blur 4", "noise 40", "JPEG 10"])
def test_a_poor_copy_of_a_page_shares_more(quality, rng):
    assert is_real(typed(0), degraded(typed(0), quality, rng))


@pytest.mark.parametrize(("lines", "is_refused"), [(1, True), (6, False)])
def test_a_page_that_keeps_some_of_its_lines_is_that_page(lines, is_refused):
    edited = np.vstack([typed(0)[: 8 + 27 * lines], typed(1)[8 + 27 * lines :]])
    assert is_real(typed(0), edited) != is_refused


def test_a_ruled_table_is_found_whatever_is_entered_and_a_warning_says_so():
    other, same = (imreg.match(ledger(0), np.pad(ledger(seed), 9, constant_values=255)) for seed in (1, 0))
    assert other.corners[0] == pytest.approx([9, 9], abs=0.5) and any("differ in" in text for text in other.warnings)
    assert same.corners[0] == pytest.approx([9, 9], abs=0.5) and same.warnings == ()


@pytest.mark.parametrize("seed", [(0, 22), (1, 18)], ids=["upright", "letters as a field of dots"])
def test_the_search_refuses_pieces_of_two_typewritten_pages(seed):
    assert not imreg.match(*piece_pair(np.random.default_rng(seed)))
