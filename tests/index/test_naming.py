"""Which templates are found, and where."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

import imreg
from imreg.index import building
from pipelines.data.boxes import hits, true_boxes
from pipelines.data.graphics import Label
from pipelines.data.scenes import photograph
from pipelines.data.shelves import laid, table


def error(result, truth):
    return np.hypot(*(result.corners - truth).T).mean()


def test_every_cover_is_named_and_placed(shelf):
    results = shelf.index.match_all(shelf.scene)
    assert sorted(result.name for result in results) == sorted(shelf.truth)
    for result in results:
        assert error(result, shelf.truth[result.name]) < 0.5
        assert (result.attempt, result.alternatives, result.ambiguous) == ("index", (), False)


def test_the_best_is_an_ordinary_result_with_a_name(shelf):
    result = shelf.index.match(shelf.scene)
    assert error(result, shelf.truth[result.name]) < 0.5 and repr(result.name) in repr(result)
    warped, valid = result.warp()
    assert np.corrcoef(warped[valid], shelf.scene[valid])[0, 1] > 0.97
    assert imreg.match(shelf.images[result.name], shelf.scene).name is None


@pytest.mark.parametrize("scene", [table((300, 400)), photograph("rocket"), np.zeros((50, 50)), np.eye(3)])
def test_nothing_is_named_in_a_scene_that_shows_none(shelf, scene):
    result = shelf.index.match(scene)
    assert not result and result.name is None and ("6 templates" in result.reason or "blank" in result.reason)
    assert shelf.index.match_all(scene) == []


def test_copies_of_one_cover_are_counted(shelf):
    poses = (150, 160, 10, 0.9), (420, 170, 100, 0.8), (680, 160, -30, 0.7)
    scene, truths = laid(table((330, 840)), [(shelf.images["chelsea"], pose) for pose in poses])
    results = sorted(shelf.index.match_all(scene), key=lambda result: result.corners[:, 0].mean())
    assert [result.name for result in results] == ["chelsea"] * 3
    assert max(map(error, results, truths)) < 1


def test_a_small_cover_is_found_in_a_large_scene(shelf):
    scene, (truth,) = laid(table((600, 900)), [(shelf.images["astronaut"], (700, 300, 40, 0.45))])
    assert error(shelf.index.match(scene), truth) < 1


def test_the_options_are_those_of_match(shelf):
    index, scene = shelf.index, shelf.scene
    in_region = index.match(scene, region=(320, 20, 640, 300))
    assert in_region.name == "coffee" and error(in_region, shelf.truth["coffee"]) < 0.5
    assert [result.name for result in index.match_all(scene, angles=(0, 40))] == ["astronaut"]
    lower_half = np.repeat(np.arange(640)[:, None] > 300, 640, axis=1)
    assert [result.name for result in index.match_all(scene, scene_mask=lower_half)] == ["camera"]
    assert not index.match(scene, model="affine").matrix[2, :2].any()
    assert index.match(photograph("rocket"), min_score=0).warnings
    with pytest.raises(imreg.InputError, match="unknown model"):
        index.match(scene, model="round")
    with pytest.raises(TypeError, match="colour"):
        index.match(scene, colour=True)


def test_a_mirror_image_matches_only_if_it_may(shelf):
    part = shelf.scene[:320, :320][:, ::-1]
    result = shelf.index.match(part, mirror=True)
    assert (result.name, result.mirrored) == ("astronaut", True)
    assert error(result, shelf.truth["astronaut"] * [-1, 1] + [319, 0]) < 0.5
    assert not shelf.index.match(part)


def test_a_timeout_is_said(shelf):
    assert "time ran out" in shelf.index.match(shelf.scene, timeout=1e-9).reason
    with pytest.warns(UserWarning, match="time ran out"):
        assert shelf.index.match_all(shelf.scene, timeout=1e-9) == []


def test_threads_share_an_index_and_agree(shelf):
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(shelf.index.match, [shelf.scene] * 3)
    assert all(np.array_equal(first.matrix, other.matrix) for other in others)


def test_a_small_photograph_is_placed_in_one_of_several_large_tiles(rng):
    def terrain():
        return sum(cv2.resize(rng.normal(size=(n, n)), (1100, 1100), interpolation=cv2.INTER_CUBIC) for n in (30, 300))

    tiles = [terrain() for _ in range(4)]
    turn = cv2.getRotationMatrix2D((700, 400), 35, 1.2)
    turn[:, 2] -= 610, 310
    result = imreg.Index(tiles).match(cv2.warpAffine(tiles[2], turn, (180, 180)) + rng.normal(0, 0.1, (180, 180)))
    assert result.name == 2
    assert np.allclose(result.map_points([90, 90], inverse=True), [700, 400], atol=0.3)


def test_labels_are_sought_whole_and_told_from_their_look_alikes():
    texts = "Save", "Send", "Sent", "Open", "Exit"
    labels = {
        text: Label(text, (30, 110, 220), "button", "DejaVuSans", 26, 70).drawn((240, 240, 240)) for text in texts
    }
    screen = np.full((160, 320, 3), 240, np.uint8)
    places = {(20, 20): "Sent", (120, 70): "Open", (220, 120): "Sent", (20, 120): "Exit"}
    for (x, y), text in places.items():
        screen[y : y + 26, x : x + 70] = labels[text]
    del labels["Exit"], places[20, 120]
    results = imreg.Index(labels).match_all(screen)
    assert {tuple(result.corners[0].round().tolist()): result.name for result in results} == places


def test_a_few_templates_get_the_whole_search_of_match(sample):
    stains = [sample.folder / name for name in ("stain-b.jpg", "stain-a.jpg")]
    result = imreg.Index(stains[:1]).match(stains[1])
    assert np.allclose(result.corners, imreg.match(*stains).corners, atol=3)


@pytest.mark.parametrize("count", [1, 60])
def test_a_shared_logo_names_nothing_among_many(shelf, rng, count):
    """The same partial agreement is a match for one template, and too little to single one out of sixty."""
    cover = shelf.images["astronaut"]
    other = shelf.images["coins"].copy()
    other[:62] = cv2.GaussianBlur(cover, (0, 0), 2.5)[:62]
    scene, _ = laid(table((330, 330)), [(other, (165, 165, 0, 1.0))])
    strangers = [cv2.GaussianBlur(rng.normal(size=(100, 100)), (0, 0), 1.5) for _ in range(count - 1)]
    result = imreg.Index([cover, *strangers]).match(scene)
    assert (result.name, "too little" in result.reason) == ((0, False) if count == 1 else (None, True))


def test_a_name_is_the_key_the_path_as_given_or_the_place(shelf, folder):
    part = shelf.scene[:320, :320]
    path, pixels = "covers/astronaut.jpg", shelf.images["astronaut"]
    decoy = "covers/coins.jpg"
    forms = [
        ("covers", str(Path(path))),
        (folder / "covers", str(folder / path)),
        ("covers/[ac]*o*.jpg", str(Path(path))),
        ([decoy, "./" + path, decoy], "./" + path),
        ((Path(name) for name in (decoy, path)), str(Path(path))),
        ([decoy, pixels], 1),
        ([decoy, Path(path).read_bytes()], 1),
        ([Image.fromarray(pixels)], 0),
        ({np.int64(7): imreg.prepare(pixels), "other": decoy}, 7),
    ]
    assert [imreg.Index(images).match(part).name for images, _ in forms] == [name for _, name in forms]


def test_a_bad_image_is_named_and_left_out(shelf, folder):
    Path("covers/cut.jpg").write_bytes(Path("covers/coins.jpg").read_bytes()[:100])
    cv2.imwrite("covers/white.png", np.full((40, 40), 255, np.uint8))
    with pytest.warns(UserWarning, match="left out") as caught:
        index = imreg.Index(["covers", "gone.png", None])
    named = [str(warning.message).partition(":")[0] for warning in caught]
    assert named == [str(Path("covers/cut.jpg")), str(Path("covers/white.png")), "gone.png", "image 2"]
    assert len(index) == 6 and index.match(shelf.scene)
    with pytest.warns(UserWarning), pytest.raises(imreg.InputError, match="none of the images"):
        imreg.Index(["gone.png"])


@pytest.mark.parametrize(
    ("images", "words"),
    [
        ([], "at least one"),
        (np.eye(9), "a list of images"),
        (3, "a list of images"),
        ({(1, 2): np.eye(9)}, "text or a whole number"),
        ("no/such/*.png", "no file fits"),
        ([f"{number}.png" for number in range(25_001)], "limit of 25,000"),
    ],
    ids=["empty", "one array", "a number", "a bad key", "a bad pattern", "too many"],
)
def test_what_cannot_be_an_index_is_refused(images, words):
    with pytest.raises(imreg.InputError, match=words):
        imreg.Index(images)


def test_the_templates_share_a_fixed_number_of_keypoints(shelf, monkeypatch):
    monkeypatch.setattr(building, "MAX_KEYPOINTS", 2 * 320)
    index = imreg.Index([photograph("gravel"), np.tile(photograph("astronaut"), (2, 2))])
    assert math.isclose(len(index._catalogue.geometry), 2 * 320, abs_tol=4)


def test_the_symbols_of_a_real_floor_plan(datasets):
    """It has a double sink beside a single one, which is very nearly a part of it."""
    plan, symbols = datasets / "floorplans/file_0.png", datasets / "floorplans/symbols"
    results, boxes = imreg.Index(symbols).match_all(plan), true_boxes(plan)
    for symbol in symbols.iterdir():
        own = [result for result in results if result.name == str(symbol)]
        assert list(hits(own, symbol, boxes[symbol.stem])) == [True] * len(boxes[symbol.stem])


def test_templates_without_any_keypoint_make_an_index():
    arrow = np.full((6, 6), 255, np.uint8)
    arrow[np.triu_indices(6)] = 0
    scene = table((120, 120))
    scene[60:66, 90:96] = arrow
    assert imreg.Index([arrow]).match(scene).corners[0].round().tolist() == [90, 60]


def test_one_channel_of_the_scene_can_be_chosen():
    shelf = imreg.Index({name: photograph(name)[:300, :400] for name in ("astronaut", "coffee")})
    scene = np.dstack([photograph(name)[:400, :500] for name in ("coffee", "gravel", "astronaut")])
    assert [shelf.match(scene, channel=channel).name for channel in (0, 2)] == ["coffee", "astronaut"]
