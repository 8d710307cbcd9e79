"""Results and progress, as several commands show them."""

import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from imreg.cli.terminal import note, say, warn
from imreg.files.stored import Record
from imreg.results.figures import Figures, figures, warnings_of
from imreg.results.records import record
from imreg.results.registration import Registration
from imreg.results.warping import Window
from imreg.trace import traced

PROGRESS_DELAY = 0.3  # seconds before progress is shown


def print_json(value: Any) -> None:
    say(json.dumps(value, allow_nan=False))


def labelled(rows: Figures) -> list[str]:
    """Indented lines with the labels in a column. A value may have several lines."""
    width = max(len(label) for label, _ in rows) + 2
    lines = []
    for label, value in rows:
        first, *others = value.split("\n")
        lines.append(f"  {label:{width}}{first}")
        lines += [f"  {'':{width}}{line}" for line in others]
    return lines


def print_answer(answer: Record, as_json: bool, heading: str, rows: Callable[[], Figures]) -> None:
    """Print a record as JSON; or, for people, the heading and the figures of a find, or the reason for a miss."""
    if as_json:
        print_json(answer)
    elif answer["found"]:
        say(heading, *labelled(rows()))
    else:
        say(f"not found: {answer['reason']}")


def print_results(results: list[Registration], as_json: bool, with_differences: bool = False) -> int:
    """Print each copy, or the reason for none. Returns the exit status."""
    for number, result in enumerate(results, 1):
        answer = record(result)
        if with_differences:
            answer["differences"] = result.differences.tolist()
        heading = "found" if len(results) == 1 else f"found copy {number} of {len(results)}"
        print_answer(answer, as_json, heading, partial(figures, result))
    if len(results) > 1 and not as_json:
        say(f"{len(results)} copies in all, with scores from {_score_range(results)}")
    for warning in warnings_of(results):
        warn(warning)
    return 0 if results[0] else 1


def _score_range(results: list[Registration]) -> str:
    scores = [result.score for result in results]
    return f"{max(scores):.2f} down to {min(scores):.2f}"


@contextmanager
def progress(total: int | None = None, doing: str = "starting") -> Iterator[Callable[[str], None]]:
    """Yield a function that counts a step and names it, on a bar if stderr is a terminal.

    The bar appears after a moment, so that an easy job does not pay for loading it.
    """
    bars: list[Any] = []
    steps = 0

    def show() -> None:
        bar = _bar(total)
        bars.append(bar)
        bar.update(bar.task_ids[0], completed=steps, description=doing)
        bar.start()

    def advance(description: str) -> None:
        nonlocal steps, doing
        steps += 1
        doing = description
        for bar in bars:
            bar.update(bar.task_ids[0], completed=steps, description=doing)

    timer = threading.Timer(PROGRESS_DELAY, show if sys.stderr.isatty() else lambda: None)
    timer.start()
    try:
        yield advance
    finally:
        timer.cancel()
        timer.join()
        for bar in bars:
            bar.stop()


@contextmanager
def watching(explain: bool) -> Iterator[Callable[[str], None]]:
    """Yield a callback that the search calls with each source's name. Show the trace if `explain`, else progress."""
    if explain:
        with traced(lambda record: say(record.getMessage(), err=True)):
            yield lambda source: None
    else:
        with progress(doing="reading") as advance:
            yield lambda source: advance(f"trying {source}")


def _bar(total: int | None) -> Any:
    from rich import progress as rich
    from rich.console import Console

    columns = [rich.TextColumn("{task.description}", markup=False), rich.BarColumn(), rich.TimeElapsedColumn()]
    if total:
        columns += [rich.MofNCompleteColumn(), rich.TimeRemainingColumn()]
    bar = rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty())
    bar.add_task("", total=total)
    return bar


def warn_not_written(*paths: Path | None, cause: str = "nothing was found") -> None:
    """Name each of the outputs that the user asked for."""
    for path in filter(None, paths):
        warn(f"{path} was not written, since {cause}")


def say_offset(window: Window, output: Path) -> None:
    note(f"in {output} the scene's first pixel is at x {-window.left}, y {-window.top}")


def warn_if_among_inputs(output: Path, names: Iterable[Path]) -> None:
    if any(name.is_dir() and name.resolve() == output.resolve().parent for name in names):
        warn(f"{output} lies in the folder of the inputs, so a later run would take it for one of them")
