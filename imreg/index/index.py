"""`Index`."""

import io
import os
import tempfile
import warnings
from pathlib import Path
from typing import IO, Any, Unpack

from imreg.files.atomic import atomic, check_outputs
from imreg.index.answers import identified
from imreg.index.building import Images, named_images, paths_of, write_index
from imreg.index.catalogue import Catalogue
from imreg.keypoints.prepared import Image
from imreg.results.registration import Registration
from imreg.search.options import MatchOptions, Options, check_channel_number


class Index:
    """Many templates, described once, so that one search tells which are in a scene. Safe to share among threads.

    It keeps a copy of each image in a temporary file, and so needs the originals no longer. An image that cannot be
    read gets a warning, and is left out.

    Args:
        images: a folder, a pattern, a list of images, or a mapping from names to images; at most 25,000. A result's
            `name` is the key, the path as given, or the place in the list.

    Raises:
        InputError: if there are too many images, or none that can be read.
    """

    def __init__(self, images: Images):
        named = named_images(images)
        file = tempfile.TemporaryFile()  # noqa: SIM115  (the catalogue closes it)
        write_index(file, named)
        self._catalogue = Catalogue(file, "the index")
        self._inputs = paths_of(named)

    def __len__(self) -> int:
        return len(self._catalogue.templates)

    def __repr__(self) -> str:
        return f"Index({len(self)} templates)"

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        """Another process gets the content of the saved file."""
        content = io.BytesIO()
        self._catalogue.copy_to(content)
        return _from_content, (content.getvalue(),)

    def match(self, scene: Image, **options: Unpack[MatchOptions]) -> Registration:
        """Find which template is in a scene, and where. "Not found" is a result, not an exception.

        Args:
            scene: an image, as for `imreg.match`.
            **options: those of `imreg.match`.

        Returns:
            The best place, with its template's `name`. Templates that cannot be told from it there are its
            `alternatives`.

        Raises:
            InputError: if the scene cannot be read, or an option is unknown.
        """
        return self._identified(scene, options, every_copy=False)[0]

    def match_all(self, scene: Image, **options: Unpack[MatchOptions]) -> list[Registration]:
        """Find every copy of every template.

        Args:
            scene: an image, as for `imreg.match`.
            **options: those of `imreg.match`.

        Returns:
            The copies, best first, with one name for each place; an empty list if there is none.

        Raises:
            InputError: if the scene cannot be read, or an option is unknown.
        """
        results = self._identified(scene, options, every_copy=True)
        if results[0]:
            return results
        for warning in results[0].warnings:  # an empty list cannot say that time ran out
            warnings.warn(warning, stacklevel=2)
        return []

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, with the images in it, that `imreg.load` and `imreg identify` read.

        Args:
            path: where. The file appears whole or not at all.

        Raises:
            InputError: if the path is one of the images, or its folder does not exist.
            OSError: if it cannot be written.
        """
        check_outputs([Path(path)], self._inputs)
        with atomic(Path(path)) as temporary, temporary.open("wb") as file:
            self._catalogue.copy_to(file)

    def _identified(self, scene: Image, options: MatchOptions, every_copy: bool) -> list[Registration]:
        given: dict[str, Any] = dict(options)
        channel = given.pop("channel", None)
        check_channel_number(channel)
        return identified(self._catalogue, scene, Options(**given), every_copy, channel)


def load_index(path: Path) -> Index:
    return _opened(path.open("rb"), str(path))


def _from_content(content: bytes) -> Index:
    file = tempfile.TemporaryFile()  # noqa: SIM115  (the catalogue closes it)
    file.write(content)
    return _opened(file, "the index")


def _opened(file: IO[bytes], where: str) -> Index:
    index = Index.__new__(Index)
    index._catalogue = Catalogue(file, where)
    index._inputs = []
    return index
