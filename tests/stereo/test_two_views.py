"""`match_stereo` and its command, on rendered rooms whose cameras are known, and on real pairs."""

import json
import time
from pathlib import Path

import cv2
import numpy as np
import pytest

import imreg
from imreg.geometry.cameras import Camera
from imreg.images.reading import read_picture
from imreg.images.regions import near_padding
from imreg.kitti.measures import angle_between, rotation_angle
from imreg.stereo.pool import Pool
from imreg.stereo.surface_tracking import Followed
from imreg.stereo.two_views import TwoViews
from pipelines.data.graphics import page_pair
from pipelines.data.scenes import photograph

K = np.array([[420.0, 0, 239.5], [0, 420, 179.5], [0, 0, 1]])
LENS = np.array([-0.28, 0.07, 0.001, -0.001])
# A photograph, a corner of its rectangle, and the two sides; in metres.
WALL = ("astronaut", (-3, -2, 6), (6, 0, 0), (0, 4, 0))
ROOM = (
    WALL,
    ("gravel", (-3, 1.2, 2), (6, 0, 0), (0, 0, 4)),
    ("coffee", (-1.2, -0.4, 4.4), (1.5, 0, -0.4), (0, 1.3, 0)),
)


def view(degrees, walls=ROOM, camera=K, size=(480, 360), lens=None):
    """From a camera that has gone so far around the room's middle; and x_camera = turn @ x + shift."""
    turn, middle = cv2.Rodrigues(np.radians([0, degrees, 0.1 * degrees]))[0], np.array([0, 0, 5.0])
    shift, pixels = middle - turn @ middle, np.argwhere(np.ones(size[::-1]))[:, None, ::-1].astype(float)
    criteria = cv2.TERM_CRITERIA_COUNT, 40, 0
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
    rays = np.column_stack(
        [undistort(pixels, camera, lens, R=None, P=None, criteria=criteria)[:, 0], np.ones(len(pixels))]
    )
    image, nearest = np.full(len(rays), 90, np.uint8), np.full(len(rays), np.inf)
    for name, corner, across, down in walls:
        u, v, w = np.linalg.solve(np.column_stack([turn @ across, turn @ down, turn @ corner + shift]), rays.T)
        texture = cv2.GaussianBlur(photograph(name) if isinstance(name, str) else name, (0, 0), 0.7)
        places = (np.column_stack([u / w, v / w]) * texture.shape[::-1]).astype(np.float32).reshape(*size[::-1], 2)
        is_seen = (w > 0) & (1 / w < nearest) & (np.minimum(u, v) > 0) & (np.maximum(u, v) < w)
        image[is_seen], nearest[is_seen] = (
            cv2.remap(texture, places, None, cv2.INTER_LINEAR).ravel()[is_seen],
            1 / w[is_seen],
        )
    return image.reshape(size[::-1]), turn, shift


def error(pose, turn, shift):
    return max(rotation_angle(pose.rotation @ turn.T), angle_between(pose.translation, shift))


def residuals(fundamental, left, right):
    lines = cv2.computeCorrespondEpilines(left[:, None], 1, fundamental)[:, 0]
    return np.abs((lines[:, :2] * right).sum(axis=1) + lines[:, 2])


@pytest.mark.parametrize("degrees", [4, 22, 25, 50])
def test_a_pose_at_any_baseline(degrees):
    right, turn, shift = view(degrees)
    pose = imreg.match_stereo(view(0)[0], right, K)
    assert error(pose, turn, shift) < 0.4 and not pose.warnings
    assert np.median(residuals(pose.fundamental, pose.left_points, pose.right_points)) < 0.2


def test_without_a_camera_there_is_only_the_fundamental_matrix():
    right, turn, shift = view(20)
    pose = imreg.match_stereo(view(0)[0], right)
    points = np.random.default_rng(0).uniform((-1, -1, 4), (1, 1, 6), (50, 3))
    left, right = (
        cv2.projectPoints(points, cv2.Rodrigues(r)[0], t, K, None)[0][:, 0]
        for r, t in ((np.eye(3), 0 * shift), (turn, shift))
    )
    assert residuals(pose.fundamental, left, right).mean() < 0.4
    with pytest.raises(imreg.ImregError, match="camera_matrix"):
        _ = pose.rotation
    with pytest.raises(imreg.InputError, match="need camera_matrix"):
        imreg.match_stereo(*[view(0)[0]] * 2, distortion=LENS)


def test_two_cameras_of_other_sizes_and_lenses():
    other = np.array([[700.0, 0, 330], [0, 690, 230], [0, 0, 1]])
    right, turn, shift = view(15, camera=other, size=(640, 480), lens=-LENS / 3)
    pose = imreg.match_stereo(
        view(0, lens=LENS)[0], right, K, right_camera_matrix=other, distortion=LENS, right_distortion=-LENS / 3
    )
    ideal = Camera(K, LENS).undistorted(pose.left_points), Camera(other, -LENS / 3).undistorted(pose.right_points)
    assert error(pose, turn, shift) < 0.4 and np.median(residuals(pose.fundamental, *ideal)) < 0.3
    assert np.median(residuals(pose.fundamental, pose.left_points, pose.right_points)) > 0.4  # they are as given


def test_undistorting_inverts_opencvs_model_also_in_the_corners():
    ideal = np.array([[-60.0, -45], [240, 180], [560, 400]])
    seen = cv2.projectPoints(
        np.column_stack([ideal, np.ones(3)]) @ np.linalg.inv(K).T, np.zeros(3), np.zeros(3), K, LENS
    )[0]
    assert np.allclose(Camera(K, LENS).undistorted(seen[:, 0]), ideal, atol=0.01)


def test_one_plane_or_a_pure_turn_fixes_no_fundamental_matrix():
    turn = K @ cv2.Rodrigues(np.radians([1, 6, 2]))[0] @ np.linalg.inv(K)
    turned = cv2.warpPerspective(view(0)[0], turn, (480, 360))
    for left, right in (view(0, [WALL])[0], view(20, [WALL])[0]), (view(0)[0], turned):
        assert "one homography" in imreg.match_stereo(left, right).reason
    assert "no parallax" in imreg.match_stereo(view(0)[0], turned, K).reason


@pytest.mark.parametrize("degrees", [3, 30])
def test_one_plane_gives_the_right_pose_or_none(degrees):
    right, turn, shift = view(degrees, [WALL])
    pose = imreg.match_stereo(view(0, [WALL])[0], right, K, effort="quick")
    assert error(pose, turn, shift) < 1 if pose else "two different poses" in pose.reason


@pytest.mark.parametrize("degrees", [10, 25])
def test_rows_of_equal_windows_give_a_pose_only_with_something_unique_in_view(degrees):
    facade = (np.tile(photograph("camera")[100:164, 200:264], (8, 24)), (-9, -3, 6), (18, 0, 0), (0, 6, 0))
    bare = imreg.match_stereo(view(0, [facade])[0], view(degrees, [facade])[0], K, effort="quick")
    assert not bare and ("repeats" in bare.reason or "two different poses" in bare.reason)
    right, turn, shift = view(degrees, [facade, *ROOM[1:]])
    pose = imreg.match_stereo(view(0, [facade, *ROOM[1:]])[0], right, K, effort="quick")
    assert error(pose, turn, shift) < (6 if pose.warnings else 1)  # at 25 degrees it warns that its matches are rough


@pytest.mark.parametrize(("scale", "count"), [(1.0, 100), (0.25, 25)])
def test_corners_that_end_in_one_place_count_once(scale, count):
    corners = 6.0 * np.argwhere(np.ones((10, 10)))
    pool = Pool(corners, apart=3.0)
    pool.add(Followed(np.arange(100), scale * corners + 0.1, np.full(100, 0.95)))
    assert len(pool.settled()) == count


def test_unrelated_views_and_pages_have_no_pose():
    assert not imreg.match_stereo(view(0)[0], photograph("chelsea"))
    assert not imreg.match_stereo(*(page[:400] for page in page_pair(np.random.default_rng([0, 0]))))


def test_points_are_near_a_vignette_within_a_keypoints_reach():
    image, points = photograph("gravel")[:400, :400].clip(40), np.array([[200.0, 200], [200, 50], [200, 25], [5, 5]])
    vignetted = image * cv2.circle(np.zeros_like(image), (200, 200), 180, 1, -1)
    assert near_padding(read_picture(vignetted), points).tolist() == [False, False, True, True]
    assert not near_padding(read_picture(image), points).any()


def test_match_says_when_it_has_aligned_only_one_plane():
    assert "match-stereo" in imreg.match(view(0)[0], view(12)[0]).warnings[0]
    assert not imreg.match(view(0, [WALL])[0], view(12, [WALL])[0]).warnings


def camera_file(form):
    if form in ("yml", "xml", "json"):
        storage = cv2.FileStorage(f"camera.{form}", cv2.FILE_STORAGE_WRITE)
        for name, value in (
            ("image_width", 480),
            ("image_height", 360),
            ("camera_matrix", K),
            ("distortion_coefficients", LENS),
        ):
            storage.write(name, value)
        storage.release()
        return f"camera.{form}"
    matrix, lens = K.ravel().tolist(), [*LENS.tolist(), 0]
    spaced = " ".join(map(str, matrix)), " ".join(map(str, lens))
    texts = {
        "ros": f"image_width: 480\nimage_height: 360\ncamera_name: left\n"
        f"camera_matrix:\n  rows: 3\n  cols: 3\n  data: {matrix}\n"
        f"distortion_model: plumb_bob\ndistortion_coefficients:\n  rows: 1\n  cols: 5\n  data: {lens}\n",
        "ros topic": f'header:\n  seq: 7\nheight: 360\nwidth: 480\ndistortion_model: "plumb_bob"\n'
        f"D: {lens}\nK: {matrix}\n"
        "roi:\n  height: 0\n  width: 0\n---\nheader:\n  seq: 8\n",
        "python": "// the left camera\n" + json.dumps({"mtx": K.tolist(), "dist": [lens]}),
        "stereo": json.dumps({"M1": K.tolist(), "D1": lens, "M2": K.tolist(), "D2": lens, "R": np.eye(3).tolist()}),
        "terms": "fx: 420\nfy: 420\ncx: 239.5\ncy: 179.5\nk1: -0.28\nk2: 0.07\np1: 0.001\np2: -0.001\n",
        "kitti raw": "calib_time: 09-Jan-2012 13:57:47\n"
        + "".join(
            f"S_0{n}: 480 360\nK_0{n}: {spaced[0]}\nD_0{n}: {spaced[1]}\nP_rect_0{n}: {'1 ' * 12}\n" for n in range(4)
        ),
        "table": "420;0;239,5\n0;420;179,5\n0;0;1\n",
        "kitti": "".join(f"P{n}: 420 0 239.5 {-9 * n} 0 420 179.5 0 0 0 1 0\n" for n in range(4)),
    }
    Path("camera.txt").write_text(texts[form])
    return "camera.txt"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(lens):
        right, *truth = view(12, lens=lens)
        cv2.imwrite("left.png", view(0, lens=lens)[0])
        cv2.imwrite("right.png", right)
        return truth

    return write


@pytest.mark.parametrize(
    "form", ["yml", "xml", "json", "ros", "ros topic", "python", "stereo", "terms", "kitti raw", "table", "kitti"]
)
def test_every_kind_of_camera_file(run, files, form):
    turn, shift = files(None if form in ("table", "kitti") else LENS)
    (pose,) = run("match-stereo", "left.png", "right.png", "--camera", camera_file(form), "--json").lines()
    assert rotation_angle(pose["rotation"] @ turn.T) < 0.2 and angle_between(np.array(pose["translation"]), shift) < 0.5


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("480", "960", "960 x 360 pixels"),
        ("plumb_bob", "double_sphere", "double_sphere"),
        ("camera_matrix", "other", "no camera matrix"),
        ("0.0, 1.0]", "1.0]", "8 numbers"),
        ("rows: 3", "rows: [", "cannot be parsed"),
    ],
)
def test_a_camera_file_that_does_not_fit_says_why(run, files, old, new, words):
    files(None)
    path = Path(camera_file("ros"))
    path.write_text(path.read_text().replace(old, new))
    result = run("match-stereo", "left.png", "right.png", "--camera", path)
    assert result.status == 2 and "camera.txt" in result.err and words in result.err


@pytest.mark.parametrize(("command", "option"), [("match-stereo", "--camera"), ("match", "--initial")])
def test_a_damaged_first_row_is_not_taken_for_a_title(run, sample, tmp_path, command, option):
    (tmp_path / "k.csv").write_text("n/a,0,239.5\n3,420,179.5\n0,1,1\n")
    result = run(command, sample.template, sample.scene, option, tmp_path / "k.csv")
    assert result.status == 2 and "k.csv, line 1: 'n/a'" in result.err


def test_the_commands_files(run, files):
    files(LENS)
    result = run(
        "match-stereo",
        "left.png",
        "right.png",
        "--camera",
        camera_file("ros"),
        "--pairs",
        "p.csv",
        "--plot",
        "p.png",
        "--report",
        "r.html",
    )
    pairs = np.genfromtxt("p.csv", delimiter=",", names=True)
    assert f"{len(pairs)}, by sift" in result.out and pairs.dtype.names[:4] == (
        "left_x",
        "left_y",
        "right_x",
        "right_y",
    )
    assert cv2.imread("p.png").std() > 30 and "fundamental" in Path("r.html").read_text()
    missed = run("match-stereo", "left.png", "left.png", "--json", "--plot", "p.png")
    assert missed.status == 1 and missed.lines()[0]["fundamental"] is None


def test_a_timeout_gives_a_miss_or_the_best_so_far(monkeypatch):
    left, (right, turn, _) = view(0)[0], view(6)
    for pair in (left, right), (imreg.features(left), imreg.features(right)):
        late = imreg.match_stereo(*pair, K, timeout=1e-9)
        assert not late and "time ran out" in late.reason
    assert not imreg.match_stereo(left, right, K, timeout=1e6).warnings
    with pytest.raises(imreg.InputError, match="timeout"):
        imreg.match_stereo(left, right, K, timeout=0)

    begun, take = [], TwoViews._take  # each source takes three seconds, and none ends the search
    monkeypatch.setattr(time, "monotonic", lambda: 3.0 * len(begun))
    monkeypatch.setattr(TwoViews, "_take", lambda *given: begun.append(True) or take(*given))
    monkeypatch.setattr(TwoViews, "_is_plenty", lambda *_: False)
    early = imreg.match_stereo(left, right, K, timeout=5)
    assert early and "time ran out" in early.warnings[0]
    assert early.rotation == pytest.approx(turn, abs=0.01)


def test_a_pose_shows_itself_in_a_small_picture():
    left, right = view(0)[0], view(15)[0]
    large = [cv2.resize(image, None, fx=3, fy=3) for image in (left, right)]
    for pair in large, map(imreg.features, (left, right)), (left, np.zeros_like(left)):
        content = imreg.match_stereo(*pair, effort="quick")._repr_png_()
        picture = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR)
        assert len(content) < 200_000 and 600 < picture.shape[1] < 900 and picture.std() > 10
