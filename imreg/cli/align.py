"""`imreg align`."""

import math
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from imreg.cli.options import (
    PATH,
    channel_option,
    file_option,
    jobs_option,
    json_option,
    options_of,
    sampling_options,
    scheduler_option,
    search_inputs,
    search_options,
)
from imreg.cli.printing import print_json, progress, warn_if_among_inputs, warn_not_written
from imreg.cli.terminal import note, say, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.geometry.transforms import DEFORMABLE
from imreg.images.warp import Fill, Sampling
from imreg.results.registration import AMBIGUOUS
from imreg.sequences.align import align
from imreg.sequences.burst import Burst
from imreg.sequences.combining import METHODS
from imreg.sequences.inputs import Inputs, frames_of, gathered, reference_number
from imreg.sequences.journal import NAME, Entry
from imreg.sequences.plan import Plan, outcome_of
from imreg.threads import core_count

MOST_WARNINGS = 5  # warnings shown for the frames of one stack; the journal holds all of them


@click.command("align")
@click.argument("reference", type=PATH)
@click.argument("images", metavar="[IMAGE...]", type=PATH, nargs=-1)
@click.option("--out", type=PATH, metavar="DIR", help=f"Folder for the warped images and {NAME}.")
@click.option("--reference-frame", type=int, default=0, metavar="N", help="Of a sequence, counted from 0.")
@channel_option
@click.option("--crop", is_flag=True, help="Keep only what all frames share.")
@click.option(
    "--smooth",
    type=click.IntRange(1, 100_000),
    metavar="FRAMES",
    help="Keep the camera's path, and smooth it over so many frames each way.",
)
@click.option("--combine", type=click.Choice(METHODS), help="Make one picture of all frames. It needs --output.")
@file_option("--output", "Write the combined picture.")
@file_option("--report", "Write a page with the drift, the failures, and the mean image before and after.")
@search_options
@sampling_options
@jobs_option(core_count())
@scheduler_option
@json_option
def command(
    reference: Path,
    images: tuple[Path, ...],
    out: Path | None,
    reference_frame: int,
    channel: int | None,
    crop: bool,
    smooth: int | None,
    combine: str | None,
    output: Path | None,
    report: Path | None,
    interpolation: str,
    fill: Fill,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **search: Any,
) -> int:
    """Warp images, stacks and videos into one frame.

    An IMAGE may be a folder, a quoted pattern, a stack or a video. With no IMAGE, the REFERENCE is one of those, and is
    aligned to its own first frame. Run it again to resume: what is done and unchanged is skipped.
    """
    options = options_of(search)
    is_locked = bool(images or reference_frame) or options.model == DEFORMABLE
    _check_together(out, combine, output, smooth, is_locked)
    own = frames_of(reference, channel, options.max_megapixels, must=not images)
    inputs = gathered(list(images), channel, options.max_megapixels) if images else Inputs([], [own])
    if combine and inputs.images and options.exact is None:  # frames may differ, as those of a sequence may
        options = replace(options, exact=False)
    number = reference_number(len(own), reference_frame, reference)
    folder = out or Path(click.get_current_context().with_resource(TemporaryDirectory()))
    plan = Plan(own, number, folder.absolute(), options, Sampling(interpolation, fill), crop, smooth or 0, bool(out))
    if not images and len(own) < 2:
        plan.reference_picture()  # raises the right error if the file is no image at all
        raise InputError(f"{reference}: it is a single image; name the images to align to it")
    if any(path and path.absolute().parent == plan.folder for path in (report, output)) and not folder.exists():
        folder.mkdir(parents=True)
    outputs = [folder / name for name in {NAME, *(path.name for path in inputs.paths)}]
    check_outputs([report, output], [*own.paths, *inputs.paths, *search_inputs(search), *outputs])
    if output:
        warn_if_among_inputs(output, [reference, *images])
    burst = Burst(plan, inputs, combine, output) if combine and output else None
    if burst:
        for warning in burst.check():
            warn(warning)

    entries, counts = _run(plan, inputs, jobs, scheduler, as_json, keep=bool(report or burst))
    if not as_json:
        say(_tally(counts, folder / NAME if out else None))
    if burst:
        _combine(burst, entries)
    if report:
        from imreg.report.sequence_page import sequence_page

        write(report, sequence_page(plan, inputs, entries))
    if counts["unreadable"]:
        return 2
    return 1 if counts["not found"] or counts["out of view"] else 0


def _tally(counts: Counter[str], journal: Path | None) -> str:
    text = ", ".join(f"{counts[outcome]} {outcome}" for outcome in ("aligned", "not found", "unreadable"))
    if counts["out of view"]:
        text += f", {counts['out of view']} out of view"
    if journal:
        text += f" ({counts['earlier']} from an earlier run); details in {journal}"
    return text


def _combine(burst: Burst, entries: list[Entry]) -> None:
    with progress(doing="combining") as advance:
        count = burst.write(entries, advance)
    if count:
        method = "clipped mean" if burst.method == "clipped" else burst.method
        note(f"{burst.path} is the {method} of {count} frames")
    else:
        warn_not_written(burst.path)


def _check_together(
    out: Path | None, combine: str | None, output: Path | None, smooth: int | None, is_locked: bool
) -> None:
    """Refuse options that conflict. `is_locked` says whether some option needs alignment to one fixed reference."""
    if (combine is None) != (output is None):
        raise click.UsageError("--combine and --output go together; the folder for the aligned images is --out")
    if out is None and combine is None:
        raise click.UsageError("Missing option '--out'.")
    if smooth and (combine or is_locked):
        raise click.UsageError(
            "--smooth takes one video, stack, folder or quoted pattern, and no IMAGE, --reference-frame, --combine or "
            "--model deformable"
        )


def _run(
    plan: Plan, inputs: Inputs, jobs: int, scheduler: str | None, as_json: bool, keep: bool
) -> tuple[list[Entry], Counter[str]]:
    """Align the inputs and print what happens. Returns the entries (only with `keep`) and each outcome's count."""
    entries: list[Entry] = []
    counts = Counter[str]()
    shown = Counter[str]()
    stacks = {str(frames.stack.path) for frames in inputs.sequences if frames.stack}
    with progress(_steps(plan, inputs)) as advance, closing(align(plan, inputs, jobs, scheduler, advance)) as results:
        for entry, is_new in results:
            counts[outcome_of(entry)] += 1
            if not is_new:
                counts["earlier"] += 1
            if keep:
                entries.append(entry)
            if as_json:
                print_json(entry)
            _tell(entry, entry["image"] in stacks, shown)
    return entries, counts


def _steps(plan: Plan, inputs: Inputs) -> int:
    """For the progress bar: one for each image and frame, another for smoothing it, and one for each written plane."""
    frames = sum(map(len, inputs.sequences))
    steps = len(inputs.images) + frames
    if plan.smooth:
        steps += frames
    if plan.writes:
        steps += sum(math.prod(sequence.stack.shape) for sequence in inputs.sequences if sequence.stack)
    return steps


def _tell(entry: Entry, is_of_stack: bool, shown: Counter[str]) -> None:
    """Print an entry's failure and warnings. `shown` counts the warnings of each image so far."""
    image = entry["image"]
    name = f"{image}, frame {entry['frame']}" if is_of_stack and "frame" in entry else image
    if entry.get("error"):
        warn(entry["error"])
    elif not entry["found"]:
        fate = "; it is kept unmoved" if "frame" in entry else ""
        warn(f"{name}: not found: {entry['reason']}{fate}")
    implied = [AMBIGUOUS] if entry.get("ambiguous") else []  # older lines have no warnings
    for warning in entry.get("warnings", implied):
        shown[image] += 1
        if shown[image] <= MOST_WARNINGS:
            warn(warning if warning.startswith(image) else f"{name}: {warning}")
        elif shown[image] == MOST_WARNINGS + 1:
            warn(f"{image}: further warnings are in the journal")
