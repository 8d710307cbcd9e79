"""What a plot's legend says is what it draws."""

import re

import cv2
import numpy as np
import pytest

import imreg
from imreg.report.match_plot import match_figure
from imreg.results.figures import warnings_of
from pipelines.data.scenes import corners, photograph


def drawn(results):
    """By the legend's text."""
    figure = match_figure(results)
    artists = {artist.get_label(): artist for artist in figure.axes[0].get_children()}
    return {text.get_text(): artists[text.get_text()] for text in figure.legends[0].get_texts()}


@pytest.mark.parametrize("side", [200, 512])
def test_the_legend_counts_the_lines_that_are_drawn(side):
    scene = photograph("gravel")
    parts = drawn([imreg.match(scene[:side, :side], scene)])
    (label,) = (label for label in parts if "matches" in label)
    assert int(re.search(r"\d+", label)[0]) == len(parts[label].get_segments()) > 0
    assert ("drawn" in label) == (side == 512)


def test_a_miss_shows_keypoints_and_the_place_of_a_mirror_image():
    scene = photograph("camera")
    result = imreg.match(scene[50:350, 100:400][:, ::-1], scene, effort="quick")
    template, whole, place = drawn([result]).values()
    assert not result and min(len(whole.get_offsets()), len(template.get_offsets())) > 100
    left, right, bottom, top = place.axes.images[1].get_extent()
    outline = (place.get_xydata()[:4] - (left, top)) / (right - left, bottom - top) * 512
    assert outline == pytest.approx(corners(np.empty((300, 300)))[[1, 0, 3, 2]] + (100, 50), abs=2)


def test_a_scan_shows_the_outline_of_the_form_within_it(sample):
    assert "the scene's outline" in drawn([imreg.match(sample.folder / "scan.jpg", sample.folder / "form.png")])


def test_a_blank_image_has_a_plot_and_nothing_to_explain():
    assert not match_figure([imreg.match(np.zeros((50, 50)), photograph("camera"))]).legends


def test_a_warning_that_many_copies_share_is_given_once():
    template = photograph("astronaut")[20:220, 130:330]
    stretched = (cv2.resize(template, (width, 200)) for width in (200, 212, 218))
    copies = imreg.match_all(template, np.hstack([*stretched]), model="similarity", effort="quick")
    (warning,) = warnings_of(copies)
    assert len(copies) == 3 and warning.startswith("copy 2 and 1 more: the affine model fits clearly better")
