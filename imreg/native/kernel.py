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
COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
DEFINITION = re.compile(r"^KERNEL\s+(\w+)\s+(\w+)\(([^)]*)\)", re.MULTILINE)


class Signature(NamedTuple):
    result: Any  # a type of ctypes, or None for void
    converters: list[Callable[[Any], Any]]  # for each parameter, from Python's value to what ctypes passes


class Kernel:
    """The C function of this name, which is marked KERNEL. Other threads run while it does.

    A pointer to numbers takes a C-contiguous array of exactly that type, and a pointer to a struct takes a
    `ctypes.Structure` or a structured array. None is NULL. The caller answers for the arrays' sizes.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *arguments: Any) -> Any:
        function, converters = bound(library.library(), self.name)
        if len(arguments) != len(converters):
            raise TypeError(f"{self.name} takes {len(converters)} arguments, not {len(arguments)}")
        result = function(*[convert(argument) for convert, argument in zip(converters, arguments, strict=True)])
        if function.restype is ctypes.c_int and result == OUT_OF_MEMORY:
            raise MemoryError(f"{self.name} could not allocate its working memory")
        return result


def require(condition: Any, expectation: str) -> None:
    """A wrapper's check of something that its kernel relies on to stay inside its arrays."""
    if not condition:
        raise ValueError(expectation)


@cache
def bound(core: ctypes.CDLL, name: str) -> tuple[Any, list[Callable[[Any], Any]]]:
    signature = signature_of(*definitions()[name])
    function = core[name]
    function.restype = signature.result
    return function, signature.converters


@cache
def definitions() -> dict[str, tuple[str, str]]:
    """The result's type and the parameters of each kernel, as they are written in C."""
    code = COMMENT.sub("", b"\n".join(contents("*.c")).decode())
    return {name: (result, parameters) for result, name, parameters in DEFINITION.findall(code)}


def signature_of(result: str, parameters: str) -> Signature:
    declarations = [] if parameters == "void" else parameters.split(",")
    return Signature(None if result == "void" else NUMBERS[result], [converter_of(text) for text in declarations])


def converter_of(declaration: str) -> Callable[[Any], Any]:
    """For a declaration such as `int width`, `const float *restrict image` or `double matrix[9]`."""
    words = re.findall(r"\w+", declaration.partition("[")[0])
    kind, name = (word for word in words if word not in ("const", "restrict", "struct"))
    if "*" in declaration or "[" in declaration:
        is_written = "const" not in words
        if kind in NUMBERS:
            return partial(as_pointer, name, np.dtype(NUMBERS[kind]), is_written)
        return partial(as_struct_pointer, name, is_written)
    if kind in ("bool", "float", "double"):
        return NUMBERS[kind]
    return partial(as_integer, name, NUMBERS[kind])


def as_integer(name: str, kind: Any, value: Any) -> Any:
    converted = kind(operator.index(value))
    if converted.value != value:
        raise OverflowError(f"{name} is out of range: {value}")
    return converted


def as_pointer(name: str, dtype: np.dtype, is_written: bool, array: Any) -> ctypes.c_void_p | None:
    if array is None:
        return None
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        raise TypeError(f"{name} must be an array of {dtype}, not {getattr(array, 'dtype', type(array).__name__)}")
    flags = array.flags
    if not (flags.c_contiguous and flags.aligned):
        raise TypeError(f"{name} must be contiguous and aligned")
    if is_written and not flags.writeable:
        raise TypeError(f"{name} must be writeable")
    return ctypes.c_void_p(array.ctypes.data)


def as_struct_pointer(name: str, is_written: bool, value: Any) -> Any:
    if isinstance(value, ctypes.Structure | ctypes.Array):
        return ctypes.byref(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return as_pointer(name, value.dtype, is_written, value)
    if value is not None:
        raise TypeError(f"{name} must be a ctypes.Structure or a structured array")
    return None
