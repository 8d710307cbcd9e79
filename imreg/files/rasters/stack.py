"""A file of many planes, read and written one at a time, so that memory does not depend on their number."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.decode import naming
from imreg.files.rasters.encode import ending_of
from imreg.files.rasters.raster import Raster, as_shown


@dataclass(eq=False)
class Stack(ABC):
    """A file of many planes. It is opened only when first read, so that a stack can be sent to another process.

    Attributes:
        shape, axes: of the planes, in the file's order. "T" is time, "Z" depth and "C" the channel.
        notes: warnings about the reading.
    """

    is_video: ClassVar[bool] = False
    path: Path
    shape: tuple[int, ...]
    axes: str
    max_megapixels: float
    notes: tuple[str, ...] = ()
    _open: Any = field(default=None, init=False, repr=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": None}

    @property
    @abstractmethod
    def suffixes(self) -> tuple[str, ...]:
        """The suffixes of the files that it can be written to, the usual one first."""

    def losses(self, output: Path) -> tuple[str, ...]:
        """Warnings about writing it to a file of this name."""
        return ()

    @property
    def count(self) -> int:
        """The number of frames: the length of the time axis, or else of the first axis that is not the channel."""
        return self.shape[self._frame_axis]

    @property
    def has_channels(self) -> bool:
        """Whether each frame has channels. If the channel is the only axis, the channels count as frames instead."""
        return "C" in self.axes and self.axes != "C"

    @property
    def channels(self) -> int:
        """The number of planes that are a frame's channels, or 1."""
        return self.shape[self.axes.index("C")] if self.has_channels else 1

    def frame(self, index: int, channel: int | None = None) -> Raster:
        """The image by which a frame is aligned: the maximum over depth of one channel, by default the first."""
        fixed = {self._frame_axis: index}
        if self.has_channels:
            check_channel(self.path, channel or 0, self.channels)
            fixed[self.axes.index("C")] = channel or 0
        places = [[fixed[axis]] if axis in fixed else range(size) for axis, size in enumerate(self.shape)]
        planes = map(self.plane, np.ravel_multi_index(np.ix_(*places), self.shape).ravel().tolist())
        raster = reduce(lambda a, b: replace(a, samples=np.fmax(a.samples, b.samples)), planes)
        return raster if self.has_channels else band_of(raster, channel, self.path)

    def planes(self) -> Iterator[tuple[int, Raster]]:
        """Yield (frame number, plane) for each plane, in the file's order."""
        for index in range(math.prod(self.shape)):
            yield int(np.unravel_index(index, self.shape)[self._frame_axis]), self.plane(index)

    def plane(self, index: int) -> Raster:
        with naming(f"{self.path}, page {index}"):
            raster = self._read(index)
        return replace(raster, samples=np.asarray(raster.samples, raster.samples.dtype.newbyteorder("=")), notes=())

    def check_output(self, path: Path) -> None:
        if ending_of(path) not in self.suffixes:
            raise InputError(
                f"{path}: {self.path} has {self.count} frames; end the name with {' or '.join(self.suffixes)}"
            )

    @abstractmethod
    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        """A file like this one, with these planes in the place of its own."""

    @abstractmethod
    def _opened(self) -> Any:
        """What `_read` needs as `self._reader`. It has a method `close`."""

    @abstractmethod
    def _read(self, index: int) -> Raster: ...

    @property
    def _reader(self) -> Any:
        if self._open is None:
            self._open = self._opened()
        return self._open

    @property
    def _frame_axis(self) -> int:
        if "T" in self.axes:
            return self.axes.index("T")
        return 1 if self.has_channels and self.axes[0] == "C" else 0


def depth_warning(stack: Stack, reference: Stack | None) -> str | None:
    """A warning that volumes are aligned in two dimensions only, if the user might expect otherwise."""
    if "Z" in stack.axes and "T" in stack.axes:
        return f"{stack.path}: imreg is two-dimensional, so each volume moves in x and y only; drift in depth remains"
    if reference is not None and reference.path != stack.path and "T" not in stack.axes + reference.axes:
        return (
            f"{stack.path}: imreg is two-dimensional, so each slice is aligned by itself to one slice of "
            f"{reference.path.name}; to shift a volume as a whole, match projections and use imreg apply"
        )
    return None


def band_of(raster: Raster, channel: int | None, name: object) -> Raster:
    """One band as a grey image, in which transparent pixels are masked; with no `channel`, all of them."""
    if channel is None:
        return raster
    raster = raster if raster.palette is None else as_shown(raster)
    check_channel(name, channel, raster.bands)
    if raster.bands == 1:
        return raster
    mask = raster.mask
    if raster.alpha not in (None, channel):
        alpha = np.nan_to_num(raster.samples[..., raster.alpha])
        is_opaque = alpha >= alpha.max() / 2
        mask = is_opaque if mask is None else mask & is_opaque
    return replace(raster, samples=raster.samples[..., channel], colour="grey", alpha=None, mask=mask)


def check_channel(name: object, channel: int, count: int) -> None:
    if not 0 <= channel < count:
        raise InputError(f"{name}: it has no channel {channel}; it has {count}, counted from 0")
