"""Orbits by the compiled steppers, explicit and implicit, from a constant history if there are delays."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.integrate import RK45

from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.simulation.coordinates import log_coordinates, nonnegative_states
from foodchain.simulation.kernels import delay_kernel, stiff_kernel
from foodchain.simulation.ode import Run, Tell
from foodchain.simulation.stiffness import Gauge


def lag_table(model: Model) -> tuple[Array, Array]:
    """The delay and the state of each lagged term."""
    terms = np.array(list(model.system.lagged_terms.values()), dtype=np.int64).reshape(-1, 2)
    return model.delays[terms[:, 0]], terms[:, 1].copy()


def by_steps(
    model: Model, u: Array, constants: Array, times: Array, tolerance: float, tell: Tell, stiff: bool = False
) -> Run | None:
    """The orbit sampled at `times`. The error of populations is relative, however small they get.

    None if the explicit stepper finds the model stiff, or if it has no delay and stops early, which SciPy locates.
    """
    kernel, n, (lags, sources) = (stiff_kernel if stiff else delay_kernel)(model.system), len(u), lag_table(model)
    populations = nonnegative_states(model)
    coordinates = log_coordinates(model.system)
    floors = np.where(coordinates.logarithmic, -1.0, np.where(populations & ~coordinates.exhaustible, 0.0, 1e-3))
    peak = coordinates.sizes(u, model.system.rates(coordinates.leave(u, constants[-n:]), model.values), times[-1])
    starts, pieces = np.zeros(4096), np.zeros((4096, n, 5))
    starts[0], pieces[0, :, 0] = -lags.max(initial=0), u  # the history is the first piece
    clock, counts, u = np.array([0.0, 1e-6 * times[-1]]), np.array([1, 0, 0]), u.copy()
    samples, cursors = np.empty((len(times), n)), np.zeros(len(lags), dtype=np.int64)
    problem = (times, _breaks(lags, times[-1]), constants, lags, sources, floors)
    advance, rest = kernel.advance, [tolerance, RK45.E, RK45.P, np.zeros((7, n)), np.zeros(n + len(lags)), np.zeros(n)]
    if stiff:  # its estimate is of order 3 and its steps of order 5, so a looser tolerance gives the same error
        scratch = map(np.zeros, [(5, n), (n + len(lags),), (n * (n + len(lags)),), (3 * n, 3 * n)])
        advance = kernel.advance_stiffly
        rest = [tolerance**0.85, *scratch, np.zeros(3 * n, dtype=np.int64), np.zeros(3 * n), np.zeros(3 * n)]
    gauge, stored = Gauge(model, constants, times[-1]), 1
    while True:
        status = advance(clock, counts, u, peak, starts, pieces, cursors, samples, *problem, *rest)
        steps, stored = counts[0] - stored, counts[0]
        if status == kernel.STALLED and not len(lags):
            return None
        if not stiff and status != kernel.STALLED and steps and gauge.is_stiff(clock[0], u, steps):
            return None
        if status in (kernel.FINISHED, kernel.STALLED):
            return samples[: counts[1]], float(clock[0]), u
        tell(clock[0])
        if status == kernel.FULL:  # forget what no delay reaches, so that memory does not grow with time
            first = max(int(np.searchsorted(starts, clock[0] - lags.max(initial=0))) - 1, 0)
            stored -= first
            counts[0], cursors[:] = counts[0] - first, 0
            room = max(4096, counts[0])
            starts = np.append(starts[first:], np.zeros(room))
            pieces = np.concatenate([pieces[first:], np.zeros((room, n, 5))])


def _breaks(lags: Array, end: float) -> Array:
    """Sums of up to five delays: there the kink at t = 0 returns in a derivative that the method feels."""
    distinct = np.unique(lags[lags > 0])
    depth = 5 if len(distinct) < 8 else 2
    sums = np.unique([sum(c) for k in range(1, depth + 1) for c in combinations_with_replacement(distinct, k)])
    sums = np.append(sums[sums < end], end)
    return sums[np.append(np.diff(sums) > 1e-12 * sums[1:], True)]
