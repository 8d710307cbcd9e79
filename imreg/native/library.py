"""Load the quickest build of the core that this processor runs."""

import ctypes
from functools import cache
from pathlib import Path

from imreg.native.build import SOURCES, VARIANTS, library_name

ADVICE = "Install imreg again, or in a clone run `python -m imreg.native.build`."


@cache
def library() -> ctypes.CDLL:
    return load(runnable_variants()[-1])


def runnable_variants(folder: Path = SOURCES) -> list[str]:
    """The names of the builds that this processor runs, slowest first."""
    return list(VARIANTS)[: load("portable", folder).runnable_variants()]


def load(variant: str, folder: Path = SOURCES) -> ctypes.CDLL:
    path = folder / library_name(variant)
    if not path.exists():
        is_stale = any(folder.glob(f"core-{variant}-*.bin"))
        problem = "was built from other C sources than these" if is_stale else "has not been built"
        raise ImportError(f"imreg's compiled core in {folder} {problem}. {ADVICE}")
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise ImportError(f"imreg's compiled core does not load on this machine ({error}). {ADVICE}") from None
