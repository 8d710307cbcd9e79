"""`align --smooth` beside vidstab, as whole processes. IMREG_VIDEOS may name a folder of real videos to add."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from pipelines.common import peer_script, peers_python, print_table, timed
from pipelines.data.footage import filmed_frames, shaky_pan

SEED, SIZE, COUNT, FRAMES = 1, (640, 480), 300, 30
WINDOWS = 30, 60  # of vidstab: its default, and as many frames as imreg looks at


def shake(path: Path) -> float:
    """The RMS change, from one step to the next, of the motion at four points; by dense optical flow, in pixels."""
    capture, flow = cv2.VideoCapture(str(path)), cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    frames = (cv2.cvtColor(capture.retrieve()[1], cv2.COLOR_BGR2GRAY) for _ in iter(capture.grab, False))
    steps = []
    for before, after in pairwise(frames):
        height, width = (side // 4 for side in before.shape)
        middle = flow.calc(before, after, None)[height : 3 * height, width : 3 * width]
        steps.append(np.median(middle.reshape(2, height, 2, width, 2)[:, ::4, :, ::4], axis=(1, 3)))
    return float(np.sqrt(np.square(np.diff(steps, axis=0)).sum(axis=-1).mean()))


def row(name: str, path: Path, folder: Path) -> list[object]:
    def seconds(*command: object) -> float:
        return timed(partial(subprocess.run, list(map(str, command)), capture_output=True, check=True))[1]

    ours = seconds(sys.executable, "-m", "imreg", "align", path, "--smooth", FRAMES, "--out", folder / "out")
    script, output = peer_script("steadier"), folder / "vidstab.avi"
    times, shakes = np.transpose([(seconds(peers_python(), script, path, output, n), shake(output)) for n in WINDOWS])
    return [name, shake(path), shake(folder / "out" / path.name), shakes.min(), f"{ours:.1f} s", ours / times.min()]


def rows(folder: Path) -> Iterator[list[object]]:
    for suffix, codec in ("avi", "MJPG"), ("mp4", "mp4v"):
        rng, path = np.random.default_rng(SEED), folder / f"pan.{suffix}"
        writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), 30, SIZE)
        for frame in filmed_frames(rng, shaky_pan(rng, COUNT, SIZE)[0], SIZE):
            writer.write(cv2.merge([frame] * 3))
        writer.release()
        yield row(f"a made pan, {suffix.upper()}", path, folder)
    for path in sorted(Path(os.environ["IMREG_VIDEOS"]).iterdir()) if "IMREG_VIDEOS" in os.environ else ():
        yield row(f"`{path.name}`", path, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        header = ["video", "shake as filmed, px", "imreg", "vidstab", "imreg's time", "over vidstab's"]
        print_table(header, rows(Path(name)))
