"""`load`: reading a saved result, mosaic or index."""

import os
from pathlib import Path
from typing import Any

from imreg.errors import InputError
from imreg.files.stored import MOSAIC, RESULT, is_archive, read_json
from imreg.results.saved import restored


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` or `--save` wrote: a `Registration`, a `Mosaic` or an `Index`.

    A result maps points, and warps the images that it is given. A mosaic also finds its own images, if they still lie
    where they did as seen from the file. An index needs no other file.

    Args:
        path: the saved file.

    Returns:
        An object of the kind that was saved.

    Raises:
        InputError: if the file is none of those.
    """
    if is_archive(Path(path)):
        from imreg.index.index import load_index

        return load_index(Path(path))
    content = read_json(Path(path))
    if content is None:
        raise InputError(f"{os.fspath(path)}: it is not one JSON object, as a saved result is; it may be cut short")
    if MOSAIC.is_format_of(content):
        from imreg.mosaics.saved import restored_mosaic

        return restored_mosaic(content, Path(path))
    if not RESULT.is_format_of(content):
        raise InputError(f"{os.fspath(path)}: not a result that imreg saved; make one with --save or Registration.save")
    return restored(content, os.fspath(path))
