"""An index's archive, opened. The keypoints are in memory, and an image is decoded only when it is needed.

The archive is a ZIP file. `index.json` has the format's version and a record for each template. The keypoints of all
views follow each other in `geometry.npy` and `codes.npy`, and `words.npy` and `filing.npy` are their inverted file.
"""

import json
import mmap
import shutil
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import IO, Any, NamedTuple, TypeAlias
from zipfile import ZipFile

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.stored import INDEX, Record, check_version
from imreg.images.picture import Picture
from imreg.index.description import TemplateView
from imreg.index.originals import read_array, stored_picture
from imreg.index.thumbnails import SIDE, Thumbnails
from imreg.keypoints.inverted_file import InvertedFile
from imreg.native.inverted_lists import LENGTH

Name: TypeAlias = str | int

HEADER = "index.json"
# A picture keeps all that searches work out for it. So many small ones stay in memory, and so many large ones.
SMALL_AREA, SMALL_KEPT, LARGE_KEPT = 300**2, 256, 4


class Template(NamedTuple):
    """`shape` is its height and width. `samples` says what its samples mean, unless it is stored as its file was."""

    name: Name
    shape: tuple[int, int]
    is_sought_whole: bool
    samples: Record | None


class _Mapped(mmap.mmap):
    """A file's content. Its position, unlike a file's, is not shared with the processes that are forked from this."""

    def seekable(self) -> bool:
        return True


class Catalogue:
    """It takes over an open `file`, which messages call `where`. Safe to share among threads.

    Attributes:
        view_starts: (views + 1,) the first keypoint of each view, and then the number of all.
        view_templates: (views,) the number of each one's template.
    """

    def __init__(self, file: IO[bytes], where: str):
        weakref.finalize(self, file.close)
        self._file = file
        self._file_lock = threading.Lock()
        with _reading(where), ZipFile(file) as archive:
            records = _records(archive, where)
            self.templates = [_template(record) for record in records]
            views = [(number, view) for number, record in enumerate(records) for view in record["views"]]
            self.view_templates = np.array([number for number, _ in views])
            self.view_starts = np.cumsum([0, *(_whole(view["keypoints"], least=0) for _, view in views)])
            self._view_noises = [float(view["noise"]) for _, view in views]

            count = int(self.view_starts[-1])
            self.geometry = _array(archive, "geometry", np.float32, (count, 4))
            codes = _array(archive, "codes", np.int8, (count, LENGTH))
            words = _array(archive, "words", np.int8, (None, LENGTH))
            self.neighbours = InvertedFile(codes, words, _array(archive, "filing", np.uint16, (count,)))
            thumbnails = _array(archive, "thumbnails", np.int8, (len(records), SIDE * SIDE))
            self.thumbnails = Thumbnails(thumbnails, np.array([template.shape for template in self.templates]))
            images = ZipFile(_Mapped(file.fileno(), 0, access=mmap.ACCESS_READ))  # type: ignore[call-overload]
        read = partial(_picture, images, self.templates, where)
        self._small_picture = lru_cache(SMALL_KEPT)(read)
        self._large_picture = lru_cache(LARGE_KEPT)(read)

    def picture(self, number: int) -> Picture:
        height, width = self.templates[number].shape
        return (self._small_picture if height * width <= SMALL_AREA else self._large_picture)(number)

    def view(self, number: int) -> TemplateView:
        rows = slice(*self.view_starts[number : number + 2])
        return TemplateView(self.geometry[rows], self.neighbours.codes[rows], self._view_noises[number])

    def copy_to(self, output: IO[bytes]) -> None:
        with self._file_lock:
            self._file.seek(0)
            shutil.copyfileobj(self._file, output)


@contextmanager
def _reading(where: str) -> Iterator[None]:
    """Turn whatever a damaged archive raises, which is almost anything, into an error that names it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{where}: the index is damaged or cut short ({cause}); make it again") from None


def _records(archive: ZipFile, where: str) -> list[Record]:
    header = json.loads(archive.read(HEADER)) if HEADER in archive.namelist() else {}
    if not INDEX.is_format_of(header):
        raise InputError(f"{where}: not an index that imreg saved; make one with imreg index or Index.save")
    check_version(header, INDEX.version, where)
    if not header["templates"]:
        raise ValueError("it has no templates")
    return header["templates"]


def _template(record: Record) -> Template:
    if not isinstance(record["name"], str | int):
        raise ValueError("a name is neither text nor a whole number")
    width, height = (_whole(side, least=1) for side in record["size"])
    return Template(record["name"], (height, width), bool(record["is_sought_whole"]), record["samples"])


def _whole(value: Any, least: int) -> int:
    if not isinstance(value, int) or not least <= value < 2**31:
        raise ValueError(f"{value!r} is no count")
    return value


def _array(archive: ZipFile, key: str, dtype: type, shape: tuple[int | None, ...]) -> Array:
    """One of the archive's arrays. None in `shape` stands for any length."""
    values = read_array(archive, f"{key}.npy")
    fits = values.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, values.shape, strict=True))
    if values.dtype != dtype or not fits or not values.flags.c_contiguous:
        raise ValueError(f"{key}.npy does not fit its header")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"{key}.npy is not finite")
    return values


def _picture(images: ZipFile, templates: list[Template], where: str, number: int) -> Picture:
    template = templates[number]
    with _reading(where):
        try:
            picture = stored_picture(images, number, str(template.name), template.shape, template.samples)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if picture.shape != template.shape:
            raise ValueError(f"{template.name} has another size than its header says")
    return picture
