"""The Stanford Mobile Visual Search set, and what OpenCV's users would write for it."""

import os
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from pipelines.peers.opencv import features

# The folders of photographs of each kind of reference. A photograph has its reference's file name.
KINDS = {"book_covers": ["Query"], "museum_paintings": ["Query"], "dvd_covers": ["E63", "Palm", "Droid", "Canon"]}


class Photograph(NamedTuple):
    path: Path
    reference: Path | None


def folder() -> Path:
    if "IMREG_COVERS" not in os.environ:
        raise SystemExit("this study needs photographs: set IMREG_COVERS to their folder (see docs/benchmarks.md)")
    return Path(os.environ["IMREG_COVERS"])


def references() -> list[Path]:
    return [path for kind in KINDS for path in sorted((folder() / kind / "Reference").glob("*.jpg"))]


def photographs(kind: str, camera: str) -> list[Photograph]:
    """Those of landmarks show no reference."""
    paths = sorted((folder() / kind / camera).glob("*.jpg"))
    return [Photograph(path, folder() / kind / "Reference" / path.name if kind in KINDS else None) for path in paths]


class FlannVotes:
    """SIFT of all references in one FLANN index. The few with the most votes are matched in full, and fitted."""

    REFERENCE_SIDE, SCENE_SIDE = 640, 1024  # pixels; larger images are shrunk, which is quicker and finds more
    CHECKED = 5

    def __init__(self, paths: list[Path]):
        self.paths = paths
        self.sift = cv2.SIFT_create(2000, contrastThreshold=0.01)  # the default misses a third of the dim paintings
        self.features = [self._features(path, self.REFERENCE_SIDE) for path in paths]
        self.owners = np.repeat(np.arange(len(paths)), [len(points) for points, _ in self.features])
        self.index = cv2.flann.Index(np.vstack([values for _, values in self.features]), {"algorithm": 1, "trees": 4})

    def best(self, scene: Path) -> tuple[Path, int]:
        """The reference with the most inliers, and their number, which the caller compares with a threshold."""
        points, values = self._features(scene, self.SCENE_SIDE)
        nearest, squares = self.index.knnSearch(values, 2, params={"checks": 64})
        votes = np.bincount(self.owners[nearest[squares[:, 0] < 0.8**2 * squares[:, 1], 0]], minlength=len(self.paths))
        inliers, number = max((self._inliers(n, points, values), n) for n in np.argsort(-votes)[: self.CHECKED])
        return self.paths[number], inliers

    def _features(self, path: Path, side: int) -> tuple[np.ndarray, np.ndarray]:
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        scale = min(side / max(image.shape), 1.0)
        keypoints, values = features(
            self.sift, cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        )
        return cv2.KeyPoint_convert(keypoints), values

    def _inliers(self, number: int, points: np.ndarray, values: np.ndarray) -> int:
        """Those at distinct places of the scene, since many wrong matches may end on one keypoint."""
        own_points, own_values = self.features[number]
        good = [a for a, b in cv2.BFMatcher().knnMatch(own_values, values, k=2) if a.distance < 0.8 * b.distance]
        if len(good) < 4:
            return 0
        source, image = own_points[[m.queryIdx for m in good]], points[[m.trainIdx for m in good]]
        matrix, mask = cv2.findHomography(source, image, cv2.USAC_MAGSAC, 4.0)
        return 0 if matrix is None else len(np.unique(image[mask.ravel() > 0], axis=0))
