"""Calling C: what would corrupt memory is refused before the call."""

import ctypes

import numpy as np
import pytest

from imreg.native.kernel import Kernel, variable_of

window_products = Kernel("window_products")


def arguments(**changes):
    """One window of one pixel, in the order of the C function's parameters."""
    images = {"ours": np.float32([2]), "theirs": np.float32([3])}
    sizes = {"rows": 1, "columns": 1, "side": 1, "bands": 1, "reach": 0, "their_width": 1}
    return (images | sizes | {"products": np.float32([0])} | changes).values()


def read_only(values):
    array = np.float32(values)
    array.flags.writeable = False
    return array


def test_a_call_reads_and_writes_its_arrays():
    products = np.float32([0])
    window_products(*arguments(ours=read_only([5]), side=np.int64(1), products=products))
    assert products == [15]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"ours": np.float64([2])}, TypeError, "ours must be an array of float32, not float64"),
        ({"ours": [2.0]}, TypeError, "not list"),
        ({"theirs": np.float32([1, 2, 3])[::2]}, TypeError, "theirs must be contiguous"),
        ({"theirs": np.zeros(5, np.uint8)[1:].view(np.float32)}, TypeError, "aligned"),
        ({"products": read_only([0])}, TypeError, "products must be writeable"),
        ({"rows": 1.0}, TypeError, "integer"),
        ({"rows": 2**32 + 1}, OverflowError, "rows"),
        ({"one_too_many": 1}, TypeError, "takes 9 arguments, not 10"),
    ],
)
def test_a_wrong_argument_is_refused(change, error, words):
    with pytest.raises(error, match=words):
        window_products(*arguments(**change))


def test_a_failed_allocation_is_a_memory_error():
    with pytest.raises(MemoryError, match="window_products"):
        window_products(*arguments(rows=0, columns=2**20, side=2**20, bands=2**20))


def test_a_dict_is_laid_out_as_its_struct():
    convert = variable_of("const Mixed *mixed", {"Mixed": "bool flag; double size; const int32_t *counts;"}).convert
    counts = np.int32([1, 2])
    struct = convert({"counts": counts, "size": 2.5, "flag": True})
    layout = np.dtype([("flag", bool), ("size", float), ("counts", np.uintp)], align=True)
    assert np.frombuffer(ctypes.string_at(struct, layout.itemsize), layout).item() == (True, 2.5, counts.ctypes.data)

    with pytest.raises(TypeError, match="must have the fields"):
        convert({"counts": counts, "size": 2.5})
    with pytest.raises(TypeError, match="counts must be an array of int32"):
        convert({"counts": np.int64([1]), "size": 2.5, "flag": True})
