"""The parts of a self-contained HTML page. Every piece of a user's text goes through `text`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from imreg.errors import printable


def page(title: str, parts: list[str]) -> str:
    return template("page.html").substitute(title=text(title), body="\n".join(parts))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{text(cell)}</th>" for cell in header)] if header else []
    lines += [
        f"<th>{text(label)}</th>" + "".join(f"<td>{_lines(cell)}</td>" for cell in cells) for label, *cells in rows
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def image(data: bytes, kind: str, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'


def template(name: str) -> Template:
    return Template(files("imreg.report").joinpath(name).read_text(encoding="utf-8"))


def text(words: str) -> str:
    return escape(printable(words))


def _lines(cell: str) -> str:
    """A cell as HTML. A cell of several lines is a matrix, so it is preformatted to keep its columns aligned."""
    return "<pre>" + "\n".join(map(text, cell.split("\n"))) + "</pre>" if "\n" in cell else text(cell)


def banner(words: str, found: bool, warnings: Sequence[str] = ()) -> str:
    """The verdict's banner: green if found, red if not, and amber if found with warnings, which it lists."""
    kind = "missed"
    if found:
        kind = "doubtful" if warnings else "found"
    lines = "<br>".join([text(words), *(f"Warning: {text(warning)}" for warning in warnings)])
    return f'<p class="verdict {kind}">{lines}</p>'
