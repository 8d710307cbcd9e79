"""Greyed-out graphics, and differences that lie only in the hue."""

import cv2
import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw

import imreg
from pipelines.data.graphics import font


def screen(ink=1.0, ground=240, scale=1):
    """Two labels, of which the first has this share of black ink."""
    image = Image.new("RGB", (320 * scale, 140 * scale), (ground,) * 3)
    for y, text, share in (30, "Apply now", ink), (90, "Cancel", 1.0):
        fill = (round(ground * (1 - share)),) * 3
        ImageDraw.Draw(image).text((40 * scale, y * scale), text, fill, font("DejaVuSans", 16 * scale))
    return np.array(image)


LABEL = screen()[24:54, 34:134]


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize(("ink", "is_there"), [(1.0, True), (0.65, True), (0.45, False), (0.25, False)])
def test_a_greyed_out_label_is_refused(ink, is_there, scale):
    scene = screen(ink, scale=scale)
    result = imreg.match(LABEL, scene)
    assert result.found == is_there and (is_there or "another colour" in result.reason)
    assert np.allclose(imreg.match(LABEL, scene, color=False).corners[0], (34 * scale, 24 * scale), atol=2)


def test_a_label_in_dim_light_is_not_greyed_out():
    assert imreg.match(LABEL, screen(ground=100))


def painted(image, colour):
    return cv2.circle(image.copy(), (400, 60), 18, colour, -1)


def spoilt(image, gains):
    """In other light, and compressed."""
    return cv2.imdecode(cv2.imencode(".jpg", (image * gains).astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 70])[1], 1)


@pytest.mark.parametrize("gains", [(1, 1, 1), (0.75, 0.9, 1)])
def test_a_change_of_hue_alone_is_a_difference(sample, gains):
    form = cv2.imread(str(sample.folder / "form.png"))
    green, red = painted(form, (0, 130, 0)), painted(form, (0, 0, 255))
    assert np.array_equal(*(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in (green, red)))
    boxes = imreg.match(green, spoilt(red, gains)).differences
    assert np.allclose(boxes.reshape(-1, 2, 2).mean(axis=1), [[400, 60]], atol=2)
    assert not len(imreg.match(green, spoilt(green, gains)).differences)
    assert not len(imreg.match(green, spoilt(red, gains), color=False).differences)


def test_a_bgr_array_does_not_differ_from_its_file(sample):
    path = sample.folder / "dialog.png"
    assert not len(imreg.match(path, cv2.imread(str(path))).differences)


def test_other_light_on_a_photograph_is_no_difference():
    image = skimage.data.astronaut()
    assert not len(imreg.match(image, spoilt(image, (0.7, 0.9, 1))).differences)
