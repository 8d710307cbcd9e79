"""Making an index: naming the images, describing each, and writing the archive that `catalogue.py` reads."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias
from zipfile import ZipFile

import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.rasters.sequences import listed
from imreg.files.stored import INDEX, Record, is_archive
from imreg.index.catalogue import HEADER, Name
from imreg.index.description import Description, description_of
from imreg.index.originals import Original, read_original, write_original
from imreg.keypoints.inverted_file import InvertedFile
from imreg.keypoints.prepared import Image
from imreg.native.inverted_lists import LENGTH
from imreg.threads import each

Images: TypeAlias = "str | os.PathLike[str] | Iterable[Image] | Mapping[str, Image] | Mapping[int, Image]"

MAX_TEMPLATES = 25_000
MAX_KEYPOINTS = 8_000_000  # which the templates share equally; each takes 86 bytes of memory
AT_ONCE = 8  # images that are in memory together


class Named(NamedTuple):
    name: Name
    image: Image


def named_images(images: Images) -> list[Named]:
    """Each image with its key, its path as given, or its place in the list. A folder or a pattern gives its files."""
    if isinstance(images, Mapping):
        named = [Named(_name_of_key(key), image) for key, image in images.items()]
    elif isinstance(images, str | os.PathLike):
        named = list(_in_list([images]))
    elif isinstance(images, Iterable) and not isinstance(images, np.ndarray | bytes) and not hasattr(images, "read"):
        named = list(_in_list(images))
    else:
        raise InputError(
            "images must be a folder, a pattern, a list of images or a mapping from names to images, "
            f"not {type(images).__name__}"
        )
    named = list({item.name: item for item in named}.values())  # a file that is named twice counts once
    if not named:
        raise InputError("an index needs at least one image")
    if len(named) > MAX_TEMPLATES:
        raise InputError(f"{len(named):,} images is past an index's limit of {MAX_TEMPLATES:,}; make several")
    return named


def paths_of(named: list[Named]) -> list[Path]:
    return [Path(image) for _, image in named if isinstance(image, str | os.PathLike)]


def write_index(
    file: IO[bytes],
    named: list[Named],
    max_megapixels: float = MAX_MEGAPIXELS,
    on_image: Callable[[str], None] = lambda name: None,
) -> int:
    """Write the archive, and return the number of its templates. A bad image gets a warning, and is left out."""
    records: list[Record] = []
    geometry, codes, thumbnails = bytearray(), bytearray(), bytearray()  # which grow without a second copy
    with ZipFile(file, "w") as archive:
        for name, original, description in _described(named, max_megapixels, on_image):
            records.append(
                {
                    "name": name,
                    "size": original.picture.shape[::-1],
                    "is_sought_whole": description.is_sought_whole,
                    "views": [{"keypoints": len(view.codes), "noise": view.noise} for view in description.views],
                    "samples": write_original(archive, len(records), original),
                }
            )
            thumbnails += description.thumbnail.tobytes()
            for view in description.views:
                geometry += view.geometry.tobytes()
                codes += view.codes.tobytes()
        if not records:
            raise InputError("none of the images can be used, so there is nothing to index")

        neighbours = InvertedFile(np.frombuffer(codes, np.int8).reshape(-1, LENGTH))
        arrays = {
            "geometry": np.frombuffer(geometry, np.float32).reshape(-1, 4),
            "codes": neighbours.codes,
            "words": neighbours.words,
            "filing": neighbours.filing,
            "thumbnails": np.frombuffer(thumbnails, np.int8).reshape(len(records), -1),
        }
        for key, values in arrays.items():
            with archive.open(f"{key}.npy", "w") as member:
                np.save(member, values, allow_pickle=False)
        archive.writestr(HEADER, INDEX.text({"templates": records}))
    return len(records)


def _described(
    named: list[Named], max_megapixels: float, on_image: Callable[[str], None]
) -> Iterator[tuple[Name, Original, Description]]:
    def describe(item: Named) -> tuple[Original, Description] | InputError:
        try:
            original = read_original(item.image, f"image {item.name!r}", max_megapixels)
        except InputError as error:
            return error
        if original.picture.is_blank:
            return InputError(f"{original.picture.name}: it is blank")
        return original, description_of(original.picture, MAX_KEYPOINTS // len(named))

    for start in range(0, len(named), AT_ONCE):
        batch = named[start : start + AT_ONCE]
        for (name, _), outcome in zip(batch, each(describe, batch), strict=True):
            on_image(str(name))
            if isinstance(outcome, InputError):
                warnings.warn(f"{outcome}; it is left out of the index", stacklevel=4)
                continue
            original, description = outcome
            if original.content is not None:
                for note in original.picture.raster.notes:
                    warnings.warn(note, stacklevel=4)
            yield name, original, description


def _in_list(images: Iterable[Any]) -> Iterator[Named]:
    for place, image in enumerate(images):
        if not isinstance(image, str | os.PathLike):
            yield Named(place, image)
        elif is_archive(Path(image)):
            raise InputError(f"{os.fspath(image)}: it is an archive, not an image; imreg.load reads a saved index")
        else:
            yield from (Named(path, path) for path in files_of(image))


def files_of(name: str | os.PathLike[str]) -> list[str]:
    """The images of a folder or a pattern, or else the one file. They are relative paths if the name is."""
    paths = listed(Path(name))
    if paths is None:
        return [os.fspath(name)]
    is_relative = not Path(name).is_absolute()
    return [os.path.relpath(path) if is_relative and path.is_absolute() else str(path) for path in paths]


def _name_of_key(key: object) -> Name:
    if isinstance(key, str):
        return key
    if isinstance(key, Integral):
        return int(key)
    if isinstance(key, os.PathLike):
        return os.fsdecode(key)
    raise InputError(f"a template's name must be text or a whole number, not {key!r}")
