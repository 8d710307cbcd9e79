"""The results of `align_stack`. They hold no pixels, but know where to read their frames again."""

from collections.abc import Generator, Iterable
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from imreg.errors import InputError
from imreg.files.rasters.raster import Raster
from imreg.images.picture import Picture
from imreg.keypoints.prepared import with_channels
from imreg.results.parts import pictures_of
from imreg.results.registration import Registration
from imreg.sequences.inputs import Frames


@dataclass(frozen=True, eq=False, repr=False)
class FrameResult(Registration):
    """The result for frame `_index` of `_frames`: files, a list or an array, or None if they came from an iterator."""

    _frames: Any = None
    _index: int = 0


def of_frames(results: list[Registration], frames: Any) -> list[Registration]:
    """The same results, one for each of these frames, able to read them again."""

    def of_frame(index: int, result: Registration) -> Registration:
        parts = {field.name: getattr(result, field.name) for field in fields(Registration)}
        parts["_reread"] = None if frames is None else partial(_picture, frames, index)
        return FrameResult(**parts, _frames=frames, _index=index)

    return [of_frame(index, result) for index, result in enumerate(results)]


def whole_frames(results: Iterable[Registration]) -> Generator[tuple[str, Raster], None, None]:
    """Yield the name and all the bands of each result's frame or template. Each file is opened only once."""
    opened: dict[int, Frames] = {}
    with ExitStack() as closing:
        for result in results:
            if not isinstance(result, FrameResult):
                picture = pictures_of(result)[0]
                yield picture.name, picture.raster
            elif result._frames is None:
                raise InputError("an iterator's frames cannot be read again; give align_stack a list, array or path")
            elif isinstance(result._frames, Frames):
                if id(result._frames) not in opened:
                    opened[id(result._frames)] = files = _own(result._frames)
                    closing.enter_context(files.reading())
                files = opened[id(result._frames)]
                yield str(files.path(result._index)), files.whole(result._index)
            else:
                picture = _picture(result._frames, result._index)
                yield picture.name, picture.raster


def _picture(frames: Any, index: int) -> Picture:
    """A frame with all its bands; or, from a hyperstack, the channel that was used for registration."""
    if not isinstance(frames, Frames):
        return with_channels(frames[index], f"frame {index}")
    is_hyperstack = frames.stack is not None and frames.stack.has_channels
    files = replace(_own(frames), channel=frames.channel if is_hyperstack else None)
    with files.reading():
        return files.picture(index)


def _own(files: Frames) -> Frames:
    """The same frames with a file handle of their own, which no other thread moves."""
    return replace(files, stack=copy(files.stack))
