"""Kusari and Sun's Tables 1 and 2: crops of graf without descriptors, and KITTI's rig, under each potential."""

from collections.abc import Iterator

import cv2
import numpy as np
from scipy.spatial import cKDTree

import imreg
from imreg.kitti.layouts import find_sequences
from imreg.kitti.measures import angle_between, rotation_angle
from imreg.kitti.sequence import Choices
from imreg.matchers import Topology
from pipelines.common import FORMS, datasets, print_table
from pipelines.data.pairs import mapped
from pipelines.data.scenes import Array, pose, render

CLAIMS = {0: "0.91, 0.97", 30: "0.80, 0.75", 60: "0.85, 0.70", 90: "0.81, 0.72"}
CENTRES = (300.5, 300.5), (480.5, 260.5), (420.5, 400.5), (260.5, 380.5)
POTENTIALS = "distance", "angle", "combined"
MATCHERS = *(Topology(potential=potential, form="paper") for potential in POTENTIALS), Topology()


def own_pairs(matcher: Topology, template: imreg.PreparedImage, scene: imreg.PreparedImage) -> tuple[Array, Array]:
    """The two ends of its first matching, before any fit."""
    best = next(matcher.match(template.graph, scene.graph), imreg.Matching(np.empty((0, 2)), 0))
    return template.keypoints[best.pairs[:, 0]], scene.keypoints[best.pairs[:, 1]]


def shared_edges(template: imreg.PreparedImage, scene: imreg.PreparedImage, truth: Array) -> float:
    """The share of the template's edges that the scene's triangulation has too."""
    gaps, partners = cKDTree(scene.keypoints).query(mapped(truth, template.keypoints))
    theirs, ours = set(map(frozenset, scene.graph.edges.tolist())), template.graph.edges
    return float(np.mean([gaps[ends].max() < 3 and frozenset(partners[ends].tolist()) in theirs for ends in ours]))


def crop_row(degrees: int, scale: float) -> list[object]:
    image = cv2.imread(str(datasets() / "pairs/oxford/graf/img1.png"), cv2.IMREAD_GRAYSCALE)
    scene, side = imreg.prepare(image), 2 * round(120 * scale)
    counts, possible, by_correlation, shared = np.zeros((len(MATCHERS) + 1, 2)), 0, 0, []
    for centre in CENTRES:
        truth = pose(np.empty((side, side)), centre, degrees, 1 / scale)
        pixels = render(image, np.linalg.inv(truth), (side, side)) if scale < 1 else None
        if pixels is None:
            pixels = cv2.warpPerspective(image, np.linalg.inv(truth), (side, side), flags=cv2.INTER_CUBIC)
        template = imreg.prepare(pixels)
        possible += (cKDTree(scene.keypoints).query(mapped(truth, template.keypoints))[0] < 3).sum()
        shared.append(shared_edges(template, scene, truth))
        ends = [own_pairs(matcher, template, scene) for matcher in MATCHERS]
        if result := imreg.match(template, scene, geometry_only=True):
            ends.append((result.template_points, result.scene_points))
        for column, (ours, theirs) in enumerate(ends):
            if len(ours):
                counts[column] += (np.linalg.norm(mapped(truth, ours) - theirs, axis=1) < 3).sum(), len(ours)
        peak = cv2.minMaxLoc(cv2.matchTemplate(image, pixels, cv2.TM_CCOEFF_NORMED))[3]
        by_correlation += int(np.linalg.norm(np.add(peak, (side - 1) / 2) - centre) < 3)
    cells = (f"{right / max(claimed, 1):.2f}, {right / possible:.2f}" for right, claimed in counts)
    name = f"{degrees} degrees, scale {scale}: precision, recall"
    claim, placed = CLAIMS[degrees] if scale == 1 else "", f"{by_correlation} of {len(CENTRES)}"
    return [name, claim, *cells, placed, f"{np.mean(shared):.0%}"]


def kitti_rows() -> Iterator[list[object]]:
    (sequence,) = find_sequences(datasets() / "kitti/odometry/sequences/02", Choices())
    found, errors = [], []
    for matcher in MATCHERS:
        rigs = [(frame, frame.rig) for frame in sequence.frames if frame.rig]
        poses = [
            (imreg.match_stereo(f.left, f.right, rig.camera_matrix, matcher=matcher, effort="quick"), rig)
            for f, rig in rigs
        ]
        misses = [(rotation_angle(p.rotation), angle_between(p.translation, rig.translation)) for p, rig in poses if p]
        found.append(f"{len(misses)} of {len(poses)}")
        errors.append(", ".join(f"{mean:.2f}" for mean in np.mean(misses, axis=0)) if misses else "")
    yield ["KITTI 02: rigs found", "", *found[:-1], "", found[-1], "", ""]
    yield ["their errors in degrees: rotation, direction", "0.43, none given", *errors[:-1], "", errors[-1], "", ""]


def rows() -> Iterator[list[object]]:
    yield from (crop_row(degrees, 1) for degrees in CLAIMS)
    yield from (crop_row(30, scale) for scale in (0.7, 1.4))
    yield from kitti_rows()


if __name__ == "__main__":
    forms = (f"its form, {potential}" for potential in POTENTIALS)
    others = "ours", "ours, after the fit", "`matchTemplate` places", "edges shared"
    print_table(["experiment", FORMS[0], *forms, *others], rows())
