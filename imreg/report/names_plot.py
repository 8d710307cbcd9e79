"""The picture of `imreg identify`: each scene, with the outline and the name of every place."""

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from imreg.arrays import Array, box_corners, project
from imreg.errors import printable
from imreg.images.reading import read_picture
from imreg.index.batch import Sighting
from imreg.report.display import displayed

MOST_SCENES = 12
WIDTH, LEAST_WIDTH, MOST_HEIGHT, LINE = 13.0, 8.5, 9.0, 0.2  # inches
PIXELS_PER_INCH = 110
LETTER = 7.0  # pixels
OVERHANG = 1.4  # a label may be this many times as wide as its place
LONGEST_LABEL = 28  # characters
MOST_LABELS = 200  # in one scene; more would hide it
MOST_IN_LEGEND, LEGEND_COLUMNS = 60, 4
# Dark enough for white letters.
COLOURS = [to_hex(colour) for name in ("Dark2", "tab10") for colour in colormaps[name](range(7))]


class _Key(NamedTuple):
    """How a name is shown. Its number stands in for its label where that has no room."""

    number: int
    label: str

    @property
    def colour(self) -> str:
        return COLOURS[(self.number - 1) % len(COLOURS)]


def names_figure(sightings: list[Sighting], max_megapixels: float) -> Figure:
    """Of one or more scenes that can be read. A name has one colour and one number throughout."""
    shown = sightings[:MOST_SCENES]
    entries = [entry for sighting in shown for entry in sighting.found]
    counts = Counter(entry["name"] for entry in entries)
    names = [name for name, _ in counts.most_common()]
    labels = _labels([*names, *(other["name"] for entry in entries for other in entry["alternatives"])])
    keys = {name: _Key(number, label) for number, (name, label) in enumerate(labels.items(), 1)}

    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    room = np.array([MOST_HEIGHT / math.sqrt(rows), WIDTH / columns]) * PIXELS_PER_INCH
    figure = Figure(layout="constrained")
    shapes = []
    for number, sighting in enumerate(shown, 1):
        picture = read_picture(sighting.scene, max_megapixels=max_megapixels, warn=False)
        rgb, to_panel = displayed(picture, float((room / picture.shape).min()))
        _draw(figure.add_subplot(rows, columns, number), sighting, rgb, to_panel, keys)
        shapes.append(rgb.shape[:2])
    height, width = np.max(shapes, axis=0) / PIXELS_PER_INCH
    legend_lines = _add_legend(figure, {keys[name]: counts[name] for name in names[:MOST_IN_LEGEND]})
    figure.set_size_inches(max(columns * width, LEAST_WIDTH), rows * height + LINE * (2 * rows + legend_lines))
    if len(shown) < len(sightings):
        figure.suptitle(f"The first {len(shown)} of {len(sightings):,} scenes", fontsize=11)
    return figure


def _draw(axes: Axes, sighting: Sighting, rgb: Array, to_panel: Array, keys: dict[object, _Key]) -> None:
    height, width = rgb.shape[:2]
    axes.imshow(rgb)
    for rank, (entry, border) in enumerate(zip(sighting.found, sighting.borders, strict=True)):
        own = [keys[name] for name in dict.fromkeys(other["name"] for other in (entry, *entry["alternatives"]))]
        outline = project(to_panel, border)
        axes.fill(*outline.T, fill=False, edgecolor=own[0].colour, linewidth=1.5)
        if rank < MOST_LABELS:
            _label(axes, own, outline.clip(0, (width - 1, height - 1)))
    title = f"{_shortened(PurePath(sighting.scene).name)}: {len(sighting.found) or 'nothing'} found"
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    axes.set_axis_off()


def _label(axes: Axes, keys: list[_Key], outline: Array) -> None:
    """Write the name and its alternatives on the top edge of an outline's box."""
    (left, top), (right, _) = box_corners(outline)[:2]
    text = _shortened(" or ".join(key.label for key in keys))
    if len(text) * LETTER > OVERHANG * (right - left):
        text = "/".join(str(key.number) for key in keys)
    label = axes.text((left + right) / 2, top, text, parse_math=False, color="white", fontsize=8, in_layout=False)
    label.set(ha="center", va="center", bbox={"boxstyle": "round,pad=0.1", "color": keys[0].colour})


def _add_legend(figure: Figure, counts: dict[_Key, int]) -> int:
    """Returns the number of its lines."""
    if not counts:
        return 0
    handles = [Patch(color=key.colour, label=f"{key.number}: {key.label} ({n})") for key, n in counts.items()]
    legend = figure.legend(handles=handles, loc="outside lower center", ncols=LEGEND_COLUMNS, frameon=False, fontsize=8)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return math.ceil(len(counts) / LEGEND_COLUMNS)


def _labels(names: Iterable[object]) -> dict[object, str]:
    """A path is shown without its folder, unless another has the same file name."""
    short = {name: PurePath(str(name)).name or str(name) for name in names}
    counts = Counter(short.values())
    return {name: _shortened(label if counts[label] == 1 else str(name)) for name, label in short.items()}


def _shortened(text: str) -> str:
    text = printable(text)
    half = LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"
