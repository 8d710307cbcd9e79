"""One whole call of `match` or `match_all`: read the images, search them, and make the results."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from imreg.arrays import affine, as_linear, corners_of
from imreg.deadline import Stopped, until
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.prepared import Image, PreparedImage, picture_of
from imreg.propose.source import Cost, Hypothesis, Source, hypotheses_at
from imreg.results.parts import Miss, miss_of, with_warnings
from imreg.results.registration import Registration
from imreg.search.ahead import working_ahead
from imreg.search.answers import Given, explained, found, missed, warning_of_refused
from imreg.search.copies import MAX_COPIES, find_copies
from imreg.search.counting import count
from imreg.search.loop import find_best, run
from imreg.search.mirror import mirror_image, mirror_image_instead
from imreg.search.options import Options
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose
from imreg.search.second_look import second_look
from imreg.search.setup import Setup, set_up
from imreg.search.subject import subjects_of
from imreg.threads import both

OUT_OF_TIME = "time ran out after {:g} s, before the search was over"
TOO_MANY = f"the search stopped at its limit of {MAX_COPIES:,} copies, so there may be more; search it in regions"
UNUSED_MATCHER = "the chosen matcher had no part in this answer; {} found it on the pixels"

OnSource = Callable[[str], None]


def best_match(template: Image, scene: Image, options: Options, on_source: OnSource | None = None) -> Registration:
    """The best place, or a result that says why there is none."""
    clock = _Clock(options.timeout)
    pictures = _read(template, scene, options)
    setup, given = _framed(pictures, options, on_source)
    if (reason := _why_blank(setup.pair)) is not None:
        return Registration(reason, _pictures=pictures)

    search = setup.search
    with clock.running(), working_ahead(setup.sources(), search.sides) as sources:
        find_best(search, sources)
    choice = None
    if search.places.accepted:
        with clock.running():
            choice = second_look(search, setup.start)
    if (miss := _miss(setup, given, options, clock)) is not None:
        return miss
    choice = choice or choose(search.places.accepted, setup.start)
    return with_warnings(found(choice, given), *_of_matcher(choice.place, options), *clock.warnings)


def all_matches(
    template: Image, scene: Image, options: Options, on_source: OnSource | None = None
) -> list[Registration]:
    """Every copy, the best first; or one result that says why there is none."""
    clock = _Clock(options.timeout)
    pictures = _read(template, scene, options)
    setup = set_up(options, *pictures, on_source)
    if (reason := _why_blank(setup.pair)) is not None:
        return [Registration(reason, _pictures=pictures)]

    search = setup.search
    given = Given(pictures, setup.offset, matcher=setup.matcher_name)
    with clock.running():
        find_copies(search, *setup.sources_of_copies())
    if (miss := _miss(setup, given, options, clock)) is not None:
        refused = count(search.places).refused if not search.places.accepted else []
        return [with_warnings(miss, warning_of_refused(refused)) if refused else miss]
    shared = [*clock.warnings, TOO_MANY] if len(search.places.accepted) >= MAX_COPIES else clock.warnings
    copies, refused = count(search.places)
    if refused:
        shared = [*shared, warning_of_refused(refused)]
        given = replace(given, refused=tuple(place.outline + given.offset for place in refused))
    results = (found(Choice(copy), given, is_best=copy is copies[0]) for copy in copies)
    return [
        with_warnings(result, *_of_matcher(copy, options), *shared)
        for copy, result in zip(copies, results, strict=True)
    ]


@dataclass
class _Clock:
    """The `timeout`, counted from the start of the call."""

    seconds: float | None

    def __post_init__(self) -> None:
        self.deadline = time.monotonic() + (self.seconds or math.inf)
        self.warnings: list[str] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        """The block ends early, with a warning, when the time is up."""
        try:
            with until(lambda: time.monotonic() > self.deadline):
                yield
        except Stopped:
            self.warnings = [OUT_OF_TIME.format(self.seconds)]


def _read(template: Image, scene: Image, options: Options) -> tuple[Picture, Picture]:
    return both(
        lambda: picture_of(template, "template", options.template_mask, options.max_megapixels),
        lambda: picture_of(scene, "scene", options.scene_mask, options.max_megapixels),
        at_once=not isinstance(template, PreparedImage) and not isinstance(scene, PreparedImage),
    )


def _framed(pictures: tuple[Picture, Picture], options: Options, on_source: OnSource | None) -> tuple[Setup, Given]:
    """The search of the two images or, unless the user has said where to look, of their small subjects."""
    setup = set_up(options, *pictures, on_source)
    subjects = subjects_of(*pictures) if setup.start is None and options.region is None else None
    if subjects is None:
        return setup, Given(pictures, setup.offset, matcher=setup.matcher_name)
    template, scene = subjects
    options = replace(options, exact=setup.search.policy.exact)
    given = Given(pictures, scene.offset, template.offset, setup.matcher_name)
    return set_up(options, template.picture, scene.picture, on_source), given


def _why_blank(pair: Pair) -> str | None:
    for role, picture in ("template", pair.template), ("scene", pair.scene):
        if picture.is_blank:
            return f"the {role} is blank, so it has no keypoints"
    return None


def _miss(setup: Setup, given: Given, options: Options, clock: _Clock) -> Registration | None:
    """The result of a search that has no answer. None if it has one."""
    search = setup.search
    if not search.places.accepted and options.min_score == 0:
        run(search, Source("correlation", Cost.FREE, _centred), setup.pair)
    if not search.places.accepted and options.geometry_only and search.proposer.too_large is not None:
        raise search.proposer.too_large  # no source could run

    if search.places.accepted:
        mirrored = None
        if len(search.sides) == 1:
            with clock.running():
                mirrored = mirror_image_instead(search)
        return None if mirrored is None else missed(lambda: explained(search, given, mirrored), given)

    result = missed(lambda: _explained_in_time(setup, given, clock), given)
    if options.timeout is not None:  # what is put off would not count towards it
        miss_of(result)
    return with_warnings(result, *clock.warnings)


def _explained_in_time(setup: Setup, given: Given, clock: _Clock) -> Miss:
    """Why nothing was accepted. It may be that only the mirror image is there, or that time ran out."""
    search = setup.search
    mirrored = None
    if len(search.sides) == 1:
        with clock.running():
            mirrored = mirror_image(search, setup.usual())
    miss = explained(search, given, mirrored)
    if clock.warnings and not search.places.judged:
        return miss._replace(reason=clock.warnings[0])
    return miss._replace(reason="; ".join([*clock.warnings, miss.reason]))


def _centred(pair: Pair) -> Iterator[Hypothesis]:
    """`min_score=0` always answers, also if the template does not fit into the scene or nothing resembles it."""
    linear = as_linear(np.exp(-pair.limits.excess(np.eye(2))))
    ours, theirs = (corners_of(picture.shape).mean(axis=0) for picture in (pair.template, pair.scene))
    return hypotheses_at(pair, [affine(linear, theirs - linear @ ours)])


def _of_matcher(place: Place, options: Options) -> list[str]:
    """A warning, if the user chose a matcher and a source found the answer without it."""
    is_chosen = options.matcher != Options.matcher
    if is_chosen and place.hypothesis.matches is None and place.source.name != "initial":
        return [UNUSED_MATCHER.format(place.source.name)]
    return []
