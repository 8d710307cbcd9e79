"""The measure and the policy, beneath the search."""

from dataclasses import astuple

import cv2
import numpy as np
import pytest

import imreg
from imreg.arrays import affine
from imreg.geometry.limits import Limits, similarity_of
from imreg.geometry.selection import best_model
from imreg.geometry.transforms import Fit
from imreg.images.graphic import is_graphic, is_icon
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from imreg.native.field_correlation import Reference
from imreg.propose import sources as sources_module
from imreg.propose.source import Cost, Hypothesis, Source, hypotheses_at
from imreg.search.budget import Budget
from imreg.search.loop import Search, consider
from imreg.search.proposer import Proposer
from imreg.verify.agreement import best_agreement
from imreg.verify.measure import Measure
from imreg.verify.verdict import THRESHOLDS, Policy, Rejection, margin_of
from pipelines.data.graphics import label_pair, page
from pipelines.data.pairs import mapped
from pipelines.data.scenes import PHOTOGRAPHS, corners, degraded, photograph, pose, render

REAL = THRESHOLDS.significance


def measure(template, scene, shift=(0, 0)):
    pair = Pair(read_picture(template), read_picture(scene))
    return Measure(pair, affine(1.0, shift))


def judged(pair, hypothesis, name="test"):
    search = Search((pair,), Proposer(imreg.matchers.Topology()), Policy(), Budget())
    return consider(search, Source(name, Cost.LOW, list), pair, hypothesis)


def test_a_new_kind_of_source_takes_one_function_and_one_line(monkeypatch):
    def sources(pair):
        yield Source("hunch", Cost.MADE_FOR_IT, lambda pair: hypotheses_at(pair, [affine(1.0, (151, 99))]))

    monkeypatch.setattr(sources_module, "KINDS", (*sources_module.KINDS, sources))
    image = photograph("astronaut")
    result = imreg.match(image[100:220, 150:270], image)
    assert result.attempt == "hunch" and result.corners[0] == pytest.approx([150, 100], abs=0.05)
    assert imreg.match(image[300:420, 150:270], image).attempt.startswith("sift")  # a wrong hunch ends nothing


@pytest.mark.parametrize("seed", range(40))
def test_no_hypothesis_is_too_degenerate_to_decide_on(seed):
    rng = np.random.default_rng(seed)
    template = read_picture([photograph("camera")[100:260, 200:300], page(rng)[:200, :300]][seed % 2])
    matrix = pose(template.grey, (250, 250)) @ (
        np.eye(3) + rng.normal(size=(3, 3)) * 10.0 ** rng.integers(-6, 4, (3, 3))
    )
    matrix[rng.integers(3)] *= rng.choice([1, 1, 0, 1e-12, np.nan])
    points, pair = corners(template.grey) * rng.choice([1, 0]), Pair(template, read_picture(photograph("gravel")))
    place = judged(pair, Hypothesis(Fit(matrix, points, mapped(matrix, points)), prior=50.0))
    assert place is None or not place.is_accepted


@pytest.mark.parametrize("seed", range(6))
def test_one_transform_gets_one_verdict_whoever_proposes_it(seed):
    """Each source of a real search hands over its own matches and promise, with a transform that is right or wrong."""
    rng, image = np.random.default_rng(seed), photograph(PHOTOGRAPHS[seed])
    side = (120, 96, 160)[seed % 3]
    pair = Pair(read_picture(image[130 : 130 + side, 190 : 190 + side]), read_picture(degraded(image, "noise 12", rng)))
    for shift, rejection in ((190, 130), None), ((20, 35), Rejection.CHANCE):
        fit = pair.fit_of(affine(1.0, shift))
        origins = ("layout", 500.0), ("correlation", -np.inf), ("initial", 1.0)
        places = [judged(pair, Hypothesis(fit, None, prior, skips_refinement=True), name) for name, prior in origins]
        assert len({place.evidence for place in places}) == 1
        assert {place.verdict.rejection for place in places} == {rejection}
        for name, prior in origins:
            place = judged(pair, Hypothesis(fit, None, prior), name)
            assert place.evidence == Measure(pair, place.fit.matrix).evidence


@pytest.mark.parametrize("name", ["camera", "gravel"])
def test_a_steep_view_gets_one_measure_wherever_its_matches_lie(name, rng):
    """Under this perspective the near corner is magnified several times as much as the far one."""
    template = photograph(name)[:300, :300]
    matrix = np.array([[1.2, 0.1, 10], [0.05, 1.2, 10], [0.006, 0.003, 1]])
    pair = Pair(read_picture(template), read_picture(degraded(render(template, matrix, (260, 260)), "noise 12", rng)))
    places = []
    for corner in (0, 0), (240, 240), (0, 240):
        points = rng.uniform(0, 60, (12, 2)) + corner
        places.append(judged(pair, Hypothesis(Fit(matrix, points, mapped(matrix, points)), skips_refinement=True)))
    assert places[0].is_accepted
    figures = [(*astuple(place.evidence), place.full_significance, place.score) for place in places]
    assert figures[1:] == [pytest.approx(figures[0], rel=1e-4)] * 2


def test_the_order_of_the_questions_does_not_change_the_evidence():
    lazy, eager = (measure(photograph("camera")[:300, :300] // 2, photograph("camera")) for _ in "ab")
    assert eager.full_significance > eager.evidence.significance and lazy.evidence == eager.evidence


@pytest.mark.parametrize("name", ["camera", "gravel", "coffee"])
def test_more_agreement_beats_less(rng, name):
    """The whole, though noisy and a fifth hidden, against a sliver that is the same pixel for pixel."""
    template = photograph(name)[:400, :400]
    scene = degraded(template, "noise 6", rng)
    scene[:, :12], scene[100:280, 100:280] = template[:, -12:], 90
    assert measure(template, scene).full_significance > 3 * measure(template, scene, (-388, 0)).full_significance


def test_two_straight_edges_fix_nothing_along_them():
    bands = np.where(np.abs(np.arange(300)[:, None] - 150) < 40, 30, 220).repeat(400, axis=1).astype(np.uint8)
    assert measure(bands, bands, (170, 0)).full_significance < REAL
    marked = cv2.circle(bands.copy(), (90, 150), 20, 220, -1)
    assert measure(marked, marked).full_significance > REAL


@pytest.mark.parametrize(("side", "is_real"), [(70, False), (220, True)])
def test_a_shared_patch_is_a_match_only_if_it_is_a_good_part_of_the_overlap(side, is_real):
    first, second = (photograph(name)[:400, :400].copy() for name in ("gravel", "grass"))
    second[:side, :side] = first[:side, :side]
    evidence = measure(first, second).evidence
    assert evidence.significance > REAL and (margin_of(evidence) >= 1) == is_real


def test_an_agreement_is_what_a_loop_over_every_shift_gives(rng):
    """Unit vectors spread their detail evenly, so the sample size is one over the mean squared correlation."""
    angles = cv2.GaussianBlur(rng.normal(size=(36, 40)), (0, 0), 1.5) * 12
    first, second = (
        np.dstack([np.cos(a), np.sin(a)]).astype("f4") for a in (angles, angles + rng.normal(size=(36, 40)))
    )
    shifts = [(down, across) for down in range(-18, 18) for across in range(-20, 20)]
    correlations = {shift: np.vdot(first, np.roll(second, shift, (0, 1))) / angles.size for shift in shifts}
    wrong = {shift: value for shift, value in correlations.items() if np.abs(shift).max() > 3}
    nearby = max(value for shift, value in wrong.items() if np.abs(shift).max() <= 14)
    samples = 1 / np.mean(np.square(list(correlations.values())))
    partial = (correlations[0, 0] - 0.6 * nearby) / (1 - 0.6 * nearby)

    found = best_agreement(Reference(first[None]), second[None])
    expected = correlations[0, 0], max(wrong.values()), samples, -samples / 2 * np.log10(1 - partial**2)
    assert (found.correlation, found.repetition, found.samples, found.significance) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("samples", "model"), [(30, "translation"), (3000, "homography")])
def test_a_slight_gain_earns_parameters_only_over_many_samples(samples, model):
    assert best_model({"translation": 1.0, "homography": 0.9}, samples) == model


@pytest.mark.parametrize("quality", ["clean", "JPEG 85", "noise 2"])
def test_labels_are_icons_and_pages_and_large_drawings_are_only_graphics(rng, quality):
    for height in 16, 30, 72, 230, 300:
        label = read_picture(degraded(label_pair(rng, "word", height)[0].drawn((240, 240, 240)), quality, rng))
        assert is_graphic(label) and is_icon(label) == (height < 240)
    for sheet in page(rng), np.tile(page(rng)[:200], 2):
        picture = read_picture(degraded(sheet, quality, rng))
        assert is_graphic(picture) and not is_icon(picture)


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_a_photograph_is_no_graphic(name):
    assert not is_graphic(read_picture(photograph(name)))


def test_limits_agree_with_brute_force(rng):
    for _ in range(200):
        low, width, degrees, scale = (
            rng.uniform(-360, 360),
            rng.uniform(0, 360),
            rng.uniform(-180, 180),
            rng.uniform(0.3, 3),
        )
        limits, points = Limits((0.8, 1.5), tuple(np.radians([low, low + width]))), corners(np.empty((90, 90)))
        matrix = pose(np.empty((90, 90)), (0, 0), degrees, scale)
        is_inside = 0.8 <= scale <= 1.5 and any(low <= degrees + 360 * turns <= low + width for turns in range(-2, 4))
        assert (limits.excess(matrix[:2, :2]) == 0) == is_inside
        fit, _ = limits.imposed(Fit(matrix, points, mapped(matrix, points)))
        assert abs(limits.excess(fit.matrix[:2, :2])) < 1e-9
        flipped = matrix[:2, :2] @ np.diag([-1, 1])
        assert similarity_of(flipped) == pytest.approx(scale * np.exp(1j * np.radians(degrees)))
