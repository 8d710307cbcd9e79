"""Remake data/ from scikit-image's public-domain photographs: `python scripts/run.py scripts.make_data`."""

import json
from pathlib import Path

import cv2
import networkx as nx
import numpy as np
import skimage.data
import tifffile

from pipelines._graphs import point_patch, random_case
from pipelines._scenes import Array, corners, paste, photograph, pose
from pipelines._stacks import frames, motion

DATA = Path(__file__).resolve().parents[1] / "data"
CAMERA = np.array([[360.0, 0, 310], [0, 360, 94], [0, 0, 1]])
SIZE, BASELINE, FRAMES = (620, 188), 0.54, 4
# A street: a photograph, a point of its plane, and the two axes along which it repeats, in metres.
WALLS = (
    ("gravel", (0, 1.6, 0), (9, 0, 0), (0, 0, 9)),
    ("astronaut", (-5, 1.6, 0), (0, 0, 9), (0, 7, 0)),
    ("coffee", (6, 1.6, 0), (0, 0, 11), (0, 7, 0)),
    ("camera", (-8, 1.6, 34), (16, 0, 0), (0, 13, 0)),
)


def make_pair() -> None:
    """The astronaut, turned, scaled and in perspective, on the coffee table."""
    template, scene = skimage.data.astronaut()[20:300, 90:370], skimage.data.coffee()
    matrix = pose(template, (400, 205), degrees=25, scale=0.8, tilt=(0.22, -0.12))
    layers = [np.ascontiguousarray(layer) for layer in np.moveaxis(scene, -1, 0)]
    for channel, layer in enumerate(layers):
        paste(layer, np.ascontiguousarray(template[..., channel]), matrix)
    cv2.imwrite(str(DATA / "template.png"), template[..., ::-1])
    cv2.imwrite(str(DATA / "scene.png"), np.dstack(layers[::-1]))
    truth = {"matrix": (matrix / matrix[2, 2]).tolist(), "template_corners": corners(template).tolist()}
    (DATA / "truth.json").write_text(json.dumps(truth) + "\n")


def view(camera_to_world: Array) -> Array:
    """Cast three rays each way through every pixel."""
    columns, rows = np.meshgrid((np.arange(3 * SIZE[0]) - 1) / 3, (np.arange(3 * SIZE[1]) - 1) / 3)
    rays = np.dstack([columns, rows, np.ones_like(rows)]) @ (camera_to_world[:3, :3] @ np.linalg.inv(CAMERA)).T
    origin, nearest, image = camera_to_world[:3, 3], np.full(rows.shape, np.inf), np.zeros(rows.shape, np.uint8)
    for name, point, *axes in WALLS:
        normal, texture = np.cross(axes[0], axes[1]), photograph(name)
        depth = ((point - origin) @ normal) / (rays @ normal + 1e-12)
        places = (origin + depth.clip(0, 100)[..., None] * rays - point) @ np.linalg.pinv(axes) % 1
        shown = cv2.remap(texture, (places * (np.array(texture.shape[::-1]) - 1)).astype("f4"), None, cv2.INTER_LINEAR)
        closer = (depth > 0) & (depth < nearest)
        image[closer], nearest[closer] = shown[closer], depth[closer]
    return cv2.resize(image, SIZE, interpolation=cv2.INTER_AREA)


def make_stereo() -> None:
    root = DATA / "rendered-stereo"
    sequence, step, to_right = root / "sequences" / "00", np.eye(4), np.eye(4)
    step[:3, :3], step[2, 3], to_right[0, 3] = cv2.Rodrigues(np.radians([0, 1.5, 0]))[0], 0.8, BASELINE
    poses = [np.linalg.matrix_power(step, frame) for frame in range(FRAMES)]
    for camera, offset in enumerate((np.eye(4), to_right)):
        (sequence / f"image_{camera}").mkdir(parents=True, exist_ok=True)
        for frame, camera_to_world in enumerate(poses):
            cv2.imwrite(str(sequence / f"image_{camera}" / f"{frame:06d}.png"), view(camera_to_world @ offset))

    def line(matrix: Array) -> str:
        return " ".join(f"{value:.9e}" for value in matrix[:3].ravel()) + "\n"

    (sequence / "calib.txt").write_text(
        f"P0: {line(CAMERA @ np.eye(3, 4))}P1: {line(CAMERA @ np.linalg.inv(to_right)[:3])}"
    )
    (root / "poses").mkdir(exist_ok=True)
    (root / "poses" / "00.txt").write_text("".join(map(line, poses)))


def make_tables() -> None:
    rng = np.random.default_rng(0)
    patch, field, matrix = point_patch(rng)
    nearby = field[(np.abs(field - matrix[:2, 2]) < 200).all(axis=1)]
    for name, points in ("patch", patch), ("field", nearby):
        np.savetxt(DATA / f"{name}.csv", points, "%.2f", ",", header="x,y", comments="")
    for name, graph in zip(("query", "target"), random_case(rng, noise=0.005), strict=False):
        assert isinstance(graph, nx.Graph)
        rows = (f"{tail},{head},{weight:.4f}\n" for tail, head, weight in graph.edges(data="weight"))
        (DATA / f"{name}.csv").write_text("source,target,weight\n" + "".join(rows))


def make_time_lapse() -> None:
    rng = np.random.default_rng(0)
    stack = np.array(list(frames(rng, "cells", motion(rng, 6, 160, drift=12), 160, photons=200))) // 5
    metadata = {"axes": "TYX", "finterval": 30}
    tifffile.imwrite(
        DATA / "time-lapse.tif", stack.clip(0, 255).astype(np.uint8), imagej=True, metadata=metadata, compression="zlib"
    )


if __name__ == "__main__":
    make_pair()
    make_stereo()
    make_tables()
    make_time_lapse()
