"""Odometry against a rendered drive's exact poses, and its command on each layout."""

import gc
import shutil

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import imreg
from imreg.arrays import project, rigid
from imreg.files.cameras.trajectories import read_trajectory
from imreg.geometry.cameras import Camera
from imreg.images.picture import Picture
from imreg.kitti.measures import pose_error
from imreg.stereo.motion import MotionModel, Tracks
from imreg.stereo.rig_geometry import Rig
from pipelines.data.drives import Drive
from pipelines.studies.odometry import chi_square
from scripts.make_data import BASELINE, CAMERA

DRIVE, FIRST = Drive(2, 120, scale=0.5), 38
RIG = imreg.StereoRig(DRIVE.stated[0][:, :3], np.eye(3), np.linalg.solve(DRIVE.stated[0][:, :3], DRIVE.stated[1][:, 3]))
TRUTH = np.linalg.inv(DRIVE.poses[FIRST]) @ DRIVE.poses[FIRST:]


@pytest.fixture(scope="module")
def pairs():
    return [DRIVE.views(FIRST + frame) for frame in range(9)]


def followed(pairs):
    odometry = imreg.Odometry(RIG)
    return [odometry.track(*pair) for pair in pairs]


def is_near(pose, truth):
    degrees, metres = pose_error(pose, truth)
    return degrees < 0.08 and metres < 0.01 * np.linalg.norm(truth[:3, 3]) + 0.005


def test_the_path_and_its_covariance(pairs):
    steps = followed(pairs)
    assert all(
        step and not step.warnings and is_near(step.pose, truth) for step, truth in zip(steps, TRUTH, strict=False)
    )
    assert steps[-2].pose @ steps[-1].motion == pytest.approx(steps[-1].pose)
    assert 1.5 < np.median(list(map(chi_square, steps[1:], np.linalg.inv(TRUTH[:-1]) @ TRUTH[1:]))) < 12
    assert np.array_equal(followed(pairs[:3])[-1].pose, steps[2].pose)  # it never looks ahead


def test_memory_does_not_grow(pairs):
    def pictures():
        gc.collect()
        return sum(isinstance(thing, Picture) for thing in gc.get_objects())

    odometry, before = imreg.Odometry(RIG), pictures()
    steps = [odometry.track(*pair) for pair in pairs[:6]]
    assert all(steps) and pictures() - before <= 2


def test_a_rig_at_rest_does_not_creep(pairs, rng):
    def noisy(image):
        return (image + rng.normal(0, 4, image.shape)).clip(0, 255).astype(np.uint8)

    steps = followed([map(noisy, pairs[0]) for _ in range(25)])
    distances = [np.linalg.norm(step.pose[:3, 3]) for step in steps[1:]]
    assert all(steps) and max(distances) < 0.002 and np.mean(distances[12:]) < 1.6 * np.mean(distances[:12])


@pytest.mark.parametrize(
    ("spoil", "reason"), [(np.zeros_like, "blank"), (lambda image: cv2.GaussianBlur(image, (0, 0), 5), "blurred")]
)
def test_a_spoilt_frame_says_so_and_the_next_recovers(pairs, spoil, reason):
    *_, spoilt, after = followed([*pairs[:2], map(spoil, pairs[2]), pairs[3]])
    assert not spoilt and reason in spoilt.reason and np.isinf(spoilt.covariance[0, 0])
    assert pose_error(spoilt.pose, TRUTH[2])[1] < 0.1  # the prediction
    assert after and not after.warnings and is_near(after.pose, TRUTH[3])


def test_dropped_frames_are_noticed_and_a_lost_path_is_not_passed_off_as_whole(pairs):
    after = followed([*pairs[:2], pairs[4]])[-1]
    assert "dropped" in after.warnings[0] and is_near(after.pose, TRUTH[4])
    *_, lost, bridged = followed([*pairs[:2], DRIVE.views(110), DRIVE.views(111)])
    assert not lost and "lost before" in bridged.warnings[0]
    assert is_near(bridged.motion, np.linalg.inv(DRIVE.poses[110]) @ DRIVE.poses[111])


def test_an_object_that_comes_to_fill_the_view_does_not_take_over(pairs, rng):
    """It keeps its place in the image, as a lorry alongside does, so by it the rig would stand still."""
    lorry, covered = cv2.GaussianBlur(rng.integers(0, 256, (188, 400), np.uint8), (0, 0), 1), []
    for frame, pair in enumerate(pairs[:7]):
        covered.append([image.copy() for image in pair])
        for image, start in zip(covered[-1], (0, 20), strict=False) if frame > 3 else ():
            image[:, : 360 - start] = lorry[:, start:360]
    assert pose_error(followed(covered)[-1].pose, TRUTH[6])[1] < 0.2


def test_the_disparity_bias_is_learnt(rng):
    rig = Rig((Camera(CAMERA), Camera(CAMERA)), np.eye(3), np.array([-BASELINE, 0, 0]))
    step = rigid(np.radians([0.2, 2, 0]), [0.05, 0, -1])
    model, errors = MotionModel(rig), []
    for _ in range(20):
        points = np.column_stack([rng.uniform(-0.7, 0.7, (300, 2)), np.ones(300)]) * rng.uniform(6, 60, (300, 1))
        before, after = (project(CAMERA, p[:, :2] / p[:, 2:]) for p in (points, points @ step[:3, :3].T + step[:3, 3]))
        after[:40] += rng.normal(0, 20, (40, 2))
        tracks = Tracks.of_keypoints(before, 360 * BASELINE / points[:, 2] - 0.8, after + rng.normal(0, 0.1, (300, 2)))
        motion = model.fitted(tracks, model.sampled(tracks, 2.0))
        model, errors = MotionModel(rig, motion.bias), [*errors, pose_error(motion.matrix, step)[1]]
    assert model.bias.value == pytest.approx(0.8, abs=0.03) and np.mean(errors[10:]) < 0.004


@pytest.fixture
def street(sample, tmp_path):
    folder = shutil.copytree(sample.folder / "rendered-stereo/sequences/00", tmp_path / "street")
    shutil.copy(sample.folder / "rendered-stereo/poses/00.txt", folder / "poses.txt")
    return folder


def test_a_missing_frame_in_both_formats(run, street, tmp_path):
    truth, output = read_trajectory(street / "poses.txt").poses, tmp_path / "out.txt"
    (street / "times.txt").write_text("0\n0.1\n0.2\n0.3\n")
    for camera in "01":
        (street / f"image_{camera}/000002.png").unlink()
    result = run("odometry", street, "--poses-out", output, "--plot", tmp_path / "path.png")
    assert result.status == 0 and "1 of its poses are filled in" in result.err and "not KITTI's" in result.out
    assert np.loadtxt(output) == pytest.approx(truth[:, :3].reshape(4, 12), abs=0.02)
    assert run("odometry", street, "--poses-out", output, "--format", "tum", "--json").lines()[0]["ate_m"] < 0.01
    table = np.loadtxt(output)
    assert table[:, 0].tolist() == [0, 0.1, 0.3] and table[:, 1:4] == pytest.approx(truth[[0, 1, 3], :3, 3], abs=0.01)
    assert Rotation.from_quat(table[-1, 4:]).as_matrix() == pytest.approx(truth[3, :3, :3], abs=1e-3)


def test_frames_before_the_first_that_is_found_are_not_scored(run, street, tmp_path):
    for camera in "01":
        cv2.imwrite(str(street / f"image_{camera}/000000.png"), np.zeros((188, 620), np.uint8))
    (summary,) = run("odometry", street, "--poses-out", tmp_path / "out.txt", "--json").lines()
    assert summary["lost"] == [0] and summary["ate_m"] < 0.01


def test_eurocs_layout_with_unrectified_cameras_on_a_body(run, street, tmp_path):
    truth, root, start = read_trajectory(street / "poses.txt").poses, tmp_path / "mav0", 1403715273262142976
    mount, turns = (
        rigid([0.1, 0.2, 1.5], [0.02, -0.06, 0.01]),
        [rigid(np.radians(d), 0) for d in ([1, 1, 0], [-1, 2, 1])],
    )
    for camera, turn in enumerate(turns):  # from the rendered camera to the sensor
        (root / f"cam{camera}/data").mkdir(parents=True)
        to_body = mount @ rigid(np.zeros(3), [camera * BASELINE, 0, 0]) @ turn.T
        text = f"T_BS:\n  data: {to_body.ravel().tolist()}\nresolution: [620, 188]\nintrinsics: [360, 360, 310, 94]\n"
        (root / f"cam{camera}/sensor.yaml").write_text(text)
        for frame in range(4):
            image = cv2.imread(str(street / f"image_{camera}/{frame:06d}.png"), 0)
            image = cv2.warpPerspective(image, CAMERA @ turn[:3, :3] @ np.linalg.inv(CAMERA), (620, 188), borderMode=1)
            cv2.imwrite(str(root / f"cam{camera}/data/{start + frame * 50_000_000}.png"), image)
    bodies = mount @ truth @ np.linalg.inv(mount)
    rows = [[*pose[:3, 3], *np.roll(Rotation.from_matrix(pose[:3, :3]).as_quat(), 1), *[0] * 9] for pose in bodies]
    lines = [",".join(map(str, [start + frame * 50_000_000, *row])) for frame, row in enumerate(rows)]
    (root / "state_groundtruth_estimate0").mkdir()
    (root / "state_groundtruth_estimate0/data.csv").write_text("\n".join(["#timestamp, p_RS_R_x [m]", *lines]))

    assert run("odometry", root, "--poses-out", tmp_path / "out.txt", "--format", "tum").status == 0
    poses, times = read_trajectory(tmp_path / "out.txt")
    assert poses == pytest.approx(bodies, abs=0.02) and times - 1403715273 == pytest.approx(
        0.262143 + np.arange(4) / 20, abs=1e-5
    )
    (sequence,) = imreg.stereo_evaluate(root, frames=(0, 2))["sequences"]
    assert all(method["step_translation_m"]["mean"] < 0.05 for method in sequence["methods"].values())


def test_left_and_right_folders_and_the_function_that_the_command_is(run, street):
    for camera, side in enumerate(("Left", "right")):
        for path in sorted((street / f"image_{camera}").rename(street / side).iterdir()):
            path.rename(path.with_name(f"{side}{int(path.stem)}.png"))
    printed, returned = (
        run("stereo-evaluate", street, "--frames", "1:3", "--json").lines()[0],
        imreg.stereo_evaluate(street, frames=range(1, 3)),
    )
    ours, theirs = (record["sequences"][0]["methods"]["graph"] | {"seconds": 0} for record in (printed, returned))
    assert printed.keys() == returned.keys() and ours == theirs and ours["step_translation_m"]["mean"] < 0.01


@pytest.mark.parametrize("command", ["odometry", "stereo-evaluate"])
@pytest.mark.parametrize("fault", ["exchanged", "contradict"])
def test_a_wrong_rig_is_named_and_no_path_is_written(run, street, tmp_path, command, fault):
    if fault == "exchanged":
        for old, new in ("image_0", "x"), ("image_1", "image_0"), ("x", "image_1"):
            (street / old).rename(street / new)
    else:
        for path in (street / "image_1").iterdir():
            cv2.imwrite(str(path), np.roll(cv2.imread(str(path)), 6, axis=0))
    result = run(command, street, "--frames", ":2", "--poses-out", tmp_path / "out.txt")
    assert result.status == 1 and fault in result.err and not (tmp_path / "out.txt").exists()


def test_a_times_file_that_was_rejected_is_still_an_input(run, street):
    (street / "times.txt").write_text("3\n2\n1\n0\n")
    result = run("odometry", street, "--poses-out", street / "times.txt")
    assert result.status == 2 and "also an input" in result.err
    assert (street / "times.txt").read_text() == "3\n2\n1\n0\n"


def test_the_truth_is_named_and_an_earlier_output_is_not_passed_off_as_it(run, street, tmp_path):
    options = "--frames", ":2", "--poses-out", tmp_path / "out.txt"
    honest = run("odometry", street, *options)
    assert str(street / "poses.txt") in honest.out and "warning" not in honest.err
    (tmp_path / "out.txt").replace(street / "poses.txt")
    for command in "odometry", "stereo-evaluate":
        again = run(command, street, *options, "--json")
        assert f"the true poses are from {street / 'poses.txt'}" in again.err and "the same path" in again.err
