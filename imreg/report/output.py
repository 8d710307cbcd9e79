"""Figures as bytes. They are drawn without pyplot, so no window or global state is involved."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from imreg.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = "png", "jpg", "jpeg", "svg", "pdf"
DPI, NOTEBOOK_DPI = 110, 80


def plot_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: cannot draw this format; end the name with one of .{', .'.join(FORMATS)}")
    return kind


def notebook_picture(figure: Figure) -> bytes:
    """A small PNG with a palette, since a notebook stores every picture that it shows."""
    from PIL import Image

    buffer = io.BytesIO()
    picture = Image.open(io.BytesIO(encoded_figure(figure, "png", NOTEBOOK_DPI))).convert("RGB")
    picture.quantize(method=Image.Quantize.FASTOCTREE).save(buffer, "png")
    return buffer.getvalue()


def encoded_figure(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file's name may be in any script
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
