"""The measure and the policy, beneath the search."""

import cv2
import numpy as np
import pytest

import imreg
from imreg.arrays import affine
from imreg.geometry.limits import Limits, similarity_of
from imreg.geometry.selection import best_model
from imreg.geometry.transforms import Fit
from imreg.images.correlation import effective_samples
from imreg.images.graphic import is_graphic, is_icon
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from imreg.propose import sources as sources_module
from imreg.propose.source import Cost, Hypothesis, Source, hypotheses_at
from imreg.search.decision import decided
from imreg.verify.evidence import REAL, Evidence, Measure
from imreg.verify.policy import Objection, Policy
from pipelines._graphics import label_pair, page
from pipelines._pairs import mapped
from pipelines._scenes import PHOTOGRAPHS, corners, degraded, photograph, pose


def measure(template, scene, shift=(0, 0)):
    pair = Pair(read_picture(template), read_picture(scene))
    return Measure(pair, pair.fit_of(affine(1.0, shift)))


def test_a_new_kind_of_source_takes_one_function_and_one_line(monkeypatch):
    def sources(pair):
        yield Source("hunch", Cost.MADE_FOR_IT, lambda: hypotheses_at(pair, [affine(1.0, (151, 99))]))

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
    decision = decided(pair, Policy(), "test", Hypothesis(Fit(matrix, points, mapped(matrix, points)), promise=50.0))
    assert decision is None or decision.objection is not None


@pytest.mark.parametrize("seed", range(6))
def test_one_transform_gets_one_verdict_whoever_proposes_it(seed):
    """Each source of a real search hands over its own matches and promise, with a transform that is right or wrong."""
    rng, image = np.random.default_rng(seed), photograph(PHOTOGRAPHS[seed])
    side = (120, 96, 160)[seed % 3]
    pair = Pair(read_picture(image[130 : 130 + side, 190 : 190 + side]), read_picture(degraded(image, "noise 12", rng)))
    for shift, objection in ((190, 130), None), ((20, 35), Objection.CHANCE):
        fit = pair.fit_of(affine(1.0, shift))
        origins = ("layout", 500.0), ("correlation", -np.inf), ("initial", 1.0)
        decisions = [decided(pair, Policy(), name, Hypothesis(fit, None, promise, True)) for name, promise in origins]
        assert np.ptp([decision.measure.evidence.margin for decision in decisions]) < 1e-3
        assert {decision.objection for decision in decisions} == {objection}
        refined = [decided(pair, Policy(), name, Hypothesis(fit, None, promise)) for name, promise in origins]
        for decision in refined:
            assert decision.measure.evidence.margin == pytest.approx(
                Measure(pair, decision.fit).evidence.margin, abs=1e-3
            )


def test_the_order_of_the_questions_does_not_change_the_evidence():
    lazy, eager = (measure(photograph("camera")[:300, :300], photograph("camera")) for _ in "ab")
    assert eager.significance > eager.evidence.significance and lazy.evidence == eager.evidence


@pytest.mark.parametrize("name", ["camera", "gravel", "coffee"])
def test_more_agreement_beats_less(rng, name):
    """The whole, though noisy and a fifth hidden, against a sliver that is the same pixel for pixel."""
    template = photograph(name)[:400, :400]
    scene = degraded(template, "noise 6", rng)
    scene[:, :12], scene[100:280, 100:280] = template[:, -12:], 90
    assert measure(template, scene).significance > 3 * measure(template, scene, (-388, 0)).significance


def test_two_straight_edges_fix_nothing_along_them():
    bands = np.where(np.abs(np.arange(300)[:, None] - 150) < 40, 30, 220).repeat(400, axis=1).astype(np.uint8)
    assert measure(bands, bands, (170, 0)).significance < REAL
    marked = cv2.circle(bands.copy(), (90, 150), 20, 220, -1)
    assert measure(marked, marked).significance > REAL


@pytest.mark.parametrize(("side", "is_real"), [(70, False), (220, True)])
def test_a_shared_patch_is_a_match_only_if_it_is_a_good_part_of_the_overlap(side, is_real):
    first, second = (photograph(name)[:400, :400].copy() for name in ("gravel", "grass"))
    second[:side, :side] = first[:side, :side]
    evidence = measure(first, second).evidence
    assert evidence.significance > REAL and (evidence.margin >= 1) == is_real


def test_effective_samples_are_the_inverse_of_the_mean_squared_correlation_at_all_offsets(rng):
    first, second = (np.cumsum(rng.normal(size=(16, 20)), axis=axis) for axis in (0, 1))
    first, second = first - first.mean(), second - second.mean()
    shifted = [np.roll(second, (down, across), (0, 1)) for down in range(16) for across in range(20)]
    chance = np.mean([np.corrcoef(first.ravel(), image.ravel())[0, 1] ** 2 for image in shifted])
    assert effective_samples(first, second) == pytest.approx(1 / chance, rel=1e-3)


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


@pytest.mark.parametrize(
    ("correlation", "repetition", "inlier_ratio", "is_real"),
    [(0.4, 0.1, 0.5, True), (0.4, 0.3, 0.5, False), (0.6, 0.5, 0.5, True), (0.4, 0.1, 0.2, False)],
)
def test_a_marginal_agreement_must_be_unique_and_widespread(correlation, repetition, inlier_ratio, is_real):
    assert (Evidence(1.1 * REAL, correlation, repetition, inlier_ratio).margin >= 1) == is_real
