"""Set up .venv if need be, then run a module in it: `python scripts/run.py imreg match ...`, or `... pytest`.

It needs only the standard library. Each module gets the extras that it needs, once.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {
    "pytest": "[test]",
    "scripts.sanitize": "[test]",
    "ruff": "[lint]",
    "mypy": "[lint]",
    "mkdocs": "[docs]",
    "pipelines": "[benchmarks]",
}
BUILT_FROM = "pyproject.toml", "hatch_build.py", "imreg/native/build.py", "imreg/native/*.[ch]"


def set_up(extras: str) -> None:
    sources = sorted(path for pattern in BUILT_FROM for path in ROOT.glob(pattern))
    build = "installed-" + hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    stamp = HOME / (build + extras)
    if stamp.exists():
        return
    print(f"Installing imreg{extras} into {HOME}; this happens once.", file=sys.stderr)
    if not any(HOME.glob("installed-*")):
        venv.create(HOME, with_pip=True)
    if subprocess.call(
        [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT, stdout=sys.stderr
    ):
        raise SystemExit("The installation failed; pip's messages are above.")
    for earlier in HOME.glob("installed-*"):
        if not earlier.name.startswith(build):  # its core has just been replaced
            earlier.unlink()
    stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what a user with an older Python runs)
        raise SystemExit("imreg needs Python 3.11 or newer.")
    if not arguments:
        raise SystemExit(__doc__)
    module = arguments[0]
    set_up(EXTRAS.get(module) or EXTRAS.get(module.split(".")[0], ""))
    return subprocess.call([PYTHON, "-m", *arguments])


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
