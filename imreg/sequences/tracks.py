"""Following a sequence for the journal, with the help of workers.

Each frame starts from the one before, so the work is serial. To share it out, frames go in runs, and a worker follows
its run from scratch, against the reference. The main process follows the run's first frame from the true state, and
accepts the worker's run if the two answers agree. Otherwise, as when the view has drifted off the reference, it follows
the whole run itself.

Runs start at fixed frames, and each from the state that the entries before it record. So the results depend neither on
the number of workers nor on where an earlier process was stopped.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np

from imreg.arrays import lengths
from imreg.errors import InputError
from imreg.images.picture import Picture
from imreg.images.reading import masked
from imreg.jobs import run_jobs
from imreg.results.parts import alignment_of
from imreg.results.saved import restored
from imreg.sequences.following import Anchor, Follower, legs, reference_picture
from imreg.sequences.inputs import Frames
from imreg.sequences.journal import Entry
from imreg.sequences.plan import Plan
from imreg.sequences.smoothing import steadied
from imreg.threads import ahead

RUN = 32  # frames
SAME = 1.0  # pixels; two answers agree if their corners are closer than this


@dataclass(frozen=True)
class Track:
    """A sequence, and the fingerprint that all frames share if it is one file."""

    plan: Plan
    frames: Frames
    shared: str | None

    @property
    def own_reference(self) -> int | None:
        """The reference's number, if it is one of these frames."""
        if self.plan.reference_path not in self.frames.paths:
            return None
        return self.plan.number if self.frames.stack else self.frames.paths.index(self.plan.reference_path)

    def fingerprint(self, index: int) -> str | None:
        return self.shared or self.plan.fingerprint(self.frames.path(index))

    def follower(self, done: dict[int, Entry], before: range = range(0)) -> Follower:
        """The follower as it stood after the `done` entries of one leg, ignoring those of the frames in `before`."""
        plan, number = self.plan, self.own_reference
        follower = Follower.starting(
            plan.options, reference_picture(plan.reference_picture(), plan.options, number), number
        )

        def anchor(index: int | None) -> Anchor:
            if index is None or index == number:
                return follower.reference
            picture = masked(self.frames.picture(index), plan.options.template_mask)
            return Anchor(index, picture, alignment_of(restored(done[index], done[index]["image"])))

        found = (entry for entry in reversed(done.values()) if entry["found"] and entry["frame"] not in before)
        if (last := next(found, None)) is not None:
            follower.key = anchor(last.get("key_frame"))
            follower.last = anchor(last["frame"])
            follower.level = last["agreement"]
        return follower

    def entry(self, follower: Follower, index: int) -> Entry:
        """An image that cannot be read is passed over. A stack cannot be written without a page, so there it raises."""
        path = self.frames.path(index)
        fingerprint = self.fingerprint(index)
        try:
            picture = masked(self.frames.picture(index), self.plan.options.template_mask)
        except InputError as error:
            if self.frames.stack:
                raise
            return self.plan.failure(path, str(error)) | {"fingerprint": fingerprint, "frame": index}
        entry = self.plan.entry(path, fingerprint, follower.follow(index, picture), picture.raster.notes)
        key = None if follower.key is follower.reference else follower.key.number
        return entry | {"frame": index, "key_frame": key, "agreement": follower.level}


def followed(
    track: Track, earlier: dict[int, Entry], jobs: int, scheduler: str | None
) -> Iterator[tuple[list[Entry], bool]]:
    """Runs of entries, and whether they are new. An earlier entry holds if all that came before it do."""

    def holds(leg: range, index: int) -> bool:
        entry = earlier.get(index, {})
        if entry.get("frame") != index or entry["fingerprint"] is None:
            return False
        if entry["fingerprint"] != track.fingerprint(index):
            return False
        key = entry.get("key_frame")
        is_anchored = key is None or (key in leg[: leg.index(index)] and earlier[key]["found"])
        return not entry["found"] or (is_anchored and "agreement" in entry)

    for leg in legs(len(track.frames), track.own_reference):
        done = {index: earlier[index] for index in takewhile(partial(holds, leg), leg)}
        yield list(done.values()), False
        starts = range(len(done) // RUN * RUN, len(leg), RUN) if len(done) < len(leg) else ()
        runs = [leg[start : start + RUN] for start in starts]
        later = [run for run in runs if run[0] != leg[0]]
        guesses = run_jobs(
            _from_scratch, ((track, run) for run in later), min(jobs, max(len(later), 1)), scheduler, lambda job: []
        )
        with track.frames.reading():
            for run in runs:
                follower = track.follower(done, before=run)
                guessed = next(guesses) if run[0] != leg[0] else []
                entries = [track.entry(follower, run[0])]
                if guessed and _agree(entries[0], guessed[0]):
                    entries += guessed[1:]
                else:
                    entries += [track.entry(follower, index) for index in run[1:]]
                new = {entry["frame"]: entry for entry in entries if entry["frame"] not in done}
                done |= new
                yield list(new.values()), True


def smoothed(
    track: Track, earlier: dict[int, Entry], advance: Callable[[], None]
) -> Iterator[tuple[list[Entry], bool]]:
    """As `followed`, for `--smooth`. Each entry depends on its neighbours, so all share one fingerprint."""
    plan, frames = track.plan, track.frames
    failures: dict[int, str] = {}
    notes: dict[int, tuple[str, ...]] = {}
    shared = track.shared or hashlib.sha256(repr(list(map(plan.fingerprint, frames.paths))).encode()).hexdigest()

    def picture(index: int) -> Picture | None:
        try:
            read = masked(frames.picture(index), plan.options.template_mask)
        except InputError as error:
            if frames.stack:
                raise
            failures[index] = str(error)
            return None
        advance()
        notes[index] = read.raster.notes
        return read

    def entry(index: int) -> Entry:
        if index in failures:
            return plan.failure(frames.path(index), failures[index]) | {"fingerprint": shared, "frame": index}
        return plan.entry(frames.path(index), shared, results[index], notes[index]) | {"frame": index}

    done = list(takewhile(lambda index: earlier.get(index, {}).get("fingerprint") == shared, range(len(frames))))
    yield [earlier[index] for index in done], False
    if len(done) < len(frames):
        with frames.reading(), closing(ahead(map(picture, range(len(frames))))) as pictures:
            results = steadied(pictures, plan.options, plan.smooth)
        yield [entry(index) for index in range(len(done), len(frames))], True


def _from_scratch(job: tuple[Track, range]) -> list[Entry]:
    """Follow a run with no earlier state. Returns no entries unless a quick search finds its first frame."""
    track, run = job
    track = replace(track, frames=replace(track.frames, stack=copy(track.frames.stack)))  # a file handle of its own
    with track.frames.reading():
        follower = track.follower({})
        follower.options = replace(follower.options, effort="quick")
        first = track.entry(follower, run[0])
        follower.options = track.plan.options
        return [first, *(track.entry(follower, index) for index in run[1:])] if first["found"] else []


def _agree(entry: Entry, other: Entry) -> bool:
    is_direct = entry["found"] and entry["key_frame"] is None
    return is_direct and bool(lengths(np.subtract(entry["corners"], other["corners"])).max() < SAME)
