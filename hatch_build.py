"""Compile `imreg/native/kernels.c` when imreg is installed. Where that fails, imreg installs and runs without it."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE, LIBRARY = "imreg/native/kernels.c", "imreg/native/kernels.bin"


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """The library does not use Python's own interface, so one wheel serves every Python of its platform."""
        self._scratch = tempfile.TemporaryDirectory()
        library = Path(self.root, LIBRARY) if version == "editable" else Path(self._scratch.name, "kernels")
        if not compiled(Path(self.root, SOURCE), library):
            print("imreg: no C compiler worked, so a slower version in NumPy will run", file=sys.stderr)
        elif version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}
            build_data["force_include"][str(library)] = LIBRARY


def compiled(source: Path, library: Path) -> bool:
    library.unlink(missing_ok=True)
    for compiler in [os.environ["CC"]] if "CC" in os.environ else ["cc", "gcc", "clang"]:
        command = [
            *shlex.split(compiler),
            "-O3",
            "-fno-math-errno",
            "-shared",
            "-fPIC",
            str(source),
            "-o",
            str(library),
        ]
        try:
            if subprocess.run(command, capture_output=True, check=False).returncode == 0 and library.exists():
                return True
        except OSError:
            continue
    return False
