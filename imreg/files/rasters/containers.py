"""Whether a video's file ends where its container says that it does. FFmpeg reads a cut one without complaint."""

import struct
from collections.abc import Callable
from pathlib import Path

_PACKETS = {0: 188, 4: 192}  # the packet size of an MPEG transport stream, by the offset of its sync byte
_THREE_PACKETS = 600  # bytes
_HEADER = 32  # bytes, which hold the length of any container's part
_UNKNOWN = 0xFFFFFFFF
_PACK = 0xBA  # the start code of a program stream's pack header; those of its packets are higher


def is_cut_short(path: Path) -> bool:
    """Whether the file is truncated. A container's parts state their lengths, and the last must end within the file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_THREE_PACKETS)
        for start, packet in _PACKETS.items():
            if head[start::packet][:3] == b"GGG":
                return size % packet != 0
        known = (walk for signature, walk in _WALKS.items() if head.startswith(signature))
        length_of = next(known, _box)
        place = 0
        while place < size:
            file.seek(place)
            length = length_of(file.read(_HEADER).ljust(_HEADER, b"\0"))
            if not length:  # it is unknown, or padding follows
                return False
            place += length
    return place > size


def _box(head: bytes) -> int:
    """The length of an MP4 or QuickTime box."""
    length, kind, long = struct.unpack_from(">I4sQ", head)
    if not kind.isalnum():
        return 0
    return int(long if length == 1 else length)  # 1 says that a 64-bit length follows


def _chunk(head: bytes) -> int:
    """The length of an AVI chunk. A list of unknown length gives that of its header, so that the walk enters it."""
    kind, length = struct.unpack_from("<4sI", head)
    if kind in (b"RIFF", b"LIST") and length in (0, _UNKNOWN):
        return 12
    return 8 + length + length % 2 if kind.isalnum() else 0


def _element(head: bytes) -> int:
    """The length of a Matroska or WebM element, or of its header alone if its length is unknown.

    In this format a number's leading zero bits give its width in bytes.
    """
    start = 9 - head[0].bit_length()
    width = 9 - head[start].bit_length()
    if start > 4 or width > 8:
        return 0
    unknown = 2 ** (7 * width) - 1
    length = int.from_bytes(head[start : start + width]) & unknown
    return start + width + (0 if length == unknown else length)


def _object(head: bytes) -> int:
    """The length of an ASF object."""
    return int(struct.unpack_from("<Q", head, 16)[0])


def _tag(head: bytes) -> int:
    """The length of a Flash video's header or tag."""
    if head.startswith(b"FLV"):
        return 13
    is_tag = head[0] & 31 in (8, 9, 18)  # sound, video or a script
    return 15 + int.from_bytes(head[1:4]) if is_tag else 0


def _packet(head: bytes) -> int:
    """The length of a pack header (MPEG-1 or MPEG-2) or a packet in a program stream; 0 at the end code."""
    if not head.startswith(b"\0\0\1") or head[3] < _PACK:
        return 0
    if head[3] != _PACK:
        return 6 + int.from_bytes(head[4:6])
    is_mpeg2 = head[4] >> 6 == 1
    stuffing = head[13] & 7
    return 14 + stuffing if is_mpeg2 else 12


_WALKS: dict[bytes, Callable[[bytes], int]] = {
    b"RIFF": _chunk,
    b"\x1aE\xdf\xa3": _element,
    b"0&\xb2u": _object,
    b"FLV": _tag,
    b"\0\0\1\xba": _packet,
}
