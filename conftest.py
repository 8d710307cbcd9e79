"""Parallel test workers have a core each, so their libraries' own threads would only spin against each other."""

import os

if "PYTEST_XDIST_WORKER" in os.environ:
    for name in "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM":
        os.environ.setdefault(name, "1")
