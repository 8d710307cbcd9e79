"""The picture of a depth map, beside the left image."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from imreg.errors import printable
from imreg.images.picture import Picture
from imreg.report.display import displayed
from imreg.report.match_plot import PANEL
from imreg.stereo.depth import DepthMap

UNKNOWN = "#d0d0d0"
SHOWN = 0.01, 0.98  # the quantiles of the depths between which the colours change


def depth_figure(found: DepthMap, left: Picture) -> Figure:
    """The colours follow the logarithm of the depth, so that near and far things both show their shape."""
    height, width = left.shape
    aspect = height / width
    is_wide = aspect < 0.5
    size = (11, 1.3 + 19 * aspect) if is_wide else (13, 1.2 + 5.8 * min(aspect, 1.3))
    figure = Figure(figsize=size, layout="compressed")
    given, deep = figure.subplots(*((2, 1) if is_wide else (1, 2)))
    scale = min(1.6 * PANEL / max(height, width), 1.0)
    given.imshow(displayed(left, scale)[0])
    given.set_title(printable(Path(left.name).name)[-40:], fontsize=9, loc="left", parse_math=False)

    known = found.depths[np.isfinite(found.depths)]
    near, far = np.quantile(known, SHOWN)
    step = int(1 / scale)
    colours = colormaps["turbo_r"].with_extremes(bad=UNKNOWN)
    depth_range = LogNorm(0.95 * near, 1.05 * far)
    image = deep.imshow(found.depths[::step, ::step], colours, depth_range, interpolation="nearest")
    title = f"semi-global matching: {known.size / left.area:.0%} of the pixels have a depth"
    deep.set_title(title, fontsize=9, loc="left")
    bar = figure.colorbar(image, ax=deep, extend="both", label="depth z, in the calibration's unit")
    bar.locator = LogLocator(subs=(1, 2, 3, 5) if far > 4 * near else "all")
    bar.formatter = StrMethodFormatter("{x:g}")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for axes in given, deep:
        axes.set(xticks=[], yticks=[])
    figure.legend([Patch(color=UNKNOWN)], ["unknown"], loc="outside lower center", frameon=False)
    if found.warnings:
        figure.suptitle(textwrap.fill(f"Warning: {found.warnings[0]}", 120), fontsize=10, color="#b00000")
    return figure
