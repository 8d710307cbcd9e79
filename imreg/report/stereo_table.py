"""A stereo evaluation as rows of text: the summary for people, and the CSV with a row for each frame."""

import csv
import io
import math
from typing import Any

from imreg.files.tables.spreadsheet import as_text
from imreg.geometry.solvers import STAND_IN, has_poselib
from imreg.kitti.evaluation import MEASURES, Evaluation
from imreg.kitti.frames import GRAPH, METHODS, USAC

CSV_VERSION = 1
MORE_IS_BETTER = "matches", "right_matches", "precision"
_COLUMN_PREFIXES = dict(zip(METHODS, ("graph", "usac", "sift_imreg"), strict=True))


def graph_label(matcher: str, form: str) -> str:
    return f"imreg ({matcher}, as in its paper)" if form == "paper" else f"imreg ({matcher})"


def method_labels(ours: str, usac: str) -> dict[str, str]:
    return dict(zip(METHODS, (ours, f"SIFT + USAC {usac}", "SIFT + imreg"), strict=True))


def summary_rows(evaluation: Evaluation) -> list[list[str]]:
    """A label and one cell for each method. Measures are given as mean / median."""
    summaries = list(evaluation.summaries().values())
    frames = len(evaluation.outcomes)
    rows = [
        [label, *(_statistics(summary[measure]) for summary in summaries)]
        for measure, label in MEASURES.items()
        if any(summary[measure] for summary in summaries)
    ]
    rows.append(["failed frames", *(f"{summary['failures']} of {frames}" for summary in summaries)])
    if evaluation.has_motion:
        rows.append(["failed steps", *(f"{summary['step_failures']} of {frames - 1}" for summary in summaries)])
    if evaluation.has_motion and not summaries[0]["drift"] and evaluation.sequence.true_trajectory()[0].any():
        rows.append(["drift (%)", *["not measured"] * len(summaries)])
    return rows + path_rows(summaries)


def path_rows(summaries: list[dict[str, Any]]) -> list[list[str]]:
    """The errors of whole paths, as far as they were measured."""
    rows = []
    for key in "drift", "short_drift":
        if (first := summaries[0][key]) is not None:
            name = f"drift from {first['shortest_segment_m']:g} m, not KITTI's" if key == "short_drift" else "drift"
            rows.append([f"{name} (%)", *(f"{summary[key]['translation_percent']:.2f}" for summary in summaries)])
            rows.append([f"{name} (deg/m)", *(f"{summary[key]['rotation_deg_per_m']:.4f}" for summary in summaries)])
    if summaries[0]["ate_m"] is not None:
        rows.append(["absolute trajectory error (m)", *(f"{summary['ate_m']:.3f}" for summary in summaries)])
    return rows


def leaders(evaluation: Evaluation, labels: dict[str, str]) -> str:
    """One line that says whether the graph matcher or USAC was ahead on each measure, by its mean."""
    ours, theirs = (_losses(evaluation.summary(method), evaluation.has_motion) for method in (GRAPH, USAC))
    groups: dict[str, list[str]] = {
        f"{labels[GRAPH]} is ahead": [],
        f"{labels[USAC]} is ahead": [],
        "they are level": [],
    }
    won, lost, level = groups.values()
    for name, own in ours.items():
        if own is None and theirs[name] is None:
            continue
        first, second = (math.inf if loss is None else float(f"{loss:.3g}") for loss in (own, theirs[name]))
        if first == second:
            level.append(name)
        elif first < second:
            won.append(name)
        else:
            lost.append(name)
    return "; ".join(f"{verdict} on {', '.join(names)}" for verdict, names in groups.items() if names) + "."


def _losses(summary: dict[str, Any], has_motion: bool) -> dict[str, float | None]:
    """Each measure by its name, with the sign that makes less better; None where the method has no figure."""
    losses: dict[str, float | None] = {}
    for measure, label in MEASURES.items():
        sign = -1 if measure in MORE_IS_BETTER else 1
        losses[label.partition(" (")[0]] = summary[measure] and sign * summary[measure]["mean"]
    losses["failed frames"] = summary["failures"]
    if has_motion:
        drift = summary["drift"] or summary["short_drift"]
        losses["failed steps"] = summary["step_failures"]
        losses["drift in position"] = drift and drift["translation_percent"]
        losses["drift in rotation"] = drift and drift["rotation_deg_per_m"]
        losses["absolute trajectory error"] = summary["ate_m"]
    return losses


def notes(evaluation: Evaluation) -> list[str]:
    """What a reader of the table must know."""
    lines = _absences(evaluation)
    if evaluation.has_motion and evaluation.sequence.truth:
        lines.append(f"The true poses are from {evaluation.sequence.truth}.")
    if not has_poselib():
        lines.append(f"{STAND_IN}.")
    return lines


def _absences(evaluation: Evaluation) -> list[str]:
    """Why a measure is absent."""
    if all(frame.rig is None for frame in evaluation.sequence.frames):
        return ["No calibration was found, so no pose is estimated; --calib gives one."]
    if not evaluation.has_motion:
        return []
    if not evaluation.sequence.true_trajectory()[0].any():
        return ["No true poses were found, so the motion is not scored; --poses gives them."]
    if not evaluation.summary(GRAPH)["drift"]:
        return ["Drift cannot be measured as KITTI does: that takes a true path of 100 m, and this one is shorter."]
    return []


def frames_csv(evaluations: list[Evaluation]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    fields = [*MEASURES, "failure", "step_failure"]
    columns = [f"{prefix}_{field}" for prefix in _COLUMN_PREFIXES.values() for field in fields]
    writer.writerow(["sequence", "frame", *columns, "format_version"])
    for evaluation in evaluations:
        for frame, outcomes in zip(evaluation.sequence.frames, evaluation.outcomes, strict=True):
            cells = [as_text(evaluation.sequence.name), str(frame.number)]
            for outcome in (outcomes[method] for method in METHODS):
                cells += [f"{outcome.values[measure]:.6g}" if measure in outcome.values else "" for measure in MEASURES]
                cells += [as_text(outcome.failure or ""), as_text(outcome.step_failure or "")]
            writer.writerow([*cells, CSV_VERSION])
    return buffer.getvalue()


def _statistics(values: dict[str, Any] | None) -> str:
    if values is None:
        return "-"
    return " / ".join(
        f"{value:.0f}" if value >= 100 else f"{value:.3f}" for value in (values["mean"], values["median"])
    )
