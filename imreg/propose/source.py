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

# Values of a hypothesis's prior significance.
UNSUPPORTED = -math.inf  # nothing but its rank speaks for it
PLAUSIBLE = -4.0  # its matches are nearly beyond chance
LIKELY = 1.0  # its source has good reason to believe it
FIRST_BATCH, LARGEST_BATCH = 2, 32  # starts that are aligned at once


class Cost(IntEnum):
    """What a source costs for each answer that it can be expected to give on this pair."""

    FREE = -1  # the user has said where to look
    MADE_FOR_IT = 0  # the pair is plainly of the kind that the source serves
    SLIGHT = 1
    LOW = 2  # `effort="quick"` ends here
    MODERATE = 3
    HIGH = 4
    VERY_HIGH = 5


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

    def between_graphs(self, matrix: Array) -> Array:
        """A matrix between the images as one between the graphs."""
        return np.linalg.inv(self.to_scene) @ matrix @ self.to_template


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
        prior: its significance before any pixel is compared, as a negative log p-value; a source that has none gives a
            value on that scale. Above zero it is refined, whatever its pixels say.
        skips_refinement: refinement only does harm where points are the whole content, as stars are.
        aligned: its refinement, if that was done in a batch.
    """

    fit: Fit
    matches: Matches | None = None
    prior: float = UNSUPPORTED
    skips_refinement: bool = False
    aligned: Aligned | None = None


Proposal = Problem | Hypothesis


@dataclass(frozen=True, eq=False)
class Source:
    """One way to look for a template in a scene.

    Attributes:
        name: what a result reports as its `attempt`.
        propose: gives the proposals for a pair or for its mirror image, the likeliest first.
        rivals: how many of the matcher's rival answers to each problem are worth a look. In a search for every
            copy, about as many hypotheses may fail in a row.
        finds_copies: whether its later proposals may be further copies, and not just lesser guesses at the same one.
        closer_look: makes a better problem from a rough answer.
    """

    name: str
    cost: Cost
    propose: Callable[[Pair], Iterable[Proposal]]
    rivals: int = 3
    finds_copies: bool = False
    closer_look: Callable[[Pair, Fit], Problem | None] | None = None

    def problems(self, pair: Pair) -> Iterator[Problem]:
        """The proposals that are problems for the matcher, without the ready-made hypotheses."""
        return (proposal for proposal in self.propose(pair) if isinstance(proposal, Problem))


def hypotheses_at(pair: Pair, matrices: Iterable[Array], prior: float = UNSUPPORTED) -> Iterator[Hypothesis]:
    """Hypotheses for matrices that came with no matches. Those that leave no overlap are skipped."""
    return (Hypothesis(fit, prior=prior) for fit in map(pair.fit_of, matrices) if fit is not None)


def aligned_hypotheses(pair: Pair, matrices: Array) -> Iterator[Hypothesis]:
    """Hypotheses for (n, 3, 3) close starts, aligned in batches. These grow, since the first often ends a search."""
    size = FIRST_BATCH
    while len(matrices):
        batch, matrices = matrices[:size], matrices[size:]
        for matrix, result in zip(batch, aligned(pair, batch), strict=True):
            if (fit := pair.fit_of(matrix)) is not None:
                yield Hypothesis(fit, aligned=result)
        size = min(size * size, LARGEST_BATCH)


def translations(shifts: Iterable[Array]) -> Array:
    """(n, 3, 3) matrices of (n, 2) shifts."""
    return np.reshape([affine(1.0, shift) for shift in shifts], (-1, 3, 3))
