"""Check what the README and pyproject.toml say of installing, each in an environment of its own.

python scripts/check_install.py floors    the lowest declared version of every dependency passes the quick tests
python scripts/check_install.py opencv    the README's way to keep one's own OpenCV keeps it, and imreg runs on it
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# All but the search's own tests. A few of those are close calls, which OpenCV 4's coarser interpolation tips over.
QUICK = "files geometry graphs images matchers mosaics sequences kitti report cli test_release_e413dca.py"
THEIR_OPENCV = "opencv-contrib-python"


def floors(python: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name in ("cluster", "fits", "heic") for line in project["optional-dependencies"][name]]
    lowest = [re.sub(r">=([\w.]+)(,<[\w.]+)?", r"==\1", line) for line in project["dependencies"] + extras]
    run(python, "-m", "pip", "install", "--quiet", "--editable", ".[test]", *lowest)
    run(python, "-m", "pytest", "-q", "-n", "2", *(f"tests/{name}" for name in QUICK.split()))


def opencv(python: Path) -> None:
    pip = python, "-m", "pip", "--quiet"
    run(*pip, "install", THEIR_OPENCV)
    run(*pip, "install", ".")
    run(*pip, "uninstall", "--yes", "opencv-python-headless")
    run(*pip, "install", "--force-reinstall", "--no-deps", THEIR_OPENCV)
    run(python, "-c", "import cv2; cv2.ximgproc.thinning")
    run(python.with_name("imreg"), "match", "data/template.png", "data/scene.png")


def run(*words: str | Path) -> None:
    if subprocess.call(words, cwd=ROOT):
        raise SystemExit(f"This failed: {' '.join(map(str, words[1:6]))}")


def main(arguments: list[str]) -> None:
    checks = {check.__name__: check for check in (floors, opencv)}
    if len(arguments) != 1 or arguments[0] not in checks:
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        checks[arguments[0]](Path(folder) / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


if __name__ == "__main__":
    main(sys.argv[1:])
