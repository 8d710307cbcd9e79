"""The outputs of `imreg align`.

Each is left under a hidden name, and gets its real one only once the journal has its entry. So wherever a run is
killed, every output in the folder is complete and known to the journal. No other file is ever replaced or removed.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from imreg.arrays import jacobians
from imreg.errors import InputError
from imreg.files.atomic import PARTIAL, atomic, digest, write
from imreg.files.rasters.decode import decode, naming
from imreg.files.rasters.grid import Extent
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.stack import Stack
from imreg.images.labels import BLENDED, NOT_BLENDED, for_resampling
from imreg.images.warp import PLAIN, Sampling
from imreg.results.alignment import Alignment
from imreg.results.parts import alignment_of
from imreg.results.saved import restored
from imreg.results.warping import Window, moved, moved_file, onto
from imreg.sequences.journal import NAME, Entry, Stamp, is_among, stamp_of
from imreg.sequences.plan import Plan
from imreg.sequences.shared_view import shared_window
from imreg.threads import ahead

LOOK = "crop", "interpolation", "fill"  # entry keys for how an output was rendered; each is absent at its default
EDITED = "it has been changed since imreg wrote it"


@dataclass(frozen=True)
class Output:
    """One file in the folder, every version of it that the journal knows, and the window of the reference it shows."""

    plan: Plan
    path: Path
    versions: frozenset[Stamp]
    window: Window | None = None

    @property
    def look(self) -> Entry:
        sampling = self.plan.sampling
        interpolation = None if sampling.interpolation == PLAIN.interpolation else sampling.interpolation
        values = self.window and list(self.window), interpolation, None if sampling.fill is None else str(sampling.fill)
        return {key: value for key, value in zip(LOOK, values, strict=True) if value is not None}

    @property
    def is_edited(self) -> bool:
        return self.path.exists() and not is_among(self.path, self.versions)

    def is_as(self, entry: Entry) -> bool:
        """Whether the entry's file was made as it would be now, and is there, though the user may have edited it."""
        if "output_bytes" not in entry or {key: entry[key] for key in LOOK if key in entry} != self.look:
            return False
        if is_among(self.path, {stamp_of(entry)}):
            return True
        if is_edited := self.is_edited:
            warnings.warn(f"{self.path}: {EDITED}, and is left so; remove it to have it made again", stacklevel=2)
        return is_edited

    def check_replaceable(self) -> None:
        if self.is_edited:
            raise InputError(f"{self.path}: {EDITED}, and will not be overwritten; move it away, or use another --out")

    def of_image(self, entry: Entry, raster: Raster | None = None) -> Entry:
        """Stage the image that an entry places, and return the entry that records it."""
        self.check_replaceable()
        raster = raster or decode(Path(entry["image"]), entry["image"], self.plan.options.max_megapixels)
        check_fill(self.plan.sampling, raster, entry["image"])
        data, notes = moved_file(raster, [self._placement(entry, raster.extent)], self.plan.sampling, self.path)
        write(hidden := staged(self.path.parent, entry | {"output": self.path.name}), data, known_as=self.path)
        return self._recording(entry, hidden, notes)

    def of_stack(self, stack: Stack, entries: dict[int, Entry], last: Entry, advance: Callable[[], None]) -> Entry:
        """The same for a stack, given each frame's entry. The `last` one records it."""
        self.check_replaceable()
        hidden = staged(self.path.parent, last | {"output": self.path.name})
        with atomic(hidden, known_as=self.path) as temporary:
            notes = write_stack(
                stack, lambda index, own: self._placement(entries[index], own), self.plan.sampling, temporary, advance
            )
        return self._recording(last, hidden, notes)

    def _placement(self, entry: Entry, own: Extent) -> Alignment:
        scene = self.plan.reference_picture().raster.extent
        scene = Extent(scene.shape, scene.grid.unplaced) if self.plan.smooth else scene  # the view keeps moving
        return onto(placement(entry, own, scene), self.window)

    def _recording(self, entry: Entry, file: Path, notes: tuple[str, ...]) -> Entry:
        kept = {key: value for key, value in entry.items() if key not in LOOK}
        earlier = [warning for warning in entry.get("warnings", ()) if not warning.endswith((BLENDED, NOT_BLENDED))]
        kept["warnings"] = [*earlier, *(f"{entry['image']} {note}" for note in notes)]
        stamp = {"output_bytes": file.stat().st_size, "output_sha256": digest(file)}
        return kept | {"output": self.path.name} | stamp | self.look


def check_fill(sampling: Sampling, raster: Raster, name: object) -> None:
    if sampling.fill is not None:
        source = for_resampling(raster, sampling)[0]
        with naming(name):
            sampling.ground(source)


def placement(entry: Entry, own: Extent, reference: Extent, journal: Path = Path(NAME)) -> Alignment:
    """The alignment that an entry records. An image that was not found stays where it is."""
    result = restored(entry, str(journal), reference)
    return alignment_of(result) if result else Alignment.unmoved(own, reference)


def common_window(plan: Plan, entries: Iterable[Entry], for_video: bool = False) -> Window | None:
    """What `--crop` keeps of the reference's frame; None without it."""
    if not plan.crop:
        return None
    scene = plan.reference_picture().raster.extent
    places = (placement(entry, scene, scene) for entry in entries if entry["found"])
    return shared_window(places, scene.shape, for_video)


def write_stack(
    stack: Stack,
    place: Callable[[int, Extent], Alignment],
    sampling: Sampling,
    path: Path,
    advance: Callable[[], None] = lambda: None,
) -> tuple[str, ...]:
    """Every plane, moved by `place(its frame's number, its extent)`. Returns warnings that follow the stack's name."""
    notes: dict[str, None] = {}

    def plane(index: int, raster: Raster) -> Raster:
        advance()
        source, own, more = for_resampling(raster, sampling)
        notes.update(dict.fromkeys(more))
        alignment = place(index, raster.extent)
        return replace(moved(source, alignment, own)[0], pixel_aspect=_aspect_after(raster, alignment))

    with stack, closing(ahead(plane(index, raster) for index, raster in stack.planes())) as planes:
        stack.write(path, planes)
    return tuple(notes)


def _aspect_after(raster: Raster, alignment: Alignment) -> Fraction:
    """The pixel aspect that shows the moved frame least distorted: its own, that turned on its side, or square.

    It changes only where the reference's pixels have another shape, so that the alignment stretches the frame.
    """
    own = raster.pixel_aspect
    if own == 1:
        return own
    centre = alignment.template_corners.mean(axis=0, keepdims=True)
    pixel_sides = np.diag([float(own), 1.0]) @ np.linalg.inv(jacobians(alignment.matrix, centre)[0])
    width, height = np.linalg.norm(pixel_sides, axis=0)
    return min(own, 1 / own, Fraction(1), key=lambda aspect: abs(np.log(float(aspect) * height / width)))


def staged(folder: Path, entry: Entry) -> Path:
    name = hashlib.sha256(ascii((entry["output"], entry["fingerprint"])).encode()).hexdigest()[:24]
    return folder / f".{name}{PARTIAL}"


def publish(folder: Path, entry: Entry, versions: set[Stamp]) -> None:
    """Give the entry's own staged file its name, unless the user has changed the one that is there."""
    if "output_bytes" in entry and entry["output"] and is_among(hidden := staged(folder, entry), {stamp_of(entry)}):
        path = folder / entry["output"]
        if not path.exists() or is_among(path, versions):
            hidden.replace(path)
