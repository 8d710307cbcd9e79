"""The real KITTI frames: the graph matcher beside USAC, and beside USAC's matches through imreg's estimators."""

from collections.abc import Callable, Iterator
from itertools import product

import cv2
import numpy as np

import imreg
from imreg.geometry.pose import Correspondences
from imreg.kitti.evaluation import Evaluation, evaluate
from imreg.kitti.frames import METHODS
from imreg.kitti.layouts import find_sequences
from imreg.kitti.measures import angle_between, right_matches, rotation_angle
from imreg.kitti.sequence import Choices, Frame
from pipelines.common import datasets, print_table


def turned_errors(frames: list[Frame]) -> Iterator[tuple[float, float]]:
    """With the right image turned by up to 3 degrees about each axis."""
    rng = np.random.default_rng(0)
    for frame in frames:
        assert frame.rig is not None
        turn, camera = cv2.Rodrigues(np.radians(rng.uniform(-3, 3, 3)))[0], frame.rig.camera_matrix
        right = cv2.imread(str(frame.right))
        right = cv2.warpPerspective(right, camera @ turn @ np.linalg.inv(camera), right.shape[1::-1])
        pose = imreg.match_stereo(frame.left, right, camera)
        yield rotation_angle(pose.rotation @ turn.T), angle_between(pose.translation, turn @ frame.rig.translation)


def row(name: str, among: list[Evaluation], measure: str, statistic: Callable[..., float] = np.nanmean) -> list[str]:
    values = (statistic(np.concatenate([part.series(method, measure) for part in among])) for method in METHODS)
    return [name, *(f"{value:.0f}" if value > 50 else f"{value:.3f}" for value in values)]


def _short(part: Evaluation) -> str:
    return part.sequence.name.rsplit("/", 1)[-1].removeprefix("2011_09_26_")


def _with_the_rig(frames: list[Frame]) -> tuple[float, float, float]:
    """The mean number of right matches, their precision, and the median error of the depths against the laser's."""
    counts, errors = [], []
    for frame in frames:
        assert frame.rig is not None
        found = imreg.match_stereo(frame.left, frame.right, rig=frame.rig)
        disparity = cv2.imread(str(frame.disparity), cv2.IMREAD_UNCHANGED) / 256
        counts.append(right_matches(Correspondences(found.left_points, found.right_points), disparity))
        true = disparity[tuple(np.rint(found.left_points[:, ::-1]).astype(int).T)]
        ratios = found.points[:, 2] * true / (frame.rig.camera_matrix[0, 0] * frame.rig.baseline)
        errors.extend(np.abs(ratios[true > 0] - 1))
    right, known = np.mean(counts, axis=0)
    return right, right / known, float(np.median(errors))


def rows() -> Iterator[list[str]]:
    everything = evaluate(find_sequences(datasets() / "kitti", Choices()))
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
    (scenes,) = (part for part in everything if "2015" in part.sequence.name)
    count, precision, error = _with_the_rig(scenes.sequence.frames)
    yield [
        "stereo 2015, imreg with the rig: right matches a pair",
        f"{count:.0f}",
        *row("", [scenes], "right_matches")[2:],
    ]
    yield ["their precision", f"{precision:.3f}", *row("", [scenes], "precision")[2:]]
    yield ["their median error in depth", f"{error:.2%}", "", ""]
    for part, (measure, unit) in product(videos, (("step_rotation_deg", "degrees"), ("step_translation_m", "metres"))):
        cells = (f"{np.nanmean(s):.4f} / {np.nanmedian(s):.4f}" for s in (part.series(m, measure) for m in METHODS))
        yield [f"{_short(part)}: step error, mean / median {unit}", *cells]
    failures = (sum(p.summary(m)["failures"] + p.summary(m)["step_failures"] for p in everything) for m in METHODS)
    yield ["failed pairs and steps", *map(str, failures)]
    times = {method: np.concatenate([part.series(method, "seconds") for part in everything]) for method in METHODS}
    yield ["rig: time / USAC's, median", *(f"{np.nanmedian(times[m] / times['usac']):.2f}" for m in METHODS)]


if __name__ == "__main__":
    print_table(["measure", "imreg", "SIFT and USAC", "SIFT and imreg's estimators"], rows())
