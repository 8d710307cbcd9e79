"""`imreg align`: warp many images into one reference's frame, resumably."""

import hashlib
import threading
from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from imreg._errors import InputError
from imreg.batches._jobs import run_jobs
from imreg.batches._journal import NAME, Entry, open_journal
from imreg.files._atomic import PARTIAL, check_outputs, write
from imreg.files._encode import SUFFIXES, encode
from imreg.registration._match import register
from imreg.registration._options import Options
from imreg.registration._prepared import PreparedImage, prepare
from imreg.registration._records import record
from imreg.registration._result import Registration

_LATER_OPTIONS = "min_score", "color", "scales", "angles", "mirror"
_preparing = threading.Lock()


@dataclass(frozen=True)
class _Job:
    image: Path
    output: Path
    reference: Path
    reference_mask: Path | None
    options: Options
    setting: str  # a digest of all but the image that the result depends on


def align(
    reference: Path, images: list[Path], folder: Path, options: Options, jobs: int, scheduler: str | None
) -> Generator[tuple[Entry, bool], None, None]:
    """Yield each image's journal entry, and whether it is new. Work that is still valid is not done again."""
    reference, images = reference.absolute(), list(dict.fromkeys(image.resolve() for image in images))
    masks = [
        Path(mask).absolute() if isinstance(mask, str | Path) else None
        for mask in (options.template_mask, options.scene_mask)
    ]
    options = replace(options, template_mask=masks[0], scene_mask=None)
    contents = [_digest(path) for path in (reference, *masks) if path]
    choices = options.matcher, options.model, options.effort, options.geometry_only, [bool(mask) for mask in masks]
    # An option at its default adds nothing, so that the fingerprints in a journal from before it existed still hold.
    later = {name: value for name in _LATER_OPTIONS if (value := getattr(options, name)) != getattr(Options, name)}
    setting = repr((contents, choices)) + (repr(later) if later else "")
    _reference(reference, masks[1], options.max_megapixels, setting)  # a bad reference ends the run before it starts
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; --out takes a folder")
    folder.mkdir(parents=True, exist_ok=True)
    inputs = [reference, *images, *masks]
    check_outputs([folder / NAME, *(folder / name for name in set(map(_plain_name, images)))], inputs)

    with open_journal(folder) as journal:
        names = _output_names(images, journal.latest)
        check_outputs([folder / name for name in names], inputs)
        todo = []
        for image, name in zip(images, names, strict=True):
            job, entry = (
                _Job(image, folder.absolute() / name, reference, masks[1], options, setting),
                journal.latest.get(str(image)),
            )
            if entry is not None and _still_holds(entry, job):
                yield entry, False
            else:
                todo.append(job)
        try:
            for job, entry in zip(
                todo, run_jobs(_align_one, todo, min(jobs, max(len(todo), 1)), scheduler), strict=True
            ):
                if not entry["found"] and "error" not in entry and journal.latest.get(entry["image"], {}).get("output"):
                    job.output.unlink(missing_ok=True)  # an earlier run's, and no longer true
                yield journal.append(entry), True
        finally:
            for leftover in folder.glob(f".*{PARTIAL}"):
                leftover.unlink(missing_ok=True)


def _align_one(job: _Job) -> Entry:
    entry: Entry = {"image": str(job.image), "reference": str(job.reference), "output": None, "fingerprint": None}
    with _preparing:
        reference = _reference(job.reference, job.reference_mask, job.options.max_megapixels, job.setting)
    try:
        fingerprint = _fingerprint(job)
        (result,) = register(job.image, reference, job.options)
        data = encode(result.warp()[0], job.output) if result else b""
    except InputError as error:
        return entry | record(Registration(str(error))) | {"error": str(error)}
    if result:
        write(job.output, data)
        entry |= {"output": job.output.name, "output_bytes": len(data)}
    return entry | {"fingerprint": fingerprint} | record(result)


@lru_cache(maxsize=1)
def _reference(path: Path, mask: Path | None, max_megapixels: float, setting: str) -> PreparedImage:
    """Prepared once in each process. `setting` changes with the file, so a worker never serves a stale one."""
    return prepare(path, mask=mask, max_megapixels=max_megapixels)


def _still_holds(entry: Entry, job: _Job) -> bool:
    try:
        has_output = not entry["found"] or job.output.stat().st_size == entry.get("output_bytes")
        return has_output and entry["fingerprint"] == _fingerprint(job)
    except (OSError, InputError):
        return False


def _fingerprint(job: _Job) -> str:
    return hashlib.sha256((job.setting + _digest(job.image)).encode()).hexdigest()


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _plain_name(image: Path) -> str:
    return image.name if image.suffix.lower() in SUFFIXES else f"{image.name}.tif"


def _output_names(images: list[Path], earlier: dict[str, Entry]) -> list[str]:
    """Each image keeps its name, or the one it had before. Where two would share one, a digest of the path is added."""
    owned = {image: entry["output"] for image, entry in earlier.items() if entry["output"]}
    wanted = [*owned.values(), *(_plain_name(image) for image in images if str(image) not in owned)]
    uses, names = Counter(name.casefold() for name in wanted), []
    for image in images:
        name = Path(_plain_name(image))
        if uses[name.name.casefold()] > 1:
            name = name.with_stem(f"{name.stem}-{hashlib.sha256(bytes(image)).hexdigest()[:8]}")
        names.append(owned.get(str(image), name.name))
    return names
