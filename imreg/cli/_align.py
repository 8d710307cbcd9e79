"""`imreg align`."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from imreg._threads import core_count
from imreg.batches._align import align
from imreg.batches._journal import NAME
from imreg.cli._shared import PATH, jobs_option, json_option, print_json, progress, scheduler_option, search_options
from imreg.cli._terminal import say, warn
from imreg.registration._options import Options
from imreg.registration._result import AMBIGUOUS


@click.command("align")
@click.argument("reference", type=PATH)
@click.argument("images", metavar="IMAGE...", type=PATH, nargs=-1, required=True)
@click.option("--out", type=PATH, metavar="DIR", required=True, help=f"Folder for the warped images and {NAME}.")
@search_options
@jobs_option(core_count())
@scheduler_option
@json_option
def command(
    reference: Path, images: tuple[Path, ...], out: Path, jobs: int, scheduler: str | None, as_json: bool, **search: Any
) -> int:
    """Warp each IMAGE into REFERENCE's frame.

    Each image is a template, and the reference is the scene. Run it again to resume: images that are done and
    unchanged are skipped.
    """
    counts: Counter[str] = Counter()
    entries = align(reference, list(images), out, Options(**search), jobs, scheduler)
    with progress(len(images)) as advance, closing(entries):
        for entry, is_new in entries:
            outcome = "aligned" if entry["found"] else "unreadable" if "error" in entry else "not found"
            counts[outcome] += 1
            counts["earlier"] += not is_new
            advance("aligning")
            if as_json:
                print_json(entry)
            if not entry["found"]:
                warn(entry.get("error") or f"{entry['image']}: {entry['reason']}")
            for warning in entry.get("warnings", [AMBIGUOUS] * bool(entry.get("ambiguous"))):
                warn(warning if warning.startswith(entry["image"]) else f"{entry['image']}: {warning}")
    if not as_json:
        tally = ", ".join(f"{counts[outcome]} {outcome}" for outcome in ("aligned", "not found", "unreadable"))
        say(f"{tally} ({counts['earlier']} from an earlier run); details in {out / NAME}")
    return 2 if counts["unreadable"] else 1 if counts["not found"] else 0
