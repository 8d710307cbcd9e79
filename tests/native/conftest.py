"""Every test in this folder runs once on each build of the core that this processor can run."""

from functools import cache

import pytest

from imreg.native import library

load = cache(library.load)


@pytest.fixture(autouse=True, params=library.runnable_variants())
def variant(request, monkeypatch):
    core = load(request.param)
    monkeypatch.setattr(library, "library", lambda: core)
    return request.param
