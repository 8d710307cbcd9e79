import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from imreg.cli.main import main

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def datasets():
    if not os.environ.get("IMREG_DATASETS"):
        pytest.skip("IMREG_DATASETS is unset")
    return Path(os.environ["IMREG_DATASETS"])


@pytest.fixture(scope="session")
def sample():
    """The README's pair and its true matrix."""
    data = ROOT / "data"
    matrix = np.array(json.loads((data / "truth.json").read_text())["matrix"])
    return SimpleNamespace(folder=data, template=data / "template.png", scene=data / "scene.png", matrix=matrix)


@pytest.fixture
def run(capsys):
    """Run the command in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, lines=lambda: list(map(json.loads, out.splitlines())))

    return run
