"""Every reader, on seeded damage to a sound file: it reads, or it names the file."""

import io
import json

import networkx as nx
import numpy as np
import pytest
from PIL import Image

from imreg import InputError
from imreg.batches._journal import NAME, open_journal
from imreg.files._points import read_points
from imreg.graphs._reading import read_graph
from imreg.images._reading import read_picture
from imreg.kitti._text import read_oxts, read_poses, read_rig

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


READERS = {
    "points": (lambda path: read_points(path, 100), b"x,y\n1.5,2\n3,4\n5,6\n"),
    "edges": (read_graph, b"source,target,weight\na,b,1\nb,c,2.5\n"),
    "bare edges": (read_graph, b"1 2\n2 3\n3 4\n"),
    "JSON": (read_graph, json.dumps(nx.node_link_data(GRAPH, edges="edges")).encode()),
    "GraphML": (read_graph, "\n".join(nx.generate_graphml(GRAPH)).encode()),
    "calibration": (
        lambda path: read_rig(path, (0, 1)),
        b"P0: 7 0 6 0 0 7 1 0 0 0 1 0\nP1: 7 0 6 -3 0 7 1 0 0 0 1 0\n",
    ),
    "poses": (read_poses, b"1 0 0 0 0 1 0 0 0 0 1 0\n" * 2),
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
