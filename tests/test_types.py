"""A misspelt choice fails the type check."""

import inspect
import re
from pathlib import Path
from typing import get_args

import pytest

import imreg
from imreg.geometry.transforms import ALL_MODELS
from imreg.matchers.registry import MATCHERS, MatcherName
from imreg.search.budget import EFFORTS
from imreg.search.options import Effort, Model

ROOT = Path(__file__).resolve().parents[1]
RIGHT = {"model": "affine", "matcher": "fuzzy", "effort": "quick"}
FUNCTIONS = ["match", "match_all", "align_stack", "match_points", "match_graphs", "stitch", "match_stereo", "Odometry"]


def test_the_types_list_every_choice():
    assert [set(get_args(kind)) for kind in (Model, MatcherName, Effort)] == [{*ALL_MODELS}, {*MATCHERS}, {*EFFORTS}]


def test_mypy_refuses_a_misspelt_choice_and_no_other(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    lines = ["from typing import Any", "import imreg", "x: Any"]
    for name in FUNCTIONS:
        parameters = inspect.signature(getattr(imreg, name)).parameters
        required = "x, " * sum(parameter.default is parameter.empty for parameter in parameters.values())
        for option in sorted(RIGHT.keys() & parameters.keys()):
            lines.append(f"imreg.{name}({required}{option}={RIGHT[option]!r})")
            lines.append(f"imreg.{name}({required}{option}='misspelt')")
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    monkeypatch.chdir(ROOT)
    # Without the other packages it takes two seconds.
    said = api.run([str(program), "--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path}"])[0]
    refused = {int(number) for number in re.findall(r"program\.py:(\d+): error", said)}
    assert refused == {number for number, line in enumerate(lines, 1) if "misspelt" in line}, said
