"""Check what the manual and pyproject.toml say of installing, each in an environment of its own.

python scripts/check_install.py floors    the lowest declared version of every dependency passes the tests
python scripts/check_install.py opencv    the manual's way to keep one's own OpenCV keeps it, and imreg runs on it
python scripts/check_install.py core      a wheel and a git URL each install and run, with a compiler and without one
"""

import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
THEIR_OPENCV = "opencv-contrib-python"
MOST_CORNER_ERROR = 1.0  # pixels, on the README's pair


def floors(python: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name in ("cluster", "fits", "heic") for line in project["optional-dependencies"][name]]
    lowest = [re.sub(r">=([\w.]+)(,<[\w.]+)?", r"==\1", line) for line in project["dependencies"] + extras]
    run(python, "-m", "pip", "install", "--quiet", "--editable", ".[test]", *lowest)
    run(python, "-m", "pytest", "-q", "-n", "2")


def opencv(python: Path) -> None:
    pip = python, "-m", "pip", "--quiet"
    run(*pip, "install", THEIR_OPENCV)
    run(*pip, "install", ".")
    run(*pip, "uninstall", "--yes", "opencv-python-headless")
    run(*pip, "install", "--force-reinstall", "--no-deps", THEIR_OPENCV)
    run(python, "-c", "import cv2; cv2.ximgproc.thinning")
    run(python.with_name("imreg"), "match", "data/template.png", "data/scene.png")


def core(python: Path) -> None:
    """The git URL gives the last commit, so commit first. The wheel is built from the files as they are."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(python, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ".")
        (wheel,) = folder.glob("*.whl")
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", wheel)  # with the dependencies, once for all

        environments = {"with a compiler": dict(os.environ), "without one": without_compiler(folder / "programs")}
        for source in str(wheel), f"git+{ROOT.as_uri()}":
            for name, environment in environments.items():
                run(python, "-m", "pip", "uninstall", "--quiet", "--yes", "imreg-graph")
                install = python, "-m", "pip", "install", "--quiet", "--no-deps", "--no-cache-dir", source
                run(*install, folder=folder, environment=environment)
                error = corner_error(python, folder, environment)
                print(f"{source}, {name}: the corners are within {error:.2f} px", flush=True)
                if error > MOST_CORNER_ERROR:
                    raise SystemExit("That is too far off.")


def without_compiler(programs: Path) -> dict[str, str]:
    """An environment whose path holds only git."""
    git = shutil.which("git")
    if git is None:
        raise SystemExit("This check needs git.")
    programs.mkdir()
    (programs / Path(git).name).symlink_to(git)
    return {name: value for name, value in os.environ.items() if name != "CC"} | {"PATH": str(programs)}


def corner_error(python: Path, folder: Path, environment: dict[str, str]) -> float:
    """Run the installed command on the README's pair, in a folder outside the clone."""
    images = [shutil.copy(ROOT / "data" / name, folder) for name in ("template.png", "scene.png")]
    command = [python.with_name("imreg"), "match", *images, "--json"]
    found = json.loads(subprocess.check_output(command, cwd=folder, env=environment))["corners"]
    truth = json.loads((ROOT / "data/truth.json").read_text())
    return max(map(math.dist, found, [projected(truth["matrix"], *corner) for corner in truth["template_corners"]]))


def projected(matrix: list[list[float]], x: float, y: float) -> tuple[float, float]:
    across, down, depth = (row[0] * x + row[1] * y + row[2] for row in matrix)
    return across / depth, down / depth


def run(*words: str | Path, folder: Path = ROOT, environment: dict[str, str] | None = None) -> None:
    if subprocess.call(words, cwd=folder, env=environment):
        raise SystemExit(f"This failed: {' '.join(map(str, words[1:]))}")


def main(arguments: list[str]) -> None:
    checks = {check.__name__: check for check in (floors, opencv, core)}
    if len(arguments) != 1 or arguments[0] not in checks:
        raise SystemExit(__doc__)
    os.environ.pop("PYTHONPATH", None)  # it could lead back to the clone
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        checks[arguments[0]](Path(folder) / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


if __name__ == "__main__":
    main(sys.argv[1:])
