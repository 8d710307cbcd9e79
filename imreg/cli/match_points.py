"""`imreg match-points`."""

from pathlib import Path

import click

from imreg.cli.options import PATH, columns_of, file_option, json_option, model_option
from imreg.cli.printing import print_results, progress, warn_not_written
from imreg.cli.terminal import note, warn
from imreg.files.atomic import check_outputs, write
from imreg.files.tables.point_writing import pairs_csv
from imreg.files.tables.points import read_points, third_coordinate
from imreg.keypoints.given import MAX_POINTS
from imreg.search.options import Model
from imreg.sparse.match_points import match_points


@click.command("match-points")
@click.argument("first", metavar="A.csv", type=PATH)
@click.argument("second", metavar="B.csv", type=PATH)
@model_option("similarity")
@click.option("--columns", multiple=True, callback=columns_of, metavar="X,Y", help="Names, or numbers from 1.")
@file_option("--pairs", "Write which row of A is which of B, as CSV.")
@file_option("--save", "Save the result, for imreg apply.")
@json_option
def command(
    first: Path,
    second: Path,
    model: Model,
    columns: list[tuple[str, str]],
    pairs: Path | None,
    save: Path | None,
    as_json: bool,
) -> int:
    """Find the transform between two unlabelled lists of points.

    Each file has the columns x and y; with a header that names them, it may have others.
    """
    check_outputs([pairs, save], [first, second])
    chosen = (columns[0], columns[-1]) if columns else (None, None)
    with progress(doing="reading"):
        sets = [read_points(path, MAX_POINTS, names) for path, names in zip((first, second), chosen, strict=True)]
    for text in *sets[0].notes, *sets[1].notes:
        note(text)
    for points in sets:
        if (name := third_coordinate(points)) is not None:
            warn(f"{points.table.path}: imreg is two-dimensional, so it leaves out the column {name!r}")
    with progress(doing="matching"):
        result = match_points(*(points.positions for points in sets), model=model)
    if not result:
        warn_not_written(pairs, save)
    try:
        if pairs and result:
            order = result.indices[:, 0].argsort()
            ends = result.template_points[order], result.scene_points[order]
            write(pairs, pairs_csv(("a", "b"), *ends, result.indices[order]))
        if save and result:
            result.save(save)
    finally:
        status = print_results([result], as_json)
    return status
