"""A family of periodic orbits, with the points between them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress, groupby

import numpy as np

from foodchain.dynamics.solutions import Solution
from foodchain.engine.zeros import zero
from foodchain.errors import ComputationError
from foodchain.model.algebra import Array
from foodchain.tolerances import BESIDE, HALF_DIGITS, NEAR, NEGLIGIBLE

_STILL_STEPS = 8  # more than it takes to leave a Hopf point, beside which any family looks like a continuum


@dataclass(frozen=True)
class Event:
    """A bifurcation on a family, with the estimated relative error of its parameter and period."""

    position: float
    kind: str
    confirmed: bool = True
    accuracy: float | None = None


@dataclass
class Family:
    """Orbits in order, each `steps[i]` beyond the one before. A position i + f lies within step i.

    `end` is "range", "merged", "closed" or "connecting-orbit", or else says in words why it stopped.
    """

    solutions: list[Solution]
    steps: list[float] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    end: str = ""
    _between: dict[float, Solution] = field(default_factory=dict)

    def at(self, position: float) -> Solution:
        """The orbit at a position."""
        i = int(position)
        if position == i:
            return self.solutions[i]
        if position not in self._between:
            start, step, gap = self.solutions[i], (position - i) * self.steps[i], BESIDE * self.steps[i]
            if not (solution := start.advanced(step) or start.bridged(step, gap) or start.bridged(step, 10 * gap)):
                raise ComputationError(f"a cycle near {start.loop.value:.6g} did not converge.")
            self._between[position] = solution
        return self._between[position]

    @property
    def positions(self) -> list[float]:
        """Those of every orbit and event."""
        return sorted({*map(float, range(len(self.solutions))), *(event.position for event in self.events)})

    @property
    def on_a_continuum(self) -> Array:
        """Which orbits have a second multiplier of 1, in a row of such in which the parameter stands still.

        It need only do so for some steps. Further on, as beside a saddle, the collocation's own error may move it.
        """
        solutions = self.solutions
        moves = np.diff([solution.loop.value for solution in solutions])
        still, marked = np.abs(moves) < HALF_DIGITS * solutions[0].problem.spread, np.zeros(len(solutions), dtype=bool)
        if still.sum() < max(min(len(still), _STILL_STEPS), 1):
            return marked
        is_blurred = np.array([not solution.doubt < NEAR for solution in solutions])
        for is_neutral, group in groupby(range(len(solutions)), lambda i: is_blurred[i] or solutions[i].is_neutral):
            first, *later = row = list(group)
            sharp_and_still = still[first : first + len(later)] & ~is_blurred[later]
            is_whole = len(row) == len(solutions) and still.all()
            marked[row] = is_neutral and (is_whole or sharp_and_still.sum() >= _STILL_STEPS)
        return marked

    @property
    def is_neutral(self) -> bool:
        """Whether all of it is a continuum of cycles at one value of the parameter, as around a centre."""
        return bool(self.on_a_continuum.all())

    def stop_at(self, test: Callable[[Solution], float]) -> None:
        """Shorten the last step to where a test function changes sign."""
        i = len(self.steps) - 1
        if test(self.solutions[i]) * test(self.solutions[-1]) < 0:
            position = self.zero(test, i, i + 1)
            self.solutions[-1], self.steps[-1] = self.at(position), self.steps[-1] * (position - i)
            self._between = {p: s for p, s in self._between.items() if p < i}

    def zero(self, test: Callable[[Solution], float], low: float, high: float) -> float:
        """The position at which a test function changes sign."""
        return zero(lambda position: test(self.at(position)), low, high, NEGLIGIBLE)

    def with_value(self, value: float) -> list[Solution]:
        """The orbits at one value of the parameter. One stands for a whole continuum."""
        is_neutral, positions, spread = self.on_a_continuum, self.positions, self.solutions[0].problem.spread
        offsets = np.array([self.at(position).loop.value for position in positions]) - value
        offsets[np.abs(offsets) < NEGLIGIBLE * spread] = 0
        is_isolated = ~is_neutral[np.round(positions).astype(int)]
        found = list(compress(positions, is_isolated & (offsets == 0)))
        there = [s for s in compress(self.solutions, is_neutral) if abs(s.loop.value - value) < HALF_DIGITS * spread]
        crosses = (offsets[:-1] * offsets[1:] < 0) & (is_isolated[:-1] | is_isolated[1:])
        for i in np.flatnonzero(crosses & ((is_isolated[:-1] & is_isolated[1:]) | (not there))):
            found.append(self.zero(lambda solution: solution.loop.value - value, positions[i], positions[i + 1]))
        middle = sorted(there, key=lambda solution: abs(solution.swing - 0.3))[:1]
        return [*map(self.at, found), *(replace(solution, isolated=False) for solution in middle)]
