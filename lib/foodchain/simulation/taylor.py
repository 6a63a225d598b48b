"""Steps by heyoka's Taylor method, where it is installed."""

import copy
import os
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import sympy as sp

from foodchain.model.model import Model
from foodchain.model.switches import JUMPS, TIME
from foodchain.model.system import System
from foodchain.simulation.coordinates import log_coordinates
from foodchain.simulation.workspace import FINISHED, PAUSED, STALLED, Work

_UNEVEN = 1e3
_IS_INSTALLED = find_spec("heyoka") is not None


def heyoka_can_integrate(system: System) -> bool:
    """Whether heyoka is installed, not switched off, and the equations are smooth enough for it."""
    if not _IS_INSTALLED or os.environ.get("FOODCHAIN_NO_HEYOKA"):
        return False
    return system.once("smooth", lambda: not sp.Tuple(*log_coordinates(system).rates).has(sp.Piecewise, TIME, *JUMPS))


def suits_heyoka(model: Model) -> bool:
    """Whether heyoka can integrate the model, and can be trusted to."""
    return heyoka_can_integrate(model.system) and not _has_roots(model)


def _has_roots(model: Model) -> bool:
    """Whether a power such as sqrt(x) can reach zero, where a Taylor series runs on with the wrong sign."""
    states, powers = model.system.states, sp.Tuple(*model.system.equations).atoms(sp.Pow)
    exponents = [p.exp for p in powers if p.base.has(*states) and not (p.base.is_positive or p.exp.is_Integer)]
    return any(exponent.has(*states) or 0 < model.evaluate(exponent) < 1 for exponent in exponents)


def _equations(system: System) -> list[tuple[Any, Any]]:
    """The system in logarithmic coordinates as heyoka's (variable, rate) pairs, with runtime constants.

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

    pairs = [(u, convert(rate)) for u, rate in zip(variables, coordinates.rates)]
    paces = (8 * rate / (u * u + 64) for (u, rate), is_log in zip(pairs, coordinates.logarithmic) if is_log)
    return [*pairs, (heyoka.expression("pace"), sum(paces, heyoka.expression(0.0)))]


def taylor_stepper(system: System, tolerance: float, wary: bool, populations: tuple[int, ...]) -> Callable[[Work], int]:
    """A function that steps on as the kernels do, for one orbit.

    heyoka holds every state's error to the size of the largest, or to 1. So if `wary`, it stalls rather than accept a
    stretch in which one state is far smaller than that, or in which one of the `populations` without a logarithm
    dips that low for a moment.
    """
    import heyoka

    watched = list(populations) if wary else []

    def build() -> Any:
        heyoka.set_logger_level_critical()  # it logs to standard output, as when its cache folder is unusable
        pairs, level = _equations(system), heyoka.par[len(log_coordinates(system).constants)]
        dips = [heyoka.t_event(pairs[i][0] - level) for i in watched]
        size = len(pairs)
        return heyoka.taylor_adaptive(pairs, np.zeros(size), tol=tolerance, compact_mode=size > 7, t_events=dips)

    own = cache(lambda: copy.copy(system.once(("heyoka", tolerance, *watched), build)))  # a low start needs none

    def advance(w: Work) -> int:
        level, steps = max(np.abs(w.u).max(), 1) / _UNEVEN, w.pause - w.taken
        if (w.u[watched] <= level).any():
            return STALLED
        integrator = own()
        integrator.time, integrator.pars[:] = w.t, np.append(w.constants, level)[: len(integrator.pars)]
        integrator.state[:] = *w.u, 0.0
        outcome, *_, reached = integrator.propagate_grid(np.append(w.t, w.times[w.filled :]), max_steps=steps)
        done = w.filled + len(reached) - 1 == len(w.times)
        if not done and (outcome != heyoka.taylor_outcome.step_limit or not integrator.time > w.t):
            if steps == 1 or -len(watched) <= int(outcome) < 0:  # the latter are the dips
                return STALLED
            w.pause = w.taken + steps // 2  # a failure leaves no state, so get as near to it as can be
            return advance(w)
        largest = np.abs(np.vstack([reached, integrator.state])[:, :-1]).max(axis=0)
        sizes = np.where(w.floors < 0, 1, largest)
        if wary and max(largest.max(), 1) / _UNEVEN > sizes[sizes > 0].min(initial=np.inf):
            return STALLED
        w.samples[w.filled :][: len(reached) - 1], w.u[:] = reached[1:, :-1], integrator.state[:-1]
        w.t, w.filled, w.taken = integrator.time, w.filled + len(reached) - 1, w.pause
        return FINISHED if done else PAUSED

    return advance
