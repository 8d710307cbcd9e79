"""The first occurrence of each distinct value. `imreg.arrays` offers it to the other folders."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imreg.native.kernel import Kernel, require

_first_occurrences = Kernel("first_occurrences")


def first_occurrences(values: NDArray[Any]) -> NDArray[Any]:
    """Ascending indices of the first occurrence of each distinct one of (n,) whole, real or complex numbers."""
    require(values.ndim == 1 and values.dtype.kind in "biufc", "the values must be a row of numbers")
    if values.dtype.kind in "fc":
        keys = np.add(values, 0, dtype=np.complex128)  # this turns -0 into 0, so that equal numbers have equal bits
    else:
        keys = np.ascontiguousarray(values, np.int64)
    rows = np.empty(len(keys), np.int64)
    return rows[: _first_occurrences(keys.view(np.uint64), len(keys), keys.itemsize // 8, rows)]
