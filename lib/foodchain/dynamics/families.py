"""Following one family of periodic orbits in a parameter, and finding where its multipliers cross."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from foodchain.dynamics.collocation import Linearised, Loop, Problem, converged, node_phases
from foodchain.dynamics.floquet import multipliers
from foodchain.errors import ComputationError
from foodchain.model.algebra import Array

FIRST_STEP = 1e-3
_LONGEST_STEP = 0.2
_MOST_STEPS = 1_000
# Beyond this distance of the trivial multiplier from 1, the others decide nothing.
TRUSTED = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """One periodic orbit, with the unit tangent to its family and a mesh for its neighbours."""

    problem: Problem
    loop: Loop
    heading: Loop
    next_mesh: Array
    trivial: float
    within: Array  # the other multipliers of the states present
    slowest: float  # the least speed over the greatest

    @classmethod
    def near(cls, problem: Problem, guess: Loop, heading: Loop) -> "Solution | None":
        """The orbit in the plane through `guess` across `heading`."""
        if (result := converged(problem, guess, heading)) is None:
            return None
        loop, linear = result
        sizes = np.where(problem.logarithmic, 1, problem.sizes(loop))
        flow = np.roll(linear.rates[:, -1], 1, axis=0) / sizes
        trivial, others = multipliers(linear.transitions * sizes / sizes[:, None], flow)
        x = np.abs(problem.states(loop.u)[..., problem.present])
        speed = np.abs(linear.rates * np.where(problem.logarithmic, x / (x.max(axis=(0, 1)) + 1e-300), 1 / sizes)).max(
            axis=-1
        )
        heading = unit(problem, loop, linear.solve(1, residual=False))
        return cls(problem, loop, heading, linear.better_mesh(), trivial, others, speed.min() / speed.max())

    @cached_property
    def across(self) -> Array:
        """The multiplier of each absent population: its growth over one period."""
        problem, system = self.problem, self.problem.model.system
        rates = tuple(rate for rate, here in zip(system.per_capita, problem.present) if not here)
        if not rates:
            return np.zeros(0)
        changes = {problem.parameter: self.loop.value} if problem.parameter else None
        growth = self.loop.mean(problem.model.evaluate(rates, problem.states(self.loop.u), changes))
        return np.exp(np.minimum(self.loop.period * growth, 690))

    @cached_property
    def tests(self) -> Array:
        """Functions that vanish at a multiplier +1, one of -1, a pair on the unit circle, and an invasion."""
        mu = self.within / np.maximum(np.abs(self.within) / 1e100, 1)
        pairs = np.outer(mu, mu)[np.triu_indices(len(mu), 1)]
        groups = (mu, -mu, pairs, *self.across[:, None])
        return np.array([np.prod((group - 1) / (np.abs(group) + 1)).real for group in groups])

    @cached_property
    def swing(self) -> float:
        """The size of `asymmetry`, or of its peak where a short pulse makes that large."""
        phases = self.loop.mesh
        peak = (np.abs(self.loop(phases) - self.loop(phases + 0.5)) / self.problem.sizes(self.loop)).max()
        return float(peak if peak > 0.5 else np.linalg.norm(self.asymmetry))

    @cached_property
    def asymmetry(self) -> Array:
        """The change over half a period. It vanishes at a Hopf point, and where a doubled cycle is born."""
        samples = self.loop(np.arange(128) / 128) / self.problem.sizes(self.loop)
        return (samples[:64] - samples[64:]).ravel() / 16

    def advanced(self, step: float) -> "Solution | None":
        """The orbit one step further along the family."""
        loop, heading = self.loop.on(self.next_mesh), self.heading.on(self.next_mesh)
        return Solution.near(self.problem, Loop(loop.mesh, loop.z + step * heading.z), heading)


def unit(problem: Problem, loop: Loop, direction: Array) -> Loop:
    """A direction at a loop, with length 1."""
    return Loop(loop.mesh, direction / np.sqrt(problem.metric(loop) @ direction**2))


def born_at_hopf(problem: Problem, x: Array, value: float, omega: float, eigenvector: Array) -> Solution | None:
    """The first small cycle beside a Hopf point."""
    mesh = np.linspace(0, 1, 17)
    q = eigenvector[problem.present] / np.where(problem.logarithmic, x[problem.present], 1)
    wave = (q * np.exp(2j * np.pi * node_phases(mesh))[..., None]).real
    rest = Loop(mesh, np.append(problem.enter(x) + 0 * wave, [np.log(2 * np.pi / omega), value]))
    return _beside(problem, rest, np.append(wave, [0, 0]))


def born_by_doubling(parent: Solution) -> Solution | None:
    """The first cycle of twice the period, displaced along the eigenfunction of the multiplier -1."""
    problem, twice = parent.problem, parent.loop.twice()
    linear = Linearised(problem, twice, problem.metric(twice) * parent.heading.twice().z)
    # The doubled equations are singular in just that direction, so any forcing brings it out.
    response = linear.solve(0, False, np.random.default_rng(0).standard_normal(twice.u[:, 0].shape))[:-2]
    return _beside(problem, twice, np.append(response - np.roll(response, len(response) // 2), [0, 0]))


def _beside(problem: Problem, loop: Loop, direction: Array) -> Solution | None:
    heading = unit(problem, loop, direction)
    guesses = (Loop(loop.mesh, loop.z + size * FIRST_STEP * heading.z) for size in (1, 0.03, 10))
    return next(filter(None, (Solution.near(problem, guess, heading) for guess in guesses)), None)


@dataclass
class Family:
    """Orbits in order, each `steps[i]` beyond the one before. A position i + f lies within step i.

    `end` is "range", "merged", "closed" or "connecting-orbit", or else says in words why it stopped.
    """

    solutions: list[Solution]
    steps: list[float] = field(default_factory=list)
    events: list[tuple[float, str]] = field(default_factory=list)
    end: str = ""
    _between: dict[float, Solution] = field(default_factory=dict)

    def at(self, position: float) -> Solution:
        """The orbit at a position."""
        i = int(position)
        if position == i:
            return self.solutions[i]
        if position not in self._between:
            if (solution := self.solutions[i].advanced((position - i) * self.steps[i])) is None:
                raise ComputationError(f"a cycle near {self.solutions[i].loop.value:.6g} did not converge.")
            self._between[position] = solution
        return self._between[position]

    @property
    def positions(self) -> list[float]:
        """Those of every orbit and event."""
        return sorted({*map(float, range(len(self.solutions))), *(position for position, _ in self.events)})

    def zero(self, test: Callable[[Solution], float], low: float, high: float) -> float:
        """The position at which a test function changes sign."""
        return brentq(lambda position: test(self.at(position)), low, high, xtol=1e-9)

    def with_value(self, value: float) -> list[Solution]:
        """The orbits at one value of the parameter."""
        positions = self.positions
        offsets = np.array([self.at(position).loop.value for position in positions]) - value
        offsets[np.abs(offsets) < 1e-9 * self.solutions[0].problem.spread] = 0
        found = [position for position, offset in zip(positions, offsets) if offset == 0]
        for i in np.flatnonzero(offsets[:-1] * offsets[1:] < 0):
            found.append(self.zero(lambda solution: solution.loop.value - value, positions[i], positions[i + 1]))
        return [self.at(position) for position in found]


def follow(first: Solution, ends: tuple[float, float], longest_period: float) -> Family:
    """The family from one orbit on, in the direction of its heading."""
    family, step = Family([first]), _LONGEST_STEP / 4
    while not family.end:
        here = family.solutions[-1]
        # Creep up on a birth of the family, which a long step would pass through.
        step = min(step, max(here.swing, FIRST_STEP) * (0.6 if _shrinking(family) else 1.5))
        there = here.advanced(step)
        turn = _turn(here, there) if there else np.inf
        if there is None or (step > 1e-4 and (turn > 0.35 or _hurried(here, there))):
            step /= 2
            family.end = "Newton's method failed" if step < 1e-7 else ""
            continue
        family.solutions.append(there)
        family.steps.append(step)
        step = min(step * (1.6 if turn < 0.15 else 1), _LONGEST_STEP)
        try:
            family.end = _ending(family, ends, longest_period)
            _mark_crossings(family)
        except ComputationError:
            family.end = "a bifurcation of cycles in the last step could not be located"
    return family


def _shrinking(family: Family) -> bool:
    sizes = [solution.swing for solution in family.solutions[-2:]]
    return sizes[-1] < sizes[0] if len(sizes) > 1 else sizes[0] > 3 * FIRST_STEP


def _turn(here: Solution, there: Solution) -> float:
    before = unit(there.problem, there.loop, here.heading.on(there.loop.mesh).z)
    return float(np.sqrt(there.problem.metric(there.loop) @ (before.z - there.heading.z) ** 2))


def _hurried(here: Solution, there: Solution) -> bool:
    """Whether a multiplier near the unit circle moves so fast that it could cross and come back."""
    before, after = (np.log(np.clip(np.abs(solution.within), 0.3, 3)) for solution in (here, there))
    return bool(np.abs(after - before).max() > 0.8 and abs(there.trivial - 1) < TRUSTED)


def _mark_crossings(family: Family) -> None:
    i, (here, there) = len(family.steps) - 1, family.solutions[-2:]
    if max(abs(here.trivial - 1), abs(there.trivial - 1)) > TRUSTED:
        return
    crossed = (here.tests * there.tests < 0) & (np.maximum(np.abs(here.tests), np.abs(there.tests)) > 1e-9)
    for k in np.flatnonzero(crossed).tolist():
        position = family.zero(lambda solution, k=k: solution.tests[k], i, i + 1)  # type: ignore[misc]
        mu = family.at(position).within
        if k == 0 and here.heading.value * there.heading.value < 0:
            kind = "cycle-fold"
        elif k == 2 and not (np.abs(np.abs(mu[mu.imag != 0]) - 1) < 1e-5).any():
            continue  # two real multipliers whose product is 1
        else:
            kind = {1: "period-doubling", 2: "torus"}.get(k, "branch-point")
        family.events.append((position, kind))


def _ending(family: Family, ends: tuple[float, float], longest_period: float) -> str:
    first, here, there = family.solutions[0], *family.solutions[-2:]
    problem, loop, count = there.problem, there.loop, len(family.steps)
    if not ends[0] <= loop.value <= ends[1]:
        limit = ends[loop.value > ends[1]]
        if (here.loop.value - limit) * (loop.value - limit) < 0:
            position = family.zero(lambda solution: solution.loop.value - limit, count - 1, count)
            family.solutions[-1], family.steps[-1] = family.at(position), family.steps[-1] * (position - count + 1)
            family._between = {p: s for p, s in family._between.items() if p < count - 1}
        return "range"
    if (there.swing < FIRST_STEP and _shrinking(family)) or here.asymmetry @ there.asymmetry < 0:
        return "merged"
    drift = abs(there.heading.value) / (abs(loop.value) + 1e-2 * problem.spread)
    if there.slowest < 1e-4 and drift < 3e-9 * there.heading.z[-2]:
        return "connecting-orbit"
    x, (low, high) = problem.states(loop.u), problem.model.bounds
    reach, before = (np.abs(states).max(axis=(0, 1)) for states in (x, problem.states(first.loop.u)))
    names = np.array(problem.model.states)
    for name in names[((x < low - 1e-7 * reach) | (x > high + 1e-7 * reach)).any(axis=(0, 1))]:
        return f"{name} leaves its domain"
    for name in names[problem.coordinates.logarithmic & (reach < 1e-7 * before)]:
        return f"{name} dies out"
    for name in names[reach > 1e12 * np.maximum(before, 1)]:
        return f"{name} grows without bound"
    if loop.period > longest_period:
        return f"the period passes {longest_period:.6g}; raise max_period to go on"
    passed = (here.loop.value - first.loop.value) * (loop.value - first.loop.value) < 0
    if passed and count > 2:
        again = family.at(family.zero(lambda solution: solution.loop.value - first.loop.value, count - 1, count))
        if is_same(again, first):
            return "closed"
    return "it took too many steps" if count >= _MOST_STEPS else ""


def is_same(a: Solution, b: Solution, tolerance: float = 1e-6) -> bool:
    """Whether two solutions are one orbit, whatever their phases."""
    if (a.problem.present != b.problem.present).any() or abs(a.loop.z[-2] - b.loop.z[-2]) > tolerance:
        return False
    if (np.sign(a.problem.reference) != np.sign(b.problem.reference))[a.problem.coordinates.logarithmic].any():
        return False
    return bool((np.abs(a.loop.extrema() - b.loop.extrema()) <= 30 * tolerance * a.problem.sizes(a.loop)).all())
