"""A small file of settings, in JSON, YAML, XML, INI, plain lines or NumPy's .npz, as a flat list of keys and values."""

import json
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np

from imreg.errors import InputError
from imreg.files.text import content_lines, read_bytes, read_text

MOST_BYTES = 2_000_000
MOST_NODES = 300_000  # YAML's aliases can make a small file hold billions
MOST_DEPTH = 12
MOST_ARRAY_BYTES = 2_000  # a larger array in an .npz is no setting, but such as a rectification's map
MOST_ARRAYS = 1_000
MOST_TOKENS = 5_000  # within which a YAML file shows its structure
_LINE = re.compile(r"[\",; ]*([^\W\d][\w.]*(?: [^\W\d]\w*)*)\"? *(?:\([^\W\d][^)]*\) *)?[:=,;]*(.*)")
_NO_NAME = re.compile(r"[\",; ]*([-+.\d\[\]()|]|(np\.)?array\()")  # how a line of values starts


class Setting(NamedTuple):
    """A value, as text, under the names that lead to it. The numbers of a list or a matrix are joined by spaces."""

    names: tuple[str, ...]
    text: str

    @property
    def key(self) -> str:
        return ".".join(self.names)


class _Mapping(tuple[tuple[str, Any], ...]):
    """Unlike a dict, it keeps a key that comes twice."""


_Tree: TypeAlias = "_Mapping | list[_Tree] | str"


def read_settings(path: Path) -> list[Setting]:
    if read_bytes(path, 2) == b"PK" and zipfile.is_zipfile(path):
        return _of_archive(path)
    if len(read_bytes(path, MOST_BYTES + 1)) > MOST_BYTES:
        raise InputError(f"{path}: the file is past the limit of {MOST_BYTES // 10**6} MB for a camera")
    lines = [line.rstrip().replace("\t", "    ") for _, line in content_lines(read_text(path))]
    text = "\n".join(line for line in lines if not line.startswith("%YAML"))  # OpenCV's header is not YAML
    text = next(filter(str.strip, re.split(r"(?m)^-{3,}$", text)), "")  # the first message of an echoed topic
    try:
        if text.lstrip().startswith("<"):
            tree = _of_xml(ElementTree.fromstring(re.sub(r"<\?xml[^>]*>", "", text, count=1).lstrip()))
        elif re.match(r"[\s\[]*\{", text):
            tree = _of_json(text)
        else:
            tree = _of_yaml(text) if _is_yaml(text) else _of_lines(text.split("\n"))
        return list(_flattened(tree, (), iter(range(MOST_NODES))))
    except (ValueError, ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{path}: it cannot be parsed ({' '.join(str(error).split())[:150]})") from None


def _of_archive(path: Path) -> list[Setting]:
    """The small arrays of a file that `numpy.savez` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not 0 < len(members) <= MOST_ARRAYS:
                raise ValueError(f"it has {len(members)} arrays")
            return [_of_array(archive, member) for member in members if member.file_size <= MOST_ARRAY_BYTES]
    except (ValueError, OSError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: it cannot be read as an .npz of plain arrays ({str(error)[:150]})") from None


def _of_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Setting:
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as file:
        try:
            values = np.lib.format.read_array(file, allow_pickle=False)
        except (ValueError, tokenize.TokenError):
            raise ValueError(f"{name} is damaged, or is a pickled object, which imreg never loads") from None
    return Setting((name,), " ".join(map(str, values.ravel()[:MOST_ARRAY_BYTES].tolist())))


def _of_json(text: str) -> _Tree:
    plain = re.sub(r"(?<=\d)\.(?=[\s,\]eE])", "", text)  # OpenCV writes 1. for 1.0
    try:
        return json.loads(plain, object_pairs_hook=_Mapping, parse_float=str, parse_int=str)
    except ValueError:  # YAML reads what Python prints of a dict, and allows a comma too many
        return _of_yaml(text)


def _is_yaml(text: str) -> bool:
    """Whether YAML's own scanner finds a structure that plain lines of names and values do not have."""
    import yaml

    structures = yaml.BlockEntryToken, yaml.FlowMappingStartToken, yaml.AnchorToken, yaml.TagToken
    depth = 0
    with suppress(yaml.YAMLError):
        for token in islice(yaml.scan(_spaced(text)), MOST_TOKENS):
            if isinstance(token, yaml.BlockMappingStartToken):
                depth += 1
            elif isinstance(token, yaml.BlockEndToken):
                depth -= 1
            if depth > 1 or isinstance(token, structures):
                return True
    return False


def _spaced(text: str) -> str:
    """OpenCV needs no space after a colon, and YAML does."""
    return re.sub(r"(?m)^( *[\w.]+):(?=[-\d\[\"])", r"\1: ", text)


def _of_yaml(text: str) -> _Tree:
    """Parse the first YAML document. An alias shares its anchor's tree, so the time is linear in the text's length."""
    import yaml

    known: dict[int, _Tree] = {}

    def tree(node: Any) -> _Tree:
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if id(node) not in known:
            is_list = isinstance(node, yaml.SequenceNode)
            known[id(node)] = list(map(tree, node.value)) if is_list else mapping(node.value)
        return known[id(node)]

    def mapping(pairs: list[tuple[Any, Any]]) -> _Mapping:
        if not all(isinstance(key, yaml.ScalarNode) for key, _ in pairs):
            raise ValueError("a key is no plain name")
        own = [(key.value, tree(value)) for key, value in pairs]
        merged = dict(own).get("<<", _Mapping())
        names = {name for name, _ in own}
        if not isinstance(merged, _Mapping):
            raise ValueError("<< must name one mapping")
        return _Mapping(pair for pair in [*own, *(pair for pair in merged if pair[0] not in names)] if pair[0] != "<<")

    if re.search(r"([\[{]\s*){50}", text):  # PyYAML's time grows with the square of the depth
        raise ValueError("it is nested too deeply")
    try:
        return tree(next(yaml.compose_all(_spaced(text), yaml.BaseLoader), yaml.ScalarNode("", "")))
    except yaml.YAMLError as error:
        raise ValueError(error) from None


def _of_xml(element: ElementTree.Element) -> _Tree:
    return _Mapping((child.tag, _of_xml(child)) for child in element) if len(element) else element.text or ""


def _of_lines(lines: list[str]) -> _Tree:
    """Parse lines of names and values, in any `[section]`s. A line that starts like a value continues the one above."""
    section = ""
    values: list[tuple[str, list[str]]] = []
    for line in (line.split(" #")[0].strip() for line in lines):
        if title := re.fullmatch(r"\[([^\W\d][^\]]*)\]", line):
            section = f"{title[1]}."
        elif _NO_NAME.match(line) and values:
            values[-1][1].append(line)
        elif named := _LINE.match(line):
            values.append((section + named[1], [named[2]]))
    return _Mapping((name, _unwrapped(" ".join(parts))) for name, parts in values)


def _unwrapped(text: str) -> str:
    """Strip quotes, round brackets and NumPy's `array` from a value.

    A single number in round brackets keeps them and is refused later, since a spreadsheet may mean it to be negative.
    """
    text = text.replace('"', " ").strip(" ,;")
    return text if re.fullmatch(r"\([\d.]+\)", text) else re.sub(r"(np\.)?array|[()|]", " ", text)


def _flattened(tree: _Tree, names: tuple[str, ...], budget: Iterator[int]) -> Iterator[Setting]:
    if next(budget, None) is None or len(names) > MOST_DEPTH:
        raise ValueError("it is nested too deeply, or its aliases stand for too many values")
    if isinstance(tree, _Mapping):
        keys = {key for key, _ in tree}
        if "data" in keys and keys <= {"data", "rows", "cols", "dt", "type_id", "sizes"}:  # a matrix
            yield from _flattened(dict(tree)["data"], names, budget)
            return
        for key, value in tree:
            yield from _flattened(value, (*names, *key.split(".")), budget)
    elif isinstance(tree, list) and any(isinstance(item, _Mapping) for item in tree):
        for index, item in enumerate(tree):
            yield from _flattened(item, (*names, str(index)), budget)
    elif isinstance(tree, list):
        yield Setting(names, " ".join(cell.text for item in tree for cell in _flattened(item, names, budget)))
    else:
        yield Setting(names, "" if tree is None else str(tree).strip())
