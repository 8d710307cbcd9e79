"""GeoJSON regions, as QuPath and map programs write them. All but their coordinates is kept."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from imreg.arrays import Move, lengths
from imreg.errors import InputError
from imreg.files.text import read_text

# For each type of geometry, the nesting depth at which its coordinates hold lists of positions.
DEPTHS = {"Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
STALE = "bbox", "isEllipse"  # keys to drop; with isEllipse, QuPath would turn the polygon back into an upright ellipse
HALVINGS = 6  # the most times that an edge is subdivided
_QUPATH_KINDS = "annotation", "detection", "cell", "tile", "tmaCore", "tma_core"


def is_geojson(path: Path) -> bool:
    if path.suffix.lower() in (".geojson", ".json"):
        return True
    with path.open("rb") as file:
        return bool(re.match(rb'[\s\[]*\{\s*"', file.read(200).removeprefix(b"\xef\xbb\xbf")))


class Regions:
    """A geometry, a feature, a collection, or QuPath's list of features.

    Attributes:
        positions: (n, 2) all vertices.
        system: the name of its coordinate system, if it states one and so is not in pixels; else empty.
        is_from_qupath: whether its features are QuPath's objects.
    """

    def __init__(self, path: Path):
        self.path = path
        self._runs: list[tuple[list[Any], bool]] = []
        self._points: list[dict[str, Any]] = []
        text = read_text(path)
        try:
            self._content = json.loads(text)
            for geometry in _geometries(self._content):
                self._add(geometry)
            vertices = [vertex[:2] for run, _ in self._runs for vertex in run]
            if not all(type(value) in (int, float) for vertex in vertices for value in vertex):
                raise TypeError
            self.positions = np.array(vertices, np.float64).reshape(len(vertices), 2)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: this is not valid JSON: {error.msg}") from None
        except (TypeError, ValueError, KeyError, OverflowError, RecursionError):
            raise InputError(
                f"{path}: a geometry's coordinates are not lists of x and y, nested as its type says"
            ) from None
        if not len(self.positions) or not (np.abs(self.positions) < 1e15).all():
            raise InputError(f"{path}: it holds no GeoJSON geometry, or one whose coordinates are not finite")
        crs = isinstance(self._content, dict) and self._content.get("crs")
        self.system = "" if not crs else (re.findall(r'"name": "([^"]+)"', json.dumps(crs)) or ["unknown"])[-1]
        self.is_from_qupath = any(map(_is_qupath_object, _features(self._content)))

    def moved(self, move: Move, tolerance: float) -> bytes:
        """The file with its vertices moved; call it once. An edge that bends by over `tolerance` gains vertices."""
        vertices = [vertex for run, _ in self._runs for vertex in run]
        owners = np.repeat(np.arange(len(self._runs)), [len(run) for run, _ in self._runs])
        is_joined = np.array([is_line for _, is_line in self._runs])
        points = self.positions
        ends = move(self.positions)
        rows = np.arange(len(vertices))
        for _ in range(HALVINGS):
            edges = np.flatnonzero((owners[rows[:-1]] == owners[rows[1:]]) & is_joined[owners[rows[1:]]])
            middles = (points[edges] + points[edges + 1]) / 2
            seen = move(middles)
            chords = ends[edges + 1] - ends[edges]
            sideways = ((seen - ends[edges]) * chords[:, ::-1] * (1, -1)).sum(axis=1)
            if not (is_bent := np.abs(sideways) > tolerance * lengths(chords) + 1e-9 * tolerance**2).any():
                break
            at = edges[is_bent] + 1
            points = np.insert(points, at, middles[is_bent], axis=0)
            ends = np.insert(ends, at, seen[is_bent], axis=0)
            rows = np.insert(rows, at, rows[at - 1])
        if not np.isfinite(ends).all():
            raise InputError(f"{self.path}: some of its vertices have no place in the other image")
        for run, _ in self._runs:
            run.clear()
        for row, end in zip(rows.tolist(), ends.round(4 - int(np.log10(tolerance))).tolist(), strict=True):
            self._runs[owners[row]][0].append([*end, *vertices[row][2:]])
        for point in self._points:
            point["coordinates"] = point["coordinates"][0]
        return json.dumps(self._content, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"

    def _add(self, geometry: dict[str, Any]) -> None:
        if geometry["type"] == "Point":
            geometry["coordinates"] = [geometry["coordinates"]]
            self._points.append(geometry)
        runs = [geometry["coordinates"]]
        for _ in range(DEPTHS[geometry["type"]]):
            runs = [part for run in runs for part in run]
        if not all(isinstance(run, list) for run in runs):
            raise TypeError
        self._runs += [(run, "Point" not in geometry["type"]) for run in runs]


def _features(content: Any) -> list[dict[str, Any]]:
    listed = content.get("features", [content]) if isinstance(content, dict) else content
    return [feature for feature in listed if isinstance(feature, dict)] if isinstance(listed, list) else []


def _is_qupath_object(feature: dict[str, Any]) -> bool:
    """QuPath gives an object's kind as its `id` in version 0.2, as `object_type` in 0.3, and then as `objectType`."""
    properties = feature.get("properties")
    if not isinstance(properties, dict):
        properties = {}
    kind = properties.get("objectType", properties.get("object_type"))
    return kind in _QUPATH_KINDS or bool(re.fullmatch(r"(Path\w+|TMACore)Object", str(feature.get("id"))))


def _geometries(value: Any) -> Iterator[dict[str, Any]]:
    """Yield every geometry, including those under other keys, such as QuPath's `nucleusGeometry`.

    On the way, remove the keys that moving the vertices would make false.
    """
    if isinstance(value, list):
        for part in value:
            yield from _geometries(part)
    elif isinstance(value, dict):
        for key in STALE:
            value.pop(key, None)
        if value.get("type") in list(DEPTHS) and value.get("coordinates") != []:
            yield value
        else:
            yield from _geometries([part for key, part in value.items() if key != "properties"])
