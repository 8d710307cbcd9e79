"""What an attempt is. It only proposes graphs and candidates: the matcher pairs them, and the verdict decides."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from imreg._arrays import Array, affine, project
from imreg.geometry._transforms import Fit
from imreg.graphs._graph import Candidates, Graph, picked


class Cost(IntEnum):
    """What an attempt costs for each answer that it can be expected to give on this pair. The ladder's order."""

    FREE = -1  # the user has said where to look
    MADE_FOR_IT = 0  # the pair is plainly of the kind that the attempt serves
    SLIGHT = 1
    LOW = 2  # `effort="quick"` ends here
    MODERATE = 3
    HIGH = 4
    VERY_HIGH = 5
    LONG_SHOT = 6


@dataclass(frozen=True)
class Problem:
    """What an attempt hands to the matcher.

    Attributes:
        candidates: None if the nodes are bare positions.
        to_template, to_scene: matrices to the images, if the graphs are of views of them.
        independence: the share of the pairs that count as separate witnesses; 0 if comparing the pixels chose them.
        richest: the richest model that the pairs can fix, however many they are.
        prominence: for each target node of such pairs, the significance of its place against the scene's other places.
        layers: a number for each target node, if the matcher should see them in groups.
        is_by_edges: patterns of edges chose them, whatever the tones do.
        is_by_outline: only thumbnails of the edges chose them.
        patch: in the query's pixels, how far apart two nodes must be to see different things, if they see much.
        start: a map near the one that the user gave. It pairs each node with its namesake, so no matcher is needed.
    """

    query: Graph
    target: Graph
    candidates: Candidates | None = None
    to_template: Array = field(default_factory=affine)
    to_scene: Array = field(default_factory=affine)
    independence: float = 1.0
    richest: str = "homography"
    prominence: Array | None = None
    layers: Array | None = None
    is_by_edges: bool = False
    is_by_outline: bool = False
    patch: float | None = None
    start: Array | None = None

    def shortlists(self) -> list[Candidates | None]:
        """The candidates of each layer."""
        if self.candidates is None or self.layers is None:
            return [self.candidates]
        layers = self.layers[self.candidates.pairs[:, 1]]
        return [picked(self.candidates, layers == layer) for layer in np.unique(layers)]

    def placed(self, fit: Fit) -> Fit:
        """A fit between the graphs as one between the images."""
        matrix = self.to_scene @ fit.matrix @ np.linalg.inv(self.to_template)
        return Fit(matrix, project(self.to_template, fit.template_points), project(self.to_scene, fit.scene_points))


@dataclass(frozen=True)
class Attempt:
    """One way to look for the template in one scene.

    Attributes:
        name: what a result reports as its `attempt`.
        problems: the likeliest first. They are made only when the attempt's turn comes.
        rivals: how many matchings in a row may fail before a problem is given up.
        finds_copies: whether it can add copies to those that another attempt has found.
        is_brief: whether it takes so little time that a miss can afford to repeat it on the mirror image.
        closer_look: makes a better problem from a rough answer.
    """

    name: str
    cost: Cost
    problems: Callable[[], Iterable[Problem]]
    rivals: int = 3
    finds_copies: bool = False
    is_brief: bool = False
    closer_look: Callable[[Fit], Problem | None] | None = None
