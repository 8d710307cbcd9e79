"""Carrying a video's sound over into its output."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from imreg.files.rasters.video_frames import StreamClock

CODEC = "aac"  # which every container that imreg writes can hold
SAMPLE_RATE = 48_000  # for sound at a rate that AAC does not have
BIT_RATE = 96_000  # for each channel


def sound_packets(source: Any, output: Any, start: Fraction, is_same_kind: bool) -> Iterator[Any]:
    """Add the source container's sound tracks to the output, and return their packets in the order of time.

    A track is copied as it is into a file of the same kind, and so is AAC into any. Others are encoded as AAC.
    """
    tracks = {
        stream.index: _SoundTrack(stream, output, start, is_same_kind)
        for stream in source.streams.audio
        if stream.codec_context is not None and stream.sample_rate
    }
    return _packets(source, tracks)


def _packets(source: Any, tracks: dict[int, "_SoundTrack"]) -> Iterator[Any]:
    if not tracks:
        return
    for packet in source.demux([source.streams[index] for index in tracks]):
        if packet.size:
            yield from tracks[packet.stream.index].converted(packet)
    for track in tracks.values():
        yield from track.rest()


class _SoundTrack:
    def __init__(self, stream: Any, output: Any, start: Fraction, is_same_kind: bool):
        codec = stream.codec_context.name
        self._clock = StreamClock(start, stream.time_base)
        self._resampler: Any = None
        self._form: tuple[str, str, int] | None = None  # of the samples that the resampler takes
        self._is_copied = codec == CODEC or (is_same_kind and codec in output.supported_codecs)
        if self._is_copied:
            self._target = output.add_stream_from_template(stream)
        else:
            rate = stream.sample_rate if stream.sample_rate in av.Codec(CODEC, "w").audio_rates else SAMPLE_RATE
            channels = stream.layout.nb_channels
            self._target = output.add_stream(CODEC, rate, layout=f"{channels}c", bit_rate=BIT_RATE * channels)
        self._target.metadata.update(stream.metadata)
        self._target.disposition = stream.disposition.value  # which says, among several tracks, which one plays

    def converted(self, packet: Any) -> list[Any]:
        """The output's packets for one of the source's."""
        packet.pts = packet.dts = self._clock.time_of(packet.pts, packet.duration or 0)
        if self._is_copied:
            packet.stream = self._target
            return [packet]
        try:
            frames = packet.decode()
        except av.FFmpegError:  # a damaged packet leaves a gap
            return []
        return [encoded for frame in frames for encoded in self._encoded(frame)]

    def rest(self) -> list[Any]:
        """What the encoder still holds."""
        return [] if self._is_copied else self._target.encode(None)

    def _encoded(self, frame: Any) -> list[Any]:
        """A broadcast may change its channels or its rate midway, which neither an encoder nor a resampler takes."""
        target = self._target
        form = frame.format.name, frame.layout.name, frame.sample_rate
        if form != self._form:
            self._form = form
            self._resampler = av.AudioResampler(target.format, target.layout, target.sample_rate)
        return [packet for part in self._resampler.resample(frame) for packet in target.encode(part)]
