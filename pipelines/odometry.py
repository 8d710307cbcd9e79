"""Odometry beside the USAC baseline, on a real drive and on a rendered one with exact poses."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from scipy.stats import chi2

import imreg
from imreg.kitti.evaluation import evaluate
from imreg.kitti.frames import GRAPH, USAC
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices, Sequence
from pipelines._common import datasets, in_processes, print_table
from pipelines._drives import Drive
from pipelines._scenes import Array

SEED = 1  # the odometry was tuned on seed 0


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


def _render(drive: Drive, folder: Path, part: int) -> None:
    for frame in range(part, len(drive.poses), 8):
        drive.write_frame(folder, frame)


def all_rows() -> Iterator[list[str]]:
    yield from rows("160 m of a raw KITTI drive", datasets() / "sets/kitti_raw/sequence", False)
    with tempfile.TemporaryDirectory() as name:
        drive, folder = Drive(SEED, 500), Path(name)
        drive.write_text(folder)
        in_processes(_render, [(drive, folder, part) for part in range(8)])
        yield from rows("500 m, rendered", folder, True)


if __name__ == "__main__":
    print_table(["measure", "imreg", "SIFT and USAC", "SIFT and imreg's estimator"], all_rows())
