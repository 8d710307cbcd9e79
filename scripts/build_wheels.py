"""Build wheels into dist/ with Zig's C compiler, which serves every platform from any one.

python scripts/build_wheels.py              all of them
python scripts/build_wheels.py win_amd64    only those named
"""

import os
import runpy
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Each wheel's platform tag, and Zig's name for the oldest system that the tag promises to run on.
TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_amd64": "x86_64-windows-gnu",
    "win_arm64": "aarch64-windows-gnu",
}


def install_tools(folder: Path) -> Path:
    """The Python of a new environment that has the build's requirements and Zig."""
    venv.create(folder, with_pip=True)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    zig = runpy.run_path(str(ROOT / "imreg/native/build.py"))["ZIG_PACKAGE"]
    if subprocess.call([python, "-m", "pip", "install", "--quiet", *requirements, zig]):
        raise SystemExit("The tools could not be installed; pip's messages are above.")
    return python


def main(platforms: list[str]) -> None:
    if not set(platforms) <= set(TARGETS):
        raise SystemExit(f"{__doc__}\nThe platforms are {', '.join(TARGETS)}.")
    with tempfile.TemporaryDirectory() as folder:
        python = install_tools(Path(folder))
        for platform in platforms or TARGETS:
            environment = os.environ | {"IMREG_WHEEL_PLATFORM": platform, "IMREG_ZIG_TARGET": TARGETS[platform]}
            if subprocess.call([python, "-m", "hatchling", "build", "--target", "wheel"], cwd=ROOT, env=environment):
                raise SystemExit(f"The wheel for {platform} could not be built; the reason is above.")


if __name__ == "__main__":
    main(sys.argv[1:])
