import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image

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


def test_the_match_report(run, browser, sample, tmp_path):
    template = tmp_path / f"{NAME}.png"
    Image.open(sample.template).convert("L").save(template)  # grey, so that the overlay differs from the scene
    assert run("match", template, sample.scene, "--report", tmp_path / "r.html").status == 0
    page = opened(browser, tmp_path / "r.html")
    assert page.inner_text("h1") == f"{NAME}.png in scene.png"
    assert page.inner_text(".verdict").startswith("Found")

    def grey_share():
        pixels = np.array(Image.open(io.BytesIO(page.locator("#layers").screenshot())).convert("RGB"))
        return np.mean(np.ptp(pixels, axis=2) < 2)

    shares = []
    for blend in "0", "100":
        page.fill("#blend", blend)
        shares.append(grey_share())
    page.check("#chequerboard")
    assert shares[1] - shares[0] > 0.15
    assert grey_share() == pytest.approx(np.mean(shares), abs=0.02)


def test_the_stereo_report(run, browser, sample, tmp_path):
    folder = shutil.copytree(sample.folder / "rendered-stereo/sequences/00", tmp_path / NAME)
    assert run("stereo-evaluate", folder, "--frames", ":2", "--report", tmp_path / "r.html").status == 0
    page = opened(browser, tmp_path / "r.html")
    assert page.inner_text("h2") == NAME
    assert "rig direction error" in page.inner_text("table")
