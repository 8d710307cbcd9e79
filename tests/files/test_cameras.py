"""A camera file gives each image its own camera, or is refused by the name of the key that is not understood."""

import json
from pathlib import Path

import numpy as np
import pytest

from imreg import InputError
from imreg.files.cameras.calibration import read_calibration

K, D = [[460.5, 0, 367.5], [0, 457.5, 248.5], [0, 0, 1]], [-0.28, 0.07, 0.001, 0.002]
K2, D2 = [[455.5, 0, 380.5], [0, 456.5, 255.5], [0, 0, 1]], [-0.25, 0.05, 0.003, 0.004]
FLAT, FLAT2 = np.ravel(K).tolist(), np.ravel(K2).tolist()
FOUR = {"fx": 460.5, "fy": 457.5, "cx": 367.5, "cy": 248.5}
TERMS = dict(zip(("k1", "k2", "p1", "p2"), D, strict=True))
TERMS2 = {"fx": 455.5, "fy": 456.5, "cx": 380.5, "cy": 255.5} | dict(zip(TERMS, D2, strict=True))


def section(name, values):
    return f"[{name}]\n" + "".join(f"{key}={value}\n" for key, value in values.items())


@pytest.fixture
def read(tmp_path):
    def read(content, side=0, size=(752, 480)):
        (tmp_path / "c.txt").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_calibration(tmp_path / "c.txt", side, Path("a.png"), size, False)

    return read


@pytest.mark.parametrize(
    "content",
    [
        FOUR | {"distortion_coefficients": D},
        {"K": K} | TERMS,
        {"camera_matrix": K, "dist_coefs": D, "image_size": [752, 480], "rms": 0.2, "board_width": 9},
        {"mtx": K, "dist": [D], "image_shape": [480, 752, 3], "new_camera_matrix": K2},
        {"K": K, "D": D, "model": "pinhole"} | FOUR | TERMS,
        {"intrinsics": FOUR, "distortion": TERMS, "resolution": "752x480"},
        {"intrinsic_matrix": np.ravel(K, "F").tolist(), "coeffs": D},
        f"intrinsics: {list(FOUR.values())} # fu\ndistortion_model: radtan\ndistortion_coefficients: {D}\n",
        "%YAML:1.0\n" + "".join(f"Camera.{key}: {value}\n" for key, value in (FOUR | TERMS).items()) + "Camera.fps: 20",
        f"Camera matrix:\n{np.array(K)}\n" + "\n" * 30_000 + f"Distortion coefficients:\n{np.array([D])}\n",
        str({"K": K, "D": D}),
        "".join(f',"{key}","{str(value).replace(".", ",")}"\n' for key, value in (FOUR | TERMS).items()),
    ],
    ids=range(12),
)
def test_one_camera_in_any_spelling(read, content):
    for side in 0, 1:
        assert np.allclose(read(content, side).matrix, K) and read(content, side).distortion == D


@pytest.mark.parametrize(
    "content",
    [
        {"camera1": {"K": K, "D": D}, "camera2": {"K": K2, "D": D2}, "width": 1280, "height": 720},
        {"cam1": {"K": K2, "D": D2}, "cam0": {"K": K, "D": D}},
        {"cameras": [{"K": K, "D": D}, TERMS2]},
        {"camera_matrix_right": K2, "dist_right": D2, "camera_matrix_left": K, "dist_left": D, "F": K, "T": [1, 0, 0]},
        f"left: &l\n  K: {FLAT}\n  D: {D}\nright: &r\n  K: {FLAT2}\n  D: {D2}\n",
        f"left: &l\n  K: {FLAT}\n  D: {D}\n  model: pinhole\nright:\n  <<: *l\n  K: {FLAT2}\n  D: {D2}\n",
        "".join(
            section(f"{side}_CAM_{size}", terms if size == "HD" else FOUR | {"fx": 99})
            for size in ("2K", "HD", "VGA")
            for side, terms in (("LEFT", FOUR | TERMS), ("RIGHT", TERMS2))
        )
        + section("STEREO", {"Baseline": 120, "RX_HD": 0.001}),
    ],
    ids=range(7),
)
def test_two_cameras_in_any_spelling(read, content):
    left, right = (read(content, side, (1280, 720)) for side in (0, 1))
    assert np.allclose([left.matrix, right.matrix], [K, K2]) and [left.distortion, right.distortion] == [D, D2]


def test_the_rational_terms_are_kept(read):
    assert read(FOUR | TERMS | {"k3": 3, "k4": 4, "k5": 5, "k6": 6}).distortion == [*D, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"K": K, "D": D, "model": "omni"}, "model is omni"),
        ({"K": K, "D": [*D, 0.1], "model": "fisheye"}, "D has 5 numbers, and the model fisheye has 4"),
        (FOUR | TERMS | {"model": "fisheye"}, "model is fisheye, which has no p1"),
        (FOUR | {"k1": 1, "k2": 1, "k3": 1, "k4": 1}, "k4 comes without"),
        ({"K": K, "radial_distortion": [0.1, 0.2]}, "the key radial_distortion"),
        ({"K": K, "lens": {"a": 0.1}}, "the key lens.a"),
        ({"K": K, "xi": 0.9}, "the key xi"),
        ({"K": K, "binning_x": 2}, "binning_x is 2"),
        ({"K": K, "roi": {"x_offset": 20}}, "the key roi.x_offset"),
        ({"K": K, "D2": D}, "D2 belongs to a camera"),
        ({"K": K, "D": D, "k1": 0.3}, "k1 gives k1 as 0.3, and D as -0.28"),
        ({"K": K, "image_size": [1920, 1080]}, "1920 x 1080"),
        (FOUR | {"width": 1504, "height": 960}, "1504 x 960"),
        ({"color": {"K": K}, "depth": {"K": K2}}, "color.K, depth.K"),
        ({f"cam{n}": {"K": K} for n in range(3)}, "3 cameras"),
        (f"K: {FLAT}\nK: {FLAT2}\n", "K gives fx"),
        ("a0: &a0\n  x: 1\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 99}]\n" for n in range(5)), "aliases"),
        ("a: &a\n  b: *a\n", "cannot be parsed"),
        (section("camera", FOUR | {"k1": "(0.28)"}), "k1: '(0.28)' is not"),
        (section("camera", FOUR | {"k1": ""}), "k1: a value is missing"),
    ],
    ids=range(20),
)
def test_what_is_not_understood_is_refused_by_name(read, content, words):
    with pytest.raises(InputError, match=r"c\.txt") as error:
        read(content)
    assert words in str(error.value)


def test_a_table_above_many_blank_lines(read):
    assert np.allclose(read("".join(f"{a} {b} {c}\n" for a, b, c in K) + "\n" * 30_000).matrix, K)


def test_eurocs_rig_reads_the_same_in_every_spelling(datasets):
    def rig(*names):
        paths = (datasets / "faults/cameras" / name for name in (names[0], names[-1]))
        cameras = (read_calibration(path, side, Path("a.png"), (752, 480), False) for side, path in enumerate(paths))
        return [(camera.matrix.tolist(), camera.distortion) for camera in cameras]

    assert rig("good.json") == rig("nested.json") == rig("anch.yaml") == rig("plain.yaml") == rig("l.json", "r.json")
