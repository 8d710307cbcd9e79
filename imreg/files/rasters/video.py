"""A video as a stack. PyAV reads it and writes it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import numpy as np

from imreg.errors import InputError
from imreg.files.rasters.containers import is_cut_short
from imreg.files.rasters.decode import naming, oriented
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.stack import Stack
from imreg.files.rasters.video_frames import Footage, FrameReader, opened, picture_stream, surveyed
from imreg.files.rasters.video_writing import MUXERS, encoding_for, timing_for, write_video

LATE = 0.002  # seconds; Matroska itself rounds times to a millisecond
LEAST_SHOWN = 0.9  # of the duration that a header gives; it may be that of the sound, or an estimate


def open_stack(path: Path, max_megapixels: float) -> Stack:
    with opened(path) as container:
        footage = surveyed(container, max_megapixels)
        if is_cut_short(path):
            raise InputError(
                f"the video is cut short after {footage.count} frames; "
                "to use those, copy them: ffmpeg -i CUT -c copy NEW"
            )
        notes = tuple(_notes(container, footage))
        left_out = tuple(_left_out(container, footage))
    return _Video(path, (footage.count,), "T", max_megapixels, notes, footage=footage, left_out=left_out)


def _notes(container: Any, footage: Footage) -> Iterator[str]:
    if (promised := _promised(container, footage)) > footage.count:
        yield f"promises {promised} frames and shows {footage.count}; it may be damaged, or have been trimmed"
    if footage.damaged is not None:
        yield f"has damaged frames, of which the first is frame {footage.damaged}"
    if footage.resized is not None:
        yield f"changes its size at frame {footage.resized}; each frame is read at its own size"


def _promised(container: Any, footage: Footage) -> int:
    """The header's number of frames. Without one, the duration gives it, if the frames end well before that."""
    if count := picture_stream(container).frames:
        return int(count)
    seconds = (container.duration or 0) / av.time_base
    is_short = float(footage.times[-1] * footage.time_base + 2 / footage.rate) < LEAST_SHOWN * seconds
    return round(seconds * footage.rate) if is_short else footage.count


def _left_out(container: Any, footage: Footage) -> Iterator[str]:
    """Warnings about what no output keeps."""
    if any(stream.codec_context is None for stream in container.streams.audio):
        yield "is written without a sound track that FFmpeg cannot decode"
    if container.streams.subtitles:
        yield "is written without its subtitles"
    if footage.is_transparent:
        yield "is written without its transparency"
    if footage.is_interlaced:
        yield "is interlaced, and moving its frames mixes their fields; deinterlace it: ffmpeg -i IN -vf bwdif NEW"


@dataclass(eq=False, kw_only=True)
class _Video(Stack):
    """Its frames are upright RGB of 8 bits. Only `planes`, which are there to be written, keep a greater depth."""

    suffixes = tuple(MUXERS)
    is_video = True
    footage: Footage = field(repr=False)
    left_out: tuple[str, ...]

    def losses(self, output: Path) -> tuple[str, ...]:
        footage = self.footage
        suffix = output.suffix.lower()
        losses = list(self.left_out)
        if footage.is_lossless and not encoding_for(footage, suffix).is_lossless:
            losses.append(f"is lossless, and {output.name} will not be; AVI, Matroska and QuickTime would stay so")
        times, time_base = timing_for(footage, suffix)
        if np.ptp(times * float(time_base) - footage.times * float(footage.time_base)) > LATE:
            losses.append(f"has an uneven frame rate, which {output.name} cannot hold; Matroska and MP4 would keep it")
        return tuple(losses)

    def planes(self) -> Iterator[tuple[int, Raster]]:
        for index in range(self.count):
            with naming(f"{self.path}, frame {index}"):
                raster = self._upright(index, keeps_depth=True)
            yield index, raster

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        write_video(path, planes, self.path, self.footage)

    def _opened(self) -> FrameReader:
        return FrameReader(self.path, self.footage)

    def _read(self, index: int) -> Raster:
        return self._upright(index, keeps_depth=False)

    def _upright(self, index: int, keeps_depth: bool) -> Raster:
        samples = self._reader.pixels.rgb(self._reader.frame(index), keeps_depth)
        return oriented(Raster(samples, "rgb", pixel_aspect=self.footage.pixel_aspect), self.footage.orientation)
