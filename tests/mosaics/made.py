"""Made inputs with exact truths: a scrolled page, a drawing with look-alikes, and the views of a camera that turns."""

import cv2
import numpy as np
from PIL import Image, ImageDraw

from pipelines.data.graphics import font
from pipelines.data.grids import Grid

BUTTON = 255, 213, 78
HEAD, FOOT = 60, 50  # the heights of a screen's fixed bars


def word(rng, length):
    return "".join(rng.choice(list("abcdefghkmnoprstuvwxyz"), length))


def write(image, text, place, size=0.5, colour=(30, 30, 30)):
    cv2.putText(image, text, place, cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1, cv2.LINE_AA)


def prose(rng, height, width=360):
    page = np.full((height, width, 3), 255, np.uint8)
    for y in range(20, height, 22):
        write(page, " ".join(word(rng, rng.integers(2, 8)) for _ in range(rng.integers(3, 7))), (12, y))
    for y in range(150, height, 330):
        cv2.rectangle(page, (200, y), (330, y + 40), BUTTON, -1)
    return page


def typeset(face):
    """`write` in one of Matplotlib's faces. OpenCV's own differs between its versions."""

    def write(image, text, place, size=0.5):
        page = Image.fromarray(image)
        ImageDraw.Draw(page).text(place, text, (30, 30, 30), font(face, round(32 * size)), anchor="ls")
        image[:] = page

    return write


def rows_alike(rng, height, width=360, write=write):
    """A list whose rows differ only in a few words."""
    page = np.full((height, width, 3), 248, np.uint8)
    for y in range(0, height, 70):
        cv2.rectangle(page, (10, y + 10), (55, y + 55), BUTTON, -1)
        cv2.line(page, (0, y), (width, y), (190, 190, 190))
        write(page, f"Order {word(rng, 9)}", (70, y + 25))
        write(page, "Confirmed, and on its way  >", (70, y + 50), 0.45)
    return page


def framed(page, menu=0):
    """The page between a head and a foot, with a menu of this width down its left side."""
    head, foot = (
        np.full((side, page.shape[1] + menu, 3), shade, np.uint8) for side, shade in ((HEAD, 235), (FOOT, 40))
    )
    write(head, "9:41    My things    = ", (15, 38), 0.7)
    write(foot, "Home   Search   Account", (25, 30), 0.6, (90, 200, 255))
    side = np.full((len(page), menu, 3), (220, 230, 245), np.uint8)
    for row, name in enumerate(["Inbox", "Sent", "Drafts", "Bin", "Help"] if menu else []):
        write(side, name, (10, 30 + 45 * row))
    return np.vstack([head, np.hstack([side, page]), foot])


def screens(page, offsets, height=480, menu=0):
    """Screenshots of the page scrolled by these offsets, and the one long screenshot that they make."""
    shots = [framed(page[offset : offset + height], menu) for offset in offsets]
    return shots, framed(page[min(offsets) : max(offsets) + height], menu)


def drawing(rng):
    """1000 x 420: three copies of one large symbol, each among strokes and words of its own."""
    sheet = np.full((420, 1000), 255, np.uint8)
    symbol = np.full((130, 130), 255, np.uint8)
    cv2.polylines(symbol, [rng.integers(5, 125, (12, 2)).astype(np.int32)], True, 0, 2, cv2.LINE_AA)
    for _ in range(45):
        x, y = rng.integers(0, (960, 400)).tolist()
        write(sheet, word(rng, 3).upper(), (x, y + 15), 0.6, 0)
        cv2.line(sheet, (x, y + 22), (x + int(rng.integers(30, 90)), y + 22), 0, 2)
    for x, y in (120, 100), (430, 200), (760, 140):
        sheet[y : y + 130, x : x + 130] = symbol
    return sheet


def views_from(rotations, focal=220.0, size=(240, 180)):
    """Of a world whose texture is drawn by longitude and latitude; and each view's matrix from pixels to rays."""
    radius = round(np.pi * focal / 100) * 100 / np.pi
    half = round(np.pi * radius)
    world = Grid.of(0, 1, 1, 1, 0).specimen(np.array([600.0, 600]), (2 * half, half))
    (width, height), middle = size, (np.array(size) - 1) / 2
    camera = np.array([[focal, 0, middle[0]], [0, focal, middle[1]], [0, 0, 1]])
    pixels = np.dstack([*np.meshgrid(np.arange(width), np.arange(height)), np.ones((height, width))])
    matrices = [rotation @ np.linalg.inv(camera) for rotation in rotations]
    views = []
    for x, y, z in (np.moveaxis(pixels @ matrix.T, 2, 0) for matrix in matrices):
        places = np.dstack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))]) * radius + (half, half / 2)
        views.append(cv2.remap(world, places.astype("f4"), None, cv2.INTER_CUBIC, None, cv2.BORDER_WRAP))
    return np.clip(views, 0, 255).astype(np.uint8), matrices
