"""Evaluating whole sequences, and summing up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from imreg._arrays import Array
from imreg.batches._jobs import run_jobs
from imreg.kitti._frames import METHODS, Outcome, Run, evaluate_run
from imreg.kitti._layouts import Frame, Sequence
from imreg.kitti._measures import drift, pose_error
from imreg.kitti._motion import Step, rig_bias, rigid
from imreg.matchers._protocol import Matcher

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
        return self.sequence.is_video and len(self.outcomes) > 1 and self.sequence.frames[0].rig is not None

    def series(self, method: str, measure: str) -> Array:
        """A measure by frame; NaN where there is none."""
        return np.array([outcomes[method].values.get(measure, np.nan) for outcomes in self.outcomes], dtype=float)

    def trajectory(self, method: str) -> Array:
        """(frames, 4, 4) poses of camera 0, relative to the first frame. A failed step repeats the one before it."""
        poses, step = [np.eye(4)], np.eye(4)
        for outcomes in self.outcomes[1:]:
            latest = outcomes[method].step
            step = step if latest is None else latest
            poses.append(poses[-1] @ step)
        return np.array(poses)

    def true_trajectory(self) -> tuple[Array, Array]:
        """Which frames have a true pose; and those poses, relative to the first of them."""
        known = np.array([frame.pose is not None for frame in self.sequence.frames])
        poses = np.array([frame.pose for frame in self.sequence.frames if frame.pose is not None]).reshape(-1, 4, 4)
        return known, np.linalg.inv(poses[:1]) @ poses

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
        known, truth = self.true_trajectory()
        drifted = drift(self.trajectory(method)[known], truth) if self.has_motion and known.any() else None
        return summary | {"drift": drifted and drifted._asdict()}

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
    evaluations = [Evaluation(sequence, []) for sequence in sequences]
    work = [(evaluation, run) for evaluation in evaluations for run in _runs(evaluation.sequence, matcher, usac)]
    results = run_jobs(evaluate_run, (run for _, run in work), jobs, scheduler)
    for (evaluation, run), outcomes in zip(work, results, strict=True):
        evaluation.outcomes.extend(outcomes)
        for frame, outcome in zip(run.frames, outcomes, strict=True):
            on_frame(evaluation.sequence, frame, outcome)
    for evaluation in evaluations:
        for method in METHODS:
            _score_steps(evaluation.sequence.frames, [outcomes[method] for outcomes in evaluation.outcomes])
    return evaluations


def _score_steps(frames: list[Frame], outcomes: list[Outcome]) -> None:
    steps = [outcome.motion for outcome in outcomes if isinstance(outcome.motion, Step)]
    bias = rig_bias(steps) if steps else np.zeros(2)
    for (earlier, later), outcome in zip(pairwise(frames), outcomes[1:], strict=True):
        if outcome.motion is None or later.rig is None:
            continue
        motion = outcome.motion.given(bias) if isinstance(outcome.motion, Step) else outcome.motion
        to_left = rigid(np.eye(3), later.rig.offset)
        outcome.step = np.linalg.inv(motion @ to_left) @ to_left
        if earlier.pose is not None and later.pose is not None:
            errors = pose_error(outcome.step, np.linalg.inv(earlier.pose) @ later.pose)
            outcome.values |= dict(zip(("step_rotation_deg", "step_translation_m"), errors, strict=True))


def _runs(sequence: Sequence, matcher: str | Matcher, usac: str) -> Iterator[Run]:
    length = RUN_LENGTH if sequence.is_video else 1
    for start in range(0, len(sequence.frames), length):
        before = sequence.frames[start - 1] if start and sequence.is_video else None
        yield Run(sequence.frames[start : start + length], before, sequence.is_video, matcher, usac)
