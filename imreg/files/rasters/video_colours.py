"""From a video's own pixel format to RGB and back, so that what does not move keeps its values."""

from typing import Any, NamedTuple

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from imreg.arrays import Array

# Code points of ITU-T H.273, which FFmpeg uses.
IDENTITY, UNSPECIFIED, BT601 = 0, 2, 6  # matrices
CONVERTIBLE = 1, 4, 5, 6, 7, 9  # the matrices that libswscale has; it takes BT.601 for an unspecified one
ASSUMED = UNSPECIFIED, 5, BT601  # 5 is BT.601's matrix too
LIMITED, FULL = 1, 2  # ranges

# Flags of libswscale. Its quick conversion darkens a frame by a level, so rounding and chroma are made exact. Chroma
# samples are repeated on the way to RGB and averaged on the way back, which restores them.
_EXACT = 0x40000 | 0x2000 | 0x4000  # SWS_ACCURATE_RND, SWS_FULL_CHR_H_INT and SWS_FULL_CHR_H_INP
_REPEATING = 0x10 | _EXACT  # SWS_POINT
_AVERAGING = 0x20 | _EXACT  # SWS_AREA
_PER_LEVEL = 257  # 16-bit steps in one 8-bit step


class ColourTags(NamedTuple):
    """What tells a player how to show the samples."""

    matrix: int
    range: int
    primaries: int
    transfer: int

    @classmethod
    def of(cls, frame: Any) -> "ColourTags":
        return cls(frame.colorspace, frame.color_range, frame.color_primaries, frame.color_trc)

    @property
    def are_defaults(self) -> bool:
        """Whether a player would show YUV samples alike without these tags."""
        return self.matrix in ASSUMED and self.primaries == self.transfer == UNSPECIFIED and self.range != FULL

    def put_on(self, target: Any) -> None:
        """Tag a frame or an encoder."""
        target.colorspace = self.matrix
        target.color_range = self.range
        target.color_primaries = self.primaries
        target.color_trc = self.transfer


def is_deep(pixel_format: str) -> bool:
    """Whether it has over 8 bits a sample."""
    return av.VideoFormat(pixel_format).components[0].bits > 8


def is_yuv(pixel_format: str) -> bool:
    described = av.VideoFormat(pixel_format)
    return len(described.components) >= 3 and not described.is_rgb


def is_grey(pixel_format: str) -> bool:
    described = av.VideoFormat(pixel_format)
    return len(described.components) < 3 and not described.has_palette


def _without_siting(frame: Any) -> Any:
    """A copy of a YUV frame that does not say where its chroma samples lie, since PyAV cannot change that tag.

    H.264 puts them on the left of their two pixels, and libswscale would then give the right pixel the next sample.
    """
    copy = av.VideoFrame(frame.width, frame.height, frame.format.name)
    for source, target in zip(frame.planes, copy.planes, strict=True):
        if source.line_size < 0:  # raw video that is stored from the bottom up, and has no such tag
            return frame
        length = min(source.line_size, target.line_size)
        given, made = (np.frombuffer(plane, np.uint8).reshape(plane.height, -1) for plane in (source, target))
        made[:, :length] = given[:, :length]
    ColourTags.of(frame).put_on(copy)
    return copy


class VideoPixels:
    """Converts frames one way or the other. It keeps libswscale's tables from one frame to the next."""

    def __init__(self) -> None:
        self._reformatter = VideoReformatter()

    def rgb(self, frame: Any, keeps_depth: bool) -> Array:
        """(h, w, 3) bytes. With `keeps_depth`, a deeper frame gives floats on the same scale."""
        as_floats = keeps_depth and is_deep(frame.format.name)
        if is_yuv(frame.format.name):
            frame = _without_siting(frame)
        if frame.colorspace not in CONVERTIBLE:
            frame.colorspace = UNSPECIFIED
        if as_floats and is_grey(frame.format.name):  # by way of RGB, libswscale would change the values
            samples = np.dstack([self._reformatter.reformat(frame, format="gray16le").to_ndarray()] * 3)
        else:
            target = "rgb48le" if as_floats else "rgb24"
            samples = self._reformatter.reformat(
                frame, format=target, src_color_range=frame.color_range, interpolation=_REPEATING
            ).to_ndarray()
        return samples / np.float32(_PER_LEVEL) if as_floats else np.ascontiguousarray(samples)

    def frame(self, rgb: Array, pixel_format: str, colours: ColourTags) -> Any:
        """PyAV's frame of what `rgb` gave."""
        if rgb.dtype == np.uint8:
            frame = av.VideoFrame.from_ndarray(rgb, "rgb24")
        else:
            words = np.rint(rgb.clip(0, 255) * _PER_LEVEL).astype(np.uint16)
            if is_grey(pixel_format):
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(words[..., 1]), "gray16le")
            else:
                frame = av.VideoFrame.from_ndarray(words, "rgb48le")
        frame.colorspace = colours.matrix if colours.matrix in CONVERTIBLE else UNSPECIFIED  # the new frame inherits it
        frame = self._reformatter.reformat(
            frame, format=pixel_format, dst_color_range=colours.range, interpolation=_AVERAGING
        )
        colours.put_on(frame)
        return frame
