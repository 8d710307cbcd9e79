"""Time-lapses, beside pystackreg and phase correlation."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from pystackreg import StackReg
from skimage.registration import phase_cross_correlation

import imreg
from imreg.arrays import Array, affine, corners_of, lengths, project
from imreg.search.options import Model
from pipelines.common import datasets, print_table, timed
from pipelines.data.stacks import SUBJECTS, frames, motion
from pipelines.processes import run_python

SEED = 1  # the rules were chosen on seed 0
SIDE, COUNT, BLANKS = 512, 200, (37, 38, 120, 171)


def ours(stack: Array, model: Model = "rigid") -> Array:
    return np.array([r.matrix if r else np.full((3, 3), np.nan) for r in imreg.align_stack(stack, model=model)])


def stackreg(stack: Array, reference: str) -> Array:
    return np.linalg.inv(StackReg(StackReg.RIGID_BODY).register_stack(stack, reference=reference))


def phase(stack: Array) -> Array:
    """Unnormalised, which does far better under shot noise."""
    centred = stack - stack.mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    shifts = (
        phase_cross_correlation(centred[0], frame, upsample_factor=50, normalization=None)[0] for frame in centred
    )
    return np.array([affine(1.0, shift[::-1]) for shift in shifts])


def errors(found: Array, truth: Array, shape: tuple[int, ...]) -> Array:
    """Each frame's mean over its corners."""
    return lengths(project(found, corners_of(shape)) - project(truth, corners_of(shape))).mean(axis=1)


def made(
    subject: str, drift: float, seed: int = SEED, count: int = COUNT, blanks: tuple[int, ...] = BLANKS
) -> tuple[Array, Array]:
    rng = np.random.default_rng([seed, SUBJECTS.index(subject)])
    truth = motion(rng, count, SIDE, drift)
    return np.array(list(frames(rng, subject, truth, SIDE, blanks=blanks))), truth


def compared(
    name: str, stack: Array, truth: Array, measure: Callable[[Array], float], modes: tuple[str, ...]
) -> list[object]:
    """The peers cannot tell a blank frame, so they are given the stack without them."""
    kept = np.setdiff1d(np.arange(len(stack)), BLANKS)

    def outcome(method: Callable[[Array], Array], with_blanks: bool = False) -> tuple[float, float]:
        found, seconds = timed(method, stack if with_blanks else stack[kept])
        assert not with_blanks or np.isnan(found[list(BLANKS)]).all(), "a blank frame was found"
        return measure(errors(found[kept] if with_blanks else found, truth[kept], stack.shape[1:])), seconds

    own, free = outcome(ours, True), outcome(partial(ours, model="homography"), True)
    (error, seconds), mode = min((outcome(partial(stackreg, reference=mode)), mode) for mode in modes)
    cells = f"{own[0]:.3f}", f"{free[0]:.3f}", f"{error:.3f} ({mode})", f"{outcome(phase)[0]:.1f}"
    return [name, *cells, own[1] / seconds]


def real() -> list[object]:
    stack = tifffile.imread(datasets() / "sets/reports/stack.tif")
    theirs = stackreg(stack, "first")
    apart = (
        errors(found, theirs, stack.shape[1:]).max()
        for found in (ours(stack), ours(stack, "homography"), stackreg(stack, "previous"), phase(stack))
    )
    return ["`stack.tif`: the furthest frame from pystackreg's (first)", *(f"{value:.2f}" for value in apart), ""]


def growth() -> list[object]:
    runs = []
    for count in COUNT, 10 * COUNT:
        with tempfile.TemporaryDirectory() as folder:
            rng, path = np.random.default_rng(SEED), Path(folder) / "stack.tif"
            pages = frames(rng, "cells", motion(rng, count, SIDE, 30), SIDE)
            tifffile.imwrite(
                path, pages, shape=(count, SIDE, SIDE), dtype=np.uint16, imagej=True, metadata={"axes": "TYX"}
            )
            runs.append(
                run_python(
                    "-m", "imreg", "align", path, "--out", Path(folder) / "out", "--model", "rigid", "--jobs", "1"
                )
            )
    time, memory = runs[1].seconds / runs[0].seconds, runs[1].megabytes / runs[0].megabytes
    ratios = f"{time:.1f} times the time, {memory:.2f} times the memory"
    return ["`imreg align`: 2,000 frames against 200", ratios, "", "", "", ""]


def rows() -> Iterator[list[object]]:
    for subject in SUBJECTS:
        yield compared(f"{subject}, drift 30 px: mean", *made(subject, 30), np.mean, ("first", "previous"))
    for subject in SUBJECTS:
        yield compared(
            f"{subject}, drift 1,536 px: last frame", *made(subject, 3 * SIDE), lambda e: e[-1], ("previous",)
        )
    yield real()
    yield growth()


if __name__ == "__main__":
    header = [
        "error, px",
        "imreg, rigid",
        "imreg, homography",
        "pystackreg",
        "phase correlation",
        "time / pystackreg's",
    ]
    print_table(header, rows())
