"""Templates and scenes that are made with known places."""

from types import SimpleNamespace

import cv2
import pytest

import imreg
from pipelines.data.shelves import covers, laid, table


@pytest.fixture(scope="session")
def shelf():
    """Six covers by name, their index, and a scene with three of them."""
    images = covers()
    poses = {"astronaut": (170, 170, 20, 0.9), "coffee": (470, 170, -75, 0.8), "camera": (330, 440, 180, 1.0)}
    scene, truth = laid(table((640, 640)), [(images[name], pose) for name, pose in poses.items()])
    return SimpleNamespace(
        images=images, index=imreg.Index(images), scene=scene, truth=dict(zip(poses, truth, strict=True))
    )


@pytest.fixture
def folder(shelf, tmp_path, monkeypatch):
    """The current folder, with covers/, three.png, which shows three of those, and none.png."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "covers").mkdir()
    for name, image in shelf.images.items():
        cv2.imwrite(f"covers/{name}.jpg", image)
    cv2.imwrite("three.png", shelf.scene)
    cv2.imwrite("none.png", table((300, 400)))
    return tmp_path
