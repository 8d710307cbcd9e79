"""A transform so degenerate that the arithmetic fails is a failed hypothesis, never the user's exception."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import cv2
import numpy as np

from imreg.errors import is_out_of_memory
from imreg.trace import LOG

P = ParamSpec("P")
R = TypeVar("R")


def unless_degenerate(function: Callable[P, R]) -> Callable[P, R | None]:
    """The function, returning None if a system is singular, a number overflows or an iteration diverges.

    The trace shows each such failure. Any other OpenCV error, such as a wrong type or size, is a bug and propagates.
    """

    @wraps(function)
    def guarded(*arguments: P.args, **options: P.kwargs) -> R | None:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **options)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            cause = str(error)
        except cv2.error as error:
            if is_out_of_memory(error):
                raise MemoryError from None
            if error.code != cv2.Error.StsNoConv:
                raise
            cause = "no convergence"
        LOG.debug("%9s  %s: degenerate (%s)", "", function.__name__.strip("_"), cause)
        return None

    return guarded
