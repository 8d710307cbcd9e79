"""Fisheye lenses: against OpenCV's model, a rendered room and a real pair."""

import json

import cv2
import numpy as np
import pytest

import imreg
from imreg.arrays import rigid
from imreg.geometry.cameras import FisheyeCamera
from imreg.kitti.measures import angle_between, pose_error, rotation_angle
from pipelines.data.rooms import FISHEYE, TO_RIGHT, Room
from pipelines.studies.depth import row_errors

K1, K2 = np.array([[190.0, 0, 255], [0, 191, 257], [0, 0, 1]]), np.array([[189.0, 0, 252], [0, 190, 254], [0, 0, 1]])
D1, D2 = np.array([0.02, -0.01, 0.004, -0.001]), np.array([-0.02, 0.007, -0.002, 0.0004])
TURN = np.array([0.03, -0.02, 0.01])


def directions(rng, count, most_degrees):
    away, around = np.radians(rng.uniform(0, most_degrees, count)), rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.sin(away) * np.cos(around), np.sin(away) * np.sin(around), np.cos(away)])


def by_opencv(points, matrix, terms, turn=(0, 0, 0), shift=(0, 0, 0)):
    return cv2.fisheye.projectPoints(points[None], np.array(turn, float), np.array(shift, float), matrix, terms)[0][0]


def test_the_model_is_opencvs_and_goes_on_beyond_90_degrees(rng):
    camera, ahead = FisheyeCamera(K1, D1), directions(rng, 200, 88)
    assert camera.pixels(3 * ahead) == pytest.approx(by_opencv(ahead, K1, D1), abs=1e-3)
    wide = directions(rng, 200, 100)
    assert camera.rays(camera.pixels(wide)) == pytest.approx(wide, abs=1e-6)
    assert np.isnan(camera.rays(np.array([[2000.0, 257]]))).all()  # where the polynomial has folded back


@pytest.mark.parametrize("shift", [(-0.1, 0.003, 0.002), (0.1, 0, 0), (0.002, -0.1, 0)], ids=["right", "left", "below"])
def test_triangulating_and_rectifying_out_to_the_edge(rng, shift):
    rig = imreg.StereoRig(K1, TURN, shift, K2, D1, D2, lens="fisheye")
    points = directions(rng, 100, 78) * rng.uniform(1, 3, (100, 1))
    left, right = by_opencv(points, K1, D1), by_opencv(points, K2, D2, TURN, shift)
    assert rig.triangulate(left, right) == pytest.approx(points, abs=1e-3)
    assert np.isnan(rig.triangulate(left, by_opencv(points, K2, D2, TURN, -np.array(shift)))).all()

    y, x = np.indices((512, 512))
    for point in np.array([[0.05, 0, 1.0]]), np.array([[0.68, -0.6, 0.35]]):  # the second is 69 degrees off the axis
        places = by_opencv(point, K1, D1)[0], by_opencv(point, K2, D2, TURN, shift)[0]
        spots = [np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / 8).astype("f4") for at in places]
        rectified = rig.rectify(*spots)
        ours, theirs = ([np.average(axis, weights=image) for axis in (x, y)] for image in rectified)
        assert np.abs(np.subtract(ours, theirs)).min() < 0.1
        assert np.linalg.norm(rig.rectified.triangulate(ours, theirs)) == pytest.approx(np.linalg.norm(point), rel=0.01)
        assert 0.9 < rectified[0].sum() / spots[0].sum() < 1.3  # neither squeezed nor blown up


def test_a_fisheye_without_coefficients_is_no_pinhole():
    rig = imreg.StereoRig(K1, np.eye(3), [-0.1, 0, 0], lens="fisheye")
    point = np.array([[1.0, 0.2, 0.7]])
    views = by_opencv(point, K1, np.zeros(4)), by_opencv(point, K1, np.zeros(4), shift=(-0.1, 0, 0))
    assert rig.triangulate(*views) == pytest.approx(point, abs=1e-4)
    assert (rig.lens, rig.rectified.lens, len(rig.distortion)) == ("fisheye", "equirectangular", 4)


def test_bad_arguments():
    with pytest.raises(imreg.InputError, match="four numbers"):
        imreg.StereoRig(K1, TURN, [-0.1, 0, 0], distortion=[0.1] * 5, lens="fisheye")
    with pytest.raises(imreg.InputError, match="unknown lens 'wide'"):
        imreg.StereoRig(K1, TURN, [-0.1, 0, 0], lens="wide")
    with pytest.raises(imreg.InputError, match="needs a camera_matrix"):
        imreg.match_stereo(np.eye(9), np.eye(9), lens="fisheye")


def test_images_that_lie_outside_the_lenss_circle_are_a_miss(room, rng):
    tiny = rng.integers(0, 256, (12, 12), np.uint8)
    assert "too few" in imreg.Odometry(room.rig).track(tiny, tiny[::-1]).reason


def orb_slam(numbers, pose_key):
    values = [[*K[[0, 1, 0, 1], [0, 1, 2, 2]], *D] for K, D in ((K1, D1), (K2, D2))]
    lines = [
        f"Camera{number}.{name}: {value}"
        for number, own in zip(numbers, values, strict=True)
        for name, value in zip(["fx", "fy", "cx", "cy", "k1", "k2", "k3", "k4"], own, strict=True)
    ]
    pose = f"{pose_key}: !!opencv-matrix\n  rows: 3\n  cols: 4\n  data: [1, 0, 0, 0.1, 0, 1, 0, 0, 0, 0, 1, 0]"
    return "\n".join(["%YAML:1.0", 'Camera.type: "KannalaBrandt8"', *lines, "Lapping.left: 0", pose])


OPENCV = {"K1": K1.tolist(), "D1": D1.tolist(), "K2": K2.tolist(), "D2": D2.tolist(), "R": [0, 0, 0], "T": [-0.1, 0, 0]}


@pytest.mark.parametrize(
    "text",
    [
        orb_slam("12", "Stereo.T_c1_c2"),
        orb_slam(["", "2"], "Tlr"),
        json.dumps(OPENCV | {"model": "fisheye"}),
        json.dumps(OPENCV | {"is_fisheye": True}),
        json.dumps(OPENCV | {"distortion_model": "equidistant", "D1": [*D1, 0]}),
    ],
    ids=range(5),
)
def test_each_tools_file(tmp_path, text):
    (tmp_path / "rig.txt").write_text(text)
    rig = imreg.StereoRig.load(tmp_path / "rig.txt")
    assert rig.lens == "fisheye" and rig.translation == pytest.approx([-0.1, 0, 0])
    assert np.array_equal([rig.distortion, rig.right_distortion], [D1, D2])


def test_four_numbers_without_a_model_warn_if_they_look_like_a_fisheyes(tmp_path, recwarn):
    for third, model, warns in (0.004, {}, False), (0.006, {"model": "pinhole"}, False), (0.006, {}, True):
        (tmp_path / "rig.json").write_text(json.dumps(OPENCV | {"D1": [0.02, 0.01, third, 0]} | model))
        assert imreg.StereoRig.load(tmp_path / "rig.json").lens == "pinhole"
        assert any("add model: fisheye" in str(warning.message) for warning in recwarn) == warns


def test_the_pose_of_two_views_uses_the_edge_too(room, room_pairs):
    pose = imreg.match_stereo(room_pairs[0][0], room_pairs[2][0], room.camera, distortion=FISHEYE, lens="fisheye")
    truth = np.linalg.inv(room.poses[2]) @ room.poses[0]
    assert (
        rotation_angle(pose.rotation @ truth[:3, :3].T) < 0.15 and angle_between(pose.translation, truth[:3, 3]) < 0.5
    )
    degrees = np.degrees(np.linalg.norm(pose.left_points - room.camera[:2, 2], axis=1) / room.camera[0, 0])
    assert np.count_nonzero(degrees > 65) > 20


def test_a_rigs_points_lie_on_the_room(room, room_pairs):
    found = imreg.match_stereo(*room_pairs[0], rig=room.rig)
    true = room.depths(room.poses[0])[tuple(np.rint(found.left_points[:, ::-1]).astype(int).T)]
    assert len(true) > 500 and np.nanmedian(np.abs(found.points[:, 2] / true - 1)) < 0.03 and not found.warnings
    assert rigid(found.rotation, found.translation) == pytest.approx(TO_RIGHT)


def test_a_room_is_followed_in_six_degrees_of_freedom(room, room_pairs):
    odometry, truth = imreg.Odometry(room.rig), np.linalg.inv(room.poses[0]) @ room.poses[:10]
    steps = [odometry.track(*pair) for pair in room_pairs]
    degrees, metres = pose_error(steps[-1].pose, truth[-1])
    length = np.linalg.norm(np.diff(truth[:, :3, 3], axis=0), axis=1).sum()
    assert all(steps) and metres < 0.005 * length and degrees < 0.2 and not any(step.warnings for step in steps)


def test_the_commands_take_a_fisheyes_recording(run, tmp_path):
    Room(5, side=320, frames=36).write(tmp_path, 2)
    methods = run("stereo-evaluate", tmp_path, "--json").lines()[0]["sequences"][0]["methods"]
    assert methods["graph"]["step_translation_m"]["mean"] < 0.005 and methods["graph"]["direction_deg"]["mean"] < 2
    assert methods["usac"]["step_translation_m"]["mean"] < 0.03 and methods["usac"]["rotation_deg"]["mean"] < 1
    views = tmp_path / "left/000000.png", tmp_path / "right/000000.png"
    result = run("match-stereo", *views, "--camera", tmp_path / "camchain.yaml", "--json", "--plot", tmp_path / "p.png")
    assert "fisheye" in result.err and angle_between(np.array(result.lines()[0]["translation"]), TO_RIGHT[:3, 3]) < 2


def test_a_real_pair_rectifies_to_a_fraction_of_a_pixel(datasets):
    folder = datasets / "faults/rigs"
    rig = imreg.StereoRig.load(folder / "left_sensor_fisheye.yaml", folder / "right_sensor_fisheye.yaml")
    errors = row_errors(*rig.rectify(folder / "left_fisheye_img_0.png", folder / "right_fisheye_img_0.png"))
    assert len(errors) > 200 and np.median(errors) < 0.5
    assert imreg.StereoRig.load(folder / "tum_vi.yaml").baseline == pytest.approx(0.10109, abs=1e-5)
