"""Odometry beside the USAC baseline, on real drives and a real flight, and on a rendered drive and room."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.stats import chi2

import imreg
from imreg.kitti.evaluation import Evaluation, evaluate
from imreg.kitti.frames import GRAPH, USAC
from imreg.kitti.layouts import find_sequences
from imreg.kitti.measures import pose_error
from imreg.kitti.sequence import Choices, Sequence
from pipelines.common import datasets, in_processes, print_table
from pipelines.data.drives import Drive
from pipelines.data.rooms import Room
from pipelines.data.scenes import Array

SEED = 2  # the odometry was tuned on seeds 0 and 1


def chi_square(step: imreg.Step, true_motion: Array) -> float:
    error = np.linalg.inv(step.motion) @ true_motion
    vector = np.concatenate([error[:3, 3], cv2.Rodrigues(error[:3, :3])[0].ravel()])
    return float(vector @ np.linalg.solve(step.covariance, vector)) if step else np.inf


def coverage(sequence: Sequence) -> float:
    """The share of the steps whose error lies within the 95 % region of their covariance."""
    assert sequence.frames[0].rig is not None
    odometry, truth = imreg.Odometry(sequence.frames[0].rig), sequence.true_trajectory()[1]
    steps = [odometry.track(frame.left, frame.right) for frame in sequence.frames]
    values = map(chi_square, steps[1:], np.linalg.inv(truth[:-1]) @ truth[1:])
    return float(np.mean([value < chi2.ppf(0.95, 6) for value in values]))


def rows(name: str, folder: Path, is_exact: bool) -> Iterator[list[str]]:
    (evaluation,) = evaluate(find_sequences(folder, Choices()))
    summaries = evaluation.summaries().values()
    yield [f"{name}: drift, %", *(f"{summary['drift']['translation_percent']:.2f}" for summary in summaries)]
    yield ["drift, degrees in 100 m", *(f"{100 * summary['drift']['rotation_deg_per_m']:.3f}" for summary in summaries)]
    yield ["absolute trajectory error, m", *(f"{summary['ate_m']:.2f}" for summary in summaries)]
    yield ["failed steps", *(f"{summary['step_failures']} of {len(evaluation.outcomes) - 1}" for summary in summaries)]
    ours = evaluation.series(GRAPH, "step_seconds")
    theirs = evaluation.series(USAC, "seconds") + evaluation.series(USAC, "step_seconds")
    times = f"{1000 * np.nanmedian(ours):.0f} ms, {np.nanmedian(ours / theirs):.2f} of the baseline's"
    yield ["time for a frame, from its files", times, f"{1000 * np.nanmedian(theirs):.0f} ms", ""]
    if is_exact:
        yield ["steps within the 95 % region of `covariance`", f"{coverage(evaluation.sequence):.1%}", "", ""]


def _lost(evaluation: Evaluation, method: str) -> str:
    return f"{evaluation.summary(method)['step_failures']} of {len(evaluation.outcomes) - 1} lost"


def long_step_rows(name: str, folder: Path) -> Iterator[list[str]]:
    """With every third and every sixth frame. A short path has only the drift over short segments."""
    (sequence,) = find_sequences(folder, Choices())
    for stride, word in (3, "third"), (6, "sixth"):
        (evaluation,) = evaluate([replace(sequence, frames=sequence.frames[::stride])])
        drifts = {method: own["drift"] or own["short_drift"] for method, own in evaluation.summaries().items()}
        cells = (f"{own['translation_percent']:.2f}; {_lost(evaluation, method)}" for method, own in drifts.items())
        yield [f"{name}, every {word} frame: drift, %", *cells]


def indoor_rows(name: str, folder: Path) -> Iterator[list[str]]:
    (evaluation,) = evaluate(find_sequences(folder, Choices()))
    summaries, truth = evaluation.summaries(), evaluation.sequence.true_trajectory()[1]
    cells = (f"{1000 * own['ate_m']:.1f}; {_lost(evaluation, method)}" for method, own in summaries.items())
    yield [f"{name}: absolute trajectory error, mm", *cells]
    length = np.linalg.norm(np.diff(truth[:, :3, 3], axis=0), axis=1).sum()
    misses = (pose_error(evaluation.trajectory(method)[-1], truth[-1])[1] for method in summaries)
    yield [f"error at the end, % of the {length:.0f} m", *(f"{100 * miss / length:.2f}" for miss in misses)]


def _render(drive: Drive, folder: Path, part: int) -> None:
    for frame in range(part, len(drive.poses), 8):
        drive.write_frame(folder, frame)


def all_rows() -> Iterator[list[str]]:
    raw = datasets() / "sets/kitti_raw/sequence"
    yield from rows("160 m of a raw KITTI drive", raw, False)
    yield from long_step_rows("the raw drive", raw)
    yield from long_step_rows("KITTI 01, segments from 10 m", datasets() / "kitti/odometry/sequences/01")
    yield from indoor_rows("a real flight", datasets() / "sets/jobs/flight")
    with tempfile.TemporaryDirectory() as name:
        drive, folder = Drive(SEED, 500), Path(name)
        drive.write_text(folder)
        in_processes(_render, [(drive, folder, part) for part in range(8)])
        yield from rows("500 m, rendered", folder, True)
        yield from long_step_rows("the rendered drive", folder)
    with tempfile.TemporaryDirectory() as name:
        Room(SEED).write(Path(name))
        yield from indoor_rows("a rendered room, 180-degree lens", Path(name))


if __name__ == "__main__":
    print_table(["measure", "imreg", "SIFT and USAC", "SIFT and imreg's estimator"], all_rows())
