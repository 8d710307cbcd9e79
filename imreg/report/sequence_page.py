"""The report of `imreg align`: the drift over time, the failures, and the mean image before and after."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from imreg.arrays import Array, spread
from imreg.errors import InputError
from imreg.files.rasters.grid import Extent
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.stack import depth_warning
from imreg.images.resample import resized
from imreg.report import html
from imreg.report.output import encoded_figure
from imreg.results.alignment import Alignment
from imreg.results.warping import moved
from imreg.sequences.inputs import Frames, Inputs
from imreg.sequences.journal import Entry
from imreg.sequences.outputs import placement
from imreg.sequences.plan import Plan, outcome_of

MOST_AVERAGED = 200  # frames, evenly spread
MOST_LISTED = 200  # failures
SIDE = 640  # pixels of a mean image
STEADY = 1e-4  # a figure whose standard deviation is no more than this gets no panel
LOST, KEY = "#c0392b", "#8a94a3"


def sequence_page(plan: Plan, inputs: Inputs, entries: list[Entry]) -> str:
    """The report, with a section for each sequence. Images that were named one by one form one more, in that order."""
    loose = Frames(tuple(inputs.images), None, plan.reference.channel, plan.options.max_megapixels)
    by_place = {(entry["image"], entry.get("frame")): entry for entry in entries}
    parts = []
    for frames in filter(len, [*inputs.sequences, loose]):
        paths = [str(frames.path(index)) for index in range(len(frames))]
        own = [by_place.get((path, index)) or by_place[path, None] for index, path in enumerate(paths)]
        name = "Images"
        if frames is not loose:
            name = frames.stack.path.name if frames.stack else frames.paths[0].parent.name
        parts += [f"<h2>{html.text(name)}</h2>", *_section(plan, frames, own)]
    return html.page(f"Alignment to {plan.reference_path.name}", parts)


def _section(plan: Plan, frames: Frames, entries: list[Entry]) -> list[str]:
    lost = [(index, entry) for index, entry in enumerate(entries) if not entry["found"]]
    away = sum(outcome_of(entry) == "out of view" for entry in entries)
    summary = f"{len(entries) - len(lost) - away} of {len(entries)} frames aligned"
    if away:
        summary += f"; {away} drifted out of the reference's view, and came out empty"
    depth = frames.stack and depth_warning(frames.stack, plan.reference.stack)
    parts = [html.banner(summary, not lost and not away, [depth] if depth else [])]
    if len(lost) < len(entries):
        parts.append(html.image(encoded_figure(_drift_figure(plan, entries), "png"), "png", "the drift over time"))
    if len(lost) < len(entries) and not plan.smooth:  # a moving camera's mean is a smear, before and after
        parts.append(html.image(encoded_figure(_mean_figure(plan, frames, entries), "jpeg"), "jpeg", "the mean images"))
    if lost:
        rows = [(str(index), Path(entry["image"]).name, entry["reason"]) for index, entry in lost[:MOST_LISTED]]
        parts += ["<h3>Not found</h3>", html.table(["frame", "file", "why"], rows)]
        if len(lost) > MOST_LISTED:
            parts.append(f"<p>The journal has {len(lost) - MOST_LISTED} more.</p>")
    return parts


def _drift(plan: Plan, entries: list[Entry]) -> dict[str, Array]:
    """Each frame's shift, and its angle, scale and score where they vary, by their labels. NaN for a lost frame."""
    scene = plan.reference_picture().raster.extent
    shifts = np.full((len(entries), 2), np.nan)
    angles, scales, scores = np.full((3, len(entries)), np.nan)
    for index, entry in enumerate(entries):
        if entry["found"]:
            alignment = placement(entry, scene, scene)
            centre = alignment.template_corners.mean(axis=0, keepdims=True)
            shifts[index] = (alignment.forward(centre) - centre)[0]
            angles[index] = alignment.angle
            scales[index] = alignment.scale
            scores[index] = entry.get("score", np.nan)
    is_found = np.isfinite(angles)
    angles[is_found] = np.unwrap(angles[is_found], period=360)
    others = {"angle, degrees": angles, "scale": scales, "score": scores}
    return {"shift, px": shifts} | {label: values for label, values in others.items() if np.nanstd(values) > STEADY}


def _drift_figure(plan: Plan, entries: list[Entry]) -> Figure:
    panels = _drift(plan, entries)
    figure = Figure(figsize=(10, 1 + 1.5 * len(panels)), layout="constrained")
    lost = [index for index, entry in enumerate(entries) if not entry["found"]]
    keys = sorted({key for entry in entries if (key := entry.get("key_frame")) is not None})
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(column, panels.items(), strict=True):
        axes.plot(values, ".-", markersize=3, linewidth=1, label=["x", "y"] if values.ndim == 2 else None)
        full_height = axes.get_xaxis_transform()
        for name, places, colour in ("not found", lost, LOST), ("key frame", keys, KEY):
            if places:
                axes.vlines(places, 0, 1, colors=colour, linewidth=0.8, transform=full_height, label=name)
        axes.set_ylabel(label)
        axes.ticklabel_format(useOffset=False)
    figure.axes[0].legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    figure.axes[-1].set_xlabel("frame")
    figure.axes[-1].xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def _mean_figure(plan: Plan, frames: Frames, entries: list[Entry]) -> Figure:
    scene = plan.reference_picture().raster.extent
    scale = min(SIDE / max(scene.shape), 1.0)
    small, to_small = resized(plan.reference_picture().grey, scale)
    sums = np.zeros((2, 2, *small.shape))
    found = [index for index, entry in enumerate(entries) if entry["found"]]
    with frames.reading():
        for index in np.array(found)[spread(len(found), MOST_AVERAGED)].tolist():
            try:
                picture = frames.picture(index)
            except InputError:  # it has changed since it was aligned
                continue
            after = placement(entries[index], picture.raster.extent, scene)
            before = Alignment.unmoved(picture.raster.extent, scene)
            for total, alignment in zip(sums, (before, after), strict=True):
                layer, inside = moved(Raster(picture.grey), alignment.followed_by(to_small, Extent(small.shape)))
                total += layer.samples, inside
    figure = Figure(figsize=(10, 0.4 + 5 * min(len(small) / small.shape[1], 1.5)), layout="constrained")
    for axes, (total, count), title in zip(figure.subplots(1, 2), sums, ("mean before", "mean after"), strict=True):
        axes.imshow(total / np.maximum(count, 1), cmap="gray", vmin=0, vmax=255)
        axes.set(title=title, xticks=[], yticks=[])
    return figure
