"""A video's output plays as its input does. The inputs are made here, with values that are known."""

import hashlib
import os
import signal
import sys
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

import imreg
from imreg.files.rasters import video_colours
from imreg.files.rasters.sequences import open_stack
from imreg.files.rasters.video_frames import StreamClock
from imreg.sequences.shared_view import _largest_alike
from pipelines.data.scenes import photograph

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
SOURCE = photograph("camera") // 2 + 60
GREEN = 30, 199, 40
PATCH = np.s_[16:28, 16:28]
BT709, BT2020_HLG = (1, 1, 1, 1), (9, 1, 9, 18)  # the matrix, range, primaries and transfer of ITU-T H.273
WEIGHTS = {1: (0.2126, 0.0722), 9: (0.2627, 0.0593)}  # of red and blue in luma; any other matrix here is BT.601's
ALIGN = "--out", "out", "--model", "translation", "--jobs", 1


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frames(count=4, step=(2, 1), size=(128, 96)):
    scene = np.dstack([SOURCE] * 3)
    scene[108:140, 188:228] = GREEN
    corners = (np.multiply(step, index) + np.array([180, 100]) for index in range(count))
    return [np.ascontiguousarray(scene[y : y + size[1], x : x + size[0]]) for x, y in corners]


def write(name, pictures=None, codec="libx264", layout="yuv420p", tags=None, times=None, sound=None, **more):
    """`times` are in milliseconds. The sound is a tone that starts 0.1 s after the first frame."""
    pictures = frames() if pictures is None else pictures
    unit = Fraction(1, 25 if times is None else 1000)
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, 25, more.get("options", {"crf": "8"} if codec == "libx264" else {}))
        encoder = stream.codec_context
        encoder.height, encoder.width = pictures[0].shape[:2]
        encoder.pix_fmt, encoder.time_base, encoder.bit_rate = layout, unit, 0 if codec == "libx264" else 4_000_000
        if tags:
            encoder.colorspace, encoder.color_range, encoder.color_primaries, encoder.color_trc = tags
        if "aspect" in more:
            encoder.sample_aspect_ratio = more["aspect"]
        if "turn" in more:
            stream.set_display_rotation(*more["turn"])
        track = sound and file.add_stream(sound, more.get("hertz", 48_000), layout=more.get("channels", "mono"))
        for picture, time in zip(pictures, times or range(len(pictures)), strict=True):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24" if picture.ndim == 3 else layout)
            if picture.ndim == 3:
                frame.colorspace = tags[0] if tags else 2
                frame = frame.reformat(format=layout, dst_color_range=tags[1] if tags else 0)
            frame.pts, frame.time_base = time, unit
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
        if sound:
            tone = 0.5 * np.sin(np.arange(14_400) * 2 * np.pi / 48) * (np.arange(14_400) >= 4_800)
            frame = av.AudioFrame.from_ndarray(tone[None].astype(np.float32), "fltp", "mono")
            frame.sample_rate, frame.pts = 48_000, 0
            file.mux([*track.encode(frame), *track.encode()])
    return name


def decoded(name):
    with av.open(str(name)) as file:
        return list(file.decode(video=0))


def planes(frame):
    dtype = "<u2" if frame.format.components[0].bits > 8 else "u1"
    return [np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes]


def played(frame, x=22, y=22):
    """One pixel's colour by the standard's own formula, with no converter."""
    if frame.format.is_rgb:
        return frame.to_ndarray(format="rgb24")[y, x].tolist()
    scale = 2 ** (frame.format.components[0].bits - 8)
    luma, blue, red = (p[y * len(p) // frame.height, x * p.shape[1] // frame.width] / scale for p in planes(frame))
    low, span, chroma_span = (0, 255, 255) if frame.color_range == 2 else (16, 219, 224)
    of_red, of_blue = WEIGHTS.get(frame.colorspace, (0.299, 0.114))
    luma = (luma - low) / span
    red = luma + 2 * (1 - of_red) * (red - 128) / chroma_span
    blue = luma + 2 * (1 - of_blue) * (blue - 128) / chroma_span
    return 255 * np.array([red, (luma - of_red * red - of_blue * blue) / (1 - of_red - of_blue), blue])


def tags_of(frame):
    return frame.colorspace, frame.color_range, frame.color_primaries, frame.color_trc


def aspect_of(name):
    with av.open(str(name)) as file:
        return file.streams.video[0].sample_aspect_ratio


def copied(run, name, output, size=(128, 96)):
    """Move a video by the identity, which spares the search."""
    picture = SOURCE[: size[1], 180 : 180 + size[0]]
    imreg.align_stack([picture])[0].save("same.json")
    result = run("apply", "same.json", name, "--output", output)
    assert result.status == 0, result.err
    return result.err


@pytest.mark.parametrize("suffix", [".mp4", ".m4v", ".mov", ".mkv", ".avi"])
@pytest.mark.parametrize(
    ("layout", "tags"), [("yuv420p", BT709), ("yuv420p", (1, 2, 1, 13)), ("yuv420p10le", BT2020_HLG)]
)
def test_colours_depth_and_pixel_aspect_stay(run, suffix, layout, tags):
    copied(run, write("v.mp4", layout=layout, tags=tags, aspect=Fraction(4, 3)), f"o{suffix}")
    frame = decoded(f"o{suffix}")[0]
    assert tags_of(frame) == tags and played(frame) == pytest.approx(GREEN, abs=3)
    assert frame.format.components[0].bits == (10 if "10" in layout else 8)
    assert aspect_of(f"o{suffix}") == Fraction(4, 3)
    assert abs(planes(frame)[0].mean() / planes(decoded("v.mp4")[0])[0].mean() - 1) < 0.003
    with open_stack(Path("v.mp4"), 9) as video:
        assert video.frame(0).samples[22, 22].tolist() == pytest.approx(GREEN, abs=3)


@pytest.mark.parametrize(
    ("name", "codec", "layout", "output"),
    [
        ("v.mov", "png", "rgb24", "o.mp4"),
        ("v.avi", "mjpeg", "yuvj422p", "o.avi"),
        ("v.avi", "mjpeg", "yuvj422p", "o.mp4"),
        ("v.avi", "rawvideo", "bgr24", "o.mov"),
        ("v.mpg", "mpeg2video", "yuv420p", "o.mkv"),
    ],
)
def test_colours_play_alike_in_another_codec(run, name, codec, layout, output):
    warnings = copied(run, write(name, codec=codec, layout=layout), output)
    assert played(decoded(output)[0]) == pytest.approx(GREEN, abs=4)
    assert ("is lossless" in warnings) == (codec == "png")


@pytest.mark.parametrize("suffix", [".mkv", ".avi"])
@pytest.mark.parametrize(
    ("layout", "tags"),
    [
        ("yuv420p", None),
        ("yuv420p", BT709),
        ("yuv422p10le", BT709),
        ("gray", None),
        ("gray16le", None),
        ("gbrp12le", None),
    ],
)
def test_a_lossless_frame_that_does_not_move_keeps_every_sample(run, rng, suffix, layout, tags):
    pictures = [picture // 2 + 64 for picture in frames(2)]
    if "gray" in layout:
        dtype = np.uint8 if layout == "gray" else np.uint16
        pictures = list(rng.integers(np.iinfo(dtype).max, size=(2, 96, 128), dtype=dtype, endpoint=True))
    assert not copied(run, write("v.mkv", pictures, "ffv1", layout, tags), f"o{suffix}")
    before, after = decoded("v.mkv")[1], decoded(f"o{suffix}")[1]
    assert all(map(np.array_equal, planes(before), planes(after))) and (not tags or tags_of(after) == tags)


@pytest.mark.parametrize("layout", ["yuv420p", "yuv420p10le"])
def test_the_edges_of_colours_do_not_shift(run, layout):
    copied(run, write("v.mp4", [picture // 2 + 64 for picture in frames(1)], layout=layout), "o.mkv")
    before, after = (planes(decoded(name)[0])[2].astype(int) for name in ("v.mp4", "o.mkv"))
    chroma_rows = np.abs(after - before)[6:18]
    assert chroma_rows.max() < 0.2 * np.ptp(before)


@pytest.mark.parametrize("suffix", [".mov", ".mkv", ".avi"])
def test_a_lossless_video_keeps_its_pixel_aspect(run, suffix):
    copied(run, write("v.mov", codec="png", layout="rgb24", aspect=Fraction(10, 11)), f"o{suffix}")
    assert aspect_of(f"o{suffix}") == Fraction(10, 11)
    assert np.array_equal(decoded(f"o{suffix}")[2].to_ndarray(format="rgb24"), frames()[2])


def test_a_fill_has_eight_bits_at_any_depth(run):
    assert run("align", write("v.mkv", codec="ffv1", layout="yuv444p10le"), *ALIGN, "--fill", "255,0,128").status == 0
    assert played(decoded("out/v.mkv")[3], 1, 1) == pytest.approx([255, 0, 128], abs=2)


def test_pixels_become_square_in_a_reference_that_has_square_ones(run):
    write("v.mp4", frames(2, size=(150, 150)), aspect=Fraction(4, 3))
    cv2.imwrite("wide.png", cv2.resize(frames(1, size=(150, 150))[0], (200, 150)))
    assert run("align", "wide.png", "v.mp4", *ALIGN, "--model", "affine").status == 0
    assert aspect_of("out/v.mp4") == 1 and decoded("out/v.mp4")[0].width == 200


@pytest.mark.skipif(
    not hasattr(av.VideoStream, "set_display_rotation"), reason="this PyAV cannot write the test's input"
)
@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_a_turned_video_is_read_and_written_upright(run, quarters, is_flipped):
    write("v.mov", codec="png", layout="rgb24", aspect=Fraction(4, 3), turn=(90 * quarters, is_flipped))
    upright = np.rot90(frames()[0], quarters)[:, :: -1 if is_flipped else 1]
    copied(run, "v.mov", "o.mov", upright.shape[1::-1])
    frame = decoded("o.mov")[0]
    assert np.array_equal(frame.to_ndarray(format="rgb24"), upright) and frame.rotation == 0
    assert aspect_of("o.mov") == Fraction(4, 3) ** (-1) ** quarters


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".avi"])
def test_each_frame_keeps_its_time(run, suffix):
    times = [0, 33, 50, 217, 250, 1290]
    warnings = copied(run, write("v.mkv", frames(6), times=times), f"o{suffix}")
    after = [1000 * frame.time for frame in decoded(f"o{suffix}")]
    assert len(after) == 6 and ("uneven frame rate" in warnings) == (suffix == ".avi")
    assert suffix == ".avi" or after == pytest.approx(times, abs=0.5)


@pytest.mark.parametrize(
    ("stamps", "times"),
    [
        ([0, 40, 40, 80], [0, 40, 41, 80]),
        ([0, 40, 80, 30, 120], [0, 40, 80, 81, 120]),
        ([0, 40, 80, 10, 50], [0, 40, 80, 120, 160]),
        ([None, 40, None, 120], [0, 40, 80, 120]),
    ],
)
def test_a_stray_stamp_delays_nothing_and_a_new_recording_follows_on(stamps, times):
    clock = StreamClock(Fraction(0), Fraction(1, 1000))
    assert [clock.time_of(stamp, 40) for stamp in stamps] == times


def test_reordered_frames_in_an_avi_keep_an_even_rate(run):
    assert not copied(run, write("v.avi", frames(12), options={"x264-params": "bframes=3:b-adapt=0"}), "o.mkv")
    assert np.diff([frame.time for frame in decoded("o.mkv")]) == pytest.approx([0.04] * 11)


def tone_in(name):
    """When the tone starts, counted from the first frame; its frequency; and the sound's packets."""
    with av.open(name) as file:
        packets = list(file.demux(audio=0))
        parts = [frame for packet in packets for frame in packet.decode()]
        samples = np.concatenate([part.to_ndarray().ravel() for part in parts]).astype(float)
        start = parts[0].time + np.argmax(np.abs(samples) > samples.max() / 2) / parts[0].sample_rate
        frequency = np.abs(np.fft.rfft(samples)).argmax() * parts[0].sample_rate / len(samples)
        return start - decoded(name)[0].time, frequency, b"".join(map(bytes, packets))


@pytest.mark.parametrize(
    ("name", "codec", "sound", "output", "is_copied"),
    [
        ("v.mp4", "libx264", "aac", "o.mp4", True),
        ("v.mp4", "libx264", "aac", "o.mkv", True),
        ("v.mov", "libx264", "pcm_s16le", "o.mov", True),
        ("v.avi", "mjpeg", "pcm_s16le", "o.avi", True),
        ("v.mkv", "libx264", "flac", "o.mkv", True),
        ("v.mov", "libx264", "pcm_s16le", "o.mp4", False),
        ("v.webm", "libvpx", "libopus", "o.mp4", False),
        ("v.ts", "libx264", "ac3", "o.mp4", False),
        ("v.ts", "libx264", "aac", "o.mov", False),
        ("v.wmv", "wmv2", "pcm_s16le", "o.mp4", False),
    ],
)
def test_the_sound_stays_in_step(run, name, codec, sound, output, is_copied):
    layout = "yuvj420p" if codec == "mjpeg" else "yuv420p"
    assert "sound" not in copied(run, write(name, frames(8), codec, layout, sound=sound), output)
    start, frequency, data = tone_in(output)
    assert start == pytest.approx(tone_in(name)[0], abs=0.003) and start == pytest.approx(0.1, abs=0.03)
    assert frequency == pytest.approx(1000, abs=5) and (not is_copied or data == tone_in(name)[2])


def test_recordings_of_two_sizes_in_one_file_are_not_squeezed(run):
    parts = (
        write("a.ts", frames(3), sound="mp2"),
        write("b.ts", frames(3, size=(96, 128)), sound="mp2", channels="stereo", hertz=32_000),
    )
    Path("v.ts").write_bytes(b"".join(Path(part).read_bytes() for part in parts))
    result = run("align", "v.ts", *ALIGN, "--json")
    assert result.status == 0 and "changes its size at frame 3" in result.err
    assert result.lines()[3]["corners"][2] == pytest.approx([95, 127], abs=0.2)
    moved = decoded("out/v.ts.mp4")
    assert tone_in("out/v.ts.mp4")[1] == pytest.approx(1000, abs=5)
    assert np.diff([frame.time for frame in moved]) == pytest.approx([0.04] * 5)
    assert np.abs(planes(moved[3])[0][:, :94] - planes(moved[0])[0][:, :94].astype(int)).mean() < 2


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("v.mp4", "libx264", {"x264-params": "keyint=9:open-gop=1:b-adapt=0"}),
        ("v.ts", "libx264", {"g": "9"}),
        ("v.avi", "libx264", {"g": "9"}),
        ("v.mpg", "mpeg2video", {"g": "9", "bf": "2"}),
        ("v.mkv", "ffv1", {}),
    ],
)
def test_any_frame_can_be_read_in_any_order(rng, name, codec, options):
    write(name, frames(60, size=(64, 48)), codec, options=options)
    with open_stack(Path(name), 9) as video:
        assert video.count == 60
        in_order = [video.frame(index).samples for index in range(60)]
        for index in [*rng.integers(60, size=25).tolist(), 40, 39, 38, 0, 59]:
            assert np.array_equal(video.frame(index).samples, in_order[index])


def test_a_crop_keeps_the_shape(run):
    assert run("align", write("v.mp4", frames(4, (8, 1)), aspect=Fraction(4, 3)), *ALIGN, "--crop").status == 0
    frame = decoded("out/v.mp4")[0]
    assert (frame.width, frame.height, aspect_of("out/v.mp4")) == (104, 78, Fraction(4, 3))


def test_the_crop_is_the_largest_of_its_shape(rng):
    for _ in range(20):
        shared = np.zeros((18, 36), np.uint8)
        cv2.fillConvexPoly(shared, cv2.convexHull(rng.integers(0, (36, 18), (9, 2)).astype(np.int32)), 1)
        left, top, width, height = _largest_alike(shared)
        assert width == 2 * height and height % 2 == 0 and shared[top : top + height, left : left + width].all()
        larger = np.lib.stride_tricks.sliding_window_view(shared, (height + 2, width + 4))
        assert not larger.all(axis=(2, 3)).any()


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_two_runs_write_the_same_file(run, suffix):
    write("v.mkv", sound="flac")
    for output in f"a{suffix}", f"b{suffix}":
        copied(run, "v.mkv", output)
    assert len({hashlib.sha256(Path(name + suffix).read_bytes()).digest() for name in "ab"}) == 1


def test_a_sound_file_or_a_damaged_frame_is_named(run):
    with av.open("song.m4a", "w") as file:
        track = file.add_stream("aac", 48_000)
        frame = av.AudioFrame.from_ndarray(np.zeros((2, 4_800), np.float32), "fltp")
        frame.sample_rate = 48_000
        file.mux([*track.encode(frame), *track.encode()])
    assert "song.m4a: the file holds no video" in run("align", "song.m4a", *ALIGN).err
    with av.open(write("v.avi", codec="mjpeg", layout="yuvj420p")) as file:
        packet = list(file.demux())[2]
    with Path("v.avi").open("r+b") as file:
        file.seek(packet.pos)
        file.write(bytes(packet.size))
    result = run("align", "v.avi", *ALIGN)
    assert "promises 4 frames and shows 3" in result.err
    assert [frame.time for frame in decoded("out/v.avi")] == pytest.approx([0, 0.04, 0.12])


@posix
@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
def test_a_write_that_fails_at_its_start_or_in_its_last_byte_says_why(run, suffix):
    resource = pytest.importorskip("resource")
    copied(run, write("v.mp4", sound="aac"), f"whole{suffix}")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in 2000, Path(f"whole{suffix}").stat().st_size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            result = run("apply", "same.json", "v.mp4", "--output", f"o{suffix}")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (result.status, result.err) == (2, f"imreg: o{suffix}: cannot write it: File too large\n")
        assert not [*Path().glob("o.*"), *Path().glob(".*")]


@posix
@pytest.mark.parametrize("moment", [0, 3])
def test_ctrl_c_during_the_write_is_one_line(run, monkeypatch, moment):
    convert, calls = video_colours.VideoPixels.frame, iter(range(9))

    def interrupted(*arguments):
        if next(calls) == moment:
            os.kill(os.getpid(), signal.SIGINT)
        return convert(*arguments)

    monkeypatch.setattr(video_colours.VideoPixels, "frame", interrupted)
    result = run("align", write("v.mp4", sound="aac"), *ALIGN)
    assert (result.status, result.err.strip()) == (130, "imreg: interrupted")
    assert [path.name for path in Path("out").iterdir()] == ["alignments.jsonl"]


def test_the_green_of_a_high_definition_video(run, datasets):
    path = datasets / "faults/video/hd.mp4"
    picture = decoded(path)[0].to_ndarray(format="rgb24")
    imreg.align_stack([picture])[0].save("same.json")
    assert run("apply", "same.json", path, "--output", "o.mp4").status == 0
    y, x = np.median(np.argwhere(np.abs(picture - GREEN).max(axis=2) < 4), axis=0).astype(int)
    after = decoded("o.mp4")[0]
    assert tags_of(after) == BT709 and played(after, x, y) == pytest.approx(GREEN, abs=3)
