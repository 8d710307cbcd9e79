"""Kusari and Sun's matcher: simplex seeds, then consensus growth."""

from collections.abc import Iterator
from dataclasses import dataclass

from imreg.errors import require_choice
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Candidates, Graph, Matching, check_candidates, derived, points_of
from imreg.matchers.protocol import FORMS, Form, require_between
from imreg.matchers.topology.layout import match_layout
from imreg.matchers.topology.shortlisted import match_shortlisted


@dataclass(frozen=True)
class Topology:
    """Match rare simplexes, then grow each along the graph while the evidence holds. The default matcher.

    It uses what the graphs offer: positions with a shortlist, positions alone, or edge weights and node features.

    Attributes:
        sigma: the standard deviation of an edge weight's noise; estimated if None.
        alpha: the fraction of true topology-preserving units that the feasible set may lose.
        order: the simplexes of a unit in a weighted graph: 2 for triangles, 3 for four-cliques.
        potential: the rarity that orders seeds. "angle" allows any scale; "distance" and "combined" assume that
            lengths are kept; "none" turns the ordering off. Weighted graphs have only distances. In the paper's form
            it also chooses what is compared.
        threshold: "chi-square" bounds a unit's sum of squared residuals; "mean" bounds their mean, as the paper's form
            always does.
        form: "paper" is the published algorithm, with none of our additions.
    """

    sigma: float | None = None
    alpha: float = 0.025
    order: int = 2
    potential: str = "angle"
    threshold: str = "chi-square"
    form: Form = "imreg"

    def __post_init__(self) -> None:
        require_between("sigma", self.sigma, 0, 1e100)
        require_between("alpha", self.alpha, 1e-12, 0.999)
        require_choice("order", self.order, (2, 3))
        require_choice("potential", self.potential, ("angle", "distance", "combined", "none"))
        require_choice("threshold", self.threshold, ("chi-square", "mean"))
        require_choice("form", self.form, FORMS)

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield rival matchings, best first."""
        check_candidates(candidates, query, target)
        if not len(query) or not len(target) or (candidates is not None and not len(candidates)):
            return
        is_placed = query.positions is not None and target.positions is not None
        is_by_place = is_placed and (candidates is not None or (_is_bare_layout(query) and _is_bare_layout(target)))
        if is_by_place:
            query, target = (graph if len(graph.edges) else derived(graph, _triangulated) for graph in (query, target))
        if self.form == "paper":
            from imreg.matchers.topology.published import match_as_published

            yield from match_as_published(query, target, candidates, self)
        elif is_by_place and candidates is not None:
            yield from match_shortlisted(query, target, candidates, self.sigma)
        elif is_by_place:
            yield from match_layout(query, target, self.sigma, self.potential)
        else:
            from imreg.matchers.topology.networks import match_networks

            yield from match_networks(query, target, candidates, self)


def _is_bare_layout(graph: Graph) -> bool:
    """Whether positions are all that the graph says: it is their triangulation, or has no edges."""
    return graph.features is None and (graph.triangles is not None or not len(graph.edges))


def _triangulated(graph: Graph) -> Graph:
    """The Delaunay graph of points that have no edges, since a matching can only grow along edges."""
    return delaunay_graph(points_of(graph), frames=graph.frames, noise=graph.noise)
