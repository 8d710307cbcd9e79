"""`match_features` and `match_stereo` on OpenCV's keypoints, beside the ratio test and GMS on the same ones."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import imreg
from pipelines.common import in_processes, peer_script, peers_python, print_table
from pipelines.data.pairs import Pair, load_pairs, matrix_of, unrelated_pairs
from pipelines.data.scenes import Array
from pipelines.data.sets import Case, load_cases
from pipelines.peers import opencv as peers
from pipelines.peers.poses import error_of, pose_error

KEYPOINTS, RATIOS = 4000, (0.7, 0.8, 0.9)
SEED = 1  # of the unrelated pairs; the verdict was set on seed 0
Ends = tuple[Array, Array]


@cache
def detected(path: Path, kind: str) -> peers.Features:
    return peers.features(cv2.ORB_create(KEYPOINTS) if kind == "ORB" else cv2.SIFT_create(KEYPOINTS), path)


def ours(paths: tuple[Path, Path], kind: str) -> tuple[imreg.Features, imreg.Features]:
    return imreg.Features(*detected(paths[0], kind)), imreg.Features(*detected(paths[1], kind))


def filtered(paths: tuple[Path, Path], kind: str) -> list[Ends]:
    """Each keypoint with its nearest: as the ratio test keeps them, then as GMS does; each at three settings."""
    (first, own), (second, other) = (detected(path, kind) for path in paths)
    if min(len(first), len(second)) < 2:
        return [(np.empty((0, 2)), np.empty((0, 2)))] * 6
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING if kind == "ORB" else cv2.NORM_L2).knnMatch(own, other, k=2)
    source, image = np.array([(first[a.queryIdx].pt, second[a.trainIdx].pt) for a, _ in nearest]).swapaxes(0, 1)
    masks = [np.array([a.distance < ratio * b.distance for a, b in nearest]) for ratio in RATIOS]
    with tempfile.TemporaryDirectory() as folder:
        given, kept = Path(folder, "in.npz"), Path(folder, "out.npy")
        np.savez(given, source=source, image=image, sizes=[peers.grey(path).shape[::-1] for path in paths])
        subprocess.run([peers_python(), peer_script("gms"), given, kept], check=True)
        masks += list(np.load(kept))
    return [(source[mask], image[mask]) for mask in masks]


def by_usac(source: Array, image: Array) -> Any:
    matrix, inliers = cv2.findHomography(source, image, cv2.USAC_MAGSAC, 3.0) if len(source) > 4 else (None, None)
    return matrix if inliers is not None and inliers.sum() >= peers.LEAST_INLIERS else None


def on_a_plane(pair: Pair, kind: str) -> list[bool]:
    paths = pair.template, pair.scene
    matrices = [matrix_of(imreg.match_features(*ours(paths, kind))), *(by_usac(*e) for e in filtered(paths, kind))]
    return [pair.error(matrix) < pair.tolerance for matrix in matrices]


def unrelated(paths: tuple[Path, Path], kind: str) -> list[bool]:
    found = imreg.match_features(*ours(paths, kind)).found
    return [found, *(by_usac(*ends) is not None for ends in filtered(paths, kind))]


def in_depth(case: Case, kind: str) -> list[bool]:
    paths, cameras = (case["template"], case["scene"]), (np.array(case["K0"]), np.array(case["K1"]))

    def error(source: Array, image: Array) -> float:
        rays = [cv2.undistortPoints(e[:, None], k, None) for e, k in zip((source, image), cameras, strict=True)]
        essential, inliers = cv2.findEssentialMat(
            *rays, np.eye(3), cv2.USAC_MAGSAC, 0.9999, 1 / cameras[0][0, 0], 10_000
        )
        if essential is None:
            return np.inf
        _, rotation, translation, _ = cv2.recoverPose(essential[:3], *rays, np.eye(3), mask=inliers)
        return pose_error(case, rotation, translation.ravel())

    own = error_of(case, imreg.match_stereo(*ours(paths, kind), cameras[0], right_camera_matrix=cameras[1]))
    return [own is not None and own < 5, *(len(e[0]) >= 8 and error(*e) < 5 for e in filtered(paths, kind))]


def rows() -> Iterator[list[object]]:
    studies: dict[str, tuple[Any, list[Any], list[str]]] = {
        "oxford: solved": (on_a_plane, load_pairs("oxford"), ["ORB", "SIFT"]),
        "strecha: solved": (in_depth, load_cases("strecha"), ["SIFT"]),
        "unrelated: found": (unrelated, unrelated_pairs(200, SEED), ["ORB"]),
    }
    for name, (study, cases, kinds) in studies.items():
        for kind in kinds:
            own, *others = np.sum(in_processes(study, [(case, kind) for case in cases]), axis=0).tolist()
            yield [name, kind, len(cases), own, *(", ".join(map(str, three)) for three in (others[:3], others[3:]))]


if __name__ == "__main__":
    print_table(["set", "keypoints", "pairs", "imreg", "ratio test at 0.7, 0.8, 0.9", "GMS at 2, 4, 6"], rows())
