"""Compile the core. `python -m imreg.native.build` does it in place, and compiles only the files that have changed.

Installing runs this file before any dependency is there, so it imports only the standard library.
"""

import hashlib
import os
import platform
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
OBJECTS = SOURCES / "__pycache__" / "objects"

# No flag here lets the compiler reorder a sum or assume that NaN never occurs.
FLAGS = "-std=c11 -O3 -fPIC -fvisibility=hidden -fopenmp-simd -ffp-contract=fast -fno-math-errno -fno-trapping-math"
WARNINGS = "-Wall -Wextra -Wno-psabi"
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


def build(compiler: list[str], machine: str, folder: Path, objects: Path) -> list[Path]:
    """Build a library in `folder` for each variant of `machine`, and delete the older ones there."""
    variants = list(VARIANTS) if machine.lower() in ("x86_64", "amd64") else ["portable"]
    objects.mkdir(parents=True, exist_ok=True)
    libraries = [build_variant(compiler, variant, folder, objects) for variant in variants]
    for outdated in set(folder.glob("*.bin")) - set(libraries):
        outdated.unlink()
    return libraries


def build_variant(compiler: list[str], variant: str, folder: Path, objects: Path) -> Path:
    command = [*compiler, *FLAGS.split(), *WARNINGS.split(), *VARIANTS[variant].split()]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        compiled = list(pool.map(lambda source: compile_file(command, source, objects), sorted(SOURCES.glob("*.c"))))
    library = folder / library_name(variant)
    run([*compiler, "-shared", *map(str, compiled), "-lm", "-o", str(library)])
    return library


def compile_file(command: list[str], source: Path, objects: Path) -> Path:
    """The object file of `source`. One that was made from the same text by the same command is used again."""
    key = digest(shlex.join(command).encode(), source.read_bytes(), *contents("*.h"))
    compiled = objects / f"{source.stem}-{key}.o"
    if not compiled.exists():
        unfinished = compiled.with_suffix(".part.o")
        print(run([*command, "-c", str(source), "-o", str(unfinished)]), end="")
        unfinished.replace(compiled)
    return compiled


def run(command: list[str]) -> str:
    """Run the compiler, and return its warnings."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise BuildError(f"{command[0]} could not be run: {error.strerror}") from None
    if done.returncode != 0:
        raise BuildError(f"This command failed: {shlex.join(command)}\n{done.stdout}{done.stderr}")
    return done.stderr


if __name__ == "__main__":
    try:
        build(shlex.split(os.environ.get("CC", "cc")), platform.machine(), SOURCES, OBJECTS)
    except BuildError as error:
        raise SystemExit(str(error)) from None
