"""Call a function of the core, with every argument checked against the type that its C definition gives it."""

import ctypes
import operator
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from imreg.native import library
from imreg.native.build import contents

OUT_OF_MEMORY = -1  # as in core.h
NUMBERS: dict[str, Any] = {
    "bool": ctypes.c_bool,
    "int": ctypes.c_int,
    "size_t": ctypes.c_size_t,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
    **{f"int{bits}_t": getattr(ctypes, f"c_int{bits}") for bits in (8, 16, 32, 64)},
    **{f"uint{bits}_t": getattr(ctypes, f"c_uint{bits}") for bits in (8, 16, 32, 64)},
}
NO_BYTES: Any = ctypes.c_char * 0
COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
STRUCT = re.compile(r"typedef struct \{([^{}]*)\} (\w+);")


class Variable(NamedTuple):
    """A function's parameter or a struct's field. `convert` checks a value, and gives what `ctype` takes."""

    name: str
    ctype: Any
    convert: Callable[[Any], Any]


class Kernel:
    """The C function of this name, which is marked KERNEL. Other threads run while it does.

    A pointer to numbers takes a C-contiguous array of exactly that type, and a pointer to a struct takes a dict of its
    fields. None is NULL. The caller answers for the arrays' sizes.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *arguments: Any) -> Any:
        function, converters = bound(library.library(), self.name)
        if len(arguments) != len(converters):
            raise TypeError(f"{self.name} takes {len(converters)} arguments, not {len(arguments)}")
        result = function(*map(operator.call, converters, arguments))
        if function.restype is ctypes.c_int and result == OUT_OF_MEMORY:
            raise MemoryError(f"{self.name} could not allocate its working memory")
        return result


def require(condition: Any, expectation: str) -> None:
    """A wrapper's check of something that its kernel relies on to stay inside its arrays."""
    if not condition:
        raise ValueError(expectation)


@cache
def bound(core: ctypes.CDLL, name: str) -> tuple[Any, list[Callable[[Any], Any]]]:
    """The function in this build of the core, and the `convert` of each of its parameters."""
    function = core[name]
    definition = re.compile(rf"\nKERNEL\s+(\w+)\s+{name}\(([^)]*)\)")
    (found,) = filter(None, map(definition.search, sources()))
    result, parameters = found.groups()
    function.restype = None if result == "void" else NUMBERS[result]
    structs = {kind: fields for fields, kind in STRUCT.findall(found.string)}
    variables = [variable_of(text, structs) for text in parameters.split(",") if text != "void"]
    function.argtypes = [variable.ctype for variable in variables]
    return function, [variable.convert for variable in variables]


@cache
def sources() -> list[str]:
    """The C files without their comments."""
    return [COMMENT.sub("", source.decode()) for source in contents("*.c")]


def variable_of(declaration: str, structs: dict[str, str]) -> Variable:
    """For a declaration such as `int width`, `const float *restrict image` or `double matrix[9]`."""
    words = re.findall(r"\w+", declaration.partition("[")[0])
    kind, name = (word for word in words if word not in ("const", "restrict"))
    is_pointer = "*" in declaration or "[" in declaration
    is_written = "const" not in words
    if is_pointer and kind in NUMBERS:
        return Variable(name, ctypes.c_void_p, partial(as_pointer, name, np.dtype(NUMBERS[kind]), is_written))
    if is_pointer:
        return Variable(name, ctypes.c_void_p, partial(as_struct_pointer, name, structs.get(kind, ""), is_written))
    if kind == "bool":
        return Variable(name, ctypes.c_bool, bool)
    if kind in ("float", "double"):
        return Variable(name, NUMBERS[kind], float)
    limits = np.iinfo(NUMBERS[kind])
    return Variable(name, NUMBERS[kind], partial(as_integer, name, limits.min, limits.max))


def as_integer(name: str, least: int, most: int, value: Any) -> int:
    if not least <= value <= most:  # ctypes would wrap it round without a word
        raise OverflowError(f"{name} is out of range: {value}")
    return operator.index(value)


def as_pointer(name: str, dtype: np.dtype, is_written: bool, array: Any) -> int | None:
    if array is None:
        return None
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        raise TypeError(f"{name} must be an array of {dtype}, not {getattr(array, 'dtype', type(array).__name__)}")
    flags = array.flags
    if flags.carray:  # contiguous, aligned and writeable
        return ctypes.addressof(NO_BYTES.from_buffer(array))  # four times as quick as `array.ctypes`
    if not (flags.c_contiguous and flags.aligned):
        raise TypeError(f"{name} must be contiguous and aligned")
    if is_written:
        raise TypeError(f"{name} must be writeable")
    return array.ctypes.data


def as_struct_pointer(name: str, body: str, is_written: bool, value: Any) -> Any:
    if isinstance(value, dict):
        layout, fields = layout_of(body)
        if value.keys() != fields.keys():
            raise TypeError(f"{name} must have the fields {list(fields)}, not {list(value)}")
        return ctypes.byref(layout(*[field.convert(value[key]) for key, field in fields.items()]))
    if isinstance(value, ctypes.Structure | ctypes.Array):
        return ctypes.byref(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return as_pointer(name, value.dtype, is_written, value)
    if value is not None:
        raise TypeError(f"{name} must be a dict, a ctypes.Structure or a structured array")
    return None


@cache
def layout_of(body: str) -> tuple[Any, dict[str, Variable]]:
    """The ctypes class and the fields of a struct that has this text between its braces."""
    if not body or "," in body or "[" in body:
        raise TypeError("a dict needs a struct in the kernel's own file, with one number or pointer in each statement")
    fields = [variable_of(text, {}) for text in body.split(";")[:-1]]
    layout = type("Layout", (ctypes.Structure,), {"_fields_": [(field.name, field.ctype) for field in fields]})
    return layout, {field.name: field for field in fields}
