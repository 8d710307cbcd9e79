"""A program written against what the release at commit 4714d8d added. Add to this file; never take anything out."""

import hashlib
import inspect
import json
import logging
import shutil

import cv2
import numpy as np
import pytest
import tifffile

import imreg
from pipelines.data.scenes import photograph

CONTROLS = {"exact": None, "region": None, "timeout": None}
WORKERS = {"matcher": "topology", "jobs": 1, "scheduler": None}
DEFAULTS = {
    imreg.match: CONTROLS,
    imreg.match_all: CONTROLS,
    imreg.features: {"mask": None},
    imreg.Features: {"descriptors": None, "frames": None},
    imreg.match_features: {"candidates": None, "model": "homography", "matcher": "topology", "seed": 0},
    imreg.match_stereo: {"candidates": None, "rig": None},
    imreg.StereoRig: {"right_camera_matrix": None, "distortion": None, "right_distortion": None},
    imreg.StereoRig.load: {"right": None, "cameras": None, "size": None},
    imreg.Odometry: {"matcher": "topology"},
    imreg.stitch: WORKERS | {"positions": None, "model": None, "channel": None},
    imreg.Mosaic.map_points: {"target": None},
    imreg.Mosaic.render: {"images": None, "blend": True, "fill": None},
    imreg.stereo_evaluate: WORKERS
    | {"form": "imreg", "usac": "accurate", "cameras": None, "frames": None, "calib": None, "poses": None},
}
LEADING_ARGUMENTS = {
    imreg.features: "image mask",
    imreg.Features: "positions descriptors frames",
    imreg.candidates: "a b",
    imreg.match_features: "a b candidates",
    imreg.StereoRig: "camera_matrix rotation translation",
    imreg.StereoRig.load: "path right",
    imreg.StereoRig.triangulate: "self left_points right_points",
    imreg.StereoRig.rectify: "self left right",
    imreg.Odometry: "rig",
    imreg.Odometry.track: "self left right",
    imreg.stitch: "images positions model",
    imreg.Mosaic.map_points: "self points source target",
    imreg.Mosaic.render: "self images",
    imreg.stereo_evaluate: "path",
}
FLAGS = {
    "match": "--channel --differences --exact --no-exact --explain --region --timeout",
    "align": "--combine --exact --no-exact --output --smooth",
    "apply": "--blend --no-blend",
    "match-stereo": "--explain",
    "odometry": "--calib --cameras --form --format --frames --json --matcher --plot --poses --poses-out",
    "stitch": "--blend --no-blend --channel --fill --form --grid --jobs --json --matcher --max-megapixels --model "
    "--output --overlap --positions --report --save --scheduler --snake",
}
MOSAIC_KEYS = {"complete", "model", "size", "focal_length", "warnings", "seams", "images"}
IMAGE_KEYS = {"name", "placed", "implied", "group", "corners"}
SEAM_KEYS = {"first", "second", "source", "ties", "error"}
PATH_KEYS = {"drift", "short_drift", "ate_m"}
CAMERA = [[360, 0, 310], [0, 360, 94], [0, 0, 1]]


@pytest.fixture
def drive(sample):
    return sample.folder / "rendered-stereo"


@pytest.fixture
def rig(drive):
    return imreg.StereoRig.load(drive / "sequences/00/calib.txt")


@pytest.fixture
def marked_form(sample):
    """A blank form, and a copy with a blot at x 300, y 200."""
    blank = cv2.imread(str(sample.folder / "form.png"))
    return blank, cv2.circle(blank.copy(), (300, 200), 9, (0, 0, 0), -1)


def views(drive, frame=0):
    return [drive / f"sequences/00/image_{camera}/{frame:06d}.png" for camera in (0, 1)]


def write_map(path, pixels, east, north):
    """A GeoTIFF in UTM zone 33 with pixels of one metre."""
    system = 1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32633
    tags = [(33550, 12, 3, (1, 1, 0)), (33922, 12, 6, (0, 0, 0, east, north, 0)), (34735, 3, len(system), system)]
    tifffile.imwrite(path, pixels, extratags=tags)
    return path


@pytest.mark.parametrize("function", DEFAULTS, ids=lambda function: function.__qualname__)
def test_arguments_keep_their_names_and_defaults(function):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in DEFAULTS[function]} == DEFAULTS[function]


@pytest.mark.parametrize("function", LEADING_ARGUMENTS, ids=lambda function: function.__qualname__)
def test_positional_arguments_keep_their_order(function):
    parameters = inspect.signature(function).parameters.values()
    positional = [parameter.name for parameter in parameters if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]
    names = LEADING_ARGUMENTS[function].split()
    assert positional[: len(names)] == names


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(run, command):
    assert set(run(command, "--help").out.split()) >= set(FLAGS[command].split())


def test_what_has_changed(marked_form):
    result = imreg.match(*marked_form, exact=False, timeout=600)
    assert result.differences.reshape(-1, 2, 2).mean(axis=1) == pytest.approx(np.array([[300, 200]]), abs=2)
    assert result.overlap == pytest.approx(1, abs=0.01) and result.map_shift is None and result.warnings


def test_a_region_and_the_trace(caplog):
    scene = photograph("camera")
    with caplog.at_level(logging.DEBUG, "imreg.search"):
        result = imreg.match(scene[100:260, 200:360], scene, region=(150, 50, 450, 350))
    assert result.corners[0] == pytest.approx([200, 100], abs=0.2) and result.attempt in caplog.text


def test_a_miss_has_no_overlap_and_no_differences():
    result = imreg.match(np.zeros((9, 9)), photograph("camera"))
    assert result.overlap == 0 and result.differences.shape == (0, 4)


def test_two_maps(run, tmp_path):
    pixels = photograph("camera")
    scene = write_map(tmp_path / "scene.tif", pixels, 500_000, 4_000_000)
    template = write_map(tmp_path / "template.tif", pixels[100:300, 200:400], 500_197, 3_999_902)
    assert imreg.match(template, scene).map_shift == pytest.approx([3, -2], abs=0.1)
    (line,) = run("match", template, scene, "--json").lines()
    assert line["map_shift"] == pytest.approx([3, -2], abs=0.1) and line["map_unit"] in ("m", "map units")


def test_the_stages(sample):
    a, b = imreg.features(sample.template), imreg.features(sample.scene)
    assert (a.positions.shape, a.descriptors.shape, a.frames.shape) == ((len(a), 2), (len(a), 128), (len(a), 2, 2))
    assert len(a.graph) == len(a) and a.graph.potentials.keys() >= {"angle", "distance", "combined"}
    candidates = imreg.candidates(a, b)
    assert isinstance(candidates, imreg.Candidates) and (np.diff(candidates.costs) >= 0).all()
    result = imreg.match_features(a, b, candidates)
    assert result.attempt == "features" and np.array_equal(a.positions[result.indices[:, 0]], result.template_points)
    truth = cv2.perspectiveTransform(np.array([[[140.0, 140.0]]]), sample.matrix)[0]
    assert result.map_points([[140, 140]]) == pytest.approx(truth, abs=0.5)


def test_opencvs_keypoints_and_matches(sample):
    orb = cv2.ORB_create(500)
    found = [orb.detectAndCompute(cv2.imread(str(path), 0), None) for path in (sample.template, sample.scene)]
    a, b = (imreg.Features(*keypoints) for keypoints in found)
    matches = cv2.BFMatcher(cv2.NORM_HAMMING).match(a.descriptors, b.descriptors)
    for candidates in None, matches, [(match.queryIdx, match.trainIdx) for match in matches]:
        assert imreg.match_features(a, b, candidates, model="affine").angle == pytest.approx(24.8, abs=3)


def test_a_rig(rig, drive):
    made = imreg.StereoRig(CAMERA, np.eye(3), [-0.54, 0, 0])
    for name in "camera_matrix", "right_camera_matrix", "rotation", "translation", "baseline":
        assert getattr(rig, name) == pytest.approx(getattr(made, name))
    assert not np.any(rig.distortion) and not np.any(rig.right_distortion)
    assert rig.rectified.triangulate([[310, 94]], [[290, 94]]) == pytest.approx(np.array([[0, 0, 9.72]]), abs=1e-3)
    left, right = rig.rectify(*views(drive))
    assert left.shape == right.shape
    pose = imreg.match_stereo(*views(drive), rig=rig)
    assert pose.points.shape == (len(pose.left_points), 3)


def test_two_views_from_keypoints(drive):
    a, b = map(imreg.features, views(drive))
    pose = imreg.match_stereo(a, b, CAMERA, candidates=imreg.candidates(a, b))
    assert np.array_equal(b.positions[pose.indices[:, 1]], pose.right_points) and pose.translation[0] < -0.99


def test_odometry(rig, drive):
    odometry = imreg.Odometry(rig)
    step = [odometry.track(*views(drive, frame)) for frame in range(2)][-1]
    assert isinstance(step, imreg.Step) and step and step.found and step.inliers > 0
    assert (step.reason, step.warnings, step.covariance.shape) == ("", (), (6, 6))
    assert step.pose[2, 3] == pytest.approx(0.8, abs=0.02) and step.motion == pytest.approx(step.pose)


@pytest.mark.parametrize(("kind", "columns"), [("kitti", 12), ("tum", 8)])
def test_the_odometry_command(run, drive, tmp_path, kind, columns):
    flags = "--poses-out", tmp_path / "poses.txt", "--format", kind, "--frames", "0:2", "--json"
    (line,) = run("odometry", drive, *flags).lines()
    assert line.keys() >= {"found", "reason", "frames", "tracked", "lost", "length"} | PATH_KEYS
    assert np.loadtxt(tmp_path / "poses.txt").shape == (2, columns)


def test_stereo_evaluate(drive):
    summary = imreg.stereo_evaluate(drive, frames=(0, 2))
    assert summary.keys() >= {"matcher", "form", "usac", "opencv", "pose_solvers", "sequences"}
    (sequence,) = summary["sequences"]
    assert sequence["frames"] == 2 and sequence["methods"].keys() >= {"graph", "usac", "sift+imreg"}
    assert all(method.keys() >= PATH_KEYS for method in sequence["methods"].values())


def test_a_mosaic_and_its_file(sample, tmp_path):
    mosaic = imreg.stitch(sample.folder / "tiles")
    assert isinstance(mosaic, imreg.Mosaic) and mosaic and mosaic.placed.all() and not mosaic.implied.any()
    assert (mosaic.groups, mosaic.model) == ([[0, 1, 2, 3, 4, 5]], "translation")
    assert mosaic.focal_length is None and mosaic.warnings == () and set(mosaic.seams[0]._fields) >= SEAM_KEYS
    picture, valid = mosaic.render(blend=False, fill=0)
    assert picture.shape[:2] == valid.shape == mosaic.size[::-1]
    mosaic.save(tmp_path / "m.json")
    loaded = imreg.load(tmp_path / "m.json")
    assert loaded.map_points(mosaic.map_points([10, 20], 4), None, 4) == pytest.approx([10, 20])


def test_the_stitch_command_and_apply(run, sample, tmp_path):
    tiles, saved = shutil.copytree(sample.folder / "tiles", tmp_path / "tiles"), tmp_path / "m.json"
    flags = "--grid", "3x2", "--overlap", 0.2, "--no-blend", "--save", saved, "--json"
    (line,) = run("stitch", tiles, "--output", tmp_path / "m.png", *flags).lines()
    assert line.keys() >= MOSAIC_KEYS and line["images"][0].keys() >= IMAGE_KEYS
    assert line["seams"][0].keys() >= SEAM_KEYS
    content = json.loads(saved.read_text())
    assert content.keys() >= MOSAIC_KEYS | {"format", "version", "origin", "distortion"}
    assert content["images"][0].keys() >= IMAGE_KEYS | {"size", "matrix", "source", "series"}
    assert run("apply", saved, tiles, "--no-blend", "--output", tmp_path / "again.png").status == 0
    assert np.array_equal(cv2.imread(str(tmp_path / "again.png")), cv2.imread(str(tmp_path / "m.png")))


def test_the_match_command_and_geojson(run, marked_form, tmp_path):
    paths = tmp_path / "blank.png", tmp_path / "marked.png"
    for path, image in zip(paths, marked_form, strict=True):
        cv2.imwrite(str(path), image)
    files = "--differences", tmp_path / "mask.png", "--save", tmp_path / "r.json"
    flags = "--no-exact", "--channel", 0, "--region", "0,0,9000,9000", "--timeout", 600, "--explain", "--json"
    answer = run("match", *paths, *files, *flags)
    (line,) = answer.lines()
    assert len(line["differences"]) == 1 and line["overlap"] > 0.99 and line["attempt"] in answer.err
    assert cv2.imread(str(tmp_path / "mask.png"), 0)[200, 300] == 255

    (tmp_path / "a.geojson").write_text('{"type": "Point", "coordinates": [30, 40]}')
    assert run("apply", tmp_path / "r.json", tmp_path / "a.geojson", "--output", tmp_path / "b.geojson").status == 0
    assert json.loads((tmp_path / "b.geojson").read_text())["coordinates"] == pytest.approx([30, 40], abs=0.2)


@pytest.mark.parametrize("method", ["mean", "median", "clipped"])
def test_combining_a_burst(run, sample, tmp_path, method):
    frames = tifffile.imread(sample.folder / "burst.tif")[:2]
    tifffile.imwrite(tmp_path / "burst.tif", frames, photometric="minisblack")
    flags = "--model", "rigid", "--combine", method, "--output", tmp_path / "one.tif", "--jobs", 1
    assert run("align", tmp_path / "burst.tif", *flags).status == 0
    combined = tifffile.imread(tmp_path / "one.tif")
    assert combined.shape == frames.shape[1:] and combined.dtype.kind == "f"


def test_smoothing_and_the_journals_digest(run, sample, tmp_path):
    stack = sample.folder / "time-lapse.tif"
    assert run("align", stack, "--out", tmp_path, "--smooth", 2, "--jobs", 1).status == 0
    last = json.loads((tmp_path / "alignments.jsonl").read_text().splitlines()[-1])
    assert last["output_sha256"] == hashlib.sha256((tmp_path / last["output"]).read_bytes()).hexdigest()
