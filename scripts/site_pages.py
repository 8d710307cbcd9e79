"""A hook for MkDocs: the README is the site's first page, and the samples' credits come with it."""

from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme = readme.replace("](docs/", "](").replace("](data/README.md)", "](samples.md)")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "samples.md", abs_src_path=str(ROOT / "data" / "README.md")))
    return files
