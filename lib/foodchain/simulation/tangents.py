"""The growth of small disturbances along an orbit."""

from collections.abc import Callable
from itertools import product

import numpy as np
import sympy as sp

from foodchain.compiler.kernels import Kernel
from foodchain.errors import ComputationError
from foodchain.model.algebra import Array, jacobian
from foodchain.model.model import Model
from foodchain.model.system import System
from foodchain.simulation.breaks import remembered
from foodchain.simulation.coordinates import Coordinates, log_coordinates
from foodchain.simulation.integration import EXPLICIT, Integration
from foodchain.simulation.tangent_stepper import TangentWork, carry

_TOLERANCE = 1e-8  # the error in a step, far below the exponents' statistical one
_MOST_STEPS = 1e9


def _with_tangents(system: System, count: int, past: tuple[int, ...]) -> Coordinates:
    """The system, then each tangent, then the integral of the divergence.

    Tangents are of the states themselves: in logarithms, a population that dies out would have no rate of decay.
    """
    own, n, slopes = (
        log_coordinates(system, False, past),
        len(system.states),
        jacobian(system.slotted, list(system.slots)),
    )
    tangents = [[sp.Dummy() for _ in system.slots] for _ in range(count)]
    rates = {v[i]: sp.Add(*(a * b for a, b in zip(slopes[i], v))) for v, i in product(tangents, range(n))}
    lagged = {
        term: (delay, n * (k + 1) + state)
        for k, v in enumerate(tangents)
        for term, (delay, state) in zip(v[n:], own.lagged)
    }
    return own.extended(rates | {sp.Dummy(): sp.Add(*(slopes[i][i] for i in range(n)))}, lagged)


def growth_along(model: Model, start: Array, times: Array, count: int, tell: Callable[[float], object]) -> Array:
    """At each time, the logarithm of the growth of `count` orthonormal tangents, and the divergence's integral."""
    n, past = len(start), remembered(model, start)
    coordinates = model.system.once(("tangents", count, past), lambda: _with_tangents(model.system, count, past))

    def watch(time: float) -> None:
        if w.taken > 1e6 and w.taken * times[-1] > _MOST_STEPS * time:
            raise ComputationError(
                f"the model is too stiff to follow its tangents for {times[-1]:g} time units. Shorten t."
            )
        tell(time)

    run = Integration(model, start, times[-1], _TOLERANCE, EXPLICIT, coordinates, watch)
    run.work = w = TangentWork(**vars(run.work), longest=model.delays.max(initial=0), growth=np.zeros(count))
    run.advance = Kernel(carry, run.sizes | {"SIZE": n, "TANGENTS": count, "rates": coordinates.rates_source})
    # Any tangents will do that favour no direction. With delay, each is a polynomial over the history.
    w.pieces[0, n:-1] = np.random.default_rng(0).normal(size=(n * count, 5)) / (w.longest or 1) ** np.arange(5)
    w.u[n:-1], w.floors[n:] = w.pieces[0, n:-1] @ w.longest ** np.arange(5), 1.0
    w.peak[-1], rows = np.inf, []
    for time in times:
        if not len(run.sample(np.array([time]))) or not np.isfinite(w.growth).all():
            raise ComputationError(
                f"the tangents cannot pass t = {w.t:.6g}: the orbit blows up, or the equations have no derivative."
            )
        rows.append([*w.growth, w.u[-1]])
        tell(time)
    return np.array(rows)
