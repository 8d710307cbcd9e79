"""The manual's examples run, and it names what exists."""

import ast
import inspect
import re
import shlex
import shutil
from collections import Counter
from pathlib import Path

import click
import networkx as nx
import pytest

import imreg
from imreg.cli.main import COMMANDS, cli
from pipelines import summary
from pipelines.common import table_lines

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
FOLDERS = re.findall(r"^\| `(\w+)` \|.*\.py` \|$", ARCHITECTURE, re.MULTILINE)  # in the order of its table


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples(clone, run, page):
    names, code = {}, "\n".join(blocks(page, "python"))
    for line in "".join(blocks(page, "sh")).splitlines():
        if any(f'imread("{name}")' in code for name in re.findall(r"--output (\S+)", line)):
            run(*shlex.split(line)[1:])
    exec(code, names)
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
    text = "".join(
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("command-line.md", "mosaics.md", "kitti.md")
    )
    assert set(re.findall(r"`(--[a-z-]+)", text)) - {"--help"} == real


def test_the_summary_of_the_benchmarks_quotes_todays_tables():
    assert "\n".join(table_lines(summary.HEADER, summary.rows())) in summary.PAGE.read_text(encoding="utf-8")


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), target
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_says_what_it_is_in_words_of_its_own():
    """Python would make up a docstring for a dataclass, so the source is read."""
    for module in imreg, imreg.matchers:
        for name in set(module.__all__) - {"matchers"}:
            (definition,) = ast.parse(inspect.getsource(getattr(module, name))).body
            assert ast.get_docstring(definition), name


def public_functions():
    for name in imreg.__all__:
        member = getattr(imreg, name)
        if inspect.isfunction(member):
            yield member
        elif inspect.isclass(member):
            methods = (getattr(member, key) for key in vars(member) if not key.startswith("_") and key != "reason")
            yield from (method for method in methods if inspect.isfunction(method) or inspect.ismethod(method))


@pytest.mark.parametrize("function", public_functions(), ids=lambda function: function.__qualname__)
def test_a_public_function_gives_its_parameters_its_result_and_its_errors(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    described = {word for line in re.findall(r"(?m)^    ([\w*, ]+):", text) for word in re.findall(r"\w+", line)}
    assert signature.parameters.keys() - {"self"} <= described
    assert "Returns:" in text or str(signature.return_annotation) == "None"
    assert "Raises:" in text or signature.parameters.keys() <= {"self"}


def test_every_attempt_is_documented():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "imreg").rglob("*.py"))
    attempts = set(re.findall(r'(?:Source\(|Source, |level\(|attempt=)\s*"([\w-]+)"', source))
    assert len(attempts) >= 10 and [name for name in attempts if f"`{name}`" not in ARCHITECTURE] == []


def test_a_folder_imports_only_those_above_it():
    assert set(FOLDERS) == {path.parent.name for path in (ROOT / "imreg").glob("*/__init__.py")}
    upward = set()
    for rank, folder in enumerate(FOLDERS):
        for path in (ROOT / "imreg" / folder).rglob("*.py"):
            imports = (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom))
            used = {node.module.split(".")[1] for node in imports if node.module.startswith("imreg.")}
            upward |= {(path.name, other) for other in used & set(FOLDERS[rank + 1 :])}
    assert upward == {
        ("registration.py", "report"),
        ("copies.py", "report"),
        ("features.py", "report"),
        ("match_stereo.py", "report"),
    }  # a notebook's picture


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
        assert used - defined <= {"_asdict", "_fields", "_replace", "_exit"}, folder  # the standard library's


def test_no_class_name_means_two_things():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "imreg").rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def imported(node):
    """The modules that a piece of source loads, also inside functions; not those that only a type checker reads."""
    if isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from imported(child)


def circles(sources):
    imports = nx.DiGraph((name, other) for name, text in sources.items() for other in imported(ast.parse(text)))
    return [sorted(group) for group in nx.strongly_connected_components(imports) if len(group) > 1]


def test_no_files_import_each_other_in_a_circle():
    assert circles({"a": "import b", "b": "def f():\n    from a import g"}) == [["a", "b"]]
    paths = (ROOT / "imreg").rglob("*.py")
    sources = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p.read_bytes() for p in paths
    }
    assert len(sources) > 80 and circles(sources) == []
