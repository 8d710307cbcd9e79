import io
import os
import shutil

import cv2
import numpy as np
import pytest
from PIL import Image

from pipelines.data.scenes import photograph

NAME = "<img src=x onerror=alert(1)> $a_$ & co"


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("IMREG_CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "google-chrome"))), None
    )
    if program is None:
        pytest.skip("no Chromium on PATH or in IMREG_CHROMIUM")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


def opened(browser, path):
    """The page, once it has proved that it loads nothing, raises nothing and shows all its images."""
    page, events = browser.new_page(), []
    page.on("request", lambda request: events.append(request.url) if not request.url.startswith("data:") else None)
    for event in "pageerror", "dialog":
        page.on(event, lambda value: events.append(value))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")
    return page


def shown(page):
    return np.array(Image.open(io.BytesIO(page.locator(".view:visible").screenshot())).convert("RGB"))


def test_the_match_report(run, browser, sample, tmp_path):
    template = tmp_path / f"{NAME}.png"
    Image.open(sample.template).convert("L").save(template)  # grey, so that the overlay differs from the scene
    assert run("match", template, sample.scene, "--report", tmp_path / "r.html").status == 0
    page = opened(browser, tmp_path / "r.html")
    assert page.inner_text("h1") == f"{NAME}.png in scene.png"
    assert page.inner_text(".verdict").startswith("Found")

    assert "343.1" in page.inner_text("pre")  # the matrix

    def grey_share():
        return np.mean(np.ptp(shown(page), axis=2) < 4)

    shares = []
    for blend in "0", "100":
        page.fill("#blend", blend)
        shares.append(grey_share())
    page.check("#chequerboard")
    assert shares[1] - shares[0] > 0.15
    assert grey_share() == pytest.approx(np.mean(shares), abs=0.02)


def test_a_small_match_in_a_large_scene_is_outlined_and_shown_close(run, browser, tmp_path):
    scene = cv2.resize(photograph("rocket"), (4000, 2700))
    scene[1900:2412, 3000:3512] = photograph("astronaut")
    cv2.imwrite(str(tmp_path / "scene.jpg"), scene)
    cv2.imwrite(str(tmp_path / "template.png"), photograph("astronaut") // 2 + 60)
    assert run("match", tmp_path / "template.png", tmp_path / "scene.jpg", "--report", tmp_path / "r.html").status == 0
    page = opened(browser, tmp_path / "r.html")

    def outline():
        pixels = shown(page)
        places = np.argwhere(np.ptp(pixels, axis=2) > 100)[:, ::-1] / pixels.shape[1::-1]
        return np.array([places.min(axis=0), places.max(axis=0)])

    assert (np.ptp(outline(), axis=0) > 0.75).all()
    page.check("#difference")
    assert shown(page)[150:-150, 150:-150].mean() < 12  # black, though the contrast is another
    page.get_by_label("whole scene").check()
    assert outline() * (4000, 2700) == pytest.approx(np.array([(3000, 1900), (3512, 2412)]), abs=12)
    page.uncheck("#outline")
    assert np.ptp(shown(page), axis=2).max() < 100


def test_a_miss_shows_where_the_most_alike_place_differs(run, browser, sample, tmp_path):
    button = cv2.imread(str(sample.folder / "button.png"))
    cv2.imwrite(str(tmp_path / "marked.png"), cv2.circle(button, (70, 20), 8, (255, 255, 255), -1))
    images = tmp_path / "marked.png", sample.folder / "dialog.png"
    assert run("match", *images, "--effort", "quick", "--report", tmp_path / "r.html").status == 1
    page = opened(browser, tmp_path / "r.html")
    assert "most alike place" in page.inner_text("h2") and page.locator(".missed").count() == 1
    page.check("#difference")
    _, middle, right = np.array_split(shown(page)[125:-125, 150:-150], 3, axis=1)
    assert middle.mean() > 2 * right.mean()


def test_many_copies_leave_the_picture_in_view_and_two_are_a_warning(run, browser, sample, tmp_path):
    button = cv2.imread(str(sample.folder / "button.png"))
    cv2.imwrite(str(tmp_path / "row.png"), np.tile(np.pad(button, ((9, 9), (9, 9), (0, 0)), "edge"), (3, 2, 1)))
    arguments = "match", sample.folder / "button.png", tmp_path / "row.png", "--effort", "quick", "--report"
    assert run(*arguments, tmp_path / "all.html", "--all").status == run(*arguments, tmp_path / "one.html").status == 0
    page = opened(browser, tmp_path / "all.html")
    assert page.locator("details").count() == page.locator(".view:visible polygon").count() == 6
    assert page.locator("img").first.bounding_box()["y"] < 200
    assert "ambiguous" in opened(browser, tmp_path / "one.html").inner_text(".doubtful")


def test_the_stereo_report(run, browser, sample, tmp_path):
    folder = shutil.copytree(sample.folder / "rendered-stereo/sequences/00", tmp_path / NAME)
    assert run("stereo-evaluate", folder, "--frames", ":2", "--report", tmp_path / "r.html").status == 0
    page = opened(browser, tmp_path / "r.html")
    assert page.inner_text("h2") == NAME
    assert "rig direction error" in page.inner_text("table")
