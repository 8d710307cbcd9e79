"""`imreg align` and `imreg apply` on stacks, folders and video. Outputs are read back with other libraries."""

import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from imreg.files.rasters.sequences import open_stack
from imreg.sequences import journal as journal_module
from imreg.sequences import tracks
from pipelines.data.scenes import photograph

SOURCE = photograph("camera")
SHIFTS = [(0, 0), (3, 1), (5, 4), (2, 7), (-3, 5), (-6, 2), (-4, -2)]
STACK = np.array([SOURCE[100 + y : 228 + y, 180 + x : 340 + x] for x, y in SHIFTS])
INNER = np.s_[..., 7:126, 5:154]  # what all frames share
ALIGN = "--out", "out", "--model", "translation", "--jobs", 1


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def journal():
    return [json.loads(line) for line in Path("out/alignments.jsonl").read_text().splitlines()]


def is_steady(frames, first=STACK[0]):
    return (np.asarray(frames)[INNER] == first[INNER]).all()


def write_folder(stack=STACK):
    Path("frames").mkdir()
    for index, frame in enumerate(stack):
        Image.fromarray(frame).save(f"frames/t{5 * index}.png")
    for litter in "._t0.png", "Thumbs.db", "notes.txt":
        Path("frames", litter).write_text("not an image")


def write_video(name, codec, stack=STACK):
    writer = cv2.VideoWriter(name, cv2.VideoWriter.fourcc(*codec), 12.5, stack.shape[:0:-1])
    for frame in stack:
        writer.write(np.dstack([frame, frame, frame // 2]))
    writer.release()


@pytest.mark.parametrize("writer", ["shaped", "compressed", "big-endian", "truncated", "appended", "pillow"])
def test_every_page_is_written(run, writer):
    stack = STACK.astype(np.uint16) * 200
    options = {
        "compressed": {"compression": "lzw", "predictor": True},
        "big-endian": {"byteorder": ">", "imagej": True},
    }
    if writer == "pillow":
        Image.fromarray(stack[0]).save("s.tif", save_all=True, append_images=list(map(Image.fromarray, stack[1:])))
    elif writer == "appended":
        for page in stack:
            tifffile.imwrite("s.tif", page, append=True)
    else:
        tifffile.imwrite(
            "s.tif", stack, **(options | {"truncated": {"imagej": True, "truncate": True}}).get(writer, {})
        )
    assert run("align", "s.tif", *ALIGN).status == 0
    pages = cv2.imreadmulti("out/s.tif", flags=cv2.IMREAD_UNCHANGED)[1]
    assert len(pages) == 7 and is_steady(pages, stack[0]) and [entry["frame"] for entry in journal()] == list(range(7))
    assert "7 from an earlier run" in run("align", "s.tif", *ALIGN).out and len(journal()) == 7


@pytest.mark.parametrize(
    ("kind", "axes"), [("imagej", "TZCYX"), ("ome", "TZCYX"), ("ome", "CTZYX"), ("shaped", "ZTCYX")]
)
def test_in_a_hyperstack_one_channel_steers_and_all_follow(run, kind, axes):
    still = np.broadcast_to(SOURCE[300:428, 200:360], STACK.shape)
    data = np.stack([np.stack([still, STACK], axis=1) // depth for depth in (1, 2, 3)], axis=1)
    order = ["TZCYX".index(axis) for axis in axes]
    metadata = {"imagej": {"finterval": 2.5, "unit": "um", "Labels": list(map(str, range(42)))}, "shaped": {"lab": 7}}
    metadata["ome"] = {
        "TimeIncrement": 2.5,
        "PhysicalSizeX": 0.25,
        "PhysicalSizeY": 0.25,
        "Channel": {"Name": ["a", "b"]},
    }
    flags = {"imagej": kind == "imagej", "ome": kind == "ome", "resolution": (4, 4), "photometric": "minisblack"}
    tifffile.imwrite("h.tif", data.transpose(order), metadata=metadata[kind] | {"axes": axes}, **flags)
    assert run("align", "h.tif", *ALIGN, "--channel", 1).status == 0
    with tifffile.TiffFile("out/h.tif") as tiff:
        moved = tiff.asarray().transpose(np.argsort(order))
        assert tiff.series[0].axes == axes and is_steady(moved[:, :, 1], data[0, :, 1])
        assert (moved[2, :, 0, 4:, 5:] == data[2, :, 0, :-4, :-5]).all()
        if kind == "imagej":
            assert tiff.imagej_metadata["finterval"] == 2.5 and len(tiff.imagej_metadata["Labels"]) == 42
            assert tiff.pages[0].get_resolution() == (4, 4)
        assert kind != "ome" or all(
            word in tiff.ome_metadata for word in ('Increment="2.5"', 'SizeX="0.25"', 'Name="b"')
        )
        assert kind != "shaped" or tiff.shaped_metadata[0]["lab"] == 7
    assert "no channel 2" in run("align", "h.tif", *ALIGN, "--channel", 2).err


@pytest.mark.parametrize(("dtype", "extension"), [(np.uint16, False), (np.float32, True), (np.int8, False)])
def test_a_fits_cube_keeps_its_header_and_its_sky(run, dtype, extension):
    fits, wcs = pytest.importorskip("astropy.io.fits"), pytest.importorskip("astropy.wcs")
    data = (STACK // 2).astype(dtype)
    header = fits.Header({"OBJECT": "M 1", "CRPIX1": 50.5, "CRPIX2": 40, "CDELT1": 0.1, "CDELT2": 0.1, "CDELT3": 30})
    fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(data, header)] if extension else [fits.PrimaryHDU(data, header)]
    ).writeto("c.fits")
    assert run("align", "c.fits", *ALIGN, "--crop").status == 0
    with fits.open("out/c.fits") as units:
        units.verify("exception")
        moved, after = units[-1].data, units[-1].header
        assert moved.shape == data[INNER].shape and (moved == data[0][INNER]).all()
        assert (after["OBJECT"], after["CDELT3"]) == ("M 1", 30)
        assert np.allclose(
            *(wcs.WCS(h, naxis=2).wcs_pix2world([at], 0) for h, at in ((after, (0, 0)), (header, (5, 7))))
        )


@pytest.mark.parametrize(
    ("name", "codec", "tolerance"), [("v.mp4", "mp4v", 6), ("v.avi", "MJPG", 6), ("v.mkv", "FFV1", 0.01)]
)
def test_a_video_stays_a_video_at_its_rate(run, name, codec, tolerance):
    write_video(name, codec)
    result = run("align", name, *ALIGN)
    assert result.status == 0 and not result.err
    capture = cv2.VideoCapture(f"out/{name}")
    frames = np.array([capture.read()[1] for _ in STACK]).transpose(3, 0, 1, 2).astype(int)
    assert capture.get(cv2.CAP_PROP_FPS) == 12.5 and not capture.grab()
    assert (
        np.abs(frames[0] - STACK[0])[INNER].mean() < tolerance
        and np.abs(frames[2] - STACK[0] // 2)[INNER].mean() < tolerance
    )


def test_a_video_gives_any_frame_in_any_order(rng):
    write_video("v.mp4", "mp4v", np.array([SOURCE[step : step + 48, 200:264] for step in range(200)]))
    with open_stack(Path("v.mp4"), 9) as video:
        frames = [video.frame(index).samples for index in range(200)]
        assert all((video.frame(i).samples == frames[i]).all() for i in [*rng.integers(200, size=9), 150, 149, 148, 0])


@pytest.mark.parametrize("name", ["frames", "frames/t*.png"])
def test_a_folder_goes_in_natural_order_and_a_lost_frame_is_kept_unmoved(run, name):
    stack = STACK.copy()
    stack[3] = photograph("grass")[:128, :160]
    write_folder(stack)
    result = run("align", name, *ALIGN, "--effort", "quick")
    assert result.status == 1 and "t15.png" in result.err and "kept unmoved" in result.err
    assert [(Path(e["image"]).name, e["found"]) for e in journal()] == [(f"t{5 * i}.png", i != 3) for i in range(7)]
    moved = [np.array(Image.open(f"out/t{5 * index}.png")) for index in range(7)]
    assert (moved.pop(3) == stack[3]).all() and is_steady(moved)


def test_a_folder_that_grows_moves_or_loses_an_output_resumes(run):
    write_folder(STACK[:5])
    Path("frames/t12.png").write_text("damaged")
    assert run("align", "frames", *ALIGN).status == 2
    Image.fromarray(STACK[5]).save("frames/t25.png")
    Path("out/t5.png").unlink()
    Path("frames").rename("elsewhere")
    assert "6 aligned, 0 not found, 1 unreadable (5 from an earlier run)" in run("align", "elsewhere", *ALIGN).out
    assert (
        is_steady([np.array(Image.open(path)) for path in Path("out").glob("*.png")])
        and len(list(Path("out").iterdir())) == 7
    )


@pytest.mark.parametrize(
    "given", [["s.tif"], ["frames"], ["frames/t0.png", *(f"frames/t{5 * i}.png" for i in range(7))]]
)
def test_crop_keeps_what_all_share_and_can_be_undone(run, given):
    write_folder()
    tifffile.imwrite("s.tif", STACK)

    def outputs():
        return np.vstack(
            [cv2.imreadmulti(str(path), flags=0)[1] for path in Path("out").glob("*.*") if path.suffix != ".jsonl"]
        )

    assert run("align", *given, *ALIGN, "--crop").status == 0
    assert outputs().shape == STACK[INNER].shape and (outputs() == STACK[0][INNER]).all()
    lines = len(journal())
    assert run("align", *given, *ALIGN, "--crop").status == 0 and len(journal()) == lines
    assert run("align", *given, *ALIGN, "--fill", 255).status == 0
    assert is_steady(outputs()) and (outputs()[:, 0, 0] == 255).sum() == 5


def drifting(count, step):
    tifffile.imwrite("long.tif", np.array([SOURCE[120:248, step * i : step * i + 128] for i in range(count)])[::-1])
    return [[-step * index, 0] for index in range(count)]


@pytest.mark.parametrize("step", [1, 12])
def test_stopped_midway_it_resumes_with_the_same_results(run, monkeypatch, step):
    truth, append = drifting(22, step), journal_module.Journal.append
    monkeypatch.setattr(tracks, "RUN", 4)

    def stopping(self, entry):
        if entry["frame"] == 14:
            raise KeyboardInterrupt
        return append(self, entry)

    with monkeypatch.context() as patch:
        patch.setattr(journal_module.Journal, "append", stopping)
        assert run("align", "long.tif", *ALIGN).status == 130 and not Path("out/long.tif").exists()
    tally = (
        "22 aligned, 0 not found, 0 unreadable"
        if step == 1
        else "11 aligned, 0 not found, 0 unreadable, 11 out of view"
    )
    assert f"{tally} (14 from an earlier run)" in run("align", "long.tif", *ALIGN).out
    assert np.allclose([entry["corners"][0] for entry in journal()], truth, atol=0.1)
    assert any(entry["key_frame"] for entry in journal()) == (step == 12) and len(tifffile.imread("out/long.tif")) == 22


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_workers_give_the_same_results(run, monkeypatch, where):
    drifting(20, 4)
    monkeypatch.setattr(tracks, "RUN", 4)
    alone = [entry["matrix"] for entry in run("align", "long.tif", *ALIGN, "--json").lines()]
    shutil.rmtree("out")
    if where == "processes":
        shared = run("align", "long.tif", *ALIGN, "--json", "--jobs", 2)
    else:
        local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "threads_per_worker": 2}
        with pytest.importorskip("distributed").LocalCluster(n_workers=1, processes=False, **local) as cluster:
            shared = run("align", "long.tif", *ALIGN, "--json", "--scheduler", cluster.scheduler_address)
    assert np.allclose([entry["matrix"] for entry in shared.lines()], alone, atol=1e-3)


def test_a_stack_cut_short_is_named_and_the_others_go_on(run):
    Image.fromarray(STACK[0]).save("reference.png")
    tifffile.imwrite("good.tif", STACK)
    write_video("cut.mp4", "mp4v")
    Path("cut.mp4").write_bytes(Path("cut.mp4").read_bytes()[:3000])
    Path("cut.tif").write_bytes(Path("good.tif").read_bytes()[:90_000])
    result = run("align", "reference.png", "cut.tif", "cut.mp4", "good.tif", *ALIGN)
    assert result.status == 2 and "cut.mp4: the video is damaged" in result.err and "cut.tif" in result.err
    assert sorted(path.name for path in Path("out").iterdir()) == ["alignments.jsonl", "good.tif"]


def test_what_cannot_be_a_sequence_is_refused(run):
    Image.fromarray(STACK[0]).save("one.png")
    Path("empty").mkdir()
    for name, words in (
        ("one.png", "single image"),
        ("empty", "no images"),
        ("*.jpg", "no file fits"),
        ("gone.tif", "No such"),
    ):
        result = run("align", name, *ALIGN)
        assert result.status == 2 and words in result.err


def test_a_journal_moves_the_labels_and_the_points_of_its_stack(run):
    tifffile.imwrite("s.tif", STACK)
    tifffile.imwrite("labels.tif", labels := STACK.astype(np.int32) // 64 * 70_000)
    Path("p.csv").write_text("x,y\n10,20\n")
    run("align", "s.tif", *ALIGN, "--crop", "--reference-frame", 0)
    saved = "out/alignments.jsonl"
    assert run("apply", saved, "labels.tif", "--output", "l.tif", "--interpolation", "nearest").status == 0
    assert (tifffile.imread("l.tif") == labels[0][INNER]).all()
    assert "--entry" in run("apply", saved, "p.csv", "--output", "q.csv").err
    assert run("apply", saved, "p.csv", "--output", "q.csv", "--entry", "s.tif:2").status == 0
    assert np.allclose(np.loadtxt("q.csv", delimiter=",", skiprows=1), (10 + 5 - 5, 20 + 4 - 7), atol=0.05)
    assert "end the name with .tif" in run("apply", saved, "labels.tif", "--output", "l.png").err


def test_a_line_of_the_first_journals_can_be_applied(run, sample):
    entry = json.loads(Path(__file__).with_name("alignments-v1.jsonl").read_text().splitlines()[0])
    Path("line.json").write_text(json.dumps(entry | {"reference": str(sample.scene)}))
    assert run("apply", "line.json", sample.template, "--output", "a.png").status == 0
    run("match", sample.template, sample.scene, "--output", "b.png")
    assert np.abs(cv2.imread("a.png") - cv2.imread("b.png").astype(int)).mean() < 0.5


def test_the_report_shows_the_drift_the_failures_and_the_means(run):
    stack = STACK.copy()
    stack[4] = 0
    tifffile.imwrite("<b>.tif", stack)
    assert run("align", "<b>.tif", *ALIGN, "--report", "out/report.html").status == 1
    page = Path("out/report.html").read_text()
    assert (
        "6 of 7 frames aligned" in page
        and "the frame is blank" in page
        and page.count("<img") == 2
        and "<b>" not in page
    )
