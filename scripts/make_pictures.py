"""Remake docs/pictures/ by running the examples that show them: `python scripts/run.py scripts.make_pictures`."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from imreg.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 900  # pixels at most


def make_pictures(page: Path) -> None:
    """A page's `pictures/NAME.jpg` is the NAME.png that its examples write."""
    text, names = page.read_text(encoding="utf-8"), dict[str, object]()
    for language, block in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(block, names)
        for line in re.findall(r"\bimreg (.*)", block) if language == "sh" else ():
            main(shlex.split(line))
    for name in re.findall(r"pictures/([\w-]+)\.jpg", text):
        with Image.open(f"{name}.png") as picture:
            picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
            picture.convert("RGB").save(ROOT / "docs" / "pictures" / f"{name}.jpg", quality=80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "data", "data")
        for name in "README.md", "docs/tasks.md", "docs/stages.md":
            make_pictures(ROOT / name)
