"""The manual's examples run, and it names what exists."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import click
import networkx as nx
import pytest

import imreg
from imreg.cli._main import COMMANDS, cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = [
    "files",
    "graphs",
    "images",
    "matchers",
    "geometry",
    "verdict",
    "attempts",
    "registration",
    "batches",
    "kitti",
    "report",
    "cli",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples(clone, page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["result"]


EXAMPLES = [
    line.removeprefix("python scripts/run.py ")
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if "pytest" not in line
]


@pytest.mark.parametrize("line", EXAMPLES)
def test_command_examples(clone, run, line):
    for program, *arguments in map(shlex.split, line.split(" && ")):
        result = run(*arguments)
        assert (program, result.status) == ("imreg", 0), result.err


def test_the_manual_and_the_commands_have_the_same_options():
    commands = [cli.get_command(click.Context(cli), name) for name in COMMANDS]
    real = {
        name
        for command in commands
        for option in command.params
        for name in (*option.opts, *option.secondary_opts)
        if name.startswith("--")
    }
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("command-line.md", "kitti.md"))
    assert set(re.findall(r"`(--[a-z-]+)", text)) - {"--help"} == real


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), target
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_public_name_exists_and_says_what_it_is():
    for module in imreg, imreg.matchers:
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_a_folder_imports_only_those_above_it():
    upward = set()
    for rank, folder in enumerate(FOLDERS):
        for path in (ROOT / "imreg" / folder).rglob("*.py"):
            imports = (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom))
            used = {node.module.split(".")[1] for node in imports if node.module.startswith("imreg.")}
            upward |= {(path.name, other) for other in used & set(FOLDERS[rank + 1 :])}
    assert upward == {("_result.py", "report")}  # a notebook's picture


def test_no_folder_uses_anothers_underscore_attributes():
    for folder in FOLDERS:
        nodes = [
            node for path in (ROOT / "imreg" / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
        ]
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {node.target.id for node in nodes if isinstance(node, ast.AnnAssign) and hasattr(node.target, "id")}
        defined |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes if re.match("_[a-z]", node.attr)}
        assert used - defined <= {"_asdict", "_replace", "_exit"}, folder  # the standard library's


def test_no_files_import_each_other_in_a_circle():
    imports = nx.DiGraph()
    for path in (ROOT / "imreg").rglob("_[a-z]*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        nodes = ast.parse(path.read_bytes()).body  # a method may still load a heavy module when it is called
        imports.add_edges_from((name, node.module) for node in nodes if isinstance(node, ast.ImportFrom))
    assert len(imports) > 80 and not list(nx.simple_cycles(imports))
