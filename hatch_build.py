"""Compile the core, `imreg/native/*.c`, when imreg is installed."""

import os
import platform
import runpy
import shlex
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

CORE = "imreg/native"


class CompileCore(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """The library does not use Python's own interface, so one wheel serves every Python of its platform."""
        self._scratch = tempfile.TemporaryDirectory()
        scratch = Path(self._scratch.name)
        build = runpy.run_path(str(Path(self.root, CORE, "build.py")))["build"]
        folder = Path(self.root, CORE) if version == "editable" else scratch
        libraries = build(shlex.split(os.environ.get("CC", "cc")), platform.machine(), folder, scratch)
        if version != "editable":
            tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data |= {"pure_python": False, "tag": f"py3-none-{tag}"}
            build_data["force_include"] |= {str(library): f"{CORE}/{library.name}" for library in libraries}
