"""Many scenes against one saved index, as jobs that other processes can run."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.stored import Record
from imreg.index.answers import identified
from imreg.index.catalogue import Catalogue
from imreg.jobs import run_jobs
from imreg.results.parts import alignment_of
from imreg.results.records import record
from imreg.results.registration import Registration
from imreg.search.options import Options

KILLED = "its worker died, perhaps for want of memory"


class Sighting(NamedTuple):
    """What one scene showed. It holds no pixels.

    Attributes:
        records: one for each place, or one that says why there is none, with an `error` if the scene is unreadable.
        borders: the (n, 2) outline of each place.
    """

    scene: str
    records: list[Record]
    borders: list[Array]

    @property
    def found(self) -> list[Record]:
        return [entry for entry in self.records if entry["found"]]

    @property
    def error(self) -> str | None:
        return self.records[0].get("error")


def sightings(
    index: Path, scenes: list[str], options: Options, every_copy: bool, jobs: int, scheduler: str | None
) -> Generator[Sighting, None, None]:
    """Of each scene, in their order."""
    folder = Path() if scheduler is None else Path.cwd()  # a cluster's workers have their own current folders
    job = _Job(folder, index, index.stat().st_mtime_ns, options, every_copy)
    try:
        yield from run_jobs(job, scenes, min(jobs, len(scenes)), scheduler, lambda s: _failed(s, f"{s}: {KILLED}"))
    finally:
        _opened.cache_clear()


@dataclass(frozen=True)
class _Job:
    """Paths are relative to `folder`. The index's time of change tells a worker that it has an older one open."""

    folder: Path
    index: Path
    changed: int
    options: Options
    every_copy: bool

    def __call__(self, scene: str) -> Sighting:
        catalogue = _opened(self.folder / self.index, self.changed)
        try:
            results = identified(catalogue, self.folder / scene, self.options, self.every_copy)
        except InputError as error:
            return _failed(scene, str(error))
        borders = [alignment_of(result).border for result in results if result]
        return Sighting(scene, [_record(scene, result) for result in results], borders)


@lru_cache(maxsize=1)
def _opened(index: Path, changed: int) -> Catalogue:
    if not index.is_file():
        raise InputError(f"{index}: a worker cannot see it; save the templates with imreg index, on a shared disk")
    return Catalogue(index.open("rb"), str(index))


def _failed(scene: str, error: str) -> Sighting:
    return Sighting(scene, [_record(scene, Registration(error)) | {"error": error}], [])


def _record(scene: str, result: Registration) -> Record:
    return {"scene": scene, "name": result.name} | record(result)
