"""`imreg align`: warp many images into one reference's frame, resumably.

A job leaves its output under a hidden name, and it gets its real one only once the journal has the entry. So wherever
a run is killed, every output in the folder is one that the journal owns.
"""

import hashlib
import threading
import warnings
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from imreg._errors import InputError, is_out_of_memory
from imreg.batches._jobs import run_jobs
from imreg.batches._journal import NAME, Entry, Journal, open_journal
from imreg.batches._names import earlier_entries, located, output_names, plain_name, seen_from
from imreg.files._atomic import PARTIAL, check_outputs, write
from imreg.images._picture import Picture
from imreg.images._reading import read_picture
from imreg.registration._match import register
from imreg.registration._options import Options
from imreg.registration._output import warped_file
from imreg.registration._prepared import PreparedImage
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

    @property
    def paths(self) -> Entry:
        source = seen_from(self.output.parent, self.image)
        return {"image": str(self.image), "reference": str(self.reference), "source": source}


def align(
    reference: Path, images: list[Path], folder: Path, options: Options, jobs: int, scheduler: str | None
) -> Generator[tuple[Entry, bool], None, None]:
    """Yield each image's journal entry, and whether it is new. Work that is still valid is not done again."""
    reference, images = reference.absolute(), list(dict.fromkeys(map(located, images)))
    masks = [
        Path(mask).absolute() if isinstance(mask, str | Path) else None
        for mask in (options.template_mask, options.scene_mask)
    ]
    options, setting = replace(options, template_mask=masks[0], scene_mask=None), _setting(reference, masks, options)
    for note in _reference(reference, masks[1], options.max_megapixels, setting).raster.notes:  # a bad one ends it here
        warnings.warn(note, stacklevel=2)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; --out takes a folder")
    folder.mkdir(parents=True, exist_ok=True)
    inputs = [reference, *images, *masks]
    check_outputs([folder / NAME, *(folder / name for name in set(map(plain_name, images)))], inputs)

    with open_journal(folder) as journal:
        for entry in journal.latest.values():
            _publish(folder, entry)  # in case the last run was killed just before it
        earlier = earlier_entries(images, journal, lambda image: _fingerprint_if_readable(setting, image))
        names = output_names(images, journal, earlier)
        check_outputs([folder / name for name in names], inputs)
        todo = []
        for image, name in zip(images, names, strict=True):
            job = _Job(image, folder.absolute() / name, reference, masks[1], options, setting)
            before = earlier.get(image)
            if before is None or not _still_holds(before, job):
                todo.append(job)
            else:
                yield before if before["image"] == str(image) else journal.append(before | _moved(job, before)), False
        try:
            entries = run_jobs(_align_one, todo, min(jobs, max(len(todo), 1)), scheduler, _killed)
            for job, entry in zip(todo, entries, strict=True):
                yield _recorded(journal, job, entry, earlier.get(job.image)), True
        finally:
            for leftover in folder.glob(f".*{PARTIAL}"):
                leftover.unlink(missing_ok=True)


def _setting(reference: Path, masks: list[Path | None], options: Options) -> str:
    """An option at its default adds nothing, so that the fingerprints from before it existed still hold."""
    contents = [_digest(path) for path in (reference, *masks) if path]
    choices = options.matcher, options.model, options.effort, options.geometry_only, [bool(mask) for mask in masks]
    later = {name: value for name in _LATER_OPTIONS if (value := getattr(options, name)) != getattr(Options, name)}
    return repr((contents, choices)) + (repr(later) if later else "")


def _recorded(journal: Journal, job: _Job, entry: Entry, before: Entry | None) -> Entry:
    if before is not None and before["image"] in journal.outputs and "error" not in entry:
        job.output.unlink(missing_ok=True)  # an earlier run's, and no longer true
    entry = entry if before is None or before["image"] == entry["image"] else entry | _moved(job, before)
    size = journal.size
    try:
        return journal.append(entry)
    finally:
        if journal.size > size:  # also if Ctrl-C came while the line was being flushed
            _publish(job.output.parent, entry)


def _moved(job: _Job, before: Entry) -> Entry:
    return job.paths | {"moved_from": before["image"]}


def _staged(folder: Path, entry: Entry) -> Path:
    name = hashlib.sha256(ascii((entry["output"], entry["fingerprint"])).encode()).hexdigest()[:24]
    return folder / f".{name}{PARTIAL}"


def _publish(folder: Path, entry: Entry) -> None:
    if entry["output"] and _staged(folder, entry).exists():
        _staged(folder, entry).replace(folder / entry["output"])


def _align_one(job: _Job) -> Entry:
    try:
        with _preparing:
            reference = _reference(job.reference, job.reference_mask, job.options.max_megapixels, job.setting)
        fingerprint = _fingerprint(job.setting, job.image)
        picture = read_picture(job.image, max_megapixels=job.options.max_megapixels, warn=False)
        (result,) = register(PreparedImage(picture), PreparedImage(reference), job.options)
        data = warped_file([result], job.output) if result else b""
        entry = job.paths | {"output": job.output.name if result else None, "fingerprint": fingerprint}
        entry |= ({"output_bytes": len(data)} if result else {}) | record(result)
    except InputError as error:
        return _failed(job, str(error))
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        return _failed(job, f"{job.image}: out of memory")
    if result:
        write(_staged(job.output.parent, entry), data, known_as=job.output)
    return entry | {"warnings": [*picture.raster.notes, *result.warnings]}


def _failed(job: _Job, error: str) -> Entry:
    return job.paths | {"output": None, "fingerprint": None} | record(Registration(error)) | {"error": error}


def _killed(job: _Job) -> Entry:
    return _failed(job, f"{job.image}: its worker was killed, perhaps for want of memory")


@lru_cache(maxsize=1)
def _reference(path: Path, mask: Path | None, max_megapixels: float, setting: str) -> Picture:
    """Read once in each process. `setting` changes with the file, so a worker never serves a stale one."""
    return read_picture(path, "reference", mask, max_megapixels=max_megapixels, warn=False)


def _still_holds(entry: Entry, job: _Job) -> bool:
    has_output = not entry["found"] or (job.output.is_file() and job.output.stat().st_size == entry.get("output_bytes"))
    fingerprint = entry["fingerprint"]
    return has_output and fingerprint is not None and fingerprint == _fingerprint_if_readable(job.setting, job.image)


def _fingerprint_if_readable(setting: str, image: Path) -> str | None:
    try:
        return _fingerprint(setting, image)
    except InputError:
        return None


def _fingerprint(setting: str, image: Path) -> str:
    return hashlib.sha256((setting + _digest(image)).encode()).hexdigest()


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
