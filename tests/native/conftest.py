"""Every test in this folder runs once on each build of the core that this processor can run."""

import os
from functools import cache
from pathlib import Path

import pytest

from imreg.native import library

FOLDER = Path(os.environ.get("IMREG_TEST_CORE", library.SOURCES))  # scripts/sanitize.py gives its own builds
load = cache(library.load)


@pytest.fixture(autouse=True, params=library.runnable_variants(FOLDER))
def variant(request, monkeypatch):
    core = load(request.param, FOLDER)
    monkeypatch.setattr(library, "library", lambda: core)
    return request.param
