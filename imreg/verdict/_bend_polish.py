"""Making a confirmed bend exact: by the tones' gradients, and by optical flow where a part is still unexplained."""

from dataclasses import replace

import numpy as np

from imreg._arrays import median, project
from imreg.geometry._bend import Bend
from imreg.geometry._bend_fitting import Shifts, following_bend
from imreg.geometry._transforms import Fit
from imreg.verdict._bending import LEVELS, Bender, Level, State, bend_uncertainty, bender_for
from imreg.verdict._bent_layers import Layers, layers_of
from imreg.verdict._cells import cells_of, on_cells
from imreg.verdict._flow import by_flow
from imreg.verdict._terms import Measurement, Task

EXACT, EXACT_WINDOWS = Level(1_100_000, 0, 20, 0.03), 1400
GAIN = 0.02  # of the correlation, that optical flow must bring
ALIKE = 0.25  # share of the fine detail that matches, from which its gradients can make the map exact
THROUGHOUT = 0.93  # share that agrees, above which no part is left to find


def polished_bend(task: Task, rough: Measurement) -> Measurement:
    """What `on_bends` has confirmed, made as exact as the tones allow. It is costly, so only an answer gets it."""
    if (bender := bender_for(task, rough.fit)) is None or not bender.polarity:
        return rough
    box, polarity = bender.box, bender.polarity
    is_alike = rough.share > THROUGHOUT or layers_of(task, box, rough.fit, LEVELS[-1].area).matched > ALIKE
    exact = _exact(bender, rough.fit) if is_alike else None

    def laid(fit: Fit) -> Layers:
        return layers_of(task, box, fit, EXACT.area)

    if exact is None:  # the flow sees only the coarser detail, and counts if the finer then agrees better too
        fit = by_flow(task, box, rough.fit, polarity, False) if rough.fit.bend else rough.fit
        return replace(rough, fit=fit) if polarity * (laid(fit).agreement - laid(rough.fit).agreement) > GAIN else rough
    best = replace(rough, fit=exact.fit, least_uncertainty=bend_uncertainty(task, exact), is_by_edges=False)
    for _ in range(3 * (rough.share < THROUGHOUT)):
        fit = by_flow(task, box, best.fit, polarity, True)
        if laid(fit).matched < laid(best.fit).matched + GAIN / 4:
            break
        best = replace(best, fit=fit, least_uncertainty=max(best.least_uncertainty, rough.least_uncertainty))
    return best


def _exact(bender: Bender, fit: Fit) -> State | None:
    """By the tones' gradients, at a middle size and then at the full one. None if they are not alike."""
    exact, cells_a_side = None, max(EXACT.cells, 0 if fit.bend is None else int(fit.bend.cells.prod() ** 0.5))
    for area in LEVELS[-1].area, EXACT.area:
        layers = layers_of(bender.task, bender.box, fit, area)
        side = max(round((layers.fixed.size / EXACT_WINDOWS) ** 0.5), 8)
        cells = cells_of(layers.fixed, layers.moving if bender.polarity > 0 else ~layers.moving, layers.valid, side)
        if cells is None:
            break
        values, axes = np.linalg.eigh((cells.tensors + cells.tensors.swapaxes(1, 2)) / 2)
        values = values.clip(0) + 0.02 * median(values[:, 1].clip(0)) + 1e-9
        tensors = (axes * values[:, None]) @ axes.swapaxes(1, 2)
        shifts = np.linalg.solve(tensors, cells.pulls[..., None])[..., 0].clip(-2, 2)
        precisions, halves = tensors * cells.weights[:, None, None], (cells.centres // side).sum(axis=1) % 2 > 0
        data = Shifts(cells.centres, shifts, precisions, halves)
        if area < EXACT.area:  # only a step on the way, which needs no choice of stiffness
            source, image = layers.ends(fit, data.points, data.shifts)
            trusted = data.precisions * data.trust(0 * shifts)[:, None, None]
            data = replace(
                data, points=source, shifts=project(np.linalg.inv(fit.matrix), image) - source, precisions=trusted
            )
            fit = replace(fit, bend=following_bend(Bend.over(bender.box, cells_a_side), data, EXACT.stiffness))
        else:
            fit, miss, _ = bender.fitted(fit, layers, data, EXACT._replace(cells=cells_a_side))
            exact = State(fit, np.empty(0), miss)
    if exact is not None and exact.fit.bend is None and (matrix := on_cells(bender.task, exact.fit)) is not None:
        return replace(exact, fit=replace(exact.fit, matrix=matrix))
    return exact
