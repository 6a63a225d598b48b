"""A model's periodic orbits as a boundary-value problem."""

from copy import copy
from itertools import compress
from typing import Self

import numpy as np
import sympy as sp

from foodchain.dynamics.loops import WEIGHTS, Loop, node_phases
from foodchain.errors import ComputationError
from foodchain.model.algebra import Array, jacobian
from foodchain.model.formulas import Compiled
from foodchain.model.model import Model
from foodchain.model.switches import TIME
from foodchain.simulation.coordinates import log_coordinates
from foodchain.tolerances import NEGLIGIBLE, TINY

_MOST_STATES = 40


def no_collocation(model: Model) -> str:
    """Why a model's cycles can only be simulated, if that is so."""
    if model.system.has_jumps:
        return "a rate jumps with the state, which collocation cannot follow."
    return f"collocation takes at most {_MOST_STATES} states." * (len(model.states) > _MOST_STATES)


class Problem:
    """u' = period · f(u, its past, parameters) for the states present in `reference`, in logarithms where possible.

    `ranges` has the width of each varied parameter's range. With none, a loop still has one that does nothing.
    """

    is_forced = False

    def __init__(self, model: Model, ranges: dict[str, float], reference: Array) -> None:
        if obstacle := no_collocation(model):
            raise ComputationError(obstacle)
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
            rows = [
                [rate, *row] for rate, row in zip(kept, jacobian(kept, [*variables, *varied, *[TIME] * self.is_forced]))
            ]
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

    def again(self, ranges: dict[str, float], reference: Array, loop: Loop) -> Self:
        """A problem of this kind with other ranges or states present, for orbits near this loop."""
        return type(self)(self.at(loop), ranges, reference)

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
        lagged = (loop(phases)[..., [i]] for phases, i in zip(self.earlier(loop), self.sources))
        return np.concatenate([loop.u, *lagged], axis=-1)

    def earlier(self, loop: Loop) -> Array:
        """For each lagged term and node, the phase that is read. It is negative in earlier turns."""
        return node_phases(loop.mesh) - self.lags(loop.values)[0][:, None, None] / loop.period

    def moves_of_earlier(self, loop: Loop) -> Array:
        """Its derivatives by the loop's scalars."""
        lags, stretches = self.lags(loop.values)
        return np.column_stack([lags, -stretches])[:, None, None] / loop.period

    def _evaluated(self, function: Compiled, loop: Loop) -> Array:
        return function(self._points(loop), self._with(loop.values))

    def start_rates(self, loop: Loop, rates: Array) -> Array:
        """The rates at each interval's start, given those at the nodes."""
        return rates[loop.before, -1]

    def repeats(self, loop: Loop) -> int:
        """How many periods of the forcing a loop spans, or 0 if there is no forcing."""
        return 0

    def period(self, loop: Loop) -> float:
        """The period as it is reported."""
        return loop.period

    def knots(self, loop: Loop) -> Array:
        """The phases that every mesh must have."""
        return np.array([0.0, 1.0])

    def times(self, loop: Loop, phases: Array) -> Array:
        """The times at these phases."""
        return phases * loop.period

    def phases(self, loop: Loop, times: Array) -> Array:
        """The phases at these times."""
        return times / loop.period

    def integral(self, loop: Loop, values: Array) -> Array:
        """Over one period, of values at the nodes."""
        return np.einsum("k,j,kj...->...", self.durations(loop), WEIGHTS, values)

    def rows(self, loop: Loop) -> Array:
        """For each node and equation: the rate, and its derivatives by states, lagged terms and parameters."""
        rows = self._evaluated(self._rows, loop)
        by_values = rows[..., -len(loop.values) - self.is_forced :]  # and by time
        by_values[np.isnan(by_values)] = 0  # x**n log(x) at x = 0
        return rows

    def durations(self, loop: Loop) -> Array:
        """The time that each interval takes."""
        return loop.period * loop.widths

    def anchor(self, loop: Loop, velocity: Array, sizes: Array) -> tuple[Array, float]:
        """A row and its right side, which keep a change from sliding the loop along itself."""
        return np.concatenate([(velocity[:, 1:] * (WEIGHTS[:, None] / sizes**2)).ravel(), 0 * loop.scalars]), 0.0

    def growth(self, loop: Loop) -> Array:
        """At each node, the growth rate per head of each absent population."""
        return self._evaluated(self._growth, loop)

    def enter(self, x: Array) -> Array:
        """States as coordinates."""
        x = x[..., self.present]
        return np.where(self.logarithmic, np.log(np.maximum(np.abs(x), TINY)), x)

    def states(self, u: Array) -> Array:
        """Coordinates as states."""
        whole = np.zeros((*u.shape[:-1], len(self.present)))
        whole[..., self.present] = u
        return self.coordinates.leave(whole, self.reference)

    def at_least(self, sizes: Array) -> Self:
        """The same problem, in which no state's size falls below these.

        A state that is zero at a Hopf point has no size of its own, and one that shrank with the cycle would hide
        that the cycle shrinks.
        """
        problem = copy(self)
        problem.floor = np.maximum(self.floor, sizes)
        return problem

    def beyond(self, loop: Loop) -> Self:
        """The problem for the next orbit of this one's family."""
        return self.at_least(loop.reach / 2)

    def sizes(self, loop: Loop) -> Array:
        """What counts as a large change in each coordinate."""
        # In floats, as this is asked ten times a step and NumPy's overhead would outweigh the work.
        (lows, highs), logarithmic = loop.span.tolist(), self.logarithmic.tolist()
        plain = [max(-low, high, floor) for low, high, floor in zip(lows, highs, self.floor.tolist())]
        nothing = NEGLIGIBLE * max(size * (not log) for size, log in zip(plain, logarithmic))
        least = [1.0 if log else size if size > nothing else max(plain) or 1.0 for size, log in zip(plain, logarithmic)]
        return np.array([max(high - low, size) for low, high, size in zip(lows, highs, least)])

    def metric(self, loop: Loop) -> Array:
        """Weights for the entries of z, whose weighted sum of squares measures a step."""
        weights = loop.widths[:, None, None] * (WEIGHTS[:, None] / self.sizes(loop) ** 2)
        values = np.minimum(np.maximum(np.abs(loop.values), self.spreads / 10), self.spreads)
        return np.concatenate([weights.ravel(), [1], values**-2])
