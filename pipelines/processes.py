"""Measuring a whole process."""

import subprocess
import sys
from typing import Any, NamedTuple


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def run_python(*arguments: object, **options: Any) -> Usage:
    """Run this Python afresh, and take its time and peak memory. Linux only."""
    # A process inherits its parent's peak, so a small go-between starts the real one and reports for it.
    go_between = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); subprocess.run(sys.argv[1:]); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", go_between, sys.executable, *map(str, arguments)]
    *lines, last = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout.splitlines()
    seconds, kilobytes = map(float, last.split())
    return Usage(seconds, kilobytes / 1024, "\n".join(lines))
