"""Periodic orbits at one set of parameter values."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from foodchain.analysis.equilibria import Equilibria, equilibria
from foodchain.dynamics.attractors import beside, default_start, natural_period, settled, well_sampled
from foodchain.dynamics.collocation import MOST_INTERVALS, Linearised, Loop, Problem, node_phases
from foodchain.dynamics.families import TRUSTED, Solution, is_same
from foodchain.errors import ComputationError, InputError, ResultWarning
from foodchain.model.model import Model
from foodchain.simulation.fate import Fate, turning_points
from foodchain.simulation.orbits import Orbit, simulate
from foodchain.tables import Table, Tabular


@dataclass(frozen=True, repr=False)
class Cycle(Tabular):
    """A periodic orbit with its true extrema, and one period of it as `orbit`.

    `multipliers` start with the trivial one, whose distance from 1 is `error`. `stable` is None if another
    is too near the unit circle to tell. A delayed model's cycle comes from simulation, and has neither.
    """

    period: float
    stable: bool | None
    multipliers: tuple[complex, ...]
    min: dict[str, float]
    max: dict[str, float]
    error: float | None
    orbit: Orbit = field(compare=False)

    def table(self) -> Table:
        return Cycles((self,)).table()


@dataclass(frozen=True, repr=False)
class Cycles(Tabular, Sequence[Cycle]):
    """A sequence of cycles by rising period. `notes` tell of orbits that led to none."""

    found: tuple[Cycle, ...]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, index: Any) -> Any:
        return self.found[index]

    def table(self) -> Table:
        if not self.found:
            return Table((), (), " ".join(["No cycle was found.", *self.notes]))
        rows = [
            (c.period, c.stable, c.multipliers[1:2] or None, *(f"{c.min[n]:.4g} to {c.max[n]:.4g}" for n in c.min))
            for c in self.found
        ]
        notes, worst = list(self.notes), max(cycle.error or 0 for cycle in self.found)
        if self.found[0].error is not None:
            notes.append(f"The trivial multiplier is within {10 ** np.ceil(np.log10(max(worst, 1e-6))):g} of 1.")
        return Table(("period", "stable", "leading multiplier", *self.found[0].min), rows, " ".join(notes))


def stability(solution: Solution) -> bool | None:
    """Whether every multiplier but the trivial one is inside the unit circle, if the accuracy can tell."""
    error, largest = abs(solution.trivial - 1), np.abs([*solution.within, *solution.across]).max()
    doubt = 1e-9 + 10 * error if error < TRUSTED else 10 + 1e3 * error
    return None if abs(np.log(largest + 1e-300)) <= doubt else bool(largest < 1)


def as_cycle(solution: Solution) -> Cycle:
    """A solution of the boundary-value problem as a result."""
    problem, loop = solution.problem, solution.loop
    model = problem.model.with_parameters({problem.parameter: loop.value} if problem.parameter else {})
    low, high = np.sort(problem.states(loop.extrema()), axis=0)
    phases = np.union1d(np.linspace(0, 1, 201), node_phases(loop.mesh).round(12))
    orbit = Orbit(loop.period * phases, np.clip(problem.states(loop(phases)), *model.bounds), model, "collocation")
    others = sorted(map(complex, [*solution.within, *solution.across]), key=abs, reverse=True)
    least, most = (model.named(np.clip(values, *model.bounds)) for values in (low, high))
    return Cycle(
        loop.period,
        stability(solution),
        (complex(solution.trivial), *others),
        least,
        most,
        abs(solution.trivial - 1),
        orbit,
    )


def find_cycles(model: Model) -> Cycles:
    """The cycles that attract the initial state, or a start beside an unstable equilibrium.

    For unstable cycles, and any with a small basin, follow the branches with `fc.cycles`.
    """
    notes: list[str] = []
    if model.delays.any():
        runs = [run for run in _runs(model, equilibria(model), 1e-5, notes) if _is_cycle(run[1], notes)]
        cycles = {f"{ending.period:.3g}": _from_samples(orbit, ending) for orbit, ending in runs}.values()
        found = list(cycles)
    else:
        model = model.without_delay()
        found = [as_cycle(solution) for solution in attracting_solutions(model, equilibria(model), notes)]
    return Cycles(tuple(sorted(found, key=lambda cycle: cycle.period)), tuple(dict.fromkeys(notes)))


def attracting_solutions(
    model: Model, found: Equilibria, notes: list[str], parameter: str | None = None, spread: float = 1.0
) -> list[Solution]:
    """Cycles that simulation comes near, refined by collocation."""
    solutions: list[Solution] = []
    for orbit, ending in _runs(model, found, 1e-3, notes):
        solution = _refined(orbit, ending, parameter, spread) if ending.kind != "irregular" else None
        if solution and not any(is_same(solution, other) for other in solutions):
            solutions.append(solution)
        elif not solution and _is_cycle(ending, notes):
            notes.append(f"An orbit {ending.words}, but its cycle could not be refined.")
    return solutions


def _runs(model: Model, found: Equilibria, tolerance: float, notes: list[str]) -> Iterator[tuple[Orbit, Fate]]:
    unstable = [point for point in found if point.stable is False and point.eigenvalues[0].imag]
    starts = [(default_start(model, found), found.main), *((beside(model, e, 0.03), e) for e in unstable[-4:])]
    for start, point in starts if len(model.states) > 1 or model.delays.any() else []:
        try:
            orbit, ending = settled(model, start, natural_period(model, point), tolerance)  # type: ignore[arg-type]
        except (ComputationError, InputError) as error:
            notes.append(f"An orbit could not be followed: {error}")
            continue
        if ending.kind != "equilibrium":
            yield orbit, ending


def _is_cycle(ending: Fate, notes: list[str]) -> bool:
    if ending.kind != "cycle":
        notes.append(f"An orbit {ending.words}.")
    return ending.kind == "cycle"


def _from_samples(orbit: Orbit, ending: Fate) -> Cycle:
    assert ending.period
    last = orbit.after(orbit.t[-2] - ending.period)
    return Cycle(
        ending.period, True, (), ending.min, ending.max, None, Orbit(last.t - last.t[0], last.values, last.model)
    )


def _refined(orbit: Orbit, ending: Fate, parameter: str | None, spread: float) -> Solution | None:
    """The cycle nearest to the orbit's last turn."""
    model, late = orbit.model, orbit.after(orbit.t[-1] / 2)
    swing = np.ptp(late.values, axis=0) / (np.abs(orbit.values).max(axis=0) + 1e-300)
    peaks = turning_points(late.t, late.values[:, swing.argmax()])[0]
    if orbit.blow_up is not None or len(peaks) < 2:
        return None
    period, start = ending.period or peaks[-1] - peaks[-2], orbit.values[-1].copy()
    start[[model.states.index(name) for name in ending.lost]] = 0
    problem = Problem(model, parameter, start, spread)
    # An alternating approach can pass for a cycle of twice the period, so the half is tried first.
    for guess in (period / 2, period) if (ending.peaks or 1) % 2 == 0 else (period,):
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            solution = _from_one_turn(problem, guess)
        if solution and solution.swing > 1e-6 and stability(solution) is not False:
            return solution
    return None


def _from_one_turn(problem: Problem, period: float) -> Solution | None:
    """The cycle near the orbit from the problem's reference state, if that orbit nearly closes."""
    model, start = problem.model, problem.reference
    sampled = well_sampled(model, period, start, 4001)
    turn = problem.enter(sampled.values)
    if (np.abs(turn[-1] - turn[0]) > 0.1 * np.ptp(turn, axis=0) + 1e-6 * np.abs(turn[0])).any():
        return None
    steps = np.abs(np.diff(turn, axis=0) / (np.ptp(turn, axis=0) + 1e-9)).sum(axis=1)
    length = np.append(0, np.cumsum(steps + steps.sum() * np.diff(sampled.t) / period))
    mesh = np.interp(np.linspace(0, length[-1], int(8 * length[-1]) + 17), length, sampled.t / period)
    value = model.parameters[problem.parameter] if problem.parameter else 0
    for _ in range(7):
        nodes = problem.enter(simulate(model, period * node_phases(mesh).ravel(), start).values)
        loop, heading = Loop(mesh, np.append(nodes, [np.log(period), value])), Loop(mesh, np.append(0 * nodes, [0, 1]))
        if solution := Solution.near(problem, loop, heading):
            return solution
        try:  # sharp jumps need their mesh before Newton's method can start
            mesh = Linearised(problem, loop, heading.z).better_mesh()
        except (np.linalg.LinAlgError, RuntimeError):
            break
        if len(mesh) > MOST_INTERVALS:
            break
    return None
