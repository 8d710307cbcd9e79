"""Differences between screenshots, from one small digit to a page that is too large to be compared at once."""

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw

import imreg
from pipelines.data.graphics import font


def small_print(digit, size, shift=0.0):
    page = Image.new("L", (600, 400), 250)
    draw = ImageDraw.Draw(page)
    for row in range(9):
        draw.text((20 + row * 37 % 200 + shift, 20 + row * 35), f"Item {row * 7919}", 20, font("DejaVuSans", size))
    draw.text((450, 200), f"{digit},316", 20, font("DejaVuSans", size))
    return np.array(page)


@pytest.mark.parametrize("size", [11, 13])
@pytest.mark.parametrize(("before", "after"), ["38", "56", "17"])
def test_a_small_digit_differs_and_text_that_is_smoothed_otherwise_does_not(before, after, size):
    (box,) = imreg.match(small_print(before, size), small_print(after, size)).differences
    assert np.allclose(box.reshape(2, 2).mean(axis=0), (454, 207), atol=5)
    assert not len(imreg.match(small_print(before, size), small_print(before, size, shift=0.4)).differences)


def long_page(price, has_banner):
    page = Image.new("L", (1700, 4700), 250)
    draw = ImageDraw.Draw(page)
    for row, y in enumerate(range(40, 3000, 90)):
        draw.text((60 + row * 37 % 900, y), f"Item {row * 7919 % 1000} of order {row}", 20, font("DejaVuSans", 30))
    draw.text((1200, 2000), price, 20, font("DejaVuSans", 14))
    if has_banner:
        draw.rectangle((1000, 3600, 1500, 4400), 60)
    return np.array(page)


def test_one_digit_of_a_long_page_and_a_banner_on_its_blank_end():
    before, after = long_page("14,316", False), long_page("84,316", True)
    boxes = imreg.match(before, after).differences
    assert np.allclose(boxes, [[1000, 3600, 1500, 4400], [1200, 2002, 1209, 2013]], atol=6)


def test_compression_is_no_difference_even_where_the_page_is_blank():
    page = long_page("14,316", False)
    compressed = cv2.imdecode(cv2.imencode(".jpg", page, [cv2.IMWRITE_JPEG_QUALITY, 70])[1], 0)
    assert not len(imreg.match(page, compressed).differences)
