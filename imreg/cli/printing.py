"""Results and progress, as several commands show them."""

import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from imreg.cli.terminal import say, warn
from imreg.results.records import figures, record, warnings_of
from imreg.results.registration import Registration
from imreg.results.warping import Window
from imreg.trace import traced

PATIENCE = 0.3  # seconds before progress is shown


def print_json(value: Any) -> None:
    say(json.dumps(value, allow_nan=False))


def labelled(rows: list[tuple[str, str]]) -> list[str]:
    """Indented lines with the labels in a column. A value may have several lines."""
    width = max(len(label) for label, _ in rows) + 2
    return [
        f"  {label * (not row):{width}}{line}" for label, value in rows for row, line in enumerate(value.split("\n"))
    ]


def print_results(results: list[Registration], as_json: bool, with_differences: bool = False) -> int:
    """Print each copy, or the reason for none. Returns the exit status."""
    for index, result in enumerate(results, 1):
        if as_json:
            print_json(record(result) | ({"differences": result.differences.tolist()} if with_differences else {}))
        elif not result:
            say(f"not found: {result.reason}")
        else:
            say("found" if len(results) == 1 else f"found copy {index} of {len(results)}")
            say(*labelled(figures(result)))
    for warning in warnings_of(results):
        warn(warning)
    return 0 if results[0] else 1


@contextmanager
def progress(total: int | None = None, doing: str = "starting") -> Iterator[Callable[[str], None]]:
    """Yield a function that counts a step and names it, on a bar if stderr is a terminal.

    The bar appears after a moment, so that an easy job does not pay for loading it.
    """
    bars, steps = list[Any](), 0

    def show() -> None:
        bars.append(bar := _bar(total))
        bar.update(bar.task_ids[0], completed=steps, description=doing)
        bar.start()

    def advance(description: str) -> None:
        nonlocal steps, doing
        steps, doing = steps + 1, description
        for bar in bars:
            bar.update(bar.task_ids[0], completed=steps, description=doing)

    timer = threading.Timer(PATIENCE, show if sys.stderr.isatty() else lambda: None)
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
    columns += [rich.MofNCompleteColumn(), rich.TimeRemainingColumn()] if total else []
    bar = rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty())
    bar.add_task("", total=total)
    return bar


def say_offset(window: Window, output: Path) -> None:
    say(f"note: in {output} the scene's first pixel is at x {-window.left}, y {-window.top}", err=True)


def warn_if_among_inputs(output: Path, names: Iterable[Path]) -> None:
    if any(name.is_dir() and name.resolve() == output.resolve().parent for name in names):
        warn(f"{output} lies in the folder of the inputs, so a later run would take it for one of them")
