"""Threads, reused buffers, very long images, and platforms that lack a package."""

import subprocess
import sys
import tomllib
from pathlib import Path

import cv2
import networkx as nx
import numpy as np
import pytest
from packaging.requirements import Requirement
from PIL import Image
from scipy.ndimage import map_coordinates

import imreg
from imreg.images.resample import remapped
from pipelines.data.scenes import photograph

THREADS = """
from concurrent.futures import ThreadPoolExecutor
import cv2, imreg, numpy as np, skimage.data
scene = cv2.resize(skimage.data.camera(), (110, 110), interpolation=cv2.INTER_AREA)
mask = cv2.circle(np.ones((90, 90), np.uint8), (30, 60), 9, 0, -1)
shared = imreg.prepare(scene)
with ThreadPoolExecutor(3) as pool:
    for _ in range(300):
        template = imreg.prepare(scene[5:95, 9:99], mask=mask)
        assert all(pool.map(lambda _: imreg.match(template, shared, effort="quick"), range(3)))
"""


def test_300_rounds_of_threads_on_a_masked_template():
    assert subprocess.run([sys.executable, "-c", THREADS], check=False).returncode == 0


def test_one_lazy_pillow_image_as_both(sample):
    for _ in range(5):
        image = Image.open(sample.template)
        assert imreg.match(image, image).matrix == pytest.approx(np.eye(3), abs=0.01)


def test_a_result_outlives_the_callers_buffers():
    template, scene = photograph("camera")[60:300, 150:400].copy(), photograph("camera").copy()
    result = imreg.match(template, scene, model="translation")
    template[:] = scene[:] = 0
    warped, valid = result.warp()
    assert np.array_equal(warped[valid], photograph("camera")[valid]) and result.score > 0.99


@pytest.mark.parametrize(("shape", "count"), [((9, 70_000), 99), ((70_000, 9), 99), ((9, 9), 40_000)])
def test_remapping_at_any_size_is_scipys(rng, shape, count):
    image = rng.random(shape, np.float32)
    down, across = (rng.integers(0, 4 * (side - 1), (count, 2)) / 4 for side in shape)
    assert remapped(image, across, down) == pytest.approx(map_coordinates(image, [down, across], order=1), abs=1e-3)


@pytest.mark.parametrize("is_tall", [False, True])
def test_a_side_over_32767(rng, is_tall):
    strip = cv2.GaussianBlur(rng.integers(0, 256, (48, 33_500), np.uint8), (0, 0), 1.5)
    strip, corner = (strip.T, [0, 33_000]) if is_tall else (strip, [33_000, 0])
    template = strip[corner[1] :, corner[0] :][:90, :90]
    result = imreg.match(template, strip, model="translation", effort="quick")
    assert result.corners[0] == pytest.approx(corner, abs=0.1)
    warped, valid = result.warp()
    assert valid.sum() == template.size and np.array_equal(warped[valid], strip[valid])


def test_ctrl_c_in_the_semidefinite_solver_is_not_swallowed(monkeypatch):
    import scs

    def interrupted(self, *arguments, real=scs.SCS.solve, **options):
        solution = real(self, *arguments, **options)
        return solution | {"info": solution["info"] | {"status_val": scs.SIGINT, "status": "interrupted"}}

    monkeypatch.setattr(scs.SCS, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        imreg.prove_absent(nx.cycle_graph(3), nx.petersen_graph())


def test_without_poselib_opencv_stands_in_and_says_so(run, sample, monkeypatch):
    monkeypatch.setitem(sys.modules, "poselib", None)
    left, right = (sample.folder / f"rendered-stereo/sequences/00/image_{side}/000000.png" for side in "01")
    with pytest.warns(UserWarning, match="OpenCV's pose solvers stand in"):
        found = imreg.match_stereo(left, right, [[360, 0, 310], [0, 360, 94], [0, 0, 1]])
    assert found.translation == pytest.approx([-1, 0, 0], abs=0.01)
    command = "stereo-evaluate", sample.folder / "rendered-stereo", "--frames", ":2"
    (line,) = run(*command, "--json").lines()
    assert line["pose_solvers"] == "OpenCV" and "stand in" in run(*command).out
    assert line["sequences"][0]["methods"]["graph"]["step_translation_m"]["mean"] < 0.02


@pytest.mark.parametrize(
    ("system", "machine", "lacking"),
    [
        ("linux", "x86_64", set()),
        ("linux", "aarch64", {"poselib", "triangle"}),
        ("darwin", "x86_64", {"poselib", "triangle"}),
        ("darwin", "arm64", set()),
        ("win32", "AMD64", set()),
        ("win32", "ARM64", {"poselib", "triangle"}),
    ],
)
def test_a_package_is_required_only_where_it_has_wheels(system, machine, lacking):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": "3.12"}
    requirements = list(map(Requirement, project["dependencies"]))

    def left_out(platform):
        wanted = {each.name for each in requirements if not each.marker or each.marker.evaluate(platform)}
        return {each.name for each in requirements} - wanted

    assert left_out(platform) == lacking and left_out(platform | {"python_version": "3.15"}) == {"poselib", "triangle"}
