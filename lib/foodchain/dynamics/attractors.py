"""Runs that are long enough, and sampled finely enough, to show where orbits end up."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from foodchain.analysis.equilibria import Equilibria, Equilibrium, equilibria
from foodchain.budgets import require_time
from foodchain.errors import ComputationError, quietly
from foodchain.model.algebra import Array
from foodchain.model.model import Model, State
from foodchain.model.variants import driven
from foodchain.simulation.fate import Fate, fate
from foodchain.simulation.orbits import Orbit, sample_times, simulate
from foodchain.tolerances import NEAR, TINY

_MOST_SAMPLES = 4_000_000
_BEND = 1e-3  # of the swing: the fourth difference at which a spline is right to SAMPLED


def beside(model: Model, point: Equilibrium | None, distance: float = 0.1) -> Array:
    """A state near an equilibrium, with every population present."""
    x = point.vector if point else np.zeros(len(model.states))
    shift = distance * np.cos(2.4 * np.arange(len(x)))  # unequal, so as to break any symmetry
    return np.clip(np.where(x == 0, np.abs(shift) * (np.abs(x).max() or 1), x * (1 + shift)), *model.bounds)


def default_start(model: Model, found: Equilibria) -> dict[str, float]:
    """The file's initial state, and for what it leaves out a point beside the main equilibrium."""
    if model.system.is_timed and not found.interior and len(model.start) < len(model.states):
        found = equilibria(driven(model))  # a forced model is seldom at rest with everyone present
    return model.named(beside(model, found.main)) | dict(model.start)


def natural_period(model: Model, point: Equilibrium | None) -> float:
    """A time over which orbits near an equilibrium change: the forcing's period, its own, or its slowest decay."""
    if model.period:
        return model.period
    roots = [root for root in (point.eigenvalues[: len(model.states)] if point else ()) if root]
    turning = [abs(root.imag) for root in roots if root.imag]
    return float(2 * np.pi / turning[0] if turning else 1 / min(map(abs, roots), default=0.2))


def well_sampled(model: Model, t: float, start: State | None, samples: int = 2001) -> Orbit:
    """An orbit with samples so close that a spline through them is right to about 1e-5 of each swing.

    They are evenly spaced, unless the orbit is slow with rare jumps: then they crowd at the jumps.
    """
    times, even = np.linspace(0, float(sample_times(t, 2)[-1]), min(samples, _MOST_SAMPLES)), True
    for _ in range(12):
        require_time()
        with quietly():  # callers report a blow-up
            orbit = simulate(model, times, start)
        if orbit.blow_up is not None:
            return orbit
        bends = _bends(orbit)
        if (bend := bends.max()) <= 1:
            return orbit
        if len(times) >= _MOST_SAMPLES:
            break
        if even := even and (len(times) < 10_000 or bend < 300 or float(np.mean(bends > 1)) > 0.1):
            times = np.linspace(0, t, min(int(len(times) * (1.3 * bend**0.25 if bend < 300 else 6)), _MOST_SAMPLES))
        else:
            worst = maximum_filter1d(np.pad(bends, (2, 1)), 6)  # of the differences that span each interval
            parts = np.where(worst > 0.5, np.ceil(np.where(worst < 300, 2 * worst**0.25, 24)), 1)
            places = np.append(0, np.cumsum(parts))
            times = np.unique(
                np.interp(np.linspace(0, places[-1], min(int(places[-1]) + 1, _MOST_SAMPLES)), places, times)
            )
    raise ComputationError(f"the orbit is too jagged to sample over {t:g} time units. Shorten the run.")


def bounded(orbit: Orbit) -> Orbit:
    """The orbit, which must not have blown up."""
    if orbit.blow_up is not None:
        raise ComputationError("the orbit blows up, so there is no attractor to study. Try another start.")
    return orbit


def _bends(orbit: Orbit) -> Array:
    """Fourth differences, for samples at any spacing, in thousandths of the swing."""
    t, values = orbit.t / orbit.t[-1], orbit.values
    differences = values / (np.maximum(np.ptp(values, axis=0), NEAR * np.abs(values).max(axis=0)) + TINY)
    for order in range(1, 5):
        differences = order * np.diff(differences, axis=0) / (t[order:] - t[:-order])[:, None]
    bends = np.abs(differences).max(axis=1) * ((t[4:] - t[:-4]) / 4) ** 4 / _BEND
    return np.where(t[:-4] < 0.0199, 0, bends)  # a start off the attractor may relax very fast


def settled(model: Model, start: State, period: float, tolerance: float = 1e-3) -> tuple[Orbit, Fate]:
    """The last of ever longer runs, which end once the orbit is at rest or repeats within `tolerance`."""
    t, samples = 40 * period, 2001
    for attempt in range(5):
        orbit = well_sampled(model, t, start, samples)
        ending = fate(orbit, tolerance)
        if ending.kind in ("equilibrium", "cycle", "blow-up") or (ending.kind == "irregular" and attempt > 1):
            break
        if len(orbit.t) > _MOST_SAMPLES / 6:
            break
        t, samples = 3 * t, 3 * len(orbit.t)
        # A state alone does not restart a delay, nor a forcing part of the way through its period.
        start = start if model.delays.any() or (model.system.is_timed and period != model.period) else orbit.values[-1]
    return orbit, ending
