"""Evaluating whole sequences, and summing up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from imreg.arrays import Array
from imreg.geometry.degenerate import unless_degenerate
from imreg.jobs import run_jobs
from imreg.kitti.following import followed
from imreg.kitti.frames import GRAPH, METHODS, MIXED, Outcome, Run, evaluate_run, set_step
from imreg.kitti.measures import path_errors, pose_error
from imreg.kitti.sequence import Frame, Sequence
from imreg.matchers.protocol import Matcher
from imreg.stereo.motion import MotionModel

SAMPLING_TOLERANCE = 1.5  # pixels, for the baseline's matches in imreg's estimator
RUN_LENGTH = 6  # frames in one job; each job also reads the frame before, for the first step
MEASURES = {
    "rotation_deg": "rig rotation error (deg)",
    "direction_deg": "rig direction error (deg)",
    "translation_m": "rig translation error (m)",
    "matches": "matches",
    "right_matches": "right matches",
    "precision": "match precision",
    "step_rotation_deg": "step rotation error (deg)",
    "step_translation_m": "step translation error (m)",
    "seconds": "rig time (s)",
}


@dataclass(frozen=True)
class Evaluation:
    """A sequence, and for each of its frames the outcomes by method."""

    sequence: Sequence
    outcomes: list[dict[str, Outcome]]

    @property
    def has_motion(self) -> bool:
        return self.sequence.has_motion

    def series(self, method: str, measure: str) -> Array:
        """A measure by frame; NaN where there is none."""
        return np.array([outcomes[method].values.get(measure, np.nan) for outcomes in self.outcomes], dtype=float)

    def trajectory(self, method: str) -> Array:
        """(frames, 4, 4) poses of the mount, relative to the first frame. A failed step repeats the one before it."""
        poses = [np.eye(4)]
        last = np.eye(4)
        for outcome in (outcomes[method] for outcomes in self.outcomes[1:]):
            poses.append(poses[-1] @ last if outcome.step is None else poses[-outcome.back] @ outcome.step)
            last = outcome.step if outcome.step is not None and outcome.back == 1 else last
        return np.array(poses)

    def has_moved(self, method: str) -> bool:
        """Whether any step was found."""
        return any(outcomes[method].step is not None for outcomes in self.outcomes)

    def summary(self, method: str) -> dict[str, Any]:
        """Failures, each measure's mean and median over the frames that have it, and the drift."""
        outcomes = [outcomes[method] for outcomes in self.outcomes]
        summary: dict[str, Any] = {
            "failures": sum(outcome.failure is not None for outcome in outcomes),
            "step_failures": sum(outcome.step_failure is not None for outcome in outcomes),
        }
        for measure in MEASURES:
            values = self.series(method, measure)
            values = values[np.isfinite(values)]
            statistics = {"mean": float(values.mean()), "median": float(np.median(values))} if len(values) else None
            summary[measure] = statistics
        known, truth = self.sequence.true_trajectory()
        known &= self.has_motion
        return summary | path_errors(self.trajectory(method)[known], truth[: known.sum()])

    def summaries(self) -> dict[str, dict[str, Any]]:
        return {method: self.summary(method) for method in METHODS}


def evaluate(
    sequences: list[Sequence],
    matcher: str | Matcher = "topology",
    usac: str = "accurate",
    jobs: int = 1,
    scheduler: str | None = None,
    on_frame: Callable[[Sequence, Frame, dict[str, Outcome]], None] = lambda *_: None,
) -> list[Evaluation]:
    """Run every method on every frame. Only the figures are kept, never the images."""
    runs = (run for sequence in sequences for run in _runs(sequence, matcher, usac))
    results = chain.from_iterable(run_jobs(evaluate_run, runs, jobs, scheduler))
    evaluations = []
    for sequence in sequences:
        evaluation = Evaluation(sequence, [])
        evaluations.append(evaluation)
        own: Iterator[dict[str, Outcome]] = islice(results, len(sequence.frames))
        if sequence.has_motion:
            own = _with_steps(sequence, own, matcher)
        for frame, outcomes in zip(sequence.frames, own, strict=True):
            evaluation.outcomes.append(outcomes)
            on_frame(sequence, frame, outcomes)
    next(results, None)  # exhausting the iterator shuts the workers down
    return evaluations


def _with_steps(
    sequence: Sequence, results: Iterator[dict[str, Outcome]], matcher: str | Matcher
) -> Iterator[dict[str, Outcome]]:
    """Add the steps of imreg's estimators. They keep state between frames, so they run here and not in the jobs."""
    frames = sequence.frames
    last_found: int | None = None
    last_pose = np.eye(4)
    assert frames[0].rectified is not None
    model = MotionModel(frames[0].rectified)
    for index, (outcomes, place) in enumerate(zip(results, followed(sequence, matcher), strict=True)):
        graph, mixed = outcomes[GRAPH], outcomes[MIXED]
        graph.warnings += place.warnings
        if last_found is not None and not place.reason:
            graph.back = index - last_found
            graph.step = np.linalg.inv(last_pose) @ place.pose
            graph.values["step_seconds"] = place.seconds
        elif index:
            graph.step_failure = place.reason or "no frame before it was found"
        if not place.reason:
            last_found = index
            last_pose = place.pose
        if mixed.tracks is not None:
            start = model.sampled(mixed.tracks, SAMPLING_TOLERANCE)
            motion = None if start is None else unless_degenerate(model.fitted)(mixed.tracks, start)
            model = model if motion is None else MotionModel(model.rig, motion.bias)
            mixed.tracks = None
            set_step(mixed, None if motion is None else motion.matrix, frames[index])
        for outcome in outcomes.values():
            earlier, later = frames[index - outcome.back].pose, frames[index].pose
            if outcome.step is not None and earlier is not None and later is not None:
                errors = pose_error(outcome.step, np.linalg.inv(earlier) @ later)
                outcome.values |= dict(zip(("step_rotation_deg", "step_translation_m"), errors, strict=True))
        yield outcomes


def _runs(sequence: Sequence, matcher: str | Matcher, usac: str) -> Iterator[Run]:
    length = RUN_LENGTH if sequence.is_video else 1
    for start in range(0, len(sequence.frames), length):
        before = sequence.frames[start - 1] if start and sequence.is_video else None
        yield Run(sequence.frames[start : start + length], before, sequence.is_video, matcher, usac)
