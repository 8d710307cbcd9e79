import numpy as np
import pytest

from imreg import InputError, StereoRig
from imreg.files.cameras.trajectories import read_trajectory
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices

ROWS = [f"700 0 600 {shift} 0 700 180 0 0 0 1 0" for shift in ("0", "-378.0", "42.0", "-329.0")]
ODOMETRY = "".join(f"P{camera}: {row}\n" for camera, row in enumerate(ROWS))
RAW = "calib_time: 09-Jan-2012 13:57:47\n" + "".join(f"P_rect_0{camera}: {row}\n" for camera, row in enumerate(ROWS))
POSES = "".join(f"1 0 0 0 0 1 0 0 0 0 1 {frame}.5\n" for frame in range(9))


def make(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content)


def find(path, *choices):
    return find_sequences(path, Choices(*choices))


@pytest.mark.parametrize("where", ["", "sequences", "sequences/04"])
def test_odometry_with_gaps_and_a_long_pose_file(tmp_path, where):
    make(tmp_path, {f"sequences/04/image_{c}/{n:06d}.png": "" for c in range(4) for n in (2, 3, 7)})
    make(tmp_path, {"sequences/04/calib.txt": ODOMETRY, "poses/04.txt": POSES, "sequences/04/image_2/._000001.png": ""})
    (sequence,) = find(tmp_path / where)
    assert sequence.is_video and [frame.pose[2, 3] for frame in sequence.frames] == [2.5, 3.5, 7.5]
    assert sequence.frames[0].left.parent.name == "image_2"
    assert sequence.frames[0].rig.translation == pytest.approx([-0.53, 0, 0])
    assert sequence.frames[0].mount[:3, 3] == pytest.approx([0.06, 0, 0])
    (chosen,) = find(tmp_path / where, (0, 1), slice(3, 7))
    assert [(frame.number, frame.rig.translation[0]) for frame in chosen.frames] == [(3, pytest.approx(-0.54))]


@pytest.mark.parametrize(
    ("views", "name", "calibration", "baseline"),
    [
        (("image_2", "image_3"), "000005.png", {"calib/000005.txt": ODOMETRY}, 0.53),
        (("image_2", "image_3"), "000005_10.png", {"calib_cam_to_cam/000005.txt": RAW}, 0.53),
        (("colored_0", "colored_1"), "000005_10.png", {"calib/000005.txt": ODOMETRY}, 0.54),
    ],
    ids=["object", "stereo 2015", "stereo 2012"],
)
def test_sets_of_separate_pairs(tmp_path, views, name, calibration, baseline):
    make(tmp_path, {f"{view}/{file}": "" for view in views for file in (name, "000005_11.png")} | calibration)
    (sequence,) = find(tmp_path)
    (frame,) = sequence.frames
    assert not sequence.is_video and frame.right.name == name and frame.rig.translation[0] == pytest.approx(-baseline)


def test_oxts_becomes_camera_poses(tmp_path):
    make(tmp_path, {f"drive/image_0{c}/data/{n:010d}.png": "" for c in (2, 3) for n in (0, 1)})
    make(tmp_path, {f"drive/oxts/data/{n:010d}.txt": f"{49 + n * 1e-5} 8.4 100 0 0 {np.pi / 2} 0 0" for n in (0, 1)})
    make(
        tmp_path,
        {
            "calib_cam_to_cam.txt": RAW + "R_rect_00: 1 0 0 0 1 0 0 0 1\n",
            "calib_velo_to_cam.txt": "R: 0 -1 0 0 0 -1 1 0 0\nT: 0 -0.1 -0.3\n",
            "calib_imu_to_velo.txt": "R: 1 0 0 0 1 0 0 0 1\nT: -0.8 0.3 -0.8\n",
        },
    )
    first, second = find(tmp_path / "drive")[0].frames
    assert (np.linalg.inv(first.pose) @ second.pose)[:3, 3] == pytest.approx([0, 0, 1.113], abs=1e-3)  # north is ahead


def test_a_folder_that_fits_nothing_says_what_was_looked_for(tmp_path):
    with pytest.raises(InputError, match=r"Looked for .* image_N"):
        find(tmp_path)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", "\t").encode(),
        lambda text: text.replace(" ", ", ").encode(),
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
        lambda text: ("# mine\n\n" + text.replace("\n", "  \n") + "\n").encode(),
    ],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "calib").write_bytes(save(ODOMETRY + "Tr: not needed\n"))
    (tmp_path / "poses").write_bytes(save(POSES))
    assert StereoRig.load(tmp_path / "calib", cameras=(2, 3)).translation == pytest.approx([-0.53, 0, 0])
    assert read_trajectory(tmp_path / "poses").poses[:, 2, 3].tolist() == [frame + 0.5 for frame in range(9)]


def test_faults_name_their_key_or_line(tmp_path):
    make(tmp_path, {"calib": "P0: 1 2 3\n", "poses": POSES + "1 2 3\n"})
    with pytest.raises(InputError, match="calib: P0 has 3 numbers, not 12"):
        StereoRig.load(tmp_path / "calib", cameras=(0, 1))
    with pytest.raises(InputError, match="no P2 or P_rect_02"):
        StereoRig.load(tmp_path / "calib", cameras=(2, 3))
    with pytest.raises(InputError, match="poses, line 10"):
        read_trajectory(tmp_path / "poses")


@pytest.mark.parametrize("views", [("image_0", "image_1"), ("left", "right")])
@pytest.mark.parametrize(("first", "lines", "line_of_first"), [(0, 4, 0), (1, 4, 0), (1, 5, 1), (100, 4, 0)])
def test_frames_need_not_count_from_zero(tmp_path, views, first, lines, line_of_first):
    make(tmp_path, {f"{view}/{first + n}.png": "" for view in views for n in range(4)})
    make(tmp_path, {"times.txt": "".join(f"{line / 10}\n" for line in range(lines))})
    make(tmp_path, {"poses.txt": "".join(POSES.splitlines(keepends=True)[:lines])})
    (sequence,) = find(tmp_path, None, slice(first + 1, first + 3))
    expected = line_of_first + np.array([1, 2])
    assert sequence.times == pytest.approx(expected / 10)
    assert [frame.pose[2, 3] for frame in sequence.frames] == pytest.approx(expected + 0.5)


def test_too_few_times_are_blamed_on_their_count(tmp_path):
    make(tmp_path, {f"{view}/{n}.png": "" for view in ("left", "right") for n in (1, 2, 3)} | {"times.txt": "0\n1\n"})
    with pytest.warns(UserWarning, match="it has 2 times, and the frames' numbers run from 1 to 3"):
        assert not find(tmp_path)[0].has_times


def test_every_file_that_was_opened_is_an_input(tmp_path):
    make(tmp_path, {f"drive/image_0{c}/data/{n:010d}.png": "" for c in (2, 3) for n in (0, 1)})
    texts = "calib_velo_to_cam.txt", "drive/oxts/data/0000000001.txt", "drive/image_02/timestamps.txt"
    make(tmp_path, {"calib_cam_to_cam.txt": RAW} | dict.fromkeys(texts, "1 2"))
    with pytest.warns(UserWarning):
        (sequence,) = find(tmp_path / "drive", None, slice(1, 2))
    opened = *texts, "calib_cam_to_cam.txt", "drive/image_02/data/0000000000.png"  # the image tells the rig's size
    assert {tmp_path / name for name in opened} <= set(sequence.files)
