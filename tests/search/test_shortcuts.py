"""What makes the search quick must not change its answers."""

import cv2
import numpy as np
import pytest

import imreg
from imreg.arrays import affine, project
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Candidates
from imreg.images.correlation import cross_correlation
from imreg.images.pair import Pair
from imreg.images.resample import sampler
from imreg.keypoints.prepared import picture_of
from imreg.propose import sift
from imreg.propose.matching import hypothesis_of
from imreg.propose.source import Problem
from imreg.propose.sources import sources_for
from imreg.refine.windows import POOLED, Windows
from pipelines.data.graphics import desktop
from pipelines.data.scenes import paste, photograph, pose


def pair_of(template, scene, **options):
    return Pair(picture_of(template, "template"), picture_of(scene, "scene"), **options)


@pytest.mark.parametrize("seed", range(3))
def test_an_icon_cut_from_a_screenshot_needs_only_the_pyramid(seed, monkeypatch):
    monkeypatch.delattr("imreg.propose.poses.located")
    icon, screen, place = desktop(np.random.default_rng(seed))
    result = imreg.match(icon, screen)
    assert result.corners[0] == pytest.approx(place, abs=0.05) and not result.ambiguous


def test_a_second_exact_copy_is_not_overlooked():
    icon, screen, _ = desktop(np.random.default_rng(0))
    screen[501:565, 903:999] = icon
    assert imreg.match(icon, screen).ambiguous


def test_shifted_copies_that_are_partly_hidden():
    template, scene = photograph("astronaut")[40:168, 160:288], photograph("coffee").copy()
    places = [(20, 30), (230, 200), (440, 60)]
    for hidden, (x, y) in zip((0, 25, 40), places, strict=True):
        scene[y : y + 128, x + hidden : x + 128] = template[:, hidden:]
    found = sorted(copy.corners[0].tolist() for copy in imreg.match_all(template, scene, model="translation"))
    assert np.array(found) == pytest.approx(np.array(places), abs=0.3)


@pytest.mark.parametrize(("side", "huge", "is_tried"), [(250, 3e5, True), (250, 2e5, False), (200, 2e5, True)])
def test_a_huge_scene_is_searched_in_full_only_for_what_is_small(side, huge, is_tried, monkeypatch):
    monkeypatch.setattr(sift, "HUGE", huge)
    sources = sources_for(pair_of(photograph("gravel")[:side, :side], photograph("gravel")))
    assert ("sift-full" in [source.name for source in sources]) == is_tried


def test_a_quick_search_counts_all_the_coins_though_their_places_overlap(sample):
    options = {"min_score": 0.7, "scales": (0.7, 1.5), "effort": "quick"}
    assert len(imreg.match_all(sample.folder / "coin.png", sample.folder / "coins.png", **options)) == 24


def test_a_sliver_at_the_rim_is_no_further_copy():
    coins = photograph("coins")[100:215]
    options = {"min_score": 0.6, "model": "translation"}
    tops = [copy.corners[0, 1] for copy in imreg.match_all(coins[70:115, 75:130], coins, **options)]
    assert len(tops) >= 8 and min(tops) > -23 and max(tops) < 115 - 22


@pytest.mark.parametrize("channels", [(), (2,)])
def test_correlation_at_all_shifts_is_opencvs_on_a_padded_image(rng, channels):
    image, patch = (rng.normal(size=(*shape, *channels)).astype(np.float32) for shape in ((21, 30), (9, 12)))
    plain = cv2.matchTemplate(cv2.copyMakeBorder(image, 8, 8, 11, 11, cv2.BORDER_CONSTANT), patch, cv2.TM_CCORR)
    assert np.allclose(cross_correlation([image], [patch], np.array([-11, -8]), np.array([29, 20])), plain, atol=1e-3)
    assert np.allclose(
        cross_correlation([image], [patch], np.array([-2, -3]), np.array([4, 1])), plain[5:10, 9:16], atol=1e-3
    )


def test_windows_vote_together_as_the_sum_over_all_their_pairs(rng):
    places = np.argwhere(rng.random((9, 14)) > 0.3)
    found = Windows(places, rng.random((len(places), 25), np.float32), np.argwhere(np.ones((5, 5))) - 2)
    votes = np.exp(-np.square(places[:, None] - places).sum(axis=2) / (2 * POOLED**2))
    votes *= found.halves[:, None] == found.halves
    plain = found._replace(scores=votes @ found.scores / np.linalg.norm(votes, axis=1, keepdims=True))
    for ours, theirs in zip(found.shifts(pooled=True), plain.shifts(pooled=False), strict=True):
        assert np.allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize("scale", [0.8, 3.0])
def test_one_sampler_serves_every_matrix_within_its_tolerance(scale):
    image, start = cv2.GaussianBlur(photograph("camera"), (0, 0), 6), affine(scale, (150, 120))
    sample = sampler(image, start, (60, 50), tolerance=10)
    for shift in (0, 0), (9.5, -9.5), (-9.5, 9.5):
        moved = start @ affine(1.0, shift)
        plain = cv2.warpAffine(image, moved[:2], (60, 50), flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
        assert np.abs(sample(moved) - plain.astype(int)).mean() < 1


@pytest.mark.parametrize("side", [80, 200])
def test_faint_keypoints_find_a_small_copy_with_little_contrast(side):
    template, scene = photograph("gravel")[:side, :side], photograph("coffee").copy()
    paste(scene, template // 6 + 100, matrix := pose(template, (300, 200), 40, 48 / side))
    pair = pair_of(template, scene)
    (problem,) = next(source for source in sources_for(pair) if source.name == "sift-faint").propose(pair)
    pairs = next(iter(imreg.matchers.Topology().match(problem.query, problem.target, problem.candidates))).pairs
    misses = project(matrix, problem.query.positions[pairs[:, 0]]) - problem.target.positions[pairs[:, 1]]
    assert np.count_nonzero(np.linalg.norm(misses, axis=1) < 2) >= 8


@pytest.mark.parametrize(("count", "is_earned"), [(8, False), (12, True)])
def test_a_dozen_pairs_of_a_steep_view_earn_a_homography_and_flat_ones_do_not(rng, count, is_earned):
    pair, points = pair_of(photograph("camera"), photograph("camera")), rng.uniform(20, 490, (count, 2))
    pairs = np.column_stack([np.arange(count)] * 2)
    for tilt, has_perspective in (0.003, is_earned), (0.0, False):
        seen = project(np.array([[1, 0, 0], [0, 1, 0], [tilt, tilt, 1]]), points) + rng.normal(0, 0.2, points.shape)
        graphs = (delaunay_graph(places, noise=0.5) for places in (points, seen))
        fit = hypothesis_of(pair, Problem(*graphs, Candidates(pairs, np.zeros(count))), pairs).fit
        assert fit.matrix[2, :2].any() == has_perspective
