"""The deformable model, against made bends and real slices."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import scipy.interpolate
import tifffile

import imreg
from imreg.geometry.bend import Bend
from pipelines.data.bends import bent
from pipelines.data.graphics import page_pair
from pipelines.data.scenes import corners, degraded, photograph, pose, render


def error(result, points, truth):
    return np.median(np.linalg.norm(result.map_points(points) - truth, axis=1))


@pytest.fixture(scope="module")
def pair():
    return bent(np.random.default_rng(11), "field", 20)


@pytest.fixture(scope="module")
def result(pair):
    return imreg.match(pair.template, pair.scene, model="deformable")


@pytest.mark.parametrize(("kind", "amount"), [("field", 4), ("field", 25), ("page", 30), ("barrel", 25)])
def test_made_bends(kind, amount):
    pair = bent(np.random.default_rng(1), kind, amount)
    assert error(imreg.match(pair.template, pair.scene, model="deformable"), pair.points, pair.truth) < 0.3


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_flat_pair_stays_flat(rng, is_hidden):
    template = photograph("astronaut")
    matrix = pose(template, (300, 300), 30, 0.9, (0.1, 0))
    scene, points = degraded(render(template, matrix, (600, 600)), "noise 5", rng), rng.uniform(0, 511, (200, 2))
    if is_hidden:
        scene[200:350, 250:420] = photograph("gravel")[:150, :170]
    result = imreg.match(template, scene, model="deformable")
    assert np.abs(result.map_points(points) - cv2.perspectiveTransform(points[None], matrix)[0]).max() < 0.3


def test_every_use_follows_the_whole_map(pair, result):
    (image, valid), flow = result.warp(), result.flow
    x, y = pair.truth.astype(int).T
    assert np.median(np.linalg.norm(flow[y, x] - pair.points, axis=1)) < 0.3
    assert np.abs(cv2.remap(pair.template, flow, None, cv2.INTER_LINEAR) - image.astype(int))[valid].mean() < 1
    assert np.allclose(result.map_points(result.map_points(pair.points), inverse=True), pair.points, atol=1e-3)
    assert result.outline.area == pytest.approx(result.warp(canvas="union")[1].sum(), rel=0.01) and result.score > 0.9
    assert set(np.unique(result.warp(pair.template // 64 * 50, interpolation="nearest")[0])) <= {0, 50, 100, 150}


def test_the_matrix_is_about_the_best_homography(pair, result):
    best = cv2.findHomography(pair.points, pair.truth)[0]
    ours, least = (
        np.linalg.norm(cv2.perspectiveTransform(pair.points[None], m)[0] - pair.truth, axis=1).mean()
        for m in (result.matrix, best)
    )
    assert 2 < ours < 1.3 * least


def test_far_from_evidence_only_the_homography_is_left(pair):
    mask = np.zeros_like(pair.template)
    mask[:, : mask.shape[1] // 3] = 1
    result = imreg.match(pair.template, pair.scene, model="deformable", template_mask=mask)
    near, far = (
        corners(pair.template)[2] * np.column_stack([np.full(9, x), np.linspace(0.1, 0.9, 9)]) for x in (0.2, 1)
    )
    bends = [np.abs(result.map_points(at) - result.transform(at)).mean() for at in (near, far)]
    assert bends[1] < 0.25 * bends[0]


def test_a_saved_bend_and_the_commands(run, pair, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("a.png", pair.template)
    cv2.imwrite("b.png", pair.scene)
    assert run("match", "a.png", "b.png", "--model", "deformable", "--save", "r.json", "--report", "r.html").status == 0
    assert np.allclose(imreg.load("r.json").map_points(pair.points), result.map_points(pair.points), atol=0.01)
    assert Path("r.json").stat().st_size < 30_000 and json.loads(Path("r.json").read_text())["model"] == "deformable"
    run("apply", "r.json", "a.png", "--output", "there.png", "--canvas", "union", "--interpolation", "cubic")
    assert run("apply", "r.json", "b.png", "--output", "back.png", "--inverse").status == 0
    back = cv2.imread("back.png", 0)
    assert np.corrcoef(back[back > 0], pair.template[back > 0])[0, 1] > 0.93 and cv2.imread("there.png").std() > 20


def test_a_mirrored_bend(pair):
    result = imreg.match(pair.template[:, ::-1], pair.scene, model="deformable", mirror=True)
    assert result.mirrored and error(result, (pair.template.shape[1] - 1, 0) + pair.points * (-1, 1), pair.truth) < 0.3


@pytest.mark.parametrize("seed", range(6))
def test_a_bend_is_scipys_spline_and_never_folds(seed):
    rng = np.random.default_rng(seed)
    wild, points = (
        Bend(np.array([3.0, -2]), 10.0, rng.normal(0, 6, (12, 15, 2))),
        rng.uniform((3, -2), (123, 88), (4000, 2)),
    )
    spline = scipy.interpolate.NdBSpline(
        (-2 + 10.0 * np.arange(-3, 13), 3 + 10.0 * np.arange(-3, 16)), wild.controls, 3
    )
    assert np.allclose(wild.shifts(points), spline(points[:, ::-1])) and wild.folds
    tame, points = wild.unfolded(), rng.uniform(-80, 200, (4000, 2))
    assert np.linalg.det(tame.slopes(points, 1e-4)).min() > 0
    assert np.allclose(tame.backward(tame.forward(points)), points, atol=1e-3)


def test_bent_points(rng):
    ours = rng.uniform(0, 500, (400, 2))
    theirs = (ours + 6 * np.sin(ours[:, ::-1] / 90)) @ [[0.8, 0.6], [-0.6, 0.8]] + rng.normal(0, 0.1, (400, 2))
    kept = rng.permutation(400)[:340]
    result = imreg.match_points(ours, np.vstack([theirs[kept], rng.uniform(0, 400, (30, 2))]), model="deformable")
    assert (
        error(result, ours, theirs) < 0.4
        and np.mean(np.append(kept, [-1] * 30)[result.indices[:, 1]] == result.indices[:, 0]) > 0.98
    )
    assert len(result.indices) > 300
    assert not any(imreg.match_points(*rng.uniform(0, 500, (2, 150, 2)), model="deformable") for _ in range(8))


def test_a_sequence_that_bends_and_drifts(run, tmp_path):
    source, grid = photograph("immunohistochemistry"), np.dstack(np.meshgrid(np.arange(220.0), np.arange(220.0)))
    places = [
        grid + np.array([35 * step, 100]) + min(step, 3) * np.sin(grid[..., ::-1] / 50 + step) for step in range(7)
    ]
    stack = np.array([cv2.remap(source, at.astype(np.float32), None, cv2.INTER_CUBIC) for at in places])
    pairs = zip(imreg.align_stack(stack, model="deformable"), places, strict=True)
    off = [error(found, grid[::9, ::9].reshape(-1, 2), at[::9, ::9].reshape(-1, 2) - (0, 100)) for found, at in pairs]
    assert max(off[:3]) < 0.3 and max(off) < 12  # beyond what the reference shows, no bend can be told from the subject
    tifffile.imwrite(tmp_path / "s.tif", stack[:2])
    assert run("align", tmp_path / "s.tif", "--out", tmp_path / "out", "--model", "deformable", "--crop").status == 0
    first, second = tifffile.imread(tmp_path / "out/s.tif").astype(int)
    assert np.abs(first - second).mean() < 3


def test_a_flexible_map_does_not_make_strangers_fit():
    pages = [page[:330, :420] for page in page_pair(np.random.default_rng([0, 1]))]
    for strangers in (photograph("grass")[:250, :250], photograph("gravel")[:250, :250]), pages:
        assert not imreg.match(*strangers, model="deformable")
