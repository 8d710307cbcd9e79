"""Videos, through OpenCV's FFmpeg: 8-bit colour, at a constant rate, without sound."""

import errno
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.containers import is_cut_short
from imreg.files.rasters.raster import Raster, check_size
from imreg.files.rasters.stack import Stack

USUAL_RATE = 25.0  # frames a second, if the file gives none
SEEK = 64  # frames; a shorter step forward is made by decoding, not by seeking
BLOCK_PIXELS = 20e6  # pixels of frames that are cached while reading backwards; each such block costs one seek
# Any other codec is taken for lossless: a needlessly large file is the lesser harm.
_LOSSY = re.compile(
    "[HX]26.|AVC.|HEV.|HVC1|VP.*|AV.1|.MP4|MP4.|MPG.|M[24][SV].|DIV.|DX50|XVID|XD..|WMV.|WVC1|FLV.|THEO|DV..|AP[C4].|AVD.|CFHD"
    "|SVQ.|CVID|IV..|MSVC|CRAM|S263|.*JP.*"
)


def open_stack(path: Path, max_megapixels: float) -> Stack:
    """The frames are counted by decoding them, since a header's count is a guess."""
    capture = _capture(path)
    try:
        width, height = (int(capture.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        check_size(width, height, 3, max_megapixels)
        rate, promised = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        codec = (int(capture.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little").decode("latin-1").upper()
        times = np.array([capture.get(cv2.CAP_PROP_POS_MSEC) for _ in iter(capture.grab, False)])
    finally:
        capture.release()
    if not len(times):
        raise InputError("the video is damaged, or in a codec that OpenCV cannot decode")
    if is_cut_short(path):
        raise InputError(
            f"the video is cut short after {len(times)} frames; to use those, copy them: ffmpeg -i CUT -c copy NEW"
        )
    rate = rate if 0 < rate < 1e5 else USUAL_RATE
    is_exact = path.suffix.lower() in (".avi", ".mp4", ".m4v", ".mov")  # the others' counts come from their durations
    is_short = len(times) < (promised if is_exact else 0.9 * promised - 2)
    short = [
        f"promises {promised:.0f} frames and shows {len(times)}; it may be damaged, or have been trimmed"
    ] * is_short
    return _Video(path, (len(times),), "T", max_megapixels, tuple(short), rate, codec, times)


@dataclass(eq=False)
class _Video(Stack):
    suffixes = ".mp4", ".m4v", ".mov", ".avi", ".mkv"
    has_even_sides = True
    rate: float = USUAL_RATE
    codec: str = ""
    times: Array = field(default_factory=lambda: np.empty(0))

    def losses(self, output: Path) -> tuple[str, ...]:
        degrades = not _LOSSY.fullmatch(self.codec) and self._codec_for(output) not in ("FFV1", "png ")
        warning = f"is lossless, and {output.name} will not be; AVI, Matroska and QuickTime would stay so"
        return ("is written without its sound, if it has any", *[warning] * degrades)

    def _codec_for(self, output: Path) -> str:
        """The codec for an output. MP4 gets VP9, the only one that OpenCV's wheels can write and browsers can play."""
        suffix = output.suffix.lower()
        if suffix in (".mp4", ".m4v"):
            return "vp09" if suffix == ".mp4" else "mp4v"
        if not _LOSSY.fullmatch(self.codec):
            return "png " if suffix == ".mov" else "FFV1"
        return "MJPG" if self.codec == "MJPG" and suffix != ".mov" else "mp4v"

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        """Write the video. An odd width or height is padded with a black line, since the codecs need even sizes."""
        first = next(planes)
        height, width = (side + side % 2 for side in first.extent.shape)
        frames = (_even(plane.samples) for plane in chain([first], planes))
        encode = _by_pyav if self._codec_for(path) == "vp09" and find_spec("av") else _by_opencv
        encode(path, frames, self._codec_for(path), self.rate, (width, height))
        written = _capture(path)  # the writer reports no error, not even a full disk
        promised, count = written.get(cv2.CAP_PROP_FRAME_COUNT), sum(iter(written.grab, False))
        written.release()
        if count != self.count or promised < count - 1 or is_cut_short(path):  # the header is filled in last
            raise OSError(errno.EIO, f"the encoder did not finish its {self.count} frames; the disk may be full")

    def _opened(self) -> "_VideoReader":
        return _VideoReader(self.path, self.times)

    def _read(self, index: int) -> Raster:
        return Raster(cv2.cvtColor(self._open.frame(index), cv2.COLOR_BGR2RGB), "rgb")


class _VideoReader:
    """Reads any frame by its number. Seeking is inexact, so the time stamp is used to tell which frame was reached."""

    def __init__(self, path: Path, times: Array):
        self.path, self.times, self.capture = path, times, _capture(path)
        self.at, self.pixels, self.kept = -1, 1, dict[int, Array]()

    def frame(self, index: int) -> Array:
        if index not in self.kept:
            is_backwards = index + 1 in self.kept
            first = max(0, index - int(BLOCK_PIXELS / self.pixels)) if is_backwards else index
            self.kept = {number: self._decoded(number) for number in range(first, index + 1)}
        return self.kept[index]

    def close(self) -> None:
        self.capture.release()

    def _decoded(self, index: int) -> Array:
        if not self.at <= index < self.at + SEEK:
            self._seek(index)
        while self.at < index and self.capture.grab():
            self.at += 1
        is_read, frame = self.capture.retrieve()
        if self.at != index or not is_read:
            raise InputError("the frame cannot be decoded")
        self.pixels = frame.size // 3
        return frame

    def _seek(self, index: int) -> None:
        if (
            (np.diff(self.times) > 0).all()
            and self.capture.set(cv2.CAP_PROP_POS_FRAMES, max(index - 2, 0))
            and self.capture.grab()
        ):
            landed = np.flatnonzero(self.times == self.capture.get(cv2.CAP_PROP_POS_MSEC))
            if len(landed) and landed[0] <= index:
                self.at = int(landed[0])
                return
        self.capture.release()
        self.capture, self.at = _capture(self.path), -1


def _even(frame: Array) -> Array:
    return cv2.copyMakeBorder(frame, 0, len(frame) % 2, 0, frame.shape[1] % 2, cv2.BORDER_CONSTANT)


def _by_opencv(path: Path, frames: Iterator[Array], codec: str, rate: float, size: tuple[int, int]) -> None:
    writer = cv2.VideoWriter(str(path.absolute()), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), rate, size)
    if not writer.isOpened() and codec == "vp09":
        warnings.warn("this OpenCV cannot write VP9, so browsers will not play the video", stacklevel=2)
        return _by_opencv(path, frames, "mp4v", rate, size)
    try:
        for frame in frames if writer.isOpened() else ():
            writer.write(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))
    finally:
        writer.release()


def _by_pyav(path: Path, frames: Iterator[Array], codec: str, rate: float, size: tuple[int, int]) -> None:
    """VP9 in MP4. OpenCV has no way to choose the encoder's quick mode, and takes thirty times as long."""
    import av

    options = {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0", "row-mt": "1", "crf": "14", "b": "0"}
    with path.open("wb") as file, av.open(file, "w", "mp4") as container:
        stream = container.add_stream("libvpx-vp9", Fraction(rate).limit_denominator(1001), options=options)
        stream.width, stream.height = size
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())


def _capture(path: Path) -> cv2.VideoCapture:
    name = str(path.absolute())  # so that no part of it reads as a protocol
    if name != name.encode(errors="replace").decode():
        raise InputError("OpenCV cannot open a video whose name is not valid Unicode; rename it")
    capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
    return capture
