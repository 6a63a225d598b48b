"""Every family of periodic orbits that can be reached from a diagram of equilibria."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from foodchain.analysis.bifurcations import Bifurcation, Diagram, points_table
from foodchain.analysis.linear import Linearisation
from foodchain.dynamics.collocation import Loop, Problem
from foodchain.dynamics.cycles import Cycles, as_cycle, attracting_solutions, stability
from foodchain.dynamics.families import Family, Solution, born_at_hopf, born_by_doubling, follow, is_same
from foodchain.errors import ComputationError, InputError, ResultWarning
from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.progress import progress
from foodchain.tables import Table, Tabular

_MOST_FAMILIES = 16
_COMPLETE = ("range", "merged", "closed", "connecting-orbit", "dies out")


@dataclass(frozen=True, eq=False, repr=False)
class CycleBranch(Tabular):
    """Cycles along one family. `stable[i]` holds between cycles i and i + 1.

    `errors` are the distances of the trivial multiplier from 1. `end` is "range", "merged" (into a Hopf
    point or a cycle of half the period), "closed", "connecting-orbit", that a population dies out, or why it
    stopped early.
    """

    values: Array
    periods: Array
    min: dict[str, Array]
    max: dict[str, Array]
    stable: tuple[bool | None, ...]
    errors: Array
    end: str

    def table(self) -> Table:
        rows = [(self.values[i], self.periods[i]) for i in (0, -1)]
        return Table(("parameter", "period"), rows, f"Its first and last cycle. End: {self.end}.")


@dataclass(frozen=True, eq=False, repr=False)
class CycleDiagram(Tabular):
    """Branches of cycles over a diagram of `equilibria`, their bifurcations, and `notes` on early stops."""

    equilibria: Diagram
    branches: tuple[CycleBranch, ...]
    points: tuple[Bifurcation, ...]
    notes: tuple[str, ...]
    _families: tuple[Family, ...] = field(repr=False)

    def of_kind(self, kind: str) -> list[Bifurcation]:
        """The points of one kind, by rising parameter."""
        return [point for point in self.points if point.kind == kind]

    def at(self, value: float) -> Cycles:
        """The cycles of these branches at one value of the parameter, stable and unstable."""
        low, high = self.equilibria.range
        if not low <= value <= high:
            raise InputError(f"{value:g} is outside the diagram. Give a value from {low:g} to {high:g}.")
        distinct: list[Solution] = []
        for solution in (solution for family in self._families for solution in family.with_value(value)):
            if not any(is_same(solution, other) for other in distinct):
                distinct.append(solution)
        return Cycles(tuple(sorted(map(as_cycle, distinct), key=lambda cycle: cycle.period)))

    def table(self) -> Table:
        count = f"Branches of cycles: {len(self.branches)}." + ("" if self.points else " No bifurcation on them.")
        return points_table(list(self.points), " ".join([count, *self.notes]))


def cycles(
    diagram: Diagram, *, doublings: int = 2, max_period: float | None = None, simulate: bool = True
) -> CycleDiagram:
    """Follow the cycles born at each Hopf point of a diagram, and through `doublings` period doublings.

    Unless `simulate` is false, cycles that attract an orbit at a few values in the range are followed too.
    A branch stops at `max_period`, by default 100,000 times its first period.
    """
    model, name, ends = diagram.model, diagram.parameter, diagram.range
    if any(model.with_parameters({name: end}).delays.any() for end in ends):
        raise InputError("cycles are followed only without delay. For a delayed model use fc.find_cycles(model).")
    if doublings < 0 or not (max_period is None or max_period > 0):
        raise InputError("doublings and max_period cannot be negative. Try doublings=2 and no max_period.")
    families: list[Family] = []
    notes: list[str] = []
    with progress(_MOST_FAMILIES, "cycles") as bar:
        for seed in _seeds(diagram, families, notes, simulate):
            queue = [(seed, 0)]
            while queue and len(families) < _MOST_FAMILIES:
                first, depth = queue.pop(0)
                if any(_ends_at(family, first) for family in families):
                    continue
                families.append(family := follow(first, ends, max_period or 1e5 * first.loop.period))
                bar.update()
                for parent in (
                    family.at(p) for p, kind in family.events if kind == "period-doubling" and depth < doublings
                ):
                    child = born_by_doubling(parent)
                    queue += [(child, depth + 1)] if child else []
                    notes += (
                        [] if child else [f"The doubled cycle at {name} = {parent.loop.value:.6g} did not converge."]
                    )
            notes += [f"Only the first {_MOST_FAMILIES} branches of cycles were followed."] if queue else []
    for family in families:
        if not family.end.endswith(_COMPLETE):
            notes.append(f"A branch of cycles stops at {name} = {family.solutions[-1].loop.value:.6g}: {family.end}.")
    for note in dict.fromkeys(notes):
        warnings.warn(note, ResultWarning, stacklevel=2)
    points = {
        f"{p.kind} {p.value:.7g} {p.period:.4g} {np.sign(list(p.state.values()))}": p
        for family in families
        for p in _points(family)
    }
    ordered = tuple(sorted(points.values(), key=lambda point: point.value))
    return CycleDiagram(diagram, tuple(map(_branch, families)), ordered, tuple(dict.fromkeys(notes)), tuple(families))


def _seeds(diagram: Diagram, families: list[Family], notes: list[str], simulate: bool) -> Iterator[Solution]:
    """First orbits. `families` grows between them, so that a cycle already met is not followed again."""
    model, name, (low, high) = diagram.model.without_delay(), diagram.parameter, diagram.range
    for point in diagram.of_kind("hopf"):
        assert point.omega
        x = model.vector(point.state)
        q = Linearisation.at(model.with_parameters(point.parameters), x).null_vectors(1j * point.omega)[1]
        if first := born_at_hopf(Problem(model, name, x, high - low), x, point.value, point.omega, q):
            yield first
        else:
            notes.append(f"The first cycle beside the Hopf point at {name} = {point.value:.6g} did not converge.")
    values = [model.parameters[name], *(low + share * (high - low) for share in (0.03, 0.48, 0.97))]
    for value in (value for value in values if low <= value <= high and simulate):
        there = model.with_parameters({name: value})
        for found in attracting_solutions(there, diagram.equilibria_at(value), [], name, high - low):
            if not any(is_same(found, other) for family in families for other in family.with_value(value)):
                yield found
                if not families or families[-1].end != "closed":
                    yield replace(found, heading=Loop(found.heading.mesh, -found.heading.z))


def _ends_at(family: Family, first: Solution) -> bool:
    """Whether a family ends where this one would start, and so is the same one from its other end."""
    last = family.solutions[-1]
    near = abs(last.loop.value - first.loop.value) < 1e-3 * last.problem.spread
    return family.end == "merged" and near and first.swing < 0.03 and is_same(last, first, 1e-3)


def _points(family: Family) -> Iterator[Bifurcation]:
    """Each is placed at the cycle's maxima, which do not depend on where the period is taken to start."""
    last = [(len(family.steps), family.end)] if family.end == "connecting-orbit" else []
    for position, kind in family.events + last:
        solution = family.at(position)
        cycle = as_cycle(solution)
        yield Bifurcation(kind, {str(solution.problem.parameter): solution.loop.value}, cycle.max, period=cycle.period)


def _branch(family: Family) -> CycleBranch:
    positions, special = family.positions, {position for position, _ in family.events}
    solutions = [family.at(position) for position in positions]
    problem = solutions[0].problem
    model: Model = problem.model

    def between(a: float, b: float) -> bool | None:
        try:
            return stability(family.at(b if b not in special else a if a not in special else (a + b) / 2))
        except ComputationError:
            return None

    low, high = np.clip(
        [np.sort(problem.states(s.loop.extrema()), axis=0) for s in solutions], *model.bounds
    ).transpose(1, 2, 0)
    return CycleBranch(
        values=np.array([solution.loop.value for solution in solutions]),
        periods=np.array([solution.loop.period for solution in solutions]),
        min=dict(zip(model.states, low)),
        max=dict(zip(model.states, high)),
        stable=tuple(map(between, positions, positions[1:])),
        errors=np.abs([solution.trivial - 1 for solution in solutions]),
        end=family.end,
    )
