"""Compile the core. `python -m imreg.native.build` does it in place, and compiles only the files that have changed.

Installing runs this file before any dependency is there, so it imports only the standard library.
"""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
OBJECTS = SOURCES / "__pycache__" / "objects"

# On Windows gcc does not align the stack for AVX's vectors, so what it builds can crash.
USUAL_COMPILERS = ["clang"] if os.name == "nt" else ["cc", "gcc", "clang"]
# Zig's package holds a C compiler for every platform. Left to itself, it would build for this processor alone.
ZIG_PACKAGE = "ziglang>=0.17,<0.18"
ZIG = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]

CODE_GENERATION = "-std=c11 -O3 -g0 -fPIC -fvisibility=hidden"
# None of these lets the compiler reorder a sum unasked, or assume that NaN never occurs.
ARITHMETIC = "-fopenmp-simd -ffp-contract=fast -fno-math-errno -fno-trapping-math"
WARNINGS = "-Wall -Wextra -Wno-psabi"
FLAGS = f"{CODE_GENERATION} {ARITHMETIC} {WARNINGS}".split()
# The instruction sets that x86-64 is built for, slowest first. processor.c asks the processor for the same features.
VARIANTS = {
    "portable": "",
    "avx2": "-mavx2 -mfma",
    "avx512": "-mavx2 -mfma -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vnni -mprefer-vector-width=256",
}


class BuildError(RuntimeError):
    """The core could not be compiled."""


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def contents(pattern: str) -> list[bytes]:
    return [path.read_bytes() for path in sorted(SOURCES.glob(pattern))]


def library_name(variant: str) -> str:
    """The name holds a digest of the sources, so that a library built from other sources is never loaded."""
    return f"core-{variant}-{digest(*contents('*.[ch]'))}.bin"


def find_compiler() -> list[str]:
    """The system's compiler if it works, or else Zig's if that is installed."""
    try:
        return system_compiler()
    except BuildError as error:
        if find_spec("ziglang"):
            return ZIG
        raise BuildError(f'{error}\nInstall gcc or clang, or run: pip install "{ZIG_PACKAGE}"') from None


def system_compiler() -> list[str]:
    """The compiler that the variable CC names, or else the first of the usual ones that works."""
    names = [os.environ["CC"]] if os.environ.get("CC") else USUAL_COMPILERS
    problems = []
    for name in names:
        compiler = shlex.split(name, posix=os.name == "posix")
        try:
            try_out(compiler)
        except BuildError as error:
            problems.append(str(error))
        else:
            return compiler
    raise BuildError("\n".join(["imreg's core needs a C compiler, and none works here.", *problems]))


def try_out(compiler: list[str]) -> None:
    """Build one small file and load it. A compiler may be too old, lack its headers, or serve another processor."""
    flags = [*FLAGS, *VARIANTS[variants_of(compiler)[-1]].split()]
    with tempfile.TemporaryDirectory() as scratch:
        library = str(Path(scratch, "trial.bin"))
        run([*compiler, *flags, "-shared", str(SOURCES / "processor.c"), "-lm", "-o", library])
        run([sys.executable, "-c", "import ctypes, sys; ctypes.CDLL(sys.argv[1])", library])


def variants_of(compiler: list[str]) -> list[str]:
    """Only the compiler knows for certain which processor it builds for."""
    macros = run([*compiler, "-E", "-dM", "-x", "c", str(SOURCES / "core.h")]).stdout.split()
    return list(VARIANTS) if "__x86_64__" in macros else ["portable"]


def build(compiler: list[str], folder: Path, objects: Path, more_flags: Sequence[str] = ()) -> list[Path]:
    """Build a library in `folder` for each variant, in place of the older ones there."""
    objects.mkdir(parents=True, exist_ok=True)
    linked = []
    for variant in variants_of(compiler):
        command = [*compiler, *FLAGS, *VARIANTS[variant].split(), *more_flags]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            compiled = list(pool.map(partial(compile_file, command, objects), sorted(SOURCES.glob("*.c"))))
        library = objects / library_name(variant)  # not yet in `folder`: some linkers leave more files beside it
        run([*compiler, *more_flags, "-shared", *map(str, compiled), "-lm", "-o", str(library)])
        linked.append(library)
    for outdated in folder.glob("*.bin"):
        outdated.unlink()
    return [Path(shutil.move(library, folder)) for library in linked]


def compile_file(command: list[str], objects: Path, source: Path) -> Path:
    """The object file of `source`. One that was made from the same text by the same command is used again."""
    key = digest(shlex.join(command).encode(), source.read_bytes(), *contents("*.h"))
    compiled = objects / f"{source.stem}-{key}.o"
    if not compiled.exists():
        unfinished = compiled.with_suffix(".part.o")
        warnings = run([*command, "-c", str(source), "-o", str(unfinished)]).stderr
        print(warnings, end="", file=sys.stderr)
        unfinished.replace(compiled)
    return compiled


def run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise BuildError(f"{command[0]} could not be run: {error.strerror}") from None
    if done.returncode != 0:
        raise BuildError(f"This command failed: {shlex.join(command)}\n{done.stdout}{done.stderr}")
    return done


if __name__ == "__main__":
    try:
        build(find_compiler(), SOURCES, OBJECTS)
    except BuildError as error:
        raise SystemExit(str(error)) from None
