"""What a source is. It proposes transforms, or graphs and candidates for the matcher to make transforms of."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, affine, project
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import Candidates, Graph, points_of
from imreg.images.pair import Pair
from imreg.refine.batch import Aligned, aligned

PROMISING = -4.0  # the significance of its matches from which a hypothesis is worth more work


class Cost(IntEnum):
    """What a source costs for each answer that it can be expected to give on this pair."""

    FREE = -1  # the user has said where to look
    MADE_FOR_IT = 0  # the pair is plainly of the kind that the source serves
    SLIGHT = 1
    LOW = 2  # `effort="quick"` ends here
    MODERATE = 3
    HIGH = 4
    VERY_HIGH = 5
    LONG_SHOT = 6


@dataclass(frozen=True)
class Problem:
    """What a source hands to the matcher.

    Attributes:
        candidates: None if the nodes are bare positions.
        to_template, to_scene: matrices to the images, if the graphs are of views of them.
        independence: the share of the pairs that would remain if their descriptors did not overlap.
        richest: the richest model that the pairs can fix, however many they are.
        patch: for descriptors of large patches, how far apart two nodes must be to be independent, in query pixels.
    """

    query: Graph
    target: Graph
    candidates: Candidates | None = None
    to_template: Array = field(default_factory=affine)
    to_scene: Array = field(default_factory=affine)
    independence: float = 1.0
    richest: str = "homography"
    patch: float | None = None

    def ends(self, pairs: Array) -> tuple[Array, Array]:
        """The positions of (n, 2) pairs of nodes, in the graphs' own coordinates."""
        return points_of(self.query)[pairs[:, 0]], points_of(self.target)[pairs[:, 1]]

    def placed(self, fit: Fit) -> Fit:
        """A fit between the graphs as one between the images."""
        matrix = self.to_scene @ fit.matrix @ np.linalg.inv(self.to_template)
        return Fit(matrix, project(self.to_template, fit.template_points), project(self.to_scene, fit.scene_points))


class Matches(NamedTuple):
    """A problem, and the matcher's (n, 2) pairs of its nodes."""

    problem: Problem
    pairs: Array

    @property
    def ends(self) -> tuple[Array, Array]:
        """In the template and in the scene."""
        source, image = self.problem.ends(self.pairs)
        return project(self.problem.to_template, source), project(self.problem.to_scene, image)


@dataclass(frozen=True)
class Hypothesis:
    """A transform, with the matches behind it if there are any. Its origin only orders and prunes the work.

    Attributes:
        promise: the significance of its matches or its peak. Above zero it is refined, whatever its pixels say.
        is_final: whether to skip refinement, which only does harm where points are the whole content, as stars are.
        aligned: its refinement, if that was done in a batch.
    """

    fit: Fit
    matches: Matches | None = None
    promise: float = -math.inf
    is_final: bool = False
    aligned: Aligned | None = None


def hypotheses_at(pair: Pair, matrices: Iterable[Array], promise: float = -math.inf) -> Iterable[Hypothesis]:
    """Hypotheses for matrices that came with no matches. Those that leave no overlap are skipped."""
    return (Hypothesis(fit, promise=promise) for fit in map(pair.fit_of, matrices) if fit is not None)


def aligned_hypotheses(pair: Pair, matrices: Array, likely: int = 0) -> Iterator[Hypothesis]:
    """Hypotheses for (n, 3, 3) close starts, aligned in batches.

    The first `likely` of them count as promising. Batches are aligned on demand, since a search for one copy often
    needs only the first.
    """
    count = 24 if pair.every_copy else 2
    for start in range(0, len(matrices), count):
        for row, result in enumerate(aligned(pair, matrices[start : start + count]), start):
            promise = 1.0 if row < likely else -math.inf
            if (fit := pair.fit_of(matrices[row])) is not None:
                yield Hypothesis(fit, promise=promise, aligned=result)


@dataclass(frozen=True, eq=False)
class Source:
    """One way to look for the template in one scene.

    Attributes:
        name: what a result reports as its `attempt`.
        propose: gives the proposals, the likeliest first. No work is done until it is called.
        patience: how many of a problem's matchings, or of the source's own hypotheses, may fail in a row.
        finds_copies: whether it can add copies to those that another source has found.
        needs_detail: whether it can add copies only of a template so detailed that a part of it is recognisable.
        is_brief: so quick that it runs beside any answer short of a decisive one, and on the mirror image.
        closer_look: makes a better problem from a rough answer.
    """

    name: str
    cost: Cost
    propose: Callable[[], Iterable[Problem | Hypothesis]]
    patience: int = 3
    finds_copies: bool = False
    is_brief: bool = False
    closer_look: Callable[[Fit], Problem | None] | None = None
    needs_detail: bool = False

    def problems(self) -> Iterator[Problem]:
        """The proposals that are problems for the matcher, without the ready-made hypotheses."""
        return (proposal for proposal in self.propose() if isinstance(proposal, Problem))
