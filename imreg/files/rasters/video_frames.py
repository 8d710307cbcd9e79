"""Decoding a video: a list of its frames, and any one of them by its number."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.raster import check_size
from imreg.files.rasters.video_colours import ColourTags, VideoPixels

USUAL_RATE = Fraction(25)  # frames a second, if the file gives none
BLOCK_PIXELS = 20e6  # pixels of frames that are kept while reading backwards; each such block costs one seek
JITTER = Fraction(1, 10)  # seconds; a stamp that is earlier than expected by more than this starts a new recording
UNDECODABLE = "the video is damaged, or in a codec that FFmpeg cannot decode"
# EXIF's orientation, by the signs of the first two rows and columns of FFmpeg's display matrix.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def opened(path: Path) -> Any:
    """PyAV's container. The path is absolute so that no part of it reads as a protocol."""
    try:
        return av.open(str(path.absolute()), metadata_errors="replace")
    except (av.InvalidDataError, av.EOFError):
        raise InputError(UNDECODABLE) from None


def picture_stream(container: Any) -> Any:
    """The video stream that a player would show."""
    stream = container.streams.best("video")
    if stream is None or av.stream.Disposition.attached_pic in stream.disposition:  # the cover of a sound file
        raise InputError("the file holds no video")
    if stream.codec_context is None:
        raise InputError(UNDECODABLE)
    return stream


def decoded(container: Any, stream: Any) -> Iterator[Any]:
    """Yield the frames from the current position. A damaged packet gives none, as in a player."""
    if not stream.codec_context.is_open:
        stream.thread_type = "AUTO"  # several frames at once
    for packet in container.demux(stream):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            continue


class StreamClock:
    """Makes the time stamps of one stream rise. They may be absent, and start anew where recordings were joined."""

    def __init__(self, start: Fraction, time_base: Fraction):
        self._origin = round(start / time_base)
        self._jitter = JITTER / time_base
        self._last: int | None = None
        self._next = 0

    def time_of(self, stamp: int | None, duration: int) -> int:
        """The next frame's or packet's time since the start, in the stream's time base."""
        time = self._next if stamp is None else stamp - self._origin
        if self._last is not None and time <= self._last:
            if self._next - time > self._jitter:  # another recording starts
                self._origin -= self._next - time
                time = self._next
            else:  # the later stamps still hold, and keep picture and sound in step
                time = self._last + 1
        self._last = time
        self._next = time + max(duration, 1)
        return time


class _Listed(NamedTuple):
    """What is kept of a frame while the whole file is decoded."""

    pts: int | None
    dts: int | None
    duration: int
    is_key: bool
    is_damaged: bool
    size: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Footage:
    """What decoding a whole video has shown.

    Attributes:
        start: the file's first time stamp, in seconds. Picture and sound both count from there, and so stay in step.
        times: (n + 1,) when each frame appears, and when the last one ends, in units of `time_base` seconds.
        keys, key_stamps: the numbers of the key frames that a seek can find, and their time stamps in the file.
        resized, damaged: the first frame that has another size than frame 0, and the first with errors, if any.
        orientation: as in EXIF.
        pixel_aspect: a pixel's width over its height, once the frame is upright.
    """

    start: Fraction
    times: Array
    time_base: Fraction
    rate: Fraction
    keys: Array
    key_stamps: Array
    resized: int | None
    damaged: int | None
    orientation: int
    pixel_aspect: Fraction
    pixel_format: str
    colours: ColourTags
    codec: str
    is_lossless: bool
    is_interlaced: bool
    is_transparent: bool

    @property
    def count(self) -> int:
        return len(self.times) - 1


def surveyed(container: Any, max_megapixels: float) -> Footage:
    """Decode every frame, since a header's count is a guess."""
    stream = picture_stream(container)
    check_size(stream.width, stream.height, 3, max_megapixels)
    rate = stream.guessed_rate or USUAL_RATE
    usual_duration = round(1 / (rate * stream.time_base))
    first = None
    frames: list[_Listed] = []
    for frame in decoded(container, stream):
        check_size(frame.width, frame.height, 3, max_megapixels)
        if first is None:
            first = frame
        duration = frame.duration or usual_duration
        size = frame.width, frame.height
        frames.append(_Listed(frame.pts, frame.dts, duration, frame.key_frame, frame.is_corrupt, size))
    if first is None:
        raise InputError(UNDECODABLE)

    stamps = _stamps(frames)
    start = Fraction(container.start_time or 0, av.time_base)
    if stamps[0] is not None:
        start = min(start, stamps[0] * stream.time_base)
    clock = StreamClock(start, stream.time_base)
    times = [clock.time_of(stamp, frame.duration) for stamp, frame in zip(stamps, frames, strict=True)]
    keys = _findable_keys(frames)
    orientation = _orientation(first)
    aspect = stream.sample_aspect_ratio or Fraction(1)
    codec = stream.codec_context.codec
    return Footage(
        start=start,
        times=np.array([*times, clock.time_of(None, 0)], np.int64),
        time_base=stream.time_base,
        rate=rate,
        keys=np.array(keys, np.int64),
        key_stamps=np.array([frames[key].pts for key in keys], np.int64),
        resized=next((number for number, frame in enumerate(frames) if frame.size != frames[0].size), None),
        damaged=next((number for number, frame in enumerate(frames) if frame.is_damaged), None),
        orientation=orientation,
        pixel_aspect=1 / aspect if orientation > 4 else aspect,
        pixel_format=first.format.name,
        colours=ColourTags.of(first),
        codec=codec.name,
        is_lossless=codec.lossless and not codec.lossy,  # H.264 can be both, and nearly always is lossy
        is_interlaced=first.interlaced_frame,
        is_transparent=_is_transparent(first),
    )


def _stamps(frames: list[_Listed]) -> list[int | None]:
    """AVI stores no presentation times, and FFmpeg's guesses can be out of order. Its decoding times then serve."""
    return min([frame.pts for frame in frames], [frame.dts for frame in frames], key=_disorder)


def _disorder(stamps: list[int | None]) -> float:
    """How often the stamps fail to rise; infinite if there are none."""
    known = [stamp for stamp in stamps if stamp is not None]
    return sum(later <= earlier for earlier, later in pairwise(known)) if known else math.inf


def _findable_keys(frames: list[_Listed]) -> list[int]:
    """The key frames, provided that their stamps tell them apart."""
    keys = [number for number, frame in enumerate(frames) if frame.is_key and frame.pts is not None]
    return [] if _disorder([frames[key].pts for key in keys]) else keys


def _orientation(frame: Any) -> int:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    signs = np.sign(np.frombuffer(matrix, np.int32)[[0, 1, 3, 4]])
    return _ORIENTATIONS.get(tuple(signs.tolist()), 1)


def _is_transparent(frame: Any) -> bool:
    has_alpha = any(component.is_alpha for component in frame.format.components)
    return has_alpha and bool(frame.to_ndarray(format="rgba")[..., 3].min() < 255)


class FrameReader:
    """An open video, which gives any frame by its number."""

    def __init__(self, path: Path, footage: Footage):
        self.pixels = VideoPixels()
        self._path = path
        self._footage = footage
        self._kept: dict[int, Any] = {}
        self._start()

    def frame(self, index: int) -> Any:
        """PyAV's frame."""
        if index not in self._kept:
            first = index
            if (following := self._kept.get(index + 1)) is not None:  # the caller is reading backwards
                first = max(0, index - int(BLOCK_PIXELS / (following.width * following.height)))
            self._kept = {number: self._decoded(number) for number in range(first, index + 1)}
        return self._kept[index]

    def close(self) -> None:
        self._container.close()

    def _start(self) -> None:
        self._container = opened(self._path)
        self._stream = picture_stream(self._container)
        self._frames = decoded(self._container, self._stream)
        self._at = -1  # the number of `_current`
        self._current: Any = None

    def _decoded(self, index: int) -> Any:
        """A seek may land past its target, so the key frame before is tried too, and then the file's start."""
        keys = np.flatnonzero(self._footage.keys <= index)
        nearest = self._footage.keys[keys[-1]] if len(keys) else 0
        is_on_the_way = nearest - 1 <= self._at <= index
        if not is_on_the_way and not any(self._seek(key, index) for key in keys[:-3:-1]):
            self.close()
            self._start()
        while self._at < index:
            self._current = next(self._frames, None)
            self._at += 1
        if self._current is None:
            raise InputError("the frame cannot be decoded")
        return self._current

    def _seek(self, key: int, index: int) -> bool:
        """Go to about this one of the key frames. False unless that leads to a known one, no later than `index`."""
        stamps = self._footage.key_stamps
        try:
            self._container.seek(int(stamps[key]), stream=self._stream)
        except av.FFmpegError:
            return False
        self._frames = decoded(self._container, self._stream)
        self._current = next((frame for frame in self._frames if frame.key_frame), None)
        if self._current is None or self._current.pts not in stamps:
            return False
        self._at = int(self._footage.keys[np.searchsorted(stamps, self._current.pts)])
        return self._at <= index
