"""A rig's files, its geometry against OpenCV's projection, and matching with it."""

import json

import cv2
import numpy as np
import pytest
import yaml

import imreg
from imreg.arrays import rigid
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices
from pipelines.data.scenes import photograph
from scripts.make_data import BASELINE, CAMERA

K1, K2 = np.array([[458.0, 0, 367], [0, 457, 248], [0, 0, 1]]), np.array([[455.0, 0, 380], [0, 456, 255], [0, 0, 1]])
D1, D2 = np.array([-0.28, 0.07, 2e-4, 1e-5]), np.array([-0.25, 0.06, -1e-4, 3e-5])
POSE = rigid([0.014, -0.02, 0.003], [-0.11, 0.004, -0.008])
R, T = POSE[:3, :3], POSE[:3, 3]
STREET = imreg.StereoRig(CAMERA, np.eye(3), [-BASELINE, 0, 0])


def flat(matrix):
    return np.ravel(matrix).tolist()


def opencv(path, **matrices):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, matrix in matrices.items():
        storage.write(name, matrix)
    storage.release()
    return path


def written(path, text):
    path.write_text(text)
    return path


def ros(folder):
    turn, other_turn, projection, other_projection = cv2.stereoRectify(K1, D1, K2, D2, (752, 480), R, T[:, None])[:4]
    for name, *matrices in ("l", K1, D1, turn, projection), ("r", K2, D2, other_turn, other_projection):
        keys = "camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix"
        text = "".join(f"{key}:\n  data: {flat(matrix)}\n" for key, matrix in zip(keys, matrices, strict=False))
        yield written(
            folder / f"{name}.yaml", f"image_width: 752\nimage_height: 480\ndistortion_model: plumb_bob\n{text}"
        )


def kalibr_camera(matrix, lens, indent=""):
    lines = (
        f"intrinsics: {flat(matrix[[0, 1, 0, 1], [0, 1, 2, 2]])}",
        f"distortion_coeffs: {flat(lens)}",
        "distortion_model: radtan",
    )
    return "".join(f"{indent}{line}\n" for line in lines)


def kalibr(folder):
    rows = "".join(f"  - {flat(row)}\n" for row in POSE)
    text = f"cam0:\n{kalibr_camera(K1, D1, '  ')}cam1:\n  T_cn_cnm1:\n{rows}{kalibr_camera(K2, D2, '  ')}"
    return [written(folder / "camchain.yaml", text)]


def euroc(folder):
    body = rigid([0.1, 0.2, 1.5], [0.02, -0.06, 0.01])
    for name, matrix, lens, pose in ("0", K1, D1, body), ("1", K2, D2, body @ np.linalg.inv(POSE)):
        text = f"T_BS:\n  cols: 4\n  rows: 4\n  data: {[*flat(pose[:3]), 0, 0, 0, 1]}\n{kalibr_camera(matrix, lens)}"
        yield written(folder / f"{name}.yaml", text)


def ros_messages(folder, spelling=str.lower):
    """As `ros2 topic echo` prints them; ROS 1 has capitals."""
    turn, other_turn, projection, other_projection = cv2.stereoRectify(K1, D1, K2, D2, (752, 480), R, T[:, None])[:4]
    for name, *matrices in ("l", K1, D1, turn, projection), ("r", K2, D2, other_turn, other_projection):
        lists = {spelling(key): flat(matrix) for key, matrix in zip("kdrp", matrices, strict=True)}
        message = {"header": {"stamp": {"sec": 3}, "frame_id": name}, "height": 480, "width": 752} | lists
        yield written(folder / f"{name}.yaml", yaml.safe_dump(message | {"distortion_model": "plumb_bob"}) + "---\n")


BODY = rigid([0.1, 0.2, 1.5], [0.02, -0.06, 0.01])  # from the first camera to an inertial sensor
THIRD = rigid([0.2, 0.1, -0.1], [-0.3, 0.05, 0.02])  # from the first camera to a third


def chain(folder, key, count=3):
    """Kalibr's cameras, each placed by this key."""
    poses, text = [np.eye(4), POSE, THIRD], ""
    for number, (matrix, lens) in enumerate([(K1, D1), (K2, D2), (CAMERA, D1)][:count]):
        placed = {
            "T_cn_cnm1": poses[number] @ np.linalg.inv(poses[number - 1]),
            "T_cam_imu": poses[number] @ np.linalg.inv(BODY),
            "T_imu_cam": BODY @ np.linalg.inv(poses[number]),
        }[key]
        text += f"cam{number}:\n{kalibr_camera(matrix, lens, '  ')}"
        if number or key != "T_cn_cnm1":
            text += f"  {key}: {placed.round(14).tolist()}\n"
    return [written(folder / "camchain.yaml", text)]


def archive(folder, **more):
    np.savez(folder / "a.npz", K1=K1, D1=D1[None], K2=K2, D2=D2[None], R=R, T=T[:, None], **more)
    return [folder / "a.npz"]


FILES = {
    "OpenCV": lambda folder: [opencv(folder / "a.xml", K1=K1, D1=D1, K2=K2, D2=D2, R=R, T=T)],
    "OpenCV's pair": lambda folder: [
        opencv(folder / "i.yml", M1=K1, D1=D1, M2=K2, D2=D2),
        opencv(folder / "e.yml", R=R, T=T, R1=R.T),
    ],
    "ROS": ros,
    "Kalibr": kalibr,
    "EuRoC": euroc,
    "ROS 1 messages": lambda folder: ros_messages(folder, str.upper),
    "ROS 2 messages": ros_messages,
    "OpenVINS": lambda folder: chain(folder, "T_imu_cam", 2),
    "three cameras": lambda folder: chain(folder, "T_cn_cnm1"),
    "NumPy": lambda folder: archive(folder, left_map=np.zeros((800, 800)), rms=0.2),
}


@pytest.mark.parametrize("tool", FILES)
def test_each_tools_files_give_the_same_rig(tmp_path, tool):
    rig = imreg.StereoRig.load(*FILES[tool](tmp_path))
    assert rig.rotation == pytest.approx(R, abs=1e-7) and rig.translation == pytest.approx(T, abs=1e-7)
    assert np.array_equal(rig.right_camera_matrix, K2) and np.array_equal(rig.distortion, D1)


@pytest.mark.parametrize("tool", FILES)
def test_the_cameras_can_be_exchanged(tmp_path, tool):
    rig = imreg.StereoRig.load(*FILES[tool](tmp_path), cameras=(1, 0))
    assert rigid(rig.rotation, rig.translation) @ POSE == pytest.approx(np.eye(4), abs=1e-7)
    assert np.array_equal(rig.camera_matrix, K2) and np.array_equal(rig.right_distortion, D1)
    with pytest.raises(imreg.InputError, match="no pair of cameras 0 and 5"):
        imreg.StereoRig.load(*FILES[tool](tmp_path), cameras=(0, 5))


@pytest.mark.parametrize("key", ["T_cn_cnm1", "T_cam_imu", "T_imu_cam"])
def test_any_two_cameras_of_a_chain(tmp_path, key):
    for cameras, pose in ((0, 2), THIRD), ((2, 1), POSE @ np.linalg.inv(THIRD)):
        rig = imreg.StereoRig.load(*chain(tmp_path, key), cameras=cameras)
        assert rigid(rig.rotation, rig.translation) == pytest.approx(pose, abs=1e-7)
    assert np.array_equal(rig.camera_matrix, CAMERA) and np.array_equal(rig.right_camera_matrix, K2)


@pytest.mark.parametrize("tool", ["EuRoC", "OpenVINS"])
def test_a_recording_whose_cameras_are_exchanged_and_whose_truth_is_the_bodys(tmp_path, tool):
    files = list(FILES[tool](tmp_path))
    for folder in "cam0/data", "cam1/data", "state_groundtruth_estimate0":
        (tmp_path / folder).mkdir(parents=True)
    written(tmp_path / "state_groundtruth_estimate0/data.csv", "0 0 0 0 0 0 0 1\n")
    for camera in 0, 1:
        written(tmp_path / f"cam{camera}/data/0.png", "")
        if tool == "EuRoC":
            files[camera].rename(tmp_path / f"cam{camera}/sensor.yaml")
    (frame,) = find_sequences(tmp_path, Choices(cameras=(1, 0)))[0].frames
    assert frame.left.parts[-3] == "cam1" and np.array_equal(frame.rig.camera_matrix, K2)
    assert frame.mount == pytest.approx(POSE @ np.linalg.inv(BODY))


def test_middleburys_file(tmp_path):
    """Its own formula is z = baseline * f / (disparity + doffs)."""
    cameras = "cam0=[995 0 311; 0 995 255; 0 0 1]\ncam1=[995 0 342; 0 995 255; 0 0 1]\n"
    rest = "doffs=31\nbaseline=193\nwidth=741\nheight=500\nndisp=70\nisint=0\nvmin=7\nvmax=60\ndyavg=0\ndymax=0\n"
    rig = imreg.StereoRig.load(written(tmp_path / "calib.txt", cameras + rest))
    assert rig.triangulate([[400, 200]], [[360, 200]])[0, 2] == pytest.approx(193 * 995 / (40 + 31))
    with pytest.raises(imreg.InputError, match="how the two cameras stand"):
        imreg.StereoRig.load(written(tmp_path / "raw.txt", cameras.replace("255", "250", 1) + rest))


@pytest.mark.parametrize("rows", [2, 6])
def test_two_projection_matrices_without_names(tmp_path, rows):
    projections = [[360, 0, 310, shift, 0, 360, 94, 0, 0, 0, 1, 0] for shift in (0, -360 * 0.54)]
    np.savetxt(tmp_path / "calib.txt", np.reshape(projections, (rows, -1)))
    rig = imreg.StereoRig.load(tmp_path / "calib.txt")
    assert np.allclose(rig.translation, [-0.54, 0, 0]) and rig.camera_matrix[0, 2] == 310


def test_a_real_archive(datasets):
    path = datasets / "faults/rigs/stereo.npz"
    rig, arrays = imreg.StereoRig.load(path), np.load(path)
    assert np.array_equal(rig.translation, arrays["T"][:, 0]) and np.array_equal(rig.right_distortion, arrays["D2"][0])


def test_an_archive_is_never_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(imreg.InputError, match=r"a\.npz.*notes.*pickled"):
        imreg.StereoRig.load(*archive(tmp_path, notes=np.array([Marker()])))
    assert not (tmp_path / "unpickled").exists()


def test_a_damaged_archive_is_refused_or_read_rightly(tmp_path, rng):
    (path,) = archive(tmp_path)
    sound, refusals = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(150):
        path.write_bytes(np.where(rng.random(len(sound)) < 0.001, rng.integers(256), sound).astype(np.uint8).tobytes())
        try:
            assert imreg.StereoRig.load(path).translation == pytest.approx(T)
        except imreg.InputError:
            refusals += 1
    assert refusals > 50


@pytest.mark.parametrize("names", ["el.yaml er.yaml", "k3.yaml", "openvins_euroc.yaml"])
def test_eurocs_rig_in_other_tools_files(datasets, names):
    rig = imreg.StereoRig.load(*(datasets / "faults/rigs" / name for name in names.split()))
    assert rig.translation == pytest.approx([-0.1100738, 0.0003991, -0.0008537], abs=1e-6)
    assert rig.rotation[1, 2] == pytest.approx(0.0140898, abs=1e-6) and rig.right_camera_matrix[0, 0] == 457.587


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({}, "does not say how the two cameras stand"),
        ({"R": flat(R), "T": [0, 0, 0]}, "does not say how"),
        ({"R": flat(2 * R), "T": flat(T)}, "R holds no rotation"),
        ({"R": flat(R), "T": [1, 2]}, "T has 2 numbers"),
        ({"R": flat(R), "rotation": flat(R.T), "T": flat(T)}, "both give"),
        ({"baseline": 0.11}, "does not say how"),  # two unequal cameras are not rectified
    ],
)
def test_a_pose_is_understood_or_refused(tmp_path, more, message):
    path = written(tmp_path / "rig.json", json.dumps({"K1": flat(K1), "K2": flat(K2)} | more))
    with pytest.raises(imreg.InputError, match=f"rig.json.*{message}"):
        imreg.StereoRig.load(path)


@pytest.mark.parametrize(
    "arguments", [(np.eye(3) * 2, T), (np.diag([1, 1, -1]), T), ("R", T), (R, [0, 0, 0]), (R, [1, np.nan, 0]), (R, 1)]
)
def test_bad_arguments(arguments):
    with pytest.raises(imreg.InputError, match=r"rotation|translation"):
        imreg.StereoRig(K1, *arguments)


@pytest.mark.parametrize("translation", [T, -T, T[[1, 0, 2]]], ids=["right", "left", "below"])
def test_triangulating_and_rectifying_undo_opencvs_projection(rng, translation):
    rig = imreg.StereoRig(K1, R, translation, K2, D1, D2)
    points = np.column_stack([np.mgrid[-0.4:0.5:0.2, -0.25:0.3:0.25].reshape(2, -1).T, np.ones(15)]) * rng.uniform(
        2, 9, (15, 1)
    )
    views = (np.zeros(3), np.zeros(3), K1, D1), (R, translation, K2, D2)
    left, right = (cv2.projectPoints(points, *view)[0][:, 0] for view in views)
    assert rig.triangulate(left, right) == pytest.approx(points, abs=1e-3)
    assert np.isnan(rig.triangulate(left, cv2.projectPoints(points, R, -translation, K2, D2)[0])).all()

    y, x = np.indices((480, 752))
    spots = [np.exp(-((x - at[4, 0]) ** 2 + (y - at[4, 1]) ** 2) / 8).astype("f4") for at in (left, right)]
    ours, theirs = ([np.average(axis, weights=image) for axis in (x, y)] for image in rig.rectify(*spots))
    assert np.abs(np.subtract(ours, theirs)).min() < 0.05
    assert np.linalg.norm(rig.rectified.triangulate(ours, theirs)) == pytest.approx(np.linalg.norm(points[4]), rel=0.01)


@pytest.fixture(scope="module")
def views(sample):
    return [cv2.imread(str(sample.folder / f"rendered-stereo/sequences/00/image_{c}/000000.png"), 0) for c in (0, 1)]


def turned(image, degrees):
    turn = cv2.Rodrigues(np.radians(degrees))[0]
    return cv2.warpPerspective(image, CAMERA @ turn @ np.linalg.inv(CAMERA), image.shape[::-1]), turn


def distances_from_the_street(points):
    """As shares of the depth. Its four planes are in scripts/make_data.py."""
    return np.abs(points[:, [1, 0, 0, 2]] / [1.6, -5, 6, 34] - 1).min(axis=1)


@pytest.mark.parametrize("layout", ["plain", "turned", "exchanged", "upright"])
def test_the_points_lie_on_the_street(views, layout):
    (left, right), rig, back = views, STREET, lambda points: points
    if layout == "turned":
        right, turn = turned(right, (1, -2, 1.5))
        rig = imreg.StereoRig(CAMERA, turn, turn @ rig.translation)
    elif layout == "exchanged":
        left, right, rig, back = (
            right,
            left,
            imreg.StereoRig(CAMERA, np.eye(3), -rig.translation),
            lambda p: p - STREET.translation,
        )
    elif layout == "upright":
        rig = imreg.StereoRig(CAMERA[[1, 0, 2]][:, [1, 0, 2]], np.eye(3), [0, -BASELINE, 0])
        left, right, back = left.T, right.T, lambda points: points[:, [1, 0, 2]]
    found = imreg.match_stereo(left, right, rig=rig)
    errors = distances_from_the_street(back(found.points))
    assert len(errors) > 1000 and np.median(errors) < 0.004 and np.mean(errors < 0.05) > 0.97
    assert not found.warnings and np.array_equal(found.translation, rig.translation)


def test_changing_a_results_arrays_changes_neither_it_nor_the_rig(views):
    found = imreg.match_stereo(*map(imreg.features, views), rig=STREET)
    for name in ("rotation", "translation", "fundamental", "points", "indices"):
        getattr(found, name)[:] = 0
        assert getattr(found, name).any()
    assert STREET.translation[0] == pytest.approx(-BASELINE) and STREET.rotation == pytest.approx(np.eye(3))


def test_keypoints_on_a_rig(views):
    left, right = map(imreg.features, views)
    found = imreg.match_stereo(left, right, rig=STREET)
    assert len(found.points) > 200 and np.median(distances_from_the_street(found.points)) < 0.01
    assert np.array_equal(right.positions[found.indices[:, 1]], found.right_points)
    assert "exchanged" in imreg.match_stereo(right, left, rig=STREET).reason


def test_matches_that_contradict_the_calibration(views):
    assert not imreg.match_stereo(views[0], turned(views[1], (0.1, 0, 0))[0], rig=STREET).warnings  # 0.6 px
    for degrees in (0.2, 0, 0), (2, 0, 0), (0, 0, 1.5):
        assert "contradict" in imreg.match_stereo(views[0], turned(views[1], degrees)[0], rig=STREET).warnings[0]
    for right, left, reason in (*views, "exchanged"), (views[0], views[0], "no disparity"):
        found = imreg.match_stereo(left, right, rig=STREET)
        assert not found and reason in found.reason and found.points.shape == (0, 3)
    assert not imreg.match_stereo(views[0], cv2.resize(photograph("grass"), views[0].shape[::-1]), rig=STREET)
    with pytest.raises(imreg.ImregError, match="only a match with a rig"):
        _ = imreg.match_stereo(*views, CAMERA).points


def test_real_depths(datasets):
    frame = find_sequences(datasets / "kitti/stereo2015", Choices())[0].frames[0]
    found = imreg.match_stereo(frame.left, frame.right, rig=frame.rig)
    true = cv2.imread(str(frame.disparity), -1)[tuple(np.rint(found.left_points[:, ::-1]).astype(int).T)] / 256
    ratios = (found.points[:, 2] * true / (721.54 * 0.5327))[true > 0]
    assert len(ratios) > 900 and np.median(np.abs(ratios - 1)) < 0.02 and not found.warnings


def test_real_raw_images_need_the_raw_calibration(datasets):
    folder = datasets / "sets/kitti_raw"
    pair, file = (
        [folder / f"unrectified/000_{side}.png" for side in "01"],
        datasets / "kitti/raw/2011_09_26/calib_cam_to_cam.txt",
    )
    assert "contradict" in imreg.match_stereo(*pair, rig=imreg.StereoRig.load(file, cameras=(0, 1))).reason
    found = imreg.match_stereo(*pair, rig=imreg.StereoRig.load(file, cameras=(0, 1), size=(1392, 512)))
    assert len(found.points) > 3000 and not found.warnings
