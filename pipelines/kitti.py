"""The real KITTI frames: the graph matcher beside USAC, and beside USAC's matches through imreg's estimators."""

from collections.abc import Callable, Iterator
from itertools import accumulate

import cv2
import numpy as np

import imreg
from imreg.kitti._evaluation import Evaluation, evaluate
from imreg.kitti._frames import METHODS
from imreg.kitti._layouts import Frame, find_sequences
from imreg.kitti._measures import angle_between, drift, rotation_angle
from pipelines._common import datasets, print_table


def turned_errors(frames: list[Frame]) -> Iterator[tuple[float, float]]:
    """With the right image turned by up to 3 degrees about each axis."""
    rng = np.random.default_rng(0)
    for frame in frames:
        assert frame.rig is not None
        turn, camera = cv2.Rodrigues(np.radians(rng.uniform(-3, 3, 3)))[0], frame.rig.camera
        right = cv2.imread(str(frame.right))
        right = cv2.warpPerspective(right, camera @ turn @ np.linalg.inv(camera), right.shape[1::-1])
        pose = imreg.match_stereo(frame.left, right, camera)
        yield rotation_angle(pose.rotation @ turn.T), angle_between(pose.translation, turn @ frame.rig.translation)


def row(name: str, among: list[Evaluation], measure: str, statistic: Callable[..., float] = np.nanmean) -> list[str]:
    values = (statistic(np.concatenate([part.series(method, measure) for part in among])) for method in METHODS)
    return [name, *(f"{value:.0f}" if value > 50 else f"{value:.3f}" for value in values)]


def _short(part: Evaluation) -> str:
    return part.sequence.name.rsplit("/", 1)[-1].removeprefix("2011_09_26_")


def _drift_of_directions(part: Evaluation, method: str) -> float:
    """What no better scale could remove. The truth only scores here; no estimator sees it."""
    truth, poses = part.true_trajectory()[1], part.trajectory(method)
    steps, true_steps = (np.linalg.inv(path[:-1]) @ path[1:] for path in (poses, truth))
    steps[:, :3, 3] *= (np.linalg.norm(true_steps[:, :3, 3], axis=1) / np.linalg.norm(steps[:, :3, 3], axis=1))[:, None]
    measured = drift(np.array(list(accumulate(steps, np.matmul, initial=np.eye(4)))), truth)
    return np.nan if measured is None else measured.translation_percent


def rows() -> Iterator[list[str]]:
    everything = evaluate(find_sequences(datasets() / "kitti", None, slice(None), None, None))
    colour = [part for part in everything if {"image_2", "image_02"} & set(part.sequence.frames[0].left.parts)]
    videos = [part for part in everything if part.has_motion]
    groups = {"all calibrated pairs": everything, "colour pairs": colour} | {_short(part): [part] for part in videos}
    for measure in "direction", "rotation":
        for name, among in groups.items():
            means, medians = (
                row("", among, f"{measure}_deg", statistic)[1:] for statistic in (np.nanmean, np.nanmedian)
            )
            yield [
                f"rig {measure} error, mean / median degrees: {name}",
                *map(" / ".join, zip(means, medians, strict=True)),
            ]
    errors = np.mean(list(turned_errors([frame for part in colour for frame in part.sequence.frames])), axis=0)
    yield ["colour pairs, right image turned: rotation, direction", f"{errors[0]:.3f}, {errors[1]:.3f}", "", ""]
    yield row("match precision, mean", everything, "precision")
    yield row("right matches a pair, mean", everything, "right_matches")
    for part in videos:
        yield row(f"{_short(part)}: median step error, degrees", [part], "step_rotation_deg", np.nanmedian)
        yield row(f"{_short(part)}: median step error, metres", [part], "step_translation_m", np.nanmedian)
    (drive,) = evaluate(find_sequences(datasets() / "sets/kitti_raw/sequence", None, slice(None), None, None))
    yield [
        "150 m of a raw drive: drift, %",
        *(f"{drive.summary(m)['drift']['translation_percent']:.2f}" for m in METHODS),
    ]
    yield ["the same, with each step at its true length", *(f"{_drift_of_directions(drive, m):.2f}" for m in METHODS)]
    failures = (sum(p.summary(m)["failures"] + p.summary(m)["step_failures"] for p in everything) for m in METHODS)
    yield ["failed pairs and steps", *map(str, failures)]
    for name, measures in ("rig", ["seconds"]), ("rig and motion", ["seconds", "step_seconds"]):
        times = {m: np.concatenate([sum(p.series(m, key) for key in measures) for p in everything]) for m in METHODS}
        yield [f"{name}: time / USAC's, median", *(f"{np.nanmedian(times[m] / times['usac']):.2f}" for m in METHODS)]


if __name__ == "__main__":
    print_table(["measure", "imreg", "SIFT and USAC", "SIFT and imreg's estimators"], rows())
