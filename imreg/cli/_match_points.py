"""`imreg match-points`."""

from pathlib import Path

import click

from imreg.cli._shared import PATH, json_option, model_option, print_results
from imreg.graphs._files import read_points
from imreg.registration._points import MAX_POINTS, match_points


@click.command("match-points")
@click.argument("first", metavar="A.csv", type=PATH)
@click.argument("second", metavar="B.csv", type=PATH)
@model_option("similarity")
@json_option
def command(first: Path, second: Path, model: str, as_json: bool) -> int:
    """Find the transform between two unlabelled lists of points.

    Each file has the columns x and y; with a header that names them, it may have others.
    """
    points = (read_points(path, MAX_POINTS) for path in (first, second))
    return print_results([match_points(*points, model=model)], as_json)
