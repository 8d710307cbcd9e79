"""The picture of a stereo evaluation: errors by frame, and trajectories from above."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from imreg.errors import printable
from imreg.kitti.evaluation import MEASURES, Evaluation
from imreg.kitti.frames import METHODS
from imreg.report.path_plot import OURS, Path, draw_paths, path_words

PLOTTED = "rotation_deg", "direction_deg", "step_rotation_deg", "step_translation_m", "precision", "matches"
COLOURS = dict(zip(METHODS, (OURS, "#d55e00", "#999999"), strict=True))
COLUMNS = 5
MOST_SEQUENCES = 30


def stereo_figure(evaluations: list[Evaluation], labels: dict[str, str]) -> Figure:
    """One row of panels for each sequence. A cross on the axis marks a frame that failed."""
    evaluations = evaluations[:MOST_SEQUENCES]
    measures = [[m for m in PLOTTED if np.isfinite([e.series(k, m) for k in METHODS]).any()] for e in evaluations]
    measures = [shown[: COLUMNS - 1] or ["matches"] for shown in measures]
    columns = max(len(shown) + evaluation.has_motion for shown, evaluation in zip(measures, evaluations, strict=True))
    figure = Figure(figsize=(max(3.1 * columns, 7), 3.2 * len(evaluations) + 0.4), layout="constrained")
    rows = figure.subplots(len(evaluations), columns, squeeze=False)
    handles = {}
    for row, evaluation, shown in zip(rows, evaluations, measures, strict=True):
        row[0].set_title(printable(evaluation.sequence.name)[-34:], loc="left", fontsize=10, parse_math=False)
        panels = row[: len(shown) + evaluation.has_motion]
        for unused in row[len(panels) :]:
            unused.set_axis_off()
        for axes, measure in zip(panels, shown, strict=False):
            _by_frame(axes, evaluation, measure, labels)
        if evaluation.has_motion:
            _from_above(panels[-1], evaluation, labels)
        for axes in panels:
            axes.grid(alpha=0.3)
            handles.update(dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _by_frame(axes: Axes, evaluation: Evaluation, measure: str, labels: dict[str, str]) -> None:
    numbers = np.array([frame.number for frame in evaluation.sequence.frames])
    for method in METHODS:
        style: dict[str, Any] = {"color": COLOURS[method], "zorder": 5 - METHODS.index(method)}
        line = "-" if evaluation.sequence.is_video else ""
        axes.plot(numbers, evaluation.series(method, measure), "." + line, linewidth=1, label=labels[method], **style)
        outcomes = (outcomes[method] for outcomes in evaluation.outcomes)
        failed = [bool(o.step_failure if measure.startswith("step") else o.failure) for o in outcomes]
        if any(failed):
            on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(numbers[failed], np.zeros(sum(failed)), "x", **on_axis, **style)
    axes.set(xlabel="frame", ylabel=MEASURES[measure])
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if measure != "precision":
        axes.set_ylim(bottom=0)


def _from_above(axes: Axes, evaluation: Evaluation, labels: dict[str, str]) -> None:
    paths = (Path(evaluation.trajectory(method), labels[method], COLOURS[method]) for method in reversed(METHODS))
    draw_paths(axes, evaluation.sequence, paths)
    errors = {labels[method]: path_words(summary) for method, summary in evaluation.summaries().items()}
    axes.set_title("\n".join(f"{label}: {words}" for label, words in errors.items() if words), fontsize=7, loc="right")
