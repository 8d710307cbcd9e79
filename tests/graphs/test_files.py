import json

import networkx as nx
import numpy as np
import pytest

from imreg import InputError
from imreg.graphs._files import read_graph, read_points

POINTS = [[1.5, -2.25], [30, 4], [5, 600.125]]
PLAIN = "x,y\n1.5,-2.25\n30,4\n5,600.125\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN[4:].strip().encode(),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.replace(",", "\t").encode(),
        PLAIN.replace(",", "   ").encode(),
        PLAIN.replace(",", " , ").replace("-", "\N{MINUS SIGN}").encode(),
        ("Messung Müller\n\n" + PLAIN + ",\n\n").encode("cp1252"),
        ("sep=,\n# a comment\n" + PLAIN).encode(),
        b'"Y (px)","X (px)"\n"-2.25","1.5"\n"4","30"\n"600.125","5"\n',
        b",x,y,flux\n0,1.5,-2.25,9\n1,30,4,9\n2,5,600.125,9\n",
        b"# id x y\n1 1.5e0 -2.25\n2 30 4\n3 5 600.125\n",
        b"x,y,\n1.5,-2.25,\n30,4,\nx,y,\n5,600.125,\n",
    ],
)
def test_a_point_list_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert read_points(tmp_path / "a.csv", 100).tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n1,2\n3,oops\n", "line 3: 'oops'"),
        ("x,y\n1,2\n3,nan\n", "line 3"),
        ("x,y\n1,2\n3,\n5,6\n", "line 3: a value is missing"),
        ("x,y\n#DIV/0!,2\n3,4\n", "line 2: '#DIV/0!'"),
        ("x,y\n", "no rows"),
        ("1,2,3\n4,5,6\n", "which are x and y"),
        ("x;y\n1,234;5\n7;8\n", "decimals or thousands"),
        ("1,2\n" * 102, "past the limit"),
    ],
)
def test_a_bad_point_list_is_explained(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        read_points(tmp_path / "a.csv", 100)


GRAPH = nx.Graph([("Zürich", "b", {"weight": 0.5}), ("b", "c", {"weight": 1.25})])
FORMS = {
    "list": "source,target,weight\nZürich,b,0.5\nb,c,1.25\n",
    "bare list": "Zürich b 0.5\nb c 1.25\nc b 1.25\n",
    "reordered list": "Weight;From;To\n0,5;Zürich;b\n1,25;b;c\n",
    "GraphML": "\n".join(nx.generate_graphml(GRAPH)),
    "JSON links": json.dumps(nx.node_link_data(GRAPH, edges="links")),
    "JSON edges": json.dumps(nx.node_link_data(GRAPH, edges="edges"), ensure_ascii=False),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_graph_format_gives_the_same_graph(tmp_path, form, encoding):
    (tmp_path / "g").write_text(FORMS[form], encoding=encoding)
    assert nx.utils.graphs_equal(read_graph(tmp_path / "g").to_networkx(), GRAPH)


def test_names_in_an_unknown_code_page_are_not_guessed(tmp_path):
    (tmp_path / "g").write_text(FORMS["list"], encoding="cp1252")
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_graph(tmp_path / "g")


def test_a_name_may_start_with_a_hash(tmp_path):
    (tmp_path / "g").write_text("#by hand\nsource,target\n#cats,#dogs\n# a comment\n#1,2\n")
    assert read_graph(tmp_path / "g").names == ("#cats", "#dogs")


def test_an_edge_with_two_weights_is_refused(tmp_path):
    (tmp_path / "g").write_text("1,2,0.5\n2,1,0.7\n")
    with pytest.raises(InputError, match=r"line 2.*another weight"):
        read_graph(tmp_path / "g")


def test_graphml_positions_come_from_x_and_y(tmp_path):
    graph = nx.Graph()
    graph.add_nodes_from(
        [("a", {"x": 1.0, "y": 2.0, "features": "1, 2"}), ("b", {"x": 3.0, "y": 4.0, "features": "0 5"})]
    )
    nx.write_graphml(graph, tmp_path / "g")
    assert read_graph(tmp_path / "g").positions.tolist() == [[1, 2], [3, 4]]
    assert np.array_equal(read_graph(tmp_path / "g").features, [[1, 2], [0, 5]])
