"""A saved index."""

import io
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

import imreg
from imreg.index import catalogue

VERSION_1 = Path(__file__).with_name("index-v1.zip")


def rewritten(path, **members):
    """A copy of the first version's index, in which each named member has gone through a function, or is None."""
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            change = members.get(name.partition(".")[0].replace("/", "_"), bytes)
            if change is not None:
                copy.writestr(name, change(source.read(name)))
    return path


def header(change):
    def changed(content):
        record = json.loads(content)
        change(record)
        return json.dumps(record)

    return changed


def array(change):
    def changed(content):
        buffer = io.BytesIO()
        np.save(buffer, change(np.load(io.BytesIO(content))))
        return buffer.getvalue()

    return changed


def test_the_first_version_always_opens(sample):
    """It holds the README's template at half size, as a JPEG file; a coin as an array; and a button as a PNG file."""
    index = imreg.load(VERSION_1)
    result = index.match(sample.scene)
    assert (len(index), result.name, result.attempt) == (3, "astronaut", "index")
    assert np.allclose(
        result.map_points([50, 50]), imreg.match(sample.template, sample.scene).map_points([100.5] * 2), atol=0.5
    )
    assert index.match(sample.folder / "coins.png").name == 7
    assert index.match(sample.folder / "dialog.png").name == "button"


def test_it_needs_no_original_and_decodes_only_what_is_there(shelf, folder, monkeypatch):
    index = imreg.Index("covers")
    before = index.match("three.png")
    shutil.rmtree("covers")
    index.save("shelf.index")

    decoded, stored_picture = [], catalogue.stored_picture
    monkeypatch.setattr(catalogue, "stored_picture", lambda *a: decoded.append(a[2]) or stored_picture(*a))
    loaded = imreg.load("shelf.index")
    assert decoded == []
    after = loaded.match("three.png")
    assert after.name == before.name and np.array_equal(after.matrix, before.matrix)
    assert {Path(name).stem for name in decoded} <= shelf.truth.keys()

    loaded.save("again.index")
    assert Path("again.index").read_bytes() == Path("shelf.index").read_bytes()
    assert pickle.loads(pickle.dumps(loaded)).match("three.png").name == before.name


def test_depth_transparency_and_masks_are_kept(shelf, tmp_path):
    cover = shelf.images["astronaut"]
    disc = np.hypot(*(np.indices(cover.shape) - np.array([130, 100])[:, None, None])) < 95
    forms = [
        cover.astype(np.uint16) * 200,
        np.where(disc, cover / 255, np.nan),
        np.dstack([cover, cover, cover, disc * np.uint8(255)]),
        imreg.prepare(cover, mask=disc),
    ]
    for form in forms:
        imreg.Index([form]).save(tmp_path / "one")
        result = imreg.load(tmp_path / "one").match(shelf.scene[:320, :320])
        alone = imreg.match(form, shelf.scene[:320, :320])
        (ours, our_mask), (theirs, their_mask) = result.warp(), alone.warp()
        assert ours.dtype == theirs.dtype and np.mean(our_mask != their_mask) < 0.002
        assert np.allclose(result.corners, alone.corners, atol=0.5)


@pytest.mark.parametrize("form", [str, imreg.prepare])
def test_a_map_tile_keeps_its_georeference(shelf, tmp_path, form):
    def geotiff(name, pixels, west):
        place = {"crs": "EPSG:32633", "transform": from_origin(west, 5_000_000, 2, 2)}
        with rasterio.open(tmp_path / name, "w", "GTiff", *pixels.shape[::-1], 1, dtype="uint8", **place) as file:
            file.write(pixels, 1)
        return tmp_path / name

    cover = shelf.images["camera"]
    imreg.Index([form(geotiff("tile.tif", cover, 500_000))]).save(tmp_path / "tiles")
    result = imreg.load(tmp_path / "tiles").match(geotiff("part.tif", cover[:, 40:], 500_086))
    assert np.allclose(result.map_shift, [6, 0], atol=0.1)


def test_a_saved_result_keeps_its_names(shelf, tmp_path):
    imreg.Index({"cover": shelf.images["coffee"], 7: shelf.images["coffee"]}).match(shelf.scene).save(tmp_path / "one")
    result = imreg.load(tmp_path / "one")
    assert [each.name for each in (result, *result.alternatives)] == ["cover", 7]


def test_it_never_overwrites_a_template(folder):
    with pytest.raises(imreg.InputError, match="also an input"):
        imreg.Index(["covers/coins.jpg"]).save("covers/coins.jpg")
    with pytest.raises(imreg.InputError, match=r"imreg\.load reads"):
        imreg.Index(VERSION_1)


DAMAGE = {
    "no header": ({"index": None}, "not an index"),
    "newer": ({"index": header(lambda h: h.update(version=2))}, "newer imreg"),
    "not JSON": ({"index": lambda content: content[:40]}, "damaged"),
    "no templates": ({"index": header(lambda h: h.update(templates=[]))}, "no templates"),
    "a list for a name": ({"index": header(lambda h: h["templates"][0].update(name=[]))}, "a name"),
    "no size": ({"index": header(lambda h: h["templates"][0].pop("size"))}, "lacks 'size'"),
    "another size": ({"index": header(lambda h: h["templates"][0].update(size=[90, 90]))}, "another size"),
    "no codes": ({"codes": None}, "codes.npy"),
    "too few codes": ({"codes": array(lambda values: values[1:])}, "does not fit"),
    "a pickle": ({"words": array(lambda values: values.astype(object))}, "damaged"),
    "no such word": ({"filing": array(lambda values: values + 60_000)}, "no such word"),
    "NaN": ({"geometry": array(lambda values: values * np.nan)}, "not finite"),
    "no image": ({"images_0": None}, "images/0"),
    "not an image": ({"images_0": lambda content: content[:30]}, "damaged"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_index_gets_a_clear_error(tmp_path, sample, damage):
    members, words = DAMAGE[damage]
    with pytest.raises(imreg.InputError, match=rf"bad\.zip: .*{words}"):
        imreg.load(rewritten(tmp_path / "bad.zip", **members)).match(sample.scene)


def test_a_cut_or_changed_file_is_refused_or_gives_the_same_answer(tmp_path, sample, rng):
    content, scene = VERSION_1.read_bytes(), imreg.prepare(sample.scene)
    truth, refused = imreg.load(VERSION_1).match(scene).matrix, 0
    for trial, place in enumerate([*rng.integers(len(content), size=20), *range(len(content) - 500, len(content), 13)]):
        changed = content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :]
        (path := tmp_path / f"{trial}.zip").write_bytes(content[:place] if trial % 5 == 0 else changed)
        try:
            assert np.array_equal(imreg.load(path).match(scene).matrix, truth)
        except imreg.InputError as error:
            refused += str(path) in str(error)
    assert refused > 25
