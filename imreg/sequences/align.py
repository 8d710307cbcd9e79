"""`imreg align`: warp images and sequences into one reference's frame, resumably."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from imreg.errors import InputError, is_out_of_memory
from imreg.files.atomic import PARTIAL, check_outputs
from imreg.files.rasters.stack import Stack, depth_warning
from imreg.jobs import run_jobs
from imreg.keypoints.prepared import PreparedImage
from imreg.results.warping import Window
from imreg.search.run import best_match
from imreg.sequences.inputs import Frames, Inputs
from imreg.sequences.journal import NAME, Entry, Journal, is_dropped, open_journal
from imreg.sequences.names import earlier_entries, output_names, plain_name
from imreg.sequences.outputs import Output, check_fill, common_window, publish
from imreg.sequences.plan import Plan
from imreg.sequences.tracks import RUN, Track, followed, smoothed
from imreg.threads import each

LEAVING = 2 / 3  # a warning is given once the overlap falls below this fraction of its greatest so far
LEAVES = (
    "the view is leaving the reference, so the outputs are losing their content; "
    "for a moving camera use --smooth FRAMES, and for one wide picture imreg stitch"
)


class _Item(NamedTuple):
    """An image's or a frame's entry, whether this run made it, and whether the journal has it as it is."""

    image: Path
    entry: Entry
    is_new: bool
    is_recorded: bool


def align(
    plan: Plan, inputs: Inputs, jobs: int, scheduler: str | None, advance: Callable[[str], None] = lambda step: None
) -> Generator[tuple[Entry, bool], None, None]:
    """Yield the journal's entry for each image and frame, and whether it is new. Valid work is not done again."""
    folder = plan.folder
    stacks = {f.stack.path: f.stack for f in inputs.sequences if f.stack is not None}
    plain = {image: plain_name(image, stacks.get(image)) for image in inputs.paths}
    notes: list[str] = []
    for path, stack in stacks.items():
        losses = stack.losses(Path(plain[path])) if plan.writes else ()
        notes += [f"{path} {note}" for note in (*stack.notes, *losses)]
    notes += filter(None, (depth_warning(stack, plan.reference.stack) for stack in stacks.values()))
    for note in *plan.reference_picture().raster.notes, *notes:  # an unreadable reference raises here
        warnings.warn(note, stacklevel=2)
    _check_fill(plan, inputs)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; --out takes a folder")
    folder.mkdir(parents=True, exist_ok=True)
    given = [*plan.reference.paths, *plain, *plan.masks]
    check_outputs([folder / NAME, *(folder / name for name in set(plain.values()))], given)

    with open_journal(folder) as journal:
        for entry in journal.latest.values():
            publish(folder, entry, journal.versions[entry["output"]])  # in case the last run was killed just before it
        earlier = earlier_entries(list(plain), journal, plan.fingerprint)
        names = output_names(plain, journal, earlier)
        check_outputs([folder / name for name in names.values()], given)
        run = _Run(plan, journal, names, earlier, stacks, advance)
        try:
            yield from run.finished(
                chain(
                    run.images(inputs.images, jobs, scheduler),
                    *(run.frames(frames, jobs, scheduler) for frames in inputs.sequences),
                )
            )
        finally:
            run.publish_last()
            for leftover in folder.glob(f".*{PARTIAL}*"):
                leftover.unlink(missing_ok=True)


def _check_fill(plan: Plan, inputs: Inputs) -> None:
    """Check the fill against the first image and each sequence, so that a mistyped one fails before any change."""
    if plan.sampling.fill is None:
        return
    firsts = [Frames((image,), None, None, plan.options.max_megapixels) for image in inputs.images[:1]]
    for frames in (*firsts, *inputs.sequences):
        try:
            with frames.reading():
                raster = replace(frames, channel=None).picture(0).raster
        except InputError:  # the run reports an unreadable image when it reaches it
            continue
        check_fill(plan.sampling, raster, frames.path(0))


@dataclass
class _Run:
    """First each entry is found, then its output is written. With `--crop` the outputs wait for all entries."""

    plan: Plan
    journal: Journal
    names: dict[Path, str]
    earlier: dict[Path, Entry]
    stacks: dict[Path, Stack]
    advance: Callable[[str], None]
    window: Window | None = None
    last: tuple[Entry, int] | None = None  # the latest entry, and the journal's size before it
    gathered: dict[Path, dict[int, Entry]] = field(default_factory=dict)  # the frames of each stack so far

    def images(self, images: list[Path], jobs: int, scheduler: str | None) -> Iterator[list[_Item]]:
        todo = []
        for image in images:
            before = self.earlier.get(image, {})
            output = self._output(image)
            fingerprint = None if "frame" in before else before.get("fingerprint")
            holds = fingerprint and fingerprint == self.plan.fingerprint(image)
            if holds:  # its output is made again if need be
                self.advance("aligning")
                yield [self._kept(image, before)]
            else:
                todo.append((image, output))
        entries = run_jobs(_align_one, todo, min(jobs, max(len(todo), 1)), scheduler, _killed)
        for (image, _), entry in zip(todo, entries, strict=True):
            self.advance("aligning")
            yield [_Item(image, entry, True, False)]

    def frames(self, frames: Frames, jobs: int, scheduler: str | None) -> Iterator[list[_Item]]:
        if frames.stack is None:
            earlier = {index: self.earlier[path] for index, path in enumerate(frames.paths) if path in self.earlier}
        else:
            earlier = self.journal.frames.get(self.earlier.get(frames.stack.path, {}).get("image", ""), {})
        track = Track(self.plan, frames, self.plan.fingerprint(frames.stack.path) if frames.stack else None)
        if self.plan.smooth:
            runs = smoothed(track, earlier, lambda: self.advance("following"))
        else:
            runs = _watched(followed(track, earlier, jobs, scheduler))
        try:
            for entries, is_new in runs:
                for start in range(0, len(entries), RUN):
                    run = [(frames.path(entry["frame"]), entry) for entry in entries[start : start + RUN]]
                    for _ in run:
                        self.advance("aligning")
                    yield [
                        _Item(path, entry, True, False) if is_new else self._kept(path, entry) for path, entry in run
                    ]
        except InputError as error:
            if frames.stack is None or frames.stack.path == self.plan.reference_path:
                raise
            yield [_Item(frames.stack.path, self.plan.failure(frames.stack.path, str(error)), True, False)]

    def finished(self, groups: Iterable[list[_Item]]) -> Iterator[tuple[Entry, bool]]:
        if self.plan.crop:
            groups = [[self._recorded(item) for item in group] for group in groups]
            entries = (item.entry for group in groups for item in group)
            self.window = common_window(self.plan, entries, any(stack.is_video for stack in self.stacks.values()))
        for group in groups:
            items: Iterable[_Item] = group
            if self.plan.writes:
                items = map(self._with_stack, group) if group[0].image in self.stacks else each(self._with_image, group)
            yield from ((item.entry, item.is_new) for item in map(self._recorded, items))

    def _with_image(self, item: _Item) -> _Item:
        entry = item.entry
        output = self._output(item.image)
        if "error" in entry or is_dropped(entry):
            return item
        is_written = output.is_as(entry) if item.is_recorded else "output_bytes" in entry
        if is_written:
            return item
        return _Item(item.image, _guarded(self.plan, item.image, lambda: output.of_image(entry)), True, False)

    def _with_stack(self, item: _Item) -> _Item:
        """The stack is written when its last frame has come, and that frame's entry records it."""
        if "error" in item.entry:
            return item
        stack = self.stacks[item.image]
        output = self._output(item.image)
        entries = self.gathered.setdefault(item.image, {})
        entries[item.entry["frame"]] = item.entry
        if len(entries) < stack.count or (item.is_recorded and output.is_as(item.entry)):
            return item
        entry = _guarded(
            self.plan, item.image, lambda: output.of_stack(stack, entries, item.entry, lambda: self.advance("writing"))
        )
        return _Item(item.image, entry, item.is_new, False)

    def _kept(self, image: Path, entry: Entry) -> _Item:
        """Reuse an earlier entry. If its image has moved, the new path is recorded and nothing else changes."""
        if entry["image"] != str(image):
            entry = self.journal.append(entry | self.plan.paths(image) | {"moved_from": entry["image"]})
        return _Item(image, entry, False, True)

    def _recorded(self, item: _Item) -> _Item:
        if not item.is_recorded:
            item = self._appended(item)
        if is_dropped(item.entry) and not (output := self._output(item.image)).is_edited:
            output.path.unlink(missing_ok=True)  # an earlier run's output, which is no longer valid
        return item

    def _appended(self, item: _Item) -> _Item:
        entry = item.entry
        before = self.earlier.get(item.image)
        if item.image in self.stacks and "error" not in entry:
            entry = entry | {"output": self.names[item.image]}
        if before is not None and before["image"] != entry["image"]:
            entry = entry | {"moved_from": before["image"]}
        self.last = entry, self.journal.size
        item = item._replace(entry=self.journal.append(entry), is_recorded=True)
        self.publish_last()
        return item

    def publish_last(self) -> None:
        """Publish the latest output if its entry is in the journal. This is safe to repeat, as after any Ctrl-C."""
        if self.last is not None and self.journal.size > self.last[1]:
            publish(self.plan.folder, self.last[0], self.journal.versions[self.last[0]["output"]])

    def _output(self, image: Path) -> Output:
        name = self.names[image]
        return Output(self.plan, self.plan.folder / name, frozenset(self.journal.versions[name]), self.window)


def _watched(runs: Iterable[tuple[list[Entry], bool]]) -> Iterator[tuple[list[Entry], bool]]:
    """The same runs, with one warning as soon as the frames' overlap with the reference has fallen far."""
    most, has_warned = 0.0, False
    for run in runs:
        for entry in run[0]:
            if has_warned or entry.get("overlap") is None:
                continue
            most = max(most, entry["overlap"])
            if entry["overlap"] < LEAVING * most:
                warnings.warn(f"{entry['image']}: by frame {entry['frame']} {LEAVES}", stacklevel=2)
                has_warned = True
        yield run


def _align_one(job: tuple[Path, Output]) -> Entry:
    image, output = job
    plan = output.plan

    def aligned() -> Entry:
        fingerprint = plan.fingerprint(image)
        reference = PreparedImage(plan.reference_picture())
        picture = Frames((image,), None, plan.reference.channel, plan.options.max_megapixels).picture(0)
        result = best_match(PreparedImage(picture), reference, replace(plan.options, scene_mask=None))
        entry = plan.entry(image, fingerprint, result, picture.raster.notes)
        whole = picture.raster if plan.reference.channel is None else None
        return output.of_image(entry, whole) if result and plan.writes and not plan.crop else entry

    return _guarded(plan, image, aligned)


def _guarded(plan: Plan, image: Path, work: Callable[[], Entry]) -> Entry:
    """One bad image does not stop the run."""
    try:
        return work()
    except InputError as error:
        return plan.failure(image, str(error))
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        return plan.failure(image, f"{image}: out of memory")


def _killed(job: tuple[Path, Output]) -> Entry:
    return job[1].plan.failure(job[0], f"{job[0]}: its worker was killed, perhaps for want of memory")
