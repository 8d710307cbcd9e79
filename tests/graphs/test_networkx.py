import networkx as nx
import numpy as np
import pytest

import imreg
from imreg.graphs.attributes import feature_distances


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_conversion_keeps_everything(kind):
    graph = kind()
    for index, name in enumerate(["a", 7, (1, 2)]):
        graph.add_node(name, pos=(index, 2.0), features=frozenset({index, 9}))
    graph.add_weighted_edges_from([("a", 7, 0.5), ((1, 2), 7, 1.5)])
    assert nx.utils.graphs_equal(imreg.prepare(graph).to_networkx(), graph)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(1, 2, {"weight": float("nan")})]), r"edge \(1, 2\).*not a finite number"),
        (nx.Graph([(1, 2, {"weight": 1}), (2, 3, {})]), r"edge \(2, 3\) has no"),
        (nx.Graph([(1, 2, {"weight": "heavy"})]), "must be a number"),
        (nx.MultiGraph([(1, 2), (1, 2)]), "multigraph"),
        ([(1, 2)], "expected a networkx graph"),
    ],
)
def test_an_unusable_graph_is_named(graph, message):
    with pytest.raises(imreg.InputError, match=f"query: .*{message}"):
        imreg.match_graphs(graph, nx.path_graph(3))


def test_jaccard_distances_are_the_literal_ones(rng):
    sets = [frozenset(rng.integers(0, 8, rng.integers(0, 5)).tolist()) for _ in range(30)]
    query, target = imreg.Graph(10, [], features=sets[:10]), imreg.Graph(20, [], features=sets[10:])
    literal = [[1 - len(a & b) / len(a | b) if a | b else 0 for b in sets[10:]] for a in sets[:10]]
    assert feature_distances(query, target) == pytest.approx(np.array(literal))
