"""The ends of many orbits at once."""

import copy
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from foodchain.errors import ComputationError, InputError, quietly
from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.progress import cores, progress
from foodchain.simulation.coordinates import log_coordinates
from foodchain.simulation.ode import heyoka_equations, suits_heyoka
from foodchain.simulation.orbits import check_tolerance, sample_times, simulate, starting_state
from foodchain.simulation.stiffness import CHEAP

_CHUNK = 2048


def final_states(
    model: Model, starts: ArrayLike, t: float, *, tolerance: float = 1e-8, threads: int | None = None
) -> Array:
    """The state at time t from each row of `starts`: infinite after a blow-up, NaN if the integration failed."""
    points, t = np.asarray(starts, dtype=float), float(sample_times(t, 2)[-1])
    check_tolerance(tolerance)
    if threads is not None and not (isinstance(threads, int) and threads >= 0):
        raise InputError(f"threads is {threads!r}. Give a whole number, or leave it out to use every core.")
    if points.ndim != 2 or points.shape[1] != len(model.states) or not len(points):
        raise InputError(f"starts has the shape {points.shape}. Give one row of {len(model.states)} states an orbit.")
    for row in np.unique([points.argmin(axis=0), points.argmax(axis=0)]):
        starting_state(model, points[row])
    finals = np.full(points.shape, np.nan)
    with progress(len(points), "orbits") as bar:
        if not model.delays.any() and suits_heyoka(instant := model.without_delay()):
            positive = bool((points[:, log_coordinates(instant.system).logarithmic] > 0).all())
            integrator = _batch_integrator(instant, tolerance, positive)
            pool, firsts = ThreadPoolExecutor(threads or cores()), range(0, len(points), _CHUNK)
            interrupted = Event()
            try:
                chunks = pool.map(
                    lambda i: _in_batches(instant, integrator, points[i : i + _CHUNK], t, interrupted), firsts
                )
                for first, chunk in zip(firsts, chunks):
                    finals[first : first + _CHUNK] = chunk
                    bar.update(np.isfinite(chunk).all(axis=1).sum())
            finally:
                interrupted.set()
                pool.shutdown(cancel_futures=True)
        for i in np.flatnonzero(~np.isfinite(finals).all(axis=1)):
            finals[i] = _alone(model, points[i], t, tolerance)
            bar.update()
    return finals


def _alone(model: Model, start: Array, t: float, tolerance: float) -> Array | float:
    try:
        with quietly():
            orbit = simulate(model, t, start, samples=2, tolerance=tolerance, method="compiled")
    except (ComputationError, InputError):
        return np.nan
    return orbit.values[-1] if orbit.blow_up is None else np.inf


def _batch_integrator(model: Model, tolerance: float, positive: bool) -> Any:
    import heyoka

    def build() -> Any:
        state = np.zeros((len(model.states) + 1, max(heyoka.recommended_simd_size(), 4)))
        equations = heyoka_equations(model.system, positive)
        return heyoka.taylor_adaptive_batch(equations, state, tol=tolerance, compact_mode=len(state) > 7)

    return model.system.once(("heyoka batch", tolerance, positive), build)


def _in_batches(model: Model, compiled: Any, starts: Array, t: float, interrupted: Event) -> Array:
    """Orbits side by side in the processor's vector lanes. NaN for any that failed or took too many steps."""
    integrator, coordinates = copy.copy(compiled), log_coordinates(model.system)
    state, constants, lanes = integrator.state, integrator.pars, integrator.batch_size
    padded = np.resize(starts, (-(-len(starts) // lanes), lanes, starts.shape[1]))
    u = np.where(coordinates.logarithmic, np.log(np.where(padded == 0, 1, np.abs(padded))), padded).swapaxes(1, 2)
    values = np.broadcast_to(model.values[:, None], (len(u), len(model.values), lanes))
    values = np.concatenate([values, np.sign(padded).swapaxes(1, 2)], axis=1)[:, : len(constants)]
    times, limit = np.empty((len(u), 1, lanes)), CHEAP
    for k in range(len(u)):
        if interrupted.is_set():
            break
        state[:-1], state[-1], constants[:] = u[k], 0, values[k]
        integrator.set_time(0.0)
        integrator.propagate_until(t, max_steps=limit)
        u[k], times[k] = state[:-1], integrator.time
    ends = np.where(times == t, u, np.nan).swapaxes(1, 2).reshape(-1, starts.shape[1])[: len(starts)]
    with np.errstate(over="ignore", invalid="ignore"):
        x = np.where(coordinates.logarithmic, np.exp(ends) * np.sign(starts), ends)
    return np.where((model.bounds[0] == 0) & (x < 0) & (x > -1e3 * integrator.tol), 0, x)
