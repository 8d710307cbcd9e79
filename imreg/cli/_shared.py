"""Options and output that several commands share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from imreg.attempts._ladder import EFFORTS
from imreg.cli._terminal import say, warn
from imreg.files._raster import MAX_MEGAPIXELS
from imreg.files._text import number
from imreg.geometry._transforms import MODELS
from imreg.matchers._registry import MATCHERS
from imreg.registration._records import figures, record
from imreg.registration._result import Registration

Command = Callable[..., int]
PATH = click.Path(path_type=Path, readable=False)  # the readers give the better message

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
matcher_option = click.option("--matcher", type=click.Choice(list(MATCHERS)), default="topology", help="Graph matcher.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")


def file_option(name: str, description: str) -> Callable[[Command], Command]:
    return click.option(name, type=PATH, metavar="FILE", help=description)


def model_option(default: str) -> Callable[[Command], Command]:
    return click.option("--model", type=click.Choice(MODELS), default=default, help="Kind of transform.")


def jobs_option(default: int) -> Callable[[Command], Command]:
    return click.option("--jobs", type=click.IntRange(1), default=default, metavar="N", help="Processes to use.")


def _range(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    ends = [number(end.replace("\N{MINUS SIGN}", "-")) for end in text.split(":")]
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        raise click.BadParameter("give the lowest and the highest with a colon between, such as 0.5:2 or -10:10")
    return ends[0], ends[1]


def search_options(command: Command) -> Command:
    """The options that make an `Options`."""
    for option in reversed(
        (
            matcher_option,
            model_option("homography"),
            click.option(
                "--effort", type=click.Choice(list(EFFORTS)), default="thorough", help="quick: cheap attempts only."
            ),
            click.option("--min-score", type=float, metavar="S", help="Accept any place that scores this, 0 to 1."),
            click.option("--color/--no-color", default=None, help="Must colours agree? By default, for graphics."),
            click.option("--scales", callback=_range, metavar="LOW:HIGH", help="Scales that a match may have."),
            click.option("--angles", callback=_range, metavar="LOW:HIGH", help="Angles, in degrees clockwise."),
            click.option("--mirror", is_flag=True, help="A mirror image may match too."),
            click.option("--geometry-only", is_flag=True, help="Match keypoint positions, with no descriptor."),
            file_option("--template-mask", "Black where the template must not steer the fit."),
            file_option("--scene-mask", "Black where the scene must not steer the fit."),
            click.option(
                "--max-megapixels",
                type=click.FloatRange(0, min_open=True),
                default=MAX_MEGAPIXELS,
                metavar="N",
                help="Refuse larger images.",
            ),
        )
    ):
        command = option(command)
    return command


def print_json(value: Any) -> None:
    say(json.dumps(value, allow_nan=False))


def print_results(results: list[Registration], as_json: bool) -> int:
    """Print each copy, or the reason for none. Returns the exit status."""
    for index, result in enumerate(results, 1):
        if as_json:
            print_json(record(result))
        elif not result:
            say(f"not found: {result.reason}")
        else:
            say("found" if len(results) == 1 else f"found copy {index} of {len(results)}")
            say(*(f"  {label:9}{value}" for label, value in figures(result)))
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        warn(warning)
    return 0 if results[0] else 1


@contextmanager
def progress(total: int | None, silent_steps: int = 0) -> Iterator[Callable[[str], None]]:
    """Yield a function that counts a step and names it, on a bar if stderr is a terminal.

    The bar appears after `silent_steps`, so that an easy job does not pay for loading it.
    """
    with ExitStack() as stack:
        bar, steps = None, 0

        def advance(description: str) -> None:
            nonlocal bar, steps
            steps += 1
            if bar is None and steps > silent_steps and sys.stderr.isatty():
                bar = stack.enter_context(_bar(total))
            if bar is not None:
                bar.update(bar.task_ids[0], completed=steps - 1, description=description)

        advance("starting")
        yield advance


def _bar(total: int | None) -> Any:
    from rich import progress as rich
    from rich.console import Console

    columns = [rich.TextColumn("{task.description}", markup=False), rich.BarColumn(), rich.TimeElapsedColumn()]
    columns += [rich.MofNCompleteColumn(), rich.TimeRemainingColumn()] if total else []
    bar = rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty())
    bar.add_task("", total=total)
    return bar
