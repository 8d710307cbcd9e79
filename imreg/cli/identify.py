"""`imreg identify`."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np

from imreg.cli.index import build
from imreg.cli.options import (
    PATH,
    file_option,
    jobs_option,
    json_option,
    options_of,
    region_of,
    scheduler_option,
    search_inputs,
    search_options,
)
from imreg.cli.printing import print_json, progress, warn_if_among_inputs, warn_not_written
from imreg.cli.terminal import say, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.files.rasters.sequences import listed
from imreg.files.stored import Record, is_archive
from imreg.index.batch import Sighting, sightings
from imreg.index.building import files_of, named_images, paths_of
from imreg.report.names_table import names_csv
from imreg.report.output import encoded_figure, plot_format
from imreg.threads import core_count


@click.command("identify")
@click.argument("templates", type=PATH)
@click.argument("scenes", metavar="SCENE...", nargs=-1, required=True)
@click.option("--all", "every_copy", is_flag=True, help="Find every copy of every template, best first.")
@file_option("--plot", "Draw the scenes, with each place's outline and name.")
@file_option("--csv", "Write a row for each place.")
@search_options
@click.option("--region", callback=region_of, metavar="X0,Y0,X1,Y1", help="Search only this part of each scene.")
@click.option("--timeout", type=click.FloatRange(0, min_open=True), metavar="S", help="The time for each scene.")
@jobs_option(core_count())
@scheduler_option
@json_option
def command(
    templates: Path,
    scenes: tuple[str, ...],
    every_copy: bool,
    plot: Path | None,
    csv: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **search: Any,
) -> int:
    """Tell which of many TEMPLATES are in each SCENE.

    TEMPLATES is a folder, a quoted pattern, or a file from imreg index. A SCENE may be a folder or a pattern too.
    """
    options = options_of(search)
    files = list(dict.fromkeys(file for name in scenes for file in files_of(name)))
    named = [] if _is_saved_index(templates) else named_images(templates)
    check_outputs([plot, csv], [templates, *paths_of(named), *map(Path, files), *search_inputs(search)])
    kind = plot_format(plot) if plot else ""
    if plot:
        warn_if_among_inputs(plot, [templates, *map(Path, scenes)])
    index = templates
    if named:
        index = Path(click.get_current_context().with_resource(TemporaryDirectory())) / "templates"
        build(index, named, options.max_megapixels)

    seen = []
    pending = sightings(index, files, options, every_copy, jobs, scheduler)
    with progress(len(files), "identifying") as advance, closing(pending):
        for sighting in pending:
            advance(sighting.scene)
            _tell(sighting, as_json)
            seen.append(sighting)
    if not as_json and (every_copy or len(seen) > 1):
        say(*_tally(seen))
    if csv:
        write(csv, names_csv(seen))
    readable = [sighting for sighting in seen if sighting.error is None]
    if plot and readable:
        from imreg.report.names_plot import names_figure

        write(plot, encoded_figure(names_figure(readable, options.max_megapixels), kind))
    else:
        warn_not_written(plot, cause="no scene could be read")
    if len(readable) < len(seen):
        return 2
    return 0 if all(sighting.found for sighting in seen) else 1


def _is_saved_index(templates: Path) -> bool:
    """False for a folder or a pattern."""
    if listed(templates) is not None:
        return False
    if not templates.exists():
        raise InputError(f"{templates}: there is no such folder or file")
    if not is_archive(templates):
        raise InputError(f"{templates}: not a folder, nor an index that imreg saved; for one template use imreg match")
    return True


def _tell(sighting: Sighting, as_json: bool) -> None:
    for entry in sighting.records:
        if as_json:
            print_json(entry)
        elif sighting.error is None:
            say(f"{sighting.scene}: {_in_words(entry)}")
    if sighting.error is not None:
        warn(sighting.error)
    names: dict[str, list[str]] = {}
    for entry in sighting.found:
        for warning in entry["warnings"]:
            names.setdefault(warning, []).append(entry["name"])
    for warning, own in names.items():
        is_of_the_scene = len(own) == len(sighting.found) > 1
        for subject in [""] if is_of_the_scene else dict.fromkeys(f"{name}: " for name in own):
            warn(f"{sighting.scene}: {subject}{warning}")


def _in_words(entry: Record) -> str:
    if not entry["found"]:
        return f"not found: {entry['reason']}"
    x, y = np.mean(entry["corners"], axis=0)
    return f"{entry['name']} at x {x:z.0f}, y {y:z.0f} (score {entry['score']:.2f})"


def _tally(seen: list[Sighting]) -> list[str]:
    """How often each name was found, the commonest first."""
    counts = Counter(entry["name"] for sighting in seen for entry in sighting.found)
    rows: list[tuple[object, int]] = [*counts.most_common()]
    rows.append(("(scenes with nothing)", sum(not sighting.found and not sighting.error for sighting in seen)))
    rows.append(("(unreadable scenes)", sum(sighting.error is not None for sighting in seen)))
    return ["", *(f"{count:6,}  {name}" for name, count in rows if count)]
