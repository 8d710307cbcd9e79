"""Odometry where a robot is hard on it: long steps, blur, exposure, walls, masks, and a path that is lost."""

from itertools import pairwise

import cv2
import numpy as np
import pytest

import imreg
from imreg.arrays import rigid
from imreg.files.cameras.trajectories import kitti_lines, read_trajectory
from imreg.kitti.evaluation import evaluate
from imreg.kitti.layouts import find_sequences
from imreg.kitti.measures import absolute_error, pose_error
from imreg.kitti.sequence import Choices
from imreg.stereo import key_memory
from imreg.stereo.odometry import in_hindsight
from imreg.stereo.pace import Pace
from pipelines.data.rooms import Room
from pipelines.data.scenes import photograph

ROOM = Room(7, "pinhole", 320)
START = rigid([0, 0.5, 0], [-0.5, 0.1, -1.0])


def followed(pairs, rig=ROOM.rig, **options):
    odometry = imreg.Odometry(rig)
    return [odometry.track(*pair, **options) for pair in pairs]


def is_near(pose, truth, degrees=0.2, metres=0.01):
    return bool((np.array(pose_error(pose, truth)) < (degrees, metres)).all())


@pytest.fixture(scope="module")
def first():
    return ROOM.views(START)


@pytest.mark.parametrize(
    "motion",
    [
        rigid([0, 0, 0], [0.9, 0, 0]),
        rigid([0, 0, 0], [0, 0, 1.8]),
        rigid([0, 0.8, 0], [0.2, 0, 0]),
        rigid([0, 0, 2], [0.1, 0, 0]),
    ],
    ids=["eight baselines sideways", "half way to the wall", "a fast turn", "a roll"],
)
def test_a_step_that_nothing_predicts(first, motion):
    step = followed([first, ROOM.views(START @ motion, 1)])[-1]
    assert step and is_near(step.pose, motion, 0.3, 0.02)


SPOILERS = {
    "dark": lambda image: image // 8,
    "burnt out": lambda image: cv2.multiply(image, 2.5),
    "shaken": lambda image: cv2.blur(image, (13, 1)),
}


@pytest.mark.parametrize("kind", SPOILERS)
def test_a_sudden_change_of_exposure_or_sharpness(first, kind):
    motion = rigid([0.02, 0.15, 0], [0.25, 0, 0.1])
    steps = followed([first, map(SPOILERS[kind], ROOM.views(START @ motion, 1)), first])
    assert all(steps) and is_near(steps[1].pose, motion, 0.5, 0.03) and is_near(steps[2].pose, np.eye(4), 0.5, 0.03)


def test_a_wall_that_is_suddenly_near():
    """A near wall comes into view and then fills it. Its disparity is far beyond what the frame before showed."""
    far, near = (cv2.resize(photograph(name), (700, 700))[:240] for name in ("camera", "gravel"))
    rig, pairs = imreg.StereoRig([[200, 0, 160], [0, 200, 120], [0, 0, 1]], np.eye(3), [-0.1, 0, 0]), []
    for baselines in 0, 1.8, 2.6, 3.4, 4.2:  # to the right
        pairs.append([])
        for place in baselines, baselines + 1:
            image, edge = far[:, round(5 * place) :][:, :320].copy(), round(390 - 100 * place)
            columns = np.arange(max(edge, 0), 320)
            image[:, columns] = near[:, columns - edge]
            pairs[-1].append(image)
    steps = followed(pairs, rig)
    assert all(steps) and is_near(steps[-1].pose, rigid([0, 0, 0], [0.42, 0, 0]), 0.5, 0.02)


def with_a_bonnet(pair):
    """It fills the lower two thirds, and has more detail than the room."""
    bonnet, covered = cv2.resize(photograph("gravel"), (400, 400)), [image.copy() for image in pair]
    for image, shift in zip(covered, (0, 30), strict=True):
        image[110:] = bonnet[:210, shift : shift + 320]
    return covered


def test_a_mask_hides_what_moves_with_the_rig(run, tmp_path):
    ROOM.write(tmp_path, 0)
    (tmp_path / "poses.txt").unlink()
    (tmp_path / "camchain.yaml").write_text("K: [200, 0, 160, 0, 200, 160, 0, 0, 1]\nbaseline: 0.11\n")
    rig, wall = imreg.StereoRig.load(tmp_path / "camchain.yaml"), cv2.resize(photograph("camera"), (400, 400))[80:]
    pairs = [with_a_bonnet([wall[:, x : x + 320], wall[:, x + 11 : x + 331]]) for x in (0, 20, 40)]  # 2 m away
    mask = np.zeros((320, 320), np.uint8)
    mask[:110] = 255
    assert abs(followed(pairs, rig)[-1].pose[0, 3]) < 0.01
    assert followed(pairs, rig, mask=mask)[-1].pose[0, 3] == pytest.approx(0.4, abs=0.005)

    for frame, pair in enumerate(pairs):
        for side, image in zip(("left", "right"), pair, strict=True):
            cv2.imwrite(str(tmp_path / side / f"{frame:06d}.png"), image)
    command = "odometry", tmp_path, "--poses-out", tmp_path / "out.txt", "--mask", tmp_path / "mask.png"
    for image, status, words in (mask[:99], 2, "320 x 99"), (0 * mask, 2, "hides the whole"), (mask, 0, ""):
        cv2.imwrite(str(tmp_path / "mask.png"), image)
        result = run(*command)
        assert result.status == status and words in result.err
    assert read_trajectory(tmp_path / "out.txt").poses[-1, 0, 3] == pytest.approx(0.4, abs=0.005)


@pytest.fixture(scope="module")
def lost_and_back():
    """Poses and pairs. The rig is spun round between two frames, and then turns back to where it began."""
    angles = 0, 0.3, 3.1, 2.7, 2.2, 1.7, 1.2, 0.7, 0.3
    poses = np.array([START @ rigid([0, angle, 0], [0.03 * frame, 0, 0]) for frame, angle in enumerate(angles)])
    return np.linalg.inv(poses[0]) @ poses, [ROOM.views(pose, frame) for frame, pose in enumerate(poses)]


def test_a_lost_path_is_joined_again_when_the_view_returns(lost_and_back):
    truth, pairs = lost_and_back
    steps = followed(pairs)
    assert not steps[2] and "lost before" in steps[3].warnings[0] and pose_error(steps[4].pose, truth[4])[0] > 90
    assert sum("joined again" in warning for step in steps for warning in step.warnings) == 1
    assert is_near(steps[-1].pose, truth[-1])
    assert all(before.pose @ step.motion == pytest.approx(step.pose) for before, step in pairwise(steps[3:]))
    assert all(is_near(in_hindsight(step), own, 0.5, 0.03) for step, own in zip(steps[3:], truth[3:], strict=True))


def test_the_command_corrects_the_frames_in_between(run, lost_and_back, tmp_path):
    truth, pairs = lost_and_back
    ROOM.write(tmp_path, 0)
    (tmp_path / "poses.txt").unlink()
    for frame, pair in enumerate(pairs):
        for side, image in zip(("left", "right"), pair, strict=True):
            cv2.imwrite(str(tmp_path / side / f"{frame}.png"), image)
    assert "joined again" in run("odometry", tmp_path, "--poses-out", tmp_path / "out.txt").err
    assert np.abs(read_trajectory(tmp_path / "out.txt").poses - truth)[3:].max() < 0.03


def test_a_rig_that_is_carried_back_finds_itself_unless_that_view_was_forgotten(lost_and_back, monkeypatch):
    truth, pairs = lost_and_back
    order = [8, 7, 6, 5, 4, 3, 8]
    step = followed(pairs[frame] for frame in order)[-1]
    assert step and not step.warnings and is_near(step.pose, np.eye(4), 0.01, 0.001)
    assert is_near(step.motion, np.linalg.inv(truth[3]) @ truth[8], 0.5, 0.03)
    monkeypatch.setattr(key_memory, "KEPT", 2)
    assert not followed(pairs[frame] for frame in order)[-1]


@pytest.mark.parametrize(
    ("lengths", "warned"),
    [
        ([1, 1, 3, 1, 1], [2]),
        ([1, 1, 2, 1, 1], [3]),
        ([1, 1, 2, 2, 2], []),
        ([0.1, 0.3, 0.5, 0.7], []),
        ([1, 1, 2.5, 2.5], []),
        ([1, 1.5, 3, 3], []),
        ([1, 1, -3], []),
        ([2, 2, 1, 2, 2], []),
        ([0.01, 0.01, 0.04], []),
    ],
)
def test_a_change_of_speed_is_not_taken_for_dropped_frames(lengths, warned):
    pace = Pace(0.15)
    assert [place for place, length in enumerate(lengths) if pace.add(rigid([0, 0, 0], [0, 0, length]))] == warned


def test_a_real_flight_loses_no_step_and_beats_usac(datasets):
    (sequence,) = find_sequences(datasets / "sets/jobs/flight", Choices())
    mount, rig = sequence.frames[0].mount, sequence.frames[0].rig
    steps = followed([(frame.left, frame.right) for frame in sequence.frames], rig)
    poses = np.linalg.inv(mount) @ np.array([step.pose for step in steps]) @ mount
    assert all(step and not step.warnings for step in steps)
    assert absolute_error(poses, sequence.true_trajectory()[1]) < 0.0117  # SIFT and USAC's


def test_every_sixth_frame_of_a_real_turn(datasets):
    frames = find_sequences(datasets / "kitti/odometry/sequences/01", Choices())[0].frames[::6]
    steps = followed([(frame.left, frame.right) for frame in frames], frames[0].rig)
    assert all(steps) and is_near(steps[-1].pose, np.linalg.inv(frames[0].pose) @ frames[-1].pose, 1.0, 0.4)  # of 29 m


def test_stereo_evaluate_says_who_was_ahead_also_where_that_is_usac(run, tmp_path):
    ROOM.write(tmp_path, 2)
    (evaluation,) = evaluate(find_sequences(tmp_path, Choices()))
    (tmp_path / "poses.txt").write_text(kitti_lines(evaluation.trajectory("usac")))  # so USAC's step has no error
    (line,) = (line for line in run("stereo-evaluate", tmp_path).out.splitlines() if "is ahead" in line)
    ours, theirs, level = line.split(";")
    assert "imreg (topology) is ahead" in ours and "matches" in ours and "failed steps" in level
    assert "USAC accurate is ahead" in theirs and "step translation error" in theirs
