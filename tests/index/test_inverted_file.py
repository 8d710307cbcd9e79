"""The nearest-neighbour index, against brute force."""

import numpy as np
import pytest

import imreg
from imreg.keypoints import inverted_file
from imreg.keypoints.inverted_file import InvertedFile, codes_of
from imreg.keypoints.sift import sift
from pipelines.data.scenes import PHOTOGRAPHS, photograph


@pytest.mark.parametrize("words", [2**16, 500], ids=["each a word", "a dozen to a word"])
def test_it_finds_most_of_the_true_partners_that_brute_force_on_whole_descriptors_does(monkeypatch, sample, words):
    monkeypatch.setattr(inverted_file, "MOST_WORDS", words)
    template, scene = (sift(imreg.prepare(p)._picture.grey, None, 800) for p in (sample.template, sample.scene))
    others = [sift(photograph(name), None, 800).descriptors for name in PHOTOGRAPHS[3:]]
    descriptors = np.vstack([scene.descriptors, *others])
    truth = template.mapped(sample.matrix).positions

    def right(rows):
        is_in_scene = rows < len(scene.positions)
        return np.count_nonzero(np.hypot(*(scene.positions[rows[is_in_scene]] - truth[is_in_scene]).T) < 2)

    rows, squares = InvertedFile(codes_of(descriptors)).nearest(codes_of(template.descriptors), 3)
    assert right(rows[:, 0]) > 0.85 * right((template.descriptors @ descriptors.T).argmax(axis=1)) > 50
    assert (np.diff(squares) >= 0).all() and squares.max() < 4
