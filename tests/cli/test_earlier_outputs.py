"""An output of `align` is replaced only by a finished one, and never if the user has changed it."""

import errno
import json
import os
import shutil
from itertools import count
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from imreg.files.rasters import tiff_writing
from imreg.files.rasters.containers import is_cut_short
from imreg.sequences import journal as journal_module
from imreg.sequences import tracks
from pipelines.data.scenes import photograph, pose

SOURCE = photograph("camera")
STACK = np.array([SOURCE[100 + i : 196 + i, 180 + 2 * i : 292 + 2 * i] for i in range(5)])
ALIGN = "--out", "out", "--model", "translation", "--jobs", 1


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outputs():
    return {path.name: path.read_bytes() for path in Path("out").glob("[!.]*") if path.suffix != ".jsonl"}


def write_video(name, codec, stack=STACK):
    writer = cv2.VideoWriter(name, cv2.VideoWriter.fourcc(*codec), 25, stack.shape[:0:-1])
    for frame in stack:
        writer.write(np.dstack([frame] * 3))
    writer.release()


class Killed(BaseException):
    pass


@pytest.mark.parametrize("fault", [Killed, KeyboardInterrupt, OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("change", [("--fill", 9), ("--model", "rigid", "--crop")])
def test_a_run_that_fails_at_any_write_leaves_every_output_whole(run, monkeypatch, fault, change):
    tifffile.imwrite("s.tif", STACK[:2])
    Path("frames").mkdir()
    for index, name in enumerate(("r.png", "frames/0.png", "frames/1.png", "a.png")):
        cv2.imwrite(name, STACK[index])
    command = "align", "r.png", "s.tif", "frames", "a.png", *ALIGN
    assert run(*command).status == 0
    shutil.copytree("out", "first")
    old = outputs()
    assert run(*command, *change).status == 0
    new = outputs()
    assert all(old[name] != new[name] for name in ("s.tif", "1.png", "a.png"))

    def failing(real, steps, last):
        def step(*arguments, **options):
            if (number := next(steps)) == last or (number > last and fault is Killed):  # the dead tidy nothing
                raise fault
            return real(*arguments, **options)

        return step

    for last in count():
        shutil.rmtree("out")
        shutil.copytree("first", "out")
        with monkeypatch.context() as patch:
            steps = count()
            for owner, name in (os, "fsync"), (Path, "replace"), (Path, "unlink"):
                patch.setattr(owner, name, failing(getattr(owner, name), steps, last))
            try:
                status = run(*command, *change).status
            except Killed:
                status = None
        now = outputs()
        assert now.keys() == old.keys() and all(now[name] in (old[name], new[name]) for name in now)
        if status == 0:
            break
        assert run(*command, *change).status == 0 and outputs() == new and len(list(Path("out").iterdir())) == 5
    assert last > 12


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "truncate": True}, {}, {"metadata": None}, {"ome": True}]
)
@pytest.mark.parametrize("share", [0.3, 0.7])
@pytest.mark.parametrize("given", [["in/s.tif"], ["r.png", "in/s.tif"], ["r.png", "in"]])
def test_a_stack_cut_short_does_not_replace_its_output(run, options, share, given):
    Path("in").mkdir()
    cv2.imwrite("r.png", STACK[0])
    tifffile.imwrite("in/s.tif", STACK, **options)
    assert run("align", *given, *ALIGN).status == 0
    before = outputs()
    os.truncate("in/s.tif", int(share * Path("in/s.tif").stat().st_size))
    result = run("align", *given, *ALIGN)
    assert result.status == 2 and "s.tif: the file is damaged or cut short" in result.err and outputs() == before


def test_a_damaged_page_or_a_mistyped_fill_keeps_the_output(run, monkeypatch):
    monkeypatch.setattr(tracks, "RUN", 2)
    tifffile.imwrite("s.tif", STACK, compression="zlib")
    run("align", "s.tif", *ALIGN)
    before, journal = outputs(), Path("out/alignments.jsonl").read_text()
    for fill in "300", "1,2":
        result = run("align", "s.tif", *ALIGN, "--model", "rigid", "--fill", fill)
        assert result.status == 2 and "s.tif: " in result.err and "fill" in result.err
    assert Path("out/alignments.jsonl").read_text() == journal
    with tifffile.TiffFile("s.tif") as tiff, Path("s.tif").open("r+b") as file:
        file.seek(tiff.pages[4].dataoffsets[0])
        file.write(bytes(99))
    result = run("align", "s.tif", *ALIGN)
    assert result.status == 2 and "s.tif, page 4" in result.err and outputs() == before


@pytest.mark.parametrize("pages", [1, 5])
def test_an_edited_output_is_kept_even_at_the_same_size(run, pages):
    cv2.imwrite("r.png", STACK[0])
    tifffile.imwrite("s.tif", STACK[-pages:].squeeze())
    run("align", "r.png", "s.tif", *ALIGN)
    tifffile.memmap("out/s.tif")[..., :9] = 7
    edited = outputs()
    same = run("align", "r.png", "s.tif", *ALIGN)
    assert same.status == 0 and "s.tif: it has been changed since imreg wrote it" in same.err
    for change in ("--fill", 3), ("--model", "rigid"):
        other = run("align", "r.png", "s.tif", *ALIGN, *change)
        assert other.status == 2 and "will not be overwritten" in other.err
    tifffile.imwrite("s.tif", photograph("grass")[:96, :112])
    assert run("align", "r.png", "s.tif", *ALIGN).status == 1 and outputs() == edited


@pytest.mark.parametrize("stop", [5, 6, 8])
def test_a_resumed_run_equals_an_unbroken_one(run, monkeypatch, rng, stop):
    monkeypatch.setattr(tracks, "RUN", 4)
    views = (pose(SOURCE, (64 + 1.3 * index, 64), 0.4 * index) for index in range(11))
    frames = np.array([cv2.warpPerspective(SOURCE, view, (128, 128)) for view in views])
    tifffile.imwrite("s.tif", (frames + rng.normal(0, 9, frames.shape)).astype(np.float32))
    command = "align", "s.tif", *ALIGN, "--model", "rigid", "--json"
    unbroken, file = run(*command).lines(), outputs()
    Path("out/s.tif").unlink()
    Path("out/alignments.jsonl").write_text("".join(json.dumps(line) + "\n" for line in unbroken[:stop]))
    assert run(*command).lines() == unbroken and outputs() == file


def test_a_stack_that_compression_may_grow_past_the_limit_is_a_bigtiff(run, monkeypatch, rng):
    noisy = STACK.astype(np.uint16) * 200 + rng.integers(0, 3000, STACK.shape, np.uint16)
    tifffile.imwrite("s.tif", noisy, compression="lzw")
    monkeypatch.setattr(tiff_writing, "_BIG", int(1.1 * noisy.nbytes))
    run("align", "s.tif", *ALIGN)
    with tifffile.TiffFile("out/s.tif") as tiff:
        assert tiff.filehandle.size > tiff_writing._BIG and tiff.is_bigtiff


@pytest.mark.parametrize(
    ("name", "codec"),
    [("v.avi", "MJPG"), ("v.mkv", "FFV1"), ("v.mp4", "mp4v"), ("v.wmv", "WMV2"), ("v.flv", "FLV1"), ("v.mpg", "PIM1")],
)
def test_a_cut_video_is_told_from_a_whole_one(run, name, codec):
    write_video(name, codec)
    assert not is_cut_short(Path(name)) and run("align", name, *ALIGN).status == 0
    before = outputs()
    os.truncate(name, Path(name).stat().st_size - 301)
    result = run("align", name, *ALIGN)
    assert result.status == 2 and name in result.err and outputs() == before


@pytest.mark.parametrize(
    ("name", "codec", "written"), [("v.mp4", "mp4v", b"VP90"), ("v.avi", "ULY0", b"FFV1"), ("v.mov", "png ", b"PNG ")]
)
def test_mp4_is_for_browsers_and_a_lossless_video_stays_so(run, name, codec, written):
    write_video(name, codec)
    assert run("align", name, *ALIGN).status == 0
    own, moved = cv2.VideoCapture(name), cv2.VideoCapture(f"out/{name}")
    assert int(moved.get(cv2.CAP_PROP_FOURCC)).to_bytes(4, "little").upper().replace(b"MPNG", b"PNG ") == written
    assert codec == "mp4v" or np.array_equal(own.read()[1], moved.read()[1])


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp"])
def test_an_animation_named_alone_is_a_sequence(run, name):
    first, *others = map(Image.fromarray, STACK)
    first.save(name, save_all=True, append_images=others, duration=[50, 60, 70, 80, 90], loop=0, lossless=True)
    assert "5 aligned" in run("align", name, *ALIGN).out
    with Image.open(f"out/{name}") as moved:
        moved.seek(4)
        assert np.array_equal(np.array(moved.convert("L"))[4:, 8:], STACK[0, 4:, 8:]) and moved.info["duration"] == 90


def test_a_journal_that_lacks_frames_is_not_applied(run):
    tifffile.imwrite("s.tif", STACK)
    Path("p.csv").write_text("x,y\n1,2\n")
    run("align", "s.tif", *ALIGN)
    journal = Path("out", journal_module.NAME)
    for kept in 3, 1:
        journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:kept]))
        for target in "s.tif", "p.csv":
            result = run("apply", journal, target, "--output", f"moved-{target}")
            assert result.status == 2 and "lacks some frames" in result.err
    assert run("apply", journal, "p.csv", "--output", "q.csv", "--entry", "s.tif:0").status == 0
