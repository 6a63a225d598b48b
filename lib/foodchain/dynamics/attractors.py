"""Runs that are long enough to show where orbits end up."""

from collections.abc import Collection

import numpy as np

from foodchain.analysis.equilibria import Equilibria, Equilibrium, equilibria
from foodchain.errors import ComputationError, quietly
from foodchain.model.algebra import Array
from foodchain.model.bookkeeping import without_counting
from foodchain.model.model import Model, State
from foodchain.model.variants import driven
from foodchain.simulation.fate import Fate, read_fate
from foodchain.simulation.orbits import Orbit
from foodchain.simulation.resolution import MOST_SAMPLES, well_sampled


def beside(model: Model, point: Equilibrium | None, distance: float = 0.1) -> Array:
    """A state near an equilibrium, with every population present."""
    x = point.vector if point else np.zeros(len(model.states))
    shift = distance * np.cos(2.4 * np.arange(len(x)))  # unequal, so as to break any symmetry
    x = np.clip(np.where(x == 0, np.abs(shift) * (np.abs(x).max() or 1), x * (1 + shift)), *model.bounds)
    for i in model.system.counting:
        x[i] = model.start[model.states[i]]
    return on_levels(model, x)


def on_levels(model: Model, starts: Array, given: Collection[str] = ()) -> Array:
    """Starts in which survival through a stage fits the history, unless it is `given`. Another is another model's."""
    starts = np.array(starts)
    for i, level in model.system.levels:
        if model.states[i] not in given:
            starts[..., i] -= model.evaluate(level, starts)
    return starts


def default_start(model: Model, found: Equilibria) -> dict[str, float]:
    """The file's initial state, and for what it leaves out a point beside the main equilibrium."""
    if not found.interior and len(model.start) < len(model.states) and (own := without_counting(model)).system.is_timed:
        with quietly():  # any start will do
            found = equilibria(driven(own))  # a forced model is seldom at rest with everyone present
    return model.named(beside(model, found.main)) | dict(model.start)


def natural_period(model: Model, point: Equilibrium | None) -> float:
    """A time over which orbits near an equilibrium change: the forcing's period, its own, or its slowest decay."""
    if forcing := model.period and without_counting(model).period:
        return forcing
    roots = [root for root in (point.eigenvalues[: len(model.states)] if point else ()) if root]
    turning = [abs(root.imag) for root in roots if root.imag]
    return float(2 * np.pi / turning[0] if turning else 1 / min(map(abs, roots), default=0.2))


def bounded(orbit: Orbit) -> Orbit:
    """The orbit, which must not have blown up."""
    if orbit.blow_up is not None:
        raise ComputationError("the orbit blows up, so there is no attractor to study. Try another start.")
    return orbit


def settled(model: Model, start: State, period: float, tolerance: float = 1e-3) -> tuple[Orbit, Fate]:
    """The last of ever longer runs, which end once the orbit is at rest or repeats within `tolerance`.

    A state that only accumulates would never do either, so it is stopped.
    """
    model = without_counting(model)
    t, samples = 40 * period, 2001
    for attempt in range(5):
        orbit = well_sampled(model, t, start, samples)
        ending = read_fate(orbit, tolerance)
        if ending.kind in ("equilibrium", "cycle", "blow-up") or (ending.kind == "irregular" and attempt > 1):
            break
        if len(orbit.t) > MOST_SAMPLES / 6:
            break
        t, samples = 3 * t, 3 * len(orbit.t)
        # A state alone does not restart a delay, a forcing within its period, or a population too rare for a float.
        is_lost = ((orbit.values[-1] == 0) & orbit.values.any(axis=0)).any()
        if not (model.delays.any() or (model.system.is_timed and period != model.period) or is_lost):
            start = orbit.values[-1]
    return orbit, ending
