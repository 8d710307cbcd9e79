"""From the user's options to the parts of a search: the pair, the policy, the budget and the sources."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array, affine, corners_of
from imreg.errors import InputError
from imreg.geometry.transforms import DEFORMABLE
from imreg.images.colours import without_colours
from imreg.images.pair import Pair
from imreg.images.picture import Picture, cropped
from imreg.matchers.registry import name_of, resolve
from imreg.propose import initial, layout
from imreg.propose.source import Source
from imreg.propose.sources import copy_sources, sources_for, weak_sources
from imreg.search.budget import EFFORTS, Budget
from imreg.search.loop import Search
from imreg.search.options import Options, Region
from imreg.search.proposer import Proposer
from imreg.verify.verdict import Policy, is_exact_by_default


@dataclass(frozen=True)
class Setup:
    """A search that is ready to run.

    Attributes:
        offset: the (x, y) in the scene of the part that is searched.
        start: the initial matrix into that part, if there is one.
    """

    search: Search
    offset: tuple[int, int]
    start: Array | None

    @property
    def pair(self) -> Pair:
        return self.search.sides[0]

    @property
    def matcher_name(self) -> str:
        return name_of(self.search.proposer.matcher)

    def sources(self) -> list[Source]:
        """Of the best place, cheapest first."""
        return [*self.near_start(), *self.anywhere()]

    def anywhere(self) -> list[Source]:
        return self._affordable([*self.usual(), *self._weak()])

    def sources_of_copies(self) -> tuple[list[Source], list[Source]]:
        """Those that are exhausted, and those that run only if these find nothing."""
        if self.search.policy.geometry_only:
            return self._affordable(self.usual()), []
        first = self._affordable([*self.near_start(), *copy_sources(self.pair), *self._weak()])
        return first, self._affordable(self.usual())

    def near_start(self) -> list[Source]:
        if self.start is None or self.search.policy.geometry_only:
            return []
        return [initial.near(self.start)]

    def usual(self) -> list[Source]:
        return layout.by_geometry_alone(self.pair) if self.search.policy.geometry_only else sources_for(self.pair)

    def _weak(self) -> list[Source]:
        policy = self.search.policy
        return [] if policy.min_score is None or policy.geometry_only else weak_sources(self.pair)

    def _affordable(self, sources: list[Source]) -> list[Source]:
        affordable = (source for source in sources if source.cost <= self.search.budget.most_cost)
        return sorted(affordable, key=lambda source: source.cost)


def set_up(
    options: Options, template: Picture, scene: Picture, on_source: Callable[[str], None] | None = None
) -> Setup:
    start = options.start_for(template, scene)
    left, top = 0, 0
    if options.region is not None:
        left, top, right, bottom = _pixels_of(options.region, scene)
        scene = scene.cached(cropped, left, top, right, bottom)
    if start is not None:
        start = affine(1.0, (-left, -top)) @ _facing_the_camera(start, template)

    policy = policy_for(options, template)
    if options.color is False:
        template, scene = template.cached(without_colours), scene.cached(without_colours)
    may_bend = options.model == DEFORMABLE
    pair = Pair(template, scene, "homography" if may_bend else options.model, options.limits, may_bend, options.seed)
    sides = (pair, pair.flipped()) if options.allows_mirror(template, scene) else (pair,)
    proposer = Proposer(resolve(options.matcher), on_source)
    budget = Budget(most_cost=EFFORTS[options.effort])
    return Setup(Search(sides, proposer, policy, budget.for_copies() if policy.exact else budget), (left, top), start)


def policy_for(options: Options, template: Picture) -> Policy:
    """By default only a small graphic must be exact, and only what must be exact must keep its colour."""
    exact = options.exact
    if exact is None:
        exact = not options.geometry_only and is_exact_by_default(template)
    color = exact if options.color is None else options.color
    return Policy(exact, color, options.min_score, options.geometry_only, exact_if_rendered=options.exact is None)


def _pixels_of(region: Region, scene: Picture) -> tuple[int, int, int, int]:
    """The left, top, right and bottom of the scene's whole pixels that the region touches."""
    height, width = scene.shape
    left, top = max(math.floor(region[0]), 0), max(math.floor(region[1]), 0)
    right, bottom = min(math.ceil(region[2]), width), min(math.ceil(region[3]), height)
    if left >= right or top >= bottom:
        raise InputError(f"{scene.name}: the region lies outside its {width} x {height} pixels")
    return left, top, right, bottom


def _facing_the_camera(matrix: Array, template: Picture) -> Array:
    """A matrix and its negative are one map. This is the one under which the template has a positive depth."""
    depth = matrix[2] @ [*corners_of(template.shape).mean(axis=0), 1]
    return matrix * np.copysign(1, depth)
