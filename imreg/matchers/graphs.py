"""`match_graphs`: any matcher on networkx graphs."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from imreg.graphs.graph import Graph
from imreg.graphs.reading import as_graph
from imreg.matchers.protocol import Matcher, Qualified, checked_matchings
from imreg.matchers.registry import MatcherName, resolve

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class GraphMatch:
    """A matcher's best answer. True if any node is matched.

    Attributes:
        mapping: {query node: target node}; a node left unmatched is absent.
        score: higher is better, on the matcher's own scale; 0 if nothing is matched.
        warnings: sentences; one says so if the exhaustive search for an exact copy ran out of steps.
    """

    mapping: dict[Hashable, Hashable]
    score: float
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.mapping)


def match_graphs(
    query: nx.Graph | Graph, target: nx.Graph | Graph, *, matcher: MatcherName | Matcher = "topology"
) -> GraphMatch:
    """Find the nodes of `target` that correspond to those of `query`.

    Edge "weight" and node "features" and "pos" are used where both graphs have them. A query larger than its target is
    matched in part, and an empty graph gives an empty mapping.

    Args:
        query, target: networkx graphs, directed or not, or the result of `prepare`.
        matcher: a name, an object from `imreg.matchers`, or your own.

    Returns:
        The mapping between the nodes' names, and its score.

    Raises:
        InputError: for a multigraph, a weight that is not finite, or graphs past the matcher's size.
    """
    chosen = resolve(matcher)
    ours = as_graph(query, "query")
    theirs = as_graph(target, "target")
    best = next(iter(checked_matchings(chosen, ours, theirs, None)), None)
    if best is None:
        return GraphMatch({}, 0.0)
    first, second = (range(len(graph)) if graph.names is None else graph.names for graph in (ours, theirs))
    mapping = {first[node]: second[image] for node, image in sorted(best.pairs.tolist())}
    return GraphMatch(mapping, best.score, (best.warning,) if isinstance(best, Qualified) else ())
