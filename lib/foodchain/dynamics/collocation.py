"""Periodic orbits as a boundary-value problem, by Radau collocation on an adaptive mesh.

Radau rather than Gauss points, because they damp a fast decaying direction on a long interval as the flow
does. The linearised intervals then give the Floquet multipliers even of very long cycles.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import sympy as sp
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from foodchain.dynamics.floquet import multipliers
from foodchain.dynamics.loops import DEGREE, SLOPES, WEIGHTS, Loop, node_phases
from foodchain.model.algebra import Array, Compiled, jacobian
from foodchain.model.model import Model
from foodchain.simulation.coordinates import log_coordinates

MOST_INTERVALS = 2_000
_LARGEST_DENSE = 130  # unknowns, up to which a sparse solver's overhead outweighs it
_TOLERANCE = 3e-7  # on the defect, which overstates the error some hundred times


class Problem:
    """u' = period · f(u, its past, parameters) for the states present in `reference`, in logarithms where possible.

    `ranges` has the width of each varied parameter's range. With none, a loop still has one that does nothing.
    """

    def __init__(self, model: Model, ranges: dict[str, float], reference: Array) -> None:
        system, self.coordinates = model.system, log_coordinates(model.system)
        self.model, self.names, self.reference = model, tuple(ranges), reference
        self.parameter, self.spreads = next(iter(ranges), None), np.array([*ranges.values()] or [1.0])
        self.present = ~(self.coordinates.logarithmic & (reference == 0))
        self.logarithmic, self.spread = self.coordinates.logarithmic[self.present], float(self.spreads[0])
        self.floor, self._constants = np.abs(reference[self.present]), self.coordinates.enter(model, reference)[1]
        self._indices, c = list(map(list(model.parameters).index, ranges)), self.coordinates
        live = np.append(self.present, self.present[c.sources])
        self.sources = (np.cumsum(self.present) - 1)[c.sources[live[len(reference) :]]]

        def derive() -> list[Compiled]:
            absent = {u: 0 for u, here in zip(c.variables, live) if not here}
            variables, rates = [u for u in c.variables if u not in absent], [rate.subs(absent) for rate in c.rates]
            varied = [c.constants[i] for i in self._indices] or [sp.Dummy()]
            kept = list(compress(rates, self.present))
            rows = [[rate, *row] for rate, row in zip(kept, jacobian(kept, [*variables, *varied]))]
            lags = [system.delays[k].xreplace(c.change) for k, _ in compress(c.lagged, live[len(reference) :])]
            lags = [[lag, *row] for lag, row in zip(lags, jacobian(lags, varied))]
            growth = [
                rate.xreplace(c.change).subs(absent)
                for rate in compress(system.per_capita, ~self.present)
                if rate is not None
            ]
            return [
                Compiled(entries, of, c.constants)
                for entries, of in ((rows, variables), (lags, ()), (growth, variables))
            ]

        self._rows, self._lags, self._growth = system.once(("cycle", self.names, self.present.tobytes()), derive)

    def at(self, loop: Loop) -> Model:
        """The model at a loop's parameters."""
        return self.model.with_parameters(dict(zip(self.names, loop.values)))

    def _with(self, values: Array) -> Array:
        constants = self._constants.copy()
        constants[self._indices] = values[: len(self._indices)]
        return constants

    def lags(self, values: Array) -> tuple[Array, Array]:
        """The delay of each lagged term, and its derivatives by the parameters."""
        rows = self._lags(np.zeros(0), self._with(values))
        return rows[:, 0], rows[:, 1:]

    def _points(self, loop: Loop) -> Array:
        """The states and the lagged terms at each node."""
        if not len(self.sources):
            return loop.u
        lags, phases = self.lags(loop.values)[0] / loop.period, node_phases(loop.mesh)
        return np.concatenate([loop.u, *(loop(phases - lag)[..., [i]] for lag, i in zip(lags, self.sources))], axis=-1)

    def rows(self, loop: Loop) -> Array:
        """For each node and equation: the rate, and its derivatives by states, lagged terms and parameters."""
        return self._rows(self._points(loop), self._with(loop.values))

    def growth(self, loop: Loop) -> Array:
        """At each node, the growth rate per head of each absent population."""
        return self._growth(self._points(loop), self._with(loop.values))

    def enter(self, x: Array) -> Array:
        """States as coordinates."""
        x = x[..., self.present]
        return np.where(self.logarithmic, np.log(np.maximum(np.abs(x), 1e-300)), x)

    def states(self, u: Array) -> Array:
        """Coordinates as states."""
        whole = np.zeros((*u.shape[:-1], len(self.present)))
        whole[..., self.present] = u
        return self.coordinates.leave(whole, self.reference)

    def at_least(self, sizes: Array) -> "Problem":
        """The same problem, in which no state's size falls below these.

        A state that is zero at a Hopf point has no size of its own, and one that shrank with the cycle would hide
        that the cycle shrinks.
        """
        problem = copy(self)
        problem.floor = np.maximum(self.floor, sizes)
        return problem

    def sizes(self, loop: Loop) -> Array:
        """What counts as a large change in each coordinate."""
        reach = np.abs(loop.u).max(axis=(0, 1))
        plain = np.maximum(reach, self.floor)
        plain = np.where(plain > 1e-9 * np.where(self.logarithmic, 0, plain).max(), plain, plain.max() or 1)
        return np.maximum(np.ptp(loop.u, axis=(0, 1)), np.where(self.logarithmic, 1, plain))

    def metric(self, loop: Loop) -> Array:
        """Weights for the entries of z, whose weighted sum of squares measures a step."""
        weights = np.diff(loop.mesh)[:, None, None] * WEIGHTS[:, None] / self.sizes(loop) ** 2
        return np.concatenate(
            [weights.ravel(), [1], np.clip(np.abs(loop.values), self.spreads / 10, self.spreads) ** -2]
        )


def entries_of(parts: Sequence[tuple[Array, Array, Any]]) -> tuple[Array, ...]:
    """The rows, columns and entries of a sparse matrix, from arrays of each that broadcast together."""
    shapes = [np.broadcast(*part).shape for part in parts]
    ends = np.cumsum([0, *map(math.prod, shapes)])
    flat = (*np.empty((2, ends[-1]), dtype=np.int32), np.empty(ends[-1]))
    for part, shape, start, end in zip(parts, shapes, ends, ends[1:]):
        for whole, array in zip(flat, part):
            whole[start:end].reshape(shape)[...] = array
    return flat


def factorised(parts: Sequence[tuple[Array, Array, Any]], size: int, order: str = "COLAMD") -> Callable[[Array], Array]:
    """A solver for that matrix."""
    i, j, entries = entries_of(parts)
    if size <= _LARGEST_DENSE:
        factors, pivots, singular = dgetrf(np.bincount(i * size + j, entries, size * size).reshape(size, size))
        if singular:
            raise np.linalg.LinAlgError("the matrix is singular")
        return lambda side: dgetrs(factors, pivots, side)[0]
    try:
        return splu(csc_array((entries, (i, j)), shape=(size, size)), permc_spec=order).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None


class Collocation:
    """The equations at a loop's nodes. A subclass solves Newton's, bordered by the phase and one row a parameter."""

    def __init__(self, problem: Problem, loop: Loop) -> None:
        n, rows, varied = loop.u.shape[-1], problem.rows(loop), len(loop.values)
        self.problem, self.loop, self.rates, self.slopes = problem, loop, rows[..., 0], rows[..., 1 : n + 1]
        self.by_lagged, self.durations = rows[..., n + 1 : -varied], loop.period * np.diff(loop.mesh)
        by_values = rows[..., -varied:]
        self.by_scalars = np.concatenate([rows[..., :1], np.where(np.isnan(by_values), 0, by_values)], axis=-1)
        self.velocity, self.sizes = SLOPES @ (loop.pieces - loop.pieces[:, :1]), problem.sizes(loop)

    def phase_row(self) -> Array:
        """A change across this row does not slide the loop along itself."""
        return np.append(self.velocity[:, 1:] * WEIGHTS[:, None] / self.sizes**2, 0 * self.loop.scalars)

    def solve(self, gaps: Array, residual: bool = True, forcing: Array | float = 0.0) -> Array:
        """The change in z with borders·change = gaps that removes the residual, or else keeps it.

        `forcing` acts at the end of each interval.
        """
        raise NotImplementedError

    def multipliers(self, sizes: Array) -> tuple[float, Array]:
        """The trivial multiplier, and the others by falling modulus."""
        raise NotImplementedError

    @cached_property
    def roughness(self) -> Array:
        """For each interval, how many it should be split into. Below 1, it is finer than needed."""
        loop, problem, sizes = self.loop, self.problem, self.sizes
        rates = np.roll(self.rates[:, -1], 1, axis=0) * self.durations[:, None]
        defect = np.abs(self.velocity[:, 0] - rates)
        swing = np.where(problem.logarithmic, 1, np.maximum(np.ptp(loop.u, axis=(0, 1)), 1e-3 * sizes))
        # Beside a saddle the direction of the flow must be right too, however slow it is.
        speed = np.abs(self.rates / swing).max(axis=(1, 2))
        allowed = np.minimum(_TOLERANCE, 1e-4 * (speed + 1e-8 * speed.max()) * self.durations) + 1e-13
        error = (defect / swing).max(axis=1) / allowed
        # And each mode that survives a period must be resolved, for the sake of its multiplier.
        modes = np.linalg.eigvals(self.slopes[:, DEGREE // 2])
        pace = np.where(modes.real * loop.period > -30, np.abs(modes), 0).max(axis=1)
        return np.maximum(error ** (1 / (DEGREE + 1)), pace * self.durations / 2.5)

    def better_mesh(self) -> Array:
        """A mesh that spreads the error evenly, with room for the loop to change."""
        mesh = self.loop.mesh
        wanted = np.maximum.reduce([1.35 * self.roughness, 12 * np.diff(mesh), np.full(len(mesh) - 1, 0.5)])
        total = np.append(0, np.cumsum(np.minimum(wanted, 8)))
        return np.interp(np.linspace(0, total[-1], int(np.ceil(total[-1])) + 1), total, mesh)


class Condensed(Collocation):
    """Without delay, the inner nodes of each interval are eliminated first, which leaves its transition matrix."""

    def __init__(self, problem: Problem, loop: Loop, borders: Array) -> None:
        super().__init__(problem, loop)
        (count, _, n), m, reach = loop.u.shape, len(loop.scalars), self.durations[:, None, None, None]
        blocks = np.tile(SLOPES[1:, None, 1:, None] * np.eye(n)[:, None, :], (count, 1, 1, 1, 1))
        for j in range(DEGREE):
            blocks[:, j, :, j, :] -= reach[:, 0] * self.slopes[:, j]
        sides = np.empty((count, DEGREE, n, n + m + 1))
        sides[..., :n], sides[..., n:-1] = -SLOPES[1:, :1, None] * np.eye(n), reach * self.by_scalars
        sides[..., -1] = sides[..., n] - self.velocity[:, 1:]
        self._inner = np.linalg.solve(blocks.reshape(count, DEGREE * n, -1), sides.reshape(count, DEGREE * n, -1))
        self.transitions, rows = self._inner[:, -n:, :n], np.vstack([self.phase_row(), borders])
        felt = rows[:, :-m].reshape(m, count, -1).swapaxes(0, 1) @ self._inner
        self._totals, index, last = (
            felt[..., n:].sum(axis=0),
            np.arange(count * n).reshape(count, n),
            count * n + np.arange(m),
        )
        parts = [
            (index, (index + n) % index.size, -1.0),
            (index[:, :, None], index[:, None, :], self.transitions),
            (index[:, :, None], last, self._inner[:, -n:, n:-1]),
            (last[:, None], index[:, None, :], felt[..., :n]),
            (last[:, None], last, self._totals[:, :-1] + rows[:, -m:]),
        ]
        self._solver = factorised(parts, count * n + m)

    def solve(self, gaps: Array, residual: bool = True, forcing: Array | float = 0.0) -> Array:
        count, n = self.transitions.shape[:2]
        side = np.append(
            -self._inner[:, -n:, -1] * residual + forcing, np.append(0, gaps) - self._totals[:, -1] * residual
        )
        starts, scalars = np.split(self._solver(side), [count * n])
        nodes = (
            self._inner[..., :n] @ starts.reshape(count, n, 1)
            + self._inner[..., n:] @ np.append(scalars, residual)[:, None]
        )
        return np.append(nodes, scalars)

    def multipliers(self, sizes: Array) -> tuple[float, Array]:
        return multipliers(self.transitions * sizes / sizes[:, None], np.roll(self.rates[:, -1], 1, axis=0) / sizes)
