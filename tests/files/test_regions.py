"""`apply` reads points and regions alike, whether a result or a mosaic moves them."""

import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile

import imreg
from pipelines.data.scenes import photograph

GROUND = photograph("gravel")
UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
FIELD = [[15.00381, 45.15077], [15.00382, 45.15167], [15.00254, 45.15167]]  # in degrees
BOX = [[0, 0], [128, 0], [128, 128], [0, 128]]


def write_map(path, image, x, y, pixel=10, crs="EPSG:32633"):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(pixel, 0, x, 0, -pixel, y)
    with rasterio.open(path, "w", "GTiff", image.shape[1], len(image), 1, crs, place, image.dtype) as file:
        file.write(image, 1)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """b.tif lies 100 px right of a.tif and 20 px above it. Its georeference puts it 30 m too far east."""
    folder = tmp_path_factory.mktemp("saved")
    write_map(folder / "a.tif", GROUND[20:220, :200], 500_000, 5_000_000)
    write_map(folder / "b.tif", GROUND[:200, 100:300], 501_030, 5_000_200)
    write_map(folder / "degrees.tif", GROUND[:200, 100:300], 15, 45.16, 1e-4, "EPSG:4326")
    cv2.imwrite(str(folder / "a.png"), GROUND[20:220, :200])
    cv2.imwrite(str(folder / "b.png"), GROUND[:200, 100:300])
    for kind in "tif", "png":
        images = [folder / f"a.{kind}", folder / f"b.{kind}"]
        imreg.stitch(images, model="translation").save(folder / f"mosaic-{kind}.json")
        imreg.match(*images[::-1], model="translation").save(folder / f"result-{kind}.json")
    imreg.match(folder / "degrees.tif", folder / "a.tif", model="translation").save(folder / "result-degrees.json")

    small = cv2.resize(GROUND, (128, 128), interpolation=cv2.INTER_AREA)
    for name, image, count in ("small.tif", small, 0.5), ("big.tif", GROUND, 2):
        tifffile.imwrite(folder / name, image, imagej=True, resolution=(count, count), metadata={"unit": "um"})
    imreg.match(folder / "small.tif", folder / "big.tif", model="similarity").save(folder / "result-zoom.json")
    return folder


@pytest.fixture
def moved(run, saved, tmp_path):
    """The vertices after `apply`, or None if it refuses; and what it said."""

    def moved(name, points, *options, crs=None, **feature):
        geometry = {"type": "MultiPoint", "coordinates": points}
        content = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": geometry, **feature}]}
        (tmp_path / "in.geojson").write_text(json.dumps(content | ({"crs": crs} if crs else {})))
        entry = ["--entry", 1] if name.startswith("mosaic") else []
        files = saved / f"{name}.json", tmp_path / "in.geojson", "--output", tmp_path / "o.geojson"
        result = run("apply", *files, *entry, *options)
        if result.status:
            return None, result.err
        (feature,) = json.loads((tmp_path / "o.geojson").read_text())["features"]
        return np.array(feature["geometry"]["coordinates"]), result.err

    return moved


@pytest.mark.parametrize("name", ["mosaic-tif", "result-tif"])
@pytest.mark.parametrize("crs", [UTM, None])
def test_map_coordinates_stay_map_coordinates(moved, name, crs):
    assert moved(name, [[501_500, 4_999_000]], crs=crs)[0][0] == pytest.approx([501_470, 4_999_000], abs=0.5)
    back = moved(name, [[501_470, 4_999_000]], "--inverse", crs=crs)[0]
    assert back[0] == pytest.approx([501_500, 4_999_000], abs=0.5)


@pytest.mark.parametrize("name", ["mosaic-tif", "mosaic-png", "result-tif", "result-png", "result-degrees"])
@pytest.mark.parametrize("crs", [{"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}, None])
def test_degrees_never_come_out_as_metres_or_pixels(moved, name, crs):
    points, said = moved(name, FIELD, crs=crs)
    assert points is None and "in.geojson: " in said and "map" in said


@pytest.mark.parametrize(("name", "shift"), [("mosaic-png", (100, 0)), ("result-png", (100, -20))])
@pytest.mark.parametrize(
    ("points", "warning"),
    [
        ([[15.2, 45.1], [18.3, 45.1]], ""),
        ([[15, 45], [16, 45.5]], ""),
        ([[15.2, 95.1], [15.3, 95.2]], ""),
        ([[15.2, 45.1]], "could be degrees"),
        ([[501_500, 4_999_000]], "far outside"),
    ],
)
def test_pixels_stay_pixels_and_doubtful_ones_get_a_warning(moved, name, shift, points, warning):
    after, said = moved(name, points)
    assert np.abs(after - points - shift).max() < 0.05 and warning in said and bool(said) == bool(warning)


def test_a_mosaic_whose_maps_are_gone_does_not_take_metres_for_pixels(run, saved, tmp_path):
    shutil.copy(saved / "mosaic-tif.json", tmp_path / "m.json")
    (tmp_path / "p.geojson").write_text(json.dumps({"type": "Point", "coordinates": [501_500, 4_999_000], "crs": UTM}))
    result = run("apply", tmp_path / "m.json", tmp_path / "p.geojson", "--entry", 1, "--output", tmp_path / "o.geojson")
    assert result.status == 2 and "no known place" in result.err


@pytest.mark.parametrize(
    "feature",
    [
        {"properties": {"objectType": "annotation"}},
        {"properties": {"object_type": "cell"}},
        {"id": "PathAnnotationObject", "properties": None},
    ],
)
def test_qupath_counts_from_a_pixels_corner(moved, feature):
    after, said = moved("result-zoom", BOX, **feature)
    assert after == pytest.approx(4 * np.array(BOX), abs=0.2) and "QuPath" in said
    assert moved("result-zoom", after.tolist(), "--inverse", **feature)[0] == pytest.approx(np.array(BOX), abs=1e-3)


def test_other_geojson_counts_from_a_pixels_centre(moved):
    after, said = moved("result-zoom", BOX, properties={"objectType": "building"})
    assert after == pytest.approx(4 * np.array(BOX) + 1.5, abs=0.2) and not said


@pytest.mark.parametrize(
    ("header", "truth"),
    [
        ("x,y", 257.5),
        ("Centroid X px,Centroid Y px", 256),
        ("centroid.x.px,centroid.y.px", 256),
        ("XM,YM", 256),
        ("X_IMAGE,Y_IMAGE", 254.5),
        ("Centroid X µm,Centroid Y µm", 64),
        ("x (um),y (um)", 64.75),
    ],
)
def test_a_table_keeps_its_programs_origin(run, saved, tmp_path, header, truth):
    (tmp_path / "p.csv").write_text(f"{header}\n64,64\n", "utf-8")
    assert run("apply", saved / "result-zoom.json", tmp_path / "p.csv", "--output", tmp_path / "q.csv").status == 0
    assert np.loadtxt(tmp_path / "q.csv", delimiter=",", skiprows=1) == pytest.approx([truth] * 2, abs=0.1)


def test_the_reported_files(run, datasets, tmp_path, monkeypatch):
    def first_ring():
        return np.array(json.loads(Path("o.geojson").read_text())["features"][0]["geometry"]["coordinates"][0])

    monkeypatch.chdir(tmp_path)
    maps, qupath = datasets / "faults/maps", datasets / "faults/qupath"
    imreg.stitch(maps / "tiles").save("m.json")
    assert run("apply", "m.json", maps / "utm.geojson", "--entry", "3.tif", "--output", "o.geojson").status == 0
    assert first_ring()[0] == pytest.approx([500_291, 4_999_700], abs=1)
    assert run("apply", "m.json", maps / "rfc.geojson", "--entry", "3.tif", "--output", "o.geojson").status == 2
    imreg.match(qupath / "small.png", qupath / "big.png").save("r.json")
    assert run("apply", "r.json", qupath / "q128.geojson", "--output", "o.geojson").status == 0
    assert first_ring()[:4] == pytest.approx(4 * np.array(BOX), abs=0.3)
