"""Orbits of ordinary differential equations: by heyoka's Taylor method, or else by SciPy."""

import copy
import os
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from threading import RLock
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from foodchain.model.algebra import Array, Compiled
from foodchain.model.model import Model
from foodchain.model.system import System
from foodchain.simulation.coordinates import log_coordinates
from foodchain.simulation.stiffness import Gauge

# The samples reached, then the last time and point: these differ from the last sample if it stopped early.
Run = tuple[Array, float, Array]
# Called now and then with the time reached, to show progress.
Tell = Callable[[float], object]

_STRETCH = 20_000  # steps
LSODA_IN_USE = RLock()  # SciPy's keeps its state in globals


def heyoka_can_integrate(system: System) -> bool:
    """Whether heyoka is installed, not switched off, and the equations are smooth enough for it."""
    available = find_spec("heyoka") is not None and not os.environ.get("FOODCHAIN_NO_HEYOKA")
    return available and not sp.Tuple(*log_coordinates(system).rates).has(sp.Piecewise)


def suits_heyoka(model: Model) -> bool:
    """Whether heyoka can integrate the model, and can be trusted to."""
    return heyoka_can_integrate(model.system) and not _has_roots(model)


def _has_roots(model: Model) -> bool:
    """Whether a power such as sqrt(x) can reach zero, where a Taylor series runs on with the wrong sign."""
    states, powers = model.system.states, sp.Tuple(*model.system.equations).atoms(sp.Pow)
    exponents = [p.exp for p in powers if p.base.has(*states) and not (p.base.is_positive or p.exp.is_Integer)]
    return any(exponent.has(*states) or 0 < model.evaluate(exponent) < 1 for exponent in exponents)


def heyoka_equations(system: System, positive: bool = False) -> list[tuple[Any, Any]]:
    """The system in logarithmic coordinates as heyoka's (variable, rate) pairs, with runtime constants.

    If every start is `positive`, the signs drop out and the steps are cheaper.

    A last variable only holds the steps back. A rare population's logarithm rises in a straight line, and a Taylor
    series would follow it in one step far past the level at which it stops. The arctangent of that logarithm has a
    series that reaches only part of the way to zero.
    """
    import heyoka

    coordinates = log_coordinates(system)
    variables = [heyoka.expression(u.name) for u in coordinates.variables]
    names = dict(zip(coordinates.variables, variables))
    names |= {constant: heyoka.par[j] for j, constant in enumerate(coordinates.constants)}

    def convert(rate: sp.Expr) -> Any:
        # heyoka takes only fractions that a float holds exactly.
        inexact = [n for n in rate.atoms(sp.Rational, sp.Float) if not (n.is_Integer and abs(n) < 2**53)]
        return heyoka.from_sympy(rate.xreplace({n: sp.Float(float(n)) for n in inexact}), names)

    signs = dict.fromkeys(coordinates.constants[len(system.parameters) :] if positive else (), sp.S.One)
    pairs = [(u, convert(rate.xreplace(signs))) for u, rate in zip(variables, coordinates.rates)]
    paces = (8 * rate / (u * u + 64) for (u, rate), is_log in zip(pairs, coordinates.logarithmic) if is_log)
    return [*pairs, (heyoka.expression("pace"), sum(paces, heyoka.expression(0.0)))]


def by_heyoka(
    system: System, u: Array, constants: Array, times: Array, tolerance: float, tell: Tell, gauge: Gauge | None
) -> Run | None:
    """The orbit sampled at `times`, or None if the `gauge` finds it stiff or its Taylor series is undefined."""
    import heyoka

    def build() -> Any:
        return heyoka.taylor_adaptive(heyoka_equations(system), [*u, 0.0], tol=tolerance, compact_mode=len(u) > 6)

    integrator = copy.copy(system.once(("heyoka", tolerance), build))
    integrator.time, integrator.state[:-1], integrator.pars[:] = times[0], u, constants[: len(integrator.pars)]
    samples, filled = np.tile(u, (len(times), 1)), 1
    while True:  # in stretches, since compiled code does not hear an interrupt
        began = integrator.time
        outcome, *_, reached = integrator.propagate_grid(np.append(began, times[filled:]), max_steps=_STRETCH)
        samples[filled : filled + len(reached) - 1] = reached[1:, :-1]
        if (filled := filled + len(reached) - 1) == len(times):
            return samples, times[-1], samples[-1]
        if outcome != heyoka.taylor_outcome.step_limit or integrator.time == began:
            return None
        if gauge and gauge.is_stiff(integrator.time, integrator.state[:-1], _STRETCH):
            return None
        tell(integrator.time)


def by_scipy(
    system: System, u: Array, constants: Array, times: Array, tolerance: float, tell: Tell, most_steps: float = np.inf
) -> Run | None:
    """The orbit sampled at `times` by LSODA, which also finds where one ends. None if it needs too many steps."""
    coordinates = log_coordinates(system)
    rates = system.once("log rates", lambda: Compiled(coordinates.rates, coordinates.variables, coordinates.constants))
    relative = max(tolerance / 100, 3e-14)  # LSODA's error grows faster than a Taylor method's
    sizes = coordinates.sizes(u, rates(u, constants), times[-1])
    absolute = relative * np.where(coordinates.logarithmic, 1, 1e-6 * sizes)
    begin = partial(LSODA, lambda _, point: rates(point, constants), t_bound=times[-1], rtol=relative, atol=absolute)
    solver, began = begin(times[0], u), times[0]
    samples, filled, last, crawling = np.empty((len(times), len(u))), 1, (times[0], u), 0
    samples[0] = u
    while filled < len(times) and crawling < 200:
        if (most_steps := most_steps - 1) < 0:
            return None
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            if solver.status == "failed" or last[0] - began <= 1e-9 * began:
                break
            solver, began = begin(*last), last[0]  # LSODA accepts a step into the undefined: retry with short ones
            continue
        crawling = crawling + 1 if solver.t - last[0] <= 1e-13 * solver.t else 0
        last, reached = (solver.t, solver.y), np.searchsorted(times, solver.t, side="right")
        if reached > filled:
            samples[filled:reached] = solver.dense_output()(times[filled:reached]).T
            filled = int(reached)
        tell(solver.t)
    return samples[:filled], *last
