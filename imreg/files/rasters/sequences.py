"""The frames that a name stands for: a stack or a video, the images of a folder, or those that fit a pattern."""

import glob
import os
import re
import warnings
from importlib import import_module
from pathlib import Path

from imreg.errors import InputError
from imreg.files.rasters.decode import HEAD, format_of, naming
from imreg.files.rasters.encode import SUFFIXES, ending_of
from imreg.files.rasters.stack import Stack

VIDEOS = ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".wmv", ".flv"
_LISTED = {*SUFFIXES, *VIDEOS, ".gif", ".heic", ".heif", ".pbm", ".pfm", ".lsm", ".stk"}
# Pictures that imreg cannot read: documents and newer formats, cameras' raw files, and microscopes' own.
_UNREAD = {".pdf", ".djvu", ".psd", ".svg", ".avif", ".jxl", ".jp2", ".exr"}
_UNREAD |= {".dng", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".raf", ".rw2"}
_UNREAD |= {".czi", ".nd2", ".lif", ".dcm"}
_STACKS = {"Tiff": "tiff_stack", "Fits": "fits_cube"}
_VIDEO_SIGNATURES = (  # FFmpeg is given nothing else, since it would also open a playlist and all that it names
    rb"....(ftyp(?!avi[fs])|moov|mdat|wide|free)",  # MP4, QuickTime
    rb"RIFF....AVI ",
    rb"\x1aE\xdf\xa3",  # Matroska, WebM
    rb"\x00\x00\x01\xba|(G.{187}){3}|(....G.{187}){3}",  # MPEG's program and transport streams
    rb"0&\xb2u|FLV\x01",  # ASF, Flash
)
_VIDEO = re.compile(b"|".join(_VIDEO_SIGNATURES), re.DOTALL)


def open_stack(path: Path, max_megapixels: float, must: bool = False) -> Stack | None:
    """Open a stack or a video; None if the file is neither.

    Unless the file `must` be a stack, one that has only channels counts as a single image with several bands, and an
    animation counts as its first frame.
    """
    with naming(path):
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(HEAD)
        _, kind = format_of(head)
        if kind in ("Gif", "Png", "WebP") and must:
            return import_module("imreg.files.rasters.animation").open_stack(path, kind, max_megapixels)
        if kind in _STACKS:
            module = _STACKS[kind]
        elif not kind and _VIDEO.match(head):
            module = "video"
        else:
            return None
        stack = import_module(f"imreg.files.rasters.{module}").open_stack(path, max_megapixels)
    if stack is not None and stack.axes == "C" and not must:
        return None
    return stack


def listed(name: Path) -> list[Path] | None:
    """The images of a folder or a pattern, in natural order; None if the name is that of one file."""
    if name.is_dir():
        visible = [path for path in name.iterdir() if not path.name.startswith(".")]
        paths = [path for path in visible if ending_of(path) in _LISTED]
        _warn_of_unread(name, visible)
    elif not os.path.lexists(name) and re.search(r"[*?[]", str(name)):
        root = next(parent for parent in name.absolute().parents if parent.is_dir())  # brackets in it are literal
        pattern = str(name.absolute().relative_to(root))
        paths = [root / found for found in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
    else:
        return None
    paths = [path for path in paths if not path.is_dir()]
    if not paths:
        raise InputError(f"{name}: {'the folder holds no images' if name.is_dir() else 'no file fits this pattern'}")
    return sorted(paths, key=natural_order)


def _warn_of_unread(folder: Path, paths: list[Path]) -> None:
    unread = sorted(path.name for path in paths if path.suffix.lower() in _UNREAD)
    if unread:
        others = f" and {len(unread) - 1} more" if len(unread) > 1 else ""
        message = f"{folder}: left out {unread[0]}{others}, which imreg cannot read; convert such files to PNG or TIFF"
        warnings.warn(message, stacklevel=1)  # from one place, so that Python shows it once


def natural_order(path: Path) -> tuple[list[int | str], str]:
    """A sort key under which frame2 comes before frame10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], str(path)
