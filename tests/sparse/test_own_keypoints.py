"""The public stages, and other people's keypoints."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import cdist

import imreg
from imreg.geometry.transforms import robust_fit
from pipelines.data.pairs import mapped, mean_error
from pipelines.data.scenes import photograph
from pipelines.studies.putative import putative

TRUTH = np.array([[0.8, 0.3, 20], [-0.25, 0.85, 110], [1e-4, 2e-4, 1]])
CAMERA = np.array([[700, 0, 400], [0, 700, 300], [0, 0, 1.0]])


@pytest.fixture(scope="module")
def images():
    template = cv2.cvtColor(np.atleast_3d(photograph("astronaut"))[..., [0, 0, 0]], cv2.COLOR_RGB2GRAY)
    return template, cv2.warpPerspective(template, TRUTH, (560, 560))


def rows(count):
    return np.column_stack([np.arange(count)] * 2)


def assert_right(result, a, b, tolerance=1.0):
    assert mean_error(result.matrix, result.template_points, mapped(TRUTH, result.template_points)) < tolerance
    assert np.array_equal(a.positions[result.indices[:, 0]], result.template_points)
    assert np.array_equal(b.positions[result.indices[:, 1]], result.scene_points)
    assert all(len(set(side)) == len(side) > 30 for side in result.indices.T.tolist())


def test_the_stages_give_the_graphs_and_candidates_that_match_hands_to_its_matcher(images):
    class Spy:
        def __init__(self):
            self.seen = []

        def match(self, query, target, candidates):
            if candidates is not None:
                self.seen.append(ends(query, target, candidates))
            return ()

    def ends(query, target, candidates):
        pairs = np.hstack([query.positions[candidates.pairs[:, 0]], target.positions[candidates.pairs[:, 1]]])
        return len(query.edges), len(target.edges), set(map(tuple, pairs.round(2).tolist()))

    template, scene = images[0][100:340, 100:340], photograph("coffee")[:340, :340]
    imreg.match(template, scene, matcher=(spy := Spy()))
    a, b = imreg.features(template), imreg.features(scene)
    assert ends(a.graph, b.graph, imreg.candidates(a, b)) in spy.seen


def test_stage_by_stage(images):
    a, b = map(imreg.features, images)
    assert len(a) == len(a.graph) == len(a.descriptors) == len(a.frames) and "angle" in a.graph.potentials
    assert_right(imreg.match_features(a, b), a, b, 0.2)


def test_a_mask_keeps_keypoints_and_triangles_out(images):
    mask = cv2.circle(np.ones(images[0].shape, np.uint8), (250, 250), 90, 0, -1)
    graph = imreg.features(images[0], mask).graph
    points = np.vstack([graph.positions, graph.positions[graph.edges].mean(axis=1)])
    assert len(graph.edges) > 500 and np.hypot(*(points - 250).T).min() > 85


FORMS = {
    "as they come": lambda keypoints, descriptors: (keypoints, descriptors),
    "no frames": lambda keypoints, descriptors: (cv2.KeyPoint_convert(keypoints), descriptors),
    "wrapped points": lambda keypoints, descriptors: ([cv2.KeyPoint(*k.pt, 1) for k in keypoints], descriptors),
    "bytes": lambda keypoints, descriptors: (keypoints, descriptors.astype(np.uint8)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("detector", [cv2.ORB_create, cv2.SIFT_create], ids=["ORB", "SIFT"])
def test_opencvs_keypoints(images, detector, form):
    a, b = (imreg.Features(*FORMS[form](*detector(600).detectAndCompute(image, None))) for image in images)
    assert_right(imreg.match_features(a, b), a, b)
    other = imreg.Features(*FORMS[form](*detector(600).detectAndCompute(photograph("coffee"), None)))
    assert not imreg.match_features(a, other) and not imreg.match_stereo(a, other, CAMERA)


@pytest.mark.parametrize("form", FORMS)
def test_our_features_match_opencvs_sift_about_as_well_as_it_matches_itself(images, form):
    ours = [imreg.features(image) for image in images]
    opencvs = [imreg.Features(*FORMS[form](*cv2.SIFT_create().detectAndCompute(image, None))) for image in images]
    among_themselves = len(imreg.match_features(*opencvs).indices)
    for a, b in (ours[0], opencvs[1]), (opencvs[0], ours[1]):
        assert_right(result := imreg.match_features(a, b), a, b)
        assert len(result.indices) > 0.7 * among_themselves


def test_our_descriptors_are_opencvs_entry_by_entry(images):
    ours = imreg.features(images[0])
    opencvs = imreg.Features(*cv2.SIFT_create().detectAndCompute(images[0], None))
    apart = cdist(*(np.column_stack([side.positions, side.frames[:, :, 0]]) for side in (ours, opencvs)))
    mine, other = np.nonzero(apart < 0.6)
    correlations = np.corrcoef(ours.descriptors[mine].T, np.sqrt(opencvs.descriptors[other]).T)[:128, 128:]
    assert correlations.argmax(axis=1).tolist() == list(range(128))


def test_a_miss_between_histograms_and_signed_descriptors_says_that_they_are_of_two_kinds(images, rng):
    a, b = map(imreg.features, images)
    learned = imreg.Features(b.positions, rng.normal(size=(len(b), 128)))
    assert "of two kinds" in imreg.match_features(a, learned).reason
    assert "kinds" not in imreg.match_features(a, imreg.features(photograph("coffee"))).reason


def test_binary_candidates_are_the_nearest_by_hammings_distance(rng):
    ours, theirs = rng.integers(256, size=(2, 40, 32), dtype=np.uint8)
    found = imreg.candidates(*(imreg.Features(rng.random((40, 2)), values) for values in (ours, theirs)))
    apart, listed = cdist(np.unpackbits(ours, 1), np.unpackbits(theirs, 1), "hamming"), np.zeros((40, 40), bool)
    listed[tuple(found.pairs.T)] = True
    assert found.maps is None and listed.mean() < 0.15
    assert np.array_equal(np.where(listed, apart, 1).min(axis=1), apart.min(axis=1))


def test_opencvs_matches_are_candidates_and_the_indices_are_among_them(images):
    found = [cv2.SIFT_create(600).detectAndCompute(image, None) for image in images]
    matches, (a, b) = cv2.BFMatcher().match(found[0][1], found[1][1]), (imreg.Features(own[0]) for own in found)
    assert_right(result := imreg.match_features(a, b, matches), a, b)
    assert set(map(tuple, result.indices.tolist())) <= {(match.queryIdx, match.trainIdx) for match in matches}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("right", [0, 100])
def test_bare_putative_matches(seed, right):
    source, image, truth, wanted = putative(np.random.default_rng([5, seed]), 0.3, max(right, 1))
    result = imreg.match_features(imreg.Features(source), imreg.Features(image), rows(2000))
    assert result.found == bool(right)
    if right:
        assert mean_error(result.matrix, source[wanted], mapped(truth, source[wanted])) < 1
        assert np.isin(wanted, result.indices).mean() > 0.9 and np.isin(result.indices, wanted).mean() > 0.95


@pytest.mark.parametrize(("count", "is_found"), [(4, False), (10, True)])
def test_a_handful_of_right_matches(rng, count, is_found):
    source = rng.uniform(0, 500, (count, 2))
    result = imreg.match_features(imreg.Features(source), imreg.Features(mapped(TRUTH, source)), rows(count))
    assert result.found == is_found and len(result.indices) == count * is_found


def test_the_fit_stands_a_matcher_that_is_mostly_wrong(rng):
    class All:
        def match(self, query, target, candidates):
            yield imreg.Matching(candidates.pairs, 1.0)

    source, image, truth, wanted = putative(rng, 1.0, 400)
    result = imreg.match_features(imreg.Features(source), imreg.Features(image), rows(2000), matcher=All())
    assert mean_error(result.matrix, source[wanted], mapped(truth, source[wanted])) < 1
    few = robust_fit("homography", source, image, 4.0)
    assert few is None or few.count < 100  # the control: the 48 samples that a good matcher needs


def test_a_bend(rng):
    def bent(points):
        return mapped(TRUTH, points + 14 * np.sin(points[:, ::-1] / 110))

    source, image = rng.uniform(0, 600, (2, 900, 2))
    image[:500] = bent(source[:500]) + rng.normal(0, 0.3, (500, 2))
    result = imreg.match_features(imreg.Features(source), imreg.Features(image), rows(900), model="deformable")
    assert np.median(np.hypot(*(result.map_points(source) - bent(source)).T)) < 0.5
    assert (result.indices[:, 0] < 500).sum() > 470 and (result.indices[:, 0] >= 500).sum() < 5


def test_too_simple_a_model_gets_a_warning(rng):
    source = rng.uniform(0, 500, (300, 2))
    a, b = imreg.Features(source), imreg.Features(mapped(TRUTH, source))
    result = imreg.match_features(a, b, rows(300), model="affine")
    assert "homography model fits clearly better" in result.warnings[0]
    assert np.array_equal(source[result.indices[:, 0]], result.template_points)


def test_two_views(rng):
    plane = rng.uniform(-4, 4, (600, 2))
    points = np.column_stack([plane, 10 + 1.5 * np.sin(plane[:, 0]) + np.cos(plane[:, 1])])
    turn, shift = np.array([0.02, 0.15, 0.05]), np.array([-2.0, 0.2, 0.3])
    left, right = (cv2.projectPoints(points, k * turn, k * shift, CAMERA, None)[0][:, 0] for k in (0, 1))
    right[300:] = rng.permutation(right[300:])
    a, b = (imreg.Features(side + rng.normal(0, 0.3, side.shape)) for side in (left, right))
    pose = imreg.match_stereo(a, b, CAMERA, candidates=rows(600))
    assert pose.rotation == pytest.approx(cv2.Rodrigues(turn)[0], abs=0.01)
    assert pose.translation == pytest.approx(shift / np.linalg.norm(shift), abs=0.03)
    assert np.array_equal(b.positions[pose.indices[:, 1]], pose.right_points) and np.mean(pose.indices < 300) > 0.97


def test_with_neither_descriptors_nor_candidates_the_positions_decide(rng):
    points, order = rng.uniform(0, 500, (200, 2)), rng.permutation(200)
    result = imreg.match_features(imreg.Features(points[order]), imreg.Features(points @ [[0, 1], [-1, 0]]))
    assert len(result.indices) > 190 and np.array_equal(order[result.indices[:, 0]], result.indices[:, 1])


@pytest.mark.parametrize("has_candidates", [False, True])
def test_a_graph_with_positions_and_no_edges_is_triangulated(rng, has_candidates):
    points = rng.uniform(0, 500, (300, 2))
    query, target = (imreg.Graph(300, [], positions=side) for side in (points, points @ [[0, 2], [-2, 0]]))
    candidates = imreg.Candidates(rows(300), np.zeros(300)) if has_candidates else None
    pairs = next(imreg.matchers.Topology().match(query, target, candidates)).pairs
    assert len(pairs) > 280 and np.array_equal(*pairs.T)


@pytest.mark.parametrize("points", [np.empty((0, 2)), np.ones((1, 2)), np.ones((30, 2)), rows(30)], ids=len)
def test_too_few_or_degenerate_keypoints_are_a_miss(rng, points):
    a = imreg.Features(points, rng.random((len(points), 8)))
    assert not imreg.match_features(a, a) and not imreg.match_stereo(a, a)
    assert not imreg.match_features(
        a, imreg.Features(*cv2.ORB_create().detectAndCompute(np.zeros((50, 50), "u1"), None))
    )


POINTS = np.random.default_rng(0).random((5, 2))
BARE, FLOATS = imreg.Features(POINTS), imreg.Features(POINTS, np.eye(5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: imreg.Features(np.ones((5, 3))), "shape"),
        (lambda: imreg.Features([[np.nan, 1]]), "finite"),
        (lambda: imreg.Features(POINTS, np.eye(4)), "one row for each of the 5"),
        (lambda: imreg.Features(POINTS, frames=np.zeros((5, 2, 2))), "invertible"),
        (lambda: imreg.candidates(BARE, FLOATS), "descriptors for both"),
        (lambda: imreg.candidates(FLOATS, imreg.Features(POINTS, np.eye(5, dtype="u1"))), "different kinds"),
        (lambda: imreg.match_features(POINTS, POINTS), "must be imreg.Features"),
        (lambda: imreg.match_features(BARE, BARE, [[0, 5]]), "out of range"),
        (lambda: imreg.match_features(BARE, BARE, POINTS), "rows of the two sets"),
        (lambda: imreg.match_stereo(BARE, np.zeros((9, 9))), "two images, or two Features"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(imreg.InputError, match=message):
        call()


def test_they_show_themselves_in_a_notebook(images):
    for features in imreg.features(images[0]), BARE:
        assert np.ptp(np.asarray(Image.open(io.BytesIO(features._repr_png_()))), axis=2).max() > 150
    assert (
        "2 pairs, score 1.5" in (html := imreg.Matching([[3, 7], [4, 9]], 1.5)._repr_html_()) and "<td>9</td>" in html
    )
