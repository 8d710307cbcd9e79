"""Made labels, buttons and pages of text, set in the fonts that come with matplotlib."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import cv2
import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from pipelines.data.scenes import Array

Colour = tuple[int, int, int]

FONTS = "DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral"
DIFFERENCES = "word", "digit", "colour"
_VERBS = "Send", "Save", "Sent", "Open", "Copy", "Move", "Load", "Lock", "Edit", "Exit", "Show", "Stop"
_NOUNS = "draft", "file", "folder", "report", "page", "item", "order", "table"
_HUES = (30, 110, 220), (210, 50, 45), (40, 160, 70), (235, 140, 20), (130, 70, 190), (20, 150, 160), (125, 125, 125)
_WORDS = """the of and to in a is that for it as was with be by on not he this are or his from at which but have an had
they you were their one all we can her has there been if more when will would who so no river window measure garden
between several morning under letter season before number quietly system mountain people little always through
water paper light house small large often across against answer simple follow during winter market travel""".split()  # noqa: SIM905


@cache
def font(name: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path()) / "fonts" / "ttf" / f"{name}.ttf", size)


@dataclass(frozen=True)
class Label:
    """Text in a box. The style says what takes the colour: the box ("button"), its rim ("outline") or the text."""

    text: str
    colour: Colour
    style: str
    face: str
    height: int
    width: int

    def drawn(self, ground: Colour) -> Array:
        image = Image.new("RGB", (self.width, self.height), ground)
        draw, box = ImageDraw.Draw(image), (1, 1, self.width - 2, self.height - 2)
        if self.style != "text":
            fill = self.colour if self.style == "button" else None
            draw.rounded_rectangle(box, self.height // 5, fill, self.colour, max(1, self.height // 24))
        ink = "white" if self.style == "button" else self.colour
        draw.text((self.width // 2, self.height // 2), self.text, ink, _font_for(self.face, self.height), "mm")
        return np.array(image)


def _font_for(face: str, height: int) -> ImageFont.FreeTypeFont:
    return font(face, round(4 + 0.42 * height))


def label_pair(rng: Generator, difference: str, height: int | None = None) -> tuple[Label, Label]:
    """A label 16 to 72 px high, and one that differs in a word, a digit or the colour."""
    height, face, noun = height or int(rng.integers(16, 73)), str(rng.choice(FONTS)), str(rng.choice(_NOUNS))
    texts = [f"{verb} {noun}" for verb in rng.choice(_VERBS, 2, replace=False)]
    if difference == "digit":
        tens = rng.integers(1, 10)
        texts = [f"{noun.title()} {tens}{digit}" for digit in rng.choice(10, 2, replace=False)]
    width = round(max(_font_for(face, height).getlength(text) for text in texts) + height * rng.uniform(0.4, 1.2))
    colour, other = (_HUES[index] for index in rng.choice(len(_HUES), 2, replace=False))
    label = Label(texts[0], colour, str(rng.choice(["button", "outline", "text"])), face, height, width)
    return label, replace(label, colour=other) if difference == "colour" else replace(label, text=texts[1])


def window(rng: Generator, labels: list[Label], ground: Colour = (243, 243, 246)) -> tuple[Array, list[Array]]:
    """A 520 x 340 dialog with a title bar, some prose and up to two labels; and each label's top left corner."""
    image = Image.new("RGB", (520, 340), ground)
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 0, 520, 30), _HUES[rng.integers(len(_HUES) - 1)])
    for line in range(3):
        draw.text((20, 42 + 22 * line), " ".join(rng.choice(_WORDS, 11)), (40, 40, 40), font("DejaVuSans", 14))
    pixels, places = np.array(image), []
    for label, cell in zip(labels, rng.permutation(2), strict=False):
        x, y = np.array([20, 120 + 110 * cell]) + rng.integers(0, [100, 30])
        pixels[y : y + label.height, x : x + label.width] = label.drawn(ground)
        places.append(np.array([x, y]))
    return pixels, places


def label_case(rng: Generator, difference: str, height: int | None = None) -> tuple[Array, Array, Array, Array]:
    """A template; a window with only its look-alike; one with both; and where the true one is in that."""
    label, alike = label_pair(rng, difference, height)
    both, (place, _) = window(rng, [label, alike])
    return label.drawn((243, 243, 246)), window(rng, [alike])[0], both, place


def desktop(rng: Generator) -> tuple[Array, Array, Array]:
    """A 96 x 64 icon, a 1920 x 1080 screenshot of panels, text and forty such icons, and the icon's top left."""
    screen = np.full((1080, 1920, 3), rng.integers(215, 250, 3), np.uint8)
    for x, y in rng.integers(0, [1600, 900], (14, 2)).tolist():
        cv2.rectangle(screen, (x, y), (x + 520, y + 300), rng.integers(120, 250, 3).tolist(), -1)
    cells = rng.permutation(15 * 10)
    places = np.column_stack([cells % 15 * 126 + 10, cells // 15 * 106 + 6]) + rng.integers(12, size=(len(cells), 2))
    for index, (x, y) in enumerate(places.tolist()):
        cv2.putText(screen, f"Item {index}", (x, y + 84), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (20,) * 3, 1, cv2.LINE_AA)
        if index < 40:
            icon, inks = screen[y : y + 64, x : x + 96], rng.integers(0, 200, (3, 3)).tolist()
            cv2.rectangle(icon, (4, 4), (91, 59), inks[0], 2)
            cv2.circle(
                icon, rng.integers([24, 22], [72, 42]).tolist(), int(rng.integers(8, 16)), inks[1], -1, cv2.LINE_AA
            )
            cv2.polylines(icon, [rng.integers([12, 12], [84, 52], (4, 2))], False, inks[2], 3, cv2.LINE_AA)
    x, y = places[0]
    return screen[y : y + 64, x : x + 96].copy(), screen, places[0]


def page(rng: Generator, face: str = "DejaVuSerif", size: int = 17) -> Array:
    """700 x 900 px of prose in 30 lines. Any two pages share their font, margins, lines and commonest words."""
    image = Image.new("L", (700, 900), 255)
    draw, letters = ImageDraw.Draw(image), font(face, size)
    frequencies = 1 / np.arange(3, len(_WORDS) + 3)
    for line in range(30):
        words = list(rng.choice(_WORDS, 24, p=frequencies / frequencies.sum()))
        while letters.getlength(" ".join(words)) > 620:
            words.pop()
        draw.text((40, 40 + 27 * line), " ".join(words), 0, letters)
    return np.array(image)


def page_pair(rng: Generator) -> tuple[Array, Array]:
    face, size = str(rng.choice(FONTS)), int(rng.integers(14, 21))
    return page(rng, face, size), page(rng, face, size)


def photographed(rng: Generator, sheet: Array) -> Array:
    """Soft, unevenly lit and noisy."""
    y, x = np.ogrid[0 : 1 : len(sheet) * 1j, 0 : 1 : sheet.shape[1] * 1j]
    lit = cv2.GaussianBlur(sheet, (0, 0), 0.9) * (0.55 + rng.uniform(0, 0.3) * x + 0.1 * y)
    return (lit + rng.normal(20, 6, sheet.shape)).clip(0, 255).astype(np.uint8)


def piece_pair(rng: Generator) -> tuple[Array, Array]:
    """The same corner of two pages. Most are typewritten, and share their letter cells. Half are photographed."""
    face, size = str(rng.choice(["DejaVuSansMono", rng.choice(FONTS)])), int(rng.integers(14, 26))
    height, width = rng.integers(220, 500, 2)
    first, second = (page(rng, face, size)[:height, :width] for _ in range(2))
    return (photographed(rng, first), photographed(rng, second)) if rng.random() < 0.5 else (first, second)
