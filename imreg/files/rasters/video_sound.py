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
        self._source = stream
        self._clock = StreamClock(start, stream.time_base)
        self._is_copied = codec == CODEC or (is_same_kind and codec in output.supported_codecs)
        if self._is_copied:
            self._target = output.add_stream_from_template(stream)
        else:
            rate = stream.sample_rate if stream.sample_rate in av.Codec(CODEC, "w").audio_rates else SAMPLE_RATE
            channels = stream.layout.nb_channels
            self._target = output.add_stream(CODEC, rate, layout=f"{channels}c", bit_rate=BIT_RATE * channels)
        self._target.metadata.update(stream.metadata)

    def converted(self, packet: Any) -> list[Any]:
        """The output's packets for one of the source's."""
        packet.pts = packet.dts = self._clock.time_of(packet.pts, packet.duration or 0)
        if self._is_copied:
            packet.stream = self._target
            return [packet]
        try:
            return self._encoded(packet.decode())
        except av.InvalidDataError:  # a damaged packet leaves a gap
            return []

    def rest(self) -> list[Any]:
        """What the decoder and the encoder still hold."""
        return [] if self._is_copied else self._encoded([*self._source.decode(None), None])

    def _encoded(self, frames: list[Any]) -> list[Any]:
        return [packet for frame in frames for packet in self._target.encode(frame)]
