"""One periodic orbit with its multipliers, and the first orbit of a family."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foodchain.dynamics.closing import lies_on
from foodchain.dynamics.collocation import Linearised, Loop, Problem, converged, node_phases
from foodchain.dynamics.floquet import SMALLEST, multipliers
from foodchain.model.algebra import Array

FIRST_STEP = 1e-3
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
    doubt: float  # the error of their logarithms
    slowest: float  # the least speed over the greatest
    isolated: bool = True

    @classmethod
    def near(cls, problem: Problem, guess: Loop, heading: Loop) -> "Solution | None":
        """The orbit in the plane through `guess` across `heading`."""
        result = converged(problem, guess, heading)
        return result and cls.of(problem, *result)

    @classmethod
    def of(cls, problem: Problem, loop: Loop, linear: Linearised) -> "Solution":
        """A loop that solves the problem, with its linearisation."""
        sizes = np.where(problem.logarithmic, 1, problem.sizes(loop))
        flow = np.roll(linear.rates[:, -1], 1, axis=0) / sizes
        trivial, others = multipliers(linear.transitions * sizes / sizes[:, None], flow)
        error = abs(trivial - 1)
        doubt = 1e-9 + 10 * error if error < TRUSTED else 10 + 1e3 * error
        if len(others) == 1:  # in a plane Liouville's formula gives it, however stiff the cycle, and never below 0
            divergence = loop.period * np.einsum("...ii", linear.slopes)
            others = np.exp(np.minimum([loop.mean(divergence)], 690)).astype(complex)
            others[others.real < SMALLEST], doubt = 0, min(doubt, 1e-9 + 1e-6 * float(loop.mean(np.abs(divergence))))
        x = np.abs(problem.states(loop.u)[..., problem.present])
        speed = np.abs(linear.rates * np.where(problem.logarithmic, x / (x.max(axis=(0, 1)) + 1e-300), 1 / sizes)).max(
            axis=-1
        )
        heading = unit(problem, loop, linear.solve(1, residual=False))
        return cls(
            problem, loop, heading, linear.better_mesh(), trivial, others, float(doubt), speed.min() / speed.max()
        )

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

    @property
    def is_trusted(self) -> bool:
        """Whether the multipliers are accurate enough to look for a bifurcation."""
        return self.doubt < 1

    @property
    def is_neutral(self) -> bool:
        """Whether a second multiplier is 1, as on a continuum of cycles."""
        return bool(np.abs(self.within - 1).min() < 1e-4)

    @property
    def value_size(self) -> float:
        """What an error in the parameter is measured against."""
        return abs(self.loop.value) + 1e-2 * self.problem.spread

    @cached_property
    def extrema(self) -> Array:
        """The least and the greatest value of each state."""
        return np.sort(self.problem.states(self.loop.extrema()), axis=0)

    @property
    def margins(self) -> Array:
        """How far inside its domain each state stays, as a share of its size and with room for rounding."""
        (least, most), (low, high) = self.extrema, self.problem.model.bounds
        inside = np.minimum(least - low, high - most) / (np.abs(self.extrema).max(axis=0) + 1e-300)
        return np.minimum(inside, 1) + 1e-7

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
        problem = self.problem.at_least(np.abs(loop.u).max(axis=(0, 1)) / 2)
        return Solution.near(problem, Loop(loop.mesh, loop.z + step * heading.z), heading)

    def finer(self) -> "Solution | None":
        """The same orbit on a mesh twice as fine, to gauge its error by."""
        mesh = np.interp(np.arange(2 * len(self.loop.mesh) - 1) / 2, np.arange(len(self.loop.mesh)), self.loop.mesh)
        return Solution.near(self.problem, self.loop.on(mesh), self.heading.on(mesh))


def unit(problem: Problem, loop: Loop, direction: Array) -> Loop:
    """A direction at a loop, with length 1."""
    return Loop(loop.mesh, direction / np.sqrt(problem.metric(loop) @ direction**2))


def born_at_hopf(problem: Problem, x: Array, value: float, omega: float, eigenvector: Array) -> Solution | None:
    """The first small cycle beside a Hopf point."""
    mesh = np.linspace(0, 1, 17)
    q = eigenvector[problem.present] / np.where(problem.logarithmic, x[problem.present], 1)
    wave = (q * np.exp(2j * np.pi * node_phases(mesh))[..., None]).real
    rest = Loop(mesh, np.append(problem.enter(x) + 0 * wave, [np.log(2 * np.pi / omega), value]))
    # A state that is zero here takes its size from the others, in the proportions of the oscillation.
    sized = (np.abs(x) > 1e-9 * np.abs(x).max()) & (eigenvector != 0)
    floor = np.abs(q) * np.abs(x[sized] / eigenvector[sized]).min() if sized.any() else np.ones(len(q))
    return _beside(problem.at_least(floor), rest, np.append(wave, [0, 0]))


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


def is_same(a: Solution, b: Solution, tolerance: float = 1e-6) -> bool:
    """Whether two solutions are one orbit, whatever their phases."""
    if (a.problem.present != b.problem.present).any() or abs(a.loop.z[-2] - b.loop.z[-2]) > tolerance:
        return False
    if (np.sign(a.problem.reference) != np.sign(b.problem.reference))[a.problem.coordinates.logarithmic].any():
        return False
    sizes = a.problem.sizes(a.loop)
    if (np.abs(a.loop.extrema() - b.loop.extrema()) > 30 * tolerance * sizes).any():
        return False
    mine, theirs = (solution.loop.u.reshape(-1, len(sizes)) / sizes for solution in (a, b))
    return lies_on(mine, theirs, 0.01 + 30 * tolerance)
