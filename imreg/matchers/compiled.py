"""Compiling a loop with numba: on first use, once, and with a word to the user."""

import logging
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

_log = logging.getLogger("imreg")


def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function that numba can compile. Loading numba takes half a second, so it waits for the first call."""

    @wraps(loop)
    def call(*arguments: Any) -> Any:
        kernel = _kernel(loop)
        if kernel.signatures:
            return kernel(*arguments)
        from numba.core import event

        class Notice(event.Listener):
            def on_start(self, started: Any) -> None:
                if started.data["dispatcher"] is kernel:
                    _log.warning("imreg: compiling %s for this machine; it takes a few seconds, once", loop.__name__)

            def on_end(self, ended: Any) -> None:
                """Nothing to add."""

        with event.install_listener("numba:compile", Notice()):
            return kernel(*arguments)

    return call


@cache
def _kernel(loop: Callable[..., Any]) -> Any:
    import numba

    try:
        return numba.njit(loop, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(loop, nogil=True, error_model="numpy")
