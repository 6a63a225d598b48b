"""One deterministic orbit of any model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from foodchain.budgets import require_time
from foodchain.errors import ComputationError, InputError, quoted, unknown, warn
from foodchain.model.algebra import Array
from foodchain.model.model import Model, State
from foodchain.model.spelling import known_name
from foodchain.progress import progress
from foodchain.simulation.coordinates import log_coordinates, nonnegative_states
from foodchain.simulation.delay import by_steps
from foodchain.simulation.ode import LSODA_IN_USE, Run, Tell, by_heyoka, by_scipy, heyoka_can_integrate, suits_heyoka
from foodchain.simulation.stiffness import Gauge
from foodchain.tables import Table, Tabular

_METHODS = ("auto", "compiled", "heyoka", "scipy")


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Tabular):
    """States at the times `t`, one row each; orbit["x"] is a column. After a blow-up they stop at its time."""

    t: Array
    values: Array
    model: Model = field(compare=False)
    method: str = ""
    blow_up: float | None = None

    def __getitem__(self, state: str) -> Array:
        return self.values[:, self.model.states.index(known_name("state", state, self.model.states))]

    @property
    def final(self) -> dict[str, float]:
        """The last state sampled."""
        return self.model.named(self.values[-1])

    def after(self, time: float) -> "Orbit":
        """The orbit without its transient."""
        late = self.t >= min(time, self.t[-1])
        return Orbit(self.t[late], self.values[late], self.model, self.method, self.blow_up)

    def table(self) -> Table:
        rows = [(name, v[0], v[-1], v.min(), v.max()) for name, v in zip(self.model.states, self.values.T)]
        note = f"The solution blows up at t = {self.blow_up:.5g}." if self.blow_up is not None else ""
        columns = ("state", f"t = {self.t[0]:g}", f"t = {self.t[-1]:g}", "least sample", "greatest sample")
        return Table(columns, rows, note, digits=4)


def simulate(
    model: Model,
    t: float | ArrayLike,
    initial: State | None = None,
    *,
    samples: int = 2001,
    tolerance: float = 1e-10,
    method: str = "auto",
) -> Orbit:
    """The orbit without noise, up to time `t` or at the times `t`. `initial` is also the constant history.

    `tolerance` bounds the error of each step. Without delay, `method` can force "heyoka" or "scipy".
    "compiled" uses Numba where heyoka cannot be used: seconds to compile, which long or many runs repay.
    """
    times, start = sample_times(t, samples), starting_state(model, initial)
    check_tolerance(tolerance)
    delayed = bool(model.delays.any())
    working = model if delayed else model.without_delay()
    _check_method(working, method)
    coordinates, populations = log_coordinates(working.system), nonnegative_states(model)
    u, constants = coordinates.enter(model, start)
    grid = np.union1d(0.0, times)
    with progress(grid[-1], "orbit") as bar:

        def tell(time: float) -> None:
            require_time()
            bar.update(time - bar.n)

        runs = _attempts(working, method, u, constants, grid, tolerance, tell)
        used, run = next((name, run) for name, run in runs if run)
    values = np.vstack([start, coordinates.leave(run[0][1:], start)])
    blow_up = None
    values = values[np.logical_and.accumulate(np.isfinite(values).all(axis=1))]
    if len(values) < len(grid):
        blow_up = _blow_up_time(model, start, run[1], coordinates.leave(run[2], start), grid[len(values) - 1])
    if blow_up is not None:
        warn(f"The solution blows up at t = {blow_up:.6g}.")
    _clear_negative_error(model, values, populations, tolerance)
    first = min(len(grid) - len(times), len(values) - 1)
    return Orbit(grid[first : len(values)], values[first:], model, used, blow_up)


def _attempts(
    model: Model, method: str, u: Array, constants: Array, times: Array, tolerance: float, tell: Tell
) -> Iterator[tuple[str, Run | None]]:
    """The integrators in the order tried. Each but the last may decline, as for a stiff problem."""
    job, delayed = (u, constants, times, tolerance, tell), bool(model.system.delays)

    def lsoda(most_steps: float) -> tuple[str, Run | None]:
        with LSODA_IN_USE:
            return "scipy", by_scipy(model.system, *job, most_steps)

    # A job that LSODA ends within so many steps need not wait for the compiler.
    if method != "scipy":
        if not delayed and suits_heyoka(model):
            gauge = None if method == "heyoka" else Gauge(model, constants, times[-1])
            yield "heyoka", by_heyoka(model.system, *job, gauge)
        else:
            if not delayed and method != "compiled":
                yield lsoda(30_000)
            yield "dormand-prince", by_steps(model, *job)
        if not delayed:
            yield lsoda(4_000)
        yield "radau", by_steps(model, *job, stiff=True)
    yield lsoda(np.inf)


def sample_times(t: float | ArrayLike, samples: int) -> Array:
    """The times asked for: those given, or `samples` of them from 0 to t."""
    try:
        times = np.asarray(t, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not 2 <= samples <= 1e8:
        raise InputError(f"samples is {samples}. Ask for 2 to 100 million.")
    if times.ndim == 0 and np.isfinite(times):
        times = np.linspace(0, times, int(samples))
    usable = times.ndim == 1 and times.size and np.isfinite(times).all() and (np.diff(times) > 0).all()
    if not usable or times[0] < 0 or times[-1] <= 0:
        raise InputError(f"t is {quoted(t)}. Give a positive end time, or rising times from 0 on.")
    return times


def check_tolerance(tolerance: float) -> None:
    """Refuse a tolerance that no integrator can keep, or that would make its result meaningless."""
    if not (isinstance(tolerance, Real) and 1e-15 <= tolerance <= 1e-2):
        raise InputError(f"the tolerance is {quoted(tolerance)}. Give one from 1e-15 to 1e-2.")


def starting_state(model: Model, initial: State | None) -> Array:
    """The start as a vector, checked against the domain and the equations."""
    start, (low, high) = model.vector(initial), model.bounds
    for i in np.flatnonzero((start < low) | (start > high)):
        raise InputError(
            f"{model.states[i]} starts at {start[i]:g}, outside its domain [{low[i]:g}, {high[i]:g}]. "
            "Change the start, or widen [domain]."
        )
    for i in np.flatnonzero(~np.isfinite(model.system.rates(start, model.values))):
        raise InputError(
            f"the equation of {model.states[i]} is undefined at the start. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
    return start


def _check_method(model: Model, method: str) -> None:
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if method in ("heyoka", "scipy") and model.system.delays:
        raise InputError(f'{method} cannot integrate a delay. Leave method="auto".')
    if method == "heyoka" and not heyoka_can_integrate(model.system):
        raise InputError('heyoka is not available, or the model uses abs, min, max or a root. Use method="scipy".')


def _blow_up_time(model: Model, start: Array, time: float, last: Array, sampled: float) -> float:
    """The time at which the steps collapsed, if a state running away is why."""
    last, huge = np.clip(last, -1e100, 1e100), np.abs(last) > 1e100
    with np.errstate(all="ignore"):
        rates = model.system.rates(last, model.values)
        fast = (np.abs(last) > np.abs(start)) & ~(rates / last * time < 1e6)
        # Beyond a pole the rate falls or turns; beyond a runaway state it is greater still.
        further = model.system.rates(np.where(fast, 1.5 * last, last), model.values)
        running = fast & ((further / rates >= 1) | np.isinf(further) | huge)
    if huge.any() and not running.any():
        raise ComputationError(
            f"{model.states[huge.argmax()]} outgrows the largest number after t = {sampled:.6g}, "
            "too slowly to show a blow-up in finite time. Stop earlier."
        )
    if not running.any():
        raise ComputationError(
            f"the integration cannot pass t = {time:.6g}, at {model.named(last)}: the equations are "
            "singular or undefined there. Stop earlier, or mend them."
        )
    return float(time)


def _clear_negative_error(model: Model, values: Array, populations: Array, tolerance: float) -> None:
    """Round a population's tiny negative error to zero. Anything larger is left, with a warning."""
    error = 1e3 * tolerance * np.maximum(np.abs(values).max(axis=0), 1)
    values[populations & (values < 0) & (values > -error)] = 0
    for i in np.flatnonzero((model.bounds[0] == 0) & (values < -error).any(axis=0)):
        name = model.states[i]
        message = f"{name} turns negative, outside its domain. If it may, say so under [domain]."
        warn(message, 3)
