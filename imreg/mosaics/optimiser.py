"""Robust least squares on a graph of views. Each residual joins two views, so the normal equations are sparse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from imreg.arrays import Array, lengths
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.gauss_newton import cauchy_weights

STEP = 1e-6  # the step of the finite differences
ITERATIONS = 40
SETTLED = 1e-3  # iteration ends once a step lowers the cost by less than this fraction
# The damping is a fraction of the normal matrix's diagonal. It is eased after a step that lowers the cost, and
# stiffened after one that does not.
FIRST_DAMPING = 1e-7
LEAST_DAMPING = 1e-11
MOST_DAMPING = 1e3
EASING = 10
STIFFENING = 30

# Gives the residuals from three arrays: the (views, k) parameters to use for each residual's first view, those to use
# for its second view, and the parameters that all views share.
Residuals = Callable[[Array, Array, Array], Array]


class _Iterate(NamedTuple):
    values: Array
    own: Array
    shared: Array
    residuals: Array
    cost: float


@dataclass(frozen=True)
class ViewGraph:
    """(n, 2) residuals between the views `first` and `second`, each with a weight.

    The parameters should be of order one. `stiffness` is a prior that pulls them towards zero: it holds the weight of
    the square of each per-view parameter, and of each shared one.
    """

    residuals: Residuals
    first: Array
    second: Array
    weights: Array
    stiffness: tuple[Array, Array]

    def solved(self, own: Array, shared: Array, loss_scale: float) -> tuple[Array, Array]:
        """From these parameters to the best ones, by Levenberg-Marquardt under a Cauchy loss.

        No view need be held fixed: the damping keeps the steps out of the directions that the residuals leave open.
        """
        stiffness = np.append(np.tile(self.stiffness[0], len(own)), self.stiffness[1])

        def measured(values: Array) -> _Iterate:
            views = values[: own.size].reshape(own.shape)
            common = values[own.size :]
            residuals = self.residuals(views, views, common)
            losses = loss_scale**2 * np.log1p((lengths(residuals) / loss_scale) ** 2)
            return _Iterate(values, views, common, residuals, float(self.weights @ losses + stiffness @ values**2))

        state = measured(np.append(own, shared))
        damping = FIRST_DAMPING
        for _ in range(ITERATIONS):
            jacobian = self._jacobian(state.own, state.shared, state.residuals)
            robust = cauchy_weights(lengths(state.residuals) ** 2, loss_scale**2)
            weighted = jacobian.T * np.repeat(self.weights * robust, 2)
            normal = weighted @ jacobian + sparse.diags_array(stiffness)
            gradient = weighted @ state.residuals.ravel() + stiffness * state.values
            before = state
            while damping < MOST_DAMPING:
                damped = normal + sparse.diags_array(damping * normal.diagonal() + 1e-9)
                step = spsolve(damped.tocsc(), gradient)
                trial = unless_degenerate(measured)(state.values - step)  # a wild step may have no layout
                if trial is not None and trial.cost < state.cost:
                    state = trial
                    damping = max(damping / EASING, LEAST_DAMPING)
                    break
                damping *= STIFFENING
            if before.cost - state.cost <= SETTLED * state.cost:
                break
        return state.own, state.shared

    def _jacobian(self, own: Array, shared: Array, residuals: Array) -> sparse.csr_array:
        """By finite differences. A residual has one view on each side, so one evaluation serves all views at once."""
        size = own.shape[1]
        moved = [self.residuals(own + step, own, shared) for step in STEP * np.eye(size)]
        moved += [self.residuals(own, own + step, shared) for step in STEP * np.eye(size)]
        moved += [self.residuals(own, own, shared + step) for step in STEP * np.eye(len(shared))]
        columns = [views * size + column for views in (self.first, self.second) for column in range(size)]
        columns += [np.full(len(self.first), own.size + column) for column in range(len(shared))]
        slopes = (np.dstack(moved) - residuals[..., None]) / STEP
        indices = np.repeat(np.column_stack(columns), 2, axis=0)
        starts = np.arange(0, slopes.size + 1, len(columns))
        return sparse.csr_array((slopes.ravel(), indices.ravel(), starts), (residuals.size, own.size + len(shared)))
