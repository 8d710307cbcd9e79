import cv2
import numpy as np
import pytest
from PIL import Image

import imreg
from imreg.arrays import rigid
from imreg.geometry.pose import Correspondences
from imreg.kitti.evaluation import evaluate
from imreg.kitti.layouts import find_sequences
from imreg.kitti.measures import absolute_error, angle_between, drift, path_errors, right_matches, rotation_angle
from imreg.kitti.sequence import Choices
from pipelines.data.scenes import photograph
from scripts.make_data import CAMERA


@pytest.fixture(scope="module")
def views(sample):
    return [cv2.imread(str(sample.folder / f"rendered-stereo/sequences/00/image_{c}/000000.png"), 0) for c in (0, 1)]


@pytest.mark.parametrize("degrees", [(0, 0, 0), (2, -3, 2.5)])
def test_the_pair_need_not_be_rectified(views, degrees):
    turn = cv2.Rodrigues(np.radians(degrees))[0]
    right = cv2.warpPerspective(views[1], CAMERA @ turn @ np.linalg.inv(CAMERA), views[1].shape[::-1])
    pose = imreg.match_stereo(views[0], right, np.hstack([CAMERA, np.zeros((3, 1))])[:, :3])
    assert rotation_angle(pose.rotation @ turn.T) < 0.05
    assert angle_between(pose.translation, turn @ [-1, 0, 0]) < 0.5
    assert np.linalg.norm(pose.translation) == pytest.approx(1)
    assert len(pose.left_points) == len(pose.right_points) > 300


def test_exif_orientation_is_ignored(views, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(views[0]).save(tmp_path / "left.png", exif=exif)
    assert imreg.match_stereo(tmp_path / "left.png", views[1], CAMERA).translation == pytest.approx(
        [-1, 0, 0], abs=0.01
    )


def test_no_pose_from_unrelated_blank_or_identical_views(views):
    for right, reason in (
        (photograph("grass")[:188], ""),
        (np.zeros_like(views[0]), "blank"),
        (views[0], "no parallax"),
    ):
        pose = imreg.match_stereo(views[0], right, CAMERA)
        assert not pose and reason in pose.reason
        with pytest.raises(imreg.NotFoundError):
            _ = pose.rotation


@pytest.mark.parametrize("camera", [np.eye(4), CAMERA.T, CAMERA * np.nan, "K"])
def test_a_bad_camera_matrix_is_refused(views, camera):
    with pytest.raises(imreg.InputError, match="camera_matrix"):
        imreg.match_stereo(*views, camera)


def path(step, frames):
    return np.array([np.linalg.matrix_power(step, frame) for frame in range(frames)])


def test_drift_on_a_long_path_with_known_errors():
    truth = path(rigid(np.zeros(3), [0, 0, 0.5]), 2400)
    stretched = drift(path(rigid(np.zeros(3), [0, 0, 0.51]), 2400), truth)
    assert stretched.translation_percent == pytest.approx(2, rel=0.005) and stretched.rotation_deg_per_m == 0
    assert stretched.segments == sum(len(range(0, 2400 - 2 * length - 1, 10)) for length in range(100, 801, 100))
    veering = drift(path(rigid(np.radians([0, 0.005, 0]), [0, 0, 0.5]), 2400), truth)
    assert veering.rotation_deg_per_m == pytest.approx(0.01, rel=0.005)
    assert drift(truth[:150], truth[:150]) is None


def test_a_short_path_has_figures_of_its_own(rng):
    truth = path(rigid(np.radians([0, 1, 0]), [0, 0, 0.5]), 100)
    errors = path_errors(path(rigid(np.zeros(3), [0, 0, 0.51]), 100), path(rigid(np.zeros(3), [0, 0, 0.5]), 100))
    assert errors["drift"] is None and errors["short_drift"]["shortest_segment_m"] == 10
    assert errors["short_drift"]["translation_percent"] == pytest.approx(2, rel=0.05)
    assert errors["ate_m"] == pytest.approx(0.01 * np.arange(100).std())
    assert absolute_error(rigid(rng.normal(size=3), rng.normal(size=3)) @ truth, truth) < 1e-9


def test_matches_are_scored_only_where_the_disparity_is_known():
    disparity = np.array([[0, 10, 10.0]])
    pairs = Correspondences(np.array([[0, 0], [1, 0], [2, 0.0]]), np.array([[0, 0], [-7, 0], [-8, 3.5]]))
    assert right_matches(pairs, disparity) == (1, 2)


@pytest.mark.parametrize("folder", ["odometry/sequences/01", "odometry/sequences/02", "raw"])
def test_real_motion(datasets, folder):
    (evaluation,) = evaluate(find_sequences(datasets / "kitti" / folder, Choices(frames=slice(0, 3))))
    summary = evaluation.summary("graph")
    assert summary["failures"] == summary["step_failures"] == 0
    assert summary["direction_deg"]["mean"] < 1
    assert summary["step_translation_m"]["median"] < 0.07 and summary["step_rotation_deg"]["median"] < 0.07


@pytest.mark.parametrize("folder", ["stereo2012", "stereo2015/training"])
def test_real_matches(datasets, folder):
    (evaluation,) = evaluate(find_sequences(datasets / "kitti" / folder, Choices()))
    ours, theirs = evaluation.summary("graph"), evaluation.summary("usac")
    assert ours["precision"]["mean"] >= 0.97
    assert ours["right_matches"]["mean"] >= 1.5 * theirs["right_matches"]["mean"]
