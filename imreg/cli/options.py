"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from imreg.arrays import Array
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.tables.matrix import read_transform
from imreg.files.text import number
from imreg.geometry.transforms import ALL_MODELS
from imreg.images.warp import KERNELS, Fill
from imreg.matchers.protocol import FORMS, Matcher
from imreg.matchers.registry import MATCHERS, MatcherName, resolve
from imreg.results.warping import CANVASES
from imreg.search.budget import EFFORTS
from imreg.search.options import Options

Command = Callable[..., int]
PATH = click.Path(path_type=Path, readable=False)  # the readers give the better message

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
explain_option = click.option("--explain", is_flag=True, help="Trace the search on stderr.")
megapixels_option = click.option(
    "--max-megapixels",
    type=click.FloatRange(0, min_open=True),
    default=MAX_MEGAPIXELS,
    metavar="N",
    help="Refuse larger images.",
)
effort_option = click.option(
    "--effort",
    type=click.Choice(list(EFFORTS)),
    default="thorough",
    help="quick: give up sooner; it may miss a hard match.",
)
canvas_option = click.option("--canvas", type=click.Choice(CANVASES), default="scene", help="union: crop nothing.")
channel_option = click.option(
    "--channel", type=click.IntRange(0), metavar="N", help="The one that steers, counted from 0."
)
blend_option = click.option("--blend/--no-blend", default=True, help="--no-blend leaves a mosaic's values untouched.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")


def matcher_options(command: Command) -> Command:
    """Add the options `--matcher` and `--form`, whose values go to `chosen_matcher`."""
    matcher = click.option("--matcher", type=click.Choice(list(MATCHERS)), default="topology", help="Graph matcher.")
    form = click.option("--form", type=click.Choice(FORMS), default="imreg", help="paper: the matcher as published.")
    return matcher(form(command))


def chosen_matcher(name: Any, form: str) -> MatcherName | Matcher:
    """The matcher to use. In the default form it stays a name, because a journal's fingerprint holds the name."""
    return name if form == "imreg" else resolve(name, form)


def file_option(name: str, description: str) -> Callable[[Command], Command]:
    return click.option(name, type=PATH, metavar="FILE", help=description)


def model_option(default: str) -> Callable[[Command], Command]:
    return click.option("--model", type=click.Choice(ALL_MODELS), default=default, help="Kind of transform.")


def jobs_option(default: int) -> Callable[[Command], Command]:
    return click.option("--jobs", type=click.IntRange(1), default=default, metavar="N", help="Processes to use.")


def _numbers(text: str, separator: str) -> list[float]:
    """The numbers between the separators; none if any part is no number."""
    values = [number(part.replace("\N{MINUS SIGN}", "-")) for part in text.split(separator)]
    known = [value for value in values if value is not None]
    return known if len(known) == len(values) else []


def _range(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    ends = _numbers(text, ":")
    if len(ends) != 2:
        raise click.BadParameter("give the lowest and the highest with a colon between, such as 0.5:2 or -10:10")
    return tuple(ends)


def region_of(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    sides = _numbers(text, ",")
    if len(sides) != 4:
        raise click.BadParameter("give the left, top, right and bottom in pixels, such as 0,400,800,600")
    return tuple(sides)


def _start(context: click.Context, _option: click.Parameter, path: Path | None) -> Array | None:
    context.meta["initial"] = path
    return None if path is None else read_transform(path)


def options_of(search: dict[str, Any]) -> Options:
    """Build the `Options` from the values of the options that `search_options` added."""
    others = {name: value for name, value in search.items() if name not in ("matcher", "form")}
    return Options(matcher=chosen_matcher(search["matcher"], search["form"]), **others)


def search_inputs(search: dict[str, Any]) -> list[Path | None]:
    """The files that `search_options` named."""
    return [search["template_mask"], search["scene_mask"], click.get_current_context().meta.get("initial")]


def _fill(_context: click.Context, _option: click.Parameter, text: str | None) -> Fill:
    if text is None:
        return None
    values = [int(value) if value.is_integer() else value for value in _numbers(text, ",")]
    if not values:
        raise click.BadParameter("give a number, or one for each band, such as 255,255,255")
    return values[0] if len(values) == 1 else tuple(values)


fill_option = click.option("--fill", callback=_fill, metavar="V", help="Value outside the image.")


def sampling_options(command: Command) -> Command:
    """The options that make a `Sampling`."""
    kinds = click.Choice(list(KERNELS))
    interpolation = click.option("--interpolation", type=kinds, default="linear", help="nearest keeps labels exact.")
    return interpolation(fill_option(command))


def columns_of(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, ...]]:
    pairs = [tuple(name.strip() for name in text.split(",")) for text in texts]
    if len(pairs) > 2 or any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise click.BadParameter("give the columns of x and y, such as XM,YM or 2,3; once, or once for each file")
    return pairs


def search_options(command: Command) -> Command:
    """The options that make an `Options`."""
    for option in reversed(
        (
            matcher_options,
            model_option("homography"),
            effort_option,
            click.option("--min-score", type=float, metavar="S", help="Accept any place that scores this, 0 to 1."),
            click.option(
                "--exact/--no-exact", default=None, help="Must the content be the same? By default, for icons."
            ),
            click.option("--color/--no-color", default=None, help="Must colours agree? By default, if exact."),
            click.option("--scales", callback=_range, metavar="LOW:HIGH", help="Scales that a match may have."),
            click.option("--angles", callback=_range, metavar="LOW:HIGH", help="Angles, in degrees clockwise."),
            click.option("--mirror", is_flag=True, help="A mirror image may match too."),
            click.option(
                "--initial",
                type=PATH,
                callback=_start,
                metavar="FILE",
                help="Look here first: a saved result or a matrix.",
            ),
            click.option("--geometry-only", is_flag=True, help="Match keypoint positions, with no descriptor."),
            file_option("--template-mask", "Black where the template must not steer the fit."),
            file_option("--scene-mask", "Black where the scene must not steer the fit."),
            megapixels_option,
        )
    ):
        command = option(command)
    return command
