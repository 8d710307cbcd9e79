"""All that a run of `imreg align` depends on, and the fingerprints that say whether that has changed."""

import hashlib
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path

from imreg.errors import InputError
from imreg.files.atomic import digest, seen_from
from imreg.images.picture import Picture
from imreg.images.reading import masked
from imreg.images.warp import PLAIN, Sampling
from imreg.results.records import restorable_record
from imreg.results.registration import Registration
from imreg.search.options import Options
from imreg.sequences.following import OUT_OF_VIEW
from imreg.sequences.inputs import Frames
from imreg.sequences.journal import Entry

_LATER_OPTIONS = "min_score", "color", "scales", "angles", "mirror", "exact"
_preparing = threading.Lock()
_prepared: dict[str, Picture] = {}


@dataclass(frozen=True)
class Plan:
    """Paths are absolute.

    Attributes:
        reference, number: the sequence that holds the reference, and the reference's frame number in it.
        smooth: the frames on each side over which the camera's path is smoothed; 0 locks it to the reference.
        writes: whether each image gets an output.
        setting: a string that identifies everything a match depends on, other than the image itself.
    """

    reference: Frames
    number: int
    folder: Path
    options: Options
    sampling: Sampling = PLAIN
    crop: bool = False
    smooth: int = 0
    writes: bool = True
    setting: str = field(init=False)

    def __post_init__(self) -> None:
        options = replace(
            self.options,
            template_mask=_absolute(self.options.template_mask),
            scene_mask=_absolute(self.options.scene_mask),
        )
        object.__setattr__(self, "options", options)
        object.__setattr__(self, "setting", self._setting())

    def _setting(self) -> str:
        """Journals hold digests of this text, so its form must never change."""
        options = self.options
        contents = [digest(path) for path in (self.reference_path, *self.masks)]
        has_masks = [options.template_mask is not None, options.scene_mask is not None]
        first = repr((contents, (options.matcher, options.model, options.effort, options.geometry_only, has_masks)))
        later = self._later_choices()
        return first + repr(later) if later else first

    def _later_choices(self) -> dict[str, object]:
        """A choice at its default adds nothing, so that the fingerprints from before it existed still hold."""
        choices = {}
        for name in _LATER_OPTIONS:
            if getattr(self.options, name) != getattr(Options, name):
                choices[name] = getattr(self.options, name)
        if self.options.start is not None:
            choices["initial"] = self.options.start.tolist()
        if self.reference.channel is not None:
            choices["channel"] = self.reference.channel
        if self.number:
            choices["frame"] = self.number
        if self.smooth:
            choices["smooth"] = self.smooth
        return choices

    @property
    def reference_path(self) -> Path:
        return self.reference.path(self.number)

    @property
    def masks(self) -> list[Path]:
        return [mask for mask in (self.options.template_mask, self.options.scene_mask) if isinstance(mask, Path)]

    def reference_picture(self) -> Picture:
        """Read once in each process. The setting changes with the file, so a worker never serves a stale one."""
        with _preparing:
            if (key := self.setting + str(self.reference_path)) not in _prepared:
                _prepared.clear()
                with self.reference.reading():
                    _prepared[key] = masked(self.reference.picture(self.number), self.options.scene_mask)
            return _prepared[key]

    def fingerprint(self, image: Path) -> str | None:
        """None if the file cannot be read."""
        try:
            return hashlib.sha256((self.setting + digest(image)).encode()).hexdigest()
        except InputError:
            return None

    def paths(self, image: Path) -> Entry:
        return {"image": str(image), "reference": str(self.reference_path), "source": seen_from(self.folder, image)}

    def entry(self, image: Path, fingerprint: str | None, result: Registration, notes: tuple[str, ...] = ()) -> Entry:
        """A journal's line, as yet with no output."""
        entry = self.paths(image) | {"output": None, "fingerprint": fingerprint} | restorable_record(result)
        return entry | {"warnings": [*notes, *result.warnings]}

    def failure(self, image: Path, error: str) -> Entry:
        return self.entry(image, None, Registration(error)) | {"error": error}


def _absolute(mask: object) -> Path | None:
    return Path(mask).absolute() if isinstance(mask, str | Path) else None


def outcome_of(entry: Entry) -> str:
    if not entry["found"]:
        return "unreadable" if "error" in entry else "not found"
    return "out of view" if OUT_OF_VIEW in entry.get("warnings", ()) else "aligned"
