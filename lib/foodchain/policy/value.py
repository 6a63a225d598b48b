"""The present value of a given policy, by simulation. Delay and noise are left out."""

import warnings
from contextlib import suppress

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import minimize_scalar

from foodchain.analysis.pontryagin import control_bounds, discount_rate, harvest_problem
from foodchain.errors import ComputationError, InputError, located, quoted
from foodchain.model.algebra import Array, Compiled
from foodchain.model.model import Model, State
from foodchain.model.parser import parse_number
from foodchain.simulation.coordinates import log_coordinates
from foodchain.simulation.ode import LSODA_IN_USE
from foodchain.simulation.orbits import starting_state


def present_value(
    model: Model, horizon: float, initial: State | None = None, control: ArrayLike | None = None
) -> float:
    """The discounted revenue up to `horizon`, with no value on what is left.

    `control` is one value, or a list of values held for equal times. By default it is the model's own.
    """
    given = model.parameters[harvest_problem(model).control] if control is None else control
    with located("control"):
        controls = np.array([parse_number(value) for value in np.atleast_1d(np.array(given, dtype=object))])
    if not controls.size:
        raise InputError("control is empty. Give one value, or a list of values held for equal times.")
    return follow(model.without_delay(), positive("horizon", horizon), starting_state(model, initial), controls)[0]


def positive(name: str, value: float) -> float:
    """An argument that must be a positive number."""
    with located(name):
        number = parse_number(value)
    if number <= 0:
        raise InputError(f"{name} is {number:g}. Give a positive number.")
    return number


def whole(name: str, value: int, lowest: int) -> int:
    """An argument that must be a whole number."""
    if not isinstance(value, int | np.integer) or value < lowest:
        raise InputError(f"{name} is {quoted(value)}. Give a whole number of at least {lowest}.")
    return int(value)


def rates_and_revenue(model: Model) -> list[sp.Expr]:
    """The rates, then the revenue, in the model's logarithmic coordinates."""
    system, coordinates = model.system, log_coordinates(model.system)
    signs = coordinates.constants[len(system.parameters) :]
    places = zip(system.states, coordinates.variables, signs, coordinates.logarithmic)
    change = {x: sign * sp.exp(u) if logarithmic else u for x, u, sign, logarithmic in places}
    revenue = harvest_problem(model).revenue.xreplace(change | dict(zip(system.parameters, coordinates.constants)))
    return [*coordinates.rates, revenue]


def follow(model: Model, horizon: float, start: Array, controls: Array, samples: int = 1) -> tuple[float, Array]:
    """The present value, and the logarithmic coordinates at the start and at `samples` times in each step."""
    coordinates, discount, name = log_coordinates(model.system), discount_rate(model), harvest_problem(model).control
    function = model.system.once(
        "rates and revenue", lambda: Compiled(rates_and_revenue(model), coordinates.variables, coordinates.constants)
    )
    (u, constants), index = coordinates.enter(model, start), list(model.parameters).index(name)

    def slope(point: Array, t: float) -> Array:
        if point[:-1][walled].min(initial=np.inf) < floor:  # beyond repair, and often about to blow up slowly
            raise ComputationError(f"a state leaves its domain with {name} = {constants[index]:.6g}.")
        rates = function(point[:-1], constants)
        rates[-1] *= np.exp(-discount * t)
        return rates

    sizes = np.where(coordinates.logarithmic, 1, coordinates.sizes(u, function(u, constants)[:-1], horizon))
    walled, floor = ~coordinates.logarithmic & (model.bounds[0] >= 0), -sizes.max()
    points, step = [np.append(u, 0)], horizon / len(controls)
    for k, constants[index] in enumerate(controls):
        times = step * (k + np.linspace(0, 1, samples + 1))
        with LSODA_IN_USE, warnings.catch_warnings(action="ignore", category=ODEintWarning), np.errstate(all="ignore"):
            error = 1e-11 * np.append(sizes, abs(points[-1][-1]) or abs(slope(points[-1], 0)[-1]) or 1e-6)
            run, report = odeint(slope, points[-1], times, rtol=1e-11, atol=error, mxstep=200_000, full_output=True)
        during = f"with {name} = {controls[k]:.6g}, before t = {times[-1]:.6g}"
        if "successful" not in report["message"] or not np.isfinite(run).all():
            raise ComputationError(f"the solution blows up or is undefined {during}.")
        x = coordinates.leave(run[:, :-1], start)
        if (outside := (np.abs(np.clip(x, *model.bounds) - x) > 1e-4 * sizes).any(axis=0)).any():
            raise ComputationError(f"{model.states[outside.argmax()]} leaves its domain {during}.")
        points.extend(run[1:])
    return float(points[-1][-1]), np.array(points)[:, :-1]


def best_constant(model: Model, horizon: float, start: Array) -> tuple[float, float]:
    """The constant control of highest present value and that value: the best of a grid, then refined."""
    name, (low, high) = harvest_problem(model).control, control_bounds(model)
    if not low < high:
        raise InputError(f"the bounds leave {name} no value to take. Widen them under [harvest].")
    current = float(np.clip(model.parameters[name], low, high))
    if np.isfinite(high - low):
        trials = np.linspace(low, high, 9)
    else:
        trials = np.clip(current + (abs(current) or 1) * np.outer([-1, 1], 4.0 ** np.arange(-1, 6)), low, high)
    values: dict[float, float] = {}

    def loss(control: float) -> float:
        with suppress(ComputationError):
            values[float(control)] = follow(model, horizon, start, np.array([control]), 50)[0]
        return -values.get(control, min(values.values(), default=0))

    grid = np.union1d(trials, current)
    for control in grid:
        loss(control)
    if not values:
        raise ComputationError(f"under every constant {name} tried, the solution blows up or leaves its domain.")
    for _ in range(12):  # beside a control that ruins the stock there is no smooth peak, so close in on a grid
        i = grid.tolist().index(max(values, key=values.__getitem__))
        around = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        if set(around) <= set(values):
            break
        grid = np.union1d(np.linspace(*around, 6), grid[i])
        for control in set(grid) - set(values):
            loss(control)
    minimize_scalar(loss, bounds=around, options={"xatol": 1e-6 * (around[1] - around[0])})
    return max(values.items(), key=lambda pair: pair[1])
