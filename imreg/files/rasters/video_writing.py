"""Encoding moved frames as a video like the one that they came from."""

import errno
import heapq
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.codec.codec import find_best_pix_fmt_of_list

from imreg.arrays import Array
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.video_colours import (
    BT601,
    FULL,
    IDENTITY,
    LIMITED,
    UNSPECIFIED,
    ColourTags,
    VideoPixels,
    is_deep,
    is_yuv,
)
from imreg.files.rasters.video_frames import Footage, opened
from imreg.files.rasters.video_sound import sound_packets

MUXERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".avi": "avi", ".mkv": "matroska"}
_MUXER_OPTIONS = {
    "fflags": "+bitexact",  # no random identifier, so that a second run gives the same file
    "movflags": "+write_colr",  # even if only some of the colour tags are known
}
_VP9 = {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0", "row-mt": "1", "crf": "14", "b": "0"}
_H264 = {"preset": "superfast", "crf": "16", "bf": "0"}  # AVI cannot hold frames out of their order
_LOSSLESS_H264 = {"preset": "superfast", "qp": "0", "bf": "0"}
_JPEG = {"qmin": "2", "qmax": "2"}
_ANY_SIZE = "png", "ffv1"  # for the other encoders an odd side gains a black line


class VideoEncoding(NamedTuple):
    """An encoder of FFmpeg's, with its settings."""

    encoder: str
    pixel_format: str
    options: dict[str, str]
    is_lossless: bool = False


def encoding_for(footage: Footage, suffix: str) -> VideoEncoding:
    """MP4 is for browsers. In the other containers a lossless video stays lossless."""
    if footage.is_lossless and MUXERS[suffix] != "mp4":
        return _lossless(footage, suffix)
    if is_deep(footage.pixel_format):  # PyAV's wheels encode VP9 in 8 bits only
        return VideoEncoding("libx264", "yuv420p10le", _H264)
    if suffix == ".mp4":
        return VideoEncoding("libvpx-vp9", "yuv420p", _VP9)
    if footage.codec == "mjpeg" and suffix in (".avi", ".mkv"):  # programs such as ImageJ read little else
        return VideoEncoding("mjpeg", "yuvj420p", _JPEG)
    return VideoEncoding("libx264", "yuv420p", _H264)


def _lossless(footage: Footage, suffix: str) -> VideoEncoding:
    """FFV1 leaves its tags to the container. AVI has none for colours, and PyAV sets none for the pixels' aspect."""
    has_colour_tags = is_yuv(footage.pixel_format) and not footage.colours.are_defaults
    options = {}
    if suffix == ".mov":
        encoder = "png"
    elif footage.pixel_aspect != 1 or (suffix == ".avi" and has_colour_tags):
        encoder = "libx264" if is_yuv(footage.pixel_format) else "libx264rgb"
        options = _LOSSLESS_H264
    else:
        encoder = "ffv1"
    formats = [each for each in av.Codec(encoder, "w").video_formats if _is_plain(each)]
    return VideoEncoding(encoder, find_best_pix_fmt_of_list(formats, footage.pixel_format)[0].name, options, True)


def _is_plain(pixel_format: Any) -> bool:
    """Whether it has neither a palette, which lacks the colours that interpolation makes, nor alpha."""
    return not pixel_format.has_palette and not any(component.is_alpha for component in pixel_format.components)


def timing_for(footage: Footage, suffix: str) -> tuple[Array, Fraction]:
    """The output's times and their unit. AVI has a slot for each unit of time, so there it is one frame's duration."""
    if suffix != ".avi":
        return footage.times, footage.time_base
    slots = np.rint(footage.times * float(footage.time_base * footage.rate)).astype(np.int64)
    numbers = np.arange(len(slots))
    return np.maximum.accumulate(slots - numbers) + numbers, 1 / footage.rate  # no two frames share a slot


def write_video(path: Path, planes: Iterator[Raster], source: Path, footage: Footage) -> None:
    """Write one plane for each frame of `source`, with that file's sound and metadata."""
    suffix = path.suffix.lower()
    first = next(planes)
    try:
        with (
            opened(source) as original,
            av.open(str(path.absolute()), "w", MUXERS[suffix], container_options=_MUXER_OPTIONS) as output,
        ):
            output.metadata.update(original.metadata)
            stream = _picture_stream(output, first, footage, suffix)
            sound = sound_packets(original, output, footage.start, is_same_kind=suffix == source.suffix.lower())
            output.start_encoding()
            pictures = _picture_packets(stream, chain([first], planes), *timing_for(footage, suffix))
            for packet in heapq.merge(pictures, sound, key=lambda packet: packet.pts * packet.time_base):
                output.mux(packet)
    except av.FFmpegError as error:  # its own codes are not the system's
        raise OSError(error.errno if error.errno in errno.errorcode else errno.EIO, error.strerror) from None


def _picture_stream(output: Any, first: Raster, footage: Footage, suffix: str) -> Any:
    encoding = encoding_for(footage, suffix)
    time_base = timing_for(footage, suffix)[1]
    stream = output.add_stream(encoding.encoder, footage.rate, encoding.options)
    stream.time_base = time_base
    encoder = stream.codec_context
    encoder.time_base = time_base
    step = 1 if encoding.encoder in _ANY_SIZE else 2
    encoder.height, encoder.width = (side + side % step for side in first.extent.shape)
    encoder.pix_fmt = encoding.pixel_format
    encoder.sample_aspect_ratio = first.pixel_aspect
    _colours_for(footage, encoding).put_on(encoder)
    return stream


def _colours_for(footage: Footage, encoding: VideoEncoding) -> ColourTags:
    """The source's tags. The matrix and the range change only between YUV and RGB or grey, where they have to."""
    if not is_yuv(encoding.pixel_format):
        is_rgb = av.VideoFormat(encoding.pixel_format).is_rgb
        return footage.colours._replace(matrix=IDENTITY if is_rgb else UNSPECIFIED, range=FULL)
    if not is_yuv(footage.pixel_format):
        return footage.colours._replace(matrix=BT601, range=FULL if encoding.encoder == "mjpeg" else LIMITED)
    return footage.colours


def _picture_packets(stream: Any, planes: Iterator[Raster], times: Array, time_base: Fraction) -> Iterator[Any]:
    encoder = stream.codec_context
    pixels = VideoPixels()

    def frame_of(plane: Raster, time: int) -> Any:
        height, width = plane.extent.shape
        padded = np.pad(plane.samples, [(0, encoder.height - height), (0, encoder.width - width), (0, 0)])
        frame = pixels.frame(padded, encoder.pix_fmt, ColourTags.of(encoder))
        frame.pts = time
        frame.time_base = time_base
        return frame

    frames = chain(map(frame_of, planes, times.tolist()), [None])  # None flushes the encoder
    packets = chain.from_iterable(map(stream.encode, frames))
    for packet, duration in zip(packets, np.diff(times).tolist(), strict=True):
        packet.duration = duration
        yield packet
