"""`imreg apply` on an image or a stack."""

from collections.abc import Callable
from pathlib import Path

from imreg.errors import InputError
from imreg.files.atomic import atomic, write
from imreg.files.rasters.decode import decode, naming
from imreg.files.rasters.encode import check_suffix
from imreg.files.rasters.grid import Extent
from imreg.files.rasters.raster import check_size
from imreg.files.rasters.stack import Stack
from imreg.images.warp import Sampling
from imreg.results.alignment import Alignment
from imreg.results.warping import Window, check_fits, moved_file, onto, window_for
from imreg.sequences.outputs import write_stack


def apply_to_pixels(
    alignments: list[Alignment],
    path: Path,
    stack: Stack | None,
    output: Path,
    sampling: Sampling,
    canvas: str,
    limit: float,
    advance: Callable[[], None],
) -> tuple[Window, tuple[str, ...]]:
    """Returns the window that the output shows, and warnings."""
    window = window_for(alignments, canvas)
    with naming(output):
        check_size(window.width, window.height, 1, limit)
    count = 1 if stack is None else stack.count
    if len(alignments) not in (1, count):
        raise InputError(
            f"{path}: it has {count} frames, and the journal {len(alignments)}; choose one with --entry NAME:FRAME"
        )

    def place(index: int, own: Extent) -> Alignment:
        alignment = alignments[index % len(alignments)]
        check_fits(str(path), own.shape, alignment)
        return onto(alignment, window)

    if stack is None:
        check_suffix(output)
        raster = decode(path, str(path), limit)
        data, notes = moved_file(raster, [place(0, raster.extent)], sampling, output)
        write(output, data)
        return window, (*raster.notes, *(f"{path} {note}" for note in notes))
    stack.check_output(output)
    with atomic(output) as temporary:
        notes = write_stack(stack, place, sampling, temporary, advance)
    return window, tuple(f"{path} {note}" for note in (*stack.notes, *stack.losses(output), *notes))
