"""`imreg match-points`."""

from pathlib import Path

import click

from imreg.cli._shared import PATH, json_option, model_option, print_results
from imreg.cli._terminal import say
from imreg.files._points import read_points
from imreg.registration._points import MAX_POINTS, match_points


def _columns(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, ...]]:
    pairs = [tuple(name.strip() for name in text.split(",")) for text in texts]
    if len(pairs) > 2 or any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise click.BadParameter("give the columns of x and y, such as XM,YM or 2,3; once, or once for each file")
    return pairs


@click.command("match-points")
@click.argument("first", metavar="A.csv", type=PATH)
@click.argument("second", metavar="B.csv", type=PATH)
@model_option("similarity")
@click.option("--columns", multiple=True, callback=_columns, metavar="X,Y", help="Names, or numbers from 1.")
@json_option
def command(first: Path, second: Path, model: str, columns: list[tuple[str, str]], as_json: bool) -> int:
    """Find the transform between two unlabelled lists of points.

    Each file has the columns x and y; with a header that names them, it may have others.
    """
    chosen = (columns[0], columns[-1]) if columns else (None, None)
    sets = [read_points(path, MAX_POINTS, names) for path, names in zip((first, second), chosen, strict=True)]
    for note in filter(None, (points.note for points in sets)):
        say(f"note: {note}", err=True)
    return print_results([match_points(*(points.positions for points in sets), model=model)], as_json)
