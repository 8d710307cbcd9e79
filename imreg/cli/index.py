"""`imreg index`."""

from pathlib import Path

import click

from imreg.cli.options import PATH, json_option, megapixels_option
from imreg.cli.printing import print_json, progress
from imreg.cli.terminal import say
from imreg.files.atomic import atomic, check_outputs
from imreg.index.building import Named, named_images, paths_of, write_index


@click.command("index")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("--output", type=PATH, metavar="FILE", required=True, help="The index to write.")
@megapixels_option
@json_option
def command(images: tuple[str, ...], output: Path, max_megapixels: float, as_json: bool) -> int:
    """Describe many templates once, for imreg identify.

    An IMAGE may be a folder or a quoted pattern. The index holds a copy of each. One that cannot be read is left out.
    """
    named = named_images(images)
    check_outputs([output], paths_of(named))
    with atomic(output) as temporary:
        count = build(temporary, named, max_megapixels)
    left_out = len(named) - count
    if as_json:
        print_json({"output": str(output), "templates": count, "left_out": left_out})
    else:
        remark = f"; {left_out:,} left out" if left_out else ""
        say(f"{output} holds {count:,} template{'' if count == 1 else 's'}{remark}")
    return 0


def build(path: Path, named: list[Named], max_megapixels: float) -> int:
    """Write an index, showing progress. Returns the number of its templates."""
    with progress(len(named), "indexing") as advance, path.open("wb") as file:
        return write_index(file, named, max_megapixels, advance)
