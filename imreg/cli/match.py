"""`imreg match`."""

from pathlib import Path
from typing import Any

import click

from imreg.cli.options import (
    PATH,
    canvas_option,
    channel_option,
    explain_option,
    file_option,
    json_option,
    options_of,
    region_of,
    sampling_options,
    search_inputs,
    search_options,
)
from imreg.cli.printing import print_results, say_offset, warn_not_written, watching
from imreg.cli.terminal import warn
from imreg.files.atomic import check_outputs, write
from imreg.files.rasters.encode import check_suffix, encode
from imreg.files.rasters.raster import Raster
from imreg.images.warp import Fill, Sampling
from imreg.keypoints.prepared import Image
from imreg.report.differences import difference_mask
from imreg.report.output import encoded_figure, plot_format
from imreg.results.parts import alignment_of, pictures_of
from imreg.results.registration import Registration
from imreg.results.warping import moved_file, onto, window_for
from imreg.search.channels import on_channel
from imreg.search.options import Options
from imreg.search.run import all_matches, best_match


@click.command("match")
@click.argument("template", type=PATH)
@click.argument("scene", type=PATH)
@search_options
@click.option("--region", callback=region_of, metavar="X0,Y0,X1,Y1", help="Search only this part of the scene.")
@click.option("--timeout", type=click.FloatRange(0, min_open=True), metavar="S", help="Stop searching after this time.")
@channel_option
@click.option("--all", "every_copy", is_flag=True, help="Find every copy, best first.")
@file_option("--output", "Write the template, warped onto the scene.")
@sampling_options
@canvas_option
@file_option("--differences", "Write a mask of the scene, white where the aligned images differ.")
@file_option("--save", "Save the result, for imreg apply and --initial.")
@file_option("--plot", "Draw both images, their graphs, the matches and the outline.")
@file_option("--report", "Write a self-contained HTML page.")
@explain_option
@json_option
def command(
    template: Path,
    scene: Path,
    channel: int | None,
    every_copy: bool,
    output: Path | None,
    interpolation: str,
    fill: Fill,
    canvas: str,
    differences: Path | None,
    save: Path | None,
    plot: Path | None,
    report: Path | None,
    explain: bool,
    as_json: bool,
    **search: Any,
) -> int:
    """Find where TEMPLATE lies in SCENE."""
    check_outputs([output, differences, save, plot, report], [template, scene, *search_inputs(search)])
    kind = plot_format(plot) if plot else ""
    for path in filter(None, (output, differences)):
        check_suffix(path)
    with watching(explain) as on_source:
        options = options_of(search)

        def searched(ours: Image, theirs: Image, options: Options) -> list[Registration]:
            if every_copy:
                return all_matches(ours, theirs, options, on_source)
            return [best_match(ours, theirs, options, on_source)]

        results = on_channel(searched, template, scene, options, channel)
    try:  # files first, so that they do not depend on whoever reads the output
        if results[0]:
            if save:
                results[0].save(save)
            if output:
                raster = pictures_of(results[0])[0].raster
                _write_warped(results, template, raster, Sampling(interpolation, fill), canvas, output)
            if differences:
                write(differences, encode(difference_mask(results), differences))
        else:
            warn_not_written(output, differences, save)
        if plot:
            from imreg.report.match_plot import match_figure

            write(plot, encoded_figure(match_figure(results, with_matches=differences is None), kind))
        if report:
            from imreg.report.pages import match_page

            write(report, match_page(results))
    finally:
        status = print_results(results, as_json, with_differences=differences is not None)
    return status


def _write_warped(
    results: list[Registration], template: Path, raster: Raster, sampling: Sampling, canvas: str, output: Path
) -> None:
    copies = [alignment_of(result) for result in results]
    window = window_for(copies, canvas)
    data, warnings = moved_file(raster, [onto(copy, window) for copy in copies], sampling, output)
    write(output, data)
    for warning in warnings:
        warn(f"{template} {warning}")
    if canvas == "union":
        say_offset(window, output)
