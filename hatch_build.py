"""Compile the core, `imreg/native/*.c`, when imreg is installed or a wheel is built."""

import importlib.util
import os
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

CORE = "imreg/native"


class CompileCore(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Zig is large, so it is fetched only where it is needed."""
        core = self._build_module()
        try:
            core.system_compiler()
        except core.BuildError:
            return [core.ZIG_PACKAGE]
        return []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        scratch = Path(self._scratch.name)
        core = self._build_module()
        try:
            compiler, platform = compiler_and_platform(core)
            if version == "editable":
                core.build(compiler, core.SOURCES, core.OBJECTS)
                return
            libraries = core.build(compiler, scratch, scratch / "objects")
        except core.BuildError as error:
            raise SystemExit(f"imreg's core could not be compiled.\n{error}") from None
        # The core does not use Python's own interface, so one wheel serves every Python of its platform.
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False
        build_data["force_include"] |= {str(library): f"{CORE}/{library.name}" for library in libraries}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _build_module(self) -> ModuleType:
        """`imreg.native.build`, without the rest of imreg, whose dependencies are not installed yet."""
        spec = importlib.util.spec_from_file_location("build_core", Path(self.root, CORE, "build.py"))
        assert spec is not None and spec.loader is not None
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def compiler_and_platform(core: ModuleType) -> tuple[list[str], str]:
    """For this machine, unless scripts/build_wheels.py asks for another."""
    if "IMREG_WHEEL_PLATFORM" in os.environ:
        return [*core.ZIG, "-target", os.environ["IMREG_ZIG_TARGET"]], os.environ["IMREG_WHEEL_PLATFORM"]
    # A plain tag, such as linux_x86_64: the system's compiler promises nothing about other machines' C libraries.
    platform = next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
    return core.find_compiler(), platform
