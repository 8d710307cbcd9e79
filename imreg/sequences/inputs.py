"""What the names on a command line stand for: images that each stand alone, and sequences."""

import math
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.decode import decode
from imreg.files.rasters.raster import Metadata, Raster
from imreg.files.rasters.sequences import listed, open_stack
from imreg.files.rasters.stack import Stack, band_of
from imreg.images.picture import Picture, make_picture
from imreg.sequences.names import located


@dataclass(frozen=True)
class Frames:
    """A sequence: a stack's frames, or one file for each. `channel` is the one used for registration."""

    paths: tuple[Path, ...]
    stack: Stack | None
    channel: int | None
    max_megapixels: float

    def __len__(self) -> int:
        return len(self.paths) if self.stack is None else self.stack.count

    def path(self, index: int) -> Path:
        return self.paths[index if self.stack is None else 0]

    def picture(self, index: int) -> Picture:
        if self.stack is not None:
            return make_picture(f"{self.stack.path}, frame {index}", self.stack.frame(index, self.channel))
        name = str(self.paths[index])
        open_stack(self.paths[index], self.max_megapixels)  # for its error, if this is what is left of a stack
        return make_picture(name, band_of(decode(self.paths[index], name, self.max_megapixels), self.channel, name))

    def whole(self, index: int) -> Raster:
        """A frame with all its bands or channels."""
        if self.stack is None:
            return decode(self.paths[index], str(self.paths[index]), self.max_megapixels)
        if self.stack.count * self.stack.channels < math.prod(self.stack.shape):
            raise InputError(f"{self.stack.path}: each frame has several depths, and only planes can be combined")
        if not self.stack.has_channels:
            return self.stack.frame(index)
        planes = [self.stack.frame(index, channel) for channel in range(self.stack.channels)]
        metadata = Metadata(own={"tiff": {"has_channel_pages": True}})
        return Raster(np.dstack([plane.samples for plane in planes]), metadata=metadata, grid=planes[0].grid)

    def reading(self) -> AbstractContextManager[object]:
        """A context that closes the stack's file on exit."""
        return self.stack or nullcontext()


@dataclass(frozen=True)
class Inputs:
    images: list[Path]
    sequences: list[Frames]

    @property
    def paths(self) -> list[Path]:
        return [*self.images, *(path for frames in self.sequences for path in frames.paths)]


def gathered(names: list[Path], channel: int | None, max_megapixels: float) -> Inputs:
    """A folder's images are one sequence, and each stack or video is one, also in a folder. No file comes twice."""
    inputs = Inputs([], [])
    seen: set[Path] = set()
    for name in names:
        members = listed(name)
        stills = []
        for path in map(located, members or [name]):
            if path not in seen:
                seen.add(path)
                if (stack := _stack_if_readable(path, max_megapixels)) is None:
                    stills.append(path)
                else:
                    inputs.sequences.append(Frames((path,), stack, channel, max_megapixels))
        if members is None:
            inputs.images.extend(stills)
        elif stills:
            inputs.sequences.append(Frames(tuple(stills), None, channel, max_megapixels))
    return inputs


def frames_of(name: Path, channel: int | None, max_megapixels: float, must: bool = False) -> Frames:
    """The one sequence that a name stands for. An image is a sequence of one. `must` is that of `open_stack`."""
    if listed(name) is None:
        return Frames((located(name),), open_stack(located(name), max_megapixels, must), channel, max_megapixels)
    first, *others = gathered([name], channel, max_megapixels).sequences
    if others:
        raise InputError(f"{name}: it holds {len(others) + 1} sequences, counting each stack and video; name one")
    return first


def reference_number(count: int, number: int, name: object) -> int:
    """The reference's index counted from 0, given a number that is negative if it counts from the end."""
    if not -count <= number < count:
        raise InputError(f"{name}: it has no frame {number} to be the reference; it has {count}, counted from 0")
    return number % count


def _stack_if_readable(path: Path, max_megapixels: float) -> Stack | None:
    """None also for an unreadable file, which the run reports when it reaches it."""
    with suppress(InputError):
        return open_stack(path, max_megapixels)
    return None
