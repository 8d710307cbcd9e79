"""Exporting names without importing their modules, so that an easy match loads only what it runs."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_demand(package: str, exports: dict[str, list[str]]) -> Callable[[str], Any]:
    """A module's `__getattr__`, given the names that each of its submodules exports."""
    homes = {name: module for module, names in exports.items() for name in names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    return load
