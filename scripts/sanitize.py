"""Run the core's tests under the address and undefined-behaviour sanitizers. It needs Linux and gcc.

python scripts/run.py scripts.sanitize [pytest's options]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from imreg.native.build import OBJECTS, BuildError, build, run

ROOT = Path(__file__).resolve().parents[1]
# The second check, for NaN or too large a float made into an integer, is one that gcc's "undefined" leaves out.
SANITIZERS = "address,float-cast-overflow,undefined"
FLAGS = ["-Og", "-g", f"-fsanitize={SANITIZERS}", "-fno-sanitize-recover=all"]
# Python itself is built without the sanitizer, so that is loaded first. It must see the C++ library that OpenCV uses.
PRELOADED = "libasan.so", "libstdc++.so.6"


def main(options: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        build(["gcc"], Path(folder), OBJECTS, FLAGS)
        environment = os.environ | {
            "IMREG_TEST_CORE": folder,
            "LD_PRELOAD": " ".join(run(["gcc", f"-print-file-name={name}"]).stdout.strip() for name in PRELOADED),
            # Python keeps memory until it exits, and one test asks for more than there is.
            "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",
            "UBSAN_OPTIONS": "print_stacktrace=1",
        }
        # pytest's usual capture would swallow the report with which a sanitizer ends the process.
        command = [sys.executable, "-m", "pytest", "--quiet", "--capture=sys", "tests/native", *options]
        return subprocess.call(command, cwd=ROOT, env=environment)


if __name__ == "__main__":
    try:
        raise SystemExit(main(sys.argv[1:]))
    except BuildError as error:
        raise SystemExit(str(error)) from None
