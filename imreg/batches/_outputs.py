"""The outputs of `imreg align`.

Each is left under a hidden name, and gets its real one only once the journal has its entry. So wherever a run is
killed, every output in the folder is one that the journal owns.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from imreg.batches._journal import Entry
from imreg.batches._plan import Plan
from imreg.files._atomic import PARTIAL, atomic, write
from imreg.files._decode import decode
from imreg.files._grid import Extent
from imreg.files._raster import Raster
from imreg.files._stack import Stack
from imreg.images._warp import PLAIN, Sampling
from imreg.registration._alignment import Alignment
from imreg.registration._parts import alignment_of
from imreg.registration._saved import restored
from imreg.registration._warping import Window, moved, moved_file, onto

LOOK = "crop", "interpolation", "fill"  # the keys that say how an output was made, unless it was in the usual way


@dataclass(frozen=True)
class Output:
    """One file in the folder, and the window of the reference that it shows."""

    plan: Plan
    path: Path
    window: Window | None = None

    @property
    def look(self) -> Entry:
        sampling = self.plan.sampling
        interpolation = None if sampling.interpolation == PLAIN.interpolation else sampling.interpolation
        values = self.window and list(self.window), interpolation, None if sampling.fill is None else str(sampling.fill)
        return {key: value for key, value in zip(LOOK, values, strict=True) if value is not None}

    def is_as(self, entry: Entry) -> bool:
        """Whether the file is the one that the entry records, and was made as it would be now."""
        is_there = self.path.is_file() and self.path.stat().st_size == entry.get("output_bytes")
        return is_there and {key: entry[key] for key in LOOK if key in entry} == self.look

    def of_image(self, entry: Entry, raster: Raster | None = None) -> Entry:
        """Stage the image that an entry places, and return the entry that records it."""
        raster = raster or decode(Path(entry["image"]), entry["image"], self.plan.options.max_megapixels)
        data = moved_file(raster, [self._placement(entry, raster.extent)], self.plan.sampling, self.path)
        write(staged(self.path.parent, entry | {"output": self.path.name}), data, known_as=self.path)
        return self._recording(entry, len(data))

    def of_stack(self, stack: Stack, entries: dict[int, Entry], last: Entry, advance: Callable[[], None]) -> Entry:
        """The same for a stack, given each frame's entry. The `last` one records it."""
        hidden = staged(self.path.parent, last | {"output": self.path.name})
        with atomic(hidden, known_as=self.path) as temporary:
            write_stack(
                stack, lambda index, own: self._placement(entries[index], own), self.plan.sampling, temporary, advance
            )
        return self._recording(last, hidden.stat().st_size)

    def _placement(self, entry: Entry, own: Extent) -> Alignment:
        return onto(placement(entry, own, self.plan.reference_picture().raster.extent), self.window)

    def _recording(self, entry: Entry, size: int) -> Entry:
        kept = {key: value for key, value in entry.items() if key not in LOOK}
        return kept | {"output": self.path.name, "output_bytes": size} | self.look


def placement(entry: Entry, own: Extent, reference: Extent) -> Alignment:
    """Where an entry puts its image. One that was not found stays where it is."""
    result = restored(entry, entry["image"], reference)
    return alignment_of(result) if result else Alignment.unmoved(own, reference)


def write_stack(
    stack: Stack,
    place: Callable[[int, Extent], Alignment],
    sampling: Sampling,
    path: Path,
    advance: Callable[[], None] = lambda: None,
) -> None:
    """Every plane, moved by `place(its frame's number, its extent)`."""

    def plane(index: int, raster: Raster) -> Raster:
        advance()
        return moved(raster, place(index, raster.extent), sampling)[0]

    with stack:
        stack.write(path, (plane(index, raster) for index, raster in stack.planes()))


def staged(folder: Path, entry: Entry) -> Path:
    name = hashlib.sha256(ascii((entry["output"], entry["fingerprint"])).encode()).hexdigest()[:24]
    return folder / f".{name}{PARTIAL}"


def publish(folder: Path, entry: Entry) -> None:
    if entry["output"] and staged(folder, entry).exists():
        staged(folder, entry).replace(folder / entry["output"])
