"""Direct alignment of many copies of one template at once.

The steps are inverse compositional, so all that concerns the template is computed once. Robust weights are per block
of pixels, after Baker and Matthews, so that each copy's normal matrix is a weighted sum of precomputed ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, determinants, jacobians, project
from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.gauss_newton import increments, steepest_descent
from imreg.geometry.limits import similarity_of
from imreg.geometry.selection import best_model
from imreg.geometry.transforms import MODELS, PARAMETERS, Fit
from imreg.images.fields import BAND, slopes
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import resized, sampled, sampler
from imreg.refine.anchors import ANCHORS
from imreg.refine.direct import AREA
from imreg.refine.refined import Refined

BLOCKS = 2 * ANCHORS  # along each side
CLEAR = 0.4  # the least weighted correlation of a copy; a place with less is left to the slower refiners
ROUGH_AREA = 48**2  # pixels of a first pass
_AT_ONCE = 32  # copies
_OWN = 8  # the index of the template's intensity in `_Grid.rows`, after the eight parameters' Jacobians


class Aligned(NamedTuple):
    """One aligned copy, and its correlation with the template under the blocks' robust weights.

    Attributes:
        refined: the fit under the model that model selection picks, among those up to `pair.model`.
        richer: the fit under a model richer than `pair.model`, if model selection prefers one.
        simpler: the matrices of the models below that of `refined`.
    """

    refined: Refined
    richer: Refined | None
    simpler: list[Array]
    correlation: float


def _suits(template: Picture) -> bool:
    """Whether the template can be aligned in a batch.

    A glyph cannot, since it looks different on each background. A tiny template has too few pixels for the blocks.
    """
    return not template.cached(pattern).is_glyph and min(template.shape) >= 2 * BLOCKS


def aligned(pair: Pair, matrices: Array) -> list[Aligned | None]:
    """Refine (n, 3, 3) starts.

    A result is None where there is no clear copy. Each start must be right to within a pixel when the template is
    shrunk to 32 x 32.
    """
    return unless_degenerate(_aligned)(pair, matrices) or [None] * len(matrices)


def _aligned(pair: Pair, matrices: Array) -> list[Aligned | None]:
    results, template = list[Aligned | None]([None] * len(matrices)), pair.template
    if not _suits(template):
        return results
    middle = corners_of(template.shape).mean(axis=0)[None]
    scales = np.sqrt(np.abs([determinants(jacobians(matrix, middle))[0] for matrix in matrices]))
    # The zoom of each copy's grid, which is about as fine as the coarser of the two images.
    finest = np.minimum(2 ** (np.floor(2 * np.log2(scales) + 0.35) / 2), template.scale_for(AREA))
    for zoom in np.unique(finest[finest * min(template.shape) >= BLOCKS]).tolist():
        rows, rough = np.flatnonzero(finest == zoom), template.scale_for(ROUGH_AREA)
        for chunk in np.array_split(rows, -(-len(rows) // _AT_ONCE)):
            starts = matrices[chunk]
            if rough < 0.7 * zoom and rough * min(template.shape) >= 2 * BLOCKS:
                starts = _Batch(pair, template.cached(_Grid, rough), starts).matrices
            for row, result in zip(chunk, _Batch(pair, template.cached(_Grid, zoom), starts).results(), strict=True):
                results[row] = result
    return results


class _Grid:
    """The template at one zoom, band-passed and cut into blocks. Its coordinates run from -1 to 1 on the longer side.

    Attributes:
        rows: (blocks, pixels, 9) each pixel's Jacobian for the eight parameters, followed by its intensity.
        normals: (blocks, 9, 9) each block's normal matrix of those nine columns.
    """

    def __init__(self, template: Picture, zoom: float):
        shape = template.cached(pattern)
        look, self.to_grid = resized(shape.looks[0], zoom)
        self.mask = (resized(shape.weight, zoom)[0] > 0.9).astype(np.float32)
        self.size, self.radius = (look.shape[1], len(look)), max(look.shape) / 2
        self.cell = -(-len(look) // BLOCKS), -(-look.shape[1] // BLOCKS)
        self.to_unit = affine(1 / self.radius, (1 - np.array(self.size)) / (2 * self.radius))
        self._gains = [self.mask / (blurred + np.float32(1e-6)) for blurred in self._blurs(self.mask)]
        self.own, (y, x) = self.band(look), np.indices(look.shape, np.float32)
        x, y = (
            (x + self.to_unit[0, 2] * self.radius) / self.radius,
            (y + self.to_unit[1, 2] * self.radius) / self.radius,
        )
        # The scene is band-passed after warping, so the steepest-descent images are band-passed too.
        images = [*map(self.band, steepest_descent(*slopes(look), x, y)), self.own]
        self.rows = np.ascontiguousarray(self.in_blocks(np.array(images, np.float32)).swapaxes(1, 2))
        self.normals = (self.rows.swapaxes(1, 2) @ self.rows).astype(np.float64)
        steps = np.arange(BLOCKS + 1)
        lines = (
            np.minimum(steps * cell - 0.5, side - 1).clip(0)
            for cell, side in zip(self.cell[::-1], self.size, strict=True)
        )
        self.nodes = project(self.to_unit, np.dstack(np.meshgrid(*lines)).reshape(-1, 2))  # the blocks' corners

    def band(self, image: Array) -> Array:
        fine, coarse = self._blurs(image * self.mask)
        return fine * self._gains[0] - coarse * self._gains[1]

    def in_blocks(self, images: Array) -> Array:
        """From (n, h, w) to (blocks, n, pixels)."""
        (count, height, width), (down, across) = images.shape, self.cell
        padded = np.zeros((count, BLOCKS * down, BLOCKS * across), np.float32)
        padded[:, :height, :width] = images
        return (
            padded.reshape(count, BLOCKS, down, BLOCKS, across).transpose(1, 3, 0, 2, 4).reshape(BLOCKS**2, count, -1)
        )

    def _blurs(self, image: Array) -> list[Array]:
        sides = (2 * int(2 * blur + 0.5) + 1 for blur in BAND)
        return [
            cv2.GaussianBlur(image, (side, side), blur, borderType=cv2.BORDER_CONSTANT)
            for side, blur in zip(sides, BAND, strict=True)
        ]


class _Batch:
    """Copies that are aligned as homographies, each until its steps are too small to matter."""

    def __init__(self, pair: Pair, grid: _Grid, starts: Array):
        self.pair, self.grid, self.from_template = pair, grid, grid.to_unit @ grid.to_grid
        self.maps, count = starts @ np.linalg.inv(self.from_template), len(starts)  # from the grid's coordinates
        self.seen, self.weights = np.zeros((count, *grid.own.shape), np.float32), np.zeros((count, BLOCKS**2))
        self.products, self.energies = np.zeros((count, BLOCKS**2, 9)), np.zeros((count, BLOCKS**2))
        self.gains, self.shown = np.ones(count), self._shown()
        self.maps /= self.maps[:, 2:, 2:]
        views, moving = [self._viewer(matrix) for matrix in self.maps], np.arange(count)
        for iteration in range(14):
            checkpoint()
            self._compare(moving, views)
            correlations, (steps, gains) = self._correlations()[moving], self._steps(moving)
            self.maps[moving] = self.maps[moving] @ np.linalg.inv(increments(steps / grid.radius))
            is_hopeless = correlations < min(CLEAR, 0.1 * (iteration + 1))
            is_moving = (np.abs(steps).max(axis=1) > 0.03) & (gains > 0.02 * (1 - correlations**2))
            if not len(moving := moving[is_moving & ~is_hopeless]):
                break

    @property
    def matrices(self) -> Array:
        return self.maps @ self.from_template

    def results(self) -> list[Aligned | None]:
        own, (crossed, energies) = self.grid.normals[:, _OWN, _OWN], (self.products[..., _OWN], self.energies)
        counts = (own >= 0.02 * own.mean()) & self.shown
        ratios = ((crossed > 0.6 * np.sqrt(own * energies)) & counts).sum(axis=1) / counts.sum(axis=1).clip(1)
        correlations, options, anchors = self._correlations(), self._restricted(), self._anchors()
        points, results = project(np.linalg.inv(self.from_template), self._anchor_places()), list[Aligned | None]()
        for row, (correlation, ratio) in enumerate(zip(correlations.tolist(), ratios.tolist(), strict=True)):
            if correlation < CLEAR:
                results.append(None)
                continue
            samples = 2 * float(self.shown[row].sum())  # errors are correlated over about a block
            misfits = {name: 1 - correlation**2 + 1e-3 + costs[row] for name, (_, costs) in options.items()}
            allowed = MODELS[: MODELS.index(self.pair.model) + 1]
            chosen, free = best_model({name: misfits[name] for name in allowed}, samples), best_model(misfits, samples)
            pixel = abs(float(determinants(self.maps[row, :2, :2]))) ** 0.5 / self.grid.radius
            refined, richer = (
                Refined(Fit(options[name][0][row], points, anchors[row]), ratio, 0.25 * pixel)
                for name in (chosen, free)
            )
            simpler = [options[name][0][row] for name in MODELS[: MODELS.index(chosen)]]
            results.append(Aligned(refined, None if free in allowed else richer, simpler, correlation))
        return results

    def _viewer(self, start: Array) -> Callable[[Array], Array]:
        grid, scene = self.grid, self.pair.scene
        step = abs(float(determinants(start[:2, :2]))) ** 0.5 / grid.radius
        image, to_octave = reduced(scene, 2.0 ** -int(np.log2(np.clip(1.02 * step, 1, min(scene.shape)))))
        sample = sampler(image, to_octave @ start @ grid.to_unit, grid.size, tolerance=0.2 * grid.radius)
        return lambda matrix: sample(to_octave @ matrix @ grid.to_unit)

    def _shown(self) -> Array:
        """(n, blocks) whether all four corners of a block lie in the scene, and clear of its mask."""
        scene, nodes = self.pair.scene, project(self.maps, self.grid.nodes)
        inside = ((nodes > -1) & (nodes < scene.shape[::-1])).all(axis=2)
        if scene.valid is not None:
            inside &= sampled(scene.valid, nodes.clip(0, np.array(scene.shape[::-1]) - 1)) > 250
        inside = inside.reshape(-1, BLOCKS + 1, BLOCKS + 1)
        return (inside[:, 1:, 1:] & inside[:, 1:, :-1] & inside[:, :-1, 1:] & inside[:, :-1, :-1]).reshape(
            len(nodes), -1
        )

    def _compare(self, rows: Array, views: list[Callable[[Array], Array]]) -> None:
        """Sample the scene, and weigh each block by Cauchy's function of its misfit."""
        for row in rows.tolist():
            self.seen[row] = self.grid.band(views[row](self.maps[row]))
        blocks, own = self.grid.in_blocks(self.seen[rows]), self.grid.normals[:, _OWN, _OWN]
        self.products[rows], self.energies[rows] = (blocks @ self.grid.rows).swapaxes(0, 1), np.vecdot(blocks, blocks).T
        crossed, weights = self.products[rows, :, _OWN], self.shown[rows].astype(float)
        for _ in range(2):
            gains = (np.vecdot(weights, crossed) / (weights @ own + 1e-12)).clip(1e-3)[:, None]
            misfits = (self.energies[rows] / gains**2 - 2 * crossed / gains + own) / (own + 0.3 * own.mean() + 1e-12)
            usual = 3 * _weighted_quantile(misfits, self.shown[rows] * np.sqrt(own), 0.4) + 0.02
            weights = self.shown[rows] / (1 + (misfits / usual) ** 2)
        self.gains[rows], self.weights[rows] = gains[:, 0], weights

    def _normals(self, rows: Array | slice) -> Array:
        """The normal matrices, damped so that an unconstrained parameter, such as a disc's rotation, stays small."""
        normals = np.einsum("nb,bij->nij", self.weights[rows], self.grid.normals)
        return normals + (1e-3 * (normals[:, 0, 0] + normals[:, 1, 1]) + 1e-12)[:, None, None] * np.diag(
            [1] * 8 + [1e-6]
        )

    def _gradients(self, rows: Array | slice) -> Array:
        """(n, blocks, 9) the weighted products of the residual with the grid's rows."""
        residuals = self.products[rows] / self.gains[rows, None, None] - self.grid.normals[:, _OWN]
        return residuals * self.weights[rows, :, None]

    def _steps(self, rows: Array) -> tuple[Array, Array]:
        """The Gauss-Newton steps, and the drop in misfit that each predicts.

        Steps are in pixels of movement at the grid's rim. The drop is a fraction of the template's energy.
        """
        normals, gradients = self._normals(rows), self._gradients(rows).sum(axis=1)
        steps = np.linalg.solve(normals, gradients[..., None])[:, :_OWN, 0]
        return steps.clip(-2, 2), np.vecdot(steps, gradients[:, :_OWN]) / (normals[:, _OWN, _OWN] + 1e-12)

    def _correlations(self) -> Array:
        crossed, own = (
            np.vecdot(self.weights, self.products[..., _OWN]),
            self.weights @ self.grid.normals[:, _OWN, _OWN],
        )
        return crossed / np.sqrt(own * np.vecdot(self.weights, self.energies) + 1e-12)

    def _restricted(self) -> dict[str, tuple[Array, Array]]:
        """For each model, the best matrices and how much they add to the homography's misfit.

        The misfit is taken to be quadratic near its minimum.
        """
        maps, normals, radius = self.maps / self.maps[:, 2:, 2:], self._normals(slice(None)), self.grid.radius
        centre = np.linalg.inv(self.from_template)[:2, 2]
        local = (maps[:, :2, :2] - maps[:, :2, 2:] * maps[:, 2:, :2]) @ self.from_template[:2, :2]
        factors = similarity_of(local)
        linears = (
            np.broadcast_to(np.eye(2), local.shape),
            as_linear(factors / np.abs(factors)),
            as_linear(factors),
            local,
        )
        options = {"homography": (maps @ self.from_template, np.zeros(len(maps)))}
        for name, linear in zip(MODELS, linears, strict=False):
            nearest, free = np.tile(np.eye(3), (len(maps), 1, 1)), PARAMETERS[name]
            nearest[:, :2, :2], nearest[:, :2, 2] = linear, maps[:, :2, 2] - linear @ centre
            rest = np.linalg.solve(nearest @ np.linalg.inv(self.from_template), maps)
            (a, b, x), (c, d, y), (p, q, _) = rest.transpose(1, 2, 0)
            away = radius * np.column_stack([x, y, (c - b) / 2, (a + d) / 2 - 1, (a - d) / 2, (b + c) / 2, p, q])
            pull = (normals[:, :8, :8] @ away[..., None])[..., 0]
            steps = np.linalg.solve(normals[:, :free, :free], pull[:, :free, None])[..., 0]
            costs = (np.vecdot(away, pull) - np.vecdot(steps, pull[:, :free])) / (normals[:, _OWN, _OWN] + 1e-12)
            to_even = affine(1 / np.linalg.inv(self.from_template)[0, 0], 0) @ affine(1.0, -centre)  # square pixels
            options[name] = nearest @ np.linalg.inv(to_even) @ increments(steps / radius) @ to_even, costs.clip(0)
        return options

    def _anchor_places(self) -> Array:
        return self.grid.nodes.reshape(BLOCKS + 1, BLOCKS + 1, 2)[1::2, 1::2].reshape(-1, 2)

    def _anchors(self) -> Array:
        """(n, 16, 2) the scene position of the centre of each 2 x 2 group of blocks, if it could shift on its own."""

        def pooled(values: Array) -> Array:
            squares = values.reshape(len(values), ANCHORS, 2, ANCHORS, 2, *values.shape[2:]).sum(axis=(2, 4))
            return squares.reshape(len(values), ANCHORS**2, *values.shape[2:])

        normals = pooled(self.weights[..., None, None] * self.grid.normals[:, :2, :2])
        normals += (0.02 * np.trace(normals.mean(axis=1), axis1=1, axis2=2) + 1e-12)[:, None, None, None] * np.eye(2)
        shifts = np.linalg.solve(normals, pooled(self._gradients(slice(None))[..., :2])[..., None])[..., 0]
        return project(self.maps, self._anchor_places() - shifts / self.grid.radius)


def _weighted_quantile(values: Array, weights: Array, share: float) -> Array:
    """The weighted quantile of each row, as an (n, 1) array."""
    order = values.argsort(axis=1)
    totals = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    ranks = (totals >= share * totals[:, -1:]).argmax(axis=1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, ranks, 1), 1)
