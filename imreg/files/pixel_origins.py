"""Where other programs put the origin of an image's coordinates."""

from typing import NamedTuple


class PixelOrigin(NamedTuple):
    """A program, and the x and y that it gives to the centre of the first pixel."""

    program: str
    centre: float

    @property
    def described(self) -> str:
        return f"its coordinates were taken for {self.program}'s, with the first pixel's centre at {self.centre:g}"


OWN = PixelOrigin("imreg", 0.0)
QUPATH = PixelOrigin("QuPath", 0.5)
IMAGEJ = PixelOrigin("ImageJ", 0.5)
SEXTRACTOR = PixelOrigin("SExtractor", 1.0)
