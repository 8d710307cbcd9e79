"""The dense matchers on keypoints: it is their solvers, and not the windows, that sort the candidates."""

import numpy as np
import pytest

import imreg
from imreg.graphs.delaunay import delaunay_graph
from imreg.matchers.registry import resolve
from pipelines.studies.matchers_on_images import Control


def doubtful_keypoints(rng):
    """A third of the nodes have no right candidate; each has a wrong one nearby, as cheap and with the right frame."""
    points = rng.uniform(0, 500, (120, 2))
    wrong = points + rng.uniform(100, 200, (120, 1)) * np.stack(
        [np.cos(t := rng.uniform(0, 7, 120)), np.sin(t)], axis=1
    )
    pairs = np.column_stack([np.tile(np.arange(120), 2), np.arange(240)])[40:]
    costs = rng.random(200)
    costs[0] = -0.01
    candidates = imreg.Candidates(pairs, costs, np.tile(np.eye(2), (200, 1, 1)))
    return delaunay_graph(points), delaunay_graph(np.vstack([points + rng.normal(0, 1, (120, 2)), wrong])), candidates


@pytest.mark.parametrize("name", ["product-graph", "transport", "sliding-transport", "fuzzy", "sdp"])
def test_each_solver_beats_one_that_ignores_structure(name, rng):
    problems = [doubtful_keypoints(rng) for _ in range(3)]
    ours, control = (
        np.vstack([next(iter(matcher.match(*problem))).pairs for problem in problems])
        for matcher in (resolve(name), Control())
    )
    assert np.mean(ours[:, 0] != ours[:, 1]) < np.mean(control[:, 0] != control[:, 1]) / 2
    assert len(ours) >= 45
