"""A program written against what the release at commit e413dca added. Add to this file; never take anything out."""

import csv
import inspect
import json

import cv2
import networkx as nx
import numpy as np
import pytest
import tifffile
from PIL import Image

import imreg
from imreg import matchers
from pipelines.data.scenes import photograph

CONTROLS = {"min_score": None, "color": None, "scales": None, "angles": None, "mirror": False, "initial": None}
LENSES = dict.fromkeys(("camera_matrix", "right_camera_matrix", "distortion", "right_distortion"))
DEFAULTS = {
    imreg.match: CONTROLS,
    imreg.match_all: CONTROLS,
    imreg.align_stack: CONTROLS | {"reference": 0, "channel": None, "model": "homography", "effort": "thorough"},
    imreg.match_stereo: LENSES | {"effort": "thorough"},
    imreg.Registration.warp: {"image": None, "interpolation": "linear", "fill": None, "canvas": "scene"},
    imreg.Registration.map_points: {"inverse": False},
}
RESULT_KEYS = {"found", "reason", "attempt", "ambiguous", "inliers", "score", "mirrored", "warnings"}
RESULT_KEYS |= {"matrix", "corners", "angle", "scale", "rmse", "uncertainty"}
SAVED_KEYS = RESULT_KEYS | {"format", "version", "model", "template_size", "scene_size"}
CAMERA = [[360, 0, 310], [0, 360, 94], [0, 0, 1]]


@pytest.fixture
def views(sample):
    return [sample.folder / f"rendered-stereo/sequences/00/image_{side}/000000.png" for side in "01"]


@pytest.mark.parametrize("function", DEFAULTS, ids=lambda function: function.__name__)
def test_arguments_keep_their_names_and_defaults(function):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in DEFAULTS[function]} == DEFAULTS[function]


@pytest.mark.parametrize("name", ["Topology", "ProductGraph", "Transport", "SlidingTransport", "Fuzzy"])
def test_a_matcher_has_two_forms(name):
    assert [getattr(matchers, name)(**form).form for form in ({}, {"form": "paper"})] == ["imreg", "paper"]
    assert imreg.match_graphs(nx.path_graph(3), nx.path_graph(4), matcher=getattr(matchers, name)()).warnings == ()


def test_a_result_its_uses_and_its_file(sample, tmp_path):
    controls = {"min_score": 0.5, "color": True, "scales": (0.5, 1), "angles": (0, 45), "mirror": True}
    result = imreg.match(sample.template, sample.scene, **controls)
    assert (result.angle, result.scale) == pytest.approx((24.8, 0.826), rel=0.05)
    assert result.score > 0.9 and result.warnings == () and result.mirrored is False
    assert result.map_points(result.map_points([[10, 20]]), inverse=True) == pytest.approx(np.array([[10, 20]]))
    assert result.flow.shape == (*Image.open(sample.scene).size[::-1], 2) and result.flow.dtype == np.float32
    moved = result.warp(np.ones((280, 280), np.int16), interpolation="nearest", fill=-1, canvas="union")
    assert set(np.unique(moved[0])) == {-1, 1} and len(moved.offset) == 2
    result.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()).keys() >= SAVED_KEYS
    assert imreg.load(tmp_path / "r.json").corners == pytest.approx(result.corners)
    for start in result, result.matrix:
        assert imreg.match(sample.template, sample.scene, initial=start).attempt == "initial"


def test_a_miss_has_a_score():
    result = imreg.match(np.zeros((9, 9)), photograph("camera"))
    assert (result.score, result.warnings, result.mirrored) == (0, (), False)


def test_the_deformable_model(sample):
    result = imreg.match(sample.template, sample.scene, model="deformable")
    assert result.map_points([[140, 140]]) == pytest.approx(result.transform([[140, 140]]), abs=0.3)


def test_the_indices_of_points(rng):
    points, order = rng.uniform(0, 100, (60, 2)), rng.permutation(60)
    indices = imreg.match_points(points, points[order]).indices
    assert indices.shape == (60, 2) and (order[indices[:, 1]] == indices[:, 0]).all()


def test_a_sequence(sample):
    results = imreg.align_stack(sample.folder / "time-lapse.tif", reference=0, model="rigid")
    assert [result.attempt for result in results] == ["reference"] + ["initial"] * 5
    assert results[3].warp()[0].shape == tifffile.imread(sample.folder / "time-lapse.tif").shape[1:]


def test_two_views(views):
    pose = imreg.match_stereo(*views, CAMERA, distortion=[0] * 4, right_camera_matrix=CAMERA, effort="quick")
    assert pose.fundamental.shape == (3, 3) and pose.attempt == "sift-small" and pose.warnings == ()


def test_the_match_and_apply_commands(run, sample, tmp_path):
    saved, output = tmp_path / "r.json", tmp_path / "w.png"
    controls = "--min-score", 0.5, "--color", "--scales", "0.5:1", "--angles", "0:45", "--mirror", "--form", "imreg"
    sampling = "--output", output, "--interpolation", "cubic", "--fill", 9, "--canvas", "union"
    (line,) = run("match", sample.template, sample.scene, *controls, *sampling, "--save", saved, "--json").lines()
    assert line.keys() >= RESULT_KEYS and cv2.imread(str(output))[0, 0].tolist() == [9] * 3
    again = run("match", sample.template, sample.scene, "--no-color", "--initial", saved, "--json")
    assert again.lines()[0]["attempt"] == "initial"
    assert run("apply", saved, sample.template, *sampling, "--json").lines()[0].keys() >= {"output", "offset"}
    assert run("apply", saved, sample.scene, "--inverse", "--output", output).status == 0


def test_the_align_command_on_a_stack(run, sample, tmp_path):
    flags = "--reference-frame", 1, "--channel", 0, "--crop", "--report", tmp_path / "r.html", "--model", "rigid"
    stack, out = sample.folder / "time-lapse.tif", tmp_path / "out"
    lines = run("align", stack, "--out", out, *flags, "--interpolation", "cubic", "--fill", 0, "--json").lines()
    assert len(lines) == 6 and all(line.keys() >= RESULT_KEYS | {"frame", "source", "model"} for line in lines)
    entry = "--entry", "time-lapse.tif"
    assert run("apply", out / "alignments.jsonl", stack, *entry, "--output", tmp_path / "again.tif").status == 0


def test_the_match_stereo_command(run, sample, views, tmp_path):
    calibration = sample.folder / "rendered-stereo/sequences/00/calib.txt"
    files = "--pairs", tmp_path / "p.csv", "--plot", tmp_path / "p.png", "--report", tmp_path / "r.html"
    cameras = "--camera", calibration, "--right-camera", calibration, "--effort", "quick", "--max-megapixels", 9
    (line,) = run("match-stereo", *views, *cameras, *files, "--matcher", "topology", "--json").lines()
    assert line.keys() >= {
        "found",
        "reason",
        "attempt",
        "warnings",
        "inliers",
        "fundamental",
        "rotation",
        "translation",
    }
    row = next(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert row.keys() >= {"left_x", "left_y", "right_x", "right_y"} and row["format_version"] == "1"


def test_the_files_of_match_points(run, sample, tmp_path):
    files = "--pairs", tmp_path / "p.csv", "--save", tmp_path / "r.json", "--columns", "1,2"
    assert run("match-points", sample.folder / "patch.csv", sample.folder / "field.csv", *files).status == 0
    row = next(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert row.keys() >= {"a_row", "b_row", "a_x", "a_y", "b_x", "b_y"} and row["format_version"] == "1"
    assert imreg.load(tmp_path / "r.json").attempt == "layout"
