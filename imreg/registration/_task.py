"""What passes between the ladder, the matcher and a judge."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from imreg._arrays import Array, affine, corners_of, project
from imreg.geometry._transforms import Fit
from imreg.geometry._uncertainty import corner_uncertainty
from imreg.graphs._graph import Candidates, Graph, points_of
from imreg.images._picture import Picture
from imreg.matchers._protocol import Matcher
from imreg.registration._result import Alignment, Support
from imreg.verdict._refinement import Refiner


@dataclass(frozen=True)
class Task:
    """What the user asked for."""

    template: Picture
    scene: Picture
    matcher: Matcher
    model: str
    seed: int

    @property
    def refiner(self) -> Refiner:
        return Refiner(self.template, self.scene, self.model, self.seed)

    def alignment(self, fit: Fit, quality: float, support: Support, least_uncertainty: float = 0.0) -> Alignment:
        corners = corners_of(self.template.shape)
        uncertainty = max(corner_uncertainty(self.model, fit, corners), least_uncertainty)
        return Alignment(fit, corners, uncertainty, quality, support)


@dataclass(frozen=True)
class Problem:
    """What a rung hands to the matcher. The graphs may be of views, with matrices from there to the images."""

    query: Graph
    target: Graph
    candidates: Candidates | None = None
    to_template: Array = field(default_factory=affine)
    to_scene: Array = field(default_factory=affine)

    def placed(self, fit: Fit) -> Fit:
        """A fit between the graphs as one between the images."""
        matrix = self.to_scene @ fit.matrix @ np.linalg.inv(self.to_template)
        return Fit(matrix, project(self.to_template, fit.template_points), project(self.to_scene, fit.scene_points))

    def support(self, pairs: Array) -> Support:
        return Support(_moved(self.query, self.to_template), _moved(self.target, self.to_scene), pairs)


def _moved(graph: Graph, matrix: Array) -> Graph:
    return Graph(len(graph), graph.edges, positions=project(matrix, points_of(graph)))


Judge = Callable[[Task, Problem, Array], Alignment | str]
