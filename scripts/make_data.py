"""Remake data/ from scikit-image's public-domain photographs: `python scripts/run.py scripts.make_data`."""

import json
from pathlib import Path

import cv2
import networkx as nx
import numpy as np
import skimage.data
import tifffile
from PIL import Image, ImageDraw
from skimage.color import rgb2hed

from pipelines.data.footage import filmed_frames, night_burst, shaky_pan
from pipelines.data.graphics import Label, font, window
from pipelines.data.graphs import point_patch, random_case
from pipelines.data.scenes import Array, corners, degraded, paste, photograph, pose
from pipelines.data.shelves import PIPS, card, laid, table
from pipelines.data.stacks import frames, motion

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


def make_button() -> None:
    """A dialog with "Save draft" and its look-alike."""
    labels = [Label(f"{verb} draft", (30, 110, 220), "button", "DejaVuSans", 40, 140) for verb in ("Save", "Send")]
    Image.fromarray(labels[0].drawn((243, 243, 246))).save(DATA / "button.png")
    Image.fromarray(window(np.random.default_rng(0), labels)[0]).save(DATA / "dialog.png")


def make_parts() -> None:
    cv2.imwrite(str(DATA / "coins.png"), skimage.data.coins())
    cv2.imwrite(str(DATA / "coin.png"), skimage.data.coins()[170:220, 75:130])


def make_form() -> None:
    """A blank form; and the same filled in, lying askew on a table in uneven light."""
    form = Image.new("L", (480, 620), 255)
    draw, answers = ImageDraw.Draw(form), {"Item": "hex bolts, M8", "Quantity": "250", "Store": "north, bay 4"}
    draw.text((30, 25), "Goods received", 0, font("DejaVuSans-Bold", 28))
    for row, name in enumerate([*answers, "Order number", "Date of delivery", "Condition on arrival", "Remarks"]):
        draw.text((30, 85 + 73 * row), name, 0, font("DejaVuSans", 16))
        draw.rectangle((30, 108 + 73 * row, 450, 145 + 73 * row), outline=0, width=2)
    form.save(DATA / "form.png")
    for row, answer in enumerate(answers.values()):
        draw.text((50 + 15 * row, 112 + 73 * row), answer, 50, font("STIXGeneralItalic", 26))
    table, sheet = cv2.resize(photograph("gravel") // 3 + 30, (680, 780)), np.array(form)
    paste(table, sheet, pose(sheet, (340, 390), degrees=-9, scale=0.98, tilt=(0.06, -0.14)))
    lit = degraded(table * np.linspace(0.95, 0.7, 680), "noise 2", np.random.default_rng(0))
    cv2.imwrite(str(DATA / "scan.jpg"), lit, [cv2.IMWRITE_JPEG_QUALITY, 75])


def make_stains() -> None:
    """The two stains of one slide, each alone. The second is turned and bent."""
    amounts = rgb2hed(skimage.data.immunohistochemistry()).astype(np.float32)
    blue, brown = (amounts[..., stain] / np.quantile(amounts[..., stain], 0.99) for stain in (0, 2))
    places = np.dstack(np.meshgrid(np.arange(512.0), np.arange(512.0)))
    places = cv2.perspectiveTransform(places + 7 * np.sin(places[..., ::-1] / 70), pose(brown, (256, 256), 14))
    bent = cv2.remap(brown, places.astype(np.float32), None, cv2.INTER_CUBIC)
    for name, amount, absorbed in ("stain-a", blue, (0.3, 1.3, 1.4)), ("stain-b", bent, (1.7, 1.1, 0.6)):
        image = 245 * np.exp(-amount.clip(0)[..., None] * absorbed)
        cv2.imwrite(str(DATA / f"{name}.jpg"), image.astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 80])


def make_tiles() -> None:
    """A slide in 3 x 2 tiles, each with dark corners and a brightness of its own, from a stage that is a little off."""
    rng, slide = np.random.default_rng(0), skimage.data.immunohistochemistry()[..., ::-1]
    squares = np.linspace(-1, 1, 190) ** 2
    (DATA / "tiles").mkdir(exist_ok=True)
    for index, (row, column) in enumerate(np.ndindex(2, 3)):
        centre = np.array([column, row]) * 152 + (104, 180) + rng.uniform(-6, 6, 2)
        light = (1 - 0.12 * (squares + squares[:, None])) * rng.uniform(0.8, 1)
        tile = cv2.getRectSubPix(np.ascontiguousarray(slide), (190, 190), centre.tolist()) * light[..., None]
        cv2.imwrite(str(DATA / "tiles" / f"{index + 1}.jpg"), tile.astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 85])


def make_footage() -> None:
    rng, size = np.random.default_rng(0), (200, 150)
    tifffile.imwrite(DATA / "burst.tif", night_burst(rng, 9, 160, noise=10)[0], compression="zlib")
    writer = cv2.VideoWriter(str(DATA / "pan.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 25, size)
    for frame in filmed_frames(rng, shaky_pan(rng, 40, size)[0], size):
        writer.write(cv2.merge([frame] * 3))
    writer.release()


def make_cards() -> None:
    """Eight cards that differ by a pip or by their suit, and three of them on a table."""
    (DATA / "cards").mkdir(exist_ok=True)
    for rank in PIPS:
        for name, suit in ("spades", "\N{BLACK SPADE SUIT}"), ("clubs", "\N{BLACK CLUB SUIT}"):
            cv2.imwrite(str(DATA / "cards" / f"{rank}-{name}.png"), card(rank, suit))
    hand = {"9-spades": (135, 170, -20, 0.6), "8-spades": (360, 160, 5, 0.6), "10-clubs": (590, 175, 70, 0.6)}
    things = [(cv2.imread(str(DATA / "cards" / f"{name}.png"), 0), place) for name, place in hand.items()]
    cv2.imwrite(str(DATA / "hand.jpg"), laid(table((330, 740)), things)[0], [cv2.IMWRITE_JPEG_QUALITY, 80])


if __name__ == "__main__":
    make_pair()
    make_stereo()
    make_tables()
    make_time_lapse()
    make_button()
    make_parts()
    make_form()
    make_stains()
    make_tiles()
    make_cards()
    make_footage()
