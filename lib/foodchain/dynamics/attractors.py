"""Runs that are long enough, and sampled finely enough, to show where orbits end up."""

import warnings

import numpy as np

from foodchain.analysis.equilibria import Equilibria, Equilibrium
from foodchain.errors import ComputationError, ResultWarning
from foodchain.model.algebra import Array
from foodchain.model.model import Model, State
from foodchain.simulation.fate import Fate, fate
from foodchain.simulation.orbits import Orbit, simulate

_MOST_SAMPLES = 4_000_000


def beside(model: Model, point: Equilibrium | None, distance: float = 0.1) -> Array:
    """A state near an equilibrium, with every population present."""
    x = point.vector if point else np.zeros(len(model.states))
    shift = distance * np.cos(2.4 * np.arange(len(x)))  # unequal, so as to break any symmetry
    return np.clip(np.where(x == 0, np.abs(shift) * (np.abs(x).max() or 1), x * (1 + shift)), *model.bounds)


def default_start(model: Model, found: Equilibria) -> dict[str, float]:
    """The file's initial state, and for what it leaves out a point beside the main equilibrium."""
    return model.named(beside(model, found.main)) | dict(model.initial)


def natural_period(model: Model, point: Equilibrium | None) -> float:
    """A time over which orbits near an equilibrium change: its leading period, or else its slowest decay."""
    roots = [root for root in (point.eigenvalues[: len(model.states)] if point else ()) if root]
    turning = [abs(root.imag) for root in roots if root.imag]
    return float(2 * np.pi / turning[0] if turning else 1 / min(map(abs, roots), default=0.2))


def well_sampled(model: Model, t: float, start: State | None, samples: int = 2001) -> Orbit:
    """An orbit with samples so close that a spline through them is right to about 1e-5 of each swing."""
    while True:
        with warnings.catch_warnings(action="ignore", category=ResultWarning):  # callers report a blow-up
            orbit = simulate(model, t, start, samples=samples, method="compiled")
        if orbit.blow_up is not None:
            return orbit
        swing = np.maximum(np.ptp(orbit.values, axis=0), 1e-4 * np.abs(orbit.values).max(axis=0)) + 1e-300
        # The first samples are left out: a start off the attractor may relax very fast.
        bend = (np.abs(np.diff(orbit.values[samples // 50 :], 4, axis=0)) / swing).max() / 1e-3
        if bend <= 1:
            return orbit
        if samples == _MOST_SAMPLES:
            raise ComputationError(f"the orbit is too jagged to sample over {t:g} time units. Shorten the run.")
        samples = min(int(samples * (1.3 * bend**0.25 if bend < 300 else 6)), _MOST_SAMPLES)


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
        start = start if model.delays.any() else orbit.values[-1]  # a state alone does not restart a delay
    return orbit, ending
