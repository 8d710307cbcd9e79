"""Depth maps and point clouds, against rendered scenes and KITTI's laser."""

import csv

import cv2
import numpy as np
import pytest
import tifffile

import imreg
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices
from imreg.stereo import dense
from pipelines.data.rooms import Room
from pipelines.data.scenes import photograph
from pipelines.studies.depth import Tally
from scripts.make_data import BASELINE, CAMERA
from tests.stereo.test_rig import STREET, distances_from_the_street, turned


@pytest.fixture(scope="module")
def files(sample):
    folder = sample.folder / "rendered-stereo/sequences/00"
    return folder / "image_0/000000.png", folder / "image_1/000000.png", "--calib", folder / "calib.txt"


@pytest.fixture(scope="module")
def views(files):
    return [cv2.imread(str(path), 0) for path in files[:2]]


def street_points(depths):
    rows, columns = np.nonzero(np.isfinite(depths))
    return np.column_stack([columns, rows, np.ones(len(rows))]) @ np.linalg.inv(CAMERA).T * depths[rows, columns, None]


@pytest.mark.parametrize("layout", ["plain", "turned", "exchanged", "upright"])
def test_the_depths_lie_on_the_street(views, layout):
    left, right = views
    if layout == "plain":
        points = street_points(STREET.depth(left, right))
    elif layout == "turned":
        right, turn = turned(right, (1, -2, 1.5))
        points = street_points(imreg.StereoRig(CAMERA, turn, turn @ STREET.translation).depth(left, right))
    elif layout == "exchanged":
        points = street_points(imreg.StereoRig(CAMERA, np.eye(3), [BASELINE, 0, 0]).depth(right, left))
        points -= STREET.translation
    else:
        rig = imreg.StereoRig(CAMERA[[1, 0, 2]][:, [1, 0, 2]], np.eye(3), [0, -BASELINE, 0])
        points = street_points(rig.depth(left.T, right.T).T)
    errors = distances_from_the_street(points)
    assert len(errors) > 0.75 * left.size and np.median(errors) < 0.012 and np.mean(errors < 0.06) > 0.95


def test_a_fisheyes_depths_reach_its_edge(room, room_pairs):
    depths, true = room.rig.depth(*room_pairs[0]), room.depths(room.poses[0])
    assert depths.dtype == np.float32 and np.isnan(depths[np.isnan(true)]).all()
    degrees = np.degrees(np.hypot(*(np.indices(true.shape) - 160)) / room.camera[0, 0])
    for ring in degrees < 40, (degrees > 65) & (degrees < 80):
        errors = np.abs(depths / true - 1)[ring]
        assert np.isfinite(errors).mean() > 0.9 and np.nanmedian(errors) < 0.04


def test_a_large_image_gets_depths_at_its_own_size(monkeypatch):
    monkeypatch.setattr("imreg.stereo.disparity.AREA", 200**2)
    room = Room(5, "pinhole", 300)
    errors = np.abs(room.rig.depth(*room.views(room.poses[0])) / room.depths(room.poses[0]) - 1)
    assert np.isfinite(errors).mean() > 0.85 and np.nanmedian(errors) < 0.03


@pytest.mark.parametrize("disparity", [3, 230])
def test_the_matches_set_the_range(disparity):
    wall = cv2.resize(photograph("gravel"), (760, 760))[:160]
    depths = STREET.depth(wall[:, :500], wall[:, disparity : disparity + 500])
    assert np.isnan(depths[:, : disparity - 2]).all()  # which the right camera does not see
    assert np.mean(np.abs(360 * BASELINE / depths[:, disparity:] - disparity) < 0.3) > 0.97


def test_what_shows_nothing_has_no_depth(views):
    left, right = (image.copy() for image in views)
    left[:60] = right[:60] = 255
    mask = np.ones(left.shape, bool)
    mask[150:, 300:400] = False
    depths = STREET.depth(imreg.prepare(left, mask=mask), right)
    assert (
        np.isnan(depths[:35]).all() and np.isnan(depths[~mask]).all() and np.isfinite(depths[70:145, 60:]).mean() > 0.9
    )


def test_matching_in_bands_changes_little(views, monkeypatch):
    whole = STREET.depth(*views)
    monkeypatch.setattr(dense, "MOST_CELLS", 1)
    assert np.mean(np.isclose(STREET.depth(*views), whole, rtol=0.02, equal_nan=True)) > 0.97


def test_a_stale_calibration_warns_and_a_hopeless_pair_has_no_depth(views):
    left, right = views
    with pytest.warns(UserWarning, match="contradict the calibration"):
        assert np.isfinite(STREET.depth(left, turned(right, (0.4, 0, 0))[0])).any()
    unrelated = cv2.resize(photograph("grass"), left.shape[::-1])
    for pair, reason in ((right, left), "exchanged"), ((left, 0 * left), "blank"), ((left, unrelated), "too few"):
        with pytest.warns(UserWarning, match=f"no depth was found.*{reason}"):
            depths = STREET.depth(*pair)
        assert depths.shape == left.shape and np.isnan(depths).all()
    with pytest.warns(UserWarning, match="no depth was found"):
        assert np.isnan(STREET.depth(left[:3, :4], right[:3, :4])).all()


def test_the_command_writes_the_map_the_cloud_and_a_picture(run, files, views, tmp_path):
    colour = np.dstack([views[0], views[0] // 2, 255 - views[0] // 2])
    cv2.imwrite(str(tmp_path / "left.png"), colour[..., ::-1])
    outputs = "--output", tmp_path / "d.tif", "--cloud", tmp_path / "c.ply", "--plot", tmp_path / "p.png"
    (summary,) = run("depth", tmp_path / "left.png", *files[1:], *outputs, "--json").lines()
    depths = tifffile.imread(tmp_path / "d.tif")
    assert np.array_equal(depths, STREET.depth(colour, views[1]), equal_nan=True)
    assert summary["known"] == np.isfinite(depths).mean() and summary["far"] == pytest.approx(34, rel=0.1)

    header, body = (tmp_path / "c.ply").read_bytes().split(b"end_header\n", 1)
    vertices = np.frombuffer(body, [("xyz", "<f4", 3), ("rgb", "u1", 3)])
    assert header.startswith(b"ply\nformat binary_little_endian") and b"element vertex %d\n" % len(vertices) in header
    assert np.allclose(vertices["xyz"], street_points(depths), atol=1e-3)
    assert np.array_equal(vertices["rgb"], colour[np.isfinite(depths)])
    assert cv2.imread(str(tmp_path / "p.png")).std() > 30


def test_the_other_formats(run, files, tmp_path):
    for name in "d.npy", "d.png":
        assert run("depth", *files, "--output", tmp_path / name).status == 0
    depths, millimetres = np.load(tmp_path / "d.npy"), cv2.imread(str(tmp_path / "d.png"), -1)
    assert np.array_equal(millimetres, np.rint(np.where(depths < 65.535, depths, 0) * 1000))


def test_a_png_that_could_hold_no_depth_is_refused(run, files, tmp_path):
    (tmp_path / "mm.txt").write_text("fx: 360\nfy: 360\ncx: 310\ncy: 94\nbaseline: 540\n")
    result = run("depth", *files[:3], tmp_path / "mm.txt", "--output", tmp_path / "d.png")
    assert result.status == 2 and "in metres" in result.err and not (tmp_path / "d.png").exists()


def test_the_command_refuses_early_and_writes_nothing_on_a_miss(run, files, tmp_path):
    for option, path, words in (
        ("--output", "d.jpg", "format"),
        ("--cloud", "c.xyz", "PLY"),
        ("--plot", files[0], "input"),
    ):
        result = run("depth", *files, option, tmp_path / path)
        assert result.status == 2 and words in result.err
    result = run("depth", files[1], files[0], *files[2:], "--output", tmp_path / "d.tif")
    assert result.status == 1 and "exchanged" in result.out and not list(tmp_path.iterdir())


def test_match_stereo_keeps_a_files_pose_and_writes_metric_points(run, files, tmp_path):
    (pose,) = run("match-stereo", *files, "--pairs", tmp_path / "p.csv", "--json").lines()
    rows = list(csv.DictReader((tmp_path / "p.csv").open()))
    errors = distances_from_the_street(np.array([[float(row[axis]) for axis in "xyz"] for row in rows]))
    assert pose["translation"] == pytest.approx([-BASELINE, 0, 0]) and len(rows) == pose["inliers"] > 1000
    assert np.median(errors) < 0.004
    assert run("match-stereo", *files, "--camera", files[-1]).status == 2


def test_real_depths(datasets):
    frame, tally = find_sequences(datasets / "kitti/stereo2015", Choices())[0].frames[0], Tally()
    depths = frame.rig.depth(frame.left, frame.right)
    tally.add(frame.rig.camera_matrix[0, 0] * frame.rig.baseline / depths, cv2.imread(str(frame.disparity), -1) / 256)
    assert tally.given > 0.95 * tally.pixels and tally.wrong_when_filled < 0.036 * tally.pixels  # StereoSGBM has 0.042


def test_kittis_cameras_are_those_that_the_images_folders_name(run, files, tmp_path):
    lines = (f"P{n}: 360 0 310 {-360 * x} 0 360 94 0 0 0 1 0\n" for n, x in enumerate([0, 0.54, -0.06, 0.4]))
    (tmp_path / "calib.txt").write_text("".join(lines))
    for options, baseline in ((), 0.54), (("--cameras", "2,3"), 0.46):
        (pose,) = run("match-stereo", *files[:3], tmp_path / "calib.txt", *options, "--json").lines()
        assert pose["translation"] == pytest.approx([-baseline, 0, 0])
