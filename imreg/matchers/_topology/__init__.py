"""Kusari and Sun's matcher: simplex seeds, then consensus growth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imreg._errors import require_choice
from imreg.graphs._graph import Candidates, Graph, Matching
from imreg.matchers._protocol import require_between
from imreg.matchers._topology._layout import match_layout
from imreg.matchers._topology._shortlisted import match_shortlisted


@dataclass(frozen=True)
class Topology:
    """Match rare simplexes, then grow each along the graph while the evidence holds. The default matcher.

    It uses what the graphs offer: positions with a shortlist, positions alone, or edge weights and node features.

    Attributes:
        sigma: the standard deviation of an edge weight's noise; estimated if None.
        alpha: the share of true topology-preserving units that the feasible set may lose.
        order: the simplexes of a unit in a weighted graph: 2 for triangles, 3 for four-cliques.
        potential: the rarity that orders seeds. "angle" allows any scale; "distance" and "combined" assume that
            lengths are kept; "none" turns the ordering off. Weighted graphs have only distances.
        threshold: "chi-square" bounds a unit's sum of squared residuals; "mean" is the paper's bound on their mean.
    """

    sigma: float | None = None
    alpha: float = 0.025
    order: int = 2
    potential: str = "angle"
    threshold: str = "chi-square"

    def __post_init__(self) -> None:
        require_between("sigma", self.sigma, 0, 1e100)
        require_between("alpha", self.alpha, 1e-12, 0.999)
        require_choice("order", self.order, (2, 3))
        require_choice("potential", self.potential, ("angle", "distance", "combined", "none"))
        require_choice("threshold", self.threshold, ("chi-square", "mean"))

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield rival matchings, best first."""
        if not len(query) or not len(target) or (candidates is not None and not len(candidates)):
            return
        placed = query.positions is not None and target.positions is not None
        if placed and candidates is not None:
            yield from match_shortlisted(query, target, candidates, self.sigma, self.potential)
        elif placed and _is_bare_layout(query) and _is_bare_layout(target):
            yield from match_layout(query, target, self.sigma, self.potential)
        else:
            yield from self._match_networks(query, target, candidates, placed)

    def _match_networks(
        self, query: Graph, target: Graph, candidates: Candidates | None, placed: bool
    ) -> Iterator[Matching]:
        """By edges and features. Where edges only restate positions, a layout that explains the query comes first."""
        from imreg.matchers._topology._weighted import match_weighted

        if placed and query.features is None and _weights_are_lengths(query) and _weights_are_lengths(target):
            layouts = match_layout(query, target, self.sigma, self.potential)
            best = next(layouts, None)
            if best is not None and len(best) >= max(8, 0.95 * len(query)):
                yield best
                yield from layouts
                return
        yield from match_weighted(query, target, candidates, self)


def _is_bare_layout(graph: Graph) -> bool:
    """Whether positions are all that the graph says: it is their triangulation, or has no edges."""
    return graph.features is None and (graph.triangles is not None or not len(graph.edges))


def _weights_are_lengths(graph: Graph) -> bool:
    return graph.weights is None or (graph.weights.ndim == 1 and np.allclose(graph.weights, graph.lengths))
