"""The real KITTI frames: the graph matcher beside USAC, and beside USAC's matches through imreg's estimators."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

import imreg
from imreg.kitti._evaluation import Evaluation, evaluate
from imreg.kitti._frames import METHODS
from imreg.kitti._layouts import Frame, find_sequences
from imreg.kitti._measures import angle_between, rotation_angle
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


def rows() -> Iterator[list[str]]:
    everything = evaluate(find_sequences(datasets() / "kitti", None, slice(None), None, None))
    colour = [part for part in everything if {"image_2", "image_02"} & set(part.sequence.frames[0].left.parts)]
    yield row("rig direction error, degrees: mean of all calibrated pairs", everything, "direction_deg")
    yield row("the same, colour pairs", colour, "direction_deg")
    yield row("rig rotation error, degrees: mean of all calibrated pairs", everything, "rotation_deg")
    yield row("the same, colour pairs", colour, "rotation_deg")
    errors = np.mean(list(turned_errors([frame for part in colour for frame in part.sequence.frames])), axis=0)
    yield ["colour pairs, right image turned: rotation, direction", f"{errors[0]:.3f}, {errors[1]:.3f}", "", ""]
    yield row("match precision, mean", everything, "precision")
    yield row("right matches a pair, mean", everything, "right_matches")
    for part in everything:
        if part.has_motion:
            name = part.sequence.name.rsplit("/", 1)[-1].removeprefix("2011_09_26_")
            yield row(f"{name}: median step error, degrees", [part], "step_rotation_deg", np.nanmedian)
            yield row(f"{name}: median step error, metres", [part], "step_translation_m", np.nanmedian)
    failures = (sum(p.summary(m)["failures"] + p.summary(m)["step_failures"] for p in everything) for m in METHODS)
    yield ["failed pairs and steps", *map(str, failures)]
    seconds = {method: np.concatenate([part.series(method, "seconds") for part in everything]) for method in METHODS}
    yield ["rig time / USAC's, median", *(f"{np.median(seconds[method] / seconds['usac']):.2f}" for method in METHODS)]


if __name__ == "__main__":
    print_table(["measure", "imreg", "SIFT and USAC", "SIFT and imreg's estimators"], rows())
