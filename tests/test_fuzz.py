"""Every reader, on seeded damage to a sound file: it reads, or it names the file."""

import copy
import io
import json
from functools import reduce
from operator import getitem
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import tifffile
from PIL import Image

from imreg import InputError, StereoRig
from imreg.files.cameras.calibration import read_calibration
from imreg.files.cameras.trajectories import read_times, read_trajectory
from imreg.files.geojson import Regions
from imreg.files.tables.points import read_points
from imreg.files.tables.tile_positions import read_positions
from imreg.graphs.reading import read_graph
from imreg.images.reading import read_picture
from imreg.kitti.oxts import read_oxts
from imreg.sequences.journal import NAME, open_journal
from pipelines.data.scenes import photograph

GRAPH = nx.Graph([(1, 2, {"weight": 0.5}), (2, 3, {"weight": 1.5})])
SPLINTERS = [
    b"",
    b"\n",
    b",",
    b";",
    b" ",
    b'"',
    b"\0",
    b"\xff",
    b"-",
    b"e999",
    b"nan",
    b"#",
    b"{",
    b"[",
    b"<",
    b"0",
    b"x",
]


def image_file(kind):
    buffer = io.BytesIO()
    Image.fromarray(np.arange(768, dtype=np.uint8).reshape(16, 16, 3)).save(buffer, kind)
    return buffer.getvalue()


def read_journal(path):
    with open_journal(path.parent) as journal:
        return journal.latest


def read_camera(path):
    return read_calibration(path, 1, path, (12, 2), False)


READERS = {
    "points": (lambda path: read_points(path, 100), b"x,y\n1.5,2\n3,4\n5,6\n"),
    "edges": (read_graph, b"source,target,weight\na,b,1\nb,c,2.5\n"),
    "bare edges": (read_graph, b"1 2\n2 3\n3 4\n"),
    "JSON": (read_graph, json.dumps(nx.node_link_data(GRAPH, edges="edges")).encode()),
    "GraphML": (read_graph, "\n".join(nx.generate_graphml(GRAPH)).encode()),
    "calibration": (
        lambda path: StereoRig.load(path, cameras=(0, 1)),
        b"P0: 7 0 6 0 0 7 1 0 0 0 1 0\nP1: 7 0 6 -3 0 7 1 0 0 0 1 0\n",
    ),
    "camera YAML": (
        read_camera,
        b"left: &l\n  K: [7, 0, 6, 0, 7, 1, 0, 0, 1]\n  D: [1, 2, 0, 0]\nright: *l\nwidth: 12\nheight: 2\n",
    ),
    "camera JSON": (read_camera, b'{"fx": 7, "fy": 7, "cx": 6, "cy": 1, "k1": 0.5, "size": [12, 2]}'),
    "camera XML": (read_camera, b"<a><K><data>7 0 6 0 7 1 0 0 1</data></K><D>1 2 0 0</D></a>"),
    "camera lines": (read_camera, b"[LEFT]\nK = 7 0 6\n0 7 1\n0 0 1\nk1: 0,5\n"),
    "rig": (StereoRig.load, b"K: [7, 0, 6, 0, 7, 1, 0, 0, 1]\nR: [1, 0, 0, 0, 1, 0, 0, 0, 1]\nT: [-1, 0, 0]\n"),
    "tile positions": (
        lambda path: read_positions(path, ["a.tif", "b.tif"], lambda: None),
        b"dim = 2\na.tif; ; (0.0, 0.0)\nb.tif; ; (90.5, -2.0)\n",
    ),
    "GeoJSON": (
        lambda path: Regions(path).moved(np.square, 0.5),
        b'[{"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [9, 9]]]}, {"type": "Point", "coordinates": [1, 2]}]',
    ),
    "times": (read_times, b"2011-09-26 13:02:44.327963904\n0.5\n"),
    "TUM poses": (read_trajectory, b"0.1 1 2 3 0 0 0 1\n0.2 1 2 4 0 0 0 1\n"),
    "poses": (read_trajectory, b"1 0 0 0 0 1 0 0 0 0 1 0\n" * 2),
    "OXTS": (read_oxts, b"49.0 8.4 116.4 0.03 0.01 -2.6 1 2 3\n"),
    "journal": (read_journal, b'{"version": 1, "image": "a", "output": null, "fingerprint": "f", "found": false}\n'),
} | {kind: (read_picture, image_file(kind)) for kind in ("PNG", "JPEG", "TIFF", "WEBP", "BMP", "GIF", "PPM")}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", READERS)
def test_damage_never_gives_a_traceback(tmp_path, rng, name):
    (reader, sound), path, refusals = READERS[name], tmp_path / NAME, 0
    for _ in range(300):
        data = bytearray(sound)
        for _ in range(rng.integers(1, 5)):
            start = rng.integers(len(data) + 1)
            data[start : start + rng.choice([0, 1, 1, 3, 30])] = SPLINTERS[rng.integers(len(SPLINTERS))]
        path.write_bytes(data)
        try:
            reader(path)
        except InputError as error:
            assert NAME in str(error)
            refusals += 1
    assert refusals


ABSURD = [
    None,
    True,
    -1,
    0,
    0.5,
    7,
    10**9,
    1e300,
    10**400,
    float("nan"),
    "",
    "x\0",
    "..",
    [],
    [0, 0],
    [[1]],
    {},
    {"a": 1},
]


def places_in(value, place=()):
    yield place
    for key in value if isinstance(value, dict) else range(len(value))[:2] if isinstance(value, list) else ():
        yield from places_in(value[key], (*place, key))


@pytest.mark.parametrize("stored", ["saved", "journal"])
def test_any_value_in_a_stored_file_works_or_is_refused_by_name(run, tmp_path, monkeypatch, rng, stored):
    monkeypatch.chdir(tmp_path)
    frames = np.array([photograph("camera")[100 + step : 164 + step, 200:264] for step in range(3)])
    tags = [(33550, "d", 3, (1, 1, 0), True), (33922, "d", 6, (0, 0, 0, 5, 5, 0), True)]
    tifffile.imwrite("s.tif", frames, resolution=(72, 72), extratags=tags, photometric="minisblack")
    align = "align", "s.tif", "--out", ".out", "--model", "translation", "--jobs", 1, "--crop"
    if stored == "saved":
        path = Path("r.json")
        run("match", "s.tif", "s.tif", "--save", path)
        bend = {"origin": [0, 0], "spacing": 64, "controls": np.zeros((4, 4, 2)).tolist()}
        sound = [json.loads(path.read_text()) | {"bend": bend}]
    else:
        path, sound = Path(".out", NAME), run(*align, "--json").lines()
    places, statuses = list(places_in(sound[-1]))[1:], set()
    for _ in range(250):
        lines, (*parents, last) = copy.deepcopy(sound), places[rng.integers(len(places))]
        reduce(getitem, parents, lines[-1])[last] = ABSURD[rng.integers(len(ABSURD))]
        path.write_text("".join(json.dumps(line) + "\n" for line in lines))
        for command in [("apply", path, "s.tif", "--output", "o.tif"), align][: 1 + (stored == "journal")]:
            result = run(*command)
            assert "a fault" not in result.err and "memory" not in result.err, lines[-1]
            statuses.add(result.status)
    assert statuses >= {0, 2}


def test_any_value_in_a_saved_mosaic_works_or_is_refused_by_name(run, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    sound = json.loads((Path(__file__).parent / "mosaics/mosaic-v1.json").read_text())
    Image.fromarray(photograph("camera")[:160, :160]).save("t.png")
    Path("p.csv").write_text("x,y\n1,2\n")
    places, statuses = list(places_in(sound))[1:], set()
    for _ in range(200):
        content, (*parents, last) = copy.deepcopy(sound), places[rng.integers(len(places))]
        reduce(getitem, parents, content)[last] = ABSURD[rng.integers(len(ABSURD))]
        Path("m.json").write_text(json.dumps(content))
        for name in "t.png", "p.csv":
            result = run("apply", "m.json", name, "--entry", 1, "--output", f"moved-{name}")
            assert "a fault" not in result.err and "memory" not in result.err, content
            statuses.add(result.status)
    assert statuses >= {0, 2}
