"""`align --smooth`, against the path that a made camera was meant to take."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile

from imreg.arrays import corners_of, project
from imreg.sequences.smoothing import smooth_places
from pipelines.data.footage import filmed_frames, shaky_pan
from pipelines.data.scenes import photograph

SIZE, CORNERS = (200, 160), corners_of((160, 200))
FILMED, MEANT = shaky_pan(np.random.default_rng(2), 90, SIZE)
FRAMES = np.array(list(filmed_frames(np.random.default_rng(2), FILMED, SIZE)))
SMOOTH = "--out", "out", "--json", "--smooth"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rms(values):
    return np.sqrt(np.square(values).sum(axis=-1).mean())


def test_a_pan_keeps_its_path_and_loses_nine_tenths_of_its_shake(run):
    tifffile.imwrite("pan.tif", FRAMES)
    result = run("align", "pan.tif", *SMOOTH, 30, "--crop")
    assert result.status == 0 and not result.err
    moves = np.array([line["matrix"] for line in result.lines()])
    before, after = (
        project(views, CORNERS) - project(MEANT, CORNERS) for views in (FILMED, FILMED @ np.linalg.inv(moves))
    )
    assert rms(np.diff(after, axis=0)) < 0.03 * rms(np.diff(before, axis=0)) and rms(after) < 0.4 * rms(before)
    steady = tifffile.imread("out/pan.tif")
    assert steady.min() > 0 and steady[0].size > 0.65 * FRAMES[0].size  # no border shows
    window = cv2.createHanningWindow(steady.shape[:0:-1], cv2.CV_64F)
    steps = [cv2.phaseCorrelate(1.0 * steady[n + 1], 1.0 * steady[n], window)[0] for n in range(89)]
    assert rms(steps - np.diff(MEANT[:, :2, 2], axis=0)) < 0.3
    assert run("apply", "out/alignments.jsonl", "pan.tif", "--output", "again.tif").status == 0
    assert np.array_equal(tifffile.imread("again.tif"), steady)


@pytest.mark.parametrize("reach", [1, 5, 1000])
def test_a_steady_pan_is_left_as_it_is_even_at_its_ends_and_over_a_gap(reach):
    times = np.array([0, 1, 2, 4, 5, 6, 7, 8])
    steps = np.array([[[1, 0, 3.0 * gap], [0, 1, -gap], [0, 0, 1]] for gap in np.diff(times, prepend=0)])
    assert np.abs(smooth_places(steps, times, CORNERS, reach) - CORNERS).max() < 1e-5


def test_a_cut_starts_a_new_path_and_a_spoilt_frame_is_stepped_over(run, rng):
    other = [photograph("camera")[100 + step % 2 * 4 :, 150:350][:160] for step in range(8)]
    frames = np.array([*FRAMES[:12], *other])
    frames[4], frames[8] = 0, rng.integers(0, 256, (160, 200))
    tifffile.imwrite("cut.tif", frames)
    result = run("align", "cut.tif", *SMOOTH, 10)
    lines = result.lines()
    assert result.status == 1 and [line["frame"] for line in lines if not line["found"]] == [4, 8]
    assert [line["frame"] for line in lines if line["warnings"]] == [12] and "starts anew" in result.err
    assert np.ptp([100 + step % 2 * 4 - lines[12 + step]["matrix"][1][2] for step in range(8)]) < 1.5


def test_a_large_object_that_swings_about_does_not_move_a_still_camera(run):
    frames = np.array([photograph("immunohistochemistry")[150:330, 30:270]] * 16)
    for index, frame in enumerate(frames):
        left = int(80 + 60 * np.sin(index / 2))
        frame[20:170, left : left + 80] = photograph("astronaut")[30:180, 160:240]
    tifffile.imwrite("still.tif", frames)
    lines = run("align", "still.tif", *SMOOTH, 5).lines()
    assert np.abs([line["corners"] - corners_of((180, 240)) for line in lines]).max() < 1.5


def test_a_sudden_fast_pan_moves_no_frame_far_and_a_video_gains_no_black_line(run):
    places = 50 * np.clip(np.arange(30) - 10, 0, 6)
    writer = cv2.VideoWriter("whip.mkv", cv2.VideoWriter.fourcc(*"FFV1"), 25, SIZE)
    for left in places:
        writer.write(cv2.merge([photograph("gravel")[100:260, left : left + 200] | 1] * 3))
    writer.release()
    lines = run("align", "whip.mkv", *SMOOTH, 15, "--crop").lines()
    assert 30 < np.abs([line["corners"] - CORNERS for line in lines]).max() < 40.5
    capture = cv2.VideoCapture("out/whip.mkv")
    assert min(capture.retrieve()[1].min() for _ in iter(capture.grab, False)) > 0


def test_a_folder_resumes_and_a_changed_frame_changes_its_neighbours(run):
    Path("pan").mkdir()
    for index, frame in enumerate(FRAMES[:8]):
        cv2.imwrite(f"pan/{index}.png", frame)
    first, journal = run("align", "pan", *SMOOTH, 5).lines(), Path("out/alignments.jsonl")
    assert run("align", "pan", *SMOOTH, 5).lines() == first
    journal.write_text("".join(json.dumps(line) + "\n" for line in first[:3]))
    for index in range(3, 8):
        Path(f"out/{index}.png").unlink()
    assert run("align", "pan", *SMOOTH, 5).lines() == first
    cv2.imwrite("pan/7.png", np.roll(FRAMES[7], 9, axis=0))
    assert run("align", "pan", *SMOOTH, 5).lines()[6]["matrix"] != first[6]["matrix"]


@pytest.mark.parametrize(("count", "is_told"), [(12, False), (30, True)])
def test_without_it_a_pan_is_told_once_where_to_go(run, count, is_told):
    tifffile.imwrite("pan.tif", FRAMES[:count])
    result = run("align", "pan.tif", "--out", "out", "--model", "rigid", "--jobs", 1)
    assert result.err.count("--smooth") == result.err.count("imreg stitch") == is_told


def test_it_takes_one_sequence(run):
    result = run("align", "a.png", "b.png", *SMOOTH, 5)
    assert result.status == 2 and "quoted pattern" in result.err
