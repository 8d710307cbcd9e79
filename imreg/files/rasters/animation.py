"""Animated GIF, PNG and WebP. Pillow's writers keep all frames in memory, so the pixel limit applies to their sum."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from imreg.errors import InputError
from imreg.files.rasters.pillow import opened, raster_of
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.stack import Stack

USUAL_DURATION = 100  # milliseconds, for a frame that states none
_OPTIONS: dict[str, dict[str, Any]] = {"Gif": {"disposal": 2}, "Png": {}, "WebP": {"lossless": True, "exact": True}}


def open_stack(path: Path, kind: str, max_megapixels: float) -> Stack | None:
    with opened(path, kind) as image:
        if (count := image.n_frames) < 2:
            return None
        if count * image.width * image.height > max_megapixels * 1e6:
            raise InputError(
                f"{count} frames of {image.width} x {image.height} pixels are past the limit of {max_megapixels:g} "
                "megapixels for an animation; convert it to a video, or raise the limit with --max-megapixels"
            )
        durations = []
        has_alpha = False
        for index in range(count):
            image.seek(index)
            has_alpha |= image.convert("RGBA").getchannel("A").getextrema()[0] < 255
            durations.append(image.info.get("duration", USUAL_DURATION))
        mode = "L" if image.mode == "L" else "RGB"
        if has_alpha:
            mode += "A"
        timing = {"duration": durations}
        if "loop" in image.info:
            timing["loop"] = image.info["loop"]
    return _Animation(path, (count,), "T", max_megapixels, kind=kind, mode=mode, timing=timing)


@dataclass(eq=False)
class _Animation(Stack):
    """An animated image as a stack. Equal consecutive frames are written as one frame that lasts longer."""

    kind: str = "Gif"
    mode: str = "RGB"
    timing: dict[str, Any] = field(default_factory=dict)

    @property
    def suffixes(self) -> tuple[str, ...]:
        return (".png", ".apng") if self.kind == "Png" else (f".{self.kind.lower()}",)

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        from PIL import Image

        first, *others = (Image.fromarray(plane.samples) for plane in planes)
        first.save(path, self.kind, save_all=True, append_images=others, **self.timing, **_OPTIONS[self.kind])

    def _opened(self) -> Any:
        return opened(self.path, self.kind)

    def _read(self, index: int) -> Raster:
        if index < self._reader.tell():  # Pillow cannot always rewind a PNG
            self._reader.close()
            self._open = self._opened()
        self._reader.seek(index)
        return raster_of(self._reader.convert(self.mode))
