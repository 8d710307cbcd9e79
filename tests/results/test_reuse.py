"""Using a result: other images, points, another day."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import scipy.ndimage
import tifffile
from PIL import Image
from skimage.transform import ProjectiveTransform

import imreg
from pipelines.data.pairs import mapped, mean_error
from pipelines.data.scenes import corners, known_warp, paste, photograph, pose, render, repeating

FIXTURE = Path(__file__).with_name("saved-v1.json")
TEMPLATE = photograph("astronaut")[:200, 100:360]
TRUTH = pose(TEMPLATE, (120, 150), 25, 0.9, (0.1, 0))
SCENE = render(TEMPLATE, TRUTH, (300, 280))


@pytest.fixture(scope="module")
def result():
    return imreg.match(TEMPLATE, SCENE)


def with_matrix(tmp_path, matrix, size=(260, 200), scene=(280, 300)):
    saved = json.loads(FIXTURE.read_text()) | {"matrix": np.array(matrix).tolist()}
    (tmp_path / "made.json").write_text(json.dumps(saved | {"template_size": size, "scene_size": scene}))
    return imreg.load(tmp_path / "made.json")


def test_points_go_both_ways_and_keep_their_shape(result, rng):
    points = rng.uniform(0, 200, (7, 1, 2))
    assert np.allclose(result.map_points(points), cv2.perspectiveTransform(points, TRUTH), atol=0.2)
    assert np.allclose(result.map_points(result.map_points(points), inverse=True), points)
    assert result.map_points([3, 4]).shape == (2,) and result.map_points([]).shape == (0, 2)
    with pytest.raises(imreg.InputError, match="shape"):
        result.map_points([[1, 2, 3]])


def test_the_flow_is_ready_for_remap(result):
    flow, (image, valid) = result.flow, result.warp()
    assert (flow.shape, flow.dtype) == ((300, 280, 2), np.float32)
    assert np.abs(cv2.remap(TEMPLATE, flow, None, cv2.INTER_LINEAR) - image.astype(int))[valid].mean() < 0.5


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.uint64, bool])
def test_nearest_keeps_labels_exact(result, rng, dtype):
    largest = 1 if dtype is bool else np.iinfo(dtype).max
    labels = np.array([0, largest, largest - 1], dtype)[rng.integers(3, size=TEMPLATE.shape)]
    image, valid = result.warp(labels, interpolation="nearest")
    places = ProjectiveTransform(result.matrix).inverse(np.argwhere(valid)[:, ::-1]).round().astype(int)
    assert image.dtype == dtype and (image[valid] == labels[places[:, 1].clip(0, 199), places[:, 0].clip(0, 259)]).all()


def test_cubic_is_nearer_to_a_spline_and_does_not_wrap(result):
    places = result.flow.transpose(2, 0, 1)[::-1]
    spline = scipy.ndimage.map_coordinates(TEMPLATE.astype(float), places, order=3, mode="nearest")
    linear, cubic = (
        np.abs(image - spline)[valid].mean()
        for image, valid in (result.warp(interpolation=k) for k in ("linear", "cubic"))
    )
    assert cubic < 0.7 * linear
    step = np.where(TEMPLATE > 128, 127, -128).astype(np.int8)
    assert np.abs(result.warp(step, interpolation="cubic")[0] - result.warp(step)[0].astype(int)).max() < 128


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
@pytest.mark.parametrize("scales", [(0.13, 0.13), (0.45, 0.45), (1, 0.23)])
def test_shrinking_does_not_alias(tmp_path, interpolation, scales):
    stripes = np.repeat(np.arange(200)[:, None] % 2 * 255, 260, axis=1).astype(np.uint8)
    image, valid = with_matrix(tmp_path, np.diag([*scales, 1])).warp(stripes, interpolation=interpolation)
    assert image[scipy.ndimage.binary_erosion(valid)].std() < 25  # sampling gives 73


def test_fill(result):
    colour, outside = np.dstack([TEMPLATE] * 3), ~result.warp()[1]
    assert (result.warp(colour, fill=(1, 2, 3))[0][outside] == (1, 2, 3)).all()
    assert np.isnan(result.warp(TEMPLATE / 255, fill=np.nan)[0][outside]).all()
    assert result.warp(TEMPLATE[..., None])[0].shape == (300, 280, 1)
    for fill in 256, -1, np.nan, (1, 2), "white":
        with pytest.raises(imreg.InputError, match="fill"):
            result.warp(colour, fill=fill)


def test_the_union_crops_nothing(result):
    warped, plain = result.warp(canvas="union"), result.warp()[0]
    (image, valid), (x, y) = warped, warped.offset
    assert -0.1 < x + result.corners[:, 0].min() < 1 and x > 0
    assert np.abs(image[y : y + 300, x : x + 280] - plain.astype(int)).mean() < 0.1
    assert valid.sum() == pytest.approx(result.outline.area, rel=0.015) and result.warp().offset == (0, 0)


def test_a_union_past_the_horizon_or_the_limit_is_refused(tmp_path):
    for tilt, words in (-1 / 200, "horizon"), (-1 / 259.01, "past the limit"):
        with pytest.raises(imreg.InputError, match=words):
            with_matrix(tmp_path, [[1, 0, 0], [0, 1, 0], [tilt, 0, 1]]).warp(TEMPLATE, canvas="union")


@pytest.mark.parametrize("mirror", [False, True])
def test_a_saved_result_is_the_same_result(tmp_path, mirror):
    template = TEMPLATE[:, ::-1] if mirror else TEMPLATE
    result = imreg.match(template, SCENE, mirror=mirror)
    result.save(tmp_path / "result.json")
    loaded = imreg.load(tmp_path / "result.json")
    for name in "matrix", "corners", "angle", "scale", "mirrored", "score", "rmse", "uncertainty", "flow":
        assert np.allclose(getattr(loaded, name), getattr(result, name), atol=1e-4), name
    assert np.abs(loaded.warp(template)[0] - result.warp()[0].astype(int)).max() <= 1 and repr(loaded) == repr(result)
    assert (tmp_path / "result.json").stat().st_size < 1000
    with pytest.raises(imreg.InputError, match="280 x 300 pixels, and the result is for 260 x 200"):
        loaded.warp(SCENE)
    with pytest.raises(imreg.InputError, match="holds no pixels"):
        loaded.warp()


def test_a_file_of_format_1_always_opens(sample):
    loaded = imreg.load(FIXTURE)
    assert mean_error(loaded.matrix, corners(cv2.imread(str(sample.template))), loaded.corners) < 1e-6
    assert np.allclose(loaded.map_points([[100, 100]]), mapped(sample.matrix, np.array([[100, 100]])), atol=0.2)
    assert loaded.warp(sample.template)[0].shape == cv2.imread(str(sample.scene)).shape


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 99}, "newer imreg"),
        ({"format": "other"}, "not a result"),
        ({"matrix": [[1, 2], [3]]}, "matrix is not 3 x 3"),
        ({"matrix": np.zeros((3, 3)).tolist()}, "no inverse"),
        ({"scene_size": [0, 5]}, "scene_size"),
        ({"scene_grid": {"geotiff": [3]}}, "damaged"),
        ({"angle": None}, "angle"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, words):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(imreg.InputError, match=f"bad.json.*{words}"):
        imreg.load(tmp_path / "bad.json")


def test_saving_spares_the_inputs_and_needs_a_match(tmp_path):
    Image.fromarray(TEMPLATE).save(path := tmp_path / "template.png")
    with pytest.raises(imreg.InputError, match="also an input"):
        imreg.match(path, SCENE).save(path)
    with pytest.raises(imreg.NotFoundError):
        imreg.match(np.zeros((9, 9)), SCENE).save(tmp_path / "miss.json")


def test_indices_say_which_point_is_which(run, rng, tmp_path):
    field = rng.uniform(0, 100, (80, 2))
    rows = np.append([5, 5], rng.permutation(80)[:50])  # with a repeated point
    patch = field[rows] @ [[0, 2], [-2, 0]] + 7
    indices = imreg.match_points(patch, field).indices
    assert len(indices) == len(set(rows)) and (rows[indices[:, 0]] == indices[:, 1]).all()
    for name, points in ("a", patch), ("b", field):
        np.savetxt(tmp_path / name, points)
    assert (
        run(
            "match-points", tmp_path / "a", tmp_path / "b", "--pairs", tmp_path / "p.csv", "--save", tmp_path / "s"
        ).status
        == 0
    )
    pairs = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert (rows[pairs["a_row"].astype(int)] == pairs["b_row"]).all() and (
        pairs["b_x"] == field[pairs["b_row"].astype(int), 0]
    ).all()
    assert run("apply", tmp_path / "s", tmp_path / "a", "--output", tmp_path / "moved").status == 0
    assert np.allclose(np.loadtxt(tmp_path / "moved"), field[rows])


@pytest.mark.parametrize("seed", range(12))
def test_a_start_may_be_off_by_a_tenth_or_ten_degrees(seed):
    rng = np.random.default_rng([8, seed])
    template, scene, matrix = known_warp(rng, "noise 10", side := (100, 160, 290)[seed % 3])
    way = np.exp(2j * np.pi * rng.random()) * side / 10 * (seed % 2)
    start = matrix @ pose(
        template, np.array([way.real, way.imag]) + (side - 1) / 2, 0 if way else rng.choice([-10, 10])
    )
    result = imreg.match(template, scene, initial=-start)
    assert (
        result.attempt == "initial"
        and mean_error(result.matrix, corners(template), mapped(matrix, corners(template))) < 1
    )


def test_a_wrong_start_falls_back_and_a_miss_is_no_start(result):
    far = imreg.match(TEMPLATE, SCENE, initial=pose(TEMPLATE, (40, 40), 180)[:2])
    assert far.attempt == result.attempt and np.allclose(far.matrix, result.matrix)
    miss = imreg.match(photograph("coffee")[:200, :260], SCENE, initial=result, effort="quick")
    assert not miss and imreg.match(TEMPLATE, SCENE, initial=miss).attempt == result.attempt
    for start in np.zeros((3, 3)), np.eye(4), "here":
        with pytest.raises(imreg.InputError, match="initial"):
            imreg.match(TEMPLATE, SCENE, initial=start)


def test_a_start_settles_a_tie_between_copies():
    template, scene = TEMPLATE[:150, :150], cv2.resize(photograph("coffee"), (640, 400))
    places = [pose(template, (150, 200), 20), pose(template, (480, 200), -40)]
    for place in places:
        paste(scene, template, place)
    assert imreg.match(template, scene).ambiguous
    for place in places:
        for start in place, place @ pose(template, (75, 75), 90):  # too far to be followed, yet nearer to this copy
            result = imreg.match(template, scene, initial=start)
            assert not result.ambiguous and np.allclose(result.corners, mapped(place, corners(template)), atol=1)


@pytest.mark.parametrize("kind", [0, 1, 2])
def test_a_start_on_the_wrong_period_does_not_decide(kind):
    template, scene, matrix = repeating(np.random.default_rng([0, kind]), kind)
    start = matrix @ pose(template, corners(template).mean(axis=0) + np.array([30, 0]))
    assert np.allclose(imreg.match(template, scene, initial=start).corners, mapped(matrix, corners(template)), atol=2)


@pytest.fixture
def saved(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(TEMPLATE).save("template.png")
    tags = [(33550, "d", 3, (2.0, 2.0, 0.0), True), (33922, "d", 6, (0, 0, 0, 500.0, 900.0, 0), True)]
    tifffile.imwrite("scene.tif", SCENE, extratags=tags)
    assert run("match", "template.png", "scene.tif", "--save", "r.json", "--output", "matched.tif").status == 0
    return "r.json"


def test_apply_writes_what_match_does_and_goes_back(run, saved):
    assert run("apply", saved, "template.png", "--output", "applied.tif").status == 0
    assert np.abs(tifffile.imread("applied.tif") - tifffile.imread("matched.tif").astype(int)).max() <= 1
    assert run("apply", saved, "scene.tif", "--output", "back.png", "--inverse").status == 0
    assert np.abs(np.array(Image.open("back.png")) - TEMPLATE.astype(int))[40:160, 60:200].mean() < 4
    wrong = run("apply", saved, "scene.tif", "--output", "no.png")
    assert wrong.status == 2 and "scene.tif: it is 280 x 300" in wrong.err and not Path("no.png").exists()
    assert run("apply", saved, "template.png", "--output", saved).status == 2


def test_a_union_stays_where_it_is_on_the_map(run, saved):
    rasterio = pytest.importorskip("rasterio")
    x, y = run("apply", saved, "template.png", "--output", "union.tif", "--canvas", "union", "--json").lines()[0][
        "offset"
    ]
    with rasterio.open("union.tif") as union:
        assert x > 0 and union.transform * (x, y) == (500, 900)


def test_a_palette_of_labels_keeps_its_indices(run, saved, rng):
    labels = Image.fromarray(rng.integers(1, 6, TEMPLATE.shape, np.uint8))
    labels.putpalette([0, 0, 0, *rng.integers(1, 256, 15).tolist()])
    labels.save("labels.png")
    assert run("apply", saved, "labels.png", "--output", "moved.png", "--interpolation", "nearest").status == 0
    expected = imreg.load(saved).warp(np.array(labels), interpolation="nearest")[0]
    assert np.array_equal(np.array(Image.open("moved.png")), expected)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('# cells\r\nname,x,note,y\r\n"a, b",{x},,{y}\r\n\r\n', "utf-8-sig"),
        ("Name;X;Y;Fläche\nZürich;{cx};{cy};1,5\n", "cp1252"),
        ('id\tx\ty\n007\t"{x}"\t {y} \n', "utf-16"),
        ('x,y\n"{cx}","{cy}"', "utf-8"),
        ("  {x}   {y}\n", "utf-8-sig"),
    ],
)
def test_a_table_keeps_all_but_x_and_y(run, tmp_path, text, encoding):
    def table(x, y):
        return text.format(x=x, y=y, cx=x.replace(".", ","), cy=y.replace(".", ",")).encode(encoding)

    with_matrix(tmp_path, [[2, 0, 0.25], [0, 2, -9], [0, 0, 1]])
    (tmp_path / "in.csv").write_bytes(table("1.5", "2.25"))
    assert run("apply", tmp_path / "made.json", tmp_path / "in.csv", "--output", tmp_path / "out.csv").status == 0
    assert (tmp_path / "out.csv").read_bytes() == table("3.25", "-4.5")
    run("apply", tmp_path / "made.json", tmp_path / "out.csv", "--output", tmp_path / "back.csv", "--inverse")
    assert (tmp_path / "back.csv").read_bytes() == table("1.5", "2.25")


@pytest.mark.parametrize("form", ["saved", "rows", "numpy", "json", "semicolons"])
def test_initial_from_a_file(run, saved, form):
    rows = "\n".join(" ".join(map(str, row)) for row in TRUTH.tolist())
    texts = {"rows": rows, "numpy": f"H = {TRUTH!r}", "json": json.dumps(TRUTH.tolist())}
    texts |= {"saved": Path(saved).read_text(), "semicolons": rows.replace(" ", ";").replace(".", ",")}
    Path("start").write_text(texts[form])
    assert run("match", "template.png", "scene.tif", "--initial", "start", "--json").lines()[0]["attempt"] == "initial"
