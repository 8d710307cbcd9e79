import json

import networkx as nx
import numpy as np
import pytest

from imreg import InputError
from imreg.files import graphs
from imreg.files.tables import table
from imreg.files.tables.points import read_points
from imreg.graphs.reading import read_graph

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
    assert read_points(tmp_path / "a.csv", 100).positions.tolist() == POINTS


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


def rows(form):
    return "".join(form.format(n=index, i=index + 1, x=x, y=y) + "\n" for index, (x, y) in enumerate(POINTS))


TRACKMATE = "LABEL,ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z\nLabel,Spot ID,Quality,X,Y,Z\nLabel,ID,Quality,X,Y,Z\n"
EXPORTS = {
    "R": ('"x" "y"\n' + rows('"{i}" {x} {y}'), ""),
    "R, with row names": ('"x" "y"\n' + rows('"cell {n}" {x} {y}'), ""),
    "R, unquoted": ("y\tx\n" + rows("{i}\t{y}\t{x}"), ""),
    "R, write.csv": ('"","V1","V2"\n' + rows('"{i}",{x},{y}'), "V1"),
    "pandas, unnamed": (",0,1\n" + rows("{n},{x},{y}"), "0"),
    "a grid of wells": ("row,col,pos_x,pos_y\n" + rows("{n},{i},{x},{y}"), "pos_x"),
    "rows and columns": ("row,col\n" + rows("{y},{x}"), "col"),
    "scikit-image": ("centroid-0,centroid-1\n" + rows("{y},{x}"), "centroid-1"),
    "regionprops": (",label,bbox-0,bbox-1,centroid-0,centroid-1\n" + rows("{n},{i},7,8,{y},{x}"), "centroid-1"),
    "ImageJ": (" ,Area,XM,YM,BX,BY,FeretX,FeretY\n" + rows("{i},9,{x},{y},1,2,3,4"), "XM"),
    "napari": ("index,axis-0,axis-1\n" + rows("{n},{y},{x}"), "axis-1"),
    "napari, in a stack": ("index,axis-0,axis-1,axis-2\n" + rows("{n},4,{y},{x}"), "axis-2"),
    "SExtractor": (
        "#   1 FLUX_APER  Flux vector [count]\n#   3 X_IMAGE  Object position along x [pixel]\n#   4 Y_IMAGE\n"
        "#   5 X_WORLD\n#   6 Y_WORLD\n" + rows("   7.5  8.5  {x}  {y}  10.1 20.2"),
        "X_IMAGE",
    ),
    "CellProfiler": (
        "ImageNumber,AreaShape_Center_X,AreaShape_Center_Y,Location_Center_X,Location_Center_Y,Location_Center_Z\n"
        + rows("1,7,8,{x},{y},0"),
        "Location_Center_X",
    ),
    "QuPath": (
        "Image\tName\tClass\tCentroid X µm\tCentroid Y µm\tNucleus: Area\n" + rows("a b.svs\tPath Cell\t\t{x}\t{y}\t9"),
        "Centroid X µm",
    ),
    "TrackMate": (TRACKMATE + ",,(quality),(micron),(micron),(micron)\n" + rows("ID{i},{i},9,{x},{y},0"), "POSITION_X"),
}


@pytest.mark.parametrize("tool", EXPORTS)
def test_a_point_list_as_a_tool_exports_it(tmp_path, tool):
    content, column = EXPORTS[tool]
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    positions, note = read_points(tmp_path / "a.csv", 100)[:2]
    assert positions.tolist() == POINTS
    assert f"x from the column {column!r}" in note[0] if column else not note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x1,y1,x2,y2\n1,2,3,4\n", "x1,y1 or x2,y2; choose with --columns"),
        (" ,Area,XM,YM\n1,9,1.5,\n2,8,30,\n", "--columns"),
        ("id,size_x,size_y\n1,2,3\n", "--columns"),
        ("x,y\n7,2,3\n9,5,6\n", "3 cells under a header of 2"),
    ],
)
def test_what_stays_ambiguous_is_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_points(tmp_path / "a.csv", 100)


def test_the_columns_flag(run, sample, tmp_path):
    for name, header in ("patch", "x1,y1,x2,y2"), ("field", "a,b,XM,YM"):
        points = np.loadtxt(sample.folder / f"{name}.csv", delimiter=",", skiprows=1)
        np.savetxt(tmp_path / name, np.hstack([points * 0, points]), delimiter=",", header=header, comments="")
    wanted = run("match-points", sample.folder / "patch.csv", sample.folder / "field.csv")
    files = tmp_path / "patch", tmp_path / "field"
    for flags in ["--columns", "3,4"], ["--columns", "x2,y2", "--columns", "xm, ym"]:
        result = run("match-points", *files, *flags)
        assert (result.out, result.err) == (wanted.out, "")
    assert "'XM'" in run("match-points", sample.folder / "patch.csv", files[1]).err
    assert "it has a, b, XM, YM" in run("match-points", *files, "--columns", "x2,y2").err
    assert [run("match-points", *files, "--columns", text).status for text in ("3", "3,3", "3,9")] == [2, 2, 2]


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,weight\n0,Zürich,b,0.5\n1,b,c,1.25\n",
        '"from" "to" "weight"\n"1" "Zürich" "b" 0.5\n"2" "b" "c" 1.25\n',
        "\n".join(nx.generate_edgelist(GRAPH)),
        "\n".join(nx.generate_edgelist(GRAPH, ",")),
        "Zürich b {'colour': 'dark red', 'weight': np.float64(0.5)}\nb c {'weight': 1.25, 'x': 2}\n",
        """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="w" for="edge" attr.name="weight" attr.type="double"><default>0.5</default></key>
        <graph edgedefault="undirected"><node id="Zürich"/><node id="b"/><node id="c"/>
        <edge source="Zürich" target="b"/>
        <edge source="b" target="c"><data key="w">1.25</data></edge></graph></graphml>""",
    ],
    ids=["pandas", "R", "networkx", "networkx with commas", "networkx with more", "GraphML with a default"],
)
def test_a_weighted_graph_as_a_tool_exports_it(tmp_path, content):
    (tmp_path / "g").write_text(content, encoding="utf-8")
    assert nx.utils.graphs_equal(read_graph(tmp_path / "g").to_networkx(), GRAPH)


@pytest.mark.parametrize(
    "content", [",a,b\n0,7,8\n1,8,9\n", ",0,1\n0,7,8\n1,8,9\n", '"a" "b"\n"1" 7 8\n"2" 8 9\n', "7 8 {}\n8 9 {}\n"]
)
def test_a_row_number_is_no_node(tmp_path, content):
    (tmp_path / "g").write_text(content)
    assert nx.utils.graphs_equal(read_graph(tmp_path / "g").to_networkx(), nx.path_graph("789"))


def test_a_link_to_an_unknown_node_is_an_error(tmp_path):
    (tmp_path / "g.json").write_text('{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": "b"}]}')
    with pytest.raises(InputError, match=r"g\.json: a link names the node 0"):
        read_graph(tmp_path / "g.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_an_edge_list_past_the_limit_is_refused_before_it_is_parsed(run, tmp_path, monkeypatch, end, encoding):
    monkeypatch.setattr(graphs, "MAX_EDGES", 50)
    for count in 50, 53:
        (tmp_path / str(count)).write_bytes("".join(f"{n} {n + 1}{end}" for n in range(count)).encode(encoding))
    assert len(graphs.read_networkx(tmp_path / "50").edges) == 50
    monkeypatch.delattr(table, "_split")
    result = run("match-graphs", tmp_path / "53", tmp_path / "53")
    assert result.status == 2 and "past the limit of 50" in result.err
