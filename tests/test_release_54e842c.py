"""A program written against the release at commit 54e842c. Add to this file; never take anything out of it."""

import csv
import inspect
import json
import shutil

import cv2
import networkx as nx
import numpy as np
import pytest
from PIL import Image

import imreg
from imreg import matchers
from pipelines.data.scenes import paste, photograph, pose, render, star_field, turned

MATCHERS = "topology", "product-graph", "transport", "sliding-transport", "fuzzy", "sdp"
MODELS = "translation", "rigid", "similarity", "affine", "homography"
RESULT_KEYS = {"found", "reason", "attempt", "ambiguous", "inliers"}
GEOMETRY_KEYS = {"matrix", "corners", "angle", "scale", "rmse", "uncertainty"}
SEARCH = {
    "matcher": "topology",
    "model": "homography",
    "effort": "thorough",
    "geometry_only": False,
    "template_mask": None,
    "scene_mask": None,
    "seed": 0,
}
GRAPH_FIELDS = dict.fromkeys(("weights", "positions", "frames", "features", "triangles", "noise", "names"))

# For each callable: the arguments that may come by position, in order, and the defaults.
SIGNATURES = {
    "match": (["template", "scene"], SEARCH),
    "match_all": (["template", "scene"], SEARCH),
    "match_points": (["a", "b"], {"model": "similarity", "matcher": "topology", "seed": 0}),
    "match_stereo": (["left", "right", "camera_matrix"], {"matcher": "topology", "seed": 0}),
    "match_graphs": (["query", "target"], {"matcher": "topology"}),
    "prepare": (["source"], {"mask": None, "max_megapixels": 500}),
    "prove_absent": (["query", "target"], {"prune": True, "nonnegative": True}),
    "Graph": (["node_count", "edges"], GRAPH_FIELDS | {"directed": False}),
    "Candidates": (["pairs", "costs", "maps"], {"maps": None}),
    "Matching": (["pairs", "score"], {}),
    "GraphMatch": (["mapping", "score"], {}),
    "Certificate": (["proved", "lower_bound"], {}),
    "Registration": (["reason", "attempt", "ambiguous"], {"reason": "", "attempt": None, "ambiguous": False}),
    "StereoPose": (["left_points", "right_points", "reason"], {"reason": ""}),
}
MATCHER_OPTIONS = {
    "Topology": {"sigma": None, "alpha": 0.025, "order": 2, "potential": "angle", "threshold": "chi-square"},
    "ProductGraph": {"walk": "backtrackless", "edge_affinity": None, "node_affinity": None},
    "Transport": {"alpha": 0.5},
    "SlidingTransport": {"alpha": 0.5, "threshold": None},
    "Fuzzy": {"beta": None},
    "Semidefinite": {},
}


def assert_takes(function, positional, defaults):
    parameters = inspect.signature(function).parameters
    assert list(parameters)[: len(positional)] == positional
    assert all(parameters[name].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD for name in positional)
    assert {name: parameters[name].default for name in defaults} == defaults
    assert all(p.default is not p.empty for name, p in parameters.items() if name not in positional)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(name):
    assert name in imreg.__all__
    assert_takes(getattr(imreg, name), *SIGNATURES[name])


@pytest.mark.parametrize("name", MATCHER_OPTIONS)
def test_matcher_classes(name):
    options = MATCHER_OPTIONS[name]
    assert_takes(getattr(matchers, name), list(options), options)
    matcher, path = getattr(matchers, name)(**options), imreg.Graph.from_networkx(nx.path_graph(3))
    assert name in matchers.__all__ and isinstance(matcher, matchers.Matcher)
    assert len(next(iter(matcher.match(query=path, target=path, candidates=None)))) == 3


def test_the_choices_of_the_matchers_options():
    chosen = [matchers.Topology(potential=name) for name in ("angle", "distance", "combined", "none")]
    chosen += [matchers.Topology(0.1, 0.05, 3, "angle", "mean")]
    chosen += [matchers.ProductGraph(walk) for walk in ("backtrackless", "random", "none")]
    assert all(imreg.match_graphs(nx.path_graph(3), nx.path_graph(4), matcher=matcher) for matcher in chosen)


def test_errors():
    assert issubclass(imreg.InputError, ValueError) and isinstance(imreg.__version__, str)
    assert issubclass(imreg.InputError, imreg.ImregError) and issubclass(imreg.NotFoundError, imreg.ImregError)


def test_a_result(sample):
    template = imreg.prepare(sample.template, mask=None, max_megapixels=10)
    assert isinstance(template, imreg.PreparedImage) and template.keypoints.shape == (len(template.graph), 2)
    result = imreg.match(template, Image.open(sample.scene), **SEARCH)
    assert isinstance(result, imreg.Registration)
    assert (bool(result), result.found, result.reason, result.ambiguous) == (True, True, "", False)
    assert result.attempt == "sift-small"
    assert result.matrix == pytest.approx(sample.matrix, rel=0.02, abs=1e-4)
    assert result.transform.params == pytest.approx(result.matrix)
    assert np.array(result.outline.exterior.coords)[:4] == pytest.approx(result.corners)
    assert result.template_points.shape == result.scene_points.shape
    assert 0 < result.rmse < 1 and 0 < result.uncertainty < 1
    warped, valid = result.warp()
    assert warped.shape[:2] == valid.shape == Image.open(sample.scene).size[::-1] and valid.dtype == bool
    (copy,) = imreg.match_all(template, str(sample.scene), **SEARCH | {"effort": "quick"})
    assert copy.corners == pytest.approx(result.corners, abs=1)


def test_a_miss():
    result = imreg.match(np.zeros((9, 9)), photograph("camera"))
    assert (bool(result), result.found, result.attempt, result.ambiguous) == (False, False, None, False)
    assert result.reason and result.template_points.shape == result.scene_points.shape == (0, 2)
    for name in "matrix", "corners", "outline", "transform", "rmse", "uncertainty":
        with pytest.raises(imreg.NotFoundError):
            getattr(result, name)
    with pytest.raises(imreg.NotFoundError):
        result.warp()


def test_the_names_of_the_attempts(rng):
    image, small = photograph("astronaut"), photograph("astronaut")[::2, ::2]
    places, fluxes = rng.uniform(0, 400, (200, 2)), 150 + 250 * rng.pareto(1.0, 200)
    steep = pose(image, (256, 256), 20) @ np.array([[1, 0, 0], [0.3, 0.2, 130], [0, 0, 1]])
    symbol = cv2.polylines(np.full((161, 161), 255, np.uint8), [np.array([[5, 5], [155, 5], [80, 155]])], True, 0, 2)
    cases = {
        "sift-small": (small, turned(small, 30)[0]),
        "correlation": (image[80:120, 190:230], image),
        "layout": [star_field(rng, places + shift, fluxes, (400, 400)) for shift in (0, 20)],
        "cross-sensor": (small, 255 - small),
        "oblique": (image, render(image, steep, (512, 512))),
        "strokes": (symbol, cv2.copyMakeBorder(turned(255 - symbol, 25, 1.5)[0], *[99] * 4, 0) ^ 255),
    }
    assert {name: imreg.match(*pair).attempt for name, pair in cases.items()} == {name: name for name in cases}


@pytest.mark.parametrize(("side", "name"), [(1400, "sift-medium"), (3000, "sift-full")])
def test_the_names_of_the_finer_attempts(side, name):
    """The less of the scene a turned template covers, the finer the keypoints that find it."""
    template, scene = photograph("gravel")[:160, :160], cv2.resize(photograph("chelsea"), (side, side // 2))
    paste(scene, template, pose(template, (400, 300), 40, 0.6 if name == "sift-medium" else 0.3))
    assert imreg.match(template, scene, angles=(30, 50), scales=(0.25, 1.1)).attempt == name


@pytest.mark.parametrize("model", MODELS)
def test_models(rng, model):
    image, points = photograph("camera"), rng.uniform(0, 100, (60, 2))
    assert imreg.match(image[60:300, 150:400], image, model=model).corners[0] == pytest.approx([150, 60], abs=0.2)
    result = imreg.match_points(points, points + 5, model=model, matcher="topology", seed=1)
    assert result.attempt == "layout" and result.matrix[:2, 2] == pytest.approx([5, 5])


def test_stereo(sample):
    left, right = (sample.folder / f"rendered-stereo/sequences/00/image_{side}/000000.png" for side in "01")
    found = imreg.match_stereo(left, right, [[360, 0, 310], [0, 360, 94], [0, 0, 1]], matcher="topology", seed=0)
    assert isinstance(found, imreg.StereoPose) and found and found.found and found.reason == ""
    assert found.rotation == pytest.approx(np.eye(3), abs=0.01)
    assert found.translation == pytest.approx([-1, 0, 0], abs=0.02)
    assert found.left_points.shape == found.right_points.shape


@pytest.mark.parametrize("matcher", MATCHERS)
def test_graphs(matcher):
    target = nx.Graph([("a", "b", {"weight": 1}), ("b", "c", {"weight": 5}), ("c", "d", {"weight": 9})])
    found = imreg.match_graphs(nx.relabel_nodes(target, str.upper), imreg.prepare(target), matcher=matcher)
    assert isinstance(found, imreg.GraphMatch) and found and isinstance(found.score, float)
    assert sorted(found.mapping) == list("ABCD") and sorted(found.mapping.values()) == list("abcd")


def test_proofs():
    certificate = imreg.prove_absent(nx.cycle_graph(3), nx.petersen_graph(), prune=True, nonnegative=True)
    assert isinstance(certificate, imreg.Certificate) and certificate and certificate.proved
    assert certificate.lower_bound > 0


def test_what_a_users_matcher_sees(sample):
    seen = []

    class Spy:
        def match(self, query, target, candidates):
            seen.append((query, candidates))
            for matching in matchers.Topology().match(query, target, candidates):
                yield imreg.Matching(pairs=matching.pairs, score=matching.score)

    assert imreg.match(sample.template, sample.scene, matcher=Spy())
    graph, candidates = seen[0]
    nodes, edges = graph.node_count, len(graph.edges)
    assert (len(graph), graph.positions.shape, graph.frames.shape) == (nodes, (nodes, 2), (nodes, 2, 2))
    assert graph.weights.shape == graph.lengths.shape == graph.angles.shape == (edges,)
    assert graph.triangles.shape[1] == 3 and graph.noise > 0
    assert (graph.features, graph.names, graph.directed) == (None, None, False)
    assert graph.potentials.keys() == {"distance", "angle", "combined"}
    assert graph.to_networkx().number_of_edges() == edges
    count = len(candidates)
    assert (candidates.pairs.shape, candidates.costs.shape, candidates.maps.shape) == (
        (count, 2),
        (count,),
        (count, 2, 2),
    )


@pytest.fixture
def search_flags(sample, tmp_path):
    for role in "template", "scene":
        Image.new("L", Image.open(getattr(sample, role)).size, 255).save(tmp_path / f"{role}-mask.png")
    masks = "--template-mask", tmp_path / "template-mask.png", "--scene-mask", tmp_path / "scene-mask.png"
    return "--matcher", "topology", "--model", "homography", "--effort", "quick", "--max-megapixels", 9, *masks


def test_the_match_command(run, sample, tmp_path, search_flags):
    files = {"--output": tmp_path / "w.png", "--plot": tmp_path / "p.png", "--report": tmp_path / "r.html"}
    result = run("match", sample.template, sample.scene, *search_flags, *sum(files.items(), ()), "--all", "--json")
    (line,) = result.lines()
    assert result.status == 0 and line.keys() >= RESULT_KEYS | GEOMETRY_KEYS
    assert (line["angle"], line["scale"]) == pytest.approx((24.8, 0.826), rel=0.05)
    assert all(path.stat().st_size for path in files.values())
    assert run("match", sample.scene, sample.scene, "--geometry-only", "--json").lines()[0]["attempt"] == "layout"
    missed = run("match", sample.template, tmp_path / "scene-mask.png", "--json")
    assert missed.status == 1 and missed.lines()[0].keys() >= RESULT_KEYS
    assert {key: missed.lines()[0][key] for key in GEOMETRY_KEYS} == dict.fromkeys(GEOMETRY_KEYS)
    assert run("match", sample.template, tmp_path / "none.png").status == 2
    assert [run(flag).status for flag in ("--version", "--help", "-h")] == [0, 0, 0]


def test_the_align_command(run, sample, tmp_path, search_flags):
    images = sample.template, tmp_path / "none.png"
    result = run("align", sample.scene, *images, "--out", tmp_path / "out", "--jobs", 1, *search_flags, "--json")
    good, bad = result.lines()
    keys = RESULT_KEYS | GEOMETRY_KEYS | {"version", "image", "reference", "output", "fingerprint"}
    assert result.status == 2 and good.keys() >= keys | {"output_bytes"} and bad.keys() >= keys | {"error"}
    assert (good["image"], good["reference"], good["output"]) == (str(images[0]), str(sample.scene), "template.png")
    assert good["output_bytes"] == (tmp_path / "out/template.png").stat().st_size
    assert list(map(json.loads, (tmp_path / "out/alignments.jsonl").read_text().splitlines())) == [good, bad]
    assert run("align", sample.scene, sample.scene, "--out", tmp_path / "same", "--geometry-only").status == 0
    assert "--scheduler" in run("align", "--help").out  # tests/cli/test_align.py starts one


def test_the_commands_for_points_and_graphs(run, sample):
    points = sample.folder / "patch.csv", sample.folder / "field.csv"
    (line,) = run("match-points", *points, "--model", "similarity", "--json").lines()
    assert line["found"] and line.keys() >= RESULT_KEYS | GEOMETRY_KEYS
    graphs = sample.folder / "query.csv", sample.folder / "target.csv"
    (line,) = run("match-graphs", *graphs, "--matcher", "topology", "--json").lines()
    assert line["found"] and line.keys() >= {"reason", "mapping", "score"}


def test_the_proof_flag(run, tmp_path):
    (tmp_path / "triangle").write_text("a b\nb c\nc a\n")
    (tmp_path / "square").write_text("a b\nb c\nc d\nd a\n")
    (line,) = run("match-graphs", tmp_path / "triangle", tmp_path / "square", "--prove", "--json").lines()
    assert line["proved"] and line.keys() >= {"found", "reason", "mapping", "score", "lower_bound"}


def test_the_stereo_evaluate_command(run, sample, tmp_path):
    street = shutil.copytree(sample.folder / "rendered-stereo", tmp_path / "street")
    files = {f"--{name}": tmp_path / file for name, file in (("csv", "f.csv"), ("plot", "p.png"), ("report", "r.html"))}
    files["--poses-out"] = tmp_path / "poses.txt"
    given = {"--calib": street / "sequences/00/calib.txt", "--poses": street / "poses/00.txt"}
    choices = {"--matcher": "topology", "--usac": "accurate", "--cameras": "0,1", "--frames": "0:2", "--jobs": 1}
    (line,) = run("stereo-evaluate", street, *sum((files | given | choices).items(), ()), "--json").lines()
    assert line.keys() >= {"matcher", "usac", "opencv", "sequences"} and all(p.stat().st_size for p in files.values())
    (sequence,) = line["sequences"]
    assert sequence.keys() >= {"name", "frames", "methods"}
    measures = {"rotation_deg", "direction_deg", "translation_m", "matches", "right_matches", "precision", "seconds"}
    measures |= {"step_rotation_deg", "step_translation_m"}
    row = next(csv.DictReader(files["--csv"].read_text().splitlines()))
    assert row["format_version"] == "1" and row.keys() >= {"sequence", "frame"}
    for method in "graph", "usac", "sift+imreg":
        assert sequence["methods"][method].keys() >= measures | {"failures", "step_failures", "drift"}
        assert sequence["methods"][method]["rotation_deg"].keys() >= {"mean", "median"}
        assert row.keys() >= {f"{method.replace('+', '_')}_{name}" for name in (*measures, "failure", "step_failure")}
    assert "--scheduler" in run("stereo-evaluate", "--help").out
