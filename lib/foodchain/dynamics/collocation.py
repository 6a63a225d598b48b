"""Periodic orbits as a boundary-value problem, by Radau collocation on an adaptive mesh.

Radau rather than Gauss points, because they damp a fast decaying direction on a long interval as the flow
does. The linearised intervals then give the Floquet multipliers even of very long cycles.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from foodchain.budgets import require_time
from foodchain.model.algebra import Array, Compiled, jacobian
from foodchain.model.model import Model
from foodchain.simulation.coordinates import log_coordinates

DEGREE = 6
MOST_INTERVALS = 2_000
_TOLERANCE = 3e-7  # on the defect, which overstates the error some hundred times

NODES = np.append(0, (legendre.legroots([0] * (DEGREE - 1) + [-1, 1]) + 1) / 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * NODES - 1, DEGREE))
_SLOPES = 2 * legendre.legval(2 * NODES - 1, legendre.legder(_TO_SERIES)).T
_WEIGHTS = _TO_SERIES[0, 1:]


def node_phases(mesh: Array) -> Array:
    """The fraction of the period at each node, shape (intervals, DEGREE)."""
    return mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[1:]


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed piecewise polynomial over [0, 1]. `z` holds its node values, ln(period) and the parameter."""

    mesh: Array
    z: Array

    @cached_property
    def u(self) -> Array:
        """Node values, shape (intervals, DEGREE, states). An interval starts where the one before ends."""
        return self.z[:-2].reshape(len(self.mesh) - 1, DEGREE, -1)

    @cached_property
    def pieces(self) -> Array:
        """Node values with each interval's start in front."""
        return np.concatenate([np.roll(self.u[:, -1:], 1, axis=0), self.u], axis=1)

    @property
    def period(self) -> float:
        """The period."""
        return float(np.exp(self.z[-2]))

    @property
    def value(self) -> float:
        """The parameter."""
        return float(self.z[-1])

    def __call__(self, phases: Array) -> Array:
        phases = phases % 1
        k = np.clip(np.searchsorted(self.mesh, phases) - 1, 0, len(self.mesh) - 2)
        basis = legendre.legvander(2 * (phases - self.mesh[k]) / np.diff(self.mesh)[k] - 1, DEGREE) @ _TO_SERIES
        return (basis[..., None, :] @ self.pieces[k])[..., 0, :]

    def on(self, mesh: Array) -> "Loop":
        """The same loop on another mesh."""
        return Loop(mesh, np.append(self(node_phases(mesh)), self.z[-2:]))

    def twice(self) -> "Loop":
        """The loop run through two times."""
        mesh = np.append(self.mesh[:-1], 1 + self.mesh) / 2
        return Loop(mesh, np.concatenate([self.z[:-2], self.z[:-2], self.z[-2:] + [np.log(2), 0]]))

    def mean(self, values: Array) -> Array:
        """The average over the period of values at the nodes."""
        return np.einsum("k,j,kj...->...", np.diff(self.mesh), _WEIGHTS, values)

    def extrema(self) -> Array:
        """The least and the greatest value of each state, between the nodes too."""
        phases = (self.mesh[:-1, None] + np.diff(self.mesh)[:, None] * np.arange(16) / 16).ravel()
        samples, states = self(phases), np.arange(self.u.shape[-1])
        best = np.array([samples.argmin(axis=0), samples.argmax(axis=0)])
        centre, reach = phases[best], np.diff(self.mesh)[best // 16] / 8
        for _ in range(3):
            trials = centre[..., None] + reach[..., None] * np.linspace(-1, 1, 21)
            heights = self(trials)[:, states, :, states].swapaxes(0, 1) * np.array([-1, 1])[:, None, None]
            centre, reach = np.take_along_axis(trials, heights.argmax(axis=-1)[..., None], -1)[..., 0], reach / 10
        return heights.max(axis=-1) * np.array([[-1], [1]])


class Problem:
    """u' = period · f(u, parameter) for the states present in `reference`, in logarithms where possible."""

    def __init__(self, model: Model, parameter: str | None, reference: Array, spread: float = 1.0) -> None:
        system, self.coordinates = model.system, log_coordinates(model.system)
        self.model, self.parameter, self.reference, self.spread = model, parameter, reference, spread
        self.present = ~(self.coordinates.logarithmic & (reference == 0))
        self.logarithmic = self.coordinates.logarithmic[self.present]
        self.floor = np.abs(reference[self.present])
        self._index = list(model.parameters).index(parameter) if parameter else None
        self._constants = self.coordinates.enter(model, reference)[1]

        def derive() -> Compiled:
            c, kept = self.coordinates, np.flatnonzero(self.present)
            absent = {c.variables[i]: 0 for i in np.flatnonzero(~self.present)}
            variables, rates = [c.variables[i] for i in kept], [c.rates[i].subs(absent) for i in kept]
            slopes = jacobian(rates, [*variables, c.constants[self._index or 0]])
            rows = [[rate, *row[:-1], row[-1] if parameter else 0] for rate, row in zip(rates, slopes)]
            return Compiled(rows, variables, c.constants)

        self._rows = system.once(("cycle", parameter, self.present.tobytes()), derive)

    def rows(self, u: Array, value: float) -> Array:
        """For each equation: the rate, its gradient, and its derivative by the parameter."""
        constants = self._constants.copy()
        if self._index is not None:
            constants[self._index] = value
        return self._rows(u, constants)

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
        weights = np.diff(loop.mesh)[:, None, None] * _WEIGHTS[:, None] / self.sizes(loop) ** 2
        return np.append(weights, [1, min(self.spread, max(abs(loop.value), self.spread / 10)) ** -2])


class Linearised:
    """Newton's equations at a loop, bordered by a phase condition and by one more `row`.

    The inner nodes of each interval are eliminated first, which leaves its transition matrix.
    """

    def __init__(self, problem: Problem, loop: Loop, row: Array) -> None:
        (count, _, n), rows = loop.u.shape, problem.rows(loop.u, loop.value)
        self.problem, self.loop, self.rates, self.slopes = problem, loop, rows[..., 0], rows[..., 1:-1]
        self.durations = loop.period * np.diff(loop.mesh)
        rows = rows * self.durations[:, None, None, None]
        self.velocity = _SLOPES @ (loop.pieces - loop.pieces[:, :1])
        blocks = np.tile(_SLOPES[1:, None, 1:, None] * np.eye(n)[:, None, :], (count, 1, 1, 1, 1))
        for j in range(DEGREE):
            blocks[:, j, :, j, :] -= rows[:, j, :, 1:-1]
        sides = np.empty((count, DEGREE, n, n + 3))
        sides[..., :n] = -_SLOPES[1:, :1, None] * np.eye(n)
        sides[..., n], sides[..., n + 1] = rows[..., 0], np.nan_to_num(rows[..., -1])
        sides[..., n + 2] = rows[..., 0] - self.velocity[:, 1:]
        self._inner = np.linalg.solve(blocks.reshape(count, DEGREE * n, -1), sides.reshape(count, DEGREE * n, -1))
        self.transitions = self._inner[:, -n:, :n]
        phase = self.velocity[:, 1:] * _WEIGHTS[:, None] / problem.sizes(loop) ** 2
        borders = np.stack([phase.reshape(count, -1), row[:-2].reshape(count, -1)], axis=1) @ self._inner
        self._totals = borders[..., n:].sum(axis=0) + [[0, 0, 0], [*row[-2:], 0]]
        self._factors = splu(self._matrix(borders[..., :n]), permc_spec="COLAMD")

    def _matrix(self, borders: Array) -> csc_array:
        count, n = self.transitions.shape[:2]
        index, last = np.arange(count * n).reshape(count, n), count * n + np.arange(2)
        parts = [
            (index, np.roll(index, -1, axis=0), -np.ones(index.shape)),
            (index[:, :, None], index[:, None, :], self.transitions),
            (index[:, :, None], last, self._inner[:, -n:, n:-1]),
            (last[:, None], index[:, None, :], borders),
            (last[:, None], last, self._totals[:, :2]),
        ]
        i, j, entries = (
            np.concatenate([a.ravel() for a in group]) for group in zip(*(np.broadcast_arrays(*p) for p in parts))
        )
        return csc_array((entries, (i, j)), shape=(count * n + 2,) * 2)

    def solve(self, gap: float, residual: bool = True, forcing: Array | float = 0.0) -> Array:
        """The change in z with row·change = gap that removes the residual, or else keeps it."""
        count, n = self.transitions.shape[:2]
        side = np.append(-self._inner[:, -n:, -1] * residual + forcing, [0, gap] - self._totals[:, 2] * residual)
        solution = self._factors.solve(side)
        known = np.column_stack([solution[:-2].reshape(count, n), np.tile([*solution[-2:], residual], (count, 1))])
        return np.append(self._inner @ known[..., None], solution[-2:])

    @cached_property
    def roughness(self) -> Array:
        """For each interval, how many it should be split into. Below 1, it is finer than needed."""
        loop, problem, sizes = self.loop, self.problem, self.problem.sizes(self.loop)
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


def converged(problem: Problem, guess: Loop, heading: Loop) -> tuple[Loop, Linearised] | None:
    """The periodic orbit in the plane through `guess` across `heading`, on a mesh fine enough, or None."""
    for _ in range(8):
        metric = problem.metric(guess)
        row, loop, last = metric * heading.z, guess, np.inf
        for iteration in range(9):
            require_time()
            try:
                with np.errstate(all="ignore"):
                    linear = Linearised(problem, loop, row)
                    change = linear.solve(row @ (guess.z - loop.z))
                    size = np.sqrt(metric @ change**2)
            except (np.linalg.LinAlgError, RuntimeError):  # singular, or not finite
                return None
            if not size < (2 if iteration < 2 else last) or iteration == 8:
                return None
            loop, last = Loop(loop.mesh, loop.z + change), size
            if size < 2e-10:
                break
        if linear.roughness.max() < 1.25:
            return loop, linear
        mesh = linear.better_mesh()
        if len(mesh) > MOST_INTERVALS:
            break
        guess, heading = loop.on(mesh), heading.on(mesh)
    return None
