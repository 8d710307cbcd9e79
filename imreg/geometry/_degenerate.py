"""A transform so degenerate that the arithmetic fails is a failed hypothesis, never the user's exception."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import cv2
import numpy as np

from imreg._errors import is_out_of_memory

P = ParamSpec("P")
R = TypeVar("R")


def unless_degenerate(function: Callable[P, R]) -> Callable[P, R | None]:
    """The function, returning None in place of a numerical error."""

    @wraps(function)
    def guarded(*arguments: P.args, **options: P.kwargs) -> R | None:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **options)
        except (np.linalg.LinAlgError, ArithmeticError):
            return None
        except cv2.error as error:
            if is_out_of_memory(error):
                raise MemoryError from None
            return None

    return guarded
