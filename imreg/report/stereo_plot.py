"""The picture of a stereo evaluation: errors by frame, and trajectories from above."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from imreg.errors import printable
from imreg.kitti.evaluation import MEASURES, Evaluation
from imreg.kitti.frames import METHODS
from imreg.report.path_plot import OURS, Path, draw_paths, path_words

PLOTTED = "rotation_deg", "direction_deg", "step_rotation_deg", "step_translation_m", "precision", "matches"
COLOURS = dict(zip(METHODS, (OURS, "#d55e00", "#999999"), strict=True))
MOST_MEASURES = 4
MOST_SEQUENCES = 30


def stereo_figure(evaluations: list[Evaluation], labels: dict[str, str]) -> Figure:
    """One row of panels for each sequence. A cross on the axis marks a frame that failed."""
    evaluations = evaluations[:MOST_SEQUENCES]
    columns = max(map(_panel_count, evaluations))
    figure = Figure(figsize=(max(3.1 * columns, 7), 3.2 * len(evaluations) + 0.4), layout="constrained")
    rows = figure.subplots(len(evaluations), columns, squeeze=False)
    handles: dict[str, Artist] = {}
    for row, evaluation in zip(rows, evaluations, strict=True):
        row[0].set_title(printable(evaluation.sequence.name)[-34:], loc="left", fontsize=10, parse_math=False)
        panels = row[: _panel_count(evaluation)]
        for unused in row[len(panels) :]:
            unused.set_axis_off()
        for axes, measure in zip(panels, _shown_measures(evaluation), strict=False):
            _by_frame(axes, evaluation, measure, labels)
        if evaluation.has_motion:
            _from_above(panels[-1], evaluation, labels)
        for axes in panels:
            axes.grid(alpha=0.3)
            lines, names = axes.get_legend_handles_labels()
            handles.update(zip(names, lines, strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _shown_measures(evaluation: Evaluation) -> list[str]:
    def is_known(measure: str) -> bool:
        return bool(np.isfinite([evaluation.series(method, measure) for method in METHODS]).any())

    return list(filter(is_known, PLOTTED))[:MOST_MEASURES] or ["matches"]


def _panel_count(evaluation: Evaluation) -> int:
    paths = 1 if evaluation.has_motion else 0
    return len(_shown_measures(evaluation)) + paths


def _by_frame(axes: Axes, evaluation: Evaluation, measure: str, labels: dict[str, str]) -> None:
    numbers = np.array([frame.number for frame in evaluation.sequence.frames])
    for method in METHODS:
        style: dict[str, Any] = {"color": COLOURS[method], "zorder": 5 - METHODS.index(method)}
        line = "-" if evaluation.sequence.is_video else ""
        axes.plot(numbers, evaluation.series(method, measure), "." + line, linewidth=1, label=labels[method], **style)
        outcomes = (outcomes[method] for outcomes in evaluation.outcomes)
        failed = [bool(outcome.step_failure if measure.startswith("step") else outcome.failure) for outcome in outcomes]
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
