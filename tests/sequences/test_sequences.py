"""`align_stack`, against made time-lapses whose motion is known."""

import gc

import cv2
import numpy as np
import pytest
import tifffile

import imreg
from imreg.images.picture import Picture
from pipelines.data.pairs import mapped, mean_error
from pipelines.data.scenes import corners, photograph
from pipelines.data.stacks import SUBJECTS, frames, motion, specimen

SIDE = 192
CORNERS = corners(np.empty((SIDE, SIDE)))


def made(subject="cells", count=10, drift=8, blanks=()):
    rng = np.random.default_rng(4)
    truth = motion(rng, count, SIDE, drift)
    return np.array(list(frames(rng, subject, truth, SIDE, 200, blanks))), truth


def errors(results, truth):
    return np.array(
        [
            mean_error(r.matrix, CORNERS, mapped(m, CORNERS)) if r else np.inf
            for r, m in zip(results, truth, strict=True)
        ]
    )


@pytest.mark.parametrize("model", ["rigid", "homography"])
@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_bleaching_time_lapse_with_blank_frames(subject, model):
    stack, truth = made(subject, blanks=(3, 4))
    stack[7] = 0
    results = imreg.align_stack(stack, model=model)
    found = np.isfinite(off := errors(results, truth))
    assert np.flatnonzero(~found).tolist() == [3, 4, 7] and off[found].max() < 0.2
    assert {result.attempt for result in results[1:] if result} == {"initial"}


def test_frames_are_freed_without_the_garbage_collector():
    """It counts objects and not bytes, so hundreds of frames could be waiting for it."""

    def pictures():
        return sum(isinstance(thing, Picture) for thing in gc.get_objects())

    rng = np.random.default_rng(4)
    stack = list(frames(rng, "cells", motion(rng, 4, 512, 1), 512))
    gc.disable()
    try:
        before = pictures()
        assert all(imreg.align_stack(stack, model="rigid"))
        assert pictures() == before
    finally:
        gc.enable()


def test_a_drift_of_three_widths_goes_through_key_frames():
    stack, truth = made(count=40, drift=3 * SIDE, blanks=(20,))
    results = imreg.align_stack(stack, model="rigid")
    assert errors(results, truth)[-1] < min(1, results[-1].uncertainty)


def test_a_view_that_comes_back_is_measured_against_the_reference_again():
    stack, _ = made(count=20, drift=1.5 * SIDE)
    last = imreg.align_stack([*stack, *stack[::-1]], model="rigid")[-1]
    assert np.abs(last.corners - CORNERS).max() < 0.01


def test_a_subject_that_turns_into_another():
    first, second = (specimen("cells", SIDE, SIDE + 40, seed) for seed in (1, 2))
    stack = [
        (first * (1 - mix) + second * mix)[:, step : step + SIDE] for step, mix in enumerate(np.linspace(0, 1, 24))
    ]
    assert not imreg.match(stack[-1], stack[0], effort="quick")
    assert np.allclose(imreg.align_stack(stack, model="translation")[-1].matrix[:2, 2], (23, 0), atol=0.3)


def test_a_jump_and_an_intruder_do_not_shift_what_follows():
    stack, truth = made()
    stack[4], stack[6:] = photograph("camera")[100 : 100 + SIDE, 200 : 200 + SIDE], np.rot90(stack[6:], 2, (1, 2))
    truth[6:] = truth[6:] @ [[-1, 0, SIDE - 1], [0, -1, SIDE - 1], [0, 0, 1]]
    off = errors(imreg.align_stack(stack, model="rigid", effort="quick"), truth)
    assert np.isinf(off[4]) and np.delete(off, 4).max() < 0.12


def test_a_moving_object_does_not_drag_the_frame():
    stack, truth = made("tissue")
    for index, frame in enumerate(stack):
        frame[60:120, 20 + index // 2 * 3 :][:, :60] = 3 * photograph("camera")[100:160, 220:280].astype(np.uint16)
    assert errors(imreg.align_stack(stack, model="rigid"), truth).max() < 0.15


@pytest.mark.parametrize("reference", [4, -1, "image"])
@pytest.mark.parametrize("form", ["array", "reused buffer", "tiff", "folder", "pattern"])
def test_every_way_to_give_the_frames_and_the_reference(tmp_path, form, reference):
    (stack, truth), buffer = made(count=11), np.empty((SIDE, SIDE), np.uint16)
    tifffile.imwrite(tmp_path / "stack.tif", stack)
    (folder := tmp_path / "run [1]").mkdir()
    for index, frame in enumerate(stack):
        cv2.imwrite(str(folder / f"t{index}.png"), frame)
    given = {"array": stack, "tiff": tmp_path / "stack.tif", "folder": folder, "pattern": str(folder / "t*.png")}
    given["reused buffer"] = (np.copyto(buffer, frame) or buffer for frame in stack)
    results = imreg.align_stack(given[form], stack[2] if reference == "image" else reference, model="rigid")
    assert errors(results, np.linalg.inv(truth[2 if reference == "image" else reference]) @ truth).max() < 0.12
    if form != "reused buffer":
        assert np.array_equal(results[6].warp()[0], results[6].warp(stack[6])[0])


def test_bad_arguments_are_named():
    stack, _ = made(count=3)
    for arguments, words in (
        ((stack[0],), "frames must be"),
        ((stack, 3), "no frame 3"),
        (([],), "no frame 0"),
        ((0 * stack,), "blank"),
    ):
        with pytest.raises(imreg.InputError, match=words):
            imreg.align_stack(*arguments)


@pytest.mark.parametrize("model", ["rigid", "homography"])
def test_a_living_cell_agrees_with_pystackreg(datasets, model):
    theirs = [
        (0, 0, 0),
        (-0.09, -0.23, 8.65),
        (-0.05, 0.04, 13.74),
        (0.26, 1.26, 14.93),
        (-0.34, -0.88, 12.93),
    ]  # 0.2.8, rigid
    for result, (angle, x, y) in zip(
        imreg.align_stack(datasets / "sets/reports/stack.tif", model=model), theirs, strict=True
    ):
        matrix = np.vstack([cv2.getRotationMatrix2D((0, 0), -angle, 1) + np.array([[0, 0, x], [0, 0, y]]), [0, 0, 1]])
        assert mean_error(result.matrix, CORNERS, mapped(matrix, CORNERS)) < 1
